"""Advice as lines and tables, for the terminal, the page and the CSV files alike."""

import csv
import io
import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from causal_gym._support.text import counted, described, spreadsheet_text
from causal_gym.errors import CausalGymError
from causal_gym.problem import Problem, goal_of, indexed_of
from causal_gym.sheets.columns import is_blank
from causal_gym.sheets.sheet import read_sheet
from causal_gym.trials.records import Status

from ..experiments.race import LEVEL
from .api import Advice
from .next_trials import writable
from .notes import account_note, number

if TYPE_CHECKING:
    import pandas as pd

AGREEMENT = "The trials agree with the graph, as far as they can test it."
_EDGES_SHOWN, _LINKS_SHOWN = 12, 40
_FILES = "report.csv", "report.html", "next.csv", "groups.csv", "edges.csv"


def output_folder(out: str, sheet: str) -> Path:
    """The folder for the files, none of which may be the sheet itself."""
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise CausalGymError(f"--out names a folder, but {out} is a file.")
    for name in _FILES:
        if (folder / name).exists() and os.path.exists(sheet) and (folder / name).samefile(sheet):
            raise CausalGymError(
                f"--out would write over the sheet, {sheet}. Move that, or name another folder."
            )
    return folder


def goal(problem: Problem) -> str:
    """What the estimates are of."""
    if problem.minimise or indexed_of(problem).rewards.is_numeric:
        what = problem.target if indexed_of(problem).rewards.is_numeric else f"payoff of {problem.target}"
        costs = f" {'plus' if problem.minimise else 'less'} costs" * bool(problem.costs.any())
        return f"the expected {what}{costs}{', of which less is better' * problem.minimise}"
    return f"the {'chance of' if indexed_of(problem).rewards.is_plain else 'expected'} {goal_of(problem)}"


def summary(advice: Advice) -> str:
    """What was read."""
    analysis = advice._analysis
    name, trials = Path(analysis.study.rows.sheet.name).name, counted(analysis.n_trials, "trial")
    counts = {own.name.lower(): analysis.count(own) for own in (Status.PENDING, Status.FAILED)}
    pending = "".join(f", and {count:,} {word}" for word, count in counts.items() if count)
    account = "" if (note := account_note(analysis)) in advice.notes else f" {note}"
    return f"{name} has {trials}{pending}.{account} Means and estimates are {goal(analysis.problem)}."


class ArmTable(NamedTuple):
    """Figures that rest on one thing, which the heading names."""

    heading: str
    titles: list[str]
    rows: list[list[str]]


def arm_tables(advice: Advice, count: int) -> tuple[ArmTable, ArmTable]:
    """The best arms by their own trials, and by the model."""
    analysis, interval = advice._analysis, f"{LEVEL * 100:.0f} % interval"
    control, arms = analysis.control, advice.report.head(count).to_dict("records")

    def figures(arm: Any, *titles: str, sign: str = "") -> list[str]:
        middle, low, high = (number(analysis, arm[title], sign) for title in titles)
        return [middle, low and f"{low} to {high}"]

    own = ArmTable("From each arm's own trials", ["arm", "trials", "mean", interval], [])
    if control is not None:
        own.titles.extend([f"lift over {described(control)}", interval])
    source = "the graph" if analysis.study.has_graph else "the other arms"
    source += " and columns" * analysis.study.learns_graph
    model = ArmTable(
        f"From the model, which also draws on {source}", ["arm", "estimate", interval, "chance best"], []
    )
    for arm in arms:
        name = described(arm["intervention"])
        own.rows.append(
            [name, f"{arm['trials']:,}", *figures(arm, "observed", "observed_low", "observed_high")]
        )
        if control is not None:
            lift = figures(arm, "lift", "lift_low", "lift_high", sign="+")
            own.rows[-1] += ["", ""] if arm["intervention"] == control else lift
        model.rows.append([name, *figures(arm, "mean", "low", "high"), _percent(arm["p_best"])])
    return own, model


def group_table(advice: Advice, count: int) -> list[ArmTable]:
    """If there are groups, the model's favourite in the first few, beside the best by its own trials."""
    if advice._groups is None:
        return []
    titles = ["group", "trials", "model's favourite", "estimate", "chance best", "best by own trials", "mean"]
    rows, analysis = [], advice._analysis
    for group in advice._groups.groups[:count]:
        race = group.race
        favourite, best = (group.report.iloc[arm] for arm in (race.favourite, race.best_by_trials()))
        rows.append(
            [
                described(group.context),
                f"{race.own.counts.sum():,.0f}",
                described(favourite["intervention"]),
                number(analysis, favourite["mean"]),
                _percent(favourite["p_best"]),
                described(best["intervention"]),
                number(analysis, best["observed"]),
            ]
        )
    total = len(advice._groups.groups)
    return [
        ArmTable(
            "In each group" if total <= count else f"In the first {count:,} of {total:,} groups", titles, rows
        )
    ]


def link_table(edges: "pd.DataFrame", count: int) -> ArmTable:
    """The links that are likelier than not. One has a direction only if a trial set one of its nodes."""
    rows: dict[frozenset[Any], list[str]] = {}
    likely = edges[edges["either_way"] > 0.5].sort_values(
        ["tested", "chance"], ascending=False, kind="stable"
    )
    for cause, effect, chance, either_way, is_tested in likely.itertuples(index=False):
        arrow, directed = ("->", _percent(chance)) if is_tested else ("--", "not tested")
        rows.setdefault(
            frozenset((cause, effect)), [f"{cause} {arrow} {effect}", _percent(either_way), directed]
        )
    more = f" (the first {count:,} of {len(rows):,})" * (len(rows) > count)
    return ArmTable(
        f"Edges that the trials support, if no cause is hidden{more}",
        ["edge", "chance of a link", "chance of this direction"],
        list(rows.values())[:count] or [["none so far", "", ""]],
    )


def further_tables(advice: Advice, count: int) -> list[ArmTable]:
    """Those of the groups and of the edges, where there are any."""
    edges = (
        [link_table(advice.edges, max(count, _LINKS_SHOWN))] if advice._analysis.study.learns_graph else []
    )
    return [*group_table(advice, count), *edges]


def _percent(chance: float) -> str:
    percent = round(100 * chance)
    return {0: "<1 %", 100: ">99 %"}.get(percent, f"{percent} %")


def shown(advice: Advice, top: int, *, with_next: bool) -> Iterator[str | ArmTable]:
    """The lines and tables for a terminal."""
    analysis, problem = advice._analysis, advice._analysis.problem
    yield summary(advice)
    if analysis.study.has_graph and 0 < len(edges := list(problem.graph.edges)) <= _EDGES_SHOWN:
        links = [f"{cause} -> {effect}" for cause, effect in edges]
        links += [" <-> ".join(map(str, nodes)) for nodes in problem.confounders.values()]
        yield f"The graph is {'; '.join(links)}."
    for table in arm_tables(advice, top):
        yield from ("", f"{table.heading}:", table)
    if top < len(advice.report):
        yield f"These are the best {top:,} of {len(advice.report):,} arms; --top shows more."
    for table in further_tables(advice, top):
        yield from ("", f"{table.heading}:", table)
    notes = [AGREEMENT] * analysis.agrees + [f"Note: {note}" for note in advice.notes]
    yield from ("", *notes, *[""] * bool(notes), *advice.verdict.split("\n"))
    if with_next and not writable(analysis.study, problem.interventions).all():
        yield "The next experiments keep to the arms that set just the nodes of --forced."


def csv_bytes(rows: Iterable[Sequence[object]], separator: str = ",") -> bytes:
    """Excel needs a byte-order mark to see UTF-8, and other programs prefer none, so ASCII has none."""
    file = io.StringIO()
    csv.writer(file, delimiter=separator, lineterminator="\n").writerows(rows)
    return (text := file.getvalue()).encode("ascii" if text.isascii() else "utf-8-sig")


def report_files(advice: Advice) -> dict[str, bytes]:
    """The report, and the groups and the edges if there are any, by the names of their files."""

    def cell(value: Any) -> Any:
        if isinstance(value, dict | str):
            return spreadsheet_text(described(value) if isinstance(value, dict) else value)
        return "" if isinstance(value, float) and math.isnan(value) else value

    reports = {"report.csv": advice.report} | ({"groups.csv": advice.groups} if advice._groups else {})
    tables = {name: own.reset_index() for name, own in reports.items()}
    tables |= {"edges.csv": advice.edges} if advice._analysis.study.learns_graph else {}
    return {
        name: csv_bytes([list(own.columns), *(list(map(cell, row)) for row in own.itertuples(index=False))])
        for name, own in tables.items()
    }


def next_csv(advice: Advice, size: int) -> bytes:
    """The next trials, with the sheet's own separator."""
    header, rows = advice._analysis.next_rows(size)
    separator = advice._analysis.study.rows.sheet.separator.replace(" ", ",")
    return csv_bytes(
        (["" if cell is None else _cell(cell) for cell in row] for row in (header, *rows)), separator
    )


def _cell(value: object) -> str:
    return str(value) if re.fullmatch(r"-[0-9]+(\.[0-9]+)?", str(value)) else spreadsheet_text(value)


def set_aside_if_filled(path: Path, advice: Advice) -> Path | None:
    """Rename an earlier next.csv into which outcomes were typed, and return its new path."""
    if not path.is_file():
        return None
    try:
        target = advice._analysis.study.target
        outcomes = read_sheet(path, [target], []).columns[target].values
        if all(map(is_blank, outcomes)):
            return None
    except (CausalGymError, KeyError):  # Whatever it is, it is not ours to lose.
        pass
    names = (path.with_name(f"next-filled-{number}.csv") for number in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))
