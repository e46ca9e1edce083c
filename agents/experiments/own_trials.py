"""What each arm's own randomised trials say, with no graph and no prior.

Two arms are compared within batches, by least squares with a level for each batch. If they have n1 and n2
trials in a batch, its difference of means gets the weight n1 n2 / (n1 + n2), which is its precision. The sum
of those weights is the pair's *information*. Standard errors are robust, with a correction for leverage (HC2;
MacKinnon and White 1985). With clusters they are cluster-robust, and come with degrees of freedom in the
manner of Bell and McCaffrey (2002).
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints, distinct_rows
from causal_gym.errors import CausalGymError

_MANY_DEGREES = 1e9  # of freedom, at which Student's distribution is the normal one
_MOST_CELLS = 10_000_000
_FEW_DEGREES = 30
_FEWEST_DEGREES = 0.1  # A lone cluster has none, and this many make any interval as wide as it can be.
_NORMAL_FROM = 10  # n p (1 - p), from which a mean is close to normal
_NORMAL_IF_NUMERIC = 1.0  # the same for n times the variance over the squared range, which few values reach
_SPREAD_KNOWN_FROM = 10  # degrees of freedom, below which a trial may lie anywhere in the range seen


class Moments(NamedTuple):
    """For each arm: how many independent trials its mean is worth, that mean, and one trial's variance."""

    size: Floats
    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Comparison:
    """Every arm beside one reference arm. An arm that shares no batch with it has sizes of zero.

    Attributes:
        reference: The reference arm, with its batches weighted as for each other arm.
        error: The standard error of each difference.
        freedom: Its degrees of freedom.
        design_effect: How many trials are worth one independent trial. It is 1 without clusters.
        bounds: The least and the most that a trial can pay. If `is_numeric`, they are measured from the mean
            of its arm, and are those of any trial so far.
    """

    reference: Moments
    others: Moments
    error: Floats
    freedom: Floats
    design_effect: Floats
    bounds: tuple[float, float]
    is_numeric: bool = False

    def bounds_of(self, arms: Moments) -> tuple[Any, Any]:
        """The least and the most that a trial of these arms can pay."""
        return (arms.mean + self.bounds[0], arms.mean + self.bounds[1]) if self.is_numeric else self.bounds

    @property
    def is_clustered(self) -> Bools:
        """Where the standard error comes from clusters."""
        return self.freedom < _MANY_DEGREES

    @property
    def information(self) -> Floats:
        """One over the variance of each difference, if a trial's variance were 1."""
        first, second = self.reference.size, self.others.size
        return _ratio(first * second, first + second)

    @property
    def difference(self) -> Floats:
        """Each arm's mean less the reference arm's, or NaN."""
        return np.where(self.information > 0, self.others.mean - self.reference.mean, np.nan)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """A confidence interval for each difference.

        It is that of least squares. With few successes or failures that is far too narrow, so the two arms'
        score intervals are combined instead (Newcombe 1998).
        """
        width, arms = self.bounds[1] - self.bounds[0], (self.reference, self.others)
        freedom = np.maximum(np.minimum(*(arm.size for arm in arms)) - 1, 1) if self.is_numeric else np.inf
        multiple = _quantile(level, np.minimum(self.freedom, freedom))
        (first_down, first_up), (second_down, second_up) = (
            _score_margins(arm, multiple, self.bounds_of(arm)) for arm in arms
        )
        is_normal = (
            np.minimum(*(arm.size * arm.variance for arm in arms))
            >= (_NORMAL_IF_NUMERIC if self.is_numeric else _NORMAL_FROM) * width**2
        )
        is_normal &= self.freedom > _FEWEST_DEGREES
        down = np.where(is_normal, multiple * self.error, np.hypot(second_down, first_up))
        up = np.where(is_normal, multiple * self.error, np.hypot(second_up, first_down))
        width = np.inf if self.is_numeric else width
        return np.maximum(self.difference - down, -width), np.minimum(self.difference + up, width)


@dataclass(frozen=True)
class Outcomes:
    """Finished trials of arms. Each entry stands for `counts` equal trials.

    Attributes:
        batches: A number for the group of trials within which the arms' chances were fixed.
        clusters: A number for the group of trials that was randomised as a whole, or None.
        is_numeric: Whether the payoffs are measurements, which may yet fall outside the range that was seen.
    """

    arms: Ints
    payoffs: Floats
    counts: Floats
    batches: Ints
    clusters: Ints | None = None
    is_numeric: bool = False

    def __getitem__(self, chosen: Bools) -> "Outcomes":
        arrays = {name: own for name, own in vars(self).items() if isinstance(own, np.ndarray)}
        return replace(self, **{name: cast("Any", own[chosen]) for name, own in arrays.items()})


class OwnTrials:
    """The totals of some outcomes, by arm and batch.

    Attributes:
        counts: Each arm's number of trials.
        means: Their mean payoff, or zero.
    """

    def __init__(self, n_arms: int, outcomes: Outcomes, bounds: tuple[float, float] = (0.0, 1.0)) -> None:
        self.bounds, counts, payoffs = bounds, outcomes.counts, outcomes.payoffs
        self.is_numeric = outcomes.is_numeric
        batches = np.unique(outcomes.batches, return_inverse=True)[1]
        shape = n_arms, int(batches.max(initial=0)) + 1
        if shape[0] * shape[1] > _MOST_CELLS:
            raise CausalGymError(
                f"{n_arms:,} arms in {shape[1]:,} batches are too many to compare: the limit is "
                f"{_MOST_CELLS:,} for their product. Use longer batches."
            )
        cells = outcomes.arms.astype(np.int64) * shape[1] + batches

        def totals(values: Floats) -> Floats:
            return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape).astype(np.float64)

        self._counts = totals(counts)
        self._means = _ratio(totals(counts * payoffs), self._counts)
        self._squares = totals(counts * (payoffs - self._means.ravel()[cells]) ** 2)
        self.counts: Floats = self._counts.sum(axis=1)
        self.means = _ratio((self._counts * self._means).sum(axis=1), self.counts)
        self._reach = bounds
        if self.is_numeric:
            deviations, width = payoffs - self.means[outcomes.arms], bounds[1] - bounds[0]
            is_shown = (
                counts.sum() - np.count_nonzero(self.counts) >= _SPREAD_KNOWN_FROM
                and np.ptp(deviations) > 1e-9 * width
            )
            self._reach = (float(deviations.min()), float(deviations.max())) if is_shown else (-width, width)
        self._clusters = None
        if outcomes.clusters is not None:
            self._clusters = _Clusters(n_arms, replace(outcomes, batches=batches), outcomes.clusters)

    @property
    def uncompared(self) -> float:
        """The number of trials in batches that hold no second arm."""
        return float(self._counts[:, np.count_nonzero(self._counts, axis=0) == 1].sum())

    def _pooled(self) -> tuple[Moments, Floats]:
        """Each arm over all batches, and the degrees of freedom of its mean."""
        squares = self._squares + self._counts * (self._means - self.means[:, None]) ** 2
        variance = _ratio(squares.sum(axis=1), self.counts)
        if self._clusters is None:
            return Moments(self.counts, self.means, variance), np.full(len(variance), _MANY_DEGREES)
        of_mean, freedom = self._clusters.of_means(self.counts, self.means)
        sizes = self.counts / np.maximum(_ratio(of_mean * self.counts, variance), 1)
        return Moments(sizes, self.means, variance), freedom

    def design_effect(self) -> float:
        """How many trials are worth one independent trial, over all arms."""
        return max(float(_ratio(self.counts.sum(), self._pooled()[0].size.sum())), 1.0)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """A confidence interval for each arm's mean, or NaN. For successes and failures it is Wilson's."""
        arms, freedom = self._pooled()
        freedom = np.minimum(freedom, np.maximum(self.counts - 1, 1)) if self.is_numeric else freedom
        bounds: Any = np.add.outer(self._reach, arms.mean) if self.is_numeric else self.bounds
        down, up = _score_margins(arms, multiple := _quantile(level, freedom), bounds)
        if self.is_numeric:
            is_normal = arms.size * arms.variance >= _NORMAL_IF_NUMERIC * np.ptp(self._reach) ** 2
            margins = multiple * np.sqrt(_ratio(arms.variance * self.counts, arms.size * (self.counts - 1)))
            down, up = (np.where(is_normal, margins, np.maximum(own, margins)) for own in (down, up))
        means = np.where(self.counts > 0, self.means, np.nan)
        return means - down, means + up

    def against(self, reference: int) -> Comparison:
        """Every arm beside this one."""
        counts = self._counts[reference], self._counts
        both = counts[0] + counts[1]
        weights = _ratio(counts[0] * counts[1], both)
        information = weights.sum(axis=1, keepdims=True)
        shares, gaps = _ratio(weights, information), self._means - self._means[reference]
        misfits = gaps - (shares * gaps).sum(axis=1, keepdims=True)
        # The indicator of the second arm, less its mean in the batch, for a trial of either arm.
        contrasts = -_ratio(counts[1], both), _ratio(counts[0], both)
        sides, fitted = [], []
        for rows, contrast in zip((slice(reference, reference + 1), slice(None)), contrasts, strict=True):
            count, means = self._counts[rows], self._means[rows]
            fitted.append(means - contrast * misfits)
            leverage = _ratio(1, both) + _ratio(contrast**2, information)
            squares = _ratio(self._squares[rows] + count * (contrast * misfits) ** 2, (1 - leverage).round(9))
            size = _ratio(1, _ratio(shares**2, count).sum(axis=1))
            of_mean = (_ratio(shares, count) ** 2 * squares).sum(axis=1)
            sides.append(Moments(size, (shares * means).sum(axis=1), of_mean * size))
        plain = variance = _ratio(sides[0].variance, sides[0].size) + _ratio(sides[1].variance, sides[1].size)
        freedom = np.full(len(plain), _MANY_DEGREES)
        if self._clusters is not None:
            variance = plain.copy()
            for arm in np.flatnonzero(information).tolist():
                pair = [(own[0][arm], own[1][arm]) for own in zip(contrasts, fitted, strict=True)]
                variance[arm], freedom[arm] = self._clusters.of_difference((reference, arm), pair, both[arm])
            # A few clusters may agree by chance, and are then no surer than independent trials.
            variance = np.where(freedom < _FEW_DEGREES, np.maximum(variance, plain), variance)
        effect = np.maximum(_ratio(variance, plain), 1)
        first, second = (side._replace(size=side.size / effect) for side in sides)
        return Comparison(first, second, np.sqrt(variance), freedom, effect, self._reach, self.is_numeric)


class _Clusters:
    """The totals of each cluster's trials of each arm in each batch, sorted by arm."""

    def __init__(self, n_arms: int, outcomes: Outcomes, clusters: Ints) -> None:
        firsts, kinds = distinct_rows([outcomes.arms, clusters, outcomes.batches])
        self._arms, self._names, self._batches = (
            own[firsts] for own in (outcomes.arms, clusters, outcomes.batches)
        )
        self._counts = np.bincount(kinds, outcomes.counts)
        self._totals = np.bincount(kinds, outcomes.counts * outcomes.payoffs)
        self._starts = self._arms.searchsorted(np.arange(n_arms + 1))

    def of_means(self, counts: Floats, means: Floats) -> tuple[Floats, Floats]:
        """The variance of each arm's mean, and its degrees of freedom."""
        firsts, kinds = distinct_rows([self._arms, self._names])
        arms, sizes = self._arms[firsts], np.bincount(kinds, self._counts)
        shares = sizes / counts[arms]
        errors = (np.bincount(kinds, self._totals) - sizes * means[arms]) / counts[arms]
        return _sandwich(arms, len(counts), errors, shares, shares)

    def of_difference(
        self, arms: tuple[int, int], sides: list[tuple[Floats, Floats]], both: Floats
    ) -> tuple[float, float]:
        """The same for two arms' difference, from each one's contrast and fitted mean in each batch."""
        spans = [np.arange(self._starts[arm], self._starts[arm + 1]) for arm in arms]
        contrasts, fitted = np.hstack(
            [np.array(side)[:, self._batches[span]] for side, span in zip(sides, spans, strict=True)]
        )
        units = np.concatenate(spans)
        counts, batches = self._counts[units], self._batches[units]
        names = np.unique(self._names[units], return_inverse=True)[1]
        squares = np.bincount(names, counts * contrasts**2)
        firsts, cells = distinct_rows([names, batches])
        in_levels = np.bincount(cells, counts * contrasts) ** 2 / both[batches[firsts]]
        leverages = _ratio(np.bincount(names[firsts], in_levels), squares) + squares / squares.sum()
        errors = np.bincount(names, contrasts * (self._totals[units] - counts * fitted)) / squares.sum()
        weights = np.bincount(names, counts * np.abs(contrasts))
        variance, freedom = _sandwich(np.zeros(len(errors), np.int64), 1, errors, weights, leverages)
        return variance[0], freedom[0]


def _sandwich(groups: Ints, size: int, errors: Floats, weights: Any, leverages: Any) -> tuple[Floats, Floats]:
    """Each group's variance from its clusters' errors, with Satterthwaite's degrees of freedom."""
    rest = np.maximum(1 - leverages, 1e-9)
    variance = np.bincount(groups, errors**2 / rest, size).astype(np.float64)
    freedom = _ratio(np.bincount(groups, weights**2, size) ** 2, np.bincount(groups, weights**4 / rest, size))
    return variance, np.maximum(freedom, _FEWEST_DEGREES)


def _score_margins(arms: Moments, multiple: Floats, bounds: tuple[float, float]) -> tuple[Floats, Floats]:
    """How far below and above its mean each arm's score interval ends.

    A share w of the trials is moved to a bound, until the mean has moved by `multiple` standard errors of
    that mixture. This is a quadratic in w.
    """
    ratio, margins = np.minimum(_ratio(multiple**2, arms.size), 1e12), []
    for room in (arms.mean - bounds[0], bounds[1] - arms.mean):
        linear = ratio * (arms.variance - room**2)
        root = np.sqrt(linear**2 + 4 * room**2 * (1 + ratio) * ratio * arms.variance)
        margins.append(np.minimum(_ratio(root - linear, 2 * room * (1 + ratio)), np.maximum(room, 0)))
    return margins[0], margins[1]


def _quantile(level: float, freedom: Floats) -> Floats:
    from scipy.special import stdtrit

    return np.asarray(stdtrit(freedom, (1 + level) / 2))


def _ratio(above: Any, below: Any) -> Floats:
    """Division that gives zero where the divisor is not positive."""
    shape = np.broadcast_shapes(np.shape(above), np.shape(below))
    return np.asarray(np.divide(above, below, out=np.zeros(shape), where=below > 0))
