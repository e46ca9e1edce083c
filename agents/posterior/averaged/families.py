"""The likely sets of parents of each node, with their scores. A node and its parents are a *family*.

    score = log P(the node's states, in the trials that left it free | parents) + log prior odds of the edges

That is the score of Cooper and Yoo (1999) for a mixture of experiments and observation. The rows of a table
are Dirichlet around the node's overall frequencies, and their concentration is averaged over a few values.
There are too many sets to score, so a beam search grows the best ones by one parent at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints, starts_of
from causal_gym._support.compiling import inner, kernel
from causal_gym.indexed.packed import random_word

NO_PARENT = -1
NEGLIGIBLE = 8.0  # a difference in score
_MOST_ENTRIES = 6000  # of a table
_LONGEST_TABLE = 2048  # of rising factorials, past which they are computed when needed
_MOST_KEPT = 200  # families of one node


class Cases(NamedTuple):
    """Distinct trials as whole numbers.

    Attributes:
        states: Indexed `[node, case]`.
        counts: The same, for the number of trials in which the case shows the node's own table.
        sizes: The number of states of each node.
    """

    states: Ints
    counts: Ints
    sizes: Ints


class Families(NamedTuple):
    """The families of node `n` are those from `starts[n]` up to `starts[n + 1]`, and the best is first.

    Attributes:
        parents: Indexed `[family, place]`, and filled up with `NO_PARENT`.
    """

    starts: Ints
    parents: Ints
    scores: Floats


def fits_a_table(sizes: Ints) -> bool:
    """Whether a family whose nodes have these numbers of states may be scored."""
    return math.prod(sizes.tolist()) <= _MOST_ENTRIES


class FamilySearch:
    """Collects families, over several searches.

    Args:
        log_odds: Of each edge, indexed `[effect, cause]`. Minus infinity forbids it.
        concentrations: How many trials the prior of a row may be worth.

    Attributes:
        priors: For each node, the Dirichlet parameters of a row, indexed `[concentration, state]`.
    """

    def __init__(
        self, cases: Cases, log_odds: Floats, concentrations: tuple[float, ...], width: int, most_parents: int
    ) -> None:
        self._sizes, self._log_odds, self._width, self._most_parents = (
            cases.sizes,
            log_odds,
            width,
            most_parents,
        )
        self._cases, self.priors, self._rising = cases, list[Floats](), list[Floats]()
        for states, counts, size in zip(*cases, strict=True):
            shares = (np.bincount(states, counts, size) + 1) / (counts.sum() + size)
            self.priors.append(np.outer(concentrations, 0.9 * shares + 0.1 / size))
            firsts = np.vstack([self.priors[-1].T, concentrations])[:, None]
            terms = np.log(firsts + np.arange(min(counts.sum(), _LONGEST_TABLE))[:, None])
            self._rising.append(np.concatenate([np.zeros_like(firsts), terms.cumsum(axis=1)], axis=1))
        capacity = 1 << (64 * width * most_parents * len(cases.sizes)).bit_length()
        self._memories = [(np.zeros(capacity // 4, np.uint64), np.empty(capacity // 4)) for _ in cases.sizes]
        self._found = [[(np.empty((0, most_parents), np.int64), np.empty(0))] for _ in cases.sizes]

    def search(self, node: int, allowed: Bools, first: Ints) -> None:
        """Score the promising families among some parents, grown from none and from the set `first`."""
        candidates = np.flatnonzero(allowed & np.isfinite(self._log_odds[node]))
        shown = np.flatnonzero(self._cases.counts[node])
        room = 2 + self._width * self._most_parents * (len(candidates) + self._most_parents)
        parents, scores = np.full((room, self._most_parents), NO_PARENT), np.empty(room)
        count = _beam_search(
            self._cases.states.take(shown, axis=1), self._cases.counts[node, shown], self._sizes, node,
            candidates, first, self._log_odds[node], self.priors[node], self._rising[node], self._width,
            *self._memories[node], parents, scores,
        )  # fmt: skip
        self._found[node].append((parents[:count], scores[:count]))

    def families(self) -> Families:
        """Those found so far, apart from any that are far worse than a part of themselves."""
        kept = []
        for found in self._found:
            parents, scores = (np.concatenate(own) for own in zip(*found, strict=True))
            order = np.argsort(-scores, kind="stable")
            order = order[_undominated(parents[order], scores[order], len(self._sizes))]
            found[:] = [(parents[order], scores[order])]
            kept.append(found[0])
        starts = starts_of([len(scores) for _, scores in kept])
        return Families(starts, *(np.concatenate(own) for own in zip(*kept, strict=True)))


@kernel
def _undominated(parents: Ints, scores: Floats, n_nodes: int) -> Bools:
    """Of families from best to worst, those that some order could make likely. The empty one always is."""
    kept, is_parent = np.zeros(len(scores), np.bool_), np.zeros(n_nodes + 1, np.bool_)
    places, n_kept = np.empty(len(scores), np.int64), 0
    for family in range(len(scores)):
        if n_kept >= _MOST_KEPT and parents[family, 1] != NO_PARENT:
            continue
        is_parent[-1] = True
        for parent in parents[family]:
            is_parent[parent] = True
        is_worse = False
        for better in places[:n_kept]:
            if is_worse or scores[better] < scores[family] + NEGLIGIBLE:
                break
            is_worse = True
            for parent in parents[better]:
                is_worse &= is_parent[parent]
        for parent in parents[family]:
            is_parent[parent] = False
        if not is_worse:
            kept[family], places[n_kept] = True, family
            n_kept += 1
    return kept


@inner
def _log_likelihood(
    rows: Ints,
    own: Ints,
    counts: Ints,
    priors: Floats,
    rising: Floats,
    table: Ints,
    touched: Ints,
    logs: Floats,
) -> float:
    """From each case's row of the table. `table` has a last column for totals, and is left as zeros."""
    width, n_touched = priors.shape[1], 0
    for case in range(len(rows)):
        first = np.uint64(rows[case] * (width + 1))
        touched[n_touched] = first
        n_touched += table[first + np.uint64(width)] == 0
        table[first + np.uint64(width)] += counts[case]
        table[first + np.uint64(own[case])] += counts[case]
    logs[:] = 0
    for place in range(n_touched):
        for state in range(width + 1):
            count, sign = table[touched[place] + state], 1 - 2 * (state == width)
            table[touched[place] + state] = 0
            if count >= rising.shape[1]:
                for kind in range(len(logs)):
                    prior = math.exp(rising[state, 1, kind])
                    logs[kind] += sign * (math.lgamma(prior + count) - math.lgamma(prior))
            elif count:
                for kind in range(len(logs)):
                    logs[kind] += sign * rising[state, count, kind]
    highest, total = logs[0], 0.0
    for log in logs:
        highest = max(highest, log)
    for log in logs:
        total += math.exp(log - highest)
    return float(highest + math.log(total / len(logs)))


@inner
def _rows_of(states: Ints, sizes: Ints, parents: Ints, skipped: int, rows: Ints) -> int:
    """Fill in each case's row, without the parent `skipped`, and return the number of rows."""
    n_rows = 1
    rows[:] = 0
    for parent in parents:
        if parent != NO_PARENT and parent != skipped:
            n_rows *= sizes[parent]
            for case in range(len(rows)):
                rows[case] = rows[case] * sizes[parent] + states[parent, case]
    return n_rows


@kernel
def _beam_search(
    states: Ints, counts: Ints, sizes: Ints, node: int, candidates: Ints, first: Ints, log_odds: Floats,
    priors: Floats, rising: Floats, width: int, keys: Ints, remembered: Floats, parents: Ints, scores: Floats,
) -> int:  # fmt: skip
    """Fill in the families that are new to the hash table `keys`, and return their number.

    Each member of the beam is scored with every candidate added or, if it is a parent already, taken away.
    """
    most, n_found = parents.shape[1], 0
    table = np.zeros(2 * max(_MOST_ENTRIES, sizes[node]) + 2, np.int64)
    base, rows = np.zeros(len(counts), np.int64), np.zeros(len(counts), np.int64)
    touched, logs = np.empty(len(counts) + 1, np.int64), np.empty(len(priors))
    beam, coming = np.full((width, most), NO_PARENT), np.full((width, most), NO_PARENT)
    coming_scores, coming_keys = np.empty(width), np.zeros(width, np.uint64)
    n_beam, best = 1 + (len(first) > 0), -np.inf
    for place in range(len(first)):
        beam[1, place] = first[place]
    for level in range(most):
        coming_scores[:] = -np.inf
        for member in range(n_beam):
            family = beam[member]
            n_rows, size, odds, key = _rows_of(states, sizes, family, NO_PARENT, base), 0, 0.0, np.uint64(1)
            for parent in family:
                if parent != NO_PARENT:
                    size, odds, key = (
                        size + 1,
                        odds + log_odds[parent],
                        key ^ np.uint64(random_word(parent + 1)),
                    )
            for place in range(-1 if level == 0 else 0, len(candidates)):
                other = NO_PARENT if place < 0 else candidates[place]
                is_parent = False
                for parent in family:
                    is_parent |= parent == other
                grows = place >= 0 and not is_parent
                if grows and (size == most or n_rows * sizes[other] * sizes[node] > _MOST_ENTRIES):
                    continue
                own_key = key if place < 0 else key ^ np.uint64(random_word(other + 1))
                slot = np.int64(own_key & np.uint64(len(keys) - 1))
                for _ in range(len(keys)):
                    if keys[slot] == 0 or keys[slot] == own_key:
                        break
                    slot = (slot + 1) % len(keys)
                if keys[slot] != own_key:
                    if grows:
                        for case in range(len(rows)):
                            rows[case] = base[case] * sizes[other] + states[other, case]
                    else:
                        _rows_of(states, sizes, family, other, rows)
                    score = odds + _log_likelihood(
                        rows, states[node], counts, priors, rising, table, touched, logs
                    )
                    score += 0.0 if place < 0 else log_odds[other] if grows else -log_odds[other]
                    keys[slot], remembered[slot], scores[n_found], filled = own_key, score, score, 0
                    for parent in family:
                        if parent != NO_PARENT and parent != other:
                            parents[n_found, filled] = parent
                            filled += 1
                    if grows:
                        parents[n_found, filled] = other
                    n_found += 1
                worst, is_new = 0, grows
                for kept in range(width):
                    is_new &= coming_keys[kept] != own_key
                    worst = kept if coming_scores[kept] < coming_scores[worst] else worst
                if is_new and remembered[slot] > coming_scores[worst]:
                    coming_scores[worst], coming_keys[worst] = remembered[slot], own_key
                    for kept in range(most):
                        coming[worst, kept] = other if kept == size else family[kept]
                best = max(best, remembered[slot])
        n_beam = 0
        for kept in range(width):
            # Two parents may matter only together, so single ones are grown however poor they are.
            if coming_scores[kept] > (best - NEGLIGIBLE / 2 if level else -np.inf):
                for place in range(most):
                    beam[n_beam, place] = coming[kept, place]
                n_beam += 1
    return n_found
