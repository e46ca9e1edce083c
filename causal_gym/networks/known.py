"""The tables, or rows of tables, that a learner is given."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from causal_gym._support.arrays import Bools, Floats
from causal_gym.errors import CausalGymError, as_list, listing
from causal_gym.networks.alignment import aligned_table
from causal_gym.networks.graph import Graph, Node, State
from causal_gym.networks.network import checked_table

KnownItem = Node | tuple[Node, Mapping[Node, State]]


def select_rows(graph: Graph, known: Iterable[KnownItem], hidden: Collection[int]) -> Bools:
    """Which rows `known` names: a node is all its rows, and `(node, {parent: state})` those that match."""
    if isinstance(known, Mapping):
        raise CausalGymError("known is a list of nodes or (node, {parent: state}) pairs, not a mapping.")
    rows = np.zeros(graph.row_starts[-1], dtype=np.bool_)
    for item in as_list("known nodes", known):
        name, given = _node_and_condition(item)
        node = graph.index(name)
        for member in (node, *graph.parents[node]):
            if member in hidden:
                message = f"The table of {name!r} cannot be known, since {graph.nodes[member]!r} is hidden."
                raise CausalGymError(message)
        axes: dict[int, Any] = dict.fromkeys(graph.row_parents(node), slice(None))
        for parent, state in given.items():
            if (index := graph.index(parent)) not in axes:
                parents = listing(graph.parent_names(node))
                raise CausalGymError(f"{parent!r} is not among the parents of {name!r}, [{parents}].")
            axes[index] = graph.state_index(index, state)
        rows[graph.rows_of(node)].reshape(graph.shape(node)[:-1])[tuple(axes.values())] = True
    return rows


def _node_and_condition(item: Any) -> tuple[Node, Mapping[Node, State]]:
    is_pair = isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[1], Mapping)
    return (item[0], item[1]) if is_pair else (item, {})


def reveal(graph: Graph, tables: Floats, rows: Bools) -> dict[Node, Floats]:
    """Copies of the tables that have a selected row, with NaN in their other rows."""
    if not rows.any():
        return {}
    masked = np.where(np.repeat(rows, graph.row_widths), tables, np.nan)
    return {
        name: graph.table(masked, node).copy()
        for node, name in enumerate(graph.nodes)
        if rows[graph.rows_of(node)].any()
    }


def checked_known(graph: Graph, known: Mapping[Node, Any] | None) -> dict[Node, Floats]:
    """Check and copy tables from a user, in which a row of NaN is unknown."""
    if known is None or (isinstance(known, list | tuple) and not known):
        return {}
    if not isinstance(known, Mapping):
        raise CausalGymError(f"known must map nodes to their tables, not be a {type(known).__name__}.")
    checked = {}
    for name, values in known.items():
        node = graph.index(name)
        table = aligned_table(values, graph, node)
        if table.shape != graph.shape(node):
            raise CausalGymError(
                f"The table of {name!r} needs the shape {graph.shape(node)}, not {table.shape}."
            )
        unknown = np.isnan(table).all(axis=-1)
        table[unknown] = 1 / table.shape[-1]
        checked[name] = checked_table(graph, node, table, "In known").reshape(table.shape)
        checked[name][unknown] = np.nan
    return checked
