"""Every trial of an agent, in order of arrival."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints, starts_of
from causal_gym.interventions.arms import Arms
from causal_gym.problem import Problem, indexed_of
from causal_gym.trials.records import (
    EPISODE,
    LEFT_FREE,
    MISSING,
    SoftTables,
    Status,
    Trials,
    blank_columns,
    blank_values,
    treatments_of,
)

NO_ARM = -1
_NO_LEVEL = 2**30  # a code that no arm has


class TrialLog:
    """A list that only grows, so that files can be merged. Of entries with one id, the fullest counts.

    Attributes:
        unfinished: The trials that are pending or have failed. They are no entries. Without `waits` there are
            none.
        version: A number that changes with the trials.
        places: The entry that counts for each id.
        has_gaps: Whether some entry lacks a cell.
        is_episode: Whether all trials are steps.
    """

    _counted: tuple[tuple[int, Ints], ...] = ()  # the first place and the counts of rows of totals
    version = 0
    is_episode = False

    def __init__(self, problem: Problem, *, waits: bool = True) -> None:
        self._indexed, self._waits = indexed_of(problem), waits
        self._room = replace(
            Trials.of(blank_columns(self._indexed.graph, 0)), values=blank_values(self._indexed.graph, 0)
        )
        self._arms = np.empty(0, dtype=np.int64)
        self._size = 0
        self._steps: list[tuple[int, list[Any]]] = []  # kept aside until they are needed, which is quicker
        self._soft_sets: dict[SoftTables, int] = {(): 0}
        self._outdated: list[int] = []
        self.unfinished, self.has_gaps, self.is_episode = self._room, False, True
        self.places: dict[str, int] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "pending" in state:  # as fce1022 pickled it
            state["unfinished"] = state.pop("pending")
            state["unfinished"].status[:] = Status.PENDING
        vars(self).update(state)
        self._room = replace(self._room, batches=self._room.batch_names)

    @property
    def pending(self) -> Trials:
        """The trials that still run."""
        return self.unfinished[self.unfinished.status == Status.PENDING]

    def __len__(self) -> int:
        """The number of trials that count."""
        more = sum(int(counts.sum()) - len(counts) for _, counts in self._counted)
        return self._size + more + len(self._steps) - len(self._outdated)

    def entries(self) -> Trials:
        """Everything that was added, apart from what is unfinished."""
        self._take_steps()
        room = self._room[: self._size]
        weights = room.weights if self._counted else np.empty(0, np.int64)
        for first, counts in self._counted:
            weights[first : first + len(counts)] = counts
        return replace(room, soft_sets=tuple(self._soft_sets), counts=weights if self._counted else None)

    def counting(self) -> tuple[Trials, Ints]:
        """The trials that count, and each one's arm or `NO_ARM`."""
        entries, arms = self.entries(), self._arms[: self._size]
        if not self._outdated:
            return entries, arms
        kept = np.delete(np.arange(self._size), self._outdated)
        return entries[kept], arms[kept]

    def add_step(self, arm: int, states: list[Any]) -> None:
        """Add a checked trial of an arm, with each node's state or value."""
        self._steps.append((arm, states))
        self.version += 1

    def add(self, trials: Trials) -> None:
        """Add checked trials of any interventions. Done and failed ones take the place of pending ones."""
        self._take_steps()
        self.version, self.is_episode = self.version + 1, False
        trials = replace(trials, status=self.status_of(trials))
        waiting = trials.status != Status.DONE
        finished, first = trials[~waiting] if waiting.any() else trials, self._size
        places = np.array([self._soft_sets.setdefault(own, len(self._soft_sets)) for own in trials.soft_sets])
        self._extend(
            self.arms_of(finished),
            finished.columns,
            places[finished.softs],
            finished.batches,
            finished.values,
        )
        self._room.ids[first : self._size] = finished.ids
        if finished.counts is not None:
            self._counted += ((first, finished.counts),)
        self.has_gaps |= bool((finished.states == MISSING).any())
        named = np.flatnonzero(finished.named)
        for place, name in zip((named + first).tolist(), finished.ids[named], strict=True):
            if (earlier := self.places.setdefault(name, place)) != place:
                gaps = (self._room.states[[earlier, place]] == MISSING).sum(axis=1)
                outdated, self.places[name] = (earlier, place) if gaps[1] <= gaps[0] else (place, earlier)
                self._outdated.append(outdated)
        if len(self.unfinished) or waiting.any():
            left = Trials.joined([self._unanswered(trials[trials.status != Status.PENDING]), trials[waiting]])
            latest = {name or index: index for index, name in enumerate(left.ids) if name not in self.places}
            self.unfinished = left[np.array(sorted(latest.values()), dtype=np.int64)]

    def waits_for(self, trials: Trials) -> Bools:
        """Which of these trials would be pending."""
        return np.asarray(self.status_of(trials) == Status.PENDING)

    def status_of(self, trials: Trials) -> Ints:
        """A trial is done once it shows the target, or anything that its intervention can affect."""
        graph = self._indexed.graph
        pending: Bools = (trials.states[:, self._indexed.rewards.nodes] == MISSING).any(axis=1) & self._waits
        if pending.any():
            open_ones = trials[pending]
            seen, affected = open_ones.states != MISSING, open_ones.treatments != LEFT_FREE
            # Pure observation has nothing to wait for once any node is seen.
            affected |= ~affected.any(axis=1, keepdims=True)
            for node, parents in enumerate(graph.parents):
                affected[:, node] |= affected[:, parents].any(axis=1)
            forced = (open_ones.treatments != LEFT_FREE) & (open_ones.treatments != np.add(graph.n_states, 1))
            pending[pending] = ~(seen & affected & ~forced).any(axis=1)
        return (pending * np.maximum(trials.status, Status.PENDING)).astype(np.uint8)

    def _unanswered(self, finished: Trials) -> Trials:
        """What stays, if each finished trial answers a pending one of its intervention that has no id."""
        unfinished = self.unfinished
        kinds = Trials.joined([unfinished, finished]).interventions()[1]
        answers = np.bincount(kinds[len(unfinished) :], minlength=len(kinds))
        stays = unfinished.named | (unfinished.status == Status.FAILED)
        for index in np.flatnonzero(~stays).tolist():
            stays[index] = answers[kinds[index]] <= 0
            answers[kinds[index]] -= 1
        return unfinished[stays]

    def arms_of(self, trials: Trials) -> Ints:
        """The arm that each trial's intervention is, or `NO_ARM`."""
        arms, (firsts, kinds) = self._indexed.arms, trials.interventions()
        codes = trials.treatments[firsts].astype(np.int32) - 1
        codes[codes > arms.graph.n_states] = _NO_LEVEL
        for row in np.flatnonzero(trials.softs[firsts]).tolist():
            for node, table in trials.soft_sets[trials.softs[firsts[row]]]:
                known = self._indexed.cached(("soft codes", node), partial(_soft_codes, arms, node))
                codes[row, node] += known.get(
                    _rounded(np.frombuffer(table)), len(arms.soft_tables.get(node, ()))
                )
        return arms.find(codes)[kinds]

    def _take_steps(self) -> None:
        if not self._steps:
            return
        actions, states = map(np.array, zip(*self._steps, strict=True))
        graph, (arms, taken) = self._indexed.graph, self._indexed.arms.among(actions)
        self._steps, values = [], blank_values(graph, len(actions))
        if values is not None:
            numeric = sorted(graph.numeric)
            values[:, numeric], states[:, numeric] = states[:, numeric], 0
            states = states.astype(np.int64)
        sizes = arms.starts[taken + 1] - arms.starts[taken]
        places = np.repeat(arms.starts[taken] - starts_of(sizes)[:-1], sizes) + np.arange(sizes.sum())
        treatments, nodes = np.zeros_like(states), arms.nodes[places]
        treatments[np.repeat(np.arange(len(taken)), sizes), nodes] = treatments_of(
            arms.codes[places], np.array(graph.n_states)[nodes]
        )
        softs = np.zeros(len(taken), dtype=np.int32)
        for arm in dict.fromkeys(taken.tolist()) if arms.soft_tables else ():
            tables = tuple(
                (node, arms.soft_tables[node][code - graph.n_states[node]].tobytes())
                for node, code in sorted(arms.treatments(arm).items())
                if code >= graph.n_states[node]
            )
            softs[taken == arm] = self._soft_sets.setdefault(tables, len(self._soft_sets))
        self._extend(actions, np.hstack([states, treatments]), softs, EPISODE, values)

    def _extend(self, arms: Ints, columns: Ints, softs: Ints, batches: Any, values: Any) -> None:
        first, last, room = self._size, self._size + len(arms), self._room
        if last > len(room):
            more = max(last, 2 * first) - len(room)
            self._arms = np.concatenate([self._arms, np.zeros(more, dtype=np.int64)])
            self._room = room = Trials(
                np.concatenate([room.columns, np.zeros((more, columns.shape[1]), room.columns.dtype)]),
                np.concatenate([room.softs, np.zeros(more, np.int32)]),
                room.soft_sets,
                np.concatenate([room.ids, np.empty(more, object)]),
                np.zeros(len(room) + more, np.uint8),
                batches=np.concatenate([room.batch_names, np.empty(more, object)]),
                values=None
                if room.values is None
                else np.concatenate([room.values, np.zeros((more, room.values.shape[1]))]),
            )
        self._arms[first:last], room.columns[first:last], room.softs[first:last] = arms, columns, softs
        if room.values is not None and len(arms):
            room.values[first:last] = values
        room.batch_names[first:last], self._size = batches, last


def _rounded(table: Floats) -> bytes:
    return (table.round(11) + 0.0).tobytes()


def _soft_codes(arms: Arms, node: int) -> dict[bytes, int]:
    return {
        _rounded(table): code for code, table in reversed(list(enumerate(arms.soft_tables.get(node, ()))))
    }
