"""Derivatives of chosen arms' rewards in the entries of the tables."""

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym.indexed.packed import clear_treated, packed_of, treat_tables
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.circuit import Circuit
from causal_gym.inference.queries import plan_gradient


def gradient_circuits(indexed: IndexedProblem) -> list[Circuit]:
    """The problem's circuit for the derivatives of each term of the reward."""
    return indexed.cached(
        "gradient", lambda: [plan_gradient(indexed, term) for term in indexed.rewards.terms]
    )


def reward_gradients(indexed: IndexedProblem, tables: Floats, arms: Ints) -> Floats:
    """d mu(arms[i]) / d entry under `tables[i]`, indexed `[i, entry]`. It is 0 in replaced tables."""
    graph, packed, treated = indexed.graph, packed_of(indexed), tables.copy()
    treat_tables(packed.words, packed.soft_tables, graph.table_starts, graph.row_starts, arms, treated)
    first, *others = gradient_circuits(indexed)
    derivatives = np.ascontiguousarray(first.run(treated))
    for term, circuit in zip(indexed.rewards.terms[1:], others, strict=True):
        derivatives += circuit.run(treated) * (1 if term.arms is None else term.arms[arms, None])
    clear_treated(packed.words, graph.table_starts, arms, derivatives)
    return derivatives
