"""One table's structures, with the marginal likelihood for each.

A structure is a kind and a variant: for an additive kind the index of its terms, otherwise a mask of parents.
"""

import copy
import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints
from causal_gym._support.compiling import kernel, unlocked_kernel

from .additive import (
    LOGISTIC,
    MOST_TERMS,
    add_additive_moments,
    cosines,
    draw_additive,
    fit_additive,
    levels_of,
    terms_of,
)
from .grouped import add_grouped_moments, draw_grouped, log_marginal, search_subsets
from .kinds import (
    FIRST_ADDITIVE,
    FIRST_GROUPED,
    FIRST_NOISY_OR,
    FLAT,
    N_KINDS,
    SPREADS,
    STRENGTHS,
    plausibility,
)

_RANKED_DECAY = 0.35
_LARGE = 1000  # entries
_NEGLIGIBLE = 0.005  # of the posterior: lighter structures are dropped


class _Shape:
    """What depends only on the numbers of states.

    Attributes:
        arrays: The parents' sizes, each row's parents' states and levels, the features and contrasts, and
            the terms of each additive structure.
        additive_kinds: The kind of each additive structure.
        plausibility: The factor of each kind's prior weight, which is zero if this table cannot have it.
    """

    def __init__(self, sizes: tuple[int, ...], width: int) -> None:
        n_rows = math.prod(sizes)
        settings = np.ascontiguousarray(np.indices(sizes, dtype=np.int32).reshape(len(sizes), n_rows).T)
        # With one parent, only a ranking makes rows alike. Two states are always ranked.
        decays = [1.0] * (len(sizes) > 1) + [_RANKED_DECAY] * (
            max(sizes, default=0) > 2 or width > 2 < n_rows
        )
        options = [
            (kind, decay, LOGISTIC) for kind in range(FIRST_ADDITIVE, FIRST_NOISY_OR) for decay in decays
        ]
        if width == 2 and len(sizes) > 1:
            options += [(kind, 1.0, off) for kind in range(FIRST_NOISY_OR, N_KINDS) for off in (0, 1)]
        models = [
            (kind, terms)
            for kind, decay, off in options
            if (terms := terms_of(sizes, width, SPREADS[kind], decay, off)) is not None
        ]
        self.additive_kinds = np.array([kind for kind, _ in models], dtype=np.int64)
        self.arrays = (
            np.array(sizes, dtype=np.int64),
            settings,
            *levels_of(settings, sizes),
            cosines(width),
            np.array([terms for _, terms in models]).reshape(-1, 4, MOST_TERMS),
        )
        self.plausibility = np.array(plausibility(n_rows))
        self.plausibility[FIRST_GROUPED:FIRST_ADDITIVE] *= bool(sizes)
        self.plausibility[FIRST_ADDITIVE:] *= np.isin(range(FIRST_ADDITIVE, N_KINDS), self.additive_kinds)


_small_shape = lru_cache(maxsize=256)(_Shape)
_large_shape = lru_cache(maxsize=8)(_Shape)  # These hold megabytes each.


class TableStructures:
    """The structures of one table, fitted to its counts, which are indexed `[parent 1]...[state]`.

    Attributes:
        log_marginals: The log marginal likelihood of each kind, which is minus infinity for one that this
            table cannot have.
        plausibility: The factor of each kind's prior weight.
    """

    def __init__(self, counts: Floats) -> None:
        shape_of = _small_shape if counts.size < 2**16 else _large_shape
        shape = shape_of(tuple(size for size in counts.shape[:-1] if size > 1), counts.shape[-1])
        self.counts, self.plausibility = counts, shape.plausibility
        self._table = (counts.reshape(-1, counts.shape[-1]), *shape.arrays)
        self.log_marginals, self._fits, kinds, variants, modes, factors = _fit(
            *self._table, shape.additive_kinds
        )
        self._fitted = kinds, variants, modes, factors

    def weigh(self, kind_prior: Floats, flat_chance: float, mean: Floats, precisions: Floats) -> None:
        """Weigh the structures, and write the table's mean and its rows' precisions.

        Args:
            flat_chance: The chance that the table has the flat prior for reasons beyond itself.
        """
        self._weights = _weights(self._fitted[0], self._fits, kind_prior)
        _moments(*self._table, *self._fitted, self._weights, flat_chance, mean, precisions)

    def draw(self, flat: Bools, rng: np.random.Generator) -> Floats:
        """A table for each draw, indexed `[draw, row, state]`. Those marked `flat` have that prior."""
        return _draw(*self._table, *self._fitted, self._weights, flat, rng)


def structures_of(counts: Floats, fitted: Iterable[TableStructures]) -> TableStructures:
    """A table's structures. Those of a large table are taken from `fitted`, if one has the same counts."""
    for other in fitted if counts.size >= _LARGE else ():
        if np.array_equal(other.counts, counts):
            return copy.copy(other)
    return TableStructures(counts)


@kernel
def _fit(
    counts: Floats,
    sizes: Ints,
    settings: Ints,
    levels: Ints,
    features: Floats,
    contrasts: Floats,
    terms: Floats,
    additive: Ints,
) -> tuple[Floats, Floats, Ints, Ints, Floats, Floats]:
    """Each kind's log marginal; each structure's share of it, kind and variant; the additive posteriors."""
    seen, n_seen = np.empty(len(counts), dtype=np.int64), 0
    for row in range(len(counts)):
        for state in range(counts.shape[1]):
            if counts[row, state]:
                seen[n_seen], n_seen = row, n_seen + 1
                break
    seen = seen[:n_seen]
    subsets, subset_fits = search_subsets(settings, sizes, counts, seen)
    size = FIRST_GROUPED + subset_fits.size + len(additive)
    fits, kinds, variants = np.empty(size), np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64)
    for kind in range(FIRST_GROUPED):
        kinds[kind], variants[kind] = kind, (1 << len(sizes)) - 1
        fits[kind] = log_marginal(settings, sizes, counts, seen, variants[kind], kind)
    for index in range(subset_fits.size):
        subset, kind = divmod(index, subset_fits.shape[1])
        at = FIRST_GROUPED + index
        fits[at], kinds[at], variants[at] = subset_fits[subset, kind], FIRST_GROUPED + kind, subsets[subset]
    modes, factors = np.empty((len(additive), MOST_TERMS)), np.empty((len(additive), MOST_TERMS, MOST_TERMS))
    for model in range(len(additive)):
        at, strength = size - len(additive) + model, STRENGTHS[additive[model]]
        fit = fit_additive(
            levels, features, contrasts, terms[model], counts, seen, strength, modes[model], factors[model]
        )
        kinds[at], variants[at] = additive[model], model
        n_alike = 0
        for kind in additive:
            n_alike += kind == additive[model]
        fits[at] = fit - math.log(n_alike)
    log_marginals = np.full(N_KINDS, -math.inf)
    for index in range(size):
        log_marginals[kinds[index]] = np.logaddexp(log_marginals[kinds[index]], fits[index])
    return log_marginals, fits, kinds, variants, modes, factors


@kernel
def _weights(kinds: Ints, fits: Floats, kind_prior: Floats) -> Floats:
    weights, highest, whole, kept = np.empty(len(fits)), -math.inf, 0.0, 0.0
    for fit in fits:
        highest = max(highest, fit)
    for index in range(len(fits)):
        weights[index] = kind_prior[kinds[index]] * math.exp(fits[index] - highest)
        whole += weights[index]
    for index in range(len(fits)):
        weights[index] *= weights[index] >= whole * min(_NEGLIGIBLE, 0.3 / len(fits))
        kept += weights[index]
    for index in range(len(fits)):
        weights[index] /= kept
    return weights


@kernel
def _moments(
    counts: Floats,
    sizes: Ints,
    settings: Ints,
    levels: Ints,
    features: Floats,
    contrasts: Floats,
    terms: Floats,
    kinds: Ints,
    variants: Ints,
    modes: Floats,
    factors: Floats,
    weights: Floats,
    flat_chance: float,
    flat_mean: Floats,
    precisions: Floats,
) -> None:
    mean, squares = np.zeros(counts.shape), np.zeros(len(counts))
    for index in range(len(weights)):
        weight, kind, variant = weights[index] * (1 - flat_chance), kinds[index], variants[index]
        weight += flat_chance * (kind == FLAT)
        if weight and kind < FIRST_ADDITIVE:
            add_grouped_moments(settings, sizes, counts, variant, kind, weight, mean, squares)
        elif weight:
            posterior = terms[variant], modes[variant], factors[variant]
            add_additive_moments(
                levels, features, contrasts, *posterior, counts, STRENGTHS[kind], weight, mean, squares
            )
    for row in range(len(counts)):
        of_mean = 0.0
        for state in range(counts.shape[1]):
            flat_mean[row * counts.shape[1] + state] = mean[row, state]
            of_mean += mean[row, state] ** 2
        precisions[row] = max(1.0, (1 - of_mean + 1e-15) / max(squares[row] - of_mean, 1e-15))


@unlocked_kernel
def _draw(
    counts: Floats,
    sizes: Ints,
    settings: Ints,
    levels: Ints,
    features: Floats,
    contrasts: Floats,
    terms: Floats,
    kinds: Ints,
    variants: Ints,
    modes: Floats,
    factors: Floats,
    weights: Floats,
    flat: Bools,
    rng: np.random.Generator,
) -> Floats:
    out, picks = np.empty((len(flat), *counts.shape)), np.full(len(flat), FLAT)
    for draw in range(len(flat)):
        ticket = rng.random()
        for index in range(0 if flat[draw] else len(weights)):
            if weights[index] and ticket >= 0:
                picks[draw], ticket = index, ticket - weights[index]
    draws = np.empty(len(flat), dtype=np.int64)
    for index in range(len(weights)):
        count, kind, variant = 0, kinds[index], variants[index]
        for draw in range(len(flat)):
            if picks[draw] == index:
                draws[count], count = draw, count + 1
        if count and kind < FIRST_ADDITIVE:
            draw_grouped(settings, sizes, counts, variant, kind, draws[:count], rng, out)
        elif count:
            posterior = terms[variant], modes[variant], factors[variant]
            draw_additive(
                levels, features, contrasts, *posterior, counts, STRENGTHS[kind], draws[:count], rng, out
            )
    return out
