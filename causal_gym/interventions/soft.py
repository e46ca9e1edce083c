"""Soft interventions: an arm gives a node a new distribution instead of a state."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym._support.spec_json import PlainInSpec, from_json_name, to_json_name
from causal_gym.errors import CausalGymError, listing
from causal_gym.networks.alignment import aligned_table
from causal_gym.networks.graph import Graph
from causal_gym.networks.labelled import LabelledTable, copied_table
from causal_gym.networks.network import checked_table


class Soft(PlainInSpec):
    """A new distribution or table for a node, used in an arm in place of a state.

    It is part of the arm, so the learner knows it.

    Args:
        table: One of
            a mapping from state to probability, where states left out get zero;
            a probability for each state, in the node's order;
            an array indexed `[parent 1]...[parent n][state]`, in the order of `problem.parents[node]`;
            a Series, DataFrame or `TabularCPD` over the node and any of its parents, matched by its labels.

    >>> {"Price": Soft({"low": 0.8, "high": 0.2})}
    {'Price': Soft({'low': 0.8, 'high': 0.2})}
    """

    def __init__(self, table: Any) -> None:
        self._table: dict[Any, float] | LabelledTable | Floats
        self._key: Hashable
        try:
            if isinstance(table, Mapping):
                self._table = {state: float(probability) for state, probability in table.items()}
                self._key = frozenset(self._table.items())
            else:
                self._table = copied = table if isinstance(table, LabelledTable) else copied_table(table)
                self._key = (
                    copied.key() if isinstance(copied, LabelledTable) else (copied.shape, copied.tobytes())
                )
        except (TypeError, ValueError) as error:
            raise CausalGymError(f"Soft needs probabilities, not {table!r} ({error}).") from None

    @property
    def _plain(self) -> Any:
        table = self._table
        if isinstance(table, dict):
            return ["states", [[to_json_name(state), chance] for state, chance in table.items()]]
        return ["labels", table.as_lists()] if isinstance(table, LabelledTable) else ["array", table.tolist()]

    @classmethod
    def _from_plain(cls, kind: str, content: Any) -> "Soft":
        if kind == "states":
            return cls({from_json_name(state): chance for state, chance in content})
        return cls(LabelledTable.from_lists(content) if kind == "labels" else content)

    def _has_unnamed_parents(self) -> bool:
        if isinstance(self._table, LabelledTable):
            return any(axis.name is None and len(axis.labels) > 1 for axis in self._table.axes[:-1])
        return isinstance(self._table, np.ndarray) and self._table.ndim > 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Soft) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        table = self._table
        if isinstance(table, dict):
            return f"Soft({table!r})"
        if isinstance(table, np.ndarray):
            return f"Soft({table.tolist()!r})"
        entries = {}
        for codes, value in zip(table.codes.T.tolist(), table.values.tolist(), strict=True):
            labels = tuple(axis.labels[code] for axis, code in zip(table.axes, codes, strict=True))
            entries[labels if len(labels) > 1 else labels[0]] = value
        return f"Soft({entries!r})"


def soft_table(soft: Soft, graph: Graph, node: int) -> Floats:
    """The whole table, flat and checked, that a soft intervention gives a node."""
    table, shape = soft._table, graph.shape(node)
    if isinstance(table, dict):
        values = np.zeros(shape[-1])
        values[[graph.state_index(node, state) for state in table]] = list(table.values())
    else:
        values = aligned_table(table, graph, node, any_parents=True)
    if values.shape not in (shape, shape[-1:]):
        raise CausalGymError(
            f"A soft intervention on {graph.nodes[node]!r} needs the shape {shape[-1:]}, or {shape} "
            f"with the parents [{listing(graph.parent_names(node))}] first, not {values.shape}."
        )
    return checked_table(graph, node, np.broadcast_to(values, shape), "In a soft intervention")
