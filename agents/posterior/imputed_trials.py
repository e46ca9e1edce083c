"""The sufficient statistics of the trials, with their missing cells imputed."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints, starts_of
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.interventions.arms import Arms
from causal_gym.problem import indexed_of
from causal_gym.trials.log import NO_ARM, TrialLog
from causal_gym.trials.records import LEFT_FREE, MISSING, Trials

from ..models.districts import Districts
from .batches import batches_of, with_batch_column
from .candidates import Candidates
from .families import Families, row_blocks
from .graphs.faults import Fault, Searched, find_faults
from .missing.imputation import Imputations
from .settings import PosteriorSettings


class ImputedTrials:
    """The trials of a log, with their missing cells filled in.

    Args:
        causes: Nodes that are taken to have decided the arms, where the trials' allocation is not known.

    Attributes:
        n_batches: If there are several, the batch is the last node of the trials and of the declared graph.
        pending: The number of each arm's experiments that still run.
        n_missing: The missing cells of each node, apart from those of pending experiments.
        imputations: The ways to fill in the cells, if any are missing.
    """

    def __init__(
        self,
        candidates: Candidates,
        log: TrialLog,
        settings: PosteriorSettings,
        seed: list[int],
        causes: Sequence[int] = (),
    ) -> None:
        self._seed, self.settings, self.causes = seed, settings, causes
        (trials, actions), graph = log.counting(), indexed_of(candidates.problem).graph
        arms, self.n_missing = candidates.arms_of(actions), np.zeros(len(graph.nodes), np.int64)
        self.pending = np.zeros(len(candidates.scale.costs))
        if has_gaps := log.has_gaps or len(log.unfinished) > 0:
            waiting = candidates.arms_of(log.arms_of(log.pending))
            of_arm = waiting != NO_ARM
            self.pending += np.bincount(waiting[of_arm], log.pending.weights[of_arm], len(self.pending))
            self.n_missing += [trials.weights[gaps].sum() for gaps in (trials.states == MISSING).T]
            # What an unfinished trial has shown counts too, for it may be why its outcome is late or lost.
            left = log.unfinished
            begun = left[((left.states != MISSING) & (left.treatments == LEFT_FREE)).any(axis=1)]
            trials, arms = Trials.joined([trials, begun]), np.append(arms, np.full(len(begun), NO_ARM))

        self.n_batches, self._is_allocated = 1, np.ones(len(trials), np.bool_)
        if len(trials) and not log.is_episode:
            numbers, self._is_allocated = batches_of(graph, trials, causes)
            self.n_batches += int(numbers.max())
            if self.n_batches > 1:
                candidates, trials = candidates.in_batches(self.n_batches), with_batch_column(trials, numbers)
        self.candidates, self._problem = candidates, candidates.repairs.declared.problem
        self._indexed, self._n_nodes = indexed_of(self._problem), len(self._problem.nodes)
        self._arms, self._whole, self._weights = arms, trials.columns, trials.weights.astype(np.float64)
        self.imputations = self._imputed(trials) if has_gaps else None

    def _imputed(self, trials: Trials) -> Imputations | None:
        """Put the trials that lack cells after the whole ones, and fill them in."""
        if not (lacking := (trials.states == MISSING).any(axis=1)).any():
            return None
        partial = np.flatnonzero(lacking)
        partial = partial[trials[partial].kinds().argsort()]  # so that the trials' order does not matter
        self._whole, self._partial = trials.columns[~lacking], trials[partial].singly()
        order = np.concatenate([np.flatnonzero(~lacking), partial.repeat(trials.weights[partial])])
        self._arms, self._is_allocated = self._arms[order], self._is_allocated[order]
        self._weights = self._weights[~lacking]
        return Imputations(
            self._problem, self._whole, self._weights, self._partial, [], self.settings, self._seed
        )

    @cached_property
    def _all_weights(self) -> Floats:
        """The number of trials in each whole row, and then in each partial one."""
        return np.append(self._weights, np.ones(len(self._arms) - len(self._weights)))

    def faults(self, *, everywhere: bool) -> tuple[list[Fault], int]:
        """As `find_faults`. Cells that the declared graph filled in cannot speak against it."""
        columns, counted = self._whole, None
        if self.imputations is not None:
            counted = np.concatenate(
                [np.ones((len(columns), self._n_nodes), np.bool_), ~self.imputations.idle]
            )
            columns = np.concatenate([columns, next(self.imputations.copies())])
        rows = Searched(columns, self._all_weights, counted, self._is_allocated)
        return find_faults(self._problem, rows, self.settings, everywhere=everywhere)

    def allowing_for(self, faults: list[Fault]) -> "ImputedTrials":
        """The same trials, imputed on a graph with these faults mended."""
        again = copy.copy(self)
        if self.imputations is not None and faults and self.settings.learned:
            rows = self._whole, self._weights, self._partial
            again.imputations = Imputations(self._problem, *rows, faults, self.settings, self._seed)
        return again

    def counts(self, indexed: IndexedProblem, columns: Ints, nodes: list[int]) -> list[Floats]:
        """Each imputation's counts for some nodes' tables, in a problem whose nodes are these columns."""
        families = indexed.cached(("families", *nodes), lambda: Families(indexed.graph, columns, nodes))
        whole = families.count(self._whole, self._weights)
        if self.imputations is None:
            return [whole]
        ones, copies = np.ones(len(self._partial)), self.imputations.copies(idle=MISSING)
        parts = [whole + families.count(imputed, ones) for imputed in copies]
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

    def batches_tried(self) -> tuple[Ints, Ints, Floats]:
        """The arm, the batch and the number of trials of each own row that shows its reward."""
        batches = self._whole[:, self._n_nodes - 1]
        if self.imputations is not None:
            batches = np.append(batches, self._partial.states[:, -1])
        rows = self._outcomes[0] & (self._arms != NO_ARM)
        return self._arms[rows], batches[rows], self._all_weights[rows]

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
        rarest = _rarest(arms, firsts, seen)
        return rarest, seen[rarest], paid[rarest]

    def _shown(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """The rows that show their rewards, with nothing filled in, their numbers of trials, and those."""
        (seen, paid), n_whole = self._outcomes, len(self._whole)
        yield self._whole, self._weights, paid[:n_whole]
        if self.imputations is not None:
            rows = seen[n_whole:]
            yield self._partial.columns[rows], np.ones(rows.sum()), paid[n_whole:][rows]


def _exposures(trials: Ints, weights: Floats, paid: Floats, firsts: Ints) -> Floats:
    """The trials and the total reward with each state of each node, and last with any."""
    totals, n_nodes = np.zeros((2, firsts[-1] + 1)), len(firsts) - 1
    for rows in row_blocks(len(trials), n_nodes):
        states = trials[rows, :n_nodes]
        places = np.where(states == MISSING, firsts[-1], states + firsts[:-1]).ravel()
        for total, values in zip(totals, (weights[rows], weights[rows] * paid[rows]), strict=True):
            total += np.bincount(places, values.repeat(n_nodes), len(total))
    totals[:, -1] = weights.sum(), weights @ paid
    return totals


def _rarest(arms: Arms, firsts: Ints, seen: Floats) -> Ints:
    """Each arm's least seen forced state, as an index into `seen`, whose last entry stands for none."""
    order = np.roll(np.arange(len(seen)), 1)
    order = order[np.argsort(seen[order], kind="stable")]
    states, ranks = firsts[arms.nodes] + arms.codes, order.argsort()
    by_setting = np.append(ranks[np.where(states < firsts[arms.nodes + 1], states, -1)], ranks[-1])
    least = np.minimum(np.minimum.reduceat(by_setting, arms.starts[:-1]), ranks[-1])
    return np.asarray(order[np.where(np.diff(arms.starts) > 0, least, ranks[-1])])
