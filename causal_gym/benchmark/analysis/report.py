"""The files that are derived from a folder's runs: tables and figures."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from causal_gym._support.files import write_atomically
from causal_gym._support.text import spreadsheet_text
from causal_gym.benchmark.analysis.curves import load_curves
from causal_gym.benchmark.analysis.figures import curve_images, regret_images
from causal_gym.benchmark.analysis.latex import latex_table
from causal_gym.benchmark.analysis.results import load_results, with_varied
from causal_gym.benchmark.analysis.statistics import (
    METRICS,
    Metric,
    paired_differences,
    summarise,
    summarise_overall,
)
from causal_gym.benchmark.planning.baselines import RELEASED_CODE
from causal_gym.benchmark.planning.plan import cells_of
from causal_gym.benchmark.running.store import read_plan
from causal_gym.benchmark.running.worker import FAILED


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
    overall: pd.DataFrame
    curves: pd.DataFrame | None
    cautions: list[str]
    complete: bool
    unwritten: list[str] = field(default_factory=list)


def last_metric(folder: Path) -> Metric:
    """The metric by which the folder was last summarised, or else the usual one for its kind."""
    try:
        last = pd.read_csv(folder / "summary.csv", usecols=["metric"], nrows=1)["metric"].tolist()
    except (OSError, ValueError):
        last = []
    usual: Metric = "steps" if "epsilon" in read_plan(folder) else "simple_regret"
    return next((metric for metric in METRICS if last == [metric]), usual)


def make_report(folder: Path, metric: Metric) -> Report:
    """Read and summarise a folder."""
    plan, runs = read_plan(folder), load_results(folder)
    missing = len(list(cells_of(plan))) * plan["runs"] - len(runs)
    failures = runs[runs["status"] == FAILED]
    cautions = [
        f"{len(failed)} runs of {agent} failed, and are tried again by a rerun. "
        + "The first, run {run} on {problem} at T = {horizon}: {message}".format_map(failed.iloc[0])
        for agent, failed in failures.groupby("agent", sort=False)
    ]
    if missing:
        cautions.append(f"The sweep is unfinished: {missing:,} runs are missing.")
    if changed := _changed(plan):
        cautions.append(
            f"These runs were made with more than one version of {', '.join(changed)}; see plan.json."
        )
    summary = summarise(runs, metric)
    if missing:  # An agent that has yet to run may be better.
        summary["winner"] = False
    curves = with_varied(load_curves(folder, plan), plan) if plan.get("curves") else None
    return Report(
        runs, summary, summarise_overall(runs, metric), curves, cautions, not missing and failures.empty
    )


def write_report(folder: Path, report: Report, metric: Metric) -> None:
    """Write the derived files, or add a caution for those that fail."""
    tables = {"summary": report.summary, "differences": paired_differences(report.runs)}
    tables |= {"overall": report.overall} if len(report.overall) else {}
    contents = {"summary.tex": latex_table(report.summary, metric).encode()}
    if report.curves is not None:
        tables["curves"] = report.curves
        contents |= curve_images(report.curves)
    for name, table in tables.items():
        inert = {
            str(column): table[column].map(
                lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell
            )
            for column in table.select_dtypes(exclude=["number", "bool"])
        }
        contents[f"{name}.csv"] = table.assign(**inert).to_csv(index=False, lineterminator="\n").encode()
    contents |= regret_images(report.runs, report.summary, metric)
    for name, content in contents.items():
        try:
            write_atomically(folder / name, content)
        except OSError as error:  # Windows locks a file that is open in Excel.
            report.unwritten.append(name)
            report.cautions.append(
                f"{folder / name} could not be written ({error.strerror}), so it is out of date. The runs "
                f"are kept. Close it if it is open in another program, and run: causal-gym report {folder}"
            )


def _changed(plan: dict[str, Any]) -> list[str]:
    versions: dict[str, set[str]] = {}
    for setup in plan["setups"]:
        for name, version in (*setup["packages"].items(), *setup["agent_code"].items()):
            versions.setdefault(name, set()).add(version)
    if all(agent["source"] in RELEASED_CODE for agent in plan["agents"]):
        versions.pop("causal-bandit-gym", None)  # Baselines run alike in every release.
    return [name for name, seen in versions.items() if len(seen) > 1]
