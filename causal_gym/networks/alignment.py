"""Putting a user's table into a graph's order of axes and states, by its labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym.errors import NetworkError, listing
from causal_gym.networks.graph import Graph
from causal_gym.networks.labelled import Axis, LabelledTable, copied_table
from causal_gym.networks.numeric import named_row, named_weights


def aligned_table(table: Any, graph: Graph, node: int, *, any_parents: bool = False) -> Floats:
    """A node's table, indexed `[parent 1]...[parent n][state]`. An array is copied, whatever its shape.

    Where labels are absent, a state gets zero and a whole row gets NaN.

    Args:
        any_parents: The table may leave parents out, and is then the same for all their states.
    """
    name = graph.nodes[node]
    if node in graph.numeric and (isinstance(table, Mapping) or hasattr(table, "beta")):
        row = named_row(graph, node, table if isinstance(table, Mapping) else named_weights(table))
        return np.broadcast_to(row, graph.shape(node)).copy()
    try:
        copied = table if isinstance(table, LabelledTable) else copied_table(table)
    except (TypeError, ValueError) as error:
        raise NetworkError(
            f"The table of {name!r} must be an array of numbers, a Series, a DataFrame or a "
            f"TabularCPD: {error}."
        ) from None
    if not isinstance(copied, LabelledTable):
        return copied
    if node in graph.numeric:
        raise NetworkError(
            f"The table of the numeric node {name!r} must be an array, or a dict of its weights."
        )
    family = [*graph.parents[node], node]
    members = _members(copied, graph, node)
    if node not in members.values() or (len(members) < len(family) and not any_parents):
        lacking = [graph.nodes[member] for member in family if member not in members.values()]
        raise NetworkError(f"The table of {name!r} has no axis for {listing(lacking)}.")
    places: dict[int, Ints] = dict.fromkeys(family, np.zeros(len(copied.values), dtype=np.int64))
    for level, member in members.items():
        axis, states = copied.axes[level], graph.states[member]
        found = _positions(axis, states)
        if found is None or (copied.is_cpd and len(found) < len(states)):
            advice = " Give it state_names." if axis.numbering == "pgmpy" else ""
            raise NetworkError(
                f"The table of {name!r} has {len(axis.labels)} states [{listing(axis.labels)}] for "
                f"{graph.nodes[member]!r}, whose states are [{listing(states)}].{advice}"
            )
        places[member] = np.array(found, dtype=np.int64)[copied.codes[level]]
    shape = [graph.n_states[member] if member in members.values() else 1 for member in family]
    entries = np.ravel_multi_index(tuple(places.values()), shape)
    if len(entries) and np.bincount(entries).max() > 1:
        raise NetworkError(f"The table of {name!r} has the same labels twice.")
    rows = np.full((int(np.prod(shape[:-1])), shape[-1]), np.nan)
    rows[entries // shape[-1]] = 0
    rows.flat[entries] = copied.values
    return np.broadcast_to(rows.reshape(shape), graph.shape(node)).copy()


def _members(table: LabelledTable, graph: Graph, node: int) -> dict[int, int]:
    """The node or parent that each axis stands for: by its name, else its place, else its labels."""
    name, family = graph.nodes[node], [*graph.parents[node], node]
    if table.is_cpd and table.axes[-1].name != name:
        raise NetworkError(f"A table for {name!r} is needed, but this one is for {table.axes[-1].name!r}.")
    members = {
        level: _named(axis.name, graph, family)
        for level, axis in enumerate(table.axes)
        if axis.name is not None
    }
    if len(set(members.values())) < len(members):
        raise NetworkError(f"The table of {name!r} has two axes for the same node.")
    left = [member for member in family if member not in members.values()]

    def fitting(level: int) -> list[int]:
        return [member for member in left if _positions(table.axes[level], graph.states[member]) is not None]

    # A lone row or column that stands for no node is only the frame around the numbers.
    unnamed = [
        level
        for level, axis in enumerate(table.axes)
        if level not in members and (len(axis.labels) != 1 or fitting(level))
    ]
    if len(unnamed) == 1 and node in left:
        return members | {unnamed[0]: node}
    in_order = dict(zip(unnamed, left, strict=False))
    if len(unnamed) == len(left) and all(member in fitting(level) for level, member in in_order.items()):
        return members | in_order
    while sure := [level for level in unnamed if len(fitting(level)) == 1]:
        (members[sure[0]],) = fitting(sure[0])
        left.remove(members[sure[0]])
        unnamed.remove(sure[0])
    if unnamed:
        choices = "; ".join(
            f"{graph.nodes[member]!r} has [{listing(graph.states[member])}]" for member in left
        )
        raise NetworkError(
            f"In the table of {name!r}, the labels [{listing(table.axes[unnamed[0]].labels)}] are not "
            f"the states of exactly one node: {choices or 'no node is left for them'}. "
            "Name each axis after its node."
        )
    return members


def _named(name: Any, graph: Graph, family: list[int]) -> int:
    exact = [member for member in family if graph.nodes[member] == name]
    loose = [member for member in family if str(graph.nodes[member]).casefold() == str(name).casefold()]
    if exact or (len(loose) == 1 and name not in graph):
        return (exact or loose)[0]
    raise NetworkError(
        f"A table for {graph.nodes[family[-1]]!r} may depend on [{listing(graph.parent_names(family[-1]))}], "
        f"but this one has an axis called {name!r}."
    )


def _positions(axis: Axis, states: tuple[Any, ...]) -> list[int] | None:
    """Where each label lies among the states, or None if that is not certain."""
    in_place = list(range(len(states)))
    if axis.numbering == "pandas":
        return in_place if len(axis.labels) == len(states) else None
    by_value = {state: place for place, state in enumerate(states)}
    by_text = {str(state): place for place, state in enumerate(states)}  # A CSV's header is text.
    found = [by_value.get(label, by_text.get(label, -1)) for label in axis.labels]
    if -1 in found:
        return None
    # Numbers may be positions, so they stand for booleans or for other numbers only if both readings agree.
    doubtful = axis.numbering == "pgmpy" or any(
        not isinstance(label, str) and _is_boolean(label) != _is_boolean(states[place])
        for label, place in zip(axis.labels, found, strict=True)
    )
    return None if doubtful and found != list(axis.labels) else found


def _is_boolean(name: Any) -> bool:
    return isinstance(name, bool | np.bool_)
