"""Orders of variable elimination.

networkx's heuristics ignore the numbers of states and cannot keep query variables. opt_einsum's greedy
paths took 1.1 (Mildew) to 7 (Munin1) times the multiply-adds of these for beta under the default arms.
"""

import heapq
import math
from collections.abc import Collection, Iterable, Sequence

Neighbours = dict[int, set[int]]

# Below this many multiply-adds, a second heuristic costs more time than it can save.
_CHEAP = 100_000
# An order is given up at a factor this large, which is 16 times what a circuit can address.
LARGEST_FACTOR = 2**36


def elimination_order(
    scopes: Iterable[Collection[int]], keep: Collection[int], n_states: Sequence[int]
) -> list[int] | None:
    """The cheapest of a few greedy orders for summing out every variable but `keep`, if any is feasible."""
    neighbours: Neighbours = {}
    for scope in scopes:
        for variable in scope:
            neighbours.setdefault(variable, set()).update(other for other in scope if other != variable)
    candidates = []
    # The least fill weighted by states, the least fill, and the smallest product.
    for weight in (n_states.__getitem__, lambda _: 1, lambda _: 0):
        graph = _Interactions(neighbours, n_states, {variable: weight(variable) for variable in neighbours})
        if found := _greedy(graph, keep):
            candidates.append(found)
            if found[0] < _CHEAP:
                break
    return min(candidates)[1] if candidates else None


class _Interactions:
    """The graph of variables that share a factor. Scores are kept up to date, since a hub's are costly.

    Attributes:
        fill: The edges that eliminating a variable would add, each weighing its ends' product.
        size: The joint states of a variable and its neighbours.
    """

    def __init__(self, neighbours: Neighbours, n_states: Sequence[int], weights: dict[int, int]) -> None:
        self.near = {variable: set(near) for variable, near in neighbours.items()}
        self.n_states, self._weights = n_states, weights
        self._around = {variable: self._weight(near) for variable, near in neighbours.items()}
        self.size = {
            variable: n_states[variable] * math.prod(n_states[other] for other in near)
            for variable, near in neighbours.items()
        }
        self.fill = {
            variable: sum(
                weights[other]
                * (self._around[variable] - weights[other] - self._weight(near & neighbours[other]))
                for other in near
            )
            // 2
            for variable, near in neighbours.items()
        }

    def _weight(self, variables: Iterable[int]) -> int:
        return sum(map(self._weights.__getitem__, variables))

    def eliminate(self, variable: int) -> set[int]:
        """Join a variable's neighbours and remove it. Returns the variables whose scores changed."""
        near, weight = self.near[variable], self._weights[variable]
        changed = set(near)
        for first in near:
            for second in near - self.near[first] - {first}:
                changed |= self._join(first, second)
        for other in near:
            outside = self._around[other] - weight - (self._around[variable] - self._weights[other])
            self.fill[other] -= weight * outside
            self._around[other] -= weight
            self.size[other] //= self.n_states[variable]
            self.near[other].discard(variable)
        return changed

    def _join(self, first: int, second: int) -> set[int]:
        common = self.near[first] & self.near[second]
        shared = self._weight(common)
        for other in common:
            self.fill[other] -= self._weights[first] * self._weights[second]
        for one, other in ((first, second), (second, first)):
            self.fill[one] += self._weights[other] * (self._around[one] - shared)
            self._around[one] += self._weights[other]
            self.size[one] *= self.n_states[other]
            self.near[one].add(other)
        return common


def _greedy(graph: _Interactions, keep: Collection[int]) -> tuple[int, list[int]] | None:
    scores = {v: (graph.fill[v], graph.size[v]) for v in graph.near if v not in keep}
    heap = sorted((score, variable) for variable, score in scores.items())
    cost, order = 0, []
    while heap:
        score, variable = heapq.heappop(heap)
        if scores.get(variable) != score:
            continue
        if graph.size[variable] > LARGEST_FACTOR * graph.n_states[variable]:
            return None
        del scores[variable]
        cost += graph.size[variable]
        order.append(variable)
        for other in graph.eliminate(variable):
            if other in scores:
                scores[other] = graph.fill[other], graph.size[other]
                heapq.heappush(heap, (scores[other], other))
    return cost, order
