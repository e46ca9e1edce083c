"""The chance that each arm shows each row of a node's table (beta), by the cheaper of two routes.

A plan for each node is quickest to run, but planning them all takes the summed sizes of the nodes'
ancestries. In a deep graph one plan for the total probability serves every node instead: with all
rows of a table but one set to zero, the total is the chance of that row.
"""

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym.errors import InferenceTooLargeError
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.queries import Query, plan_parents, plan_total

_DEEP = 50  # the mean depth of a node, below which plans for single nodes are cheap
_STEP_WORK = 30  # multiply-adds that take as long as starting a step of a circuit
_PLANNING_WORK = 20_000  # and as planning one
_MOST_WORK = 2 * 10**10  # for the rows of all nodes, on either route


def parents_query(indexed: IndexedProblem, node: int) -> Query:
    """The problem's plan for the distribution of a node's parents."""
    return indexed.cached(("parents", node), lambda: plan_parents(indexed, node))


def _summed_depths(indexed: IndexedProblem) -> int:
    """A lower bound on the summed sizes of the ancestries."""
    depths: list[int] = []
    for node, parents in enumerate(indexed.graph.parents):
        cut = node in indexed.arms.always_forced
        depths.append(0 if cut else max((depths[parent] + 1 for parent in parents), default=0))
    return sum(depths)


def _shared_work(indexed: IndexedProblem, plan: Query) -> int:
    n_steps = sum(len(circuit.steps) for circuit in plan.circuits)
    return sum(indexed.graph.n_rows) * (plan.work + _STEP_WORK * n_steps)


def shared_query(indexed: IndexedProblem) -> Query | None:
    """The plan for the total probability, if the graph is deep enough for it to be the cheaper route."""

    def plan() -> Query | None:
        depths = _summed_depths(indexed)
        if depths < _DEEP * len(indexed.graph.nodes):
            return None
        try:
            total = plan_total(indexed)
        except InferenceTooLargeError:
            return None
        return total if _shared_work(indexed, total) < _PLANNING_WORK * depths else None

    return indexed.cached("total", plan)


def check_all_rows(indexed: IndexedProblem) -> None:
    """Refuse, before any node is planned, a graph too deep to find beta for all its nodes."""
    shared = shared_query(indexed)
    if (_shared_work(indexed, shared) if shared else _PLANNING_WORK * _summed_depths(indexed)) > _MOST_WORK:
        raise InferenceTooLargeError(
            f"The graph is too deep to find the parents' distribution of all {len(indexed.graph.nodes):,} "
            f"nodes: that takes more work than the limit of {_MOST_WORK:.0e} multiply-adds."
        )


def slice_of_arm(indexed: IndexedProblem, node: int) -> Ints:
    """Each arm's slice in `row_chances`."""
    return (shared_query(indexed) or parents_query(indexed, node)).slice_of_arm


def row_chances(indexed: IndexedProblem, tables: Floats, node: int) -> Floats:
    """beta, indexed `[..., slice, row]`. It means nothing for an arm that sets the node."""
    shared, graph = shared_query(indexed), indexed.graph
    if shared is None:
        return parents_query(indexed, node).slices(tables)
    if tables.ndim > 1:
        return np.array([row_chances(indexed, one, node) for one in tables])
    if np.abs(graph.row_sums(tables) - 1).max() > 1e-14:  # Other nodes must sum out to one.
        above = np.zeros(len(graph.nodes), dtype=np.bool_)
        above[graph.ancestry(graph.parents[node], indexed.arms.always_forced)] = True
        uniform = graph.normalised(np.ones(len(tables)))
        tables = np.where(np.repeat(above, np.diff(graph.table_starts)), tables, uniform)
    masked, chances = tables.copy(), []
    rows = masked[graph.entries_of(node)].reshape(-1, graph.n_states[node])
    for row in range(len(rows)):
        rows[:] = 0
        rows[row, 0] = 1
        chances.append(shared.slices(masked)[:, 0])
    return np.column_stack(chances)
