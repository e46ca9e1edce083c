"""The last experiment as text or as a picture. Only the problem is drawn, so hidden nodes never are."""

import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causal_gym._support.arrays import Ints
from causal_gym._support.text import printable
from causal_gym.drawing.positions import Layers, layers_of
from causal_gym.errors import CausalGymError, suggest
from causal_gym.interventions.soft import Soft
from causal_gym.problem import Problem, goal_of, indexed_of

RENDER_MODES = ("ansi", "rgb_array")
Frame = str | NDArray[np.uint8]

_COLUMN_INCHES, _LAYER_INCHES, _HEADER_INCHES = 1.4, 0.72, 0.65
_BOX_WIDTH, _BOX_HEIGHT = 0.9, 0.54  # as shares of a column and of a layer
_DOTS_AN_INCH, _MOST_PIXELS = 100, 4096
_LONGEST_LABEL = 18
_FREE, _SET, _TARGET, _PAID = "#F2F2F2", "#FFC266", "#CFE3F5", "#9ADBB0"


@dataclass(frozen=True)
class Experiment:
    """One step, as the learner saw it. Steps count from 1."""

    step: int
    action: int
    observation: Ints


def check_render_mode(mode: str | None) -> str | None:
    """Return the mode, or refuse it."""
    if mode is not None and mode not in RENDER_MODES:
        raise CausalGymError(f"There is no render_mode {mode!r}. {suggest(mode, RENDER_MODES)}")
    return mode


def render(problem: Problem, last: Experiment | None, mode: str) -> Frame:
    """A frame in one of `RENDER_MODES`. Before the first step it shows no states."""
    scene = _Scene(problem, last)
    return scene.text() if mode == "ansi" else scene.picture()


class _Scene:
    def __init__(self, problem: Problem, last: Experiment | None) -> None:
        self.problem, self.indexed = problem, indexed_of(problem)
        self.targets = set(problem.payoffs)
        self.arm = problem.interventions[last.action] if last else {}
        self.states = [
            "?"
            if not last
            else f"{last.observation[node]:.4g}"
            if node in self.indexed.graph.numeric
            else printable(states[int(last.observation[node])])
            for node, states in enumerate(self.indexed.graph.states)
        ]
        rewards = self.indexed.rewards
        self.paid = bool(
            last
            and problem.target_states
            and problem.states[problem.target][int(last.observation[self.indexed.target])]
            in problem.target_states
        )
        self.title = (
            f"Step {last.step if last else 0} of {problem.horizon}, goal {printable(goal_of(problem))}"
        )
        if last:
            self.title += f": action {last.action}, reward {rewards.paid(last.observation, last.action):g}"

    def role(self, node: int) -> str:
        name = self.problem.nodes[node]
        if name in self.arm:
            return "soft" if isinstance(self.arm[name], Soft) else "do"
        return "target" if name in self.targets else ""

    def text(self) -> str:
        names = [printable(node) for node in self.problem.nodes]
        width = max(map(len, names))
        lines = [
            f"{self.role(node):>6} {name:<{width}} = {self.states[node]}" for node, name in enumerate(names)
        ]
        return "\n".join([self.title, *lines]) + "\n"

    def picture(self) -> NDArray[np.uint8]:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        layers = self.indexed.cached("layers", lambda: layers_of(self.indexed.graph))
        columns = max(layers.width, 5) + 0.2
        inches = columns * _COLUMN_INCHES, layers.height * _LAYER_INCHES + _HEADER_INCHES
        dots = min(_DOTS_AN_INCH, _MOST_PIXELS / max(inches))
        figure = Figure(figsize=inches, dpi=dots, facecolor="white")
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        left, top = (layers.width - columns) / 2, -0.5 - _HEADER_INCHES / _LAYER_INCHES
        axes.set(xlim=(left, left + columns), ylim=(layers.height - 0.5, top))
        self._draw_edges(axes, layers)
        self._draw_confounders(axes, layers)
        # Below this resolution letters would be smaller than a pixel.
        self._draw_nodes(axes, layers, labelled=dots >= 20)
        if dots >= 20:
            key = "Orange: set by the arm.  Thick frame: the target, green when it pays."
            key += "  Dashed: a hidden cause." * bool(self.problem.confounders)
            _write(axes, layers.width / 2, top + 0.3, self.title, 11, "bold")
            _write(axes, layers.width / 2, top + 0.65, key, 9)
        canvas: Any = FigureCanvasAgg(figure)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            canvas.draw()
        pixels = np.array(canvas.buffer_rgba(), dtype=np.uint8)[..., :3]
        # Video codecs need even sizes.
        return np.pad(pixels, [(0, len(pixels) % 2), (0, pixels.shape[1] % 2), (0, 0)], constant_values=255)

    def _draw_edges(self, axes: Any, layers: Layers) -> None:
        from matplotlib.patches import FancyArrowPatch
        from matplotlib.path import Path

        half = _BOX_HEIGHT / 2
        for start, *bends, end in layers.edges:
            points = [
                (start[0], start[1] + half),
                *((x, y + shift) for x, y in bends for shift in (-half, half)),
            ]
            # Arrowheads land on the side that they come from, so that they do not pile up.
            points.append(
                (end[0] + float(np.clip(0.25 * (points[-1][0] - end[0]), -0.35, 0.35)), end[1] - half)
            )
            axes.add_artist(
                FancyArrowPatch(
                    path=Path(points), arrowstyle="-|>", mutation_scale=9, color="#666666", linewidth=0.9
                )
            )

    def _draw_confounders(self, axes: Any, layers: Layers) -> None:
        """Drawn over the boxes and with a head at each end, so that it is plain which two each line joins."""
        from matplotlib.patches import FancyArrowPatch

        style: Any = {
            "arrowstyle": "<|-|>",
            "linestyle": "--",
            "color": "#B2182B",
            "mutation_scale": 11,
            "zorder": 4,
        }
        for nodes in self.problem.confounders.values():
            places = sorted(layers.nodes[node][::-1] for node in self.indexed.graph.indices(nodes))
            for (upper, first), (lower, second) in itertools.pairwise(places):
                if upper == lower:
                    top = upper - _BOX_HEIGHT / 2
                    ends, bend = ((first + 0.2, top), (second - 0.2, top)), -0.25 / (second - first)
                else:
                    side = _BOX_WIDTH / 2 * (1 if second >= first else -1)
                    stacked = abs(second - first) < _BOX_WIDTH
                    ends = (first + side, upper), (second + (side if stacked else -side), lower)
                    bend = -side / (lower - upper) * stacked
                axes.add_artist(FancyArrowPatch(*ends, connectionstyle=f"arc3,rad={bend}", **style))

    def _draw_nodes(self, axes: Any, layers: Layers, *, labelled: bool) -> None:
        from matplotlib.patches import Rectangle

        for node, (x, y) in enumerate(layers.nodes):
            role = self.role(node)
            colour = {"": _FREE, "target": _PAID if self.paid else _TARGET}.get(role, _SET)
            corner, frame = (x - _BOX_WIDTH / 2, y - _BOX_HEIGHT / 2), 2.5 if role == "target" else 0.8
            axes.add_artist(
                Rectangle(
                    corner, _BOX_WIDTH, _BOX_HEIGHT, facecolor=colour, edgecolor="#333333", linewidth=frame
                )
            )
            state = f"{role}({self.states[node]})" if role in ("do", "soft") else self.states[node]
            for text, shift, weight in (
                (printable(self.problem.nodes[node]), -0.11, "bold"),
                (state, 0.14, "normal"),
            ):
                label = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
                if labelled:
                    _write(axes, x, y + shift, label, min(9, 118 / max(1, len(label))), weight)


def _write(axes: Any, x: float, y: float, text: str, size: float, weight: str = "normal") -> None:
    axes.text(
        x,
        y,
        text,
        ha="center",
        va="center",
        size=size,
        weight=weight,
        color="black",
        parse_math=False,
        usetex=False,
    )
