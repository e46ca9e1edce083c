"""Ancestral sampling under an intervention.

Uniforms are made inside the kernels by SplitMix64 (Steele, Lea and Flood 2014), which turns a counter
into a random word. The counter starts at a key from a NumPy generator and moves on by one for each
node of each draw, whatever the arm. Blocks of uniforms from NumPy took 40 % of the time of a
draw, and a vector environment would need a call to a generator for each copy.
"""

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import kernel
from causal_gym.indexed.packed import draw_many, draw_one, packed_of, words_among, words_of_one
from causal_gym.indexed.problem import IndexedProblem

_DRAWS_A_CALL = 2**16


def new_key(rng: np.random.Generator) -> int:
    """A random start for the counter, low enough that it cannot overflow."""
    return int(rng.bit_generator.random_raw()) >> 2


class Sampler:
    """Draws every node from flat tables."""

    def __init__(self, indexed: IndexedProblem, tables: Floats) -> None:
        self.indexed = indexed
        self.words, self._soft_tables, self._soft_widths, _ = packed_of(indexed)
        self.thresholds = self.thresholds_of(tables)

    def thresholds_of(self, tables: Floats) -> Floats:
        """Cumulative rows of the tables and then of the soft interventions."""
        thresholds = np.concatenate([tables, self._soft_tables])
        _accumulate(thresholds, np.concatenate([self.indexed.graph.row_widths, self._soft_widths]))
        return thresholds

    def draw(self, action: int, counter: int) -> Ints:
        """One draw under a listed arm, from this counter on."""
        out = np.empty(len(self.indexed.graph.nodes), np.int64)
        draw_one(self.words, self.thresholds, action, counter, out)
        return out

    def draws(self, thresholds: Floats, shifts: Ints, actions: Ints, counters: Ints) -> Ints:
        """A draw for each action, from its counter on and with `thresholds[shift:]`."""
        out = np.empty((len(actions), len(self.indexed.graph.nodes)), dtype=np.int64)
        words, arms = words_among(self.indexed, actions)
        draw_many(words, thresholds, shifts, arms, counters, out)
        return out

    def sample(self, arm: int, count: int, rng: np.random.Generator) -> Ints:
        """A `(count, nodes)` array of draws under one arm."""
        n_nodes, block = len(self.indexed.graph.nodes), min(count, _DRAWS_A_CALL)
        draws = np.empty((count, n_nodes), dtype=np.int64)
        words, arm = words_of_one(self.indexed, arm)
        arms, shifts = np.full(block, arm), np.zeros(block, dtype=np.int64)
        counters = new_key(rng) + np.arange(block) * n_nodes
        for first in range(0, count, _DRAWS_A_CALL):
            draw_many(words, self.thresholds, shifts, arms, counters, draws[first : first + block])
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
