"""Ancestral sampling under an intervention."""

import numpy as np

from causal_gym.arrays import Floats, Ints, kernel
from causal_gym.layout import Layout
from causal_gym.program import program_of

# Draws are made node by node over a tile this large, so that loops are predictable and stay in cache.
_TILE = 64
_UNIFORMS_A_BLOCK = 2**15


class Sampler:
    """Draws every node from flat tables. A draw uses one uniform a node, whatever the arm."""

    def __init__(self, layout: Layout, tables: Floats) -> None:
        self.layout = layout
        self.program, self._soft_tables, self._soft_widths = program_of(layout)
        self.thresholds = self.thresholds_of(tables)

    def thresholds_of(self, tables: Floats) -> Floats:
        """Cumulative rows of the tables and then of the soft interventions."""
        thresholds = np.concatenate([tables, self._soft_tables])
        _accumulate(thresholds, np.concatenate([self.layout.graph.row_widths, self._soft_widths]))
        return thresholds

    def sample(self, arm: int, count: int, rng: np.random.Generator) -> Ints:
        """A `(count, nodes)` array of draws under one arm."""
        n_nodes = len(self.layout.graph.nodes)
        draws = np.empty((count, n_nodes), dtype=np.int64)
        block = max(1, _UNIFORMS_A_BLOCK // n_nodes)
        arms, shifts = np.full(block, arm), np.zeros(block, dtype=np.int64)
        rows = np.arange(block)
        for first in range(0, count, block):
            part = draws[first : first + block]
            draw_many(self.program, self.thresholds, shifts, arms, rng.random(part.shape), rows, part)
        return draws


@kernel
def _accumulate(entries: Floats, widths: Ints) -> None:
    first = 0
    for width in widths:
        for entry in range(first + 1, first + width):
            entries[entry] += entries[entry - 1]
        # Dividing by the total ends a row at exactly one, so no state of probability zero is ever drawn.
        for entry in range(first, first + width):
            entries[entry] /= entries[first + width - 1]
        first += width


# The complement of zero is no soft table's start, because the true tables come first.
_UNTREATED = -1


@kernel
def draw_one(program: Ints, thresholds: Floats, arm: int, uniforms: Floats, row: int, out: Ints) -> None:
    """Draw once into `out`, with one row of `uniforms`."""
    out[:] = _UNTREATED
    for pair in range(program[program[0] + arm], program[program[0] + arm + 1], 2):
        out[program[pair]] = program[pair + 1]
    word = 1
    for node in range(len(out)):
        width, entry, n_parents = program[word], program[word + 1], program[word + 2]
        if out[node] < 0:
            if out[node] != _UNTREATED:
                entry = ~out[node]
            for pair in range(word + 3, word + 3 + 2 * n_parents, 2):
                entry += out[program[pair]] * program[pair + 1]
            state = 0
            for threshold in range(entry, entry + width - 1):
                state += uniforms[row, node] >= thresholds[threshold]
            out[node] = state
        word += 3 + 2 * n_parents


@kernel
def draw_many(
    program: Ints, thresholds: Floats, shifts: Ints, arms: Ints, uniforms: Floats, rows: Ints, out: Ints
) -> None:
    """Fill each `out[i]` as `draw_one` would with `arms[i]`, `rows[i]` and `thresholds[shifts[i]:]`."""
    n_draws, n_nodes = out.shape
    states = np.empty((n_nodes, _TILE), dtype=np.int64)
    chances = np.empty((n_nodes, _TILE))
    entries = np.empty(_TILE, dtype=np.int64)
    drawn = np.empty(_TILE, dtype=np.int64)
    for first in range(0, n_draws, _TILE):
        size = min(_TILE, n_draws - first)
        states[:] = _UNTREATED
        for i in range(size):
            bound, row = program[0] + arms[first + i], np.uint64(rows[first + i])
            for pair in range(program[bound], program[bound + 1], 2):
                states[program[pair], i] = program[pair + 1]
            for node in range(n_nodes):
                chances[node, i] = uniforms[row, node]
        tile_shifts = shifts[first : first + size]
        word = 1
        for node in range(n_nodes):
            width, start, n_parents = program[word], program[word + 1], program[word + 2]
            for i in range(size):
                entries[i] = tile_shifts[i] + (~states[node, i] if states[node, i] < _UNTREATED else start)
                drawn[i] = 0
            for pair in range(word + 3, word + 3 + 2 * n_parents, 2):
                parent, stride = np.uint64(program[pair]), program[pair + 1]
                for i in range(size):
                    entries[i] += states[parent, i] * stride
            for state in range(width - 1):
                for i in range(size):
                    drawn[i] += chances[node, i] >= thresholds[np.uint64(entries[i] + state)]
            for i in range(size):
                states[node, i] = drawn[i] if states[node, i] < 0 else states[node, i]
            word += 3 + 2 * n_parents
        for i in range(size):
            draw = out[first + i]
            for node in range(n_nodes):
                draw[node] = states[node, i]
