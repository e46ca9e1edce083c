"""The model's estimates on sheets where a prior is easily too sure."""

import numpy as np
import pandas as pd
import pytest
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

from agents import CausalThompsonAgent, PlugInAgent, ValueOfInformationAgent, advise
from causal_gym import CausalBanditEnv, Problem, interventions_up_to, run_episode

from support.real import TRIALS, parsed_once, real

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


def test_shuffled_ids_keep_their_estimates():
    rng, arms = np.random.default_rng(0), np.repeat(range(12), 60)
    outcomes, new_ids = (rng.random(len(arms)) < 0.1 + 0.02 * arms) * 1, rng.permutation(12)
    before, after = (
        fitted(own, outcomes).report(draws=10)["mean"].to_numpy() for own in (arms, new_ids[arms])
    )
    assert after[new_ids] == pytest.approx(before)


def sparse_instance(rng):
    """Of the outcome's 63 rows, 12 always fail, one always pays, and the rest are uniform filler."""
    outcome, certain = np.full((63, 4), 0.25), rng.choice(63, 13, replace=False)
    outcome[certain] = np.eye(4)[[0, *rng.integers(1, 4, 12)]]
    seen = np.bincount(certain, minlength=63).reshape(9, 7) + 1e-9
    model = DiscreteBayesianNetwork([("a", "b"), ("a", "y"), ("b", "y")])
    model.add_cpds(
        TabularCPD("a", 9, seen.sum(1, keepdims=True) / seen.sum()),
        TabularCPD("b", 7, (seen / seen.sum(1, keepdims=True)).T, ["a"], [9]),
        TabularCPD("y", 4, outcome.T, ["a", "b"], [9, 7]),
    )
    return CausalBanditEnv(model, "y", 0, interventions_up_to(model, ["a", "b"], 2), 100)


def test_one_odd_row_among_filler_is_found_as_often_as_without_pooling():
    envs = [sparse_instance(np.random.default_rng(seed)) for seed in range(80)]
    ours, *rivals = (
        np.array(
            [run_episode(env, kind(env.problem, seed=s), seed=s).simple_regret for s, env in enumerate(envs)]
        )
        for kind in (ValueOfInformationAgent, PlugInAgent, CausalThompsonAgent)
    )
    for gaps in ours - rivals:
        assert gaps.mean() <= 2 * gaps.std() / np.sqrt(len(gaps))


@real
def test_the_model_shows_the_small_effect_of_aspirin():
    """By least squares the lift is 0.012, from 0.001 to 0.023."""
    advice = advise(parsed_once("IST.rda"), "OCCODE", [3, 4], forced=["RXASP"], batch="none")
    analysis = advice._analysis
    draws = np.concatenate(list(analysis.posterior.reward_draws(4000, np.random.default_rng(0))))
    lifts = np.diff(draws)[:, 0]
    assert list(analysis.problem.interventions) == [{"RXASP": "N"}, {"RXASP": "Y"}]
    assert np.quantile(lifts, 0.05) < 0.012 < np.quantile(lifts, 0.95)
    assert lifts.mean() == pytest.approx(0.012, abs=0.0068)  # its standard error


@real
def test_the_leader_of_a_whole_reaction_table_is_among_its_best():
    reactions = pd.read_csv(TRIALS / "arylation.csv").eval("tenth = `yield` // 10.01")
    factors, payoff = list(reactions)[1:6], {tenth: 10 * tenth + 5 for tenth in range(10)}
    choice = advise(reactions, "tenth", payoff=payoff, forced=factors, trust="graph").choice
    own = reactions.set_index(factors)["yield"][tuple(choice[name] for name in factors)]
    assert (reactions["yield"] > own).mean() <= 0.03
