"""Observations tallied by table entry, for the agents that learn the tables."""

import numpy as np

from agents.assumptions import require_no_confounding, require_storable_tables, requiring_inference
from causal_gym import CausalGymError, Inference, Problem
from causal_gym.arrays import Bools, Floats, Ints, kernel
from causal_gym.inference.engine import rewards_plan
from causal_gym.problem import layout_of
from causal_gym.program import program_of


def checked_observation(observation: Ints, n_nodes: int) -> Ints:
    """An observation as contiguous 64-bit integers, or an error."""
    states = np.asarray(observation)
    if states.shape != (n_nodes,) or states.dtype.kind not in "iu":
        raise CausalGymError(
            f"An observation is {n_nodes} integers, a state index for each node, "
            f"not an array of shape {states.shape} and type {states.dtype}."
        )
    return np.ascontiguousarray(states, dtype=np.int64)


class TableCounts:
    """How often each state followed each row, among the nodes that an arm left alone.

    Building one refuses a problem whose tables cannot be learned this way.

    Attributes:
        counts: A count for each entry of the flat tables.
        known_rows: The rows that the problem gives. Estimates use those as they are.
    """

    assumes = "no hidden cause joins two of the target and its ancestors; tables that fit in memory"

    def __init__(self, agent: object, problem: Problem) -> None:
        require_no_confounding(agent, problem)
        require_storable_tables(agent, problem)
        layout = layout_of(problem)
        with requiring_inference(agent):
            rewards_plan(layout)
        self.graph, self.inference = layout.graph, Inference(problem)
        self.counts = np.zeros(self.graph.n_entries)
        self._program = program_of(layout).words
        given = np.full(self.graph.n_entries, np.nan)
        for node, table in problem.known.items():
            given[self.graph.entries_of(self.graph.index(node))] = table.ravel()
        self.known_rows: Bools = ~np.isnan(given[self.graph.row_entries])
        self._known_entries = np.flatnonzero(~np.isnan(given))
        self._known_values = given[self._known_entries]

    def add(self, arm: int, observation: Ints, into: Floats | None = None) -> None:
        """Count one experiment, in `counts` or else `into`. A faulty one changes nothing."""
        states = checked_observation(observation, len(self.graph.nodes))
        fault = _count(self._program, arm, states, self.counts if into is None else into)
        if fault >= 0:
            raise CausalGymError(
                f"The observation gives {self.graph.nodes[fault]!r} the state index {states[fault]}, "
                f"which is out of range or contradicts action {arm}."
            )

    def _with_known(self, tables: Floats) -> Floats:
        """Write the known rows into flat tables, or a batch of them."""
        if len(self._known_entries):
            tables[..., self._known_entries] = self._known_values
        return tables

    def estimate(self, weights: Floats) -> Floats:
        """Flat tables, or a batch of them, in proportion to `weights`. A row with no weight is uniform."""
        tables = _proportions(weights.reshape(-1, weights.shape[-1]), self.graph.row_widths)
        return self._with_known(tables.reshape(weights.shape))


@kernel
def _count(program: Ints, arm: int, states: Ints, counts: Floats) -> int:
    """Add one draw and return -1, or return a faulty node. See `causal_gym.program` for the words."""
    word = 1
    for node in range(len(states)):
        if not 0 <= states[node] < program[word]:
            return node
        word += 3 + 2 * program[word + 2]
    treated = np.zeros(len(states), dtype=np.bool_)
    for pair in range(program[program[0] + arm], program[program[0] + arm + 1], 2):
        if program[pair + 1] >= 0 and states[program[pair]] != program[pair + 1]:
            return int(program[pair])
        treated[program[pair]] = True
    word = 1
    for node in range(len(states)):
        entry, end = program[word + 1] + states[node], word + 3 + 2 * program[word + 2]
        if not treated[node]:
            for pair in range(word + 3, end, 2):
                entry += states[program[pair]] * program[pair + 1]
            counts[entry] += 1
        word = end
    return -1


@kernel
def _proportions(weights: Floats, widths: Ints) -> Floats:
    tables = np.empty(weights.shape)
    for lane in range(len(weights)):
        first = 0
        for width in widths:
            total = 0.0
            for entry in range(first, first + width):
                total += weights[lane, entry]
            for entry in range(first, first + width):
                tables[lane, entry] = weights[lane, entry] / total if total > 0 else 1 / width
            first += width
    return tables
