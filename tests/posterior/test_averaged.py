import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import dirichlet_multinomial, multinomial, multivariate_normal

from agents import PosteriorSettings
from agents.posterior.averaged import effects
from agents.posterior.averaged.families import Cases
from agents.posterior.averaged.structure import Structure
from causal_gym import Problem, all_interventions
from causal_gym.inference.frontier import Settings, frontier_rewards, plan_steps
from causal_gym.networks.graph import Graph
from causal_gym.problem import indexed_of

from support.toy import random_arms, random_toy, seeds


@given(seeds)
def test_the_frontiers_rewards_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    toy = random_toy(rng)
    names, target = list(toy.states), str(rng.choice(list(toy.states)))
    arms = [
        {node: own for node, own in arm.items() if np.ndim(own) < 2}
        for arm in random_arms(rng, toy, target, soft=True)
    ]
    sizes = np.array([len(own) for own in toy.states.values()])
    parents = np.array([[*map(names.index, own), -1, -1, -1][:3] for own in toy.parents.values()])
    pairs = [pair for arm in arms for pair in arm.items()]
    distributions = np.zeros((len(pairs), sizes.max()))
    for row, (node, own) in zip(distributions, pairs, strict=True):
        row[: len(toy.states[node])] = own if np.ndim(own) else np.array(toy.states[node]) == own
    keys = [repr(pair) for pair in pairs]
    settings = Settings(
        np.cumsum([0, *map(len, arms)]),
        np.array([keys.index(key) for key in keys], np.int64),
        np.array([names.index(node) for node, _ in pairs], np.int64),
        distributions,
    )
    steps, payoff = (
        plan_steps(parents, sizes, names.index(target), 10_000),
        rng.random(len(toy.states[target])),
    )
    tables = [np.ravel(toy.tables[names[node]]) for node in steps.nodes]
    flat, starts = np.tile(np.concatenate(tables), (2, 1)), np.cumsum([0, *map(len, tables)])
    expected = [toy.marginal(arm, [target]) @ payoff for arm in arms]
    np.testing.assert_allclose(frontier_rewards(steps, sizes, starts, flat, payoff, settings), [expected] * 2)


def test_a_graph_that_is_too_wide_gets_no_plan():
    parents = np.array([[-1] * 6] * 6 + [list(range(6))])
    assert plan_steps(parents, np.full(7, 3), 6, 700) is None
    assert plan_steps(parents, np.full(7, 3), 6, 1200) is not None


def log_score(states, free, node, parents, concentrations):
    own, causes = states[node, free[node]], states[list(parents)][:, free[node]].T
    centre = 0.9 * (np.bincount(own, minlength=2) + 1) / (len(own) + 2) + 0.05
    rows = [np.bincount(own[(causes == row).all(axis=1)], minlength=2) for row in np.unique(causes, axis=0)]
    # SciPy's law is of the counts, and ours of one sequence with those counts.
    orders = sum(multinomial.logpmf(row, row.sum(), [0.5, 0.5]) + row.sum() * np.log(2) for row in rows)
    fits = [
        sum(dirichlet_multinomial.logpmf(row, worth * centre, row.sum()) for row in rows)
        for worth in concentrations
    ]
    return logsumexp(fits) - orders + len(parents) * np.log(0.5)


@pytest.mark.parametrize("size", [40, 6000])
def test_the_chances_of_edges_are_those_of_summing_over_every_order_and_graph(size):
    rng, settings = np.random.default_rng(0), PosteriorSettings()
    states, free = rng.integers(2, size=(4, size)), np.ones((4, size), np.bool_)
    free[1] = rng.random(size) > 8 / size
    for node, causes in ((1, [0]), (2, [1]), (3, [1, 2])):
        states[node] = np.where(
            free[node], rng.random(size) < 0.15 + 0.7 * states[causes].mean(axis=0), states[node]
        )
    scores = {
        (node, parents): log_score(states, free, node, parents, settings.row_concentrations)
        for node in range(4)
        for count in range(4)
        for parents in itertools.combinations(sorted({0, 1, 2, 3} - {node}), count)
    }
    logs, edges = [], []
    for order in itertools.permutations(range(4)):
        options = [
            [key for key in scores if key[0] == node and set(key[1]) <= set(order[: order.index(node)])]
            for node in range(4)
        ]
        for graph in itertools.product(*options):
            logs.append(sum(map(scores.get, graph)))
            edges.append([[cause in parents for _, parents in graph] for cause in range(4)])
    exact = np.average(edges, axis=0, weights=np.exp(logs - logsumexp(logs)))
    cases, graph = (
        Cases(states.astype(np.int32), free.astype(np.int64), np.full(4, 2)),
        Graph(tuple("ABCD"), ((0, 1),) * 4, ((),) * 4),
    )
    draws = [
        Structure(cases, graph, {}, None, settings, 400, np.random.default_rng(seed)).edge_chances
        for seed in range(8)
    ]
    margins = 5 * np.std(draws, axis=0, ddof=1) / 8**0.5 + 0.003  # Negligible families are left out.
    assert (np.abs(np.mean(draws, axis=0) - exact) <= margins).all()
    assert ((exact > 0.1) & (exact < 0.9)).any() or size > 40


def test_the_effects_are_those_of_a_plain_gaussian_process():
    states = {"A": range(3), "B": range(2), "C": range(2), "Y": [0, 1]}
    problem, rng = (
        Problem("unknown", states, target="Y", interventions=all_interventions(states, list("ABC"))),
        np.random.default_rng(0),
    )
    arms, levels = list(problem.interventions), effects.Levels(indexed_of(problem).arms)
    differs = np.array(
        [[[one.get(node) != other.get(node) for node in "ABC"] for other in arms] for one in arms]
    )
    pulls = rng.integers(4, size=len(arms)) * 1.0
    means, squares, tried = (
        np.array([arm.get("A", 1) for arm in arms]) + rng.normal(0, 0.3, len(arms)),
        0.2 * np.maximum(pulls - 1, 0),
        pulls > 0,
    )

    def covariances(scores):
        size, noise = 0.7 * np.exp(scores[0]), 0.3 * np.exp(scores[1])
        likeness = np.exp(differs @ (-0.4 * np.exp(0.6 * scores[2] + 0.6 * scores[3:])))
        prior = size**2 * (0.97 * likeness + 0.03 * np.eye(len(arms)) + 1)
        return prior, prior[np.ix_(tried, tried)] + np.diag(noise**2 / pulls[tried]), noise

    def loss(scores):
        _, seen, noise = covariances(scores)
        within = squares.sum() / noise**2 / 2 + np.maximum(pulls - 1, 0).sum() * np.log(noise)
        return scores @ scores / 2 + within - multivariate_normal.logpdf(means[tried], cov=seen)

    prior, seen, _ = covariances(minimize(loss, np.zeros(6), method="Powell").x)
    gain, ones = prior[:, tried] @ np.linalg.inv(seen), np.ones(len(arms))
    ours = effects.Effects(levels, effects.OwnMeans(pulls, means, ones, squares), 0 * ones, ones, 0.7, 0)
    np.testing.assert_allclose(ours.mean, gain @ means[tried], atol=0.01)
    covariance, count = prior - gain @ prior[tried], 20_000
    draws = ours.draw(np.zeros((count, len(arms))), rng)
    sizes = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert (np.abs(np.cov(draws.T) - covariance) < (5 * (2 / count) ** 0.5 + 0.02) * sizes).all()


def test_an_odd_arm_is_a_mixture_of_two_gaussian_processes(monkeypatch):
    size, distance, odds, count = 0.2, 0.4, 0.1, 20_000
    monkeypatch.setattr(effects, "_most_probable", lambda *_: (size, 1.0, np.array([distance])))
    states, ones, means = {"A": range(5), "Y": [0, 1]}, np.ones(5), np.array([0.1, -0.2, 0.0, 0.2, 1.1])
    problem = Problem("unknown", states, target="Y", interventions=[{"A": own} for own in range(5)])
    levels, own = effects.Levels(indexed_of(problem).arms), effects.OwnMeans(8 * ones, means, ones, None)
    ours = effects.Effects(levels, own, 0 * ones, ones, size, odds)

    usual = size**2 * (0.97 * np.exp(-distance * (1 - np.eye(5))) + 0.03 * np.eye(5) + 1)
    weights, moments = [], []
    for prior, weight in ((usual, 1), (usual + np.diag([0, 0, 0, 0, 1]), odds)):
        gain = prior @ np.linalg.inv(prior + np.eye(5) / 8)
        weights.append(weight * multivariate_normal.pdf(means, cov=prior + np.eye(5) / 8))
        moments.append([gain[4] @ means, (gain[4] @ means) ** 2 + (prior - gain @ prior)[4, 4]])
    mean, square = np.average(moments, axis=0, weights=weights)
    assert 0.2 < weights[1] / sum(weights) < 0.8
    assert ours.mean[4] == pytest.approx(mean)
    squares = ours.draw(np.zeros((count, 5)), np.random.default_rng(0))[:, 4] ** 2
    assert abs(squares.mean() - square) < 4 * squares.std() / count**0.5
