"""Exact rewards of a network with numeric nodes.

    mu(arm) = sum over settings d of P(d | arm) E[target | d, arm]

A setting d fixes the discrete parents of the target's numeric ancestors. Given d, the means follow from one
pass in topological order. P(d | arm) comes from variable elimination on the discrete nodes alone.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.queries import check_memory
from causal_gym.inference.reach import row_chances, slice_of_arm
from causal_gym.interventions.arms import FREE
from causal_gym.networks.graph import Graph

_FLOATS_AT_ONCE = 2**22


class JointChances:
    """The chance of each setting of some discrete nodes, the last fastest, under each arm."""

    def __init__(self, indexed: IndexedProblem, nodes: Sequence[int]) -> None:
        graph, self._n_arms = indexed.graph, len(indexed.arms)
        self.n_settings = math.prod(graph.n_states[node] for node in nodes)
        if self.n_settings == 1:
            return
        check_memory(indexed, 32 * self.n_settings, "the settings of the numeric nodes' discrete parents")
        kept, child = graph.ancestry(nodes), object()
        names = {graph.nodes[node]: node for node in kept}
        part = Graph.from_names(
            {**{name: graph.states[node] for name, node in names.items()}, child: [0]},
            {
                **{name: graph.parent_names(node) for name, node in names.items()},
                child: [graph.nodes[own] for own in nodes],
            },
        )
        kinds: dict[frozenset[tuple[Any, Any]], int] = {}
        arms = (frozenset(own for own in arm.items() if own[0] in names) for arm in indexed.interventions)
        kind_of_arm = np.array([kinds.setdefault(arm, len(kinds)) for arm in arms])
        self._part = IndexedProblem.resolve(part, child, 0, list(map(dict, kinds)), indexed.memory_limit)
        self._entries = np.r_[tuple(graph.entries_of(names[name]) for name in part.nodes[:-1])]
        self._slices = slice_of_arm(self._part, len(kept))[kind_of_arm]

    def of(self, tables: Floats) -> tuple[Floats, Ints]:
        """For a batch of flat tables, chances indexed `[batch, slice, setting]`, and each arm's slice."""
        if self.n_settings == 1:
            return np.ones((len(tables), 1, 1)), np.zeros(self._n_arms, np.int64)
        own = np.hstack([tables[:, self._entries], np.ones((len(tables), self.n_settings))])
        return row_chances(self._part, own, len(self._part.graph.nodes) - 1), self._slices


class LinearInference:
    """The plan of that sum for one problem, with a part for each joint state of the nodes `by`.

    Attributes:
        nodes: The numeric nodes that bear on the reward, in order.
    """

    def __init__(self, indexed: IndexedProblem, by: Sequence[int] = ()) -> None:
        self._indexed, graph, arms = indexed, indexed.graph, indexed.arms
        is_numeric, forced = indexed.target in graph.numeric, arms.always_forced
        self.nodes = [node for node in graph.ancestry([indexed.target], forced) if node in graph.numeric]
        free = [node for node in self.nodes if node not in forced]
        parents = {own for node in free for own in graph.row_parents(node)}
        discrete = [*by, *(sorted(parents.difference(by)) if is_numeric else [indexed.target])]
        self._n_parts = math.prod(graph.n_states[node] for node in by)
        self._joint = JointChances(indexed, discrete)
        check_memory(indexed, 32 * self._joint.n_settings * len(self.nodes), "the means of the numeric nodes")
        sizes = [graph.n_states[node] for node in discrete]
        states = dict(
            zip(discrete, np.indices(sizes).reshape(len(sizes), self._joint.n_settings), strict=True)
        )
        places = {node: place for place, node in enumerate(self.nodes)}
        self._rows, self._parents, self._treated = [], [], {}
        for node in self.nodes:
            rows = np.zeros(self._joint.n_settings, np.int64)
            for parent in graph.row_parents(node) if node in free else ():
                rows = rows * graph.n_states[parent] + states[parent]
            self._rows.append(rows)
            # A parent that is cut off has a weight of zero, so any mean will do for it.
            self._parents.append([places.get(parent, 0) for parent in graph.numeric_parents(node)])
            if tables := arms.tables_of(node):
                self._treated[node] = np.reshape(tables, (1, len(tables), graph.n_rows[node], -1))

    def rewards(self, tables: Floats) -> Floats:
        """Each arm's reward under a batch of flat tables, indexed `[batch, arm]`."""
        totals, costs = self.payoffs(tables).sum(axis=2), self._indexed.rewards.listed_costs
        return np.asarray(totals if costs is None else totals - costs)

    def payoffs(self, tables: Floats) -> Floats:
        """The parts of each arm's payoff, before costs, indexed `[batch, arm, part]`."""
        indexed, (chances, slices) = self._indexed, self._joint.of(tables)
        if not indexed.rewards.is_numeric:
            return (chances.reshape(*chances.shape[:2], self._n_parts, -1) @ indexed.payoff)[:, slices]
        totals = np.empty((len(tables), len(slices), self._n_parts))
        each = len(self.nodes) * self._joint.n_settings
        n_arms = min(max(_FLOATS_AT_ONCE // each, 1), len(slices))
        n_lanes = max(_FLOATS_AT_ONCE // (each * n_arms), 1)
        for lanes in (slice(first, first + n_lanes) for first in range(0, len(tables), n_lanes)):
            for first in range(0, len(slices), n_arms):
                arms = range(first, min(first + n_arms, len(slices)))
                means = self._means(tables[lanes], arms) * chances[lanes][:, slices[arms]]
                parts = means.reshape(*means.shape[:2], self._n_parts, -1).sum(axis=3)
                totals[lanes, first : arms.stop] = indexed.payoff[0] * parts
        return totals

    def _means(self, tables: Floats, arms: range) -> Floats:
        """The target's means, indexed `[batch, arm, setting]`."""
        graph, means = (
            self._indexed.graph,
            np.zeros((len(tables), len(arms), self._joint.n_settings, len(self.nodes))),
        )
        for place, node in enumerate(self.nodes):
            rows, causes = self._rows[place], means[..., self._parents[place]]
            own = tables[:, graph.entries_of(node)].reshape(len(tables), 1, graph.n_rows[node], -1)[
                :, :, rows
            ]
            means[..., place] = own[..., 0] + (own[..., 1:-1] * causes).sum(axis=3)
            if node in self._treated:
                codes = self._indexed.arms.column(node, arms)
                owners = np.flatnonzero(codes != FREE)
                own = self._treated[node][:, codes[owners]][:, :, rows]
                means[:, owners, :, place] = (
                    own[..., 0] + (own[..., 1:-1] * causes[:, owners]).sum(axis=3)
                ).swapaxes(0, 1)
        return means[..., -1]


def linear_inference(indexed: IndexedProblem) -> LinearInference:
    """The problem's plan."""
    return indexed.cached("linear", lambda: LinearInference(indexed))
