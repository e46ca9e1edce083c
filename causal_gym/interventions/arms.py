"""Interventions checked against a graph and held as indices, for the kernels."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from causal_gym._support.arrays import Floats, Ints, scrambled, starts_of
from causal_gym._support.limits import LARGEST_VALUE
from causal_gym.errors import CausalGymError
from causal_gym.interventions.sequence import Interventions
from causal_gym.interventions.soft import Soft, soft_table
from causal_gym.networks.graph import Graph, Levels
from causal_gym.networks.numeric import constant_table

FREE = -1


@dataclass(frozen=True, eq=False)
class Arms:
    """Arm `a` gives `nodes[i]` the treatment `codes[i]`, for `i` from `starts[a]` up to `starts[a + 1]`.

    A code below the node's number of states forces that state. The codes after them stand for the
    flat tables in `soft_tables[node]`.
    """

    graph: Graph
    starts: Ints
    nodes: Ints
    codes: Ints
    soft_tables: dict[int, list[Floats]]

    @classmethod
    def bind(cls, interventions: Interventions, graph: Graph) -> "Arms":
        """Resolve names, and refuse an empty list or a repeated arm."""
        if len(interventions) == 0:
            raise CausalGymError("The list of interventions is empty. Pure observation is [{}].")
        nodes, codes, soft_tables = setting_codes(interventions, graph)
        first_code = starts_of([len(settings) for settings in interventions.settings])
        arms = cls(
            graph,
            interventions.starts,
            np.array(nodes, dtype=np.int32)[interventions.columns],
            np.array([code for own in codes for code in own], dtype=np.int32)[
                first_code[interventions.columns] + interventions.choices
            ],
            soft_tables,
        )
        if repeat := arms._first_repeat():
            first, second = repeat
            raise CausalGymError(
                f"Interventions {first} and {second} are duplicates: {interventions[first]}."
            )
        return arms

    def __len__(self) -> int:
        return len(self.starts) - 1

    def require_listed(self, purpose: str) -> None:
        """Refuse, in the name of `purpose`, if the arms are not listed. These are."""

    def among(self, actions: Ints) -> tuple["Arms", Ints]:
        """Listed arms that include these actions, and their numbers there."""
        return self, actions

    def treatments(self, arm: int) -> dict[int, int]:
        """The code of each node that one arm sets."""
        span = slice(self.starts[arm], self.starts[arm + 1])
        return dict(zip(self.nodes[span].tolist(), self.codes[span].tolist(), strict=True))

    @cached_property
    def _by_node(self) -> tuple[Ints, Ints, Ints]:
        order = np.argsort(self.nodes, kind="stable")
        owners = np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.starts))
        counts = np.bincount(self.nodes, minlength=len(self.graph.nodes))
        return starts_of(counts), owners[order], self.codes[order]

    def setting(self, node: int) -> tuple[Ints, Ints]:
        """The arms that set a node, in order, and the code that each gives it."""
        starts, owners, codes = self._by_node
        span = slice(starts[node], starts[node + 1])
        return owners[span], codes[span]

    def column(self, node: int, span: range | None = None) -> Ints:
        """The code that each arm (of `span`) gives a node, or FREE."""
        span = range(len(self)) if span is None else span
        owners, codes = self.setting(node)
        first, last = np.searchsorted(owners, (span.start, span.stop))
        column = np.full(len(span), FREE, dtype=np.int64)
        column[owners[first:last] - span.start] = codes[first:last]
        return column

    def codes_by_node(self) -> dict[int, Ints]:
        """The codes that the arms give each node that some arm sets, in order. FREE may be one."""
        return {node: np.unique(self.column(node)) for node in np.unique(self.nodes).tolist()}

    def tables_of(self, node: int) -> list[Floats]:
        """The flat table for each code of a node, or none if no arm sets it."""
        graph = self.graph
        if not len(self.setting(node)[0]):
            return []
        forcing = (
            [constant_table(graph, node, level) for level in graph.states[node]]
            if node in graph.numeric
            else list(np.tile(np.eye(graph.n_states[node]), graph.n_rows[node]))
        )
        return [*forcing, *self.soft_tables.get(node, ())]

    @cached_property
    def always_forced(self) -> frozenset[int]:
        """The nodes that every arm forces to some state."""
        counts = np.diff(self._by_node[0])
        return frozenset(np.flatnonzero(counts == len(self)).tolist()) - self.soft_tables.keys()

    def find(self, codes: Ints) -> Ints:
        """The arm with each row's code for every node, or -1 if there is none. Rows are matched by hash."""
        hashes = np.zeros(len(codes), dtype=np.uint64)
        for node in np.flatnonzero((codes != FREE).any(axis=0)):
            hashes += _mixed(np.array([node]), codes[:, node]) * (codes[:, node] != FREE)
        ordered, order = self._by_hash
        places = np.minimum(ordered.searchsorted(hashes), len(order) - 1)
        return np.where(ordered[places] == hashes, order[places], -1)

    @cached_property
    def _by_hash(self) -> tuple[Ints, Ints]:
        order = np.argsort(hashes := self._hashes())
        return hashes[order], order

    def _hashes(self) -> Ints:
        """An arm's hash is a sum of mixed words, so the order of its nodes does not matter."""
        sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(_mixed(self.nodes, self.codes))])
        return np.diff(sums[self.starts])

    def _first_repeat(self) -> tuple[int, int] | None:
        hashes = self._hashes()
        ordered = np.sort(hashes)
        seen: dict[frozenset[tuple[int, int]], int] = {}
        for arm in np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]])).tolist():
            first = seen.setdefault(frozenset(self.treatments(arm).items()), arm)
            if first != arm:
                return first, arm
        return None


def setting_codes(
    interventions: Interventions, graph: Graph
) -> tuple[list[int], list[list[int]], dict[int, list[Floats]]]:
    """The nodes that some interventions set, the code of each setting of each, and the soft tables."""
    nodes, codes, soft_tables = graph.indices(interventions.nodes), list[list[int]](), {}
    for node, settings in zip(nodes, interventions.settings, strict=True):
        distinct: dict[bytes, int] = {}
        codes.append(
            [
                graph.n_states[node]
                + distinct.setdefault(soft_table(setting, graph, node).tobytes(), len(distinct))
                if isinstance(setting, Soft)
                else graph.state_index(node, setting)
                for setting in settings
            ]
        )
        if distinct:
            soft_tables[node] = [np.frombuffer(table) for table in distinct]
    return nodes, codes, soft_tables


def with_levels(graph: Graph, interventions: Interventions, *, keeps: bool = False) -> Graph:
    """The graph whose levels are the values that these arms force, after any that it `keeps`."""
    if not graph.numeric:
        return graph
    states = [
        Levels() if node in graph.numeric and not keeps else own for node, own in enumerate(graph.states)
    ]
    for node, settings in zip(graph.indices(interventions.nodes), interventions.settings, strict=True):
        values = [own for own in settings if not isinstance(own, Soft)] if node in graph.numeric else []
        for value in values:
            if not (isinstance(value, Real) and abs(float(value)) < LARGEST_VALUE):
                raise CausalGymError(f"{graph.nodes[node]!r} is numeric, so it cannot be set to {value!r}.")
        states[node] = (
            Levels(dict.fromkeys([*states[node], *sorted(map(float, values))])) if values else states[node]
        )
    return replace(graph, states=tuple(states))


def _mixed(nodes: Ints, codes: Ints) -> NDArray[np.uint64]:
    return scrambled((nodes.astype(np.uint64) << np.uint64(32)) + codes.astype(np.uint64) + np.uint64(1))


def check_against_hidden(graph: Graph, hidden: Collection[int], interventions: Interventions) -> None:
    """Refuse arms that set a hidden node, or give a table whose axes hidden parents make ambiguous."""
    for node, settings in zip(interventions.nodes, interventions.settings, strict=True):
        index = graph.index(node)
        if index in hidden:
            raise CausalGymError(f"No arm may set the hidden node {node!r}.")
        if any(parent in hidden for parent in graph.parents[index]) and any(
            isinstance(setting, Soft) and setting._has_unnamed_parents() for setting in settings
        ):
            raise CausalGymError(
                f"Node {node!r} has a hidden parent, so its soft intervention must be a single "
                "distribution, or a table whose axes are named after observed parents."
            )
