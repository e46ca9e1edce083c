"""Ancestral sampling in a network with numeric nodes.

As in `sampling`, each node of each draw has a counter of its own. Normal noise comes from that counter's word
by the ziggurat method (Marsaglia and Tsang 2000), with 256 layers.

The words hold, for each node: its number of states or 0, its table's start, the numbers of its discrete and
numeric parents, a (parent, stride) pair for each discrete one, and the numeric ones. The first word says
where the arms' bounds start, between which each arm's (node, table's start) pairs lie.
"""

import math

import numpy as np
from numpy.typing import NDArray

from causal_gym._support.arrays import Floats, Ints, starts_of
from causal_gym._support.compiling import inlined, inner, kernel
from causal_gym.indexed.packed import random_word, uniform
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.simulation.sampling import OwnTables, new_key

Values = NDArray[np.float32]

_TILE, _DRAWS_A_CALL = 128, 2**16
_TAIL, _LAYER_AREA = 3.6541528853610088, 0.00492867323399


def _layer_edges() -> Floats:
    edges = [_LAYER_AREA / math.exp(-(_TAIL**2) / 2), _TAIL]
    while len(edges) < 256:
        edges.append(math.sqrt(-2 * math.log(_LAYER_AREA / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()


class NumericSampler:
    """Draws every node from flat tables. A discrete node's value is the index of its state."""

    def __init__(self, indexed: IndexedProblem, tables: Floats) -> None:
        self._graph = indexed.graph
        self.words, self._treated = indexed.cached("numeric words", lambda: _packed(indexed))
        self.thresholds = self.thresholds_of(tables)

    def thresholds_of(self, tables: Floats) -> Floats:
        """The tables and then those that arms give, with cumulative rows for discrete nodes."""
        graph = self._graph
        own = [
            _for_drawing(graph.table(tables, node), node in graph.numeric) for node in range(len(graph.nodes))
        ]
        return np.concatenate([*own, self._treated])

    def draw(self, action: int, counter: int) -> Values:
        """One draw, from this counter on."""
        out = np.empty(len(self._graph.nodes), np.float32)
        draw_one(self.words, self.thresholds, action, counter, out)
        return out

    def draws(self, actions: Ints, counters: Ints, own: OwnTables | None = None) -> Values:
        """A draw for each action, from its counter on."""
        thresholds, shifts = own or (self.thresholds, np.zeros(len(actions), np.int64))
        out = np.empty((len(actions), len(self._graph.nodes)), np.float32)
        _draw_many(self.words, thresholds, shifts, actions, counters, out)
        return out

    def sample(self, arm: int, count: int, rng: np.random.Generator) -> Values:
        """A `(count, nodes)` array of draws under one arm."""
        n_nodes, block = len(self._graph.nodes), min(count, _DRAWS_A_CALL)
        out, arms, shifts = (
            np.empty((count, n_nodes), np.float32),
            np.full(block, arm),
            np.zeros(block, np.int64),
        )
        counters = new_key(rng) + np.arange(block) * n_nodes
        for first in range(0, count, _DRAWS_A_CALL):
            _draw_many(
                self.words,
                self.thresholds,
                shifts,
                arms,
                counters + first * n_nodes,
                out[first : first + block],
            )
        return out


def _for_drawing(table: Floats, is_numeric: bool) -> Floats:
    if is_numeric:
        return table.ravel()
    sums = table.cumsum(axis=-1)
    return np.asarray(sums / sums[..., -1:]).ravel()


def _packed(indexed: IndexedProblem) -> tuple[Ints, Floats]:
    graph, arms, words, tables = indexed.graph, indexed.arms, [0], [np.empty(0)]
    firsts, start = np.zeros(len(graph.nodes), np.int64), graph.n_entries
    for node in range(len(graph.nodes)):
        is_numeric, strides = node in graph.numeric, graph.strides(node)
        discrete, numeric = graph.row_parents(node), graph.numeric_parents(node)
        words += [
            0 if is_numeric else graph.n_states[node],
            int(graph.table_starts[node]),
            len(discrete),
            len(numeric),
        ]
        words += [*(word for parent in discrete for word in (parent, strides[parent])), *numeric]
        own = [_for_drawing(table.reshape(graph.shape(node)), is_numeric) for table in arms.tables_of(node)]
        firsts[node], start = start, start + sum(map(len, own))
        tables += own
    words[0] = len(words)
    starts = firsts[arms.nodes] + arms.codes * np.diff(graph.table_starts)[arms.nodes]
    bounds = len(words) + len(arms) + 1 + 2 * starts_of(np.diff(arms.starts))
    return np.concatenate([words, bounds, np.column_stack([arms.nodes, starts]).ravel()]), np.concatenate(
        tables
    )


@inlined
def _proposal(word: int) -> tuple[float, int]:
    """A point in one of the layers, and that layer."""
    layer = np.uint64(word) & np.uint64(255)
    return float(np.int64(word) >> 11) * 2.0**-52 * _EDGES[layer], layer  # type: ignore[return-value]


@inner
def _outside_core(word: int) -> float:
    """The normal number of a word whose point may lie above the density. The word seeds further ones."""
    counter = int(np.int64(word) >> 2)
    while True:
        point, layer = _proposal(word)
        if abs(point) < _EDGES[layer + np.uint64(1)]:
            return point
        while not layer:
            beyond, counter = -math.log(1 - uniform(counter)) / _TAIL, counter + 2
            if -2 * math.log(1 - uniform(counter - 1)) > beyond**2:
                return math.copysign(_TAIL + beyond, point)
        low, high = math.exp(-(_EDGES[layer] ** 2) / 2), math.exp(-(_EDGES[layer + np.uint64(1)] ** 2) / 2)
        if low + uniform(counter) * (high - low) < math.exp(-(point**2) / 2):
            return point
        word, counter = random_word(counter + 1), counter + 2


@inlined
def _normal(counter: int) -> float:
    word = random_word(counter)
    point, layer = _proposal(word)
    return point if abs(point) < _EDGES[layer + np.uint64(1)] else _outside_core(word)


@kernel
def draw_one(words: Ints, tables: Floats, arm: int, counter: int, out: Values) -> None:
    """Draw every node once into `out`."""
    values = np.zeros(
        len(out)
    )  # Until a node is drawn, this holds the start of a table that the arm gives it.
    for pair in range(words[words[0] + arm], words[words[0] + arm + 1], 2):
        values[words[pair]] = words[pair + 1]
    place = 1
    for node in range(len(out)):
        n_states, entry, first = words[place], int(values[node]) or words[place + 1], place + 4
        middle = first + 2 * words[place + 2]
        place = middle + words[place + 3]
        for pair in range(first, middle, 2):
            entry += int(values[words[pair]]) * words[pair + 1]
        if n_states:
            chance, value = uniform(counter + node), 0.0
            for threshold in range(entry, entry + n_states - 1):
                value += chance >= tables[threshold]
        else:
            value = tables[entry] + tables[entry + place - middle + 1] * _normal(counter + node)
            for parent in range(middle, place):
                value += tables[entry + parent - middle + 1] * values[words[parent]]
        values[node] = out[node] = value


@kernel
def _draw_many(words: Ints, tables: Floats, shifts: Ints, arms: Ints, counters: Ints, out: Values) -> None:
    """Fill each `out[i]` as `draw_one` would, node by node over a tile of draws, which vectorises."""
    n_draws, n_nodes = out.shape
    values, noise, entries = np.empty((n_nodes, _TILE)), np.empty(_TILE), np.empty(_TILE, np.int64)
    drawn, treated = np.empty(_TILE), np.zeros((n_nodes, _TILE), np.int64)
    for start in range(0, n_draws, _TILE):
        size, place = min(_TILE, n_draws - start), 1
        own_shifts, own_counters = shifts[start : start + size], counters[start : start + size]
        for i in range(size):
            for pair in range(words[words[0] + arms[start + i]], words[words[0] + arms[start + i] + 1], 2):
                treated[words[pair], i] = words[pair + 1]
        for node in range(n_nodes):
            n_states, table, first = words[place], words[place + 1], place + 4
            middle = first + 2 * words[place + 2]
            place, differences = middle + words[place + 3], 0
            for i in range(size):
                entries[i] = own_shifts[i] + (treated[node, i] or table)
                treated[node, i] = 0
            for pair in range(first, middle, 2):
                for i in range(size):
                    entries[i] += int(values[words[pair], i]) * words[pair + 1]
            entry, deviation = entries[0], place - middle + 1
            for i in range(size):
                differences |= entries[i] ^ entry
            if n_states:
                for i in range(size):
                    noise[i], drawn[i] = uniform(own_counters[i] + node), 0
                for state in range(n_states - 1):
                    for i in range(size):
                        drawn[i] += noise[i] >= tables[np.uint64(entries[i] + state)]
            else:
                for i in range(size):
                    noise[i] = _normal(own_counters[i] + node)
                if differences:
                    for i in range(size):
                        drawn[i] = tables[entries[i]] + tables[entries[i] + deviation] * noise[i]
                        for parent in range(middle, place):
                            drawn[i] += tables[entries[i] + parent - middle + 1] * values[words[parent], i]
                else:  # All draws have one row, so its numbers can stay in registers.
                    intercept, spread = tables[entry], tables[entry + deviation]
                    for i in range(size):
                        drawn[i] = intercept + spread * noise[i]
                    for parent in range(middle, place):
                        weight, cause = tables[entry + parent - middle + 1], np.uint64(words[parent])
                        for i in range(size):
                            drawn[i] += weight * values[cause, i]
            for i in range(size):
                values[node, i] = drawn[i]
        for i in range(size):
            for node in range(n_nodes):
                out[np.uint64(start + i), node] = values[node, i]
