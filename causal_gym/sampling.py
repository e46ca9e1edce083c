"""Ancestral sampling under an intervention.

Uniforms are made inside the kernels by SplitMix64 (Steele, Lea and Flood 2014), which turns a counter
into a random word. The counter starts at a key from a NumPy generator and moves on by one for each
node of each draw, whatever the arm. Blocks of uniforms from NumPy took 40 % of the time of a
draw, and a vector environment would need a call to a generator for each copy.
"""

import numpy as np

from causal_gym.arrays import Floats, Ints, kernel
from causal_gym.layout import Layout
from causal_gym.program import program_of

# Draws are made node by node over a tile this large, so that loops are vectorised and stay in cache.
_TILE = 128
_DRAWS_A_CALL = 2**16
# The complement of zero is no soft table's start, because the true tables come first.
_UNTREATED = -1


def new_key(rng: np.random.Generator) -> int:
    """A random start for the counter, low enough that it cannot overflow."""
    return int(rng.bit_generator.random_raw()) >> 2


class Sampler:
    """Draws every node from flat tables."""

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
        n_nodes, block = len(self.layout.graph.nodes), min(count, _DRAWS_A_CALL)
        draws = np.empty((count, n_nodes), dtype=np.int64)
        arms, shifts = np.full(block, arm), np.zeros(block, dtype=np.int64)
        counters = new_key(rng) + np.arange(block) * n_nodes
        for first in range(0, count, _DRAWS_A_CALL):
            draw_many(self.program, self.thresholds, shifts, arms, counters, draws[first : first + block])
            counters += block * n_nodes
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


@kernel
def uniform(counter: int) -> float:
    """The top 53 bits of SplitMix64's word number `counter`, as a number in [0, 1)."""
    word = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@kernel
def draw_one(program: Ints, thresholds: Floats, arm: int, counter: int, out: Ints) -> None:
    """Draw once into `out`. See `causal_gym.program` for the words."""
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
            chance, state = uniform(counter + node), 0
            for threshold in range(entry, entry + width - 1):
                state += chance >= thresholds[threshold]
            out[node] = state
        word += 3 + 2 * n_parents


@kernel
def draw_many(program: Ints, thresholds: Floats, shifts: Ints, arms: Ints, counters: Ints, out: Ints) -> None:
    """Fill each `out[i]` as `draw_one` would with `arms[i]`, `counters[i]` and `thresholds[shifts[i]:]`."""
    n_draws, n_nodes = out.shape
    states = np.empty((n_nodes, _TILE), dtype=np.int64)
    chances = np.empty(_TILE)
    entries = np.empty(_TILE, dtype=np.int64)
    drawn = np.empty(_TILE, dtype=np.int64)
    for first in range(0, n_draws, _TILE):
        size = min(_TILE, n_draws - first)
        states.fill(_UNTREATED)
        for i in range(size):
            bound = program[0] + arms[first + i]
            for pair in range(program[bound], program[bound + 1], 2):
                states[program[pair], i] = program[pair + 1]
        tile_shifts, tile_counters = shifts[first : first + size], counters[first : first + size]
        word = 1
        for node in range(n_nodes):
            width, start, n_parents = program[word], program[word + 1], program[word + 2]
            for i in range(size):
                chances[i] = uniform(tile_counters[i] + node)
            for i in range(size):
                entries[i] = tile_shifts[i] + (~states[node, i] if states[node, i] < _UNTREATED else start)
                drawn[i] = 0
            # Unsigned indices spare Numba's check for negative ones.
            for pair in range(word + 3, word + 3 + 2 * n_parents, 2):
                parent, stride = np.uint64(program[pair]), program[pair + 1]
                for i in range(size):
                    entries[i] += states[parent, i] * stride
            for state in range(width - 1):
                for i in range(size):
                    drawn[i] += chances[i] >= thresholds[np.uint64(entries[i] + state)]
            for i in range(size):
                states[node, i] = drawn[i] if states[node, i] < 0 else states[node, i]
            word += 3 + 2 * n_parents
        for i in range(size):
            for node in range(n_nodes):
                out[np.uint64(first + i), node] = states[node, i]
