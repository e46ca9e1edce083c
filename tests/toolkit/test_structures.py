"""The posterior over structures, against closed forms and numerical integration."""

import networkx as nx
import numba
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import comb, expit, logsumexp

from agents import PosteriorSettings
from agents.posterior.tables import kinds
from agents.posterior.tables.network import FittedTables
from agents.posterior.tables.scatter import draw_row
from agents.posterior.tables.table import TableStructures
from agents.toolkit import TableCounts
from causal_gym import Problem

COUNTS = np.array([[[9.0, 3], [2, 7]], [[14, 1], [0, 0]]])


def log_sequence(counts, parameters):
    """The Dirichlet-multinomial probability of outcomes in a given order."""
    orders = stats.multinomial.logpmf(counts, counts.sum(), np.full(len(counts), 1 / len(counts)))
    orders += counts.sum() * np.log(len(counts))
    return (
        stats.dirichlet_multinomial.logpmf(counts, parameters, int(counts.sum())) - orders
        if counts.any()
        else 0
    )


def only(kind):
    return np.eye(kinds.N_KINDS)[kind]


def weighed(counts, prior):
    table, mean, precisions = TableStructures(counts), np.empty(counts.size), np.empty(counts[..., 0].size)
    table.weigh(prior, 0.0, mean, precisions)
    return table, mean.reshape(len(precisions), -1), precisions


@pytest.mark.parametrize("kind", range(kinds.FIRST_GROUPED))
def test_independent_rows_are_conjugate(kind):
    counts = np.random.default_rng(0).integers(0, 15, (3, 2, 4)).astype(float)
    table, mean, precisions = weighed(counts, only(kind))
    rows, prior = counts.reshape(-1, 4), np.full(4, kinds.SPREADS[kind])
    assert table.log_marginals[kind] == pytest.approx(sum(log_sequence(row, prior) for row in rows))
    np.testing.assert_allclose(mean, (rows + prior) / (rows + prior).sum(axis=1, keepdims=True))
    np.testing.assert_allclose(precisions, (rows + prior).sum(axis=1) + 1)


@pytest.mark.parametrize("kind", range(kinds.FIRST_GROUPED, kinds.FIRST_ADDITIVE))
def test_grouped_marginal_likelihood_is_near_the_integral_over_the_centres(kind):
    spread, strength = kinds.SPREADS[kind], kinds.STRENGTHS[kind]

    def group(rows):
        def likelihood(quantile):
            centre = np.clip(stats.beta.ppf(quantile, spread, spread), 1e-12, 1 - 1e-12)
            law = stats.binom if np.isinf(strength) else stats.betabinom
            shape = (centre,) if np.isinf(strength) else (strength * centre, strength * (1 - centre))
            return np.prod([law.pmf(a, a + b, *shape) / comb(a + b, a) for a, b in rows], axis=0)

        return integrate.trapezoid(likelihood(quantiles := np.linspace(0, 1, 4001)), quantiles)

    by_subset = [
        group(COUNTS.reshape(-1, 2)) * (0.15 if strength > 10 else 1),
        group(COUNTS[0]) * group(COUNTS[1]),
        group(COUNTS[:, 0]) * group(COUNTS[:, 1]),
    ]
    exact = np.log(np.average(by_subset, weights=[1, 0.5, 0.5]))
    assert TableStructures(COUNTS).log_marginals[kind] == pytest.approx(
        exact, abs=0.01 if np.isinf(strength) else 0.5
    )


def test_additive_marginal_likelihood_and_mean_are_near_importance_sampling():
    kind = kinds.FIRST_ADDITIVE
    weights = np.random.default_rng(0).normal(
        0, [1.8, kinds.SPREADS[kind], kinds.SPREADS[kind]], (400_000, 3)
    )
    firsts = expit(np.sqrt(2) * weights @ np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1]]))
    logs = np.log(firsts) @ COUNTS[..., 0].ravel() + np.log1p(-firsts) @ COUNTS[..., 1].ravel()
    table, mean, _ = weighed(COUNTS, only(kind))
    assert table.log_marginals[kind] == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.05)
    np.testing.assert_allclose(
        mean[:, 0], np.average(firsts, axis=0, weights=np.exp(logs - logs.max())), atol=0.04
    )


@pytest.mark.parametrize("kind", range(kinds.N_KINDS))
def test_draws_have_the_stated_moments(kind):
    counts = (
        np.random.default_rng(1).poisson(3, (3, 2, 2 if kind >= kinds.FIRST_NOISY_OR else 3))
        * np.array([1, 0, 1.0])[:, None, None]
    )
    table, mean, precisions = weighed(counts, only(kind))
    draws = table.draw(np.zeros(20_000, dtype=bool), np.random.default_rng(0))
    np.testing.assert_allclose(draws.sum(axis=-1), 1)
    # Additive moments come from sixteen points.
    slack = 0.12 if kind >= kinds.FIRST_ADDITIVE else 0
    assert (np.abs(draws.mean(axis=0) - mean) <= 5 * draws.std(axis=0) / np.sqrt(len(draws)) + slack).all()
    variances = (1 - (mean**2).sum(axis=1)) / precisions
    np.testing.assert_allclose(draws.var(axis=0).sum(axis=1), variances, rtol=0.1 + 4 * slack)


def fitted(truth, rows, rng):
    """The posterior of one table after a draw in each of these rows."""
    graph = nx.DiGraph((parent, "Y") for parent in range(truth.ndim - 1))
    states = {
        node: range(size) for node, size in zip([*range(truth.ndim - 1), "Y"], truth.shape, strict=True)
    }
    model = TableCounts(None, Problem(graph, states, target_state=0))
    node, flat = len(states) - 1, truth.reshape(-1, truth.shape[-1])
    model.counts[model.graph.entries_of(node)] = rng.multinomial(
        np.bincount(rows, minlength=len(flat)), flat
    ).ravel()
    tables = FittedTables(model, model.counts, [node], PosteriorSettings()).draw(300, rng)
    return tables[:, model.graph.entries_of(node)].reshape(-1, *flat.shape)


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
        draws = fitted(truth, rng.integers(truth[..., 0].size, size=400), rng)
        low, high = np.quantile(draws[..., 0].mean(axis=1), [0.05, 0.95])
        covered.append(low <= truth[..., 0].mean() <= high)
        widths.append(high - low)
    assert np.mean(covered) >= 0.8 - 2 * np.sqrt(0.16 / len(covered))
    share = truth[..., 0].mean()
    plain_width = 2 * 1.645 * np.sqrt(share * (1 - share) / 400)
    assert np.mean(widths) < (4 if make is rare_outcome else 2) * plain_width  # Two events bound little.


def test_a_cause_that_never_occurred_may_matter():
    rng = np.random.default_rng(0)
    draws = fitted(np.full((2,) * 10, 0.5), rng.integers(256, size=3000), rng)
    seen, unseen = draws[:, :256, 0].mean(axis=1), draws[:, 256:, 0].mean(axis=1)
    assert (seen.std() < 0.015, np.mean(np.abs(unseen - seen) > 0.1) > 0.1) == (True, True)


@pytest.mark.parametrize("strength", [0.04, 7.0])
def test_a_wide_row_drawn_by_sticks_is_dirichlet(strength):
    @numba.njit
    def rows(counts, centre, rng):
        out = np.empty((20_000, len(centre)))
        for row in out:
            draw_row(counts, centre, strength, rng, np.empty(len(centre) + 8), row)
        return out

    rng = np.random.default_rng(0)
    centre, counts = rng.dirichlet(np.ones(60)), (np.arange(60) == 5) * 1.0
    ours, theirs = rows(counts, centre, rng), rng.dirichlet(strength * centre + counts, 20_000)
    np.testing.assert_allclose(ours.sum(axis=1), 1)
    for states in (slice(0, 5), slice(5, 6), slice(30, 60)):
        for measure in (lambda x: x, np.square, lambda x: x > 0.1, lambda x: x > 0.5):
            first, second = (measure(own[:, states].sum(axis=1)) for own in (ours, theirs))
            assert abs(first.mean() - second.mean()) <= 4 * np.sqrt((first.var() + second.var()) / len(first))
