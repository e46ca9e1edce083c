"""Soft interventions: an arm gives a node a new distribution instead of a state."""

import copy
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from causal_gym.arrays import Floats
from causal_gym.errors import CausalGymError, listing
from causal_gym.graph import Graph
from causal_gym.network import checked_table
from causal_gym.pgmpy_models import aligned_table


class Soft:
    """A new distribution or table for a node, used in an arm in place of a state.

    It is part of the arm, so the learner knows it.

    Args:
        table: One of
            a mapping from state to probability, where states left out get zero;
            a probability for each state, in the node's order;
            an array indexed `[parent 1]...[parent n][state]`, in the order of `problem.parents[node]`;
            a pgmpy `TabularCPD` over the node and any of its parents, matched by name.

    >>> {"Price": Soft({"low": 0.8, "high": 0.2})}
    {'Price': Soft({'low': 0.8, 'high': 0.2})}
    """

    def __init__(self, table: Any) -> None:
        self._table: Any
        self._key: Hashable
        try:
            if isinstance(table, Mapping):
                self._table = {state: float(probability) for state, probability in table.items()}
                self._key = frozenset(self._table.items())
            elif hasattr(table, "state_names"):
                self._table = copy.deepcopy(table)
                names = tuple((node, tuple(table.state_names[node])) for node in table.variables)
                self._key = (names, np.asarray(table.values, dtype=np.float64).tobytes())
            else:
                self._table = np.array(table, dtype=np.float64)
                self._key = (self._table.shape, self._table.tobytes())
        except (TypeError, ValueError) as error:
            raise CausalGymError(f"Soft needs probabilities, not {table!r} ({error}).") from None

    def _has_unnamed_parents(self) -> bool:
        return isinstance(self._table, np.ndarray) and self._table.ndim > 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Soft) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        table = self._table
        if isinstance(table, dict):
            return f"Soft({table!r})"
        return f"Soft({np.asarray(getattr(table, 'values', table)).tolist()!r})"


def soft_table(soft: Soft, graph: Graph, node: int) -> Floats:
    """The whole table, flat and checked, that a soft intervention gives a node."""
    table, shape = soft._table, graph.shape(node)
    if isinstance(table, dict):
        values = np.zeros(shape[-1])
        values[[graph.state_index(node, state) for state in table]] = list(table.values())
    elif isinstance(table, np.ndarray):
        values = table
    else:
        values = aligned_table(table, graph, node)
    if values.shape not in (shape, shape[-1:]):
        raise CausalGymError(
            f"A soft intervention on {graph.nodes[node]!r} needs the shape {shape[-1:]}, or {shape} "
            f"with the parents [{listing(graph.parent_names(node))}] first, not {values.shape}."
        )
    return checked_table(graph, node, np.broadcast_to(values, shape), "In a soft intervention")
