"""A test of whether a node depends on something else, among trials in which its parents agree.

It gives an e-value (Turner and Grünwald 2023): if there is no such dependence, it averages at most one,
whatever the table. Each stratum of trials gives a 2 by 2 table for one state of the node and one value of the
other column. Given its margins, the table is hypergeometric, and the e-value is the likelihood ratio of a
tilted one: for k cases in common and a log odds ratio t, it is exp(t k) / E[exp(t K)]. That is multiplied
over strata, and averaged over t.
"""

import math
from typing import NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats, Ints, starts_of

# The log odds ratios that the alternatives have.
_TILTS = np.array([-3.5, -1.8, -0.9, -0.4, -0.12, 0.12, 0.4, 0.9, 1.8, 3.5])
_LONGEST_SUM = 40  # terms of an exact moment-generating function
_POWERS = np.exp(np.outer(np.arange(_LONGEST_SUM + 1), [*_TILTS, 0]))
# Chi-squared is about twice the log of an e-value. Below this multiple of what is needed, none is computed.
_SCREEN = 1.2
_CELLS_AT_ONCE = 2**19


class _Tables(NamedTuple):
    """The 2 by 2 tables of some columns, indexed `[state, value, stratum]`. Their values follow each other.

    Attributes:
        with_value: The trials with each value, indexed `[value, stratum]`.
        excess: The trials with the state and the value, less those that independence would give.
    """

    with_value: Floats
    excess: Floats
    variance: Floats


class Strata:
    """Some rows of the trials, in groups that agree on the columns `parents`, to test the column `node`.

    Args:
        sizes: The number of values of each column.
        weights: The number of trials in each row of `columns`.
    """

    def __init__(
        self, columns: Ints, sizes: Ints, weights: Floats, rows: Ints, node: int, parents: list[int]
    ) -> None:
        strata, width = np.zeros(len(rows), dtype=np.int64), int(sizes[node])
        for parent in parents:
            if strata.max() > 2**40:
                strata = np.unique(strata, return_inverse=True)[1]
            strata = strata * sizes[parent] + columns[rows, parent]
        if strata.max() > 4 * len(rows):
            strata = np.unique(strata, return_inverse=True)[1]
        outcomes, weights = columns[rows, node], weights[rows]
        counts = np.bincount(strata * width + outcomes, weights, width * (strata.max() + 1)).reshape(
            -1, width
        )
        varied = counts.max(axis=1) < counts.sum(axis=1)  # The other strata can show nothing.
        kept = varied[strata]
        self._columns, self._sizes, self._rows, self._weights = columns, sizes, rows[kept], weights[kept]
        self._strata, self._outcomes = (varied.cumsum() - 1)[strata[kept]], outcomes[kept].astype(np.int64)
        self._width, self._totals = width, counts[varied].sum(axis=1)
        self._with_state = counts[varied].T[: width - (width == 2)]  # Of two states, either says all.

    def _tables(self, candidates: Ints) -> _Tables:
        sizes, totals, with_state = self._sizes[candidates], self._totals, self._with_state[:, None]
        starts = starts_of(sizes)
        shape = self._width, starts[-1], len(totals)
        cells = self._columns.take(candidates, 1).take(self._rows, 0) + starts[:-1]
        cells *= shape[2]
        cells += (self._outcomes * (shape[1] * shape[2]) + self._strata)[:, None]
        both = np.bincount(cells.ravel(), self._weights.repeat(len(sizes)), math.prod(shape)).reshape(shape)
        telling = np.ones(shape[1], np.bool_)
        telling[starts[1:][sizes == 2] - 1] = False
        both = both[:, telling]
        with_value, shares = both.sum(axis=0), with_state / totals
        variance = with_value * (totals - with_value) * (shares * (1 - shares) / (totals - 1))
        return _Tables(with_value, both[: len(shares)] - with_value * shares, variance)

    def log_e_values(self, candidates: Ints, needed: float) -> Floats:
        """The log e-value of each of some columns, or minus infinity where it is plainly below `needed`.

        Half of the alternative is one odds ratio in all strata, and half a new one in each.
        """
        logs = np.full(len(candidates), -np.inf)
        cells = max(len(self._rows), len(self._totals) * self._width * int(self._sizes[candidates].max()))
        step = max(1, _CELLS_AT_ONCE // max(cells, 1))
        for first in range(0, len(candidates) if cells else 0, step):
            logs[first : first + step] = self._log_e_values(candidates[first : first + step], needed)
        return logs

    def chance_of_spread(self, column: int) -> float:
        """The p-value of the node's rates being the same for all values of a column.

        It sums the squared excesses, and so sees a slight difference in each of many values.
        """
        from scipy.special import chdtrc

        size = int(self._sizes[column])
        excess, variance = np.zeros((2, len(self._with_state), size))
        keys = self._strata * size + self._columns[self._rows, column]
        cells, of_row = np.unique(keys, return_inverse=True)  # A full table could be far too large.
        (strata, values), with_value = np.divmod(cells, size), np.bincount(of_row, self._weights)
        totals = self._totals[strata]
        for state, shares in enumerate(self._with_state[:, strata] / totals):
            both = np.bincount(of_row, self._weights * (self._outcomes == state))
            excess[state] = np.bincount(values, both - with_value * shares, size)
            spreads = with_value * (totals - with_value) * shares * (1 - shares) / (totals - 1)
            variance[state] = np.bincount(values, spreads, size)
        n_values = np.maximum(np.count_nonzero(variance, axis=1), 2)
        squares = (excess**2 / (variance + (variance == 0))).sum(axis=1) * (n_values - 1) / n_values
        return float(chdtrc(n_values - 1, squares).min() * len(squares))

    def _log_e_values(self, candidates: Ints, needed: float) -> Floats:
        with_value, excess, variance = self._tables(candidates)
        n_values = self._sizes[candidates] - (self._sizes[candidates] == 2)
        owners, log_counts = np.arange(len(n_values)).repeat(n_values), np.log(2 * len(excess) * n_values)
        least, shown = _SCREEN * (needed + log_counts[owners]), variance > 0
        squares, n_strata = (excess**2 / (variance + ~shown)).sum(axis=2), shown.sum(axis=2)
        stands_out = (excess.sum(axis=2) ** 2 > least * variance.sum(axis=2)) & (n_strata > 0)
        stands_out |= squares > n_strata + np.maximum(least, 2 * np.sqrt(2 * n_strata))
        promising = np.bincount(owners, stands_out.any(axis=0)) > 0
        if not promising.any():
            return np.full(len(candidates), -np.inf)

        states, values, strata = cells = (shown & promising[owners, None]).nonzero()
        ratios = _log_ratios(
            excess[cells], variance[cells], with_value[values, strata], self._with_state[states, strata],
            self._totals[strata],
        )  # fmt: skip
        firsts = np.flatnonzero(np.diff(states * len(owners) + values, prepend=-1))
        halves = np.zeros((2, *squares.shape))
        halves[:, states[firsts], values[firsts]] = (
            _log_mean(np.add.reduceat(ratios, firsts, axis=1)),
            np.add.reduceat(_log_mean(ratios), firsts),
        )
        logs = np.logaddexp.reduceat(np.logaddexp.reduce(halves, axis=(0, 1)), starts_of(n_values)[:-1])
        return np.where(promising, logs - log_counts, -np.inf)


def _log_mean(logs: Floats) -> Floats:
    highest = logs.max(axis=0)
    return np.asarray(highest + np.log(np.exp(logs - highest).sum(axis=0) / len(logs)))


def _log_ratios(excess: Floats, variance: Floats, first: Floats, second: Floats, size: Floats) -> Floats:
    """The log likelihood ratios of tables with these margins, indexed `[tilt, table]`."""
    # A hypergeometric is a sum of independent Bernoullis, so Bennett's bound on it holds.
    ratios = _TILTS[:, None] * excess - (np.expm1(abs(_TILTS)) - abs(_TILTS))[:, None] * variance
    least = np.maximum(first + second - size, 0)
    spans = np.minimum(first, second) - least
    short = np.flatnonzero(spans <= _LONGEST_SUM)
    first, second, size, least, excess = (own[short] for own in (first, second, size, least, excess))
    counts = least + np.arange(spans[short].max(initial=0))[:, None]
    steps = np.maximum(first - counts, 0) * np.maximum(second - counts, 0)
    steps /= (counts + 1) * (size - first - second + counts + 1)
    logs = np.zeros((len(counts) + 1, len(short)))
    np.cumsum(np.log(steps + 1e-300), axis=0, out=logs[1:])
    sums = np.log(_POWERS[: len(logs)].T @ np.exp(logs - logs.max(axis=0)))
    ratios[:, short] = _TILTS[:, None] * (excess + first * second / size - least) - sums[:-1] + sums[-1]
    return np.asarray(ratios)
