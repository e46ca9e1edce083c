"""Means with 95 % confidence intervals, for measures that are symmetric, skewed, or mostly zero."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtri, stdtrit

from causal_gym._support.arrays import Floats

Estimate = tuple[float, float, float]

ERROR = 0.05
# The largest of n regrets understates the tail, and the more so the fewer there are. Chosen by simulation.
_TAIL_RUNS, _MOST_TAIL = 80, 4


def named(name: str, estimate: Estimate) -> dict[str, Any]:
    """An estimate as three columns."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))


def mean_interval(values: Floats, error: float = ERROR) -> Estimate:
    """The mean and Student's interval, which is NaN for a single value."""
    if len(values) < 2:
        return (float(values[0]) if len(values) else math.nan), math.nan, math.nan
    mean = float(values.mean())
    margin = float(stdtrit(len(values) - 1, 1 - error / 2) * values.std(ddof=1) / math.sqrt(len(values)))
    return mean, mean - margin, mean + margin


def skewed_interval(values: Floats) -> Estimate:
    """Student's interval for values from zero up, stretched to allow for one more run like the largest."""
    mean, low, high = mean_interval(values)
    if len(values) < 2:
        return mean, low, high
    above = values - values.min()
    return mean, max(low, 0.0), max(high, values.min() + _with_one_more(above, above.max(), 1 - ERROR / 2))


def regret_interval(values: Floats, if_all_zero: float, span: float) -> Estimate:
    """The same for simple regrets, whose mean may rest on ruinous runs so rare that none was seen.

    The unseen run has a few times the largest regret, or `if_all_zero`, but at most the `span` of the
    rewards. With no regret at all to go by, it has that span.
    """
    mean, low, high = mean_interval(values)
    if len(values) < 2:
        return mean, low, high
    span = max(span, values.max())
    unseen = min(values.max() * (1 + min(_TAIL_RUNS / len(values), _MOST_TAIL)) or if_all_zero or span, span)
    return (
        mean,
        _with_one_more(values, 0, ERROR / 2),
        min(_with_one_more(values, unseen, 1 - ERROR / 2), span),
    )


def _with_one_more(values: Floats, extra: float, quantile: float) -> float:
    """A quantile of the mean under Dirichlet weights, with one more value, by a gamma with its moments."""
    values = np.append(values, extra)
    mean, variance = float(values.mean()), float(values.var()) / (len(values) + 1)
    return float(gammaincinv(mean**2 / variance, quantile)) * variance / mean if variance > 0 else mean


def share_interval(successes: int, trials: int) -> Estimate:
    """The share and Wilson's interval, which holds near 0 and 1 too."""
    if not trials:
        return math.nan, math.nan, math.nan
    squared = float(ndtri(1 - ERROR / 2)) ** 2
    centre = (successes + squared / 2) / (trials + squared)
    margin = math.sqrt(squared * (successes * (trials - successes) / trials + squared / 4)) / (
        trials + squared
    )
    return successes / trials, max(0.0, centre - margin), min(1.0, centre + margin)


def decimals(values: Any) -> int:
    """The decimals that show the largest of some means to three figures."""
    largest = float(np.nanmax(np.abs(np.append(values, 0))))
    return min(max(2 - math.floor(math.log10(largest)), 0), 12) if largest else 4
