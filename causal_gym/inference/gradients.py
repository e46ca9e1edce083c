"""Derivatives of chosen arms' rewards in the entries of the tables."""

import numpy as np

from causal_gym.arrays import Floats, Ints, kernel
from causal_gym.inference.circuit import Circuit
from causal_gym.inference.plans import plan_gradient
from causal_gym.layout import Layout
from causal_gym.program import program_of


def gradient_plan(layout: Layout) -> Circuit:
    """The layout's circuit for the derivatives of the reward."""
    return layout.cached("gradient", lambda: plan_gradient(layout))


def reward_gradients(layout: Layout, tables: Floats, arms: Ints) -> Floats:
    """d mu(arms[i]) / d entry under `tables[i]`, indexed `[i, entry]`. It is 0 in replaced tables."""
    graph, program, treated = layout.graph, program_of(layout), tables.copy()
    _treat(program.words, program.soft_tables, graph.table_starts, graph.row_starts, arms, treated)
    derivatives = np.ascontiguousarray(gradient_plan(layout).run(treated))
    _clear(program.words, graph.table_starts, arms, derivatives)
    return derivatives


@kernel
def _treat(
    program: Ints, soft_tables: Floats, starts: Ints, row_starts: Ints, arms: Ints, tables: Floats
) -> None:
    """Give each set of tables its arm's treatments. See `causal_gym.program` for the words."""
    for lane, arm in enumerate(arms):
        for pair in range(program[program[0] + arm], program[program[0] + arm + 1], 2):
            node, treatment = program[pair], program[pair + 1]
            first, size = starts[node], starts[node + 1] - starts[node]
            width = size // (row_starts[node + 1] - row_starts[node])
            for entry in range(size):
                if treatment >= 0:
                    tables[lane, first + entry] = entry % width == treatment
                else:
                    tables[lane, first + entry] = soft_tables[~treatment - starts[-1] + entry]


@kernel
def _clear(program: Ints, starts: Ints, arms: Ints, derivatives: Floats) -> None:
    for lane, arm in enumerate(arms):
        for pair in range(program[program[0] + arm], program[program[0] + arm + 1], 2):
            for entry in range(starts[program[pair]], starts[program[pair] + 1]):
                derivatives[lane, entry] = 0
