"""The posterior of one numeric node's table: a linear regression in each row, with partial pooling.

    value = (1, numeric parents) . coefficients(row) + noise(row)
    coefficients(row) = shared + sum over discrete parents of effect(parent's state) + deviation(row)

The three parts have normal priors, in units of the standard deviations that were seen (Gelman and Hill 2007).
A few sizes of those priors are weighed by their marginal likelihoods. The noise need not be normal: its
variance is estimated for each row, and the heavier its tails, the less that estimate is trusted.
"""

import math
from typing import NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats, Ints

_INTERCEPT_VARIANCE = 9.0
_WEIGHT_VARIANCES = 0.04, 0.3, 3.0
_EFFECT_VARIANCES, _DEVIATION_VARIANCES = (0.03, 0.5), (0.01, 0.1, 1.0)
_SLOPE_SHARE = 0.3  # of an intercept's variance between rows, that the weights have
_PRIOR_NOISE = 0.5  # the variance of one imagined residual
_POOLED_DEGREES = 6.0  # that the other rows' noise is worth to a row
_FEWEST_DEGREES, _MOST_COEFFICIENTS = 3.0, 600


class Sample(NamedTuple):
    """The trials that show a node and all its parents. Each stands for `counts` equal ones."""

    rows: Ints
    causes: Floats  # indexed [trial, numeric parent]
    values: Floats
    counts: Floats


def units_of(values: Floats) -> tuple[float, float]:
    """The centre and the spread of some values, or stand-ins if they are too few to have any."""
    centre = float(values.mean()) if len(values) else 0.0
    spread = float(values.std(ddof=1)) if len(values) > 1 else 0.0
    return centre, spread if spread > 1e-12 * abs(centre) else abs(centre) or 1.0


class Regression:
    """That posterior, for discrete parents of these `sizes`. `units` are the numeric parents', then its own.

    Attributes:
        mean: The table, indexed `[row, entry]`.
        residuals: One for each trial of the sample.
        counts: The number of trials in each row.
    """

    def __init__(self, sizes: tuple[int, ...], sample: Sample, units: list[tuple[float, float]]) -> None:
        self._centre, self._spread = units[-1]
        self._centres, self._spreads = np.array([(0.0, 1.0), *units[:-1]]).T
        terms = (np.column_stack([np.ones(len(sample.rows)), sample.causes]) - self._centres) / self._spreads
        values, counts = (sample.values - self._centre) / self._spread, sample.counts
        self._seen, rows = np.unique(sample.rows, return_inverse=True)
        self._features, width = _features(sizes, terms.shape[1]), terms.shape[1]
        self.counts = np.bincount(sample.rows, counts, len(self._features))
        weighted = terms * counts[:, None]
        if len(self._seen) == 1:
            products, sums = (weighted.T @ terms)[None], (weighted.T @ values)[None]
        else:
            products, sums = np.zeros((len(self._seen), width, width)), np.zeros((len(self._seen), width))
            np.add.at(products, rows, weighted[:, :, None] * terms[:, None])
            np.add.at(sums, rows, weighted * values[:, None])
        shared, self._deviations = _priors(self._features.shape[1], width, has_rows=len(self._features) > 1)

        # The noise is estimated under the loosest prior, whose residuals hold the least signal.
        noises = np.full(len(self._seen), _PRIOR_NOISE / 2)
        self._fit(
            products / noises[:, None, None], sums / noises[:, None], shared[-1:], self._deviations[-1:]
        )
        residuals = values - (terms * self._means[0, self._seen][rows]).sum(axis=1)
        used = self._leverages(products / noises[:, None, None])
        noises, plain, pooled, self._degrees = _noises(rows, residuals, counts, used)

        logs = self._fit(products / noises[:, None, None], sums / noises[:, None], shared, self._deviations)
        self._chances = np.exp(logs - np.logaddexp.reduce(logs))
        self._noise = np.full(len(self._features), math.sqrt(pooled))
        self._noise[self._seen] = np.sqrt(plain)
        standard = np.tensordot(self._chances, self._means, 1)
        self.mean = self._in_own_units(standard)
        self.residuals: Floats = (values - (terms * standard[sample.rows]).sum(axis=1)) * self._spread

    def _fit(self, products: Floats, sums: Floats, shared: Floats, deviations: Floats) -> Floats:
        """Integrate out the rows' deviations, and fit the rest. Returns the log marginal likelihoods."""
        features, (n_priors, width) = self._features[self._seen], deviations.shape
        size, precisions = features.shape[1] * width, 1 / deviations[:, None, :, None]
        self._within = within = np.linalg.inv(products + np.eye(width) * precisions)
        passed, pulls = precisions * (within @ products), (within @ sums[..., None])[..., 0]
        blocks = features.T @ (features[:, :, None] * passed.reshape(n_priors, -1, 1, width**2)).reshape(
            n_priors, len(features), size * width
        )
        precision = (
            blocks.reshape(n_priors, -1, features.shape[1], width, width)
            .swapaxes(2, 3)
            .reshape(n_priors, size, size)
        )
        precision = (precision + precision.swapaxes(1, 2)) / 2 + np.eye(size) / shared[:, None]
        slopes = (features.T @ (pulls * precisions[..., 0])).reshape(n_priors, size)
        self._roots = np.linalg.inv(np.linalg.cholesky(precision)).swapaxes(1, 2)
        whitened = (slopes[:, None] @ self._roots)[:, 0]
        self._means = self._features @ (self._roots @ whitened[..., None]).reshape(n_priors, -1, width)
        self._kept = np.eye(width) - within @ products  # how much of the pooled coefficients a row keeps
        self._means[:, self._seen] = (self._kept @ self._means[:, self._seen, :, None])[..., 0] + pulls
        logs = (whitened**2).sum(axis=1) + (pulls * sums).sum(axis=(1, 2)) - np.log(shared).sum(axis=1)
        logs += np.linalg.slogdet(within)[1].sum(axis=1) - len(features) * np.log(deviations).sum(axis=1)
        return np.asarray(logs / 2 + np.log(self._roots.diagonal(axis1=1, axis2=2)).sum(axis=1))

    def _leverages(self, products: Floats) -> Floats:
        """The degrees of freedom that the first prior's fit takes from each row."""
        width = products.shape[1]
        roots = self._features[self._seen] @ self._roots[0].reshape(self._features.shape[1], -1)
        roots = self._kept[0] @ roots.reshape(len(products), width, self._roots.shape[1])
        return np.asarray(((self._within[0] + roots @ roots.swapaxes(1, 2)) * products).sum(axis=(1, 2)))

    def _in_own_units(self, standard: Floats) -> Floats:
        table = np.empty((*standard.shape[:-1], standard.shape[-1] + 1))
        table[..., :-1], table[..., -1] = (
            standard * (self._spread / self._spreads),
            self._noise * self._spread,
        )
        table[..., 0] += self._centre - table[..., :-1] @ self._centres
        return table

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Tables indexed `[draw, row, entry]`."""
        picks, width = self._chances.cumsum()[:-1].searchsorted(rng.random(count)), self._means.shape[2]
        if (size := self._roots.shape[1]) <= 32:
            shared = self._roots[picks] @ rng.standard_normal((count, size, 1))
        else:  # Copying a large matrix for each draw would take most of the time.
            shared = np.zeros((count, size, 1))
            for pick in np.unique(picks).tolist():
                shared[picks == pick, :, 0] = (
                    rng.standard_normal((np.count_nonzero(picks == pick), size)) @ self._roots[pick].T
                )
        errors = self._features @ shared.reshape(count, -1, width)
        if len(self._features) > 1:
            own = rng.standard_normal(errors.shape)
            seen = self._kept[picks] @ errors[:, self._seen, :, None]
            seen += np.linalg.cholesky(self._within)[picks] @ own[:, self._seen, :, None]
            errors += own * np.sqrt(self._deviations)[picks, None]
            errors[:, self._seen] = seen[..., 0]
        errors *= np.sqrt(self._degrees / rng.chisquare(self._degrees, (count, 1, 1)))
        return self._in_own_units(self._means[picks] + errors)


def _features(sizes: tuple[int, ...], width: int) -> Floats:
    """For each row, a one and an indicator of each parent's state. A lone parent needs only its rows."""
    columns, states = (
        [np.ones((math.prod(sizes), 1))],
        np.indices(sizes).reshape(len(sizes), math.prod(sizes)),
    )
    room = _MOST_COEFFICIENTS // width * (sum(size > 1 for size in sizes) > 1)
    for parent in np.argsort(sizes, kind="stable").tolist():
        if sizes[parent] > 1 and (room := room - sizes[parent]) >= 0:
            columns.append(np.eye(sizes[parent])[states[parent]])
    return np.hstack(columns)


def _priors(n_features: int, width: int, *, has_rows: bool) -> tuple[Floats, Floats]:
    """The variances of the shared coefficients and of the deviations, by prior. The last is loosest."""
    shares = np.array([1.0, *[_SLOPE_SHARE / max(width - 1, 1)] * (width - 1)])
    priors = [
        (
            np.concatenate(
                [[_INTERCEPT_VARIANCE], np.full(width - 1, weight), np.tile(effect * shares, n_features - 1)]
            ),
            deviation * shares,
        )
        for weight in _WEIGHT_VARIANCES[-1 if width == 1 else 0 :]
        for effect in _EFFECT_VARIANCES[-1 if n_features == 1 else 0 :]
        for deviation in (_DEVIATION_VARIANCES if has_rows else [1e-18])
    ]
    shared, deviations = map(np.array, zip(*priors, strict=True))
    return shared, deviations


def _noises(
    rows: Ints, residuals: Floats, counts: Floats, used: Floats
) -> tuple[Floats, Floats, float, float]:
    """Each seen row's noise variance, cautiously and plainly, the pooled one, and its degrees of freedom.

    With a kurtosis k, n residuals tell as much of a variance as 2 n / (k - 1) normal ones. Where a few large
    values carry the mean, a row may just have missed its own, so each gets one more like the largest.
    """
    sizes, squares = np.bincount(rows, counts, len(used)), np.bincount(rows, counts * residuals**2, len(used))
    free, total = np.maximum(sizes - used, 0), float(counts.sum())
    pooled = float(squares.sum() + _PRIOR_NOISE / (1 + total / 20)) / float(free.sum() + 1)
    worth = 2 / max(total * float(counts @ residuals**4) / max(float(squares.sum()) ** 2, 1e-300) - 1, 2)
    plain = (worth * squares + _POOLED_DEGREES * pooled) / (worth * free + _POOLED_DEGREES)
    beyond_normal = max(float((residuals**2).max(initial=0)) - 2 * math.log(total + 2) * pooled, 0)
    return (
        plain + beyond_normal / (sizes + 1),
        plain,
        pooled,
        max(worth * float(free.sum()) + 1, _FEWEST_DEGREES),
    )
