"""The graph and the arms in one integer array, since each argument of a kernel costs time.

The first word says where the arms' bounds start. Each node follows: its number of states, its table's
start, its number of parents, and a (parent, stride) pair for each. Then come the bounds, between which
each arm's (node, treatment) pairs lie. A treatment is a forced state, or the bitwise complement of a
soft table's start; soft tables follow the flat tables.
"""

from typing import NamedTuple

import numpy as np

from causal_gym.arrays import Floats, Ints
from causal_gym.layout import Layout


class Program(NamedTuple):
    """The words, the soft tables that they point to, and the width of each row of those."""

    words: Ints
    soft_tables: Floats
    soft_widths: Ints


def program_of(layout: Layout) -> Program:
    """The layout's program."""
    return layout.cached("program", lambda: _assemble(layout))


def _assemble(layout: Layout) -> Program:
    graph, arms = layout.graph, layout.arms
    words = [0]
    for node, parents in enumerate(graph.parents):
        strides = graph.strides(node)
        words += [graph.n_states[node], int(graph.table_starts[node]), len(parents)]
        words += [word for parent in parents for word in (parent, strides[parent])]
    words[0] = len(words)
    treatments = arms.codes.astype(np.int64)
    tables, widths = [np.empty(0)], [np.empty(0, dtype=np.int64)]
    start = graph.n_entries
    for node, soft in arms.soft_tables.items():
        width = graph.n_states[node]
        chosen = (arms.nodes == node) & (arms.codes >= width)
        treatments[chosen] = ~(start + (treatments[chosen] - width) * len(soft[0]))
        tables += soft
        widths.append(np.full(graph.n_rows[node] * len(soft), width))
        start += len(soft) * len(soft[0])
    bounds = len(words) + len(arms) + 1 + 2 * arms.starts
    pairs = np.column_stack([arms.nodes, treatments]).ravel()
    return Program(np.concatenate([words, bounds, pairs]), np.concatenate(tables), np.concatenate(widths))
