"""Pictures for a web page, as SVG in which names stay text."""

import html
import math
import unicodedata
from collections.abc import Collection, Sequence

from causal_gym._support.text import printable
from causal_gym.drawing.positions import layers_of
from causal_gym.networks.graph import Graph, Node

Point = tuple[float, float]
Interval = tuple[float, float, float]  # the low end, the estimate and the high end

_INK, _FAINT, _BLUE, _RED = "#1c2430", "#8a94a3", "#24609e", "#c0392b"
_LETTER, _LONGEST_NAME, _LONGEST_ARM = 8.2, 24, 40  # pixels, and letters
_NODE_HEIGHT, _LAYER_HEIGHT, _MARGIN, _NARROWEST_SLOT = 30, 78, 44, 110
_PAGE_WIDTH, _ROW_HEIGHT, _SMALLEST_SCALE = 800, 38, 0.7


def escaped(text: object) -> str:
    """Text that cannot be taken for markup."""
    return html.escape(printable(text))


def _label(name: object, longest: int) -> tuple[str, float]:
    """A name's markup, cut short with the whole as its tooltip, and about its width."""
    whole = printable(name)
    shown = whole if len(whole) <= longest else whole[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"
    width = sum(
        1.7 if unicodedata.east_asian_width(mark) in "WF" or mark in "MWmw" else 1.2 if mark.isupper() else 1
        for mark in shown
    )
    return escaped(shown) + f"<title>{escaped(whole)}</title>" * (shown != whole), width * _LETTER


def _svg(width: float, height: float, summary: str, parts: list[str]) -> str:
    style = f"width:100%;max-width:{width:.0f}px;min-width:{width * _SMALLEST_SCALE:.0f}px"
    return (
        f'<svg viewBox="0 0 {width:.0f} {height:.0f}" role="img" aria-label="{escaped(summary)}" '
        f'style="{style}" font-size="13" fill="{_INK}">\n' + "\n".join(parts) + "\n</svg>"
    )


def intervals_svg(arms: Sequence[tuple[str, Interval, Interval]], quantity: str) -> str:
    """Two lines for each named arm: from its own trials, which may be NaN, and from the model."""
    from matplotlib.ticker import MaxNLocator

    labels = [_label(name, _LONGEST_ARM) for name, *_ in arms]
    left = min(max(width for _, width in labels), 460) + 16
    right = _PAGE_WIDTH - 28
    bottom = _ROW_HEIGHT * len(arms) + 8
    values = [value for _, own, model in arms for value in (*own, *model) if not math.isnan(value)]
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(min(values), max(values))

    title = _label(quantity, 60)[0]

    def across(value: float) -> str:
        return f"{left + (right - left) * (value - ticks[0]) / (ticks[-1] - ticks[0]):.1f}"

    parts = [f'<text x="{(left + right) / 2}" y="{bottom + 42}" text-anchor="middle">{title}</text>']
    for tick in ticks:
        parts.append(f'<path d="M{across(tick)} 0V{bottom}" stroke="#e3e7ec"/>')
        parts.append(
            f'<text x="{across(tick)}" y="{bottom + 18}" text-anchor="middle">{tick + 0:,.10g}</text>'
        )
    for index, ((label, _), (_, own, model)) in enumerate(zip(labels, arms, strict=True)):
        y = _ROW_HEIGHT * (index + 0.5) + 4
        parts.append(f'<text x="{left - 12}" y="{y + 4}" text-anchor="end">{label}</text>')
        low, mean, high = map(across, model)
        parts.append(f'<path d="M{low} {y + 7}H{high}" stroke="{_BLUE}" stroke-width="3"/>')
        parts.append(f'<circle cx="{mean}" cy="{y + 7}" r="4.5" fill="{_BLUE}"/>')
        if not math.isnan(own[1]):
            low, mean, high = map(across, own)
            path = f"M{low} {y - 6}H{high}M{mean} {y - 6}m-4 -4l8 8m0 -8l-8 8"
            parts.append(f'<path d="{path}" stroke="{_INK}" stroke-width="1.6"/>')
    return _svg(_PAGE_WIDTH, bottom + 50, f"Each arm's interval for {quantity}", parts)


def graph_svg(
    graph: Graph,
    target: Node,
    hidden: Collection[Node],
    marked: Collection[Node],
    links: Sequence[tuple[Node, Node]],
) -> str:
    """A graph with some nodes marked in red, and `links` as dashed arrows that it lacks."""
    labels = [
        _label("hidden" if node in hidden and " <-> " in str(node) else node, _LONGEST_NAME)
        for node in graph.nodes
    ]
    layers, slot = layers_of(graph), max(_NARROWEST_SLOT, *(width + 34 for _, width in labels))

    def place(point: tuple[float, int]) -> Point:
        return _MARGIN + point[0] * slot, _MARGIN + point[1] * _LAYER_HEIGHT

    centres = list(map(place, layers.nodes))
    halves = {centre: labels[node][1] / 2 + 9 for node, centre in enumerate(centres)}

    def rim(centre: Point, towards: Point) -> str:
        """Where the line from a node's centre leaves its box."""
        dx, dy = towards[0] - centre[0], towards[1] - centre[1]
        scale = 1 / max(abs(dx) / (halves[centre] + 2), abs(dy) / (_NODE_HEIGHT / 2 + 2))
        return f"{centre[0] + scale * dx:.1f} {centre[1] + scale * dy:.1f}"

    parts = [
        f'<marker id="{name}" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="9" markerHeight="9" '
        f'orient="auto" markerUnits="userSpaceOnUse"><path d="M0 0L10 5L0 10z" fill="{colour}"/></marker>'
        for name, colour in (("head", _FAINT), ("red-head", _RED))
    ]
    for first, *bends, last in (list(map(place, edge)) for edge in layers.edges):
        through = "".join(f"L{x:.1f} {y:.1f}" for x, y in bends)
        path = f"M{rim(first, [*bends, last][0])}{through}L{rim(last, [first, *bends][-1])}"
        parts.append(
            f'<path d="{path}" fill="none" stroke="{_FAINT}" stroke-width="1.4" marker-end="url(#head)"/>'
        )
    width, height = layers.width * slot + 2 * _MARGIN, (layers.height - 1) * _LAYER_HEIGHT + 2 * _MARGIN
    for first, last in (
        (centres[graph.index(one)], centres[graph.index(other)]) for one, other in dict.fromkeys(links)
    ):
        # It bows out, so as to pass the nodes and edges that lie between its ends.
        (dx, dy), middle = (
            (last[0] - first[0], last[1] - first[1]),
            ((first[0] + last[0]) / 2, (first[1] + last[1]) / 2),
        )
        bow = (min(slot + 10, slot / 2 + 2 * _MARGIN) if abs(dy) > _LAYER_HEIGHT else 56) / math.hypot(dx, dy)
        bend = middle[0] + bow * dy, middle[1] - bow * dx
        parts.append(
            f'<path class="lacking" d="M{rim(first, bend)}Q{bend[0]:.1f} {bend[1]:.1f} {rim(last, bend)}" '
            f'fill="none" stroke="{_RED}" stroke-width="1.8" stroke-dasharray="6 4" '
            'marker-end="url(#red-head)"/>'
        )
    for name, (label, _), (x, y) in zip(graph.nodes, labels, centres, strict=True):
        fill, ink = (_BLUE, "#fff") if name == target else ("#fff", _INK)
        outline = f'stroke="{_RED}" stroke-width="3"' if name in marked else f'stroke="{_FAINT}"'
        outline += ' stroke-dasharray="2 3"' * (name in hidden)
        parts.append(
            f'<g class="node"><rect x="{x - halves[x, y]:.1f}" y="{y - _NODE_HEIGHT / 2}" '
            f'width="{2 * halves[x, y]:.1f}" height="{_NODE_HEIGHT}" rx="7" fill="{fill}" {outline}/>'
            f'<text x="{x:.1f}" y="{y + 4.5}" text-anchor="middle" fill="{ink}">{label}</text></g>'
        )
    return _svg(width, height, "The causal graph", parts)
