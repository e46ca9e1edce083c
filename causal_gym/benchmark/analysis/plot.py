"""Panels of agents' means with their intervals, in one figure."""

import io
import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from causal_gym._support.arrays import Floats
from causal_gym._support.text import printable

# Marker and dash tell agents apart without colour. The lengths are coprime, so styles repeat late.
_COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00",
    "#56B4E9", "#6A3D9A", "#777777", "#8C510A", "#B2182B",
)  # fmt: skip
_MARKERS = "os^DvP*X<>hp"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
SETTINGS: Any = {
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "text.parse_math": False,
    "text.usetex": False,
    "svg.hashsalt": "causal-gym",
    "font.size": 9,
}
_MOST_MARKERS, _MARK_EVERY = 12, 4  # A line with more points is a curve, and has a marker at every few.
_CURVE_ROOM = 1.3  # times the highest mean. One wide interval must not squash the lines.
_CAPTION = "Means, with bars for 95 % intervals"


class Panel(NamedTuple):
    """`points` has the columns `agent`, `x`, `y`, `low` and `high`."""

    title: str
    points: pd.DataFrame
    x_label: str
    y_label: str


class _NotebookFigure(Figure):
    """A notebook shows a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def figure_of(panels: list[Panel], agents: list[str], columns: int | None = None) -> Figure:
    """A grid of panels over one legend. An agent's style goes by its place in `agents`."""
    styles = {agent: _style(index) for index, agent in enumerate(agents)}
    columns = columns or (2 if len(panels) == 4 else max(1, min(3, len(panels))))
    rows = max(1, math.ceil(len(panels) / columns))
    shown = {agent for panel in panels for agent in panel.points["agent"]}
    labels = {agent: textwrap.fill(printable(agent), 44) for agent in styles if agent in shown}
    width = 7.5 if columns == 1 else 4.0 * columns
    legend_columns = max(
        1, min(len(labels), int(width / (0.9 + 0.075 * min(44, max(map(len, labels.values()), default=0)))))
    )
    legend_height = 0.22 + 0.22 * math.ceil(
        sum(label.count("\n") + 1 for label in labels.values()) / legend_columns
    )
    figure = _NotebookFigure(
        figsize=(width, (4.6 if columns == 1 else 3.1 * rows) + legend_height), layout="constrained"
    )
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw(axes, panel.points, styles)
        axes.set_title(textwrap.fill(printable(panel.title), int(11 * width / columns)), fontsize=10)
        if index % columns == 0 or panel.y_label != panels[index - 1].y_label:
            axes.set_ylabel(panel.y_label)
        if index + columns >= len(panels):
            axes.set_xlabel(printable(panel.x_label))
    if labels:
        handles = [Line2D([], [], **styles[agent]) for agent in labels]
        figure.legend(
            handles,
            list(labels.values()),
            loc="outside lower center",
            ncols=legend_columns,
            frameon=False,
            title=_CAPTION,
            handlelength=3.5,
        )
    return figure


def _style(index: int) -> dict[str, Any]:
    colour = _COLOURS[index % len(_COLOURS)]
    return {
        "color": colour,
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "white" if index % 2 else colour,
        "markersize": 5.5,
        "linewidth": 1.3,
    }


def _draw(axes: Axes, points: pd.DataFrame, styles: dict[str, dict[str, Any]]) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    if points.empty:
        axes.text(0.5, 0.5, "no finished runs", ha="center", transform=axes.transAxes)
        return
    values, agents = points["x"].unique().tolist(), list(points["agent"].unique())
    is_numeric = all(isinstance(own, int | float) and not isinstance(own, bool) for own in values)
    place_of = (
        {own: own for own in sorted(values)} if is_numeric else {own: at for at, own in enumerate(values)}
    )
    places = list(place_of.values())
    is_curve = len(places) > _MOST_MARKERS
    steps = np.diff(places)
    logarithmic = (
        is_numeric and 2 < len(places) <= _MOST_MARKERS and places[0] > 0 and steps[-1] > 1.5 * steps[0]
    )
    span = places[-1] - places[0] or abs(places[0]) or 1
    top = _CURVE_ROOM * points["y"].max() if is_curve else np.inf
    for number, agent in enumerate(agents):
        line, style = points[points["agent"] == agent], styles[agent]
        line = line.assign(x=line["x"].map(place_of)).sort_values("x")
        x, low, high = (line[name].to_numpy(float) for name in ("x", "low", "high"))
        # Bars must not hide each other. On a curve the agents take turns, and elsewhere they stand apart.
        marked = np.arange(len(x))
        if is_curve:
            marked = marked[::-1][number % _MARK_EVERY :: _MARK_EVERY]
        else:
            shift = 0.011 * (number - (len(agents) - 1) / 2)
            x = x * (places[-1] / places[0]) ** shift if logarithmic else x + shift * span
        _draw_intervals(axes, x[marked], low[marked], high[marked], top or np.inf, style["color"])
        axes.plot(x, line["y"], clip_on=False, markevery=marked.tolist(), **style)
    if logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if len(places) == 1:
        margin = span * (0.1 + 0.011 * len(agents))
        axes.set_xlim(places[0] - margin, places[0] + margin)
    if not (is_curve and is_numeric):
        ticks = list(place_of)[:: math.ceil(len(places) / 6) if is_numeric else 1]
        axes.set_xticks(
            list(map(place_of.__getitem__, ticks)),
            [f"{own:,.10g}" if is_numeric else printable(own) for own in ticks],
        )
    if is_curve:
        axes.set_ylim(0, top or None)
    else:
        _scale_regret(axes, points["y"], points["high"])
    axes.grid(axis="y", alpha=0.25)


def _draw_intervals(axes: Axes, x: Floats, low: Floats, high: Floats, top: float, colour: str) -> None:
    """A bar that would pass the top of the panel ends there in an arrowhead."""
    axes.vlines(x, low, np.minimum(high, top), color=colour, linewidth=0.8, alpha=0.8)
    if (is_cut := high > top).any():
        axes.scatter(
            x[is_cut], np.full(is_cut.sum(), top), s=14, c=colour, marker="^", linewidths=0, clip_on=False
        )


def _scale_regret(axes: Axes, means: "pd.Series[float]", highs: "pd.Series[float]") -> None:
    """Logarithmic where means span a wide range, with a linear foot if one is zero."""
    smallest = means[means > 0].min()
    if not means.max() > 12 * smallest:
        axes.set_ylim(bottom=0)
        return
    top = 1.3 * max(means.max(), highs.fillna(0).max())
    foot = max(smallest, means.max() / 1e4)
    if means.min() >= foot:
        axes.set_yscale("log")
        axes.set_ylim(smallest / 2, top)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    else:
        threshold = 10 ** math.floor(math.log10(foot))
        axes.set_yscale("symlog", linthresh=threshold, linscale=0.5)
        axes.set_yticks([0, *(step * threshold * 10**power for power in range(6) for step in (1, 3))])
        axes.set_ylim(0, top)
    axes.annotate(
        "log scale", (0.99, 0.99), xycoords="axes fraction", ha="right", va="top", size=7, color="0.4"
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
