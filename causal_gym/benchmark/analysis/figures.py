"""A sweep's figures: regret against the horizon or a varied option, and round by round."""

import io
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from causal_gym.benchmark.analysis.curves import load_curves
from causal_gym.benchmark.analysis.merging import distinct_runs
from causal_gym.benchmark.analysis.plot import SETTINGS, Panel, figure_of
from causal_gym.benchmark.analysis.results import load_results
from causal_gym.benchmark.analysis.statistics import Metric, summarise, summarise_overall, varied_columns
from causal_gym.benchmark.planning.grids import family_of
from causal_gym.benchmark.running.store import read_plan
from causal_gym.errors import CausalGymError, suggest

MOST_PANELS, _WORST_PANELS = 12, 5  # in one picture


def plot_regret(
    runs: pd.DataFrame | str | os.PathLike[str],
    metric: Metric = "simple_regret",
    *,
    against: str | None = None,
) -> Figure:
    """The matplotlib figure of `regret.png`, to restyle or save.

    It has a panel for each problem. With more than twelve, it has the mean over them and the worst few.

    Args:
        runs: What `compare` or `load_results` gives, or a results folder.
        metric: What is plotted.
        against: `"horizon"` or a varied option. By default it is the first of those, if there are any.
    """
    runs = distinct_runs(runs if isinstance(runs, pd.DataFrame) else load_results(runs))
    with matplotlib.rc_context(SETTINGS):
        return next(_pages(runs, summarise(runs, metric), metric, against))


def plot_curves(folder: str | os.PathLike[str], *, horizon: int | None = None) -> Figure:
    """The matplotlib figure of `curves.png`, with both regrets round by round, to restyle or save.

    It has a row for each of the first six problems. A bar that is too long for its panel ends in an
    arrowhead.

    Args:
        folder: The results folder of a sweep that was run with `curves=True`.
        horizon: The horizon whose runs are drawn. By default it is each problem's longest.
    """
    plan = read_plan(Path(folder))
    if not plan.get("curves"):
        raise CausalGymError(f"{folder} has no curves. Run its sweep again with curves=True, or --curves.")
    curves = load_curves(Path(folder), plan)
    if horizon is not None and horizon not in (horizons := curves["horizon"].unique().tolist()):
        raise CausalGymError(
            f"{folder} has no curves for the horizon {horizon!r}. {suggest(horizon, horizons)}"
        )
    with matplotlib.rc_context(SETTINGS):
        return next(_curve_pages(curves if horizon is None else curves[curves["horizon"] == horizon]))


def regret_images(runs: pd.DataFrame, summary: pd.DataFrame, metric: Metric) -> dict[str, bytes]:
    """The files of the plot against the horizon, by their names."""
    return _images("regret", _pages(runs, summary, metric, None))


def curve_images(curves: pd.DataFrame) -> dict[str, bytes]:
    """The files of the plot round by round, by their names."""
    return _images("curves", _curve_pages(curves))


def _images(stem: str, pages: Iterator[Figure]) -> dict[str, bytes]:
    """The first page as PNG and SVG, and all of them as PDF."""
    with _drawing():
        first = next(pages)
        return {f"{stem}.{kind}": _image(first, kind, pages) for kind in ("png", "svg", "pdf")}


def _curve_pages(curves: pd.DataFrame) -> Iterator[Figure]:
    longest = curves[curves["horizon"] == curves.groupby("problem")["horizon"].transform("max")]
    panels = [
        _panel(f"{problem}, T = {cells['horizon'].iloc[0]:,}", cells, "round", metric, "round")
        for problem, cells in longest.groupby("problem", sort=False)
        for metric in ("simple_regret", "cumulative_regret")
    ]
    return _paged(panels, list(curves["agent"].unique()), columns=2)


def _paged(panels: list[Panel], agents: list[str], columns: int | None = None) -> Iterator[Figure]:
    for first in range(0, max(len(panels), 1), MOST_PANELS):
        yield figure_of(panels[first : first + MOST_PANELS], agents, columns)


@contextmanager
def _drawing() -> Iterator[None]:
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _image(figure: Figure, kind: str, more: Iterable[Figure] = ()) -> bytes:
    buffer = io.BytesIO()
    if kind == "pdf":
        with PdfPages(buffer, metadata={"CreationDate": None}) as document:
            document.savefig(figure)
            for page in more:
                document.savefig(page)
    else:
        figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    figure.set_layout_engine("none")  # Laying out again would double the time.
    return buffer.getvalue()


def _panel(title: str, cells: pd.DataFrame, x: str, metric: str, x_label: str) -> Panel:
    names = {x: "x", metric: "y", f"{metric}_low": "low", f"{metric}_high": "high"}
    points = cells[["agent", *names]].rename(columns=names).dropna(subset="y")
    return Panel(
        title, points, x_label, "experiments used" if metric == "steps" else metric.replace("_", " ")
    )


def _pages(
    runs: pd.DataFrame, summary: pd.DataFrame, metric: Metric, against: str | None
) -> Iterator[Figure]:
    varied = varied_columns(summary)
    column = next(iter(varied), "horizon") if against is None else against
    if column == "horizon":
        panels = [
            _panel(str(problem), cells, "horizon", metric, "horizon T")
            for problem, cells in summary.groupby("problem", sort=False)
        ]
    elif column in varied:
        summary = _by_family(summary, column, varied[column])
        panels = [
            _panel(f"{problem}, T = {horizon:,}", cells, column, metric, varied[column])
            for (problem, horizon), cells in summary.groupby(["problem", "horizon"], sort=False)
        ]
    else:
        raise CausalGymError(
            f"Nothing called {against!r} was varied. {suggest(against, ['horizon', *varied])}"
        )
    agents = list(summary["agent"].unique())
    if len(panels) > MOST_PANELS and (means := _means(runs, metric, column, varied.get(column))):
        yield figure_of([*means, *_worst(panels, summary, metric)], agents)
    yield from _paged(panels, agents)


def _by_family(summary: pd.DataFrame, column: str, key: str) -> pd.DataFrame:
    """Variants under their common names. What does not vary is repeated at every value."""
    values = summary[column].dropna().unique()
    fixed = summary[summary[column].isna()]
    joined = pd.concat(
        [summary.dropna(subset=column), *(fixed.assign(**{column: value}) for value in values)]
    )
    return joined.assign(
        **{own: joined[own].map(lambda name: family_of(name, key)) for own in ("problem", "agent")}
    )


def _means(runs: pd.DataFrame, metric: Metric, column: str, key: str | None) -> list[Panel]:
    """The mean over the problems, against the horizon, or at the longest against a varied option."""
    title = ""
    if key is not None:
        runs = _by_family(runs[runs["horizon"] == (longest := runs["horizon"].max())], column, key)
        runs, title = runs.assign(horizon=runs[column]), f", T = {longest:,}"
    if (overall := summarise_overall(runs, metric)).empty:
        return []
    most = overall["problems"].max()
    means = overall[overall["problems"] == most].rename(columns=lambda name: name.replace("mean", metric))
    title += ", as shares of their ranges" * bool(overall["scaled"].any())
    among = "" if most == (whole := runs["problem"].nunique()) else f" of the {whole}"
    return [_panel(f"Mean of {most}{among} problems{title}", means, "horizon", metric, key or "horizon T")]


def _worst(panels: list[Panel], summary: pd.DataFrame, metric: Metric) -> list[Panel]:
    """Each agent's worst problems: by its gap to the leader or, if it is alone, by the metric."""
    by = "difference" if summary["difference"].notna().any() else metric
    ranked = summary[summary[by] > 0].sort_values(by, ascending=False, kind="stable")
    ranked = ranked.iloc[ranked.groupby("agent").cumcount().argsort(kind="stable")].drop_duplicates("problem")
    titles = {
        title
        for problem, horizon in ranked[["problem", "horizon"]].head(_WORST_PANELS).to_numpy()
        for title in (problem, f"{problem}, T = {horizon:,}")
    }
    return [own._replace(title=f"{own.title} (among the worst)") for own in panels if own.title in titles]
