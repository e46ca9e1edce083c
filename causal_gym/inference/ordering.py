"""Orders of variable elimination.

networkx's heuristics ignore the numbers of states and cannot keep query variables. opt_einsum's greedy
paths took 1.1 (Mildew) to 7 (Munin1) times the multiply-adds of these for beta under the default arms.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Sequence

Neighbours = dict[int, set[int]]
Score = Callable[[int, Neighbours, Sequence[int]], tuple[int, ...]]

# Below this many multiply-adds, a second heuristic costs more time than it can save.
_CHEAP = 100_000


def elimination_order(
    scopes: Iterable[Collection[int]], keep: Collection[int], n_states: Sequence[int]
) -> list[int]:
    """The cheapest of a few greedy orders for summing out every variable but `keep`."""
    neighbours: Neighbours = {}
    for scope in scopes:
        for variable in scope:
            neighbours.setdefault(variable, set()).update(other for other in scope if other != variable)
    candidates = []
    for score in (_weighted_fill, _fill, _size):
        candidates.append(_greedy({v: set(near) for v, near in neighbours.items()}, keep, n_states, score))
        if candidates[-1][0] < _CHEAP:
            break
    return min(candidates)[1]


def _greedy(
    neighbours: Neighbours, keep: Collection[int], n_states: Sequence[int], score: Score
) -> tuple[int, list[int]]:
    scores = {v: score(v, neighbours, n_states) for v in neighbours if v not in keep}
    heap = sorted((value, variable) for variable, value in scores.items())
    cost, order = 0, []
    while heap:
        value, variable = heapq.heappop(heap)
        if scores.get(variable) != value:
            continue
        del scores[variable]
        cost += _size(variable, neighbours, n_states)[0]
        order.append(variable)
        near = neighbours.pop(variable)
        stale = set(near)
        for other in near:
            neighbours[other].discard(variable)
            for joined in near - neighbours[other] - {other}:
                stale |= neighbours[other] & neighbours[joined]
                neighbours[other].add(joined)
        for other in stale & scores.keys():
            scores[other] = score(other, neighbours, n_states)
            heapq.heappush(heap, (scores[other], other))
    return cost, order


def _missing_edges(variable: int, neighbours: Neighbours) -> list[tuple[int, int]]:
    return [(a, b) for a, b in itertools.combinations(neighbours[variable], 2) if b not in neighbours[a]]


def _size(variable: int, neighbours: Neighbours, n_states: Sequence[int]) -> tuple[int, ...]:
    return (n_states[variable] * math.prod(n_states[other] for other in neighbours[variable]),)


def _fill(variable: int, neighbours: Neighbours, n_states: Sequence[int]) -> tuple[int, ...]:
    return len(_missing_edges(variable, neighbours)), *_size(variable, neighbours, n_states)


def _weighted_fill(variable: int, neighbours: Neighbours, n_states: Sequence[int]) -> tuple[int, ...]:
    fill = sum(n_states[a] * n_states[b] for a, b in _missing_edges(variable, neighbours))
    return fill, *_size(variable, neighbours, n_states)
