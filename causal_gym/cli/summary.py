"""A report as a table in the terminal."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from causal_gym.benchmark.analysis.intervals import decimals
from causal_gym.benchmark.analysis.report import Report
from causal_gym.benchmark.running.worker import FAILED
from causal_gym.cli.printing import print_table, say, width

_WIDE = 130  # A narrower terminal gets only the columns of the ranked metric.
_TITLES = {"simple_regret": "simple regret", "cumulative_regret": "cumulative", "steps": "experiments"}
_MOST_TABLES = 24  # With more problems, only the summary across them is printed.


def print_report(report: Report) -> None:
    """Print a table for each problem and one across them, then the agents' notes and the cautions."""
    metric = next(iter(report.summary["metric"]), "simple_regret")
    problems = report.summary.groupby("problem", sort=False)
    for problem, cells in problems if len(problems) <= _MOST_TABLES or report.overall.empty else ():
        say()
        say(problem)
        _print_problem(cells, metric)
    if not report.overall.empty:
        say()
        say(
            "Across problems"
            + ", as shares of their ranges of rewards" * bool(report.overall["scaled"].any())
        )
        _print_overall(report.overall, metric)
    say()
    words = "experiments" if metric == "steps" else metric.replace("_", " ")
    say(f"Intervals are 95 %. Gaps are paired differences in {words}.")
    if any(own["behind"].any() for own in (report.summary, report.overall) if not own.empty):
        say(
            "* This agent is significantly behind the one with the lowest mean. The test allows for "
            "comparing every pair of agents. An agent is the winner if all others are behind."
        )
    if report.summary["few_runs"].any():
        say("~ This interval is only rough, because the runs are few, or few of them had any regret.")
    for caution in report.cautions:
        say(f"warning: {caution}", error=True)


def _print_problem(cells: pd.DataFrame, metric: str) -> None:
    digits = {name: decimals(cells[name]) for name in _TITLES if name in cells}
    if cells["simple_regret"].max() < 1:
        digits["simple_regret"] = max(digits["simple_regret"], 4)
    rows = {
        horizon: [_row(cell, digits) for cell in group.to_dict("records")]
        for horizon, group in cells.groupby("horizon")
    }
    if "steps" in cells:
        measures = dict.fromkeys([_TITLES[metric], "experiments", "wrong", "at the cap"])
    else:
        wide = ["simple regret", "P(best)", "cumulative", "ms a run"]
        measures = dict.fromkeys(wide if width() >= _WIDE else [_TITLES[metric]])
    titles = ["T", "agent", "runs", *measures, "gap to lowest"]
    sections = [
        [[row.get(title, row["status"] * (title == titles[3])) for title in titles] for row in own]
        for own in rows.values()
    ]
    print_table(titles, sections, right=(0, *range(2, len(titles))))
    noted = cells[(cells["message"] != "") & (cells["status"] != FAILED)]
    for (agent, message), group in noted.groupby(["agent", "message"], sort=False):
        say(f"{agent} at T = {', '.join(map(str, group['horizon']))}: {message}")


def _row(cell: Mapping[Any, Any], digits: dict[str, int]) -> dict[str, Any]:
    runs = f"{cell['runs']} ({cell['failed']} failed)" if cell["failed"] else cell["runs"]
    row = {"T": cell["horizon"], "agent": cell["agent"], "runs": runs, "status": cell["status"]}
    if not cell["runs"]:
        return row
    row |= {_TITLES[name]: _estimate(cell, name, own) for name, own in digits.items()}
    row["simple regret"] = "~" * cell["few_runs"] + row["simple regret"]
    shares = {"P(best)": "p_best", "wrong": "p_wrong", "at the cap": "p_capped"}
    row |= {title: _estimate(cell, name, 2) for title, name in shares.items() if name in cell}
    return row | {
        "ms a run": f"{1000 * cell['seconds']:.1f}",
        "gap to lowest": _gap(cell, digits[cell["metric"]]),
    }


def _print_overall(overall: pd.DataFrame, metric: str) -> None:
    digits = decimals(overall["mean"])
    sections = [
        [
            [
                *(cell[name] for name in ("horizon", "agent", "problems")),
                "~" * cell["few_runs"] + _estimate(cell, "mean", digits),
                _gap(cell, digits),
                cell["problems_behind"],
                cell["worst"],
            ]
            for cell in group.to_dict("records")
        ]
        for _, group in overall.groupby("horizon")
    ]
    titles = (
        "T",
        "agent",
        "problems",
        _TITLES[metric],
        "gap to lowest",
        "behind on",
        "worst, by its gap there",
    )
    print_table(titles, sections, right=(0, 2, 3, 4, 5))


def _gap(cell: Mapping[Any, Any], digits: int) -> str:
    if cell["agent"] == cell["leader"]:
        return "winner" if cell.get("winner") else "lowest"
    if math.isnan(gap := cell["difference"]):
        return ""
    margin = cell["difference_high"] - gap
    if cell["behind"]:  # A small, steady gap must not be rounded away.
        digits = max(digits, decimals(gap) - 1)
    return (
        "*" * bool(cell["behind"])
        + f"{gap:.{digits}f}"
        + ("" if math.isnan(margin) else f" ±{margin:.{digits}f}")
    )


def _estimate(cell: Mapping[Any, Any], name: str, digits: int) -> str:
    mean, low, high = (f"{cell[name + end]:.{digits}f}" for end in ("", "_low", "_high"))
    return mean if high == "nan" else f"{mean} ({low}-{high})"
