"""A report as a table in the terminal."""

import math
from collections.abc import Mapping
from typing import Any

from causal_gym.benchmark.report import Report
from causal_gym.benchmark.worker import FAILED
from causal_gym.cli.printing import print_table, say, width

_HEADERS = ("T", "agent", "runs", "simple regret", "P(best)", "cumulative", "ms a run", "gap to lowest")
_WIDE = 112  # A narrower terminal gets only the columns of the ranked metric.
_NARROW_COLUMNS = {"simple_regret": (0, 1, 2, 3, 7), "cumulative_regret": (0, 1, 2, 5, 7)}


def print_report(report: Report) -> None:
    """Print a table for each problem, then the agents' notes and the cautions."""
    metric = next(iter(report.summary["metric"]), "simple_regret")
    shown = range(len(_HEADERS)) if width() >= _WIDE else _NARROW_COLUMNS[metric]
    for problem, cells in report.summary.groupby("problem", sort=False):
        say()
        say(problem)
        sections = [
            [[row[column] for column in shown] for row in map(_row, group.to_dict("records"))]
            for _, group in cells.groupby("horizon")
        ]
        print_table([_HEADERS[column] for column in shown], sections, right=(0, *range(2, len(shown))))
        noted = cells[(cells["message"] != "") & (cells["status"] != FAILED)]
        for (agent, message), group in noted.groupby(["agent", "message"], sort=False):
            say(f"{agent} at T = {', '.join(map(str, group['horizon']))}: {message}")
    say()
    say(f"Intervals are 95 %. Gaps are paired differences in {metric.replace('_', ' ')}.")
    say("* The interval excludes zero and six or more runs differ. A winner leads all others so.")
    for caution in report.cautions:
        say(f"warning: {caution}", error=True)


def _row(cell: Mapping[Any, Any]) -> list[object]:
    runs = f"{cell['runs']} ({cell['failed']} failed)" if cell["failed"] else cell["runs"]
    if not cell["runs"]:
        return [cell["horizon"], cell["agent"], runs, cell["status"], "", "", "", ""]
    if cell["agent"] == cell["leader"]:
        verdict = "winner" if cell["winner"] else "lowest"
    else:
        verdict = "*" * cell["behind"] + _estimate(
            cell, "difference", 4 if cell["metric"] == "simple_regret" else 1
        )
    chance = f"{cell['p_best']:.2f} ({cell['p_best_low']:.2f}-{cell['p_best_high']:.2f})"
    regrets = _estimate(cell, "simple_regret", 4), _estimate(cell, "cumulative_regret", 1)
    return [
        cell["horizon"],
        cell["agent"],
        runs,
        regrets[0],
        chance,
        regrets[1],
        _estimate(cell, "seconds", 1, 1000),
        verdict,
    ]


def _estimate(cell: Mapping[Any, Any], name: str, digits: int, scale: float = 1) -> str:
    mean, margin = cell[name] * scale, (cell[f"{name}_high"] - cell[name]) * scale
    return f"{mean:.{digits}f}" + ("" if math.isnan(margin) else f" ±{margin:.{digits}f}")
