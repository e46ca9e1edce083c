"""A Dirichlet prior for every row, learned from the counts.

Real tables are nearly deterministic, and large ones are seen sparsely, so a flat prior is far off.
Each node weighs a grid of priors by how well they explain its rows. A prior's centre is uniform, or is
predicted from the node's other rows, and the more so the closer their parents' states are. The flat
prior for the whole network competes with that mixture, so uniformly random tables are recognised too.
"""

import math

import numpy as np

from causal_gym.arrays import Bools, Floats, Ints, kernel
from causal_gym.layout import Layout
from causal_gym.program import program_of

# How much another row counts for each step that a parent's state lies away. The first centre is uniform.
_CLOSENESS = np.array([0.0, 1.0, 0.3, 0.05])
# A prior's total weight in observations, per state for the uniform centre and in all for the others.
_STRENGTHS = np.array([[0.03, 0.1, 0.35, 1.0], *[[0.4, 1.5, 5.0, 20.0]] * 3])
_FLAT = (0, 3)
_FLAT_LOG_ODDS = 4.0  # a head start that real tables overcome within a few experiments
_UNIFORM_SHARE = 0.3  # of one neighbouring row, in a predicted centre


def learned_prior(layout: Layout, counts: Floats, known_rows: Bools) -> Floats:
    """A Dirichlet parameter for each entry of the flat tables."""
    graph, program = layout.graph, program_of(layout).words
    centres = np.empty((len(_CLOSENESS), len(counts)))
    fits = np.zeros((len(graph.nodes), *_STRENGTHS.shape))
    _fit(
        program,
        graph.table_starts,
        graph.row_starts,
        counts,
        known_rows,
        _CLOSENESS,
        _STRENGTHS,
        centres,
        fits,
    )
    best = fits.max(axis=(1, 2), keepdims=True)
    likelihoods = np.exp(fits - best)
    # Nodes of one network tend to be alike, so each is weighed with the others' votes.
    own = likelihoods / likelihoods.sum(axis=(1, 2), keepdims=True)
    votes = own.sum(axis=0) - own + 0.25
    weights = likelihoods * votes / votes.sum(axis=(1, 2), keepdims=True)
    evidence = weights.sum(axis=(1, 2), keepdims=True)
    log_odds = float((fits[:, _FLAT[0], _FLAT[1]] - (best + np.log(evidence)).ravel()).sum())
    flat = 0.5 + 0.5 * math.tanh((log_odds + _FLAT_LOG_ODDS) / 2)
    weights *= (1 - flat) / evidence
    weights[:, _FLAT[0], _FLAT[1]] += flat
    # One Dirichlet stands for the mixture: its mean, and the same mean variance.
    strengths = np.tile(_STRENGTHS, (len(weights), 1, 1))
    strengths[:, 0] *= np.array(graph.n_states)[:, None]
    strength = 1 / (weights / (strengths + 1)).sum(axis=(1, 2)) - 1
    shares = np.repeat((weights.sum(axis=2) * strength[:, None]).T, np.diff(graph.table_starts), axis=1)
    prior: Floats = (shares * centres).sum(axis=0)
    return prior


@kernel
def _fit(
    program: Ints,
    table_starts: Ints,
    row_starts: Ints,
    counts: Floats,
    known_rows: Bools,
    closeness: Floats,
    strengths: Floats,
    centres: Floats,
    fits: Floats,
) -> None:
    """Fill in each centre, and each node's log-likelihood under each centre and strength."""
    word = 1
    for node in range(len(fits)):
        width, first, last = program[word], table_starts[node], table_starts[node + 1]
        parents = program[word + 3 : word + 3 + 2 * program[word + 2]]
        seen, known = counts[first:last], known_rows[row_starts[node] : row_starts[node + 1]]
        for centre in range(len(closeness)):
            predicted = centres[centre, first:last]
            _predict(seen, width, parents[1::2], closeness[centre], predicted)
            for level in range(strengths.shape[1]):
                strength = strengths[centre, level] * (width if centre == 0 else 1)
                fits[node, centre, level] = _log_likelihood(seen, known, width, predicted, strength)
        word += 3 + len(parents)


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
