"""A test of whether a node depends on something else, among trials in which its parents agree.

It gives an e-value (Turner and Grünwald 2023): if there is no such dependence, it averages at most one,
whatever the table. Each stratum of trials gives a 2 by 2 table for one state of the node and one value of the
other column. Given its margins, the table is hypergeometric, and the e-value is the likelihood ratio of a
tilted one: for k cases in common and a log odds ratio t, it is exp(t k) / E[exp(t K)]. That is multiplied
over strata, and averaged over t.
"""

import math

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import allocating, inner, kernel

# The log odds ratios that the alternatives have.
_TILTS = np.array([-3.5, -1.8, -0.9, -0.4, -0.12, 0.12, 0.4, 0.9, 1.8, 3.5])
_ODDS = np.exp(_TILTS)
_LONGEST_SUM = 40  # terms of an exact moment-generating function; more could overflow
# Chi-squared is about twice the log of an e-value. Below this multiple of what is needed, none is computed.
_SCREEN = 1.2
_CELLS_AT_ONCE = 2**23


@inner
def _log_ratios(both: float, first: float, second: float, size: float, out: Floats) -> None:
    """For each tilt, the log likelihood ratio of `both` successes in common between two margins."""
    least, most = max(0.0, first + second - size), min(first, second)
    if most - least > _LONGEST_SUM:
        # A hypergeometric is a sum of independent Bernoullis, so Bennett's bound on it holds.
        variance = first * second * (size - first) * (size - second) / (size**2 * (size - 1))
        for index in range(len(out)):
            tilt = _TILTS[index]
            out[index] = tilt * (both - first * second / size) - variance * (
                math.expm1(abs(tilt)) - abs(tilt)
            )
        return
    plain = 1.0
    for index in range(len(out)):
        out[index] = 1.0
    for step in range(int(most - least)):  # Horner's rule, from the largest count down
        count = most - 1 - step
        ratio = (first - count) * (second - count) / ((count + 1) * (size - first - second + count + 1))
        plain = 1 + ratio * plain
        for index in range(len(out)):
            out[index] = 1 + ratio * _ODDS[index] * out[index]
    for index in range(len(out)):
        out[index] = _TILTS[index] * (both - least) - math.log(out[index] / plain)


@inner
def _log_mean(logs: Floats) -> float:
    highest, summed = -math.inf, 0.0
    for value in logs:
        highest = max(highest, value)
    for value in logs:
        summed += math.exp(value - highest)
    return highest + math.log(summed / len(logs))


@allocating
def _tally(
    outcomes: Ints,
    values: Ints,
    weights: Floats,
    bounds: Ints,
    width: int,
    size: int,
    exact: bool,
    sums: Floats,
) -> None:
    """Add up the strata in `sums[value, state]`.

    With `exact` those are the log ratio for each common tilt, and then that of a tilt for each stratum.
    Otherwise they are the excess, its variance, the squared standardised excess and the number of strata.
    """
    table, ratios = np.zeros((size + 1, width + 1)), np.empty(len(_TILTS))
    for stratum in range(len(bounds) - 1):
        count = 0.0
        for trial in range(bounds[stratum], bounds[stratum + 1]):
            count += weights[trial]
            table[values[trial], outcomes[trial]] += weights[trial]
            table[values[trial], width] += weights[trial]
            table[size, outcomes[trial]] += weights[trial]
        for value in range(len(sums)):
            first = table[value, width]
            for state in range(sums.shape[1] if 0 < first < count else 0):
                both, second = table[value, state], table[size, state]
                if not 0 < second < count:
                    continue
                if exact:
                    _log_ratios(both, first, second, count, ratios)
                    for index in range(len(ratios)):
                        sums[value, state, index] += ratios[index]
                    sums[value, state, len(ratios)] += _log_mean(ratios)
                else:
                    excess = both - first * second / count
                    variance = first * second * (count - first) * (count - second) / (count**2 * (count - 1))
                    sums[value, state, 0] += excess
                    sums[value, state, 1] += variance
                    sums[value, state, 2] += excess**2 / variance
                    sums[value, state, 3] += 1
        for trial in range(bounds[stratum], bounds[stratum + 1]):
            table[values[trial], outcomes[trial]] = table[values[trial], width] = table[
                size, outcomes[trial]
            ] = 0


@kernel
def log_e_values(
    outcomes: Ints, weights: Floats, width: int, candidates: Ints, sizes: Ints, bounds: Ints, needed: float
) -> Floats:
    """The log e-value of each row of `candidates`, or minus infinity where it is plainly below `needed`.

    Trials are sorted into strata, between `bounds`. Half of the alternative is one odds ratio in all strata,
    and half a new one in each.
    """
    logs = np.empty(len(sizes))
    for column in range(len(sizes)):
        # Of two values, either says all.
        shape = sizes[column] - (sizes[column] == 2), width - (width == 2)
        sums = np.zeros((shape[0], shape[1], len(_TILTS) + 1))
        _tally(outcomes, candidates[column], weights, bounds, width, sizes[column], False, sums)
        promising, least = False, _SCREEN * (needed + math.log(2 * shape[0] * shape[1]))
        for value in range(shape[0]):
            for state in range(shape[1]):
                excess, variance = sums[value, state, 0], sums[value, state, 1]
                squares, strata = sums[value, state, 2], sums[value, state, 3]
                promising |= excess**2 > least * variance and variance > 0
                promising |= squares > strata + max(least, 2 * math.sqrt(2 * strata))
        logs[column] = -math.inf
        if promising:
            sums = np.zeros(sums.shape)
            _tally(outcomes, candidates[column], weights, bounds, width, sizes[column], True, sums)
            halves = np.empty(2 * shape[0] * shape[1])
            for value in range(shape[0]):
                for state in range(shape[1]):
                    halves[2 * (value * shape[1] + state)] = _log_mean(sums[value, state, : len(_TILTS)])
                    halves[2 * (value * shape[1] + state) + 1] = sums[value, state, len(_TILTS)]
            logs[column] = _log_mean(halves)
    return logs


def dependence_on(
    columns: Ints,
    rows: Ints,
    sizes: Ints,
    node: int,
    parents: list[int],
    candidates: Ints,
    needed: float,
    weights: Floats,
) -> Floats:
    """`log_e_values` of some columns, for the column `node` given the columns `parents`, in some rows.

    `weights` are the numbers of trials in all rows.
    """
    strata = np.zeros(len(rows), dtype=np.int64)
    for parent in parents:
        strata = strata * sizes[parent] + columns[rows, parent]
    order = np.argsort(strata, kind="stable")
    bounds = np.concatenate([[0], np.flatnonzero(np.diff(strata[order])) + 1, [len(order)]])
    rows, step = rows[order], max(1, _CELLS_AT_ONCE // len(rows))
    outcomes, logs = columns[rows, node].astype(np.int32), []
    for first in range(0, len(candidates), step):
        own = candidates[first : first + step]
        values = np.ascontiguousarray(columns[:, own][rows].T, dtype=np.int32)
        logs.append(
            log_e_values(outcomes, weights[rows], int(sizes[node]), values, sizes[own], bounds, needed)
        )
    return np.concatenate(logs)
