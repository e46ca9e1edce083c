"""The structure of a Bayesian network, and where each table lies in one flat vector."""

import heapq
import math
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints, starts_of
from causal_gym.errors import NamingError, NetworkError, as_list, listing, suggest

# Names are any hashable values. They are typed as Any because mappings are invariant in their keys.
Node = Any
State = Any


class Levels(tuple[float, ...]):
    """In place of its states, the values to which arms may force a numeric node. There may be none."""


class CycleError(NetworkError):
    """The graph is not acyclic; `node` lies on the cycle."""

    node: Node


@dataclass(frozen=True)
class Graph:
    """Nodes in topological order, with their states and their parents' indices.

    A *row* is one configuration of a node's parents (the paper's pi), with the last parent fastest.
    *Flat tables* hold every node's rows one after another, with the node's own state fastest.
    A numeric node's rows are the configurations of its discrete parents: see `numeric`.
    """

    nodes: tuple[Node, ...]
    states: tuple[tuple[State, ...], ...]
    parents: tuple[tuple[int, ...], ...]

    @classmethod
    def from_names(
        cls, states: Mapping[Node, Sequence[State]], parents: Mapping[Node, Sequence[Node]]
    ) -> "Graph":
        """Sort the nodes topologically, keeping the order of `states` where the edges allow.

        The states of a numeric node are `float` or `Levels`.
        """
        states = {node: Levels() if names is float else names for node, names in states.items()}  # type: ignore[comparison-overlap]
        for node, names in states.items():
            if isinstance(names, Levels):
                continue
            if (
                isinstance(names, str | set | frozenset)
                or not isinstance(names, Collection)
                or len(names) == 0
            ):
                raise NetworkError(
                    f"Node {node!r} needs a list of one or more states, or float, not {names!r}."
                )
            if len(set(names)) < len(names):
                raise NetworkError(f"Node {node!r} has the state {first_repeat(names)!r} twice.")
        nodes = _topological_order(list(states), parents)
        position = {node: index for index, node in enumerate(nodes)}
        return cls(
            tuple(nodes),
            tuple(own if isinstance(own := states[node], Levels) else tuple(own) for node in nodes),
            tuple(tuple(position[parent] for parent in parents[node]) for node in nodes),
        )

    @cached_property
    def _positions(self) -> dict[Node, int]:
        return {node: index for index, node in enumerate(self.nodes)}

    def __contains__(self, node: object) -> bool:
        return isinstance(node, Hashable) and node in self._positions

    def index(self, node: Node) -> int:
        """The position of a node."""
        try:
            return self._positions[node]
        except (KeyError, TypeError):
            raise NamingError(f"There is no node {node!r}. {suggest(node, self.nodes)}") from None

    def indices(self, nodes: Iterable[Node]) -> list[int]:
        """The positions of several nodes. A set has the graph's order if its own varies between processes."""
        positions = [self.index(node) for node in as_list("nodes", nodes)]
        varies = isinstance(nodes, set | frozenset) and not all(isinstance(node, Real) for node in nodes)
        return sorted(positions) if varies else positions

    def state_index(self, node: int, state: State) -> int:
        """The position of a state among its node's states."""
        try:
            return self.states[node].index(state)
        except (ValueError, TypeError):  # pandas' missing value cannot be compared.
            raise NamingError(
                f"Node {self.nodes[node]!r} has no state {state!r}. {suggest(state, self.states[node])}"
            ) from None

    def yes_state(self, node: int) -> int | None:
        """The one state that plainly means yes, if any. A 1 counts only beside a lone 0."""
        words = [str(state).casefold().removesuffix(".0") for state in self.states[node]]
        meaning_yes = ("1",) if sorted(words) == ["0", "1"] else ("true", "yes")
        found = [index for index, word in enumerate(words) if word in meaning_yes]
        return found[0] if len(found) == 1 else None

    def parent_names(self, node: int) -> tuple[Node, ...]:
        """A node's parents, in the order of its table's axes."""
        return tuple(self.nodes[parent] for parent in self.parents[node])

    @cached_property
    def numeric(self) -> frozenset[int]:
        """The nodes whose values are numbers."""
        return frozenset(node for node, states in enumerate(self.states) if isinstance(states, Levels))

    @property
    def is_numeric(self) -> Bools:
        """Whether each node is one of those."""
        return np.isin(np.arange(len(self.nodes)), list(self.numeric))

    def row_parents(self, node: int) -> tuple[int, ...]:
        """A node's discrete parents, which pick the row of its table."""
        parents = self.parents[node]
        return tuple(own for own in parents if own not in self.numeric) if self.numeric else parents

    def numeric_parents(self, node: int) -> tuple[int, ...]:
        """A node's other parents."""
        return tuple(own for own in self.parents[node] if own in self.numeric)

    @cached_property
    def roots(self) -> tuple[int, ...]:
        """The nodes without parents."""
        return tuple(node for node, parents in enumerate(self.parents) if not parents)

    @cached_property
    def sinks(self) -> tuple[int, ...]:
        """The nodes without children."""
        with_children = {parent for parents in self.parents for parent in parents}
        return tuple(node for node in range(len(self.nodes)) if node not in with_children)

    def ancestry(self, nodes: Iterable[int], cut: Collection[int] = ()) -> list[int]:
        """The nodes and their ancestors in order, once the edges into `cut` are removed."""
        found = set(nodes)
        frontier = list(found)
        while frontier:
            node = frontier.pop()
            if node not in cut:
                frontier += [parent for parent in self.parents[node] if parent not in found]
                found.update(self.parents[node])
        return sorted(found)

    @cached_property
    def n_states(self) -> tuple[int, ...]:
        """The number of states of each node."""
        return tuple(len(states) for states in self.states)

    @cached_property
    def widths(self) -> tuple[int, ...]:
        """The number of entries in a row of each node."""
        return tuple(
            len(self.numeric_parents(node)) + 2 if node in self.numeric else size
            for node, size in enumerate(self.n_states)
        )

    @cached_property
    def n_rows(self) -> tuple[int, ...]:
        """The number of rows of each node (C_n). Python integers, since they may be astronomical."""
        return tuple(math.prod(self.shape(node)[:-1]) for node in range(len(self.nodes)))

    @cached_property
    def n_entries(self) -> int:
        """The length of the flat tables."""
        return sum(rows * width for rows, width in zip(self.n_rows, self.widths, strict=True))

    def shape(self, node: int) -> tuple[int, ...]:
        """The shape of a node's table: an axis for each discrete parent, then one for the node."""
        return (*(self.n_states[parent] for parent in self.row_parents(node)), self.widths[node])

    def strides(self, node: int) -> dict[int, int]:
        """How far one state of each parent, and of the node, moves in the node's table."""
        shape = self.shape(node)
        axes = (*self.row_parents(node), node)
        return {member: math.prod(shape[axis + 1 :]) for axis, member in enumerate(axes)}

    @cached_property
    def row_starts(self) -> Ints:
        """Each node's first row among all rows, followed by their total (C)."""
        return starts_of(self.n_rows)

    @cached_property
    def table_starts(self) -> Ints:
        """Each node's first entry in the flat tables, followed by their length."""
        return starts_of(np.multiply(self.n_rows, self.widths))

    @cached_property
    def row_widths(self) -> Ints:
        """The number of entries in each row."""
        return np.repeat(self.widths, self.n_rows)

    @cached_property
    def row_entries(self) -> Ints:
        """Each row's first entry in the flat tables."""
        return starts_of(self.row_widths)[:-1]

    def rows_of(self, node: int) -> slice:
        """A node's part of a vector over all rows."""
        return slice(self.row_starts[node], self.row_starts[node + 1])

    def entries_of(self, node: int) -> slice:
        """A node's part of the flat tables."""
        return slice(self.table_starts[node], self.table_starts[node + 1])

    def table(self, tables: Floats, node: int) -> Floats:
        """A view of one node's table in flat tables."""
        return tables[self.entries_of(node)].reshape(self.shape(node))

    def row_sums(self, entries: Floats) -> Floats:
        """Sum each row of flat tables, or of a batch of them."""
        return np.add.reduceat(entries, self.row_entries, axis=-1)

    def normalised(self, weights: Floats) -> Floats:
        """Scale each row of flat weights, or of a batch of them, to sum to one."""
        return weights / np.repeat(self.row_sums(weights), self.row_widths, axis=-1)


def first_repeat(names: Iterable[Hashable]) -> Any:
    """The first name that occurs more than once."""
    return next(name for name, count in Counter(names).items() if count > 1)


def _topological_order(nodes: list[Node], parents: Mapping[Node, Sequence[Node]]) -> list[Node]:
    # networkx would do, but importing it and building its graph costs more than reading most files.
    if not nodes:
        raise NetworkError("The network has no nodes.")
    position = {node: index for index, node in enumerate(nodes)}
    children: list[list[int]] = [[] for _ in nodes]
    for index, node in enumerate(nodes):
        for parent in parents[node]:
            children[position[parent]].append(index)
    waiting = [len(parents[node]) for node in nodes]
    ready = [index for index, count in enumerate(waiting) if count == 0]
    order = []
    while ready:
        index = heapq.heappop(ready)
        order.append(nodes[index])
        for child in children[index]:
            waiting[child] -= 1
            if waiting[child] == 0:
                heapq.heappush(ready, child)
    if len(order) < len(nodes):
        raise _cycle_among([node for node in nodes if waiting[position[node]]], parents)
    return order


def _cycle_among(unsorted: list[Node], parents: Mapping[Node, Sequence[Node]]) -> CycleError:
    members, node = set(unsorted), unsorted[0]
    walked: dict[Node, int] = {}
    while node not in walked:
        walked[node] = len(walked)
        node = next(parent for parent in parents[node] if parent in members)
    error = CycleError(f"The graph has a cycle through {listing(list(walked)[walked[node] :][::-1])}.")
    error.node = node
    return error
