"""Draws of graphs, by a Markov chain over orders of the nodes (Friedman and Koller 2003).

    P(order | trials) is proportional to the product over nodes of the sum of exp(score) over its families
    whose parents all come earlier

A move takes one node out, and puts it back at a place that is drawn from that distribution. Given an order,
the nodes pick their families independently. The search for families is repeated within the orders that the
chains reach, since a node's effects can crowd its causes out of a free search (Kuipers, Suter and Moffa
2022).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.compiling import inner, kernel

from .families import NEGLIGIBLE, NO_PARENT, Families, FamilySearch

_SWEEPS_TO_SETTLE = 5
_NEVER, _SLIGHT = -1e300, math.exp(-NEGLIGIBLE)


class Graphs(NamedTuple):
    """Draws of orders, and the families that their nodes may pick.

    Attributes:
        places: Each node's place, indexed `[draw, node]`.
    """

    families: Families
    places: Ints

    def parents(self, draw: int, rng: np.random.Generator, most: int) -> Ints:
        """A graph that fits an order, with at most `most` parents of a node, indexed `[node, place]`."""
        places = self.places[draw]
        return self.families.parents[_pick(*self.families, places, most, rng.random(len(places)))]

    def best_parents(self, draw: int) -> tuple[Ints, float]:
        """The best graph that fits an order, and its score."""
        places = self.places[draw]
        chosen = _pick(*self.families, places, len(places), np.zeros(len(places)))
        return self.families.parents[chosen], float(self.families.scores[chosen].sum())

    def edge_chances(self) -> Floats:
        """The posterior chance of each edge, indexed `[cause, effect]`."""
        starts, parents, scores = self.families
        n_nodes = len(starts) - 1
        effects, chances = np.repeat(np.arange(n_nodes), np.diff(starts)), np.zeros(len(scores))
        for places in self.places:
            fits = np.append(places, -1)[parents].max(axis=1) < places[effects]
            logs = np.where(fits, scores, -np.inf)
            chances += np.exp(logs - np.logaddexp.reduceat(logs, starts[:-1])[effects])
        edges = np.zeros((n_nodes + 1, n_nodes))
        np.add.at(edges, (parents, effects[:, None]), chances[:, None] / len(self.places))
        return edges[:-1]


def draw_graphs(
    search: FamilySearch, declared: Sequence[Ints], count: int, n_chains: int, rng: np.random.Generator
) -> Graphs:
    """`count` orders. The search starts from the `declared` parents too, and one chain from their order."""
    n_nodes = len(declared)
    for node, parents in enumerate(declared):
        search.search(node, np.ones(n_nodes, np.bool_), parents)
    chains = [rng.permutation(n_nodes) for _ in range(n_chains)]
    if any(map(len, declared)):
        chains[0] = np.arange(n_nodes)
    for order in chains:
        _sweep(*_packed(search.families()), order, rng.random((_SWEEPS_TO_SETTLE, n_nodes)))
        places = order.argsort()
        for node in range(n_nodes):
            search.search(node, places < places[node], np.empty(0, np.int64))
    packed = _packed(families := search.families())
    logs = np.array([_sweep(*packed, own, rng.random((_SWEEPS_TO_SETTLE, n_nodes))) for own in chains])
    # A chain that is far behind the best is stuck, and would lend weight to orders that have none.
    chains = [own for own, log in zip(chains, logs, strict=True) if log > logs.max() - NEGLIGIBLE]
    places = np.empty((count, n_nodes), np.int64)
    for draw in range(count):
        _sweep(*packed, order := chains[draw % len(chains)], rng.random((1, n_nodes)))
        places[draw] = order.argsort()
    return Graphs(families, places)


def _packed(families: Families) -> tuple[Ints, Ints, Floats, Ints, Floats]:
    """Families, with their parents as bits indexed `[word, family]`, and each weight over the one before."""
    starts, parents, scores = families
    bits = np.where(parents == NO_PARENT, 0, np.uint64(1) << (parents % 64).astype(np.uint64))
    masks = np.array(
        [(bits * (parents // 64 == word)).sum(axis=1) for word in range(-(-(len(starts) - 1) // 64))]
    )
    return starts, parents, scores, masks, np.exp(np.minimum(np.diff(scores, append=0), 0))


@inner
def _added(first: float, second: float) -> float:
    high, low = max(first, second), min(first, second)
    return high if low < high - NEGLIGIBLE else high + math.log1p(math.exp(low - high))


@inner
def _log_sum(
    masks: Ints,
    scores: Floats,
    ratios: Floats,
    first: int,
    last: int,
    barred: Ints,
    needed: int,
    least: float,
) -> float:
    """The log weight of some families that have no `barred` parent, and the `needed` one if that is not -1.

    It is minus infinity, in effect, if their best score is below `least`.
    """
    word, bit = max(needed, 0) // 64, np.uint64(needed >= 0) << np.uint64(needed % 64)
    best, weight, total = _NEVER, 1.0, 0.0
    for family in range(np.uint64(first), np.uint64(last)):
        clash = bit & ~masks[word, family]
        for place in range(len(barred)):
            clash |= masks[place, family] & barred[place]
        if total:
            total += weight * (clash == 0)
        elif scores[family] < least:
            break
        elif clash == 0:
            best, total = scores[family], 1.0
        else:
            continue
        weight *= ratios[family]
        if weight < _SLIGHT:
            break
    return best + math.log(total) if total else _NEVER


@kernel
def _sweep(
    starts: Ints, parents: Ints, scores: Floats, masks: Ints, ratios: Floats, order: Ints, tickets: Floats
) -> float:
    """Move each node once for each row of tickets, and return the log weight of the last order."""
    n_nodes, log_weight, barred = len(order), 0.0, np.empty(len(masks), np.uint64)
    places, logs, own = np.empty(n_nodes, np.int64), np.empty(n_nodes), np.empty(n_nodes)
    for sweep in range(len(tickets)):
        for moved in range(n_nodes):
            filled = 0
            for place in range(n_nodes):
                if order[place] != moved:
                    order[filled], places[order[place]] = order[place], filled
                    filled += 1
            # logs[p] is the weight of the others if the node goes before the one at p, less `if_first`.
            logs[0] = if_first = 0.0
            barred[:] = ~np.uint64(0)
            bit = np.uint64(1) << np.uint64(moved % 64)
            for place in range(n_nodes - 1):
                first, last = starts[order[place]], starts[order[place] + 1]
                without = _log_sum(masks, scores, ratios, first, last, barred, -1, _NEVER)
                barred[moved // 64] ^= bit
                with_it = _log_sum(masks, scores, ratios, first, last, barred, moved, without - NEGLIGIBLE)
                barred[moved // 64] ^= bit
                barred[order[place] // 64] ^= np.uint64(1) << np.uint64(order[place] % 64)
                either = _added(with_it, without)
                logs[place + 1], if_first = logs[place] + without - either, if_first + either
            own[:] = _NEVER
            for family in range(starts[moved], starts[moved + 1]):
                earliest = 0
                for place in range(parents.shape[1]):
                    if parents[family, place] != NO_PARENT:
                        earliest = max(earliest, places[parents[family, place]] + 1)
                own[earliest] = _added(own[earliest], scores[family])
            so_far = total = _NEVER
            for place in range(n_nodes):
                so_far = _added(so_far, own[place])
                logs[place] += so_far
                total = _added(total, logs[place])
            chosen, left = 0, tickets[sweep, moved] - math.exp(logs[0] - total)
            while left > 0 and chosen < n_nodes - 1:
                chosen += 1
                left -= math.exp(logs[chosen] - total)
            for place in range(n_nodes - 1, chosen, -1):
                order[place] = order[place - 1]
            order[chosen], log_weight = moved, if_first + logs[chosen]
    return log_weight


@kernel
def _pick(starts: Ints, parents: Ints, scores: Floats, places: Ints, most: int, tickets: Floats) -> Ints:
    """A family for each node, among those that fit the order and have at most `most` parents."""
    chosen, bounds = np.empty(len(places), np.int64), np.empty(len(scores))
    for node in range(len(places)):
        total, best = 0.0, -np.inf
        for family in range(starts[node], starts[node + 1]):
            fits = True
            for place, parent in enumerate(parents[family]):
                fits &= parent == NO_PARENT or (places[parent] < places[node] and place < most)
            best = max(best, scores[family]) if fits else best
            bounds[family] = total = total + (math.exp(scores[family] - best) if fits else 0.0)
        chosen[node] = starts[node]
        while bounds[chosen[node]] <= tickets[node] * total:
            chosen[node] += 1
    return chosen
