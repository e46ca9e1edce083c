"""The graph and the arms packed into one integer array, and every kernel that reads it.

Each argument of a kernel costs time, hence one array. Only `_pack`, `_with_arms` and the four readers
after them know where anything lies.

The first word says where the arms' bounds start. Each node follows: its number of states, its table's
start, its number of parents, and a (parent, stride) pair for each. Then come the bounds, between which
each arm's (node, treatment) pairs lie. A treatment is a forced state, or the bitwise complement of a
soft table's start; soft tables follow the flat tables.
"""

from typing import NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import inlined, kernel
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.interventions.arms import Arms

_FIRST_NODE = 1
# Draws are made node by node over a tile this large, so that loops are vectorised and stay in cache.
_TILE = 128
# The complement of zero is no soft table's start, because the true tables come first.
_UNTREATED = -1


class Packed(NamedTuple):
    """The words, the soft tables that they point to, and the width of each row of those.

    The words of unlisted arms end before the bounds. `soft_starts` has each node's first soft table.
    """

    words: Ints
    soft_tables: Floats
    soft_widths: Ints
    soft_starts: Ints


def packed_of(indexed: IndexedProblem) -> Packed:
    """The problem, packed."""
    return indexed.cached("packed", lambda: _pack(indexed))


def words_for(indexed: IndexedProblem, arms: Arms) -> Ints:
    """The words for the problem's own arms, or for a list of some of its unlisted ones."""
    packed = packed_of(indexed)
    return packed.words if arms is indexed.arms else _with_arms(packed, arms)


def words_among(indexed: IndexedProblem, actions: Ints) -> tuple[Ints, Ints]:
    """Words that hold these actions, and their numbers there."""
    arms, numbers = indexed.arms.among(actions)
    return words_for(indexed, arms), numbers


def words_of_one(indexed: IndexedProblem, action: int) -> tuple[Ints, int]:
    """The same for one action."""
    words, numbers = words_among(indexed, np.array([action]))
    return words, int(numbers[0])


def _pack(indexed: IndexedProblem) -> Packed:
    graph, arms = indexed.graph, indexed.arms
    words = [0]
    for node, parents in enumerate(graph.parents):
        strides = graph.strides(node)
        words += [graph.n_states[node], int(graph.table_starts[node]), len(parents)]
        words += [word for parent in parents for word in (parent, strides[parent])]
    words[0] = len(words)
    tables, widths = [np.empty(0)], [np.empty(0, dtype=np.int64)]
    soft_starts, start = np.zeros(len(graph.nodes), dtype=np.int64), graph.n_entries
    for node, soft in arms.soft_tables.items():
        soft_starts[node] = start
        tables += soft
        widths.append(np.full(graph.n_rows[node] * len(soft), graph.n_states[node]))
        start += len(soft) * len(soft[0])
    packed = Packed(
        np.array(words, dtype=np.int64), np.concatenate(tables), np.concatenate(widths), soft_starts
    )
    return packed._replace(words=_with_arms(packed, arms)) if indexed.is_listed else packed


def _with_arms(packed: Packed, arms: Arms) -> Ints:
    graph, treatments = arms.graph, arms.codes.astype(np.int64)
    if arms.soft_tables:
        numbers = treatments - np.array(graph.n_states)[arms.nodes]
        starts = packed.soft_starts[arms.nodes] + numbers * np.diff(graph.table_starts)[arms.nodes]
        treatments = np.where(numbers < 0, treatments, ~starts)
    bounds = len(packed.words) + len(arms) + 1 + 2 * arms.starts
    return np.concatenate([packed.words, bounds, np.column_stack([arms.nodes, treatments]).ravel()])


@inlined
def _node_at(words: Ints, place: int) -> tuple[int, int, int]:
    """A node's number of states, its table's start, and the place of the next node."""
    return words[place], words[place + 1], place + 3 + 2 * words[place + 2]


@inlined
def _parent_pairs(place: int, next_place: int) -> range:
    """Where the (parent, stride) pairs of the node at `place` lie."""
    return range(place + 3, next_place, 2)


@inlined
def _treatment_pairs(words: Ints, arm: int) -> range:
    """Where an arm's (node, treatment) pairs lie."""
    return range(words[words[0] + arm], words[words[0] + arm + 1], 2)


@inlined
def _pair(words: Ints, place: int) -> tuple[int, int]:
    return words[place], words[place + 1]


@inlined
def random_word(counter: int) -> int:
    """SplitMix64's word number `counter`."""
    word = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))  # type: ignore[return-value]


@kernel
def uniform(counter: int) -> float:
    """The top 53 bits of that word, as a number in [0, 1)."""
    return float(np.int64(random_word(counter) >> np.uint64(11))) * 2.0**-53


@kernel
def draw_one(words: Ints, thresholds: Floats, arm: int, counter: int, out: Ints) -> None:
    """Draw every node once into `out`, from the cumulative rows in `thresholds`."""
    out[:] = _UNTREATED
    for pair in _treatment_pairs(words, arm):
        node, treatment = _pair(words, pair)
        out[node] = treatment
    place = _FIRST_NODE
    for node in range(len(out)):
        width, entry, next_place = _node_at(words, place)
        if out[node] < 0:
            if out[node] != _UNTREATED:
                entry = ~out[node]
            for pair in _parent_pairs(place, next_place):
                parent, stride = _pair(words, pair)
                entry += out[parent] * stride
            chance, state = uniform(counter + node), 0
            for threshold in range(entry, entry + width - 1):
                state += chance >= thresholds[threshold]
            out[node] = state
        place = next_place


@kernel
def draw_many(words: Ints, thresholds: Floats, shifts: Ints, arms: Ints, counters: Ints, out: Ints) -> None:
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
            for pair in _treatment_pairs(words, arms[first + i]):
                node, treatment = _pair(words, pair)
                states[node, i] = treatment
        tile_shifts, tile_counters = shifts[first : first + size], counters[first : first + size]
        place = _FIRST_NODE
        for node in range(n_nodes):
            width, start, next_place = _node_at(words, place)
            for i in range(size):
                chances[i] = uniform(tile_counters[i] + node)
            for i in range(size):
                entries[i] = tile_shifts[i] + (~states[node, i] if states[node, i] < _UNTREATED else start)
                drawn[i] = 0
            # Unsigned indices spare Numba's check for negative ones.
            for pair in _parent_pairs(place, next_place):
                parent, stride = _pair(words, pair)
                for i in range(size):
                    entries[i] += states[np.uint64(parent), i] * stride
            for state in range(width - 1):
                for i in range(size):
                    drawn[i] += chances[i] >= thresholds[np.uint64(entries[i] + state)]
            for i in range(size):
                states[node, i] = drawn[i] if states[node, i] < 0 else states[node, i]
            place = next_place
        for i in range(size):
            for node in range(n_nodes):
                out[np.uint64(first + i), node] = states[node, i]


@kernel
def impossible_node(words: Ints, arm: int, states: Ints) -> int:
    """A node whose state is out of range or contradicts the arm, or -1 if there is none."""
    place = _FIRST_NODE
    for node in range(len(states)):
        width, _, place = _node_at(words, place)
        if not 0 <= states[node] < width:
            return node
    for pair in _treatment_pairs(words, arm):
        node, treatment = _pair(words, pair)
        if treatment >= 0 and states[node] != treatment:
            return node
    return -1


@kernel
def count_draw(words: Ints, arm: int, states: Ints, counts: Floats) -> int:
    """Count the entry of each node that the arm left alone. An `impossible_node` is returned instead."""
    fault = impossible_node(words, arm, states)
    if fault >= 0:
        return fault
    treated = np.zeros(len(states))
    for pair in _treatment_pairs(words, arm):
        treated[_pair(words, pair)[0]] = 1
    place = _FIRST_NODE
    for node in range(len(states)):
        _, entry, next_place = _node_at(words, place)
        if not treated[node]:
            for pair in _parent_pairs(place, next_place):
                parent, stride = _pair(words, pair)
                entry += states[parent] * stride
            counts[entry + states[node]] += 1
        place = next_place
    return -1


@kernel
def treat_tables(
    words: Ints, soft_tables: Floats, starts: Ints, row_starts: Ints, arms: Ints, tables: Floats
) -> None:
    """Replace, in each set of flat tables, those that its arm sets."""
    for lane, arm in enumerate(arms):
        for pair in _treatment_pairs(words, arm):
            node, treatment = _pair(words, pair)
            first, size = starts[node], starts[node + 1] - starts[node]
            width = size // (row_starts[node + 1] - row_starts[node])
            for entry in range(size):
                if treatment >= 0:
                    tables[lane, first + entry] = entry % width == treatment
                else:
                    tables[lane, first + entry] = soft_tables[~treatment - starts[-1] + entry]


@kernel
def clear_treated(words: Ints, starts: Ints, arms: Ints, tables: Floats) -> None:
    """Zero, in each set of flat tables, those that its arm sets."""
    for lane, arm in enumerate(arms):
        for pair in _treatment_pairs(words, arm):
            node, _ = _pair(words, pair)
            for entry in range(starts[node], starts[node + 1]):
                tables[lane, entry] = 0
