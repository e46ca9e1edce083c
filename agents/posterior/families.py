"""Counting trials by table entry. A node's *family* is the node and its parents."""

from collections.abc import Iterator, Sequence

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym.networks.graph import Graph
from causal_gym.trials.records import LEFT_FREE, MISSING

_CELLS_AT_ONCE = 2**17


def row_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Runs of rows that are small enough to stay in the processor's cache."""
    step = max(1, _CELLS_AT_ONCE // max(n_columns, 1))
    return (slice(first, first + step) for first in range(0, n_rows, step))


class Families:
    """The families of some nodes of a graph, each of whose nodes is one of the trials' `columns`."""

    def __init__(self, graph: Graph, columns: Ints, nodes: Sequence[int]) -> None:
        self._own, self._starts, self._size = columns[nodes], graph.table_starts[nodes], graph.n_entries
        members: list[list[tuple[int, int, int]]] = []
        for table, node in enumerate(nodes):
            for place, (member, stride) in enumerate(graph.strides(node).items()):
                members += [[]] * (place == len(members))
                members[place].append((table, columns[member], stride))
        # For the first member of each family, then the second and so on: the tables, columns and strides
        self._members = [np.array(own).T.copy() for own in members]

    def count(self, trials: Ints, weights: Floats) -> Floats:
        """A count for each entry, from the cells that have a state and were left free."""
        n_nodes, counts = trials.shape[1] // 2, np.zeros(self._size + 1)
        is_node = (self._own < n_nodes)[:, None]  # A root that stands for a treatment follows no table.
        for rows in row_blocks(len(trials), len(self._own)):
            cells = trials[rows].T
            entries = self._starts[:, None].repeat(cells.shape[1], axis=1)
            for tables, columns, strides in self._members:
                entries[tables] += cells[columns] * strides[:, None]
            is_free = (cells[n_nodes + self._own % n_nodes] == LEFT_FREE) & is_node
            entries = np.where(is_free & (cells[self._own] != MISSING), entries, self._size)
            np.add.at(counts, entries.ravel(), np.tile(weights[rows], len(entries)))
        return counts[:-1]
