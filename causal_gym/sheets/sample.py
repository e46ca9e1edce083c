"""A study's rows as they were randomised: each id once, with its count, its batch and its cluster."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causal_gym._support.arrays import Bools, Ints, distinct_rows
from causal_gym._support.spelling import tidy
from causal_gym._support.text import counted
from causal_gym.errors import CausalGymError, listing
from causal_gym.networks.graph import Node
from causal_gym.problem import Problem, indexed_of
from causal_gym.sheets.accounts import Fate, account_of, fates_of
from causal_gym.sheets.columns import Column, is_blank
from causal_gym.sheets.kinds import BATCH_LABEL, BATCH_TITLE
from causal_gym.sheets.roles import FAILURE, groups_of, id_of
from causal_gym.sheets.study import Study
from causal_gym.trials.log import NO_ARM, TrialLog
from causal_gym.trials.records import LEFT_FREE, MISSING, Trials

_MANY_EQUAL = 5  # trials in one row


@dataclass(frozen=True, eq=False)
class Sample:
    """Trials, pending ones too, with what the sheet says of how each came about.

    Attributes:
        rows: The sheet's row of each trial. A row of successes out of a number gives two.
        batch_places: The places of the columns that together say which batch a row is in.
        notes: What was done with repeated ids.
        dropped: The number of the study's rows that give no trial, for each reason.
    """

    study: Study
    trials: Trials
    rows: Ints
    batch_places: list[int]
    batches: Ints
    clusters: Ints | None
    notes: list[str]
    dropped: Counter[Fate]

    @classmethod
    def of(cls, study: Study) -> "Sample":
        """A study's sample, or an error that lists its faulty rows."""
        sheet, roles, notes = study.rows.sheet, study.roles, list[str]()
        trials, dropped = study.trials, Counter[Fate]()
        rows: Ints = np.arange(len(trials))
        target = study.graph.index(study.target)
        for title, what in ((roles.id_column, "id"), (roles.cluster, "cluster")):
            if title is not None:
                lacking = (groups_of(sheet.columns[title]) == 0) & (trials.states[:, target] != MISSING)
                study.rows.mistakes.add(np.flatnonzero(lacking), f"The {what} is blank.")
        lacking = (trials.weights < 0) & (trials.states[:, target] != MISSING)
        study.rows.mistakes.add(np.flatnonzero(lacking), "The number of trials is blank.")
        study.rows.mistakes.refuse()
        if roles.id_column is not None:
            trials, rows = _once_each(study, notes, dropped)
        if study.successes is not None:
            wins = study.successes[rows].clip(0)
            losses = replace(trials, columns=trials.columns.copy(), counts=trials.weights - wins)
            losses.states[study.successes[rows] >= 0, target] = study.graph.state_index(target, FAILURE)
            trials, rows = Trials.joined([replace(trials, counts=wins), losses]), np.tile(rows, 2)
        if trials.counts is not None:
            dropped[Fate.NO_COUNT] = len(np.setdiff1d(rows, rows[trials.weights > 0]))
            trials, rows = trials[trials.weights > 0], rows[trials.weights > 0]
        if study.is_numeric and trials.counts is not None:
            _refuse_averages(study, trials)
        places = _batch_places(study)
        parts = [groups_of(sheet.at(place))[rows] for place in places]
        batches = distinct_rows([np.zeros(len(rows), np.int64), *parts])[1]
        is_known = np.any([np.full(len(rows), study.is_allocation_known), *parts], axis=0)
        names = np.array([str(number) for number in range(batches.max(initial=0) + 1)], dtype=object)
        trials = replace(trials, batches=np.where(is_known, names[batches], np.array(None)))
        clusters = None if roles.cluster is None else groups_of(sheet.columns[roles.cluster])[rows]
        return cls(study, trials, rows, places, batches, clusters, notes, dropped)

    def account(self, problem: Problem) -> dict[str, int]:
        """What became of the sheet's rows."""
        firsts = np.unique(self.rows, return_index=True)[1]
        fates = fates_of(TrialLog(problem).status_of(self.trials[firsts]))
        return account_of(fates + self.dropped + self.study.rows.sheet.skipped)

    @property
    def finished(self) -> Bools:
        """The trials that show the target."""
        return np.asarray(self.trials.states[:, self.study.graph.index(self.study.target)] != MISSING)

    def members(self, problem: Problem) -> tuple[Ints, Ints]:
        """Pairs of a trial and an arm whose own trial it is.

        In a factorial experiment, a trial also belongs to each arm that makes some of its settings.
        """
        log, graph = TrialLog(problem), self.study.graph
        versions = [self.trials]
        for nodes in dict.fromkeys(map(frozenset, problem.interventions if self.study.rows.forced else ())):
            if self.study.is_margin(nodes):
                versions.append(fewer := replace(self.trials, columns=self.trials.columns.copy()))
                fewer.treatments[:, [name not in nodes for name in graph.nodes]] = LEFT_FREE
        arms = np.array([log.arms_of(version) for version in versions])
        return (arms != NO_ARM).nonzero()[1], arms[arms != NO_ARM]

    def matching(self, intervention: Mapping[Node, Any]) -> Ints:
        """The own trials of a plain intervention, which need not be an arm."""
        graph = self.study.graph
        wanted = np.full(len(graph.nodes), LEFT_FREE)
        for name, state in intervention.items():
            wanted[graph.index(name)] = graph.state_index(graph.index(name), state) + 1
        agrees = self.trials.treatments == wanted
        if self.study.is_margin(intervention.keys()):
            agrees |= wanted == LEFT_FREE
        return np.flatnonzero(agrees.all(axis=1))

    def paying(self, problem: Problem, trials: Ints) -> Bools:
        """Which of these trials show all that their reward depends on."""
        nodes = indexed_of(problem).rewards.nodes
        return np.asarray((self.trials.states[:, nodes] != MISSING).all(axis=1)[trials])


def _refuse_averages(study: Study, trials: Trials) -> None:
    """In a table of frequencies the arms share their commonest values. Averages are each one of a kind."""
    values = np.asarray(trials.values)[:, study.graph.index(study.target)]
    counts, values = trials.weights[~np.isnan(values)], values[~np.isnan(values)]
    _, kinds, n_rows = np.unique(values, return_inverse=True, return_counts=True)
    is_lone = (n_rows[kinds] == 1) & (counts >= _MANY_EQUAL)
    if np.count_nonzero(values == 0) < 2 and 2 * counts[is_lone].sum() > counts.sum():
        raise CausalGymError(
            f"{study.target!r} seems to hold averages, but --count says that every trial of a row had that "
            "very value. Averages do not show how much the trials varied. Give a row for each trial, or "
            "leave out --count, so that each average is one trial."
        )


def label_numbers(column: Column) -> list[int]:
    """For each value, the number of the batch that `advise` labelled so, or 0."""
    labels = (BATCH_LABEL.fullmatch(tidy(cell)) if isinstance(cell, str) else None for cell in column.values)
    return [int(label[1]) if label else 0 for label in labels]


def _batch_places(study: Study) -> list[int]:
    """The named column, those that suggestions were labelled in, and the causes of what every row forced."""
    sheet, graph, named = study.rows.sheet, study.graph, study.roles.batch
    places = [] if named is None else [sheet.places[named]]
    for place, column in sheet.others.items():
        numbers = label_numbers(column)
        is_labelled = any(numbers) and all(
            number or is_blank(cell) for number, cell in zip(numbers, column.values, strict=True)
        )
        if is_labelled or tidy(sheet.title(place)).casefold() == BATCH_TITLE:
            places.append(place)
    causes = {cause for node in study.rows.forced or () for cause in graph.parent_names(graph.index(node))}
    places += [place for name, place in sheet.places.items() if name in causes - study.affected()]
    return list(dict.fromkeys(places))


def _once_each(study: Study, notes: list[str], dropped: Counter[Fate]) -> tuple[Trials, Ints]:
    """The first row of each id, filled in from its later ones. An id in two arms is left out."""
    column, trials = study.rows.sheet.columns[study.roles.id_column], study.trials
    ids = groups_of(column)
    ids = np.where(ids == 0, ids.max(initial=0) + 1 + np.arange(len(ids)), ids)  # Pending rows need none.
    firsts, ids = np.unique(ids, return_index=True, return_inverse=True)[1:]
    arms = trials.interventions()[1]
    is_crossed = np.bincount(ids, arms != arms[firsts][ids], len(firsts)) > 0
    numbers = [own for own in (trials.counts, study.successes) if own is not None]
    cells = np.column_stack([trials.states, trials.value_codes(), *numbers])
    fullest = cells[firsts]
    np.maximum.at(fullest, ids, cells)
    differs = ((cells != fullest[ids]) & (cells != MISSING)).any(axis=1) & ~is_crossed[ids]
    study.rows.mistakes.add(
        np.flatnonzero(np.isin(ids, ids[differs])),
        "Rows with the same id have different outcomes. If one id may have several trials, name its column "
        "with --cluster or cluster=, and not as the id.",
    )
    study.rows.mistakes.refuse()
    if is_crossed.any():
        names = [id_of(column.values[code]) for code in column.codes[np.sort(firsts[is_crossed])].tolist()]
        notes.append(
            f"{counted(len(names), 'id is', 'ids are')} in more than one arm, and left out: "
            f"{listing(names)}. Check how cases were assigned to arms."
        )
    if repeats := int((~is_crossed[ids]).sum() - (~is_crossed).sum()):
        notes.append(f"{counted(repeats, 'row repeats', 'rows repeat')} an earlier id. Each id counts once.")
    dropped.update({Fate.REPEATED: repeats, Fate.TWO_ARMS: int(is_crossed[ids].sum())})
    merged = replace(trials, columns=trials.columns.copy())
    merged.states[firsts] = fullest[:, : len(study.graph.nodes)]
    if trials.values is not None:
        values = trials.values[firsts]
        np.fmax.at(values, ids, trials.values)
        merged = replace(merged, values=trials.values.copy())
        np.asarray(merged.values)[firsts] = values
    if study.successes is not None:
        study.successes[firsts] = fullest[:, -1]
    rows = np.sort(firsts[~is_crossed])
    return merged[rows], rows
