"""What Gymnasium's own tools expect of any environment."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from causal_gym import CausalBanditEnv, Soft, interventions_up_to

ANY, ASIA = "causal_gym/CausalBandit-v0", {"network": "asia", "target": "dysp"}


def episodes(env, seed=None):
    seen = []
    for own_seed in (seed, None):
        env.reset(seed=own_seed)
        seen += [env.expected_rewards, env.sample(0, 20), *(env.step(0)[0] for _ in range(20))]
    return seen


@pytest.mark.parametrize("asks_first", [False, True])
def test_the_seed_of_an_unseeded_reset_replays_it(asks_first):
    env = CausalBanditEnv(**ASIA, resample_tables=True)
    early = env.np_random_seed if asks_first else None
    first = episodes(env)
    assert early in (None, env.np_random_seed)
    assert data_equivalence(first, episodes(env, env.np_random_seed), exact=True)
    assert not data_equivalence(first, episodes(CausalBanditEnv(**ASIA, resample_tables=True)))


def test_an_assigned_generator_drives_everything():
    def driven(seed, earlier_seed):
        env = CausalBanditEnv(**ASIA, resample_tables=True)
        env.reset(seed=earlier_seed)
        env.np_random = np.random.default_rng(seed)
        assert env.np_random_seed == -1
        return [env.sample(1, 0), *episodes(env)]

    assert data_equivalence(driven(1, None), driven(1, 7), exact=True)
    assert not np.array_equal(driven(1, 7)[1], driven(2, 7)[1])


def test_a_vector_environment_replays_and_takes_a_generator():
    def steps(envs, seed=None):
        envs.reset(seed=seed)
        return [envs.expected_rewards, *(envs.step([0, 1])[0] for _ in range(9))]

    first, second = (gymnasium.make_vec(ANY, 2, **ASIA, resample_tables=True) for _ in range(2))
    assert data_equivalence(steps(first), steps(second, first.np_random_seed), exact=True)
    first.np_random, second.np_random = np.random.default_rng(0), np.random.default_rng(0)
    assert data_equivalence(steps(first), steps(second), exact=True)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("limit", [3, 9, -1])
def test_the_keywords_of_make_mean_the_same_in_the_native_vector_environment(mode, limit):
    options = ASIA | {"horizon": 5, "max_episode_steps": limit, "disable_env_checker": True}
    ours = gymnasium.make_vec(ANY, 2, autoreset_mode=mode, render_mode="ansi_list", **options)
    theirs = gymnasium.make_vec(ANY, 2, "sync", {"autoreset_mode": mode}, render_mode="ansi_list", **options)
    ours.reset(seed=0), theirs.reset(seed=0)
    for step in range(16):
        assert data_equivalence(ours.step(np.array([0, 3])), theirs.step(np.array([0, 3])), exact=True)
        assert step % 3 or ours.render() == theirs.render()
    assert ours.render_mode == theirs.render_mode


@pytest.mark.parametrize("name", ["Email", "InstrumentalVariable", "BinaryTree"])
def test_frames_have_even_sizes(name):
    envs = gymnasium.make_vec(f"causal_gym/{name}-v0", 1, render_mode="rgb_array_list")
    envs.reset(seed=0)
    ((frame,),) = envs.render()
    assert (frame.shape[0] % 2, frame.shape[1] % 2, frame.dtype) == (0, 0, np.uint8)


@pytest.mark.parametrize(
    "arms",
    [
        interventions_up_to("asia", ["smoke", "tub"], 2),
        [{"smoke": Soft(table)} for table in ({"no": 1}, [0.2, 0.8], pd.Series({"no": 0.3, "yes": 0.7}))],
        CausalBanditEnv(**ASIA, interventions=[{"bronc": Soft([[0, 1], [1, 0]])}]).problem.interventions,
    ],
)
def test_a_spec_survives_json(arms):
    env = gymnasium.make(ANY, **ASIA, interventions=arms)
    twin = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert twin.unwrapped.problem.interventions == arms
    for mode in (None, "sync"):
        spec = gymnasium.make_vec(ANY, 2, mode, **ASIA, interventions=arms).spec
        assert gymnasium.make_vec(EnvSpec.from_json(spec.to_json())).single_action_space.n == len(arms)
