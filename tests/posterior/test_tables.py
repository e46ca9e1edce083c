"""The posterior over kinds of table, against closed forms and numerical integration."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, gammaln, logsumexp

from agents import PosteriorSettings
from agents.posterior.tables import kinds
from agents.posterior.tables.blocks import blocks_of
from agents.posterior.tables.mixture import BlockPosterior
from agents.posterior.tables.network import FittedTables
from agents.posterior.tables.orders import ranks_of
from agents.toolkit import TableCounts
from causal_gym import Problem

KINDS = np.arange(len(kinds.WEIGHTS))
LEVELS = ["none", "low", "medium", "high", "extreme"]


def model_of(shape, labels=range):
    """A node Y with a table of this shape. It is the last node."""
    graph = nx.DiGraph((parent, "Y") for parent in range(len(shape) - 1))
    states = {node: labels(size) for node, size in zip([*range(len(shape) - 1), "Y"], shape, strict=True)}
    return TableCounts(None, Problem(graph, states, target_state=states["Y"][0]))


def posterior_of(counts):
    (block,) = blocks_of(model_of(counts.shape).graph, (counts.ndim - 1,), ())
    return BlockPosterior(block, counts.ravel() * 1.0)


def weighed(posterior, kind, flat_share=0.0):
    mean, precisions = posterior.weigh(np.eye(len(KINDS))[[kind]], flat_share)
    return mean.reshape(len(precisions), -1), precisions


def log_sequence(counts, parameters):
    """The Dirichlet-multinomial probability of outcomes in a given order."""
    orders = gammaln(counts.sum() + 1) - gammaln(counts + 1).sum()
    return (
        stats.dirichlet_multinomial.logpmf(counts, parameters, counts.sum()) - orders if counts.any() else 0
    )


@pytest.mark.parametrize("kind", KINDS[~kinds.USES_REGRESSION])
def test_independent_rows_are_mixtures_of_conjugate_posteriors(kind):
    counts = np.random.default_rng(0).poisson([6, 1, 0.2, 2], (3, 2, 4)) * np.array([1, 0, 1])[:, None, None]
    posterior, rows = posterior_of(counts), counts.reshape(-1, 4)
    priors = kinds.CONCENTRATIONS[kinds.MEMBERS[kind]]
    fits = kinds.SHARES[kind] * np.exp([[log_sequence(row, [own] * 4) for own in priors] for row in rows])
    assert posterior.log_marginals[0, kind] == pytest.approx(np.log(fits.sum(axis=1)).sum())
    laws = [[stats.dirichlet(row + own) for own in priors] for row in rows]
    means = np.array([[law.mean() for law in own] for own in laws])
    squares = np.array([[law.var() for law in own] for own in laws]) + means**2
    chances = (fits / fits.sum(axis=1, keepdims=True))[..., None]
    mean, precisions = weighed(posterior, kind)
    np.testing.assert_allclose(mean, (chances * means).sum(axis=1))
    variances = ((chances * squares).sum(axis=1) - mean**2).sum(axis=1)
    np.testing.assert_allclose(precisions, (1 - (mean**2).sum(axis=1)) / variances)


@pytest.mark.parametrize("regression", [1, 2, 3])
def test_a_regression_is_near_importance_sampling(regression):
    counts = np.array([[[9, 3], [2, 7]], [[14, 1], [0, 0]]])
    is_tight = kinds.STRENGTHS[kinds.MEMBERS[:, 0]] == kinds.TIGHT
    (kind,) = KINDS[is_tight & (regression == kinds.KIND_REGRESSIONS)]
    scale = kinds.REGRESSIONS[regression].scale
    weights = np.random.default_rng(0).normal(0, [2, scale, scale], (400_000, 3))
    firsts = expit(np.sqrt(2) * weights @ np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1]]))
    parameters = kinds.TIGHT * np.stack([firsts, 1 - firsts], axis=-1).clip(1e-12)
    rows = counts.reshape(-1, 2)
    logs = (gammaln(parameters + rows) - gammaln(parameters)).sum(axis=(1, 2))
    logs += (gammaln(kinds.TIGHT) - gammaln(kinds.TIGHT + rows.sum(axis=1))).sum()
    means = (parameters + rows)[..., 0] / (kinds.TIGHT + rows.sum(axis=1))
    posterior = posterior_of(counts)
    # The slack is for Laplace's approximation, which is taken up to a nat below the mode.
    assert posterior.log_marginals[0, kind] == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.4)
    np.testing.assert_allclose(
        weighed(posterior, kind)[0][:, 0], np.average(means, 0, np.exp(logs - logs.max())), atol=0.06
    )


@pytest.mark.parametrize("kind", KINDS)
def test_draws_have_the_stated_moments(kind):
    rng = np.random.default_rng(1)
    posterior = posterior_of(rng.poisson(3, (3, 2, 3)) * np.array([1, 0, 1])[:, None, None])
    mean, precisions = weighed(posterior, kind, flat_share=0.3)
    draws = posterior.draw(np.full((20_000, 1), 0.5), rng).reshape(-1, *mean.shape)
    np.testing.assert_allclose(draws.sum(axis=-1), 1)
    slack = 0.06 * kinds.USES_REGRESSION[kind]  # A regression's moments are approximate.
    assert (np.abs(draws.mean(axis=0) - mean) <= 5 * draws.std(axis=0) / np.sqrt(len(draws)) + slack).all()
    variances = (1 - (mean**2).sum(axis=1)) / precisions
    np.testing.assert_allclose(draws.var(axis=0).sum(axis=1), variances, rtol=0.06 + 6 * slack)


def fitted(counts, labels=range):
    model = model_of(counts.shape, labels)
    entries = model.graph.entries_of(counts.ndim - 1)
    model.counts[entries] = counts.ravel()
    return FittedTables(model, model.counts, [counts.ndim - 1], PosteriorSettings()), entries


def drawn(truth, rows, rng):
    """Draws of one table after a trial in each of these rows."""
    flat = truth.reshape(-1, truth.shape[-1])
    counts = rng.multinomial(np.bincount(rows, minlength=len(flat)), flat).reshape(truth.shape)
    tables, entries = fitted(counts, lambda size: LEVELS[:size])
    return tables.draw(300, rng)[:, entries].reshape(-1, *flat.shape)


def rare_outcome(rng):
    return np.broadcast_to([0.006, 0.994], (3, 4, 4, 4, 4, 2))


def ranked_states(rng):
    levels = np.tensordot(rng.uniform(0.1, 0.4, 4), np.indices((4,) * 4) - 1.5, 1)[..., None] * np.arange(
        -2, 3
    )
    return np.exp(levels) / np.exp(levels).sum(axis=-1, keepdims=True)


def nearly_a_maximum(rng):
    return 0.97 * np.eye(3)[2 - np.indices((3,) * 5).max(axis=0)] + 0.01


def one_parent_matters(rng):
    return np.broadcast_to(rng.dirichlet(np.ones(4), 3), (3, 3, 3, 3, 3, 3, 4))


@pytest.mark.parametrize("make", [rare_outcome, ranked_states, nearly_a_maximum, one_parent_matters])
def test_the_mean_over_many_thin_rows_is_covered(make):
    """With a flat prior on each row, hardly any of these intervals would hold."""
    covered, widths = [], []
    for seed in range(40):
        truth = make(rng := np.random.default_rng(seed))
        draws = drawn(truth, rng.integers(truth[..., 0].size, size=400), rng)
        low, high = np.quantile(draws[..., 0].mean(axis=1), [0.05, 0.95])
        covered.append(low <= truth[..., 0].mean() <= high)
        widths.append(high - low)
    assert np.mean(covered) >= 0.8 - 2 * np.sqrt(0.16 / len(covered))
    share = truth[..., 0].mean()
    plain_width = 2 * 1.645 * np.sqrt(share * (1 - share) / 400)
    assert np.mean(widths) < (4 if make is rare_outcome else 2) * plain_width  # Two events bound little.


def test_a_cause_that_never_occurred_may_matter():
    rng = np.random.default_rng(0)
    draws = drawn(np.full((2,) * 10, 0.5), rng.integers(256, size=3000), rng)
    seen, unseen = draws[:, :256, 0].mean(axis=1), draws[:, 256:, 0].mean(axis=1)
    assert (seen.std() < 0.015, np.mean(np.abs(unseen - seen) > 0.1) > 0.1) == (True, True)


def test_one_odd_row_among_many_alike_is_not_shrunk_away():
    counts = np.random.default_rng(0).multinomial(12, [0.25] * 4, (9, 7))
    counts[4, 3] = [12, 0, 0, 0]
    tables, entries = fitted(counts)
    mean = tables.mean[entries].reshape(counts.shape)[..., 0]
    assert (mean[4, 3] > 0.85, np.sort(mean, axis=None)[-2] < 0.45) == (True, True)


@pytest.mark.parametrize("shape", [(7, 3, 2), (4, 5, 6), (34, 2), (200, 3, 2)])
def test_shuffling_unordered_states_shuffles_the_estimates(shape):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(2, 1, shape) * np.linspace(1, 4, shape[-1]))
    order = np.ix_(*map(rng.permutation, shape))
    (first, entries), (second, _) = fitted(counts), fitted(counts[order])
    np.testing.assert_allclose(
        first.mean[entries].reshape(shape)[order].ravel(), second.mean[entries], atol=1e-9
    )


def test_an_unseen_ranked_state_lies_between_its_neighbours_in_any_listed_order():
    counts = np.array([[5, 95], [25, 75], [50, 50], [0, 0], [95, 5]])
    order = [3, 0, 4, 2, 1]
    means = []
    for places, labels in ((range(5), LEVELS), (order, LEVELS), (range(5), "abcde")):
        tables, entries = fitted(
            counts[places],
            lambda size, own=[labels[at] for at in places]: own[:size],
        )
        means.append(tables.mean[entries][::2])
    np.testing.assert_allclose(means[0][order], means[1], atol=1e-9)
    assert means[2][3] < 0.55 < 0.6 < means[0][3] < means[0][4]


@pytest.mark.parametrize(
    ("states", "ranks"),
    [
        (["HIGH", "LOW", "NORMAL"], (2, 0, 1)),
        (["Very_High", "high", "very low", "Low"], (3, 2, 0, 1)),
        (["over 65", "18-40", "<18", "40 to 65"], (3, 1, 0, 2)),
        (["(5, 10]", "(-inf, 0]", "(0, 5]"], (2, 0, 1)),
        (["10 mg", "5 mg", "100 mg"], (1, 0, 2)),
        ([0.1, 0.057, 0.153], (1, 0, 2)),
        ([3, 1, 2], (0, 0, 0)),
        (["1042-b", "7f3a", "88x"], (0, 0, 0)),
        (["red", "green", "low"], (0, 0, 0)),
    ],
)
def test_only_labels_give_an_order(states, ranks):
    assert ranks_of(states) == ranks
