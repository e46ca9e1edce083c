"""The model's estimates on sheets where a prior is easily too sure."""

import numpy as np
import pandas as pd
import pytest

from agents import ValueOfInformationAgent
from causal_gym import Problem

pytestmark = pytest.mark.filterwarnings("ignore::causal_gym.CausalGymWarning")


def fitted(arms, outcomes, n_states=2, **options):
    """An agent that has seen a test in which state 1 of Y pays."""
    states = {"A": range(max(arms) + 1), "Y": range(n_states)}
    interventions = [{"A": arm} for arm in states["A"]]
    agent = ValueOfInformationAgent(
        Problem("A -> Y", states, target="Y", target_state=1, interventions=interventions, **options), seed=0
    )
    agent.record_frame(pd.DataFrame({"A": arms, "Y": outcomes}), forced=["A"])
    return agent


@pytest.mark.parametrize("losses", [[0], [0, 2, 3, 4, 5]])
@pytest.mark.parametrize("errors", [1, 2, 3])
def test_a_small_effect_is_not_taken_for_none(losses, errors):
    """The new arm is better by some standard errors, and costs a third of that gain."""
    rng, arms, gain, wrong = np.random.default_rng(errors), np.repeat([0, 1], 5000), errors * 0.01, []
    for _ in range(40):
        outcomes = np.where(rng.random(len(arms)) < 0.45 + gain * arms, 1, rng.choice(losses, len(arms)))
        agent = fitted(arms, outcomes, len(losses) + 1, costs={"A": {1: gain / 3}})
        wrong.append(agent.recommend() == 0 and agent.is_confident(gain / 3, 0.05))
    assert np.mean(wrong) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / len(wrong))


@pytest.mark.parametrize(("size", "rate"), [(100, 0.001), (100, 0.01), (1000, 0.001), (1000, 0.01)])
def test_intervals_cover_rare_outcomes(size, rate):
    rng, arms, held = np.random.default_rng(0), np.repeat(range(3), size), []
    for _ in range(50):
        rates = rate * rng.uniform(0.7, 1.4, 3)
        report = fitted(arms, (rng.random(len(arms)) < rates[arms]) * 1).report(draws=1000)
        held.append(np.mean((report["low"] <= rates) & (rates <= report["high"])))
    assert np.mean(held) >= 0.9 - 2 * np.std(held) / np.sqrt(len(held))


def test_many_failures_of_one_arm_do_not_prove_that_another_never_pays():
    high = fitted([0] * 5000 + [1] * 12, 0).report()["high"]
    assert high[0] < 0.001
    assert 0.1 < high[1] < 0.2  # Jeffreys' prior gives 0.145.
