"""Regret against the horizon, with a panel for each problem."""

import io
import math
import textwrap
import warnings
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from causal_gym._support.text import printable

# Marker and dash tell agents apart without colour. The lengths are coprime, so styles repeat late.
_COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00",
    "#56B4E9", "#6A3D9A", "#777777", "#8C510A", "#B2182B",
)  # fmt: skip
_MARKERS = "os^DvP*X<>hp"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_SETTINGS: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.hashsalt": "causal-gym",
    "font.size": 9,
}
_MOST_BANDS = 4  # more overlap into mud, and are drawn as bars


def draw(summary: pd.DataFrame, metric: str) -> dict[str, bytes]:
    """The figure of a summary as `png` and `svg`."""
    images = {}
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _figure(summary, metric)
        for kind in ("png", "svg"):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
            figure.set_layout_engine("none")  # Laying out again would double the time.
            images[kind] = buffer.getvalue()
    return images


def _figure(summary: pd.DataFrame, metric: str) -> Figure:
    problems = list(summary["problem"].unique())
    scored = summary[summary["runs"] > 0]
    styles = {agent: _style(index) for index, agent in enumerate(summary["agent"].unique())}
    columns = 2 if len(problems) == 4 else max(1, min(3, len(problems)))
    rows = max(1, math.ceil(len(problems) / columns))
    labels = {
        agent: textwrap.fill(printable(agent), 44) for agent in styles if (scored["agent"] == agent).any()
    }
    width = 7.5 if columns == 1 else 4.0 * columns
    legend_columns = max(
        1, min(len(labels), int(width / (0.9 + 0.075 * min(44, max(map(len, labels.values()), default=0)))))
    )
    legend_height = 0.22 * math.ceil(sum(label.count("\n") + 1 for label in labels.values()) / legend_columns)
    figure = Figure(
        figsize=(width, (4.6 if columns == 1 else 3.1 * rows) + legend_height), layout="constrained"
    )
    for index, problem in enumerate(problems):
        axes = figure.add_subplot(rows, columns, index + 1)
        _panel(axes, scored[scored["problem"] == problem], metric, styles)
        axes.set_title(textwrap.fill(printable(problem), int(11 * width / columns)), fontsize=10)
        if index % columns == 0:
            axes.set_ylabel(f"{metric.replace('_', ' ')} (mean, 95 % interval)")
        if index + columns >= len(problems):
            axes.set_xlabel("horizon T")
    if labels:
        handles = [Line2D([], [], **styles[agent]) for agent in labels]
        figure.legend(
            handles,
            list(labels.values()),
            loc="outside lower center",
            ncols=legend_columns,
            frameon=False,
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


def _panel(axes: Axes, cells: pd.DataFrame, metric: str, styles: dict[str, dict[str, Any]]) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    if cells.empty:
        axes.text(0.5, 0.5, "no finished runs", ha="center", transform=axes.transAxes)
        return
    horizons, agents = sorted(cells["horizon"].unique()), list(cells["agent"].unique())
    logarithmic = len(horizons) > 2 and horizons[-1] - horizons[-2] > 1.5 * (horizons[1] - horizons[0])
    for place, agent in enumerate(agents):
        line, style = cells[cells["agent"] == agent].sort_values("horizon"), styles[agent]
        x, low, high = line["horizon"].to_numpy(float), line[f"{metric}_low"], line[f"{metric}_high"]
        if len(agents) <= _MOST_BANDS and len(horizons) > 1:
            axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
        else:
            shift = 0.011 * (place - (len(agents) - 1) / 2)  # sideways, so that bars do not hide each other
            span = horizons[-1] - horizons[0] or horizons[0]
            x = x * (horizons[-1] / horizons[0]) ** shift if logarithmic else x + shift * span
            axes.vlines(x, low, high, color=style["color"], linewidth=0.8)
        axes.plot(x, line[metric], clip_on=False, **style)
    if logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if len(horizons) == 1:
        axes.set_xlim(horizons[0] * (0.9 - 0.011 * len(agents)), horizons[0] * (1.1 + 0.011 * len(agents)))
    ticks = horizons[:: math.ceil(len(horizons) / 6)]
    axes.set_xticks(ticks, [f"{horizon:,}" for horizon in ticks])
    _scale_regret(axes, cells[metric], cells[f"{metric}_high"])
    axes.grid(axis="y", alpha=0.25)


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
