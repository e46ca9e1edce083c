"""Ancestral sampling under an intervention.

Uniforms are made inside the kernels by SplitMix64 (Steele, Lea and Flood 2014), which turns a counter
into a random word. The counter starts at a key from a NumPy generator and moves on by one for each
node of each draw, whatever the arm. Blocks of uniforms from NumPy took 40 % of the time of a
draw, and a vector environment would need a call to a generator for each copy.
"""

from functools import cached_property

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import kernel
from causal_gym.indexed.packed import draw_many, draw_one, packed_of, words_among, words_of_one
from causal_gym.indexed.problem import IndexedProblem

_DRAWS_A_CALL = 2**16

OwnTables = tuple[Floats, Ints]  # Draw i uses `thresholds[shifts[i]:]` in place of the sampler's own.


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

    @cached_property
    def _n_nodes(self) -> int:
        return len(self.indexed.graph.nodes)

    @cached_property
    def _is_listed(self) -> bool:
        return self.indexed.is_listed

    def draw(self, action: int, counter: int) -> Ints:
        """One draw, from this counter on."""
        out = np.empty(self._n_nodes, np.int64)
        if self._is_listed:
            draw_one(self.words, self.thresholds, action, counter, out)
        else:
            words, arm = words_of_one(self.indexed, action)
            draw_one(words, self.thresholds, arm, counter, out)
        return out

    def draws(self, actions: Ints, counters: Ints, own: OwnTables | None = None) -> Ints:
        """A draw for each action, from its counter on."""
        thresholds, shifts = own or (self.thresholds, np.zeros(len(actions), np.int64))
        out = np.empty((len(actions), self._n_nodes), dtype=np.int64)
        words, arms = words_among(self.indexed, actions)
        draw_many(words, thresholds, shifts, arms, counters, out)
        return out

    def sample(self, arm: int, count: int, rng: np.random.Generator) -> Ints:
        """A `(count, nodes)` array of draws under one arm."""
        n_nodes, block = self._n_nodes, min(count, _DRAWS_A_CALL)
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
