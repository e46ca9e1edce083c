"""Train a recurrent policy across random tables, and rank it among our agents on tables that it has not seen.

This is meta-reinforcement learning: the weights learn how to experiment, and the policy's memory learns the
episode's tables. It needs the `rl` extra: pip install ".[rl]"
"""

import numpy as np
import torch
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import DummyVecEnv

from agents import TrainedAgent
from causal_gym import CausalBanditEnv, LastExperiment
from causal_gym.benchmark import AgentSpec, compare, summarise

HORIZON = 32
RIVALS = ["uniform", "ucb", "thompson", "causal-thompson", "plug-in", "value-of-information"]


def two_causes():
    """A and B cause Y, and an arm sets one of them. Each reset draws new tables."""
    network = DiscreteBayesianNetwork([("A", "Y"), ("B", "Y")])
    network.add_cpds(
        TabularCPD("A", 2, [[0.5], [0.5]]),
        TabularCPD("B", 2, [[0.5], [0.5]]),
        TabularCPD("Y", 2, np.full((2, 4), 0.5), ["A", "B"], [2, 2]),
    )
    arms = [{node: state} for node in "AB" for state in (0, 1)]
    return CausalBanditEnv(network, "Y", 1, arms, HORIZON, resample_tables=True)


def train(experiments, copies=64):
    torch.set_num_threads(1)
    bandit = two_causes()
    model = RecurrentPPO(
        "MlpLstmPolicy",
        DummyVecEnv([lambda: LastExperiment(bandit.copy_with())] * copies),
        n_steps=HORIZON,
        batch_size=HORIZON * copies // 4,
        n_epochs=4,
        learning_rate=3e-3,
        gamma=0.9,
        gae_lambda=0.3,
        ent_coef=0.01,
        policy_kwargs={
            "lstm_hidden_size": 48,
            "net_arch": [],
            "shared_lstm": True,
            "enable_critic_lstm": False,
        },
        seed=0,
    )
    return model.learn(experiments)


def main(experiments=600_000, runs=1000, rivals=RIVALS):
    policy = AgentSpec(
        TrainedAgent, {"model": train(experiments).policy, "wrapper": LastExperiment}, name="recurrent PPO"
    )
    # A sweep derives its runs' seeds from its own, so their tables are none of those that training drew.
    results = compare(two_causes(), [policy, *rivals], [HORIZON], runs=runs, seed=1)
    print(f"Mean regrets over {runs:,} new sets of tables, with 95 % intervals")
    for row in summarise(results).sort_values("cumulative_regret").itertuples():
        print(
            f"{row.agent:22}"
            f"cumulative {row.cumulative_regret:.2f} "
            f"({row.cumulative_regret_low:.2f} to {row.cumulative_regret_high:.2f})   "
            f"simple {row.simple_regret:.3f} ({row.simple_regret_low:.3f} to {row.simple_regret_high:.3f})"
        )
    return results


if __name__ == "__main__":
    main()
