"""Which arms can show which rows of the tables (the paper's beta)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causal_gym import Inference, Problem
from causal_gym._support.arrays import TIE_TOLERANCE, Bools, Floats, Ints, read_only, starts_of
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.queries import check_reach_memory
from causal_gym.inference.reach import check_all_rows, row_chances, shared_query, slice_of_arm
from causal_gym.inference.slice_order import own_slice_of_arm
from causal_gym.interventions.arms import FREE
from causal_gym.problem import indexed_of
from causal_gym.search.best_arm import good_options
from causal_gym.search.climbing import Goal

from .assumptions import requiring_inference


@dataclass(frozen=True, eq=False)
class _FreeArms:
    """The arms that leave a node alone, grouped by their slice of its parents' distribution."""

    arms: Ints
    starts: Ints
    sizes: Ints


def _grouped(indexed: IndexedProblem, node: int, slices: Ints) -> _FreeArms:
    free = np.flatnonzero(indexed.arms.column(node) == FREE)
    sizes = np.bincount(slices[free], minlength=slices.max() + 1)
    return _FreeArms(free[np.argsort(slices[free], kind="stable")], starts_of(sizes), sizes)


class Reach:
    """How likely each arm is to show each row, under flat tables that you pass. Nodes are positions.

    A method raises `UnsupportedProblemError`, in the agent's name, if its inference does not fit.

    Args:
        agent: The agent, or its name. Errors name it.
        problem: The graph and the arms.
    """

    def __init__(self, agent: object, problem: Problem) -> None:
        self._agent, self._indexed, self._inference = agent, indexed_of(problem), Inference(problem)

    def reachable(self, tables: Floats | None = None, nodes: Sequence[int] | None = None) -> Bools:
        """The rows of these nodes, or of all, that some arm shows. Without tables, no entry is zero.

        Args:
            tables: Flat tables: every node's table, one after another, in one vector.
            nodes: The positions of some nodes in `problem.nodes`.
        """
        indexed, graph = self._indexed, self._indexed.graph
        if tables is None:
            uniform = graph.normalised(np.ones(graph.n_entries))
            key = "reachable rows", nodes and tuple(nodes)
            return indexed.cached(key, lambda: read_only(self.reachable(uniform, nodes)))
        reachable = []
        with requiring_inference(self._agent):
            if not indexed.is_listed:
                chosen = range(len(graph.nodes)) if nodes is None else nodes
                return np.concatenate([_reachable_by_search(indexed, tables, node) for node in chosen])
            if nodes is None:
                check_all_rows(indexed)
            for node in range(len(graph.nodes)) if nodes is None else nodes:
                slices = row_chances(indexed, tables, node)
                used = np.zeros(len(slices), dtype=np.bool_)
                used[slice_of_arm(indexed, node)[indexed.arms.column(node) == FREE]] = True
                reachable.append((slices[used] > 0).any(axis=0))
        return np.concatenate(reachable)

    def require_room(self, n_rows: int, purpose: str) -> None:
        """Refuse the problem unless a matrix of all arms by so many rows fits its `memory_limit`.

        Args:
            n_rows: The number of table rows in that matrix.
            purpose: What the matrix is for. The error says it.
        """
        with requiring_inference(self._agent):
            self._indexed.arms.require_listed(purpose.capitalize())
            check_reach_memory(self._indexed, n_rows, purpose)

    def chances(self, tables: Floats, node: int) -> Floats:
        """The chance that each arm shows each row of one node's table (beta), indexed `[arm, row]`.

        Args:
            tables: Flat tables: every node's table, one after another, in one vector.
            node: The position of a node in `problem.nodes`.
        """
        with requiring_inference(self._agent):
            return self._inference.parent_probabilities(tables, self._indexed.graph.nodes[node])

    def best_arms(
        self, tables: Floats, node: int, rows: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """For some rows of a node, an arm most likely to show each, and that chance.

        Tied arms are equally likely to be chosen. Some arm must leave the node alone. Unlisted arms are
        searched, so ties among them are broken only roughly evenly.

        Args:
            tables: Flat tables: every node's table, one after another, in one vector.
            node: The position of a node in `problem.nodes`.
            rows: The numbers of those rows within the node's table.
            rng: The NumPy generator to draw with.
        """
        indexed = self._indexed
        with requiring_inference(self._agent):
            if not indexed.is_listed:
                arms, peaks = zip(
                    *(_search(indexed, tables, node, row, rng) for row in rows.tolist()), strict=True
                )
                return np.array(arms), np.array(peaks)
            chances = row_chances(indexed, tables, node)[:, rows]
        if shared_query(indexed):
            return _best_of_listed(indexed, node, chances[slice_of_arm(indexed, node)], rng)
        free = indexed.cached(
            ("free arms", node), lambda: _grouped(indexed, node, slice_of_arm(indexed, node))
        )
        return _draw_among_tied(free, chances, rng)


def _search(
    indexed: IndexedProblem, tables: Floats, node: int, row: int, rng: np.random.Generator
) -> tuple[int, float]:
    """An unlisted arm that is likely to show a row, and that chance."""
    goal = Goal.showing(indexed, tables, node, row)
    options = good_options(goal, rng)
    return goal.arms.rule.action_of(options), float(goal.values(options[None])[0])


def _reachable_by_search(indexed: IndexedProblem, tables: Floats, node: int) -> Bools:
    """A few arms show most rows, so each one that is found is tried on all of them."""
    goal, rng = Goal.reward(indexed, tables), np.random.default_rng(0)
    reachable = np.zeros(indexed.graph.n_rows[node], dtype=np.bool_)
    for row in range(0 if node in goal.arms.always_set else len(reachable)):
        if not reachable[row] and (found := _search(indexed, tables, node, row, rng))[1] > 0:
            reachable |= row_chances(indexed.shortlisted(np.array(found[:1])), tables, node)[0] > 0
    return reachable


def _best_of_listed(
    indexed: IndexedProblem, node: int, chances: Floats, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """The same from a chance for each arm. Ties go in the order of the node's own plan, on either route."""
    free: Ints = np.flatnonzero(indexed.arms.column(node) == FREE)
    if np.count_nonzero(chances[free] >= chances[free].max(axis=0) * (1 - TIE_TOLERANCE)) > chances.shape[1]:
        free = _grouped(indexed, node, own_slice_of_arm(indexed, node)).arms
    singly = _FreeArms(free, np.arange(len(free) + 1), np.ones(len(free), dtype=np.int64))
    return _draw_among_tied(singly, chances[free], rng)


def _draw_among_tied(free: _FreeArms, chances: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    peaks = chances[free.sizes > 0].max(axis=0)
    tied_so_far = np.cumsum((chances >= peaks * (1 - TIE_TOLERANCE)) * free.sizes[:, None], axis=0)
    ticket = (rng.random(len(peaks)) * tied_so_far[-1]).astype(np.int64)
    chosen = (tied_so_far > ticket).argmax(axis=0)
    from_end = tied_so_far[chosen, np.arange(len(peaks))] - ticket
    return free.arms[free.starts[chosen + 1] - from_end], peaks
