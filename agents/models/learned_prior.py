"""A Dirichlet prior for every row, learned from the counts.

    row ~ Dirichlet(strength * centre), with both chosen by empirical Bayes (Efron and Morris 1973)

Real tables are nearly deterministic, and large ones are seen sparsely, so a flat prior is far off.
Each node weighs a grid of priors by how well they explain its rows. A prior's centre is uniform, or is
predicted from the node's other rows, and the more so the closer their parents' states are. The flat
prior for the whole network competes with that mixture, so uniformly random tables are recognised too.
"""

import math

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints, starts_of
from causal_gym._support.compiling import kernel
from causal_gym.networks.graph import Graph

# How much another row counts for each step that a parent's state lies away. The first centre is uniform.
_CLOSENESS = np.array([0.0, 1.0, 0.3, 0.05])
# A prior's total weight in observations, per state for the uniform centre and in all for the others.
_STRENGTHS = np.array([[0.03, 0.1, 0.35, 1.0], *[[0.4, 1.5, 5.0, 20.0]] * 3])
_FLAT = (0, 3)
_FLAT_LOG_ODDS = 4.0  # a head start that real tables overcome within a few experiments
_UNIFORM_SHARE = 0.3  # of one neighbouring row, in a predicted centre
_BASE_VOTES = 0.25  # for each prior of the grid, before any node has voted


class LearnedPrior:
    """Fits the prior of one graph to any counts."""

    def __init__(self, graph: Graph, known_rows: Bools) -> None:
        self._graph, self._known_rows = graph, known_rows
        strides = [list(graph.strides(node).values())[:-1] for node in range(len(graph.nodes))]
        self._strides = np.array([stride for own in strides for stride in own], dtype=np.int64)
        self._stride_starts = starts_of([len(own) for own in strides])

    def fit(self, counts: Floats) -> Floats:
        """A Dirichlet parameter for each entry of the flat tables."""
        graph = self._graph
        centres, fits = _fit_grid(
            self._strides, self._stride_starts, graph.table_starts, graph.row_starts, counts, self._known_rows
        )
        weights = _grid_weights(fits)
        shares = weights.sum(axis=2) * _matching_strength(weights, graph.n_states)[:, None]
        prior: Floats = (np.repeat(shares.T, np.diff(graph.table_starts), axis=1) * centres).sum(axis=0)
        return prior


def _grid_weights(fits: Floats) -> Floats:
    """Each node's posterior over the grid, from log-likelihoods indexed `[node, centre, strength]`."""
    best = fits.max(axis=(1, 2), keepdims=True)
    likelihoods = np.exp(fits - best)
    # Nodes of one network tend to be alike, so each is weighed with the others' votes.
    own = likelihoods / likelihoods.sum(axis=(1, 2), keepdims=True)
    votes = own.sum(axis=0) - own + _BASE_VOTES
    weights: Floats = likelihoods * votes / votes.sum(axis=(1, 2), keepdims=True)
    marginals = weights.sum(axis=(1, 2), keepdims=True)
    flat_log_odds = float((fits[:, *_FLAT] - (best + np.log(marginals)).ravel()).sum())
    all_flat = 0.5 + 0.5 * math.tanh((flat_log_odds + _FLAT_LOG_ODDS) / 2)
    weights *= (1 - all_flat) / marginals
    weights[:, *_FLAT] += all_flat
    return weights


def _matching_strength(weights: Floats, n_states: tuple[int, ...]) -> Floats:
    """The strength s of one Dirichlet with each node's mean variance, which goes as 1 / (s + 1)."""
    strengths = np.tile(_STRENGTHS, (len(weights), 1, 1))
    strengths[:, 0] *= np.array(n_states)[:, None]
    strength: Floats = 1 / (weights / (strengths + 1)).sum(axis=(1, 2)) - 1
    return strength


@kernel
def _fit_grid(
    strides: Ints,
    stride_starts: Ints,
    table_starts: Ints,
    row_starts: Ints,
    counts: Floats,
    known_rows: Bools,
) -> tuple[Floats, Floats]:
    """Each centre over the flat tables, and each node's log-likelihood under each centre and strength."""
    centres = np.empty((len(_CLOSENESS), len(counts)))
    fits = np.zeros((len(row_starts) - 1, *_STRENGTHS.shape))
    for node in range(len(fits)):
        first, last = table_starts[node], table_starts[node + 1]
        seen, known = counts[first:last], known_rows[row_starts[node] : row_starts[node + 1]]
        width, own_strides = len(seen) // len(known), strides[stride_starts[node] : stride_starts[node + 1]]
        for centre in range(len(_CLOSENESS)):
            predicted = centres[centre, first:last]
            _predict(seen, width, own_strides, _CLOSENESS[centre], predicted)
            for level in range(_STRENGTHS.shape[1]):
                strength = _STRENGTHS[centre, level] * (width if centre == 0 else 1)
                fits[node, centre, level] = _log_likelihood(seen, known, width, predicted, strength)
    return centres, fits


@kernel
def _predict(counts: Floats, width: int, strides: Ints, closeness: float, out: Floats) -> None:
    """Each row's centre from the other rows. However often a row was seen, it has at most one vote."""
    size = len(counts)
    own = np.empty(size)
    for first in range(0, size, width):
        total = 1.0
        for entry in range(first, first + width):
            total += counts[entry]
        for entry in range(first, first + width):
            own[entry] = out[entry] = counts[entry] / total
    # The weights are a product over the parents, so each parent's axis is smoothed in turn.
    span = size
    for stride in strides:
        before = out.copy()
        for block in range(0, size, span):
            for offset in range(block, block + stride):
                rising = falling = 0.0
                for step in range(stride, span, stride):
                    rising = closeness * (rising + before[offset + step - stride])
                    falling = closeness * (falling + before[offset + span - step])
                    out[offset + step] += rising
                    out[offset + span - step - stride] += falling
        span = stride
    floor = _UNIFORM_SHARE * closeness / width if closeness else 1.0
    for first in range(0, size, width):
        total = 0.0
        for entry in range(first, first + width):
            out[entry] = max(out[entry] - own[entry], 0.0) + floor
            total += out[entry]
        for entry in range(first, first + width):
            out[entry] /= total


@kernel
def _log_likelihood(counts: Floats, known: Bools, width: int, centres: Floats, strength: float) -> float:
    """The Dirichlet-multinomial log-likelihood of the unknown rows."""
    fit, log_gamma = 0.0, math.lgamma(strength)
    for row in range(len(known)):
        total = 0.0
        for entry in range(row * width, (row + 1) * width):
            if counts[entry] and not known[row]:
                total += counts[entry]
                fit += math.lgamma(strength * centres[entry] + counts[entry]) - math.lgamma(
                    strength * centres[entry]
                )
        if total:
            fit += log_gamma - math.lgamma(strength + total)
    return fit
