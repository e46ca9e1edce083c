"""The search for what a graph leaves out: a cause, an effect of forcing a node, or a wrong known table.

If the graph is right, a node that was left free is independent, given its parents, of each non-descendant's
state and of how each other node was set (the local Markov property, with regime indicators; Dawid 2002). Each
such hypothesis h has an e-value E_h and a weight w_h, and the weights sum to 1. So any w_h E_h reaches x with
a chance of at most 1 / x. All of that is tested within batches, since a node may drift between them.
"""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Bools, Floats, Ints
from causal_gym.problem import indexed_of
from causal_gym.trials.records import LEFT_FREE, affected_nodes

from ..batches import BATCH
from ..settings import PosteriorSettings
from .confounding import confounded_parents
from .dependence import Strata

# The weights are shared out in advance among the target, its ancestors and the other nodes.
_SHARES = 0.4, 0.4, 0.2
_MOST_FAULTS_A_NODE = 4
_MOST_CELLS = 2 * 10**9  # nodes times columns times trials; the nodes nearest the target come first


class FaultKind(Enum):
    """What a node does that the graph rules out. Drift between batches is allowed for, but is no finding."""

    DEPENDENCE, INTERVENTION, KNOWN_TABLE = "dependence", "intervention", "known table"
    DRIFT = "drift"


@dataclass(frozen=True)
class Fault:
    """A node that depends on the state of the `other` or on its being set, or that breaks its known table.

    Attributes:
        log_e_value: After allowing for all the faults that were looked for.
        may_be_allocation: Whether the node may as well have come first, and decided how the other was set.
    """

    node: int
    kind: FaultKind
    other: int | None
    log_e_value: float
    may_be_allocation: bool = False

    def column(self, n_nodes: int) -> int | None:
        """The column of the trials that the node depends on."""
        return None if self.other is None else self.other + n_nodes * (self.kind is FaultKind.INTERVENTION)


class Searched(NamedTuple):
    """The trials of a search.

    Attributes:
        columns: As in `Trials`, with no cell missing.
        weights: The number of trials in each row.
        counted: For each trial and node, whether its state tells anything of its table. None means always.
        is_allocated: The trials for which it is known that the arms' chances were fixed within their batch.
    """

    columns: Ints
    weights: Floats
    counted: Bools | None
    is_allocated: Bools


def find_faults(
    problem: Problem, trials: Searched, settings: PosteriorSettings, *, everywhere: bool
) -> tuple[list[Fault], int]:
    """The suspected faults, and the number of nodes that there was no time to check.

    They are those that bear on the target, and with `everywhere` those of the other nodes too.
    Each is judged given those found before it, so that a cause's mere correlates are not listed.
    """
    search = _Search(problem, trials, settings)
    indexed, forced = search.indexed, search.indexed.arms.always_forced
    bearing = set(indexed.rewarding_nodes())
    targets = indexed.rewards.nodes
    n_others = len(problem.nodes) - len(bearing) - len(search.batch)

    def share(node: int) -> float:
        if node in targets:
            return _SHARES[0] / len(targets)
        return _SHARES[1] / (len(bearing) - len(targets)) if node in bearing else _SHARES[2] / n_others

    pending, met = deque(targets), {*targets, *forced, *search.batch}
    while pending:
        search.examine(node := pending.popleft(), share(node))
        fresh = [
            parent for parent in search.parents[node] if parent < len(problem.nodes) and parent not in met
        ]
        met.update(fresh)
        pending += fresh
    for node in sorted(set(range(len(problem.nodes))) - (met - forced)) if everywhere else ():
        search.examine(node, share(node))
    return search.faults, search.n_skipped


class _Search:
    def __init__(self, problem: Problem, trials: Searched, settings: PosteriorSettings) -> None:
        columns, weights, counted, self._is_allocated = trials
        self._log_least, self._drift_level = math.log(settings.suspect_e_value), settings.drift_level
        self.indexed, self._weights = indexed_of(problem), weights
        graph, self._known = self.indexed.graph, problem.known
        self._columns, self._counted, self._n_nodes = columns, counted, len(graph.nodes)
        self._sizes = np.array([*graph.n_states, *(width + 2 for width in graph.n_states)])
        self.batch = [self._n_nodes - 1] * (graph.nodes[-1] == BATCH)
        self._varied = (self._columns != self._columns[:1]).any(axis=0)
        self._varied[self.batch] = False
        # A node that is always forced shows its treatment in its state.
        self._never_free = (self._columns[:, self._n_nodes :] != LEFT_FREE).all(axis=0)
        self._cells_left, self.n_skipped = _MOST_CELLS, 0
        self.parents = [list(parents) for parents in graph.parents]
        self._children: list[list[int]] = [[] for _ in graph.nodes]
        for node, parents in enumerate(graph.parents):
            for parent in parents:
                self._children[parent].append(node)
        self._confounded = confounded_parents(problem, columns)
        self.faults: list[Fault] = []

    def examine(self, node: int, share: float) -> None:
        """Add the node's faults, whose hypotheses get `share` of the whole weight."""
        self.n_skipped += self._cells_left <= 0
        if self._cells_left <= 0:
            return
        free = self._columns[:, self._n_nodes + node] == LEFT_FREE
        rows = np.flatnonzero(free if self._counted is None else free & self._counted[:, node])
        given = self._confounded.get(node, [])
        if (table := self._known.get(self.indexed.graph.nodes[node])) is not None and not given:
            share /= 2
            log_e_value = _against_known(
                table, self._columns[:, [*self.indexed.graph.parents[node], node]][rows], self._weights[rows]
            )
            if log_e_value + math.log(share) >= self._log_least:
                self.faults.append(Fault(node, FaultKind.KNOWN_TABLE, None, log_e_value + math.log(share)))
        if not np.diff(self._columns[rows, node]).any():
            return
        self._find_causes(node, share, rows, given + self.batch)
        for batch in self.batch:
            chance = self._strata(node, rows, given).chance_of_spread(batch) / share
            if chance < self._drift_level:
                self.faults.append(Fault(node, FaultKind.DRIFT, batch, -math.log(max(chance, 1e-300))))

    def _strata(self, node: int, rows: Ints, given: list[int]) -> Strata:
        return Strata(self._columns, self._sizes, self._weights, rows, node, self.parents[node] + given)

    def _find_causes(self, node: int, share: float, rows: Ints, given: list[int]) -> None:
        candidates = self._candidates(node)
        for _ in range(min(_MOST_FAULTS_A_NODE, len(candidates))):
            self._cells_left -= len(candidates) * len(rows)
            log_share = math.log(share / len(candidates))
            needed = self._log_least - log_share
            logs = self._strata(node, rows, given).log_e_values(candidates, needed)
            best = self._simplest(candidates, logs)
            if (log_e_value := float(logs[best]) + log_share) < self._log_least:
                return
            column = int(candidates[best])
            is_setting, other = divmod(column, self._n_nodes)
            kind = FaultKind.INTERVENTION if is_setting else FaultKind.DEPENDENCE
            is_open = not self._is_allocated.all() and self._may_have_decided(node, other)
            if is_open and len(allocated := rows[self._is_allocated[rows]]):
                is_open = (
                    self._strata(node, allocated, given).log_e_values(candidates[[best]], needed)[0] < needed
                )
            self.faults.append(Fault(node, kind, other, log_e_value, bool(is_open)))
            self.parents[node].append(column)
            if column < self._n_nodes:
                self._children[column].append(node)
            candidates = np.delete(candidates, best)

    @cached_property
    def _affected(self) -> Bools:
        return affected_nodes(self.indexed.graph, self._columns[:, self._n_nodes :])

    def _may_have_decided(self, node: int, other: int) -> bool:
        """Whether the other node was set, and the graph lets this one come before all that was."""
        is_earlier = not self._affected[node] and node not in self.indexed.rewards.nodes
        return is_earlier and bool(self._varied[self._n_nodes + other])

    def _simplest(self, candidates: Ints, logs: Floats) -> int:
        """The strongest candidate. A treatment gives way to the state, if that explains about as much."""
        best = int(logs.argmax())
        state = np.flatnonzero(candidates == candidates[best] - self._n_nodes)
        return int(state[0]) if len(state) and logs[state[0]] >= logs[best] - 1 else best

    def _candidates(self, node: int) -> Ints:
        """The states of the node's non-descendants, and the treatments of all other nodes."""
        possible, below = self._varied.copy(), [node]
        reached = {node}
        for member in below:
            fresh = [child for child in self._children[member] if child not in reached]
            reached.update(fresh)
            below += fresh
        for other in np.flatnonzero(self._never_free).tolist():
            possible[self._n_nodes + other] &= other in reached
        possible[[*below, *self.parents[node], self._n_nodes + node]] = False
        if node in self._confounded:  # A later node may share its hidden cause, or follow from one that does.
            possible[[*self._confounded[node], *range(node, self._n_nodes)]] = False
        return np.flatnonzero(possible)


def _against_known(table: Floats, families: Ints, weights: Floats) -> float:
    """The log e-value of trials against the known rows: Jeffreys' prior predicts them, or the row does."""
    from scipy.special import gammaln, xlogy

    counts = np.bincount(np.ravel_multi_index(tuple(families.T), table.shape), weights, table.size)
    rows, width = table.reshape(-1, table.shape[-1]), table.shape[-1]
    given = ~np.isnan(rows[:, 0])
    rows, counts = rows[given], counts.reshape(-1, width)[given]
    free = (gammaln(counts + 0.5) - gammaln(0.5)).sum(axis=1)
    free += gammaln(width / 2) - gammaln(counts.sum(axis=1) + width / 2)
    ratios = free - xlogy(counts, np.maximum(rows, 1e-12)).sum(axis=1)
    return float((np.logaddexp(0, ratios) - math.log(2)).sum())  # Any row may be the wrong one.
