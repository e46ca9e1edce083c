"""`LastExperiment`, against vectors worked on paper and against Gymnasium's own vector environment."""

import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import FlattenObservation, TransformReward

from causal_gym import (
    CausalBanditEnv,
    CausalBanditVectorEnv,
    CausalGymError,
    LastExperiment,
    PerNodeActions,
    Soft,
    interventions_up_to,
)

from support.toy import binary_toy


def certain(**options):
    """A is 1 and B is 0 unless they are set, and Y is "A and not B"."""
    toy = binary_toy(A=([], 1.0), B=([], 0.0), Y=(["A", "B"], ((0.0, 0.0), (1.0, 0.0))))
    arms = [{}, {"A": 0}, {"A": 1, "B": 1}, {"B": Soft([1.0, 0.0])}]
    return CausalBanditEnv(toy.model(), "Y", 1, arms, horizon=4, **options)


def test_the_vectors_are_those_worked_on_paper():
    env = LastExperiment(certain(costs={"A": 0.25}))
    # A=0, A=1, B=1, B soft | A, B and Y, two entries each | reward | share left
    assert env.reset(seed=0)[0].tolist() == [0] * 11 + [1]
    assert [env.step(action)[0].tolist() for action in range(4)] == [
        [0, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1, 0.75],
        [1, 0, 0, 0, 1, 0, 1, 0, 1, 0, -0.25, 0.5],
        [0, 1, 1, 0, 0, 1, 0, 1, 1, 0, -0.25, 0.25],
        [0, 0, 0, 1, 0, 1, 1, 0, 0, 1, 1, 0],
    ]
    assert env.reset()[0].tolist() == [0] * 11 + [1]


def test_it_shows_the_reward_that_inner_wrappers_pay():
    env = LastExperiment(TransformReward(certain(), lambda reward: 7 * reward))
    env.reset(seed=0)
    observation, reward, *_ = env.step(0)
    assert observation[-2] == reward == 7
    assert observation in env.observation_space


def test_a_numeric_node_has_one_entry():
    bare, env = (CausalBanditEnv("ecoli70", "lacY", interventions=[{}, {"asnA": 2.0}]) for _ in range(2))
    env = LastExperiment(env)
    bare.reset(seed=3), env.reset(seed=3)
    values, reward, *_ = bare.step(1)
    assert env.step(1)[0][:-1].tolist() == [1, *values.tolist(), reward]


def test_arms_that_are_too_many_to_list_are_described():
    nodes = [node for node in CausalBanditEnv("alarm", "BP", "NORMAL").problem.nodes if node != "BP"]
    bandit = CausalBanditEnv("alarm", "BP", "NORMAL", interventions_up_to("alarm", nodes, 6))
    env, states = LastExperiment(bandit), bandit.problem.states
    settings = [(node, state) for node in nodes for state in states[node]]
    env.reset(seed=0)
    for action in (0, 12_345, bandit.action_space.n - 1):
        marked = np.flatnonzero(env.step(action)[0][: len(settings)])
        assert dict(settings[place] for place in marked) == bandit.problem.interventions[action]


@pytest.mark.parametrize("network", [("asia", "dysp", "no"), ("ecoli70", "lacY")])
def test_gymnasiums_checker_finds_no_fault(network):
    with warnings.catch_warnings():
        warnings.filterwarnings("error")
        warnings.filterwarnings("ignore", ".*is different from the unwrapped")
        check_env(LastExperiment(CausalBanditEnv(*network)), skip_render_check=True)


def test_it_is_made_again_from_its_spec_or_a_pickle():
    env = LastExperiment(gymnasium.make("causal_gym/BinaryTree-v0"))
    twin = gymnasium.make(env.spec)
    env.reset(seed=1), twin.reset(seed=1)
    assert env.step(2)[0].tolist() == twin.step(2)[0].tolist()
    twin = pickle.loads(pickle.dumps(env))
    assert env.step(1)[0].tolist() == twin.step(1)[0].tolist()


STACKS = {
    "alone": LastExperiment,
    "outside": lambda env: LastExperiment(PerNodeActions(env)),
    "inside": lambda env: PerNodeActions(LastExperiment(env)),
}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("native", [True, False])
def test_a_wrapped_vector_equals_a_vector_of_wrapped_copies(mode, stack, native):
    bandit, wrap = CausalBanditEnv("asia", "dysp", "no", horizon=3, resample_tables=True), STACKS[stack]
    expected = SyncVectorEnv([lambda: wrap(bandit.copy_with())] * 3, autoreset_mode=mode)
    envs = wrap(
        CausalBanditVectorEnv(bandit, 3, autoreset_mode=mode)
        if native
        else SyncVectorEnv([bandit.copy_with] * 3, autoreset_mode=mode)
    )
    assert envs.observation_space == expected.observation_space
    assert data_equivalence(envs.reset(seed=5)[0], expected.reset(seed=5)[0], exact=True)
    expected.action_space.seed(0)
    for step in range(12):
        actions = expected.action_space.sample()
        ours, theirs = envs.step(actions), expected.step(actions)
        assert data_equivalence(ours[:4], theirs[:4], exact=True)
        assert data_equivalence(ours[4].get("final_obs"), theirs[4].get("final_obs"), exact=True)
        mask = theirs[3] & (mode is AutoresetMode.DISABLED) | np.array([step == 0, False, False])
        if mask.any():
            ours, theirs = (one.reset(options={"reset_mask": mask.copy()})[0] for one in (envs, expected))
            assert data_equivalence(ours, theirs, exact=True)


def test_what_it_cannot_describe_is_refused():
    with pytest.raises(CausalGymError, match="Apply LastExperiment before it"):
        LastExperiment(FlattenObservation(certain()))
    with pytest.raises(CausalGymError, match="not CartPoleEnv"):
        LastExperiment(gymnasium.make("CartPole-v1"))
    with pytest.raises(CausalGymError, match="copies of a CausalBanditEnv"):
        LastExperiment(gymnasium.make_vec("CartPole-v1", 2, vectorization_mode="sync"))
