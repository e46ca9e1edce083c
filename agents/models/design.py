"""Choosing pulls that most reduce a weighted variance of the rows."""

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Floats, Ints, starts_of
from causal_gym._support.compiling import kernel
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.gradients import gradient_circuits, reward_gradients
from causal_gym.inference.queries import check_memory
from causal_gym.inference.reach import check_all_rows, row_chances, slice_of_arm
from causal_gym.interventions.arms import FREE
from causal_gym.problem import indexed_of

from .assumptions import requiring_inference
from .districts import districts_of

_START, _FIRST_ROW, _N_SLICES, _N_ROWS = range(4)  # what `shapes` holds for each node


class Design:
    """Every arm's chance of showing each row of the target and its ancestors (beta), under some tables.

    Arms share slices of it, so that no matrix of arms by rows is ever made.

    Args:
        agent: The agent, or its name. Errors name it.
        problem: The problem whose tables are learned.
        tables: The flat tables under which those chances are worked out.
    """

    def __init__(self, agent: object, problem: Problem, tables: Floats) -> None:
        self.problem, indexed = problem, indexed_of(problem).rescaled()
        if districts := districts_of(problem):
            indexed, tables = districts.wide, tables[districts.entries]
        self._indexed, self._districts = indexed, districts
        graph, nodes = indexed.graph, indexed.rewarding_nodes()
        with requiring_inference(agent):
            check_all_rows(indexed)
            gradient_circuits(indexed)
            self._slice_of_arm = indexed.cached(
                "slices of free arms", lambda: _slices_of_free_arms(indexed, nodes)
            )
            slices = [row_chances(indexed, tables, node) for node in nodes]
        first_rows = graph.row_starts[nodes]
        if districts:
            parts = [
                (at, *own) for at, node in enumerate(nodes) for own in districts.by_table(node, slices[at])
            ]
            self._slice_of_arm = self._slice_of_arm[[at for at, _, _ in parts]]
            first_rows, slices = np.array([first for _, first, _ in parts]), [own for _, _, own in parts]
        self._chances = np.concatenate([part.ravel() for part in slices])
        self._shapes = np.column_stack(
            [
                starts_of([part.size for part in slices])[:-1],
                first_rows,
                [part.shape for part in slices],
            ]
        )

    def slopes(self, tables: Floats, arms: Ints) -> Floats:
        """How fast some arms' rewards change with each entry of the tables, indexed `[arm, entry]`.

        Args:
            tables: A matrix with one set of flat tables in each row.
            arms: The index of an arm for each of those.
        """
        if not self._districts:
            return reward_gradients(self._indexed, tables, arms)
        entries = self._districts.entries
        wide = reward_gradients(self._indexed, tables.take(entries, axis=1), arms)
        return np.array([np.bincount(entries, own, tables.shape[1]) for own in wide])

    def choose(
        self,
        weights: Floats,
        precisions: Floats,
        sizes: Ints,
        rng: np.random.Generator,
        pending: Floats | None = None,
        among: slice = slice(None),
    ) -> Ints:
        """An arm for each group of pulls in turn, to minimise sum(weights / (precisions + rows shown)).

        Args:
            weights: For each row, what its variance costs.
            precisions: For each row, about the number of trials that its estimate is worth so far.
            sizes: The number of pulls in each group.
            rng: The NumPy generator to draw with.
            pending: The pulls of each arm that have been made, and whose rows are yet to be seen.
            among: The arms to choose from. The result counts from the first of those.
        """
        layout, precisions = (self._chances, self._shapes, self._slice_of_arm), precisions.copy()
        if pending is not None:
            for arm in np.flatnonzero(pending).tolist():
                _show(*layout, arm, int(pending[arm]), precisions)
        chosen, gains = [], np.empty(self._slice_of_arm.shape[1])
        for size, ticket in zip(sizes.tolist(), rng.random(len(sizes)).tolist(), strict=True):
            gains[:] = 0
            _add_gains(*layout, weights, precisions, size, gains)
            best = np.flatnonzero(gains[among] >= gains[among].max() * (1 - 1e-9))
            chosen.append(int(best[int(ticket * len(best))]))
            _show(*layout, (among.start or 0) + chosen[-1], size, precisions)
        return np.array(chosen)


def _slices_of_free_arms(indexed: IndexedProblem, nodes: list[int]) -> Ints:
    """Indexed `[node, arm]`: one more than the arm's slice, or 0 if it sets the node."""
    check_memory(indexed, 8 * len(nodes) * len(indexed.arms), "the design of experiments")
    return np.array(
        [
            ((slice_of_arm(indexed, node) + 1) * (indexed.arms.column(node) == FREE)).astype(np.uint32)
            for node in nodes
        ]
    )


@kernel
def _show(chances: Floats, shapes: Ints, slice_of_arm: Ints, arm: int, size: int, precisions: Floats) -> None:
    """Add the rows that `size` pulls of an arm are expected to show."""
    for node in range(len(shapes)):
        if slice_of_arm[node, arm]:
            first = shapes[node, _START] + (slice_of_arm[node, arm] - 1) * shapes[node, _N_ROWS]
            for row in range(shapes[node, _N_ROWS]):
                precisions[shapes[node, _FIRST_ROW] + row] += size * chances[first + row]


@kernel
def _add_gains(
    chances: Floats,
    shapes: Ints,
    slice_of_arm: Ints,
    weights: Floats,
    precisions: Floats,
    size: int,
    gains: Floats,
) -> None:
    """Add the fall in the weighted variance that `size` pulls of each arm would bring."""
    for node in range(len(shapes)):
        first_row, n_rows, has_weight = shapes[node, _FIRST_ROW], shapes[node, _N_ROWS], False
        for row in range(first_row, first_row + n_rows):
            has_weight |= weights[row] > 0
        if not has_weight:
            continue
        slice_gains = np.zeros(shapes[node, _N_SLICES] + 1)
        for piece in range(shapes[node, _N_SLICES]):
            first, gain = shapes[node, _START] + piece * n_rows - first_row, 0.0
            for row in range(first_row, first_row + n_rows):
                shown, precision = size * chances[np.uint64(first + row)], precisions[np.uint64(row)]
                gain += weights[np.uint64(row)] * shown / (precision * (precision + shown))
            slice_gains[piece + 1] = gain
        for arm in range(len(gains)):
            gains[arm] += slice_gains[slice_of_arm[node, arm]]
