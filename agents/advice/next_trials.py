"""The next trials, as rows under a sheet's own header that carry the label of their batch."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from causal_gym import Policy, Problem, Soft
from causal_gym._support.arrays import Bools
from causal_gym._support.spelling import tidy
from causal_gym.interventions.sequence import Intervention
from causal_gym.sheets.columns import is_blank
from causal_gym.sheets.kinds import BATCH_TITLE
from causal_gym.sheets.roles import id_of
from causal_gym.sheets.sample import Sample, label_numbers
from causal_gym.sheets.study import Study


def writable(study: Study, arms: Sequence[Intervention]) -> Bools:
    """The arms that the sheet has a way to write. If all rows force the same nodes, new ones must too."""
    forced = study.rows.forced
    return np.array(
        [
            forced is None
            or (
                (not any(isinstance(own, Soft) for own in arm.values()))
                and (arm.keys() == set(forced) or study.is_margin(arm.keys()))
            )
            for arm in arms
        ]
    )


def latest_batch(sample: Sample) -> Bools:
    """The trials of the last batch that was suggested."""
    sheet, numbers = sample.study.rows.sheet, np.zeros(len(sample.rows), dtype=np.int64)
    for column in map(sheet.at, sample.batch_places):
        numbers = np.maximum(
            numbers, np.array(label_numbers(column), dtype=np.int64)[column.codes[sample.rows]]
        )
    return np.asarray(numbers == numbers.max(initial=1))


def next_rows(
    sample: Sample, problem: Problem, actions: list[int], rng: np.random.Generator
) -> tuple[list[Any], list[list[Any]]]:
    """A header, and rows with only their settings and their batch filled in. A blank cell is None.

    In a sheet of totals, equal rows become one, with their number, unless each is for a cluster.
    """
    study, sheet, roles = sample.study, sample.study.rows.sheet, sample.study.roles
    place, label = _label(sample, is_single=len(actions) == 1)
    header = list(sheet.header)
    if place == len(header):
        is_taken = BATCH_TITLE in (tidy(title).casefold() for title in header)
        header.append("suggested " * is_taken + BATCH_TITLE)
    header[place] = header[place] or BATCH_TITLE
    cells = {action: _cells(study, problem.interventions[action], action) for action in set(actions)}
    rows = []
    for action in actions:
        # The other factors of a factorial experiment go on as they were, by copying those of a random row.
        others = [node for node in study.rows.forced or () if node not in cells[action]]
        own = _settings_of_a_row(study, others, rng) | cells[action] if others else cells[action]
        at = {sheet.places[name]: cell for name, cell in own.items()} | {place: label}
        rows.append(tuple(at.get(column) for column in range(len(header))))
    if (count := roles.count if roles.out_of is None else roles.out_of) is None or roles.cluster is not None:
        return header, list(map(list, rows))
    at_count = sheet.places[count]
    return header, [[*row[:at_count], size, *row[at_count + 1 :]] for row, size in Counter(rows).items()]


def _cells(study: Study, arm: Intervention, action: int) -> dict[Any, Any]:
    places = study.rows.sheet.places
    cells = {node: state for node, state in arm.items() if node in places and not isinstance(state, Soft)}
    if study.rows.column is not None:
        named = [str(node) if node in cells else f"{node}={state}" for node, state in arm.items()]
        has_words = all(isinstance(own, Policy) or not isinstance(own, Soft) for own in arm.values())
        cells[study.rows.column] = "; ".join(named) or "{}" if has_words else action
    return cells


def _settings_of_a_row(study: Study, nodes: list[Any], rng: np.random.Generator) -> dict[Any, Any]:
    graph, states = study.graph, study.trials.states
    row = states[rng.integers(len(states))] if len(states) else rng.integers(graph.n_states)
    return {
        name: graph.states[node][row[node]] for name, node in zip(nodes, graph.indices(nodes), strict=True)
    }


def _label(sample: Sample, *, is_single: bool) -> tuple[int, Any]:
    """The place of the column for the new batch, which may be beyond the header, and what to write there."""
    sheet = sample.study.rows.sheet
    for place in sample.batch_places:
        column, is_node = sheet.at(place), place in map(sheet.places.get, sample.study.graph.nodes)
        if last := max(label_numbers(column), default=0):
            # A batch with one arm compares nothing, so trials that are suggested singly are paired up.
            is_lone = len(sample.trials[latest_batch(sample)].interventions()[0]) == 1
            return place, f"{BATCH_TITLE} {last + (not (is_single and is_lone))}"
        if tidy(sheet.title(place)).casefold() == BATCH_TITLE and not is_node:
            names = [id_of(cell) for cell in column.values if not is_blank(cell)]
            if names and all(name.isascii() and name.isdecimal() for name in names):
                return place, max(map(int, names)) + 1
            return place, f"{BATCH_TITLE} {len(column.values) + 1}"
    return len(sheet.header), f"{BATCH_TITLE} {1 + bool(len(sheet.labels))}"
