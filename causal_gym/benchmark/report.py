"""The files that are derived from a folder's runs: two tables and a figure."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from causal_gym._support.files import write_atomically
from causal_gym._support.text import spreadsheet_text
from causal_gym.benchmark.plan import cells_of
from causal_gym.benchmark.plot import draw
from causal_gym.benchmark.results import load_results
from causal_gym.benchmark.statistics import Metric, paired_differences, summarise
from causal_gym.benchmark.store import read_plan
from causal_gym.benchmark.worker import FAILED

_TEXT_COLUMNS = ("problem", "agent", "other", "leader", "message")


@dataclass(frozen=True)
class Report:
    """A folder's runs and their summary.

    Attributes:
        cautions: What a reader must know before using the figures.
        complete: Every run of the plan is there, and none failed.
        unwritten: The derived files that could not be replaced.
    """

    runs: pd.DataFrame
    summary: pd.DataFrame
    cautions: list[str]
    complete: bool
    unwritten: list[str] = field(default_factory=list)


def last_metric(folder: Path) -> Metric:
    """The metric by which the folder was last summarised, or else simple regret."""
    try:
        last = pd.read_csv(folder / "summary.csv", usecols=["metric"], nrows=1)["metric"].tolist()
    except (OSError, ValueError):
        last = []
    return "cumulative_regret" if last == ["cumulative_regret"] else "simple_regret"


def make_report(folder: Path, metric: Metric) -> Report:
    """Read and summarise a folder."""
    plan, runs = read_plan(folder), load_results(folder)
    missing = len(list(cells_of(plan))) * plan["runs"] - len(runs)
    failures = runs[runs["status"] == FAILED]
    cautions = [
        f"{len(failed)} runs of {agent} failed, and are tried again by a rerun. "
        f"The first: {failed['message'].iloc[0]}"
        for agent, failed in failures.groupby("agent", sort=False)
    ]
    if missing:
        cautions.append(f"The sweep is unfinished: {missing:,} runs are missing.")
    if changed := _changed(plan["setups"]):
        cautions.append(
            f"These runs were made with more than one version of {', '.join(changed)}; see plan.json."
        )
    summary = summarise(runs, metric)
    if missing:  # An agent that has yet to run may be better.
        summary["winner"] = False
    return Report(runs, summary, cautions, not missing and failures.empty)


def write_report(folder: Path, report: Report, metric: Metric) -> None:
    """Write summary.csv, differences.csv, regret.png and regret.svg, or add a caution for those that fail."""
    contents = {}
    for name, table in (("summary", report.summary), ("differences", paired_differences(report.runs))):
        inert = {
            column: table[column].map(spreadsheet_text, na_action="ignore")
            for column in _TEXT_COLUMNS
            if column in table
        }
        contents[f"{name}.csv"] = table.assign(**inert).to_csv(index=False, lineterminator="\n").encode()
    contents |= {f"regret.{kind}": image for kind, image in draw(report.summary, metric).items()}
    for name, content in contents.items():
        try:
            write_atomically(folder / name, content)
        except OSError as error:  # Windows locks a file that is open in Excel.
            report.unwritten.append(name)
            report.cautions.append(
                f"{folder / name} could not be written ({error.strerror}), so it is out of date. The runs "
                f"are kept. Close it if it is open in another program, and run: causal-gym report {folder}"
            )


def _changed(setups: list[dict[str, Any]]) -> list[str]:
    versions: dict[str, set[str]] = {}
    for setup in setups:
        for name, version in (*setup["packages"].items(), *setup["agent_code"].items()):
            versions.setdefault(name, set()).add(version)
    return [name for name, seen in versions.items() if len(seen) > 1]
