from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from agents import SequentialHalvingAgent, SuccessiveRejectsAgent, UniformAgent
from causal_gym import CausalBanditEnv, CausalGymWarning

from support.loop import play
from support.toy import Toy


def plain_bandit(n_arms, horizon):
    tables = {"X": np.full(n_arms, 1 / n_arms), "Y": np.full((n_arms, 2), 0.5)}
    toy = Toy({"X": list(range(n_arms)), "Y": [0, 1]}, {"X": [], "Y": ["X"]}, tables)
    return CausalBanditEnv(toy.model(), interventions=[{"X": arm} for arm in range(n_arms)], horizon=horizon)


def pulls_with_fixed_rewards(agent):
    """Arm k always pays k / 100, so that the order of rejection is certain."""
    pulls = Counter()
    for _ in range(agent.problem.horizon):
        action = agent.act()
        agent.observe(action, np.array([action, 0]), action / 100)
        pulls[action] += 1
    return [pulls[arm] for arm in range(len(agent.problem.interventions))]


def test_uniform_is_a_round_robin_in_random_order():
    env = plain_bandit(7, 24)
    actions = play(env, UniformAgent(env.problem, seed=0))
    assert sorted(actions[:7]) == list(range(7)) != actions[:7]
    assert actions[7:] == actions[:-7]


def test_uniform_recommends_only_an_arm_that_it_pulled():
    agent = UniformAgent(plain_bandit(50, 1).problem, seed=0)
    agent.observe(31, np.array([31, 0]), 0.0)
    assert agent.recommend() == 31


def test_successive_rejects_follows_the_published_schedule():
    agent = SuccessiveRejectsAgent(plain_bandit(4, 100).problem, seed=0)
    pulls = pulls_with_fixed_rewards(agent)
    assert pulls[:2] == [16, 21]
    assert sorted(pulls[2:]) == [31, 32]  # The schedule spends 99.
    assert agent.recommend() == 3


@pytest.mark.parametrize(("n_arms", "horizon"), [(2, 3), (5, 6), (9, 200), (30, 45), (30, 1000)])
def test_successive_rejects_matches_the_formula_in_exact_arithmetic(n_arms, horizon):
    log_bar = Fraction(1, 2) + sum(Fraction(1, i) for i in range(2, n_arms + 1))
    schedule = [-((n_arms - horizon) // (log_bar * (n_arms + 1 - k))) for k in range(1, n_arms)]
    pulls = pulls_with_fixed_rewards(SuccessiveRejectsAgent(plain_bandit(n_arms, horizon).problem, seed=0))
    assert pulls[:-2] == schedule[:-1]
    assert min(pulls[-2:]) >= schedule[-1]
    assert abs(pulls[-1] - pulls[-2]) <= 1


def test_successive_rejects_says_when_it_cannot_afford_every_arm():
    with pytest.warns(CausalGymWarning, match="random subset"):
        agent = SuccessiveRejectsAgent(plain_bandit(30, 10).problem, seed=0)
    pulls = pulls_with_fixed_rewards(agent)
    assert sorted(pulls) == [0] * 20 + [1] * 10
    assert agent.recommend() == np.flatnonzero(pulls)[-1]


def test_sequential_halving_shares_the_horizon_among_its_rounds():
    """Three rounds of 80 pulls give 8 arms 10 each, 4 arms 20 each and 2 arms 40 each."""
    agent = SequentialHalvingAgent(plain_bandit(8, 240).problem, seed=0)
    assert pulls_with_fixed_rewards(agent) == [10] * 4 + [30] * 2 + [70] * 2
    assert agent.recommend() == 7


def test_sequential_halving_on_a_short_horizon():
    assert pulls_with_fixed_rewards(SequentialHalvingAgent(plain_bandit(8, 14).problem)) == [1] * 4 + [
        2,
        2,
        3,
        3,
    ]
    with pytest.warns(CausalGymWarning, match="random subset"):
        agent = SequentialHalvingAgent(plain_bandit(8, 13).problem)
    assert np.count_nonzero(pulls_with_fixed_rewards(agent)) == 7
