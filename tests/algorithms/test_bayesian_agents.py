from functools import partial

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats
from scipy.special import comb

from agents import (
    CausalThompsonAgent,
    CausalUCBAgent,
    PropagatingInferenceAgent,
    ThompsonAgent,
    UCBAgent,
    ValueOfInformationAgent,
)
from agents.models import learned_prior
from agents.toolkit import Design
from causal_gym import CausalBanditEnv, run_episode
from causal_gym.inference.gradients import reward_gradients
from causal_gym.problem import indexed_of

from support.loop import standard_error
from support.toy import Toy, as_interventions, assert_frequencies, binary_toy, random_arms, random_toy, seeds

TWO_ARMS = CausalBanditEnv(
    binary_toy(X=([], 0.5), Y=(["X"], [0.5, 0.5])).model(), interventions=[{"X": 0}, {"X": 1}], horizon=100
)


def random_case(seed):
    rng = np.random.default_rng(seed)
    toy = random_toy(rng, n_nodes=4, zeros=False)
    arms = random_arms(rng, toy, "N3", soft=True)
    env = CausalBanditEnv(toy.model(), "N3", "s0", as_interventions(arms))
    return rng, toy, arms, env.problem, env._simulator.tables


@settings(max_examples=30)
@given(seed=seeds)
def test_gradients_match_enumeration(seed):
    """The reward is linear in each table, so a finite change between distributions is predicted exactly."""
    rng, toy, arms, problem, tables = random_case(seed)
    indexed = indexed_of(problem)
    gradients = reward_gradients(indexed, np.tile(tables, (len(arms), 1)), np.arange(len(arms)))
    for node, name in enumerate(indexed.graph.nodes):
        table = rng.dirichlet(np.ones(len(toy.states[name])), toy.tables[name].shape[:-1])
        moved = Toy(toy.states, toy.parents, toy.tables | {name: table})
        changes = [moved.reward(arm, "N3", "s0") - toy.reward(arm, "N3", "s0") for arm in arms]
        predicted = gradients[:, indexed.graph.entries_of(node)] @ (table - toy.tables[name]).ravel()
        np.testing.assert_allclose(predicted, changes, atol=1e-12)


@settings(max_examples=30)
@given(seed=seeds)
def test_the_design_is_greedy_in_the_weighted_variance(seed):
    rng, toy, arms, problem, tables = random_case(seed)
    indexed = indexed_of(problem)
    reach = np.hstack([toy.reach(arms, node) for node in indexed.graph.nodes])
    weights, precisions = np.zeros(reach.shape[1]), 1 + 5 * rng.random(reach.shape[1])
    for node in indexed.graph.ancestry([indexed.target], indexed.arms.always_forced):
        weights[indexed.graph.rows_of(node)] = rng.random(indexed.graph.n_rows[node])
    sizes = np.array([1, 5, 2])
    for arm, size in zip(
        Design(None, problem, tables).choose(weights, precisions, sizes, rng), sizes, strict=True
    ):
        variances = (weights / (precisions + size * reach)).sum(axis=1)
        assert variances[arm] == pytest.approx(variances.min())
        precisions = precisions + size * reach[arm]


def test_centres_and_likelihoods_match_their_formulas():
    counts = np.random.default_rng(0).integers(0, 4, (3, 4, 2)).astype(float)
    centres = np.empty(counts.size)
    learned_prior._predict(counts.ravel(), 2, np.array([8, 2]), 0.3, centres)
    votes, rows = (
        (counts / (counts.sum(axis=-1, keepdims=True) + 1)).reshape(-1, 2),
        np.indices((3, 4)).reshape(2, -1).T,
    )
    closeness = 0.3 ** np.abs(rows[:, None] - rows).sum(axis=-1) - np.eye(12)
    expected = closeness @ votes + learned_prior._UNIFORM_SHARE * 0.3 / 2
    np.testing.assert_allclose(centres.reshape(-1, 2), expected / expected.sum(axis=1, keepdims=True))
    pairs = list(zip(counts.reshape(-1, 2), centres.reshape(-1, 2), strict=True))
    fit = sum(
        stats.betabinom.logpmf(n[0], n.sum(), *(5 * centre)) - np.log(comb(n.sum(), n[0]))
        for n, centre in pairs
    )
    assert learned_prior._log_likelihood(
        counts.ravel(), np.zeros(12, dtype=bool), 2, centres, 5.0
    ) == pytest.approx(fit)


@pytest.mark.parametrize(("options", "ratio"), [({}, 0.7), ({"instance_seed": 0}, 1.02)])
def test_the_learned_prior_helps_on_real_tables_and_costs_nothing_on_random_ones(options, ratio):
    env = CausalBanditEnv("alarm", "BP", "LOW", [{}], **options)
    env.reset(seed=0)
    observations, losses = env.sample(0, 100), {}
    for kind in ("flat", "learned"):
        agent = CausalThompsonAgent(env.problem, seed=0, prior=kind)
        for observation in observations:
            agent.observe(0, observation, 0.0)
        model = agent._model
        losses[kind] = np.abs(model.estimate(model.parameters()) - env._simulator.tables).mean()
    assert losses["learned"] < ratio * losses["flat"]


def test_value_of_information_beats_propagating_inference():
    base, gaps = gymnasium.make("causal_gym/BinaryWater-v0", horizon=248).unwrapped, []
    for seed in range(120):
        env = base.copy_with(instance_seed=seed)
        ours, theirs = (
            run_episode(env, cls(env.problem, seed=seed), seed)
            for cls in (ValueOfInformationAgent, PropagatingInferenceAgent)
        )
        gaps.append(theirs.simple_regret - ours.simple_regret)
    assert np.mean(gaps) > 2 * standard_error(gaps)


def after(agent_class, seed, records):
    agent = agent_class(TWO_ARMS.problem, seed=seed)
    for arm, wins, pulls in records:
        for pull in range(pulls):
            agent.observe(arm, np.array([arm, int(pull < wins)]), float(pull < wins))
    return agent


@pytest.mark.parametrize("agent_class", [ThompsonAgent, CausalThompsonAgent])
def test_thompson_pulls_an_arm_as_often_as_it_is_best(agent_class):
    agent = after(agent_class, 0, [(0, 3, 8), (1, 4, 6)])
    chance = stats.beta(5, 3).expect(stats.beta(4, 6).cdf)
    assert_frequencies(np.bincount([agent.act() for _ in range(5000)]), np.array([1 - chance, chance]))


@pytest.mark.parametrize(
    ("agent_class", "pulls"),
    [(UCBAgent, 10), (CausalUCBAgent, 10), (partial(CausalUCBAgent, exploration=4), 16)],
)
def test_confidence_bounds(agent_class, pulls):
    """Against 64 wins in 100, an arm that never paid is pulled while its bound is the higher one.

    UCB1: sqrt(2 ln 110 / 10) = 0.970 > 0.947, but sqrt(2 ln 111 / 11) = 0.925.
    Causal UCB: sqrt(2 ln 100 / 10) = 0.960 > 0.943, but sqrt(2 ln 100 / 11) = 0.915.
    With c = 4: sqrt(4 ln 100 / 16) = 1.073 > 1.069, but sqrt(4 ln 100 / 17) = 1.041.
    """
    assert [after(agent_class, 0, [(0, 64, 100), (1, 0, count)]).act() for count in (pulls, pulls + 1)] == [
        1,
        0,
    ]


def test_the_email_instance():
    env = gymnasium.make("causal_gym/Email-v0").unwrapped
    assert (env.action_space.n, env.problem.horizon, "Y" in env.problem.known) == (80, 5000, False)
    assert env.expected_rewards.max() == pytest.approx(1 - (1.3 + 1.1 + 1) / 9)
    regrets = [
        run_episode(env, cls(env.problem, seed=0), 0).cumulative_regret
        for cls in (CausalThompsonAgent, CausalUCBAgent, ThompsonAgent, UCBAgent)
    ]
    assert regrets == sorted(regrets)
