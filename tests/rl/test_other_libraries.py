"""Each RL library collects the same experiments as a plain loop does. These need PyTorch: make test-rl."""

import gymnasium
import minari
import numpy as np
import pytest
import torch
from tianshou.algorithm.algorithm_base import RandomActionPolicy
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.utils.space_info import SpaceInfo
from torchrl.envs import GymWrapper, check_env_specs

from causal_gym import CausalBanditEnv, LastExperiment, PerNodeActions

from support import ROOT

HORIZON = 6
NETWORKS = {"discrete": ("asia", "dysp", "no"), "numeric": ("ecoli70", "lacY")}


def bandit(kind="discrete"):
    return CausalBanditEnv(*NETWORKS[kind], horizon=HORIZON)


def replayed(env, actions, seed):
    env.reset(seed=seed)
    observations, rewards = zip(*(env.step(action)[:2] for action in actions), strict=True)
    return np.array(observations), np.array(rewards)


@pytest.mark.parametrize("kind", NETWORKS)
@pytest.mark.parametrize("wrapper", [lambda env: env, LastExperiment], ids=["bare", "last experiment"])
def test_torchrl_rolls_out_an_episode(kind, wrapper):
    env = GymWrapper(wrapper(bandit(kind)), categorical_action_encoding=True)
    check_env_specs(env)
    rollout = env.rollout(2 * HORIZON, tensordict=env.reset(seed=3), auto_reset=False)
    observations, rewards = replayed(wrapper(bandit(kind)), rollout["action"].tolist(), seed=3)
    assert rollout["next", "truncated"].ravel().tolist() == [False] * (HORIZON - 1) + [True]
    assert torch.equal(rollout["next", "observation"], torch.as_tensor(observations))
    assert rollout["next", "reward"].ravel().tolist() == rewards.tolist()


def test_torchrl_takes_the_native_vector_environment():
    envs = gymnasium.make_vec("causal_gym/BinaryTree-v0", 4, horizon=HORIZON, autoreset_mode="SameStep")
    rollout = GymWrapper(LastExperiment(envs), categorical_action_encoding=True).rollout(HORIZON)
    shares_left = rollout["next", "observation"][..., -1].numpy()
    assert shares_left == pytest.approx(np.tile(1 - np.arange(1, HORIZON + 1) / HORIZON, (4, 1)))


@pytest.mark.parametrize("kind", NETWORKS)
def test_tianshou_sizes_the_spaces_and_collects_an_episode(kind):
    env = LastExperiment(bandit(kind))
    assert SpaceInfo.from_env(env).observation_info.obs_shape == env.observation_space.shape
    buffer = VectorReplayBuffer(100, 1)
    collector = Collector(RandomActionPolicy(env.action_space), DummyVectorEnv([lambda: env]), buffer)
    collector.collect(n_episode=1, random=True, reset_before_collect=True, gym_reset_kwargs={"seed": 3})
    batch = buffer.sample(0)[0]
    observations, rewards = replayed(LastExperiment(bandit(kind)), batch.act.tolist(), seed=3)
    assert len(batch) == HORIZON
    assert np.array_equal(batch.obs_next, observations)
    assert np.array_equal(batch.rew, rewards)


@pytest.mark.filterwarnings("ignore::UserWarning:minari")  # It asks for an author, a licence and the like.
@pytest.mark.parametrize("wrapper", [lambda env: env, LastExperiment, PerNodeActions])
def test_minari_recovers_the_environment_that_made_a_dataset(wrapper, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gymnasium.make(
        "causal_gym/CausalBandit-v0", network=ROOT / "examples" / "pump.net", horizon=HORIZON
    )
    collector = minari.DataCollector(wrapper(env), record_infos=True)
    collector.reset(seed=3)
    collector.action_space.seed(0)
    for _ in range(HORIZON):
        collector.step(collector.action_space.sample())
    collector.create_dataset("pump/random-v0")
    dataset = minari.load_dataset("pump/random-v0")
    observations, rewards = replayed(dataset.recover_environment(), dataset[0].actions, seed=3)
    assert np.array_equal(dataset[0].observations[1:], observations)
    assert np.array_equal(dataset[0].rewards, rewards)
