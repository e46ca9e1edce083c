"""Value of information on problems that mislead a learner of tables."""

import gymnasium
import numpy as np
import pandas as pd
import pytest

from agents import ValueOfInformationAgent
from causal_gym import CausalBanditEnv, interventions_up_to, run_episode

import hard_problems
from support.loop import standard_error
from support.toy import binary_toy


@pytest.mark.parametrize("family", hard_problems.FAMILIES, ids=lambda family: family.__name__)
def test_regret_is_low_and_doubt_is_honest(family):
    rows = []
    for seed in range(8):
        env, problem = family(np.random.default_rng(seed), 2500)
        hard_problems.play(env, agent := ValueOfInformationAgent(problem, seed=seed), seed)
        rows.append(hard_problems.score(env, agent, draws=200))
    runs = pd.DataFrame(rows)
    assert runs["regret"].mean() <= 0.02
    least = 0.7 if family is hard_problems.unlisted_cause else 0.8  # Its bias is often too slight to detect.
    assert runs["coverage"].mean() >= least - 2 * standard_error(runs["coverage"])


def test_the_one_rare_cause_of_a_parallel_bandit_is_found():
    env = gymnasium.make("causal_gym/Parallel-v0", n=10, horizon=2000)
    for seed in range(4):
        agent = ValueOfInformationAgent(env.unwrapped.problem, seed=seed)
        assert run_episode(env, agent, seed).simple_regret == 0


def test_a_reward_that_needs_two_rare_causes_at_once_is_found():
    """Of 129 arms, 4 pay 0.95 and the rest next to nothing."""
    causes = {f"x{index}": ([], 0.002) for index in range(8)}
    either = [[0, 1], [1, 1]]
    toy = binary_toy(
        **causes,
        a=(["x0", "x1"], either),
        b=(["x2", "x3"], either),
        c=(["x4", "x5", "x6", "x7"], np.zeros((2,) * 4)),
        Y=(["a", "b", "c"], np.outer([0, 0, 0, 0.95], [1, 1]).reshape(2, 2, 2)),
    )
    env = CausalBanditEnv(toy.model(), interventions=interventions_up_to(toy.states, causes, 2), horizon=400)
    for seed in range(5):
        assert run_episode(env, ValueOfInformationAgent(env.problem, seed=seed), seed).simple_regret < 0.01


def test_every_arm_is_tried_again_and_again_even_when_all_seems_known():
    toy = binary_toy(A=([], 0.5), B=([], 0.5), Y=(["A", "B"], [[0.1, 0.2], [0.8, 0.9]]))
    env = CausalBanditEnv(toy.model(), known=["A", "B", "Y"], horizon=500)
    hard_problems.play(env, agent := ValueOfInformationAgent(env.problem, seed=0), 0)
    assert agent.report()["trials"].min() >= 50
