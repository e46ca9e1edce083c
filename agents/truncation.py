"""The truncation sets G, H and D of Algorithm 1 in Yabe et al."""

import math

import numpy as np

from causal_gym.arrays import Bools, Floats
from causal_gym.graph import Graph


class Truncation:
    """Marks the entries that are too rare to estimate. A strength (lambda) of zero marks none.

    Attributes:
        entry_threshold: 2e S(lambda), where S(lambda) = 12 lambda N^2 C log(T) / T.
        row_threshold: 8e C^2 S(lambda).
        rare_entries: G, over the flat tables.
        rare_rows: H, over the rows.
    """

    def __init__(self, graph: Graph, strength: float, n_rows: int, horizon: int) -> None:
        self._graph = graph
        self.active = strength > 0
        scale = 12 * strength * len(graph.nodes) ** 2 * n_rows * math.log(horizon) / horizon
        self.entry_threshold = 2 * math.e * scale
        self.row_threshold = 8 * math.e * n_rows**2 * scale
        self.rare_entries = np.zeros(graph.n_entries, dtype=np.bool_)
        self.rare_rows = np.zeros(len(graph.row_widths), dtype=np.bool_)

    def mark(self, node: int, learned: Bools, tables: Floats, best_reach: Floats) -> None:
        """Judge a node's `learned` rows by their estimates and their best chance of being shown."""
        graph = self._graph
        rows, width = graph.rows_of(node), graph.n_states[node]
        joint = graph.table(tables, node).reshape(-1, width) * best_reach[rows, None]
        self.rare_entries[graph.entries_of(node)] = (
            (joint <= self.entry_threshold) & learned[rows, None]
        ).ravel()
        self.rare_rows[rows] = (best_reach[rows] <= self.row_threshold) & learned[rows]

    @property
    def dropped_entries(self) -> Bools:
        """D, the union of G and H, over the flat tables."""
        return self.rare_entries | np.repeat(self.rare_rows, self._graph.row_widths)

    @property
    def dropped_rows(self) -> Bools:
        """The rows whose entries all lie in D (the paper's D with a down arrow)."""
        return np.logical_and.reduceat(self.dropped_entries, self._graph.row_entries)
