"""A problem with its suspected faults mended: the same arms, on a graph with more edges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causal_gym import InferenceTooLargeError, Problem
from causal_gym._support.arrays import Ints
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.engine import reward_queries
from causal_gym.inference.gradients import gradient_circuits
from causal_gym.networks.graph import Graph, Node, State
from causal_gym.problem import indexed_of
from causal_gym.trials.records import treatments_of

from ...models.widening import moved_arms
from .faults import Fault, FaultKind

_MOST_KEPT = 20  # mended problems
# A repair may make a table this large and inference this costly, or else a few times what they were.
_ENTRIES, _WORK, _GROWTH = 5000, 300_000, 4


@dataclass(frozen=True)
class _TreatmentOf:
    """The name of a root that each arm forces to its treatment of a node."""

    node: int


@dataclass(frozen=True, eq=False)
class Repaired:
    """A problem for inference only: its `interventions` do not name the added roots.

    Attributes:
        columns: The column of the trials for each of its nodes.
        mended: The node and the column of each fault that it allows for.
    """

    problem: Problem
    columns: Ints
    mended: frozenset[tuple[int, int | None]]


class Repairs:
    """Mends one problem, and keeps its last few results, whose inference is planned."""

    def __init__(self, problem: Problem) -> None:
        self.declared = Repaired(problem, np.arange(len(problem.nodes)), frozenset())
        self._made: dict[frozenset[tuple[int, int | None]], Repaired | None] = {}

    def mend(self, faults: list[Fault], most: int) -> Repaired:
        """Allow for drift and for the `most` faults that bear on the target, if inference stays cheap."""
        indexed = indexed_of(self.declared.problem)
        bearing, chosen = set(indexed.rewarding_nodes()), []
        for fault in faults:  # A fault that makes a node an ancestor comes before that node's own.
            if fault.node in bearing:
                chosen.append(fault)
                if fault.kind is FaultKind.DEPENDENCE and fault.other is not None:
                    bearing.update(indexed.graph.ancestry([fault.other]))
        chosen.sort(key=lambda fault: (fault.node not in indexed.rewards.nodes, -fault.log_e_value))
        kept = [fault for fault in chosen if fault.kind is not FaultKind.DRIFT][:most]
        links = [
            (fault.node, fault.column(len(indexed.graph.nodes)))
            for fault in chosen
            if fault.kind is FaultKind.DRIFT or fault in kept
        ]
        if not links:
            return self.declared
        if whole := self._with(frozenset(links)):
            return whole
        repaired = self.declared
        for link in links:
            repaired = self._with(repaired.mended | {link}) or repaired
        return repaired

    def _with(self, links: frozenset[tuple[int, int | None]]) -> Repaired | None:
        if links not in self._made:
            if len(self._made) > _MOST_KEPT:
                del self._made[next(iter(self._made))]
            try:
                self._made[links] = _build(self.declared.problem, links)
            except InferenceTooLargeError:
                self._made[links] = None
        return self._made[links]


def inference_work(indexed: IndexedProblem) -> int:
    """The multiply-adds of all rewards and one gradient."""
    return sum(plan.work for plans in (reward_queries(indexed), gradient_circuits(indexed)) for plan in plans)


def widened(old: Graph, edges: list[tuple[int, int]]) -> tuple[Graph, dict[int, int]]:
    """The graph in which each (node, column) of `edges` adds a last parent, and each column's place in it."""
    n_nodes = len(old.nodes)
    treated = sorted({column - n_nodes for _, column in edges if column >= n_nodes})
    names = {**dict(enumerate(old.nodes)), **{n_nodes + node: _TreatmentOf(node) for node in treated}}
    states: dict[Node, Sequence[State]] = dict(zip(old.nodes, old.states, strict=True))
    states |= {_TreatmentOf(node): range(old.n_states[node] + 2) for node in treated}
    parents = {
        name: list(old.parent_names(column) if column < n_nodes else ()) for column, name in names.items()
    }
    for node, column in edges:
        parents[names[node]].append(names[column])
    graph = Graph.from_names(states, parents)
    return graph, {column: graph.index(name) for column, name in names.items()}


def stays_small(old: Graph, node: int, n_rows: int) -> bool:
    """Whether a repair may give a node's table this many rows."""
    return n_rows <= max(_ENTRIES / old.n_states[node], _GROWTH * old.n_rows[node])


def _build(problem: Problem, links: frozenset[tuple[int, int | None]]) -> Repaired | None:
    old = indexed_of(problem)
    n_nodes = len(old.graph.nodes)
    edges = sorted((node, column) for node, column in links if column is not None)
    graph, place = widened(old.graph, edges)
    if not all(stays_small(old.graph, node, graph.n_rows[place[node]]) for node, _ in edges):
        return None
    roots = {
        place[column]: treatments_of(old.arms.column(column - n_nodes), old.graph.n_states[column - n_nodes])
        for column in place
        if column >= n_nodes
    }
    arms, rewards = moved_arms(old.arms, graph, roots), old.rewards.moved(place)
    indexed = IndexedProblem(graph, old.interventions, arms, rewards, old.memory_limit)
    if inference_work(indexed) > max(_WORK, _GROWTH * inference_work(old)):
        return None
    doubted = {old.graph.nodes[node] for node, _ in links}
    known = {name: table for name, table in problem.known.items() if name not in doubted}
    columns = np.array(sorted(place, key=place.__getitem__))
    return Repaired(
        Problem._from_indexed(indexed, problem.horizon, known, dict(problem.confounders)), columns, links
    )
