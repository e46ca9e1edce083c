"""Train Stable-Baselines3's PPO on the real Alarm network, and score it by exact regret beside our agents.

It needs the `rl` extra: pip install ".[rl]"
"""

import gymnasium
import networkx as nx
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from agents import PropagatingInferenceAgent, SuccessiveRejectsAgent, TrainedAgent, UniformAgent
from causal_gym import CausalBanditEnv, PerNodeActions, interventions_up_to, run_episode


def exact_regret(policy, env, steps=500):
    """The regret of the policy's action distribution, averaged over the observations that it meets."""
    gaps = env.expected_rewards.max() - env.expected_rewards
    observation, _ = env.reset(seed=1)
    regrets = []
    for _ in range(steps):
        with torch.no_grad():
            distribution = policy.get_distribution(policy.obs_to_tensor(observation)[0]).distribution
        regrets.append(distribution.probs.numpy()[0] @ gaps)
        observation, *_ = env.step(int(distribution.sample()))
    return float(np.mean(regrets))


def main(experiments=20_480):
    torch.set_num_threads(1)
    env = CausalBanditEnv("alarm", target="BP", target_state="NORMAL", horizon=experiments)
    # Experiments are independent, so an action earns nothing later: gamma is 0.
    model = PPO("MlpPolicy", env, gamma=0.0, n_steps=512, learning_rate=1e-3, seed=0).learn(experiments)
    regrets = {
        "random policy": env.expected_rewards.max() - env.expected_rewards.mean(),
        "PPO": exact_regret(model.policy, env),
    }
    for agent in (UniformAgent, SuccessiveRejectsAgent, PropagatingInferenceAgent):
        regrets[agent.__name__] = run_episode(env, agent(env.problem, seed=0), seed=0).simple_regret
    print(f"Exact regret after {experiments:,} experiments")
    for name, regret in regrets.items():
        print(f"{regret:.4f}  {name}")
    return regrets


def node_by_node(experiments=40_960):
    """The same where an arm sets up to five nodes, so that PPO chooses a setting for each node."""
    torch.set_num_threads(1)
    causes = nx.ancestors(CausalBanditEnv("alarm", "BP", "NORMAL").problem.graph, "BP")
    bandit = CausalBanditEnv("alarm", "BP", "NORMAL", interventions_up_to("alarm", causes, 5), experiments)
    envs = DummyVecEnv([lambda: PerNodeActions(bandit.copy_with())] * 32)
    model = PPO(
        "MlpPolicy", envs, gamma=0.0, n_steps=32, batch_size=256, n_epochs=5, learning_rate=3e-3, seed=0
    )
    # Start by leaving most nodes alone. A vector far over the budget says little of its arm.
    widths = envs.action_space.nvec
    model.policy.action_net.bias.data[widths.cumsum() - widths] = 2.5

    def regret():
        observations, rewards = envs.reset(), []
        for _ in range(16):
            observations, *_, infos = envs.step(model.predict(observations)[0])
            rewards += [bandit.expected_reward(info["action"]) for info in infos]
        return bandit.best_reward - float(np.mean(rewards))

    before = regret()
    model.learn(experiments)
    print(
        f"Among {bandit.action_space.n:,} arms, PPO's exact regret falls from {before:.4f} to "
        f"{(after := regret()):.4f}"
    )
    return before, after


def with_context(experiments=20_480):
    """PPO sees each visitor before it acts. Returns the exact rewards of its rule and of two yardsticks."""
    torch.set_num_threads(1)
    envs = DummyVecEnv([lambda: gymnasium.make("causal_gym/ContextualShop-v0")] * 8)
    model = PPO("MultiInputPolicy", envs, gamma=0.0, n_steps=64, learning_rate=1e-3, seed=0).learn(
        experiments
    )
    env = gymnasium.make("causal_gym/ContextualShop-v0").unwrapped
    result = run_episode(env, TrainedAgent(env.problem, model=model), seed=100)
    rewards = {
        "best single arm": env.expected_rewards.max(),
        "PPO's rule": env.best_reward - result.simple_regret,
        "best rule": env.best_reward,
    }
    print(f"Exact rewards in the shop, after {experiments:,} experiments")
    for name, reward in rewards.items():
        print(f"{reward:.4f}  {name}")
    return rewards


if __name__ == "__main__":
    main()
    node_by_node()
    with_context()
