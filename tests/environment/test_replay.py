import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import data_equivalence

import agents
from causal_gym import CausalGymError, CausalGymWarning, replay_env, run_episode
from causal_gym.benchmark import ProblemSpec, compare

from support import REPLAY
from support.loop import standard_error
from support.real import TRIALS, real
from support.sweeps import causal_gym
from support.toy import assert_frequencies

SHEET = pd.DataFrame(
    {
        "Base": ["a", "a", "a", "b", "b", "b", "b"],
        "Heat": ["low", "low", "high", "low", "low", "low", "high"],
        "Colour": ["red", None, "red", "blue", "red", "blue", "red"],
        "Yield": [10.1, 30.3, 50.7, 0.0, 4.1, 8.2, None],
    }
)


def test_rewards_are_the_rows_means_and_arms_without_rows_are_left_out():
    env = replay_env(SHEET, "Yield", forced=["Base", "Heat"], costs={"Heat": {"high": 1}})
    rewards = {
        (arm["Base"], arm["Heat"]): own
        for arm, own in zip(env.problem.interventions, env.expected_rewards, strict=True)
    }
    assert rewards == pytest.approx({("a", "low"): 20.2, ("a", "high"): 49.7, ("b", "low"): 4.1}, abs=1e-12)
    env.reset(seed=0)
    arm, states = env.problem.interventions.index({"Base": "a", "Heat": "low"}), env.problem.states["Colour"]
    steps = [env.step(arm) for _ in range(40)]
    seen = {(states[int(own[env.problem.nodes.index("Colour")])], reward) for own, reward, *_ in steps}
    assert seen == {("red", 10.1), ("(blank)", 30.3)}
    assert all(own in env.observation_space for own, *_ in steps)


def test_the_graph_decides_what_agents_see():
    options = {"forced": ["Base", "Heat"], "minimise": True}
    assert not replay_env(SHEET, "Yield", **options).problem.graph_is_known
    assert set(replay_env(SHEET, "Yield", graph=None, **options).problem.graph.edges) == {
        ("Base", "Yield"),
        ("Heat", "Yield"),
    }
    assert "Colour" not in replay_env(SHEET, "Yield", hidden=["Colour"], **options).problem.nodes
    env = replay_env(
        SHEET,
        "Yield",
        graph="Base -> Colour -> Yield; Heat -> Yield",
        interventions="single",
        nodes=["Base"],
        **options,
    )
    assert env.expected_rewards == pytest.approx([-91.1 / 3, -4.1])


def test_rows_of_totals_are_drawn_by_their_counts():
    totals = pd.DataFrame({"Ad": ["a", "a", "b"], "wins": [1, 29, 5], "n": [10, 30, 50]})
    env = replay_env(totals, "wins", forced=["Ad"], out_of="n")
    assert env.expected_rewards == pytest.approx([0.75, 0.1])
    env.reset(seed=0)
    assert_frequencies(
        np.bincount(env.sample(0, 20_000)[:, env.problem.nodes.index("wins")]), np.array([0.25, 0.75])
    )


def test_an_intervention_column_gives_observation_and_forced_arms():
    sheet = pd.DataFrame(
        {"intervention": ["", "", "X", "X", "Y"], "X": [0, 1, 1, 1, 0], "Y": [0, 1, 1, 1, 1]}
    )
    with pytest.warns(CausalGymWarning, match="1 finished row is not replayed"):
        env = replay_env(sheet, "Y")
    assert (list(env.problem.interventions), env.expected_rewards.tolist()) == ([{}, {"X": 1}], [0.5, 1])


def test_a_context_is_drawn_by_its_share_and_scored_by_its_rows():
    sheet = pd.DataFrame({"Old": [0] * 6 + [1] * 2, "Drug": [0, 1] * 4, "Well": [0, 1, 0, 1, 1, 1, 1, 0]})
    env = replay_env(sheet, "Well", forced=["Drug"], context=["Old"], horizon=400)
    assert (env.best_reward, env.expected_rewards.tolist()) == (1, [0.5, 0.75])
    result = run_episode(env, agents.ThompsonAgent(env.problem, seed=0), 0, history=True)
    assert result.recommendation == {(0,): 1, (1,): 0}
    assert_frequencies(np.bincount(result.history["Old"]), np.array([0.75, 0.25]))
    with pytest.raises(CausalGymError, match="No row has Drug=1 where Old=1"):
        replay_env(sheet[:-1], "Well", forced=["Drug"], context=["Old"])


def test_vectors_sweeps_and_the_command_take_a_replay():
    ours, theirs = (
        gymnasium.make_vec("causal_gym/Replay-v0", 3, mode, horizon=3, **REPLAY) for mode in (None, "sync")
    )
    assert data_equivalence(ours.reset(seed=1), theirs.reset(seed=1))
    for _ in range(9):
        assert data_equivalence(ours.step(np.array([0, 1, 2])), theirs.step(np.array([0, 1, 2])))
    env = replay_env(SHEET, "Yield", forced=["Base", "Heat"])
    runs = compare(env, ["uniform", "value-of-information"], [30], runs=2, jobs=2, out="out")
    assert runs["simple_regret"].tolist() == [0] * 4
    other = replay_env(SHEET.replace(4.1, 4.2), "Yield", forced=["Base", "Heat"])
    with pytest.raises(CausalGymError, match="different experiment"):
        compare(other, ["uniform", "value-of-information"], [30], runs=2, out="out")
    with pytest.raises(CausalGymError, match="no tables"):
        compare(ProblemSpec(env, {"random_tables": True}), ["uniform"], [30])
    flags = ["Replay-v0", "--set", f"trials={REPLAY['trials']}", "--set", "forced=Ad", "--target", "Buy=yes"]
    assert causal_gym("compare", *flags, "--runs", "2", "--horizons", "20").returncode == 0
    assert "Ad=reviews" in causal_gym("inspect", *flags).stdout


def test_refusals_and_warnings():
    with pytest.raises(CausalGymError, match="nothing to replay"):
        replay_env(SHEET.assign(Yield=None), "Yield", forced=["Base"])
    with pytest.warns(CausalGymWarning, match="whatever their batch or cluster"):
        replay_env(SHEET, "Yield", forced=["Base"], batch="Heat")


@real
def test_value_of_information_finds_a_high_yield_in_fifty_real_experiments():
    path = TRIALS / "arylation.csv"
    env = replay_env(
        path, target="yield", forced=pd.read_csv(path).columns[1:-1], graph="unknown", horizon=50
    )
    assert sorted(env.expected_rewards) == sorted(pd.read_csv(path)["yield"])
    regrets = compare(env, ["value-of-information"], [50], runs=12)["simple_regret"]
    assert regrets.mean() < 3.8 + 2 * standard_error(
        regrets
    )  # what a Gaussian process with batches of five has
