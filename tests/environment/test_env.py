import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

from agents import PropagatingInferenceAgent, UniformAgent
from causal_gym import (
    CausalBanditEnv,
    CausalGymError,
    CausalGymWarning,
    NetworkError,
    load_network,
    run_episode,
)
from causal_gym._support.seeding import Stream, generator

from support import NETWORKS
from support.toy import Toy, assert_frequencies, binary_toy


def chain():
    return binary_toy(X=([], 0.5), Y=(["X"], [0.1, 0.8]))


def test_defaults():
    env = CausalBanditEnv(binary_toy(A=([], 0.5), B=(["A"], [0.2, 0.6]), Y=(["B"], [0, 1])).model())
    assert (env.problem.target, env.problem.target_states) == ("Y", (1,))
    assert env.problem.interventions == [{}, {"A": 0}, {"A": 1}, {"B": 0}, {"B": 1}]
    assert env.action_space == gymnasium.spaces.Discrete(5)
    assert env.observation_space == gymnasium.spaces.MultiDiscrete([2, 2, 2])
    np.testing.assert_allclose(env.expected_rewards, [0.4, 0.2, 0.6, 0, 1])


def test_nodes_are_topological_and_the_graph_is_the_models():
    model, problem = load_network("alarm"), CausalBanditEnv("alarm", "BP", "LOW").problem
    assert set(problem.graph.edges) == set(model.edges)
    assert len(model.edges) == 46
    assert all(problem.nodes.index(parent) < problem.nodes.index(child) for parent, child in model.edges)
    assert problem.states["BP"] == ("LOW", "NORMAL", "HIGH")


def test_an_episode_is_truncated_at_the_horizon():
    env = CausalBanditEnv(chain().model(), horizon=3)
    with pytest.raises(ResetNeeded, match="not started"):
        env.step(0)
    observation, info = env.reset(seed=0)
    assert (observation.tolist(), info) == ([0, 0], {})
    assert [env.step(2)[2:] for _ in range(3)] == [(False, False, {}), (False, False, {}), (False, True, {})]
    with pytest.raises(ResetNeeded, match="after 3 steps"):
        env.step(0)


@pytest.mark.parametrize("action", [-1, 3, 1.0, None, "0", np.array([0, 1]), np.int64(-1)])
def test_a_bad_action_is_refused_and_costs_no_step(action):
    env = CausalBanditEnv(chain().model(), horizon=1)
    env.reset(seed=0)
    with pytest.raises(CausalGymError, match="from 0 to 2"):
        env.step(action)
    with pytest.raises(CausalGymError, match="from 0 to 2"):
        env.sample(action, 1)
    assert env.step(np.int32(2))[3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": None}, "several sinks.*'BP'"),
        ({"target": "bp"}, "no node 'bp'. Did you mean 'BP'"),
        ({"target_state": None}, "'LOW', 'NORMAL', 'HIGH'"),
        ({"target_state": "NORML"}, "Did you mean 'NORMAL'"),
        ({"target_state": 1}, "has no state 1"),
        ({"target_state": []}, "empty"),
        ({"interventions": []}, "empty"),
        ({"interventions": {"CO": "LOW"}}, "list of dicts"),
        ({"interventions": ["CO"]}, "Intervention 0 must be a dict"),
        ({"interventions": [{"CO": [0.5, 0.5, 0]}]}, "Soft"),
        ({"interventions": [{}, {"BP": "LOW"}]}, "Intervention 1 sets the target"),
        ({"interventions": [{"HYPOVOLEMA": "TRUE"}]}, "Did you mean 'HYPOVOLEMIA'"),
        ({"interventions": [{"CO": "HIHG"}]}, "'CO' has no state 'HIHG'. Did you mean 'HIGH'"),
        (
            {"interventions": [{"CO": "LOW", "HR": "LOW"}, {}, {"HR": "LOW", "CO": "LOW"}]},
            "0 and 2 are duplicates",
        ),
        ({"interventions": [{}, {}]}, "duplicates"),
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"network": "alram"}, "Did you mean 'alarm'"),
        ({"network": 3}, "not int"),
    ],
)
def test_bad_arguments_name_the_cause(options, message):
    with pytest.raises(CausalGymError, match=message):
        CausalBanditEnv(**{"network": "alarm", "target": "BP", "target_state": "LOW"} | options)


def test_a_missing_file_is_file_not_found():
    for source in ("nowhere.bif", "nowhere"):
        with pytest.raises(FileNotFoundError, match="nowhere"):
            CausalBanditEnv(source)


def test_a_state_called_1_is_no_default_beside_a_2():
    with pytest.raises(CausalGymError, match="'1', '2'"):
        CausalBanditEnv(NETWORKS / "do_integer_states.bif")
    assert CausalBanditEnv("asia", "dysp").problem.target_states == ("yes",)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([-0.1, 1.1], "negative"),
        ([np.nan, 1], "NaN"),
        ([np.inf, 0], "infinite"),
        ([0.5, 0.52], "sums to 1.02"),
    ],
)
def test_bad_rows_are_refused(row, message):
    model = chain().model()
    model.get_cpds("Y").values[:, 1] = row
    with pytest.raises(NetworkError, match=rf"\(X=1\) of 'Y'.*{message}"):
        CausalBanditEnv(model)


def test_rows_within_a_hundredth_are_normalised():
    model = chain().model()
    model.get_cpds("Y").values[:, 1] = [0.33, 0.66]
    assert CausalBanditEnv(model).expected_rewards[2] == pytest.approx(2 / 3)


def test_broken_models_are_refused():
    model = chain().model()
    model.remove_cpds("X")
    with pytest.raises(NetworkError, match="'X' has no table"):
        CausalBanditEnv(model)
    model = chain().model()
    model.remove_edge("X", "Y")
    with pytest.raises(NetworkError, match="table of 'Y' has the parents"):
        CausalBanditEnv(model)


def test_parents_and_states_are_matched_by_name():
    model = DiscreteBayesianNetwork([(("a", 1), "Y"), (7, "Y")])
    names = {"Y": [False, True], 7: ["hi", "lo"], ("a", 1): [2, 1]}
    ones = np.array([0.1, 0.2, 0.3, 0.4])
    model.add_cpds(
        TabularCPD(("a", 1), 2, [[0.5], [0.5]], state_names={("a", 1): [1, 2]}),
        TabularCPD(7, 2, [[0.5], [0.5]], state_names={7: ["lo", "hi"]}),
        TabularCPD("Y", 2, [1 - ones, ones], [7, ("a", 1)], [2, 2], names),
    )
    arms = [{7: level, ("a", 1): number} for level in ("hi", "lo") for number in (2, 1)]
    np.testing.assert_allclose(CausalBanditEnv(model, interventions=arms).expected_rewards, ones)


def test_later_changes_do_not_reach_a_built_environment():
    model, arms = chain().model(), [{"X": 0}, {"X": 1}]
    env = CausalBanditEnv(model, interventions=arms)
    model.get_cpds("Y").values[:] = 0.5
    arms[0]["X"] = 1
    arms.append({})
    env.problem.interventions[0]["X"] = 1
    env.problem.graph.clear()
    assert env.problem.interventions == [{"X": 0}, {"X": 1}]
    assert list(env.problem.graph.edges) == [("X", "Y")]
    np.testing.assert_allclose(env.expected_rewards, [0.1, 0.8])
    with pytest.raises(ValueError, match="read-only"):
        env.expected_rewards[0] = 1


def test_the_problem_holds_no_true_table():
    secret = 0.123456789
    toy = Toy(
        {"X": [0, 1], "Y": [0, 1]},
        {"X": [], "Y": ["X"]},
        chain().tables | {"X": np.array([secret, 1 - secret])},
    )
    env = CausalBanditEnv(toy.model(), horizon=5)
    run_episode(env, PropagatingInferenceAgent(env.problem, seed=0), seed=0)
    reachable = (env.problem, dict(env.problem._indexed.cache))
    assert np.float64(secret).tobytes() in pickle.dumps(env)
    assert np.float64(secret).tobytes() not in pickle.dumps(reachable)


def test_sampling_leaves_the_episode_alone():
    def episode(sample):
        env = CausalBanditEnv("alarm", "BP", "LOW", horizon=200)
        env.reset(seed=3)
        return [(env.sample(1, 5 * sample), env.step(0)[0]) for _ in range(200)]

    plain, sampled, again = episode(False), episode(True), episode(True)
    assert np.array_equal([step for _, step in plain], [step for _, step in sampled])
    assert np.array_equal([draws for draws, _ in sampled], [draws for draws, _ in again])
    assert sampled[0][0].shape == (5, 37)


def test_one_seed_gives_independent_streams():
    streams = [np.random.default_rng(0), *(generator(0, stream) for stream in Stream)]
    correlations = np.corrcoef([stream.random(10_000) for stream in streams])
    assert np.abs(correlations - np.eye(len(streams))).max() < 5 / np.sqrt(10_000)


def test_the_same_seeds_give_the_same_run_in_another_process(monkeypatch):
    program = (
        "import agents, causal_gym\n"
        "env = causal_gym.CausalBanditEnv('alarm', 'BP', 'NORMAL', horizon=150)\n"
        "agent = agents.PropagatingInferenceAgent(env.problem, seed=5)\n"
        "result = causal_gym.run_episode(env, agent, seed=5)\n"
        "print(result)"
    )
    monkeypatch.setenv("PYTHONHASHSEED", "123")
    there = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    here = {}
    exec(program, here)
    assert there.strip() == repr(here["result"])


class Scripted:
    def __init__(self, actions, answer):
        self.actions, self.answer, self.seen = list(actions), answer, []

    def act(self):
        return self.actions.pop(0)

    def observe(self, action, observation, reward):
        self.seen.append(observation.tolist())

    def recommend(self):
        return self.answer


def test_run_episode_scores_exactly():
    env = CausalBanditEnv(chain().model(), horizon=3)  # The arms pay 0.45, 0.1 and 0.8.
    result = run_episode(env, Scripted([0, 1, 2], 0), seed=0)
    assert (result.recommendation, result.steps) == (0, 3)
    assert (result.simple_regret, result.cumulative_regret) == pytest.approx((0.35, 1.05))
    with pytest.raises(CausalGymError, match="not -1"):
        run_episode(env, Scripted([0, 0, 0], -1))


def test_run_episode_sees_through_wrappers():
    env = CausalBanditEnv(chain().model(), horizon=9)
    bare, wrapped = Scripted([0] * 9, 0), Scripted([0] * 9, 0)
    run_episode(env, bare, seed=1)
    limited = gymnasium.wrappers.TimeLimit(gymnasium.wrappers.FlattenObservation(env), 6)
    assert run_episode(limited, wrapped, seed=1).steps == 6
    assert wrapped.seen == bare.seen[:6]


def test_run_episode_notices_mix_ups():
    env = CausalBanditEnv(chain().model(), horizon=4)
    with pytest.raises(CausalGymError, match="not its class"):
        run_episode(env, UniformAgent)
    with pytest.raises(CausalGymError, match="was built for"):
        run_episode(env, UniformAgent(CausalBanditEnv(chain().model(), target_state=0).problem))
    with pytest.warns(CausalGymWarning, match="plans for 1000 steps"):
        run_episode(env, agent := UniformAgent(CausalBanditEnv(chain().model()).problem))
    with pytest.warns(CausalGymWarning, match="already seen 4"):
        run_episode(env.copy_with(horizon=1000), agent)
    with pytest.warns(CausalGymWarning, match="changed some actions"):
        result = run_episode(
            gymnasium.wrappers.TransformAction(env, lambda _: 2, env.action_space), Scripted([0] * 4, 2)
        )
    assert result.cumulative_regret == 0


def test_copy_with_equals_a_new_environment():
    original = CausalBanditEnv("asia", "dysp", known=["tub"], instance_seed=1)
    before = original.expected_rewards.copy()
    twin = original.copy_with(horizon=20, instance_seed=2)
    new = CausalBanditEnv("asia", "dysp", horizon=20, known=["tub"], instance_seed=2)
    assert np.array_equal(twin.problem.known["tub"], new.problem.known["tub"])
    assert len({run_episode(env, UniformAgent(env.problem, seed=0), seed=0) for env in (twin, new)}) == 1
    assert np.array_equal(original.expected_rewards, before)
    assert not np.array_equal(twin.expected_rewards, before)


def test_fresh_tables_follow_the_resets_seed():
    env = gymnasium.make("causal_gym/BinaryTree-v0", budget=2, resample_tables=True).unwrapped
    seen = []
    for seed in (3, None, 3, None):
        env.reset(seed=seed)
        seen.append(env.expected_rewards)
        paid = np.bincount([env.step(7)[0][-1] for _ in range(1000)]) + np.bincount(
            env.sample(7, 50_000)[:, -1]
        )
        assert_frequencies(paid, np.array([1 - seen[-1][7], seen[-1][7]]))
    assert np.array_equal(seen[:2], seen[2:])
    assert not np.array_equal(seen[0], seen[1])
    assert np.array_equal(seen[0], env.copy_with(instance_seed=3).expected_rewards)


def test_fresh_tables_keep_the_known_rows():
    env = CausalBanditEnv(chain().model(), known=[("Y", {"X": 1})], resample_tables=True)
    env.reset(seed=0)
    assert env.expected_rewards[2] == pytest.approx(0.8)
    assert env.expected_rewards[1] != pytest.approx(0.1)


def test_changed_rewards_bring_a_warning():
    env = CausalBanditEnv("asia", "dysp", payoff={"no": 0.1}, horizon=20)

    def scored(change):
        wrapped = gymnasium.wrappers.TransformReward(env, change)
        return run_episode(wrapped, UniformAgent(env.problem, seed=0), seed=0)

    with pytest.warns(CausalGymWarning, match="changed some rewards"):
        scored(lambda reward: 0.1 - reward)
    assert scored(np.float32).steps == 20
