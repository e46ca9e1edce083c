"""Learning through a graph that hidden causes confound."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from agents import CausalThompsonAgent, PlugInAgent, PropagatingInferenceAgent, ValueOfInformationAgent
from agents.models import districts
from agents.toolkit import Design, TableCounts
from causal_gym import (
    CausalBanditEnv,
    Problem,
    UnsupportedProblemError,
    minimal_interventions,
    possibly_optimal_interventions,
    run_episode,
)
from causal_gym.cli import main

from support.loop import play
from support.toy import as_interventions, binary_toy, random_arms, random_toy, seeds

pytestmark = pytest.mark.filterwarnings("ignore:The prior, more", "ignore:.*missing \\(")
# X looks good to an observer, but does harm.
BOW = binary_toy(
    U=([], 0.5),
    Z=([], 0.5),
    X=(["U", "Z"], [[0.1, 0.3], [0.7, 0.9]]),
    M=(["X"], [0.1, 0.9]),
    Y=(["U", "M"], [[0.25, 0.05], [0.95, 0.75]]),
)


def confounded_case(seed):
    rng = np.random.default_rng(seed)
    toy = random_toy(rng, 6, least_states=2, most_states=2)
    hidden = rng.choice(list(toy.states)[:4], 2, replace=False).tolist()
    seen = [node for node in toy.states if node not in hidden]
    arms = [
        {
            node: x[(0,) * (x.ndim - 1)] if isinstance(x, np.ndarray) else x
            for node, x in arm.items()
            if node in seen
        }
        for arm in random_arms(rng, toy, "N5", soft=True)
    ]
    arms = list({repr(arm): arm for arm in arms}.values())
    return (
        toy,
        seen,
        arms,
        CausalBanditEnv(toy.model(), "N5", "s0", as_interventions(arms), hidden=hidden).problem,
    )


@settings(max_examples=150)
@given(seed=seeds)
def test_exact_frequencies_give_every_arms_exact_reward(seed):
    toy, _, arms, problem = confounded_case(seed)
    model = TableCounts(None, problem, confounded=True)
    for action, arm in enumerate(arms):
        for states, chance in np.ndenumerate(toy.marginal(arm, problem.nodes)):
            if chance:
                model.add(action, np.array(states), into=(one := np.zeros(len(model.counts))))
                model.counts += chance * one
    expected = [toy.reward(arm, "N5", "s0") for arm in arms]
    np.testing.assert_allclose(model.inference.rewards(model.estimate(model.counts)), expected, atol=1e-12)


@settings(max_examples=40)
@given(seed=seeds)
def test_slopes_are_those_of_the_rewards(seed):
    problem, rng = confounded_case(seed)[-1], np.random.default_rng(seed)
    model = TableCounts(None, problem, confounded=True)
    tables, other = model.estimate(rng.random((2, len(model.counts))))
    arms = np.arange(len(problem.interventions))
    slopes = Design(None, problem, tables).slopes(np.tile(tables, (len(arms), 1)), arms)
    rewards = model.inference.rewards(np.array([tables, tables + 1e-6 * (other - tables)]))
    np.testing.assert_allclose(slopes @ (other - tables), np.diff(rewards, axis=0)[0] / 1e-6, atol=1e-4)


@pytest.mark.parametrize("too_large", [False, True])
@pytest.mark.parametrize("agent_class", [ValueOfInformationAgent, PlugInAgent, CausalThompsonAgent])
def test_agents_are_not_misled_even_where_districts_cannot_be_stored(agent_class, too_large, monkeypatch):
    monkeypatch.setattr(districts, "_MOST_ENTRIES", -100 if too_large else 2**19)
    env = CausalBanditEnv(
        BOW.model(), interventions=[{}, {"Z": 1}, {"X": 0}, {"X": 1}], hidden=["U"], horizon=3000
    )
    assert districts.districts_of(env.problem).is_by_arm == too_large
    agent = agent_class(env.problem, seed=0)
    assert run_episode(env, agent, 0).simple_regret == 0
    if agent_class is ValueOfInformationAgent:
        report = agent.report(0.999)
        assert (report["low"].lt(env.expected_rewards) & report["high"].gt(env.expected_rewards)).all()
        assert agent.check_graph().empty
        assert agent.is_confident(0.05, 0.05)


def test_propagating_inference_runs_only_if_the_arms_cut_the_confounding():
    env = CausalBanditEnv(
        BOW.model(), interventions=[{"X": 0}, {"X": 1}, {"M": 0}], hidden=["U"], horizon=3000
    )
    assert run_episode(env, PropagatingInferenceAgent(env.problem, seed=0), 0).simple_regret < 0.03
    with pytest.raises(UnsupportedProblemError, match="'U' confounds 'X', 'Y'"):
        PropagatingInferenceAgent(CausalBanditEnv(BOW.model(), hidden=["U"]).problem)


def test_it_refuses_if_one_arm_would_bias_the_tables_that_another_needs():
    """Under do(M), X and Z do not matter, but counting them there would mislead about do(Z)."""
    arms = [{"M": 0}, {"Z": 1}]
    with pytest.raises(UnsupportedProblemError, match="confounds 'Z', 'X'"):
        PropagatingInferenceAgent(
            Problem("Z -> X -> M -> Y; Z <-> X", dict.fromkeys("ZXMY", (0, 1)), interventions=arms)
        )


def sheet_of(toy, arms, count):
    env = CausalBanditEnv(toy.model(), "Y", 1, arms, hidden=["U"])
    env.reset(seed=0)
    frames = [
        pd.DataFrame(env.sample(action, count), columns=env.problem.nodes) for action in range(len(arms))
    ]
    return env, pd.concat(
        [own.assign(intervention=";".join(arm)) for own, arm in zip(frames, arms, strict=True)]
    )


def test_advice_and_evidence_with_gaps_and_with_trials_that_are_no_arm(capsys):
    env, trials = sheet_of(BOW, [{}, {"X": 0}, {"X": 1}], 2000)
    trials = trials.assign(M=trials["M"].mask((trials["Y"] == 0) & (trials.index % 2 == 0)))
    trials.to_csv("trials.csv")
    graph = "Z -> X -> M -> Y; X <-> Y"
    assert (
        main(["advise", "trials.csv", "--graph", graph, "--target", "Y=1", "--next", "5", "--out", "out"])
        == 0
    )
    assert all(map(capsys.readouterr().out.__contains__, ("Stop and choose X=0", "agree with the graph")))
    report = pd.read_csv("out/report.csv").sort_values("action")
    np.testing.assert_allclose(report["mean"], env.expected_rewards[1:], atol=4 * 0.5 / np.sqrt(2000))
    (agent := ValueOfInformationAgent(env.problem, seed=0)).record_frame("trials.csv")
    agent.save("evidence.json")
    loaded = ValueOfInformationAgent.load("evidence.json", env.problem, seed=0)
    pd.testing.assert_frame_equal(loaded.report(), agent.report())


def test_a_missing_edge_into_a_confounded_node_is_found():
    toy = binary_toy(
        U=([], 0.5),
        W=([], 0.5),
        X=(["U"], [0.2, 0.8]),
        Y=(["U", "W", "X"], 0.1 + np.indices((2, 2, 2)).sum(axis=0) / 4),
    )
    arms = [{}, {"W": 0}, {"W": 1}, {"X": 1}]
    env, trials = sheet_of(toy, arms, 1000)
    agent = ValueOfInformationAgent(
        Problem("W; X -> Y; X <-> Y", dict.fromkeys("WXY", (0, 1)), target="Y", interventions=arms)
    )
    agent.record_frame(trials)
    assert agent.check_graph().query("kind != 'arm'")[["node", "other"]].to_numpy().tolist() == [["Y", "W"]]
    with pytest.warns(match="Y also depends on W"):
        np.testing.assert_allclose(agent.report()["mean"], env.expected_rewards, atol=4 * 0.5 / np.sqrt(1000))


def test_right_confounded_graphs_raise_few_alarms():
    alarms = 0
    for seed in range(40):
        toy, seen, arms, problem = confounded_case(seed)
        env = CausalBanditEnv(
            toy.model(), "N5", "s0", as_interventions(arms), hidden=set(toy.states) - set(seen)
        )
        play(env, agent := ValueOfInformationAgent(problem, seed=seed), seed)
        alarms += not agent.check_graph().empty
    assert alarms <= 40 * 0.05 + 2 * np.sqrt(40 * 0.05)


def test_nodes_that_cannot_be_set_are_projected_out(capsys):
    """Lee and Bareinboim's (2019) example, in which Z cannot be set."""
    xor = np.array([[0, 1], [1, 0]])
    toy = binary_toy(
        U=([], 0.5),
        X=(["U"], [0.5, 0.5]),
        Z=(["X"], [0.4, 0.6]),
        Y=(["U", "Z"], [xor[0], 0.6 * xor[0] + 0.4 * xor[1]]),
    )
    problem = CausalBanditEnv(toy.model(), hidden=["U"]).problem
    builders = minimal_interventions, possibly_optimal_interventions
    for builder, options in itertools.product(
        builders, ({"network": problem}, {"network": toy.model(), "hidden": ["U"]})
    ):
        assert builder(**options, nodes=["X"]) == [{}, {"X": 0}, {"X": 1}]
    env = CausalBanditEnv(toy.model(), interventions=builder(problem, nodes=["X"]), hidden=["U"])
    np.testing.assert_allclose(env.expected_rewards, [0.5, 0.44, 0.56])
    flags = "--target dysp=no --interventions possibly-optimal --nodes lung,tub,bronc"
    assert main(f"inspect asia {flags}".split()) == 0
    assert "Arms: 8" in capsys.readouterr().out
