"""Structures in which rows that agree on some of the parents share a centre.

    centre(group) ~ Dirichlet(spread, ..., spread)
    row ~ Dirichlet(strength * centre(the row's group))

This is a hierarchical Dirichlet model (MacKay and Peto 1995). A structure is a mask of the parents that make
the groups, and a kind, which gives the spread and the strength. With every parent in the mask, rows are
independent.
"""

import math

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import allocating, inner
from causal_gym._support.vectors import LANES

from .kinds import FIRST_ADDITIVE, FIRST_GROUPED, SPREADS, STRENGTHS
from .scatter import add_moments, draw_dirichlet, draw_row, effective_share, row_log_likelihood, total

_LISTED_PARENTS = 3  # up to which every subset is weighed
_PATIENCE = 1.5  # The search adds parents until the marginal likelihood is this far, in nats, below its best.
# Edges are drawn for a reason, so it is unlikely that all rows are alike, which is a strength above this.
_LOG_NO_CAUSE, _ALIKE = math.log(0.15), 10.0
_LOG_ODDS = math.log(0.5)  # that one more parent matters, whatever the others have shown


@inner
def _group_of(settings: Ints, sizes: Ints, mask: int, row: int) -> int:
    group = 0
    for parent in range(len(sizes)):
        if mask >> parent & 1:
            group = group * sizes[parent] + settings[row, parent]
    return group


@allocating
def _no_counts(settings: Ints, sizes: Ints, mask: int, width: int) -> Floats:
    """Zeros, indexed `[group, state]`."""
    return np.zeros((_group_of(settings, sizes, mask, len(settings) - 1) + 1, width))


@inner
def _centre_of(pooled: Floats, concentration: float, out: Floats) -> float:
    """Write a group's mean centre, and return 1 / (1 + its posterior's concentration)."""
    weight = total(pooled) + concentration * len(out)
    for state in range(len(out)):
        out[state] = (pooled[state] + concentration) / weight
    return 1 / (1 + weight)


@inner
def _pool(counts: Floats, strength: float, pooled: Floats) -> None:
    share = effective_share(total(counts), strength)
    for state in range(len(counts)):
        pooled[state] += share * counts[state]


@allocating
def log_marginal(settings: Ints, sizes: Ints, counts: Floats, seen: Ints, mask: int, kind: int) -> float:
    """The log-probability of the counts in the rows `seen`.

    Each row is predicted from the rows before it, by the Dirichlet that has the right mean and variance.
    That is exact for an infinite strength.
    """
    pooled, centre, fit = _no_counts(settings, sizes, mask, counts.shape[1]), np.empty(counts.shape[1]), 0.0
    for row in seen:
        own = pooled[_group_of(settings, sizes, mask, row)]
        doubt = _centre_of(own, SPREADS[kind], centre)
        variance = doubt + (1 - doubt) / (STRENGTHS[kind] + 1)
        fit += row_log_likelihood(counts[row], centre, 1 / variance - 1)
        _pool(counts[row], STRENGTHS[kind], own)
    return fit


@allocating
def search_subsets(settings: Ints, sizes: Ints, counts: Floats, seen: Ints) -> tuple[Ints, Floats]:
    """Proper subsets of the parents, and their unscaled log posteriors, indexed `[subset, grouped kind]`.

    Among many parents, it adds the best one at a time, and shares the prior among the subsets that it tries.
    """
    n_parents = len(sizes)
    everyone, listing = (1 << n_parents) - 1, n_parents <= _LISTED_PARENTS
    masks = np.empty(everyone if listing else n_parents * (n_parents + 1) // 2, dtype=np.int64)
    fits = np.empty((len(masks), FIRST_ADDITIVE - FIRST_GROUPED))
    count = len(masks) if listing else 1
    for index in range(count):
        masks[index] = index
    done, record, prior_sum = 0, -math.inf, 0.0
    while done < count:
        best, chosen = -math.inf, 0
        for index in range(done, count):
            log_prior = 0.0
            for parent in range(n_parents):
                log_prior += _LOG_ODDS * (masks[index] >> parent & 1)
            prior_sum += math.exp(log_prior)
            for kind in range(FIRST_GROUPED, FIRST_ADDITIVE):
                fit = log_prior + log_marginal(settings, sizes, counts, seen, masks[index], kind)
                fit += _LOG_NO_CAUSE * (masks[index] == 0 and STRENGTHS[kind] > _ALIKE)
                fits[index, kind - FIRST_GROUPED] = fit
                if fit > best:
                    best, chosen = fit, masks[index]
        done, record = count, max(record, best)
        for parent in range(0 if listing or best < record - _PATIENCE else n_parents):
            if chosen != chosen | 1 << parent != everyone:
                masks[count] = chosen | 1 << parent
                count += 1
    for index in range(count):
        for kind in range(fits.shape[1]):
            fits[index, kind] -= math.log(prior_sum)
    return masks[:count], fits[:count]


@allocating
def _pooled(settings: Ints, sizes: Ints, counts: Floats, mask: int, strength: float) -> tuple[Ints, Floats]:
    """Each row's group, and each group's effective counts."""
    groups, pooled = np.empty(len(counts), dtype=np.int64), _no_counts(settings, sizes, mask, counts.shape[1])
    for row in range(len(groups)):
        groups[row] = _group_of(settings, sizes, mask, row)
        _pool(counts[row], strength, pooled[groups[row]])
    return groups, pooled


@allocating
def add_grouped_moments(
    settings: Ints,
    sizes: Ints,
    counts: Floats,
    mask: int,
    kind: int,
    weight: float,
    mean: Floats,
    squares: Floats,
) -> None:
    """Add the weighted mean and expected squared norm of every row."""
    centre = np.empty(counts.shape[1])
    groups, pooled = _pooled(settings, sizes, counts, mask, STRENGTHS[kind])
    for row in range(len(groups)):
        doubt = _centre_of(pooled[groups[row]], SPREADS[kind], centre)
        squares[row] += add_moments(counts[row], centre, doubt, STRENGTHS[kind], weight, mean[row])


@allocating
def draw_grouped(
    settings: Ints,
    sizes: Ints,
    counts: Floats,
    mask: int,
    kind: int,
    draws: Ints,
    rng: np.random.Generator,
    out: Floats,
) -> None:
    """Fill `out[draw]`, indexed `[row, state]`, for these draws."""
    groups, pooled = _pooled(settings, sizes, counts, mask, STRENGTHS[kind])
    scratch, centres, width = np.empty(counts.shape[1] + LANES), np.empty(pooled.shape), counts.shape[1]
    for draw in draws:
        for group in range(len(pooled)):
            for state in range(width):
                scratch[state] = SPREADS[kind] + pooled[group, state]
            draw_dirichlet(scratch[:width], rng, centres[group])
        for row in range(len(groups)):
            draw_row(counts[row], centres[groups[row]], STRENGTHS[kind], rng, scratch, out[draw, row])
