"""The order in which a node's own plan would list the arms, for graphs too deep to compile those plans.

Seeded runs of propagating inference break ties in that order, so it may not depend on the route to beta.
"""

from collections.abc import Collection

import numpy as np

from causal_gym._support.arrays import Ints
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.circuit import CircuitDraft, Factor
from causal_gym.inference.elimination import eliminate, sliced_table, sliced_tables
from causal_gym.inference.queries import fits_one_circuit
from causal_gym.inference.reach import parents_query

_MOST_PLACES_KEPT = 2**25


def own_slice_of_arm(indexed: IndexedProblem, node: int) -> Ints:
    """`parents_query(indexed, node).slice_of_arm`."""

    def drafted() -> Ints:
        result, size = indexed.cached("shared draft", lambda: _SharedDraft(indexed)).parents_of(node)
        if not fits_one_circuit(indexed, size):
            return parents_query(indexed, node).slice_of_arm
        own = result.slice_of_arm
        return np.zeros(len(indexed.arms), dtype=np.int32) if own is None else own.astype(np.int32)

    return indexed.cached(("own slices", node), drafted)


class _SharedDraft(CircuitDraft):
    """Drafts for many nodes, which make each product once. `size` grows as if each were made anew."""

    def __init__(self, indexed: IndexedProblem) -> None:
        super().__init__(indexed.graph)
        self._arms, self._empty_size = indexed.arms, self.size
        self._made: dict[object, tuple[Factor, int]] = {}
        self._marginals: dict[int, tuple[Factor, int]] = {}

    def multiply(self, left: Factor, right: Factor, keep: Collection[int]) -> Factor:
        if (key := (left, right, *keep)) not in self._made:
            before = self.size
            self._made[key] = super().multiply(left, right, keep), self.size - before
        else:
            self.size += self._made[key][1]
        return self._made[key][0]

    def _table(self, node: int) -> Factor:
        if node not in self._made:
            before = self.size
            self._made[node] = (
                sliced_table(self, self._arms, range(len(self._arms)), node),
                self.size - before,
            )
        else:
            self.size += self._made[node][1]
        return self._made[node][0]

    def parents_of(self, node: int) -> tuple[Factor, int]:
        """The last factor of the node's plan, and the size of its buffer."""
        parents, forced = self.graph.parents[node], self._arms.always_forced
        if len(self._made) * len(self._arms) > _MOST_PLACES_KEPT:
            self._made.clear()
        self._steps.clear()
        self.size = self._empty_size
        if not forced.isdisjoint(parents):
            arms = range(len(self._arms))
            return eliminate(self, sliced_tables(self, self._arms, arms, parents), parents), self.size
        above = self.graph.parents[parents[0]] if len(parents) == 1 else ()
        if len(above) == 1 and above[0] in self._marginals:
            # Along a path, the plan is that of the node before and one more product.
            earlier, self.size = self._marginals[above[0]]
            factors, on_path = [self._table(parents[0]), earlier], True
        else:
            ancestry = [other for other in self.graph.ancestry(parents, forced) if other not in forced]
            factors = [self._table(other) for other in ancestry]
            on_path = len(parents) == 1 < len(ancestry) and all(
                len(self.graph.parents[other]) <= 1 < self.graph.n_states[other] for other in ancestry
            )
        result = eliminate(self, factors, parents)
        if on_path and self.graph.n_states[parents[0]] > 1:
            self._marginals[parents[0]] = result, self.size
        return result, self.size
