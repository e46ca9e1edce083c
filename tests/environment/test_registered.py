"""What every registered id must do."""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from causal_gym.instances import ENTRY_POINTS

from support import REPLAY

KEYWORDS = {
    "causal_gym/CausalBandit-v0": {"network": "asia", "target": "dysp"},
    "causal_gym/Replay-v0": REPLAY,
}


@pytest.fixture(params=ENTRY_POINTS)
def make(request):
    return lambda **options: gymnasium.make(request.param, **KEYWORDS.get(request.param, {}), **options)


def observations(env, steps):
    seen = [env.step(step % env.action_space.n)[0] for step in range(steps)]
    return np.array([gymnasium.spaces.flatten(env.observation_space, own) for own in seen])


def test_gymnasiums_checker_has_no_complaint(make):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make().unwrapped)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_goes_on_alike(make, clone):
    env = make(horizon=300)
    env.reset(seed=0)
    observations(env, 7)
    twin = clone(env)
    assert np.array_equal(observations(env, 293), observations(twin, 293))
    assert not twin.unwrapped.expected_rewards.flags.writeable


def test_unseeded_resets_after_a_seeded_one_repeat(make):
    def episodes():
        env, seen = make(horizon=30), []
        for seed in (4, None, None):
            env.reset(seed=seed)
            seen.append(observations(env, 30))
        return seen

    first = episodes()
    assert np.array_equal(first, episodes())
    assert not np.array_equal(first[1], first[2])


def test_returned_observations_are_never_overwritten(make):
    env = make(horizon=300)
    env.reset(seed=0)
    kept = [(observation := env.step(0)[0], copy.deepcopy(observation)) for _ in range(300)]
    env.reset()
    assert all(data_equivalence(*pair) for pair in kept)


def test_standard_wrappers(make):
    wrappers = gymnasium.wrappers
    env = wrappers.RecordEpisodeStatistics(wrappers.TimeLimit(wrappers.FlattenObservation(make()), 20))
    env.reset(seed=0)
    steps = [env.step(1) for _ in range(20)]
    problem = env.unwrapped.problem
    assert all(step[0].sum() == len(problem.nodes) + len(problem.context) for step in steps)
    assert (steps[-1][4]["episode"]["l"], steps[-1][4]["episode"]["r"]) == (
        20,
        sum(step[1] for step in steps),
    )


@pytest.mark.parametrize(("name", "arms", "target"), [("Alarm", 336, "BP"), ("Water", 397, "CNON_12_45")])
def test_real_instances(name, arms, target):
    problem = gymnasium.make(f"causal_gym/{name}-v0").unwrapped.problem
    assert (len(problem.interventions), problem.target, problem.interventions[0]) == (arms, target, {})
    assert not any(problem.parents[node] for arm in problem.interventions for node in arm)
