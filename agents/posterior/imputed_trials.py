"""The sufficient statistics of the trials, with their missing cells imputed."""

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints, starts_of
from causal_gym._support.compiling import kernel
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.problem import indexed_of
from causal_gym.trials.log import NO_ARM, TrialLog
from causal_gym.trials.records import LEFT_FREE, MISSING, Trials

from ..models.districts import Districts
from .candidates import Candidates
from .graphs.faults import Fault, find_faults
from .missing.imputation import Imputations
from .settings import PosteriorSettings


class ImputedTrials:
    """The trials of a log, with their missing cells filled in.

    Attributes:
        pending: The number of each arm's experiments that still run.
        n_missing: The missing cells of each node, apart from those of pending experiments.
        imputations: The ways to fill in the cells, if any are missing.
    """

    def __init__(
        self, candidates: Candidates, log: TrialLog, settings: PosteriorSettings, seed: list[int]
    ) -> None:
        self.candidates, problem = candidates, candidates.scale.problem
        self._problem, self._seed, self.settings = problem, seed, settings
        self._indexed, self._n_nodes = indexed_of(problem), len(problem.nodes)
        trials, actions = log.counting()
        self._arms = candidates.arms_of(actions)
        self.pending, self.n_missing = np.zeros(len(self._indexed.arms)), np.zeros(self._n_nodes, np.int64)
        self._whole, self._weights, self.imputations = trials.columns, trials.weights.astype(np.float64), None
        if not (log.has_gaps or len(log.unfinished)):
            return
        waiting = candidates.arms_of(log.arms_of(log.pending))
        of_arm = waiting != NO_ARM
        self.pending += np.bincount(waiting[of_arm], log.pending.weights[of_arm], len(self.pending))
        self.n_missing += [trials.weights[gaps].sum() for gaps in (trials.states == MISSING).T]
        # What an unfinished trial has shown counts too, for it may be why its outcome is late or lost.
        left = log.unfinished
        begun = left[((left.states != MISSING) & (left.treatments == LEFT_FREE)).any(axis=1)]
        trials, arms = Trials.joined([trials, begun]), np.append(self._arms, np.full(len(begun), NO_ARM))
        lacking = (trials.states == MISSING).any(axis=1)
        if lacking.any():
            partial = np.flatnonzero(lacking)
            partial = partial[trials[partial].kinds().argsort()]  # so that the trials' order does not matter
            self._whole, self._partial = trials.columns[~lacking], trials[partial].singly()
            self._weights = trials.weights[~lacking].astype(np.float64)
            self._arms = np.concatenate([arms[~lacking], arms[partial].repeat(trials.weights[partial])])
            self.imputations = Imputations(
                problem, self._whole, self._weights, self._partial, [], settings, seed
            )

    @cached_property
    def _all_weights(self) -> Floats:
        """The number of trials in each whole row, and then in each partial one."""
        return np.append(self._weights, np.ones(len(self._arms) - len(self._weights)))

    def faults(self, *, everywhere: bool) -> tuple[list[Fault], int]:
        """As `find_faults`. Cells that the declared graph filled in cannot speak against it."""
        least = self.settings.suspect_e_value
        if self.imputations is None:
            return find_faults(self._problem, self._whole, self._weights, None, least, everywhere=everywhere)
        counted = np.concatenate(
            [np.ones((len(self._whole), self._n_nodes), np.bool_), ~self.imputations.idle]
        )
        columns = np.concatenate([self._whole, next(self.imputations.copies())])
        return find_faults(self._problem, columns, self._all_weights, counted, least, everywhere=everywhere)

    def allowing_for(self, faults: list[Fault]) -> "ImputedTrials":
        """The same trials, imputed on a graph with these faults mended."""
        again = copy.copy(self)
        if self.imputations is not None and faults and self.settings.learned:
            rows = self._whole, self._weights, self._partial
            again.imputations = Imputations(self._problem, *rows, faults, self.settings, self._seed)
        return again

    def counts(self, indexed: IndexedProblem, columns: Ints, nodes: list[int]) -> list[Floats]:
        """Each imputation's counts for some nodes' tables, in a problem whose nodes are these columns."""
        graph = indexed.graph

        def families() -> tuple[Ints, Ints, Ints, Ints]:
            strides = [graph.strides(node) for node in nodes]
            members = [(columns[member], stride) for own in strides for member, stride in own.items()]
            return (
                columns[nodes],
                graph.table_starts[nodes],
                starts_of(list(map(len, strides))),
                np.array(members),
            )

        layout = indexed.cached(("families", *nodes), families)
        whole = _count(self._whole, self._weights, *layout, graph.n_entries)
        if self.imputations is None:
            return [whole]
        ones, copies = np.ones(len(self._partial)), self.imputations.copies(idle=MISSING)
        parts = [whole + _count(imputed, ones, *layout, graph.n_entries) for imputed in copies]
        return parts[:1] if all(np.array_equal(part, parts[0]) for part in parts) else parts

    def district_counts(self, districts: Districts, columns: Ints) -> list[Floats]:
        """The same for a model of hidden causes, in a problem whose nodes are these columns."""
        n_whole, is_node = len(self._whole), columns < self._n_nodes

        def counted(trials: Ints, rows: slice, counts: Floats) -> Floats:
            free = (trials[:, self._n_nodes + columns % self._n_nodes] == LEFT_FREE) & is_node
            districts.count(trials[:, columns], free, self._arms[rows], counts, self._all_weights[rows])
            return counts

        whole = counted(self._whole, slice(n_whole), np.zeros(districts.graph.n_entries))
        if self.imputations is None:
            return [whole]
        # An arm's own row needs the target even where nothing that was seen depends on it.
        copies = self.imputations.copies(idle=None if districts.is_by_arm else MISSING)
        return [counted(imputed, slice(n_whole, None), whole.copy()) for imputed in copies]

    def own_trials(self) -> tuple[Floats, Floats, Floats]:
        """For each arm: its trials that show the target, their reward, and that with the others allowed for.

        The plain total is biased if the target is lost more often after some states of other nodes.
        """
        of_arm = self._arms != NO_ARM

        def totals(values: Floats) -> Floats:
            weights = values * self._all_weights
            return np.bincount(self._arms[of_arm], weights[of_arm], len(self._indexed.arms)).astype(
                np.float64
            )

        seen, paid = self._outcomes
        pulls, wins = totals(seen.astype(np.float64)), totals(paid * seen)
        if self.imputations is None or seen.all():
            return pulls, wins, wins
        n_whole = len(self._whole)
        filled = [
            self._indexed.rewards.paid(imputed, self._arms[n_whole:]) for imputed in self.imputations.copies()
        ]
        means = totals(np.append(paid[:n_whole], np.mean(filled, axis=0))) / np.maximum(
            totals(np.ones(len(seen))), 1
        )
        return pulls, wins, means * pulls

    @cached_property
    def _outcomes(self) -> tuple[Bools, Floats]:
        """Whether each trial shows its reward, and that."""
        rewards, n_whole = self._indexed.rewards, len(self._whole)
        seen, paid = np.ones(n_whole, dtype=np.bool_), rewards.paid(self._whole, self._arms[:n_whole])
        if self.imputations is None:
            return seen, paid
        states = self._partial.states
        seen = np.append(seen, (states[:, rewards.nodes] != MISSING).all(axis=1))
        return seen, np.append(paid, rewards.paid(states, self._arms[n_whole:]))

    def settings_tried(self, node: int) -> Floats:
        """The number of trials that forced each state of a node, and then of those that gave it a table."""
        size = self._indexed.graph.n_states[node] + 2
        tried: Floats = np.sum(
            [np.bincount(part[:, self._n_nodes + node], weights, size) for part, weights, _ in self._shown()],
            axis=0,
        )
        return tried[1:]

    def rarest_states(self) -> tuple[Ints, Floats, Floats]:
        """For each arm, a number for the rarest state that it forces, the trials with it, and their reward.

        An arm that forces nothing has all trials.
        """
        indexed, arms = self._indexed, self._indexed.arms
        firsts = starts_of(indexed.graph.n_states)
        seen, paid = np.sum([_exposures(*part, firsts) for part in self._shown()], axis=0)
        rarest = _rarest(arms.starts, arms.nodes, arms.codes, firsts, seen)
        return rarest, seen[rarest], paid[rarest]

    def _shown(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """The rows that show their rewards, with nothing filled in, their numbers of trials, and those."""
        (seen, paid), n_whole = self._outcomes, len(self._whole)
        yield self._whole, self._weights, paid[:n_whole]
        if self.imputations is not None:
            rows = seen[n_whole:]
            yield self._partial.columns[rows], np.ones(rows.sum()), paid[n_whole:][rows]


@kernel
def _count(
    trials: Ints, weights: Floats, nodes: Ints, starts: Ints, bounds: Ints, members: Ints, size: int
) -> Floats:
    """Count each table whose node was left free. Its (column, stride) pairs lie between its `bounds`."""
    counts, n_nodes = np.zeros(size), trials.shape[1] // 2
    for trial in range(len(trials)):
        for table in range(len(starts)):
            if trials[trial, n_nodes + nodes[table]] == LEFT_FREE and trials[trial, nodes[table]] != MISSING:
                entry = starts[table]
                for member in range(bounds[table], bounds[table + 1]):
                    entry += trials[trial, members[member, 0]] * members[member, 1]
                counts[entry] += weights[trial]
    return counts


@kernel
def _exposures(trials: Ints, weights: Floats, paid: Floats, firsts: Ints) -> Floats:
    """The trials and the total reward with each state of each node, and last with any."""
    totals = np.zeros((2, firsts[-1] + 1))
    for trial in range(len(trials)):
        for node in range(len(firsts)):
            state = trials[trial, node] if node < len(firsts) - 1 else 0
            if state != MISSING:
                totals[0, firsts[node] + state] += weights[trial]
                totals[1, firsts[node] + state] += weights[trial] * paid[trial]
    return totals


@kernel
def _rarest(starts: Ints, nodes: Ints, codes: Ints, firsts: Ints, seen: Floats) -> Ints:
    """Each arm's least seen forced state, as an index into `seen`, whose last entry stands for none."""
    rarest = np.empty(len(starts) - 1, dtype=np.int64)
    for arm in range(len(rarest)):
        rarest[arm] = len(seen) - 1
        for place in range(starts[arm], starts[arm + 1]):
            state = firsts[nodes[place]] + codes[place]
            if state < firsts[nodes[place] + 1] and seen[state] < seen[rarest[arm]]:
                rarest[arm] = state
    return rarest
