"""Flat tables of which some rows are given."""

from collections.abc import Mapping

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints
from causal_gym._support.compiling import kernel
from causal_gym.networks.graph import Graph, Node


class GivenRows:
    """A graph, and the rows of its tables that need not be learned.

    Attributes:
        known_rows: The rows that are given. Estimates use those as they are.
    """

    def __init__(self, graph: Graph, known: Mapping[Node, Floats]) -> None:
        self.graph, given = graph, np.full(graph.n_entries, np.nan)
        for node, table in known.items():
            given[graph.entries_of(graph.index(node))] = table.ravel()
        self.known_rows: Bools = ~np.isnan(given[graph.row_entries])
        self._known_entries = np.flatnonzero(~np.isnan(given))
        self._known_values = given[self._known_entries]

    def with_known(self, tables: Floats) -> Floats:
        """Write the known rows into flat tables, or a batch of them.

        Args:
            tables: Flat tables: every node's table, one after another, in one vector.
        """
        if len(self._known_entries):
            tables[..., self._known_entries] = self._known_values
        return tables

    def estimate(self, weights: Floats) -> Floats:
        """Flat tables, or a batch of them, in proportion to `weights`. A row with no weight is uniform.

        Args:
            weights: A number for each entry of the flat tables, such as `counts + 1`.
        """
        tables = _proportions(weights.reshape(-1, weights.shape[-1]), self.graph.row_widths)
        return self.with_known(tables.reshape(weights.shape))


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
