"""Positions that draw a graph in layers, with causes above their effects (after Sugiyama et al. 1981)."""

import itertools
from dataclasses import dataclass

from causal_gym.networks.graph import Graph

Point = tuple[float, int]  # across, in widths of a node, and the layer

_BEND_WIDTH = 0.18
_SWEEPS = 12


@dataclass(frozen=True)
class Layers:
    """Where each node lies, and the points through which each edge runs."""

    nodes: list[Point]
    edges: list[list[Point]]
    width: float
    height: int


def layers_of(graph: Graph) -> Layers:
    """Lay a graph out. An edge gets a slot of its own in each layer that it crosses."""
    depth = _depths(graph)
    paths = []
    for node, parents in enumerate(graph.parents):
        for parent in parents:
            crossed = range(depth[parent] + 1, depth[node])
            paths.append([parent, *range(len(depth), len(depth) + len(crossed)), node])
            depth += crossed
    links = [link for path in paths for link in itertools.pairwise(path)]
    widths = [1.0 if item < len(graph.nodes) else _BEND_WIDTH for item in range(len(depth))]
    across = _arrange(depth, links, widths)
    points = list(zip(across, depth, strict=True))
    width = max(x + size / 2 for x, size in zip(across, widths, strict=True))
    return Layers(
        points[: len(graph.nodes)], [[points[i] for i in path] for path in paths], width, max(depth) + 1
    )


def _depths(graph: Graph) -> list[int]:
    """Each node lies just above its highest child, which keeps edges short."""
    depth: list[int] = []
    for parents in graph.parents:
        depth.append(max((depth[parent] + 1 for parent in parents), default=0))
    lowest: dict[int, int] = {}
    for node in reversed(range(len(depth))):
        depth[node] = lowest.get(node, depth[node])
        for parent in graph.parents[node]:
            lowest[parent] = min(lowest.get(parent, len(depth)), depth[node] - 1)
    return depth


def _arrange(depth: list[int], links: list[tuple[int, int]], widths: list[float]) -> list[float]:
    """Sweep down and up, moving each item towards its neighbours in the layer before."""
    rows: list[list[int]] = [[] for _ in range(max(depth) + 1)]
    for item, layer in enumerate(depth):
        rows[layer].append(item)
    above: list[list[int]] = [[] for _ in depth]
    below: list[list[int]] = [[] for _ in depth]
    for upper, lower in links:
        above[lower].append(upper)
        below[upper].append(lower)
    room = max(sum(widths[item] for item in row) for row in rows)
    across = [room / 2] * len(depth)
    arrangements = []
    for sweep in range(_SWEEPS):
        order, neighbours = (rows, above) if sweep % 2 == 0 else (rows[::-1], below)
        for row in order:
            near = {item: neighbours[item] or above[item] + below[item] or [item] for item in row}
            wishes = {
                item: sum(across[other] for other in others) / len(others) for item, others in near.items()
            }
            row.sort(key=wishes.__getitem__)
            for item, place in zip(
                row, _spread([wishes[i] for i in row], [widths[i] for i in row], room), strict=True
            ):
                across[item] = place
        arrangements.append(
            (sum((across[upper] - across[lower]) ** 2 for upper, lower in links), across.copy())
        )
    return min(arrangements)[1]


def _spread(wishes: list[float], widths: list[float], room: float) -> list[float]:
    """The places closest to the wishes that keep their order and do not overlap."""
    from scipy.optimize import isotonic_regression

    packed = [end - width / 2 for end, width in zip(itertools.accumulate(widths), widths, strict=True)]
    slack = isotonic_regression([wish - place for wish, place in zip(wishes, packed, strict=True)]).x
    return [
        place + float(extra) for place, extra in zip(packed, slack.clip(0, room - sum(widths)), strict=True)
    ]
