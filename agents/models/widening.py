"""The same arms on a graph whose nodes have more parents, some of them roots that every arm forces."""

from collections.abc import Mapping

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym.interventions.arms import Arms
from causal_gym.networks.graph import Graph


def widened_table(table: Floats, width: int, n_rows: int) -> Floats:
    """A flat table for `n_rows` rows. Added parents come last, and change nothing in it."""
    rows = table.reshape(-1, width)
    return np.repeat(rows, n_rows // len(rows), axis=0).ravel()


def moved_arms(arms: Arms, graph: Graph, roots: Mapping[int, Ints]) -> Arms:
    """The arms on a wider graph, each also forcing the `roots` at these places to its own state of them."""
    old, places = arms.graph, graph.indices(arms.graph.nodes)
    nodes, codes = np.array(places, dtype=np.int32)[arms.nodes], arms.codes
    if roots:
        ends = np.repeat(arms.starts[1:], len(roots))
        nodes = np.insert(nodes, ends, np.tile(list(roots), len(arms)))
        codes = np.insert(codes, ends, np.column_stack(list(roots.values())).ravel())
    soft_tables = {
        places[node]: [widened_table(table, old.widths[node], graph.n_rows[places[node]]) for table in own]
        for node, own in arms.soft_tables.items()
    }
    return Arms(graph, arms.starts + len(roots) * np.arange(len(arms) + 1), nodes, codes, soft_tables)
