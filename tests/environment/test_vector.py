import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from causal_gym import CausalBanditVectorEnv, CausalGymError, Soft
from causal_gym.instances import ENTRY_POINTS

from support import REPLAY

ANY = "causal_gym/CausalBandit-v0"
ASIA = {"network": "asia", "target": "dysp"}
VARIANTS = [
    {"horizon": 1},
    {"horizon": 5, "resample_tables": True, "known": ["tub"], "hidden": ["smoke"]},
    {
        "horizon": 7,
        "resample_tables": True,
        "interventions": [{}, {"bronc": Soft([0.2, 0.8])}, {"tub": "yes"}],
    },
]


def assert_same_steps(ours, theirs, steps, reset_by_hand=False):
    theirs.action_space.seed(0)
    for _ in range(steps):
        actions = theirs.action_space.sample()
        result = ours.step(actions)
        assert data_equivalence(result, theirs.step(actions), exact=True)
        assert result[0] in ours.observation_space
        if reset_by_hand and result[3].any():
            assert np.array_equal(
                *(env.reset(options={"reset_mask": result[3]})[0] for env in (ours, theirs))
            )


@pytest.mark.parametrize("env_id", ENTRY_POINTS)
def test_every_id_equals_the_synchronous_vector_env(env_id):
    options = (ASIA if env_id == ANY else REPLAY if "Replay" in env_id else {}) | {"horizon": 70}
    ours, theirs = (gymnasium.make_vec(env_id, 3, mode, **options) for mode in (None, "sync"))
    assert isinstance(ours, CausalBanditVectorEnv)
    assert data_equivalence(ours.reset(seed=5), theirs.reset(seed=5), exact=True)
    assert_same_steps(ours, theirs, 150)
    assert gymnasium.envs.registration.EnvSpec.from_json(gymnasium.spec(env_id).to_json()).id == env_id


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("variant", VARIANTS)
def test_seeding_partial_resets_and_every_autoreset_mode(mode, variant):
    count = 67  # more than one tile of the kernel
    ours = gymnasium.make_vec(ANY, count, autoreset_mode=mode, **ASIA, **variant)
    theirs = gymnasium.make_vec(ANY, count, "sync", {"autoreset_mode": mode}, **ASIA, **variant)
    resets = [
        {"seed": list(range(count, 0, -1))},
        {"options": {"reset_mask": np.arange(count) % 3 == 0}},
        {"seed": 9, "options": {"reset_mask": np.arange(count) % 2 == 0}},
        {},
    ]
    for reset in resets:
        assert np.array_equal(ours.reset(**copy.deepcopy(reset))[0], theirs.reset(**reset)[0])
        assert_same_steps(ours, theirs, 9, reset_by_hand=mode is AutoresetMode.DISABLED)
        assert np.array_equal(ours.expected_rewards, theirs.get_attr("expected_rewards"))


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_the_asynchronous_vector_env_agrees(context):
    ours = gymnasium.make_vec("causal_gym/Alarm-v0", 2, horizon=4)
    theirs = gymnasium.make_vec("causal_gym/Alarm-v0", 2, "async", {"context": context}, horizon=4)
    ours.reset(seed=0)
    theirs.reset(seed=0)
    assert_same_steps(ours, theirs, 12)
    theirs.close()


def test_it_pickles_and_never_overwrites_what_it_returned():
    envs = gymnasium.make_vec(ANY, 4, horizon=3, **ASIA)
    envs.reset(seed=0)
    kept = [(result := envs.step([1, 2, 3, 4]), copy.deepcopy(result)) for _ in range(6)]
    assert_same_steps(envs, pickle.loads(pickle.dumps(envs)), 9)
    envs.reset()
    assert all(data_equivalence(*pair, exact=True) for pair in kept)


def test_episode_statistics():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(ANY, 2, horizon=6, **ASIA))
    envs.reset(seed=0)
    steps = [envs.step([0, 1]) for _ in range(6)]
    assert np.array_equal(steps[-1][4]["episode"]["r"], sum(step[1] for step in steps))


def test_bad_input():
    envs = gymnasium.make_vec(ANY, 2, horizon=1, autoreset_mode="Disabled", **ASIA)
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])
    with pytest.raises(CausalGymError, match="as many seeds"):
        envs.reset(seed=[1])
    envs.reset(seed=0)
    for actions in ([0], [0, -1], [13, 0], [0.0, 1.0]):
        with pytest.raises(CausalGymError, match="action"):
            envs.step(actions)
    envs.step([0, 0])
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])


@pytest.mark.filterwarnings("error")
def test_wrappers_are_not_dropped_in_silence():
    env = gymnasium.make(ANY, **ASIA)
    CausalBanditVectorEnv(env, 2)
    with pytest.warns(UserWarning, match="lack TransformReward"):
        CausalBanditVectorEnv(gymnasium.wrappers.TransformReward(env, abs), 2)
