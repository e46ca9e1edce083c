"""Means with 95 % confidence intervals, and paired comparisons."""

import itertools
import math
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from causal_gym._support.arrays import TIE_TOLERANCE, Floats
from causal_gym.benchmark.worker import FAILED, NOT_APPLICABLE, OK
from causal_gym.errors import CausalGymError

Metric = Literal["simple_regret", "cumulative_regret"]
METRICS: tuple[Metric, ...] = ("simple_regret", "cumulative_regret")

_QUANTILE = 0.975
# With fewer unequal pairs, not even all of them pointing one way has a chance below 5 %.
_FEWEST_UNEQUAL_PAIRS = 6
_ESTIMATES = ("simple_regret", "p_best", "cumulative_regret", "seconds", "difference")


def mean_interval(values: Floats) -> tuple[float, float, float]:
    """The mean and Student's interval, which is NaN for a single value."""
    if len(values) < 2:
        return (float(values[0]) if len(values) else math.nan), math.nan, math.nan
    mean = float(values.mean())
    margin = float(stdtrit(len(values) - 1, _QUANTILE) * values.std(ddof=1) / math.sqrt(len(values)))
    return mean, mean - margin, mean + margin


def share_interval(successes: int, trials: int) -> tuple[float, float, float]:
    """The share and Wilson's interval, which holds near 0 and 1 too."""
    if not trials:
        return math.nan, math.nan, math.nan
    squared = float(ndtri(_QUANTILE)) ** 2
    centre = (successes + squared / 2) / (trials + squared)
    margin = math.sqrt(squared * (successes * (trials - successes) / trials + squared / 4)) / (
        trials + squared
    )
    return successes / trials, max(0.0, centre - margin), min(1.0, centre + margin)


def _columns(name: str, estimate: tuple[float, float, float]) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))


def _by_run(cell: pd.DataFrame, metric: str) -> "pd.Series[float]":
    return cell[cell["status"] == OK].set_index("run")[metric]


def _difference(first: "pd.Series[float]", second: "pd.Series[float]") -> dict[str, Any]:
    differences = np.asarray((first - second).dropna(), dtype=np.float64)
    _, low, high = estimate = mean_interval(differences)
    enough = np.count_nonzero(np.abs(differences) > TIE_TOLERANCE) >= _FEWEST_UNEQUAL_PAIRS
    significant = bool(enough and (low > 0 or high < 0))
    return {"pairs": len(differences), **_columns("difference", estimate), "significant": significant}


def paired_differences(runs: pd.DataFrame) -> pd.DataFrame:
    """`agent` less `other` on the runs that both finished, for each problem, horizon, pair and metric.

    `significant` means that the interval excludes zero and that at least six pairs differ.
    """
    rows = []
    for (problem, horizon), group in runs.groupby(["problem", "horizon"], sort=False):
        for metric in METRICS:
            series = {agent: _by_run(cell, metric) for agent, cell in group.groupby("agent", sort=False)}
            for agent, other in itertools.combinations([name for name in series if len(series[name])], 2):
                labels = {
                    "problem": problem,
                    "horizon": horizon,
                    "metric": metric,
                    "agent": agent,
                    "other": other,
                }
                rows.append(labels | _difference(series[agent], series[other]))
    names = ["problem", "horizon", "metric", "agent", "other", "pairs"]
    return pd.DataFrame(
        rows, columns=[*names, "difference", "difference_low", "difference_high", "significant"]
    )


def summarise(runs: pd.DataFrame, metric: Metric = "simple_regret") -> pd.DataFrame:
    """A row for each problem, horizon and agent, from the runs that `load_results` gives.

    Each of `simple_regret`, `p_best`, `cumulative_regret`, `seconds` and `difference` has a 95 %
    interval in `_low` and `_high`. `difference` is the paired difference in `metric` from the `leader`,
    the agent with the lowest mean, and `behind` says that it is significant. The leader is the
    `winner` only if every other agent that applies is behind and no run failed.
    """
    if metric not in METRICS:
        raise CausalGymError(f"metric must be one of {METRICS}, not {metric!r}.")
    rows = []
    for (problem, horizon), group in runs.groupby(["problem", "horizon"], sort=False):
        cells = dict(list(group.groupby("agent", sort=False)))
        series = {agent: values for agent, cell in cells.items() if len(values := _by_run(cell, metric))}
        leader: Any = min(series, key=lambda agent: (series[agent].mean(), str(agent)), default=None)
        gaps = {
            agent: _difference(values, series[leader]) for agent, values in series.items() if agent != leader
        }
        behind = {agent for agent, gap in gaps.items() if gap["significant"] and gap["difference"] > 0}
        decided = bool(gaps) and len(behind) == len(gaps) and not (group["status"] == FAILED).any()
        for agent, cell in cells.items():
            verdict = {
                "metric": metric,
                "leader": leader,
                "behind": agent in behind,
                "winner": decided and agent == leader,
            }
            rows.append(
                {"problem": problem, "agent": agent, "horizon": horizon}
                | _describe(cell)
                | gaps.get(agent, {})
                | verdict
            )
    estimates = [f"{name}{end}" for name in _ESTIMATES for end in ("", "_low", "_high")]
    labels = ["problem", "agent", "horizon", "runs", "failed", "status"]
    return pd.DataFrame(
        rows, columns=[*labels, *estimates, "metric", "leader", "behind", "winner", "message"]
    )


def _describe(cell: pd.DataFrame) -> dict[str, Any]:
    finished, failed = cell[cell["status"] == OK], cell[cell["status"] == FAILED]
    messages = [message for message in (failed if len(failed) else cell)["message"] if message]
    row = {
        "runs": len(finished),
        "failed": len(failed),
        "status": FAILED if len(failed) else OK if len(finished) else NOT_APPLICABLE,
        "message": messages[0] if messages else "",
        **_columns("p_best", share_interval(int((finished["simple_regret"] == 0).sum()), len(finished))),
    }
    warm = finished[~finished["warm_up"]]
    for measure in (*METRICS, "seconds"):
        counted = warm if measure == "seconds" and len(warm) else finished
        mean, low, high = mean_interval(counted[measure].to_numpy())
        row |= _columns(measure, (mean, float(np.maximum(low, 0)), high))
    return row
