"""What recorders of datasets, such as Minari, need of an environment."""

import copy
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

from causal_gym import CausalBanditEnv, CausalGymError, PerNodeActions, Soft

from support import ROOT

ID, PUMP = "causal_gym/CausalBandit-v0", ROOT / "examples" / "pump.net"


def numbered():
    model = DiscreteBayesianNetwork([(0, 1), (1, 2)])
    model.add_cpds(
        TabularCPD(0, 2, [[0.3], [0.7]]),
        TabularCPD(1, 2, [[0.9, 0.2], [0.1, 0.8]], [0], [2]),
        TabularCPD(2, 2, [[0.6, 0.1], [0.4, 0.9]], [1], [2]),
    )
    return model


def with_numbers():
    arms = [{}, {0: np.int64(1)}, {1: Soft([0.5, 0.5])}]
    options = {"payoff": {1: 5}, "costs": {0: {1: 0.5}}, "known": [(1, {0: 1})], "horizon": np.int64(9)}
    return {"network": numbered(), "interventions": arms, **options}


@pytest.mark.parametrize(
    "options",
    [
        lambda _: {"network": PUMP},
        lambda file: {"network": file},
        lambda _: {"network": numbered(), "hidden": {0}},
        lambda _: with_numbers(),
    ],
)
def test_an_environment_comes_back_from_its_spec(options):
    with PUMP.open() as file:
        env = gymnasium.make(ID, **options(file))
    specs = EnvSpec.from_json(env.spec.to_json()), env.spec, pickle.loads(pickle.dumps(env)).spec
    for again in map(gymnasium.make, specs):
        first, second = env.unwrapped, again.unwrapped
        assert first.expected_rewards.tolist() == second.expected_rewards.tolist()
        assert (first.problem.states, first.problem.interventions) == (
            second.problem.states,
            second.problem.interventions,
        )
        np.testing.assert_equal(dict(first.problem.known), dict(second.problem.known))
        assert EnvSpec.from_json(again.spec.to_json()).id == ID


def test_a_relative_path_is_found_from_another_folder(monkeypatch):
    Path("pump.net").write_bytes(PUMP.read_bytes())
    stored = gymnasium.make(ID, network=Path("pump.net")).spec.to_json()
    monkeypatch.chdir("..")
    assert gymnasium.make(EnvSpec.from_json(stored)).reset(seed=0)[1] == {}


def test_a_vector_environment_comes_back_too():
    envs = gymnasium.make_vec(ID, 2, **with_numbers())
    assert (
        gymnasium.make_vec(EnvSpec.from_json(envs.spec.to_json())).expected_rewards.tolist()
        == envs.expected_rewards.tolist()
    )


def test_a_reset_and_a_step_have_the_same_info():
    env = PerNodeActions(gymnasium.make("causal_gym/BinaryTree-v0", budget=2))
    assert env.reset(seed=0)[1] == {"action": -1}
    assert list(env.step(env.action_space.sample())[4]) == ["action"]
    assert (
        gymnasium.make(EnvSpec.from_json(env.spec.to_json())).action_space == copy.deepcopy(env).action_space
    )


@pytest.mark.parametrize("inner", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_an_action_for_each_node_in_a_vector_environment(mode, inner):
    def make(kind, **more):
        more |= {"vector_kwargs": {"autoreset_mode": mode}} if kind == "sync" else {"autoreset_mode": mode}
        return gymnasium.make_vec("causal_gym/BinaryTree-v0", 3, kind, budget=2, horizon=3, **more)

    def play(envs):
        seen, rng = [envs.reset(seed=0)], np.random.default_rng(0)
        for step in range(9):
            seen.append(envs.step(rng.integers(2, size=envs.action_space.shape)))
            mask = seen[-1][3] & (mode is AutoresetMode.DISABLED) | (np.arange(3) == step)
            if mask.any():
                seen.append(envs.reset(options={"reset_mask": mask}))
        return seen

    ours, theirs = PerNodeActions(make(inner)), make("sync", wrappers=[PerNodeActions])
    assert (ours.action_space, ours.single_action_space) == (theirs.action_space, theirs.single_action_space)
    assert all(map(data_equivalence, play(ours), play(theirs)))
    with pytest.raises(CausalGymError, match="must have the shape"):
        ours.step([0, 1, 0])


def test_only_our_environments_get_an_action_for_each_node():
    with pytest.raises(CausalGymError, match="copies of a CausalBanditEnv"):
        PerNodeActions(gymnasium.make_vec("CartPole-v1", 2))
    assert CausalBanditEnv("asia", "dysp").spec is None
