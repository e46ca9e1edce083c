"""Signs, in any column of a sheet, that its rows were not independent trials with fixed chances.

Two columns are tested for association by the G-test with Yates's correction, summed over batches.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from agents.experiments.own_trials import Outcomes
from agents.experiments.sample import Sample
from agents.experiments.sheets.roles import groups_of
from agents.experiments.sheets.sheet import Column, is_blank
from causal_gym._support.arrays import Floats, Ints, distinct_rows
from causal_gym._support.spelling import tidy

_FALSE_ALARMS = 0.01  # the chance of one, over all columns of a well-randomised sheet
_FEW_VALUES, _RANGES = 12, 10  # A column with more numbers than the first is cut into ranges.
_ROWS_A_DATE = 20  # from which each date is a kind of its own
_FEWEST_IDS, _MOST_ROWS_AN_ID = 10, 20
_EXPECTED_IF_POSSIBLE = 10  # successes. A kind of case with none at all is then a step towards the outcome.
_TIME_TITLE = re.compile(
    r"(.* )?(date|datetime|timestamp|week|month|year|quarter|period|wave|phase|cohort)( no| number| id)?"
    r"|day|hour|time|round|stage|[a-z]date",
)
_ID_TITLE = re.compile(
    r".*(\b|user|case|uu|gu)id|id .*|user|visitor|customer|client|patient|subject|participant|e ?mail|who"
)
_DATE = re.compile(r"\d{4}-\d\d?-\d\d?\b.*|\d\d?[/.-]\d\d?[/.-]\d{2,4}\b.*")


class Sign(Enum):
    """What a column shows, from the surest sign of a fault to the least sure."""

    REPEATS = "It looks like an id, and has some values more than once."
    TIME = "It is a time, over which the arms' shares changed."
    CAUSE = "It differs between the arms, although by the graph it is no effect of what was set."
    GROUPS = "Each of its values has only one arm."
    UNEXPLAINED = "It differs between the arms, and may be a cause of the arm or an effect."
    STEP = "It differs between the arms, but some value of it decides the outcome, as an effect's would."


@dataclass(frozen=True, eq=False)
class Suspect:
    """A column that casts doubt on the pooled means. `kinds` numbers the value of each outcome in it."""

    title: Any
    sign: Sign
    kinds: Ints

    def allowed_for(self, outcomes: Outcomes) -> Outcomes:
        """The outcomes with this column as their cluster, or as a part of their batch."""
        if self.sign in (Sign.GROUPS, Sign.REPEATS):
            return replace(outcomes, clusters=self.kinds)
        return replace(outcomes, batches=distinct_rows([outcomes.batches, self.kinds])[1])


def chance_of_association(first: Ints, second: Ints, outcomes: Outcomes) -> float:
    """The p-value of two numberings of some outcomes being independent within batches."""
    from scipy.special import chdtrc, xlogy

    batches, counts = outcomes.batches, outcomes.counts
    if outcomes.clusters is not None and len(counts):  # At worst a cluster is worth one trial.
        cells = distinct_rows([outcomes.clusters, batches, first])[1]
        counts = counts / np.bincount(cells, counts)[cells]
    firsts, cells = distinct_rows([batches, first, second])
    seen, batches = np.bincount(cells, counts), batches[firsts]
    totals = np.bincount(batches, seen)
    expected, freedom = 1 / totals[batches], np.asarray(totals > 0, dtype=np.int64)
    for values in (first[firsts], second[firsts]):
        heads, kinds = distinct_rows([batches, values])
        expected = expected * np.bincount(kinds, seen)[kinds]
        freedom = freedom * (np.bincount(batches[heads], minlength=len(totals)) - 1)
    shifted = seen - np.clip(seen - expected, -0.5, 0.5)
    in_empty_cells = totals.sum() - expected.sum()
    statistic = 2 * ((xlogy(shifted, shifted / expected) - shifted + expected).sum() + in_empty_cells)
    return float(chdtrc(freedom.sum(), max(statistic, 0))) if freedom.sum() else 1.0


def suspects(sample: Sample, trials: Ints, outcomes: Outcomes) -> Iterator[Suspect]:
    """The columns that cast doubt on the outcomes of these trials, among those that were not allowed for."""
    study, sheet, rows = sample.study, sample.study.rows.sheet, sample.rows[trials]
    explained = {*study.affected(), *study.roles.titles, study.rows.column, study.target}
    nodes = {place: name for name, place in sheet.places.items() if name in study.graph}
    places = {*sheet.others, *(place for name, place in sheet.places.items() if name not in explained)}
    places -= set(sample.batch_places)
    used, interventions = np.unique(rows, return_index=True)[1], sample.trials.interventions()[1][trials]
    for place in sorted(places) if len(trials) else ():
        column, title = sheet.at(place), sheet.title(place)
        words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_]", str(title))).casefold()
        kinds, is_time = groups_of(column)[rows], bool(_TIME_TITLE.fullmatch(words)) or _holds_dates(column)
        names = kinds[used][kinds[used] > 0]
        n_names = len(np.unique(names))
        if len(np.unique(kinds)) < 2:
            continue
        is_earlier = is_time or (place in nodes and study.has_graph)
        own_names = np.where(kinds == 0, kinds.max() + 1 + rows, kinds)
        is_nested = _determines(kinds, interventions)
        may_be_id = not is_earlier and n_names >= max(_FEWEST_IDS, len(names) / _MOST_ROWS_AN_ID)
        if may_be_id and n_names < len(names) and study.roles.cluster is None:
            alike = distinct_rows([interventions, np.unique(outcomes.payoffs, return_inverse=True)[1]])[1]
            if _ID_TITLE.fullmatch(words) or (2 * n_names <= len(names) and _determines(kinds, alike)):
                yield Suspect(title, Sign.REPEATS, own_names)
                continue
        if not is_earlier and (
            (_ID_TITLE.fullmatch(words) and may_be_id) or _determines(interventions, kinds)
        ):
            continue  # It names each case, or is another name for what was set.
        if is_nested and 2 * n_names <= len(names):
            sign, kinds = Sign.GROUPS, own_names
            if study.roles.cluster is not None and n_names > _FEW_VALUES:
                continue
        elif study.is_allocation_known or (ranges := _in_ranges(column, rows, is_time=is_time)) is None:
            continue
        else:
            kinds = ranges
            sign = Sign.TIME if is_time else Sign.CAUSE if is_earlier else Sign.UNEXPLAINED
        if chance_of_association(outcomes.arms, kinds, outcomes) < _FALSE_ALARMS / len(places):
            is_step = sign is Sign.UNEXPLAINED and _decides(kinds, outcomes)
            yield Suspect(title, Sign.STEP if is_step else sign, kinds)


def _determines(first: Ints, second: Ints) -> bool:
    return len(distinct_rows([first, second])[0]) == len(np.unique(first))


def _holds_dates(column: Column) -> bool:
    cells = [cell for cell in column.values[:50] if not is_blank(cell)]
    return bool(cells) and all(_DATE.fullmatch(tidy(cell)) for cell in cells)


def _in_ranges(column: Column, rows: Ints, *, is_time: bool) -> Ints | None:
    """The kind of case in each of these rows, or None if the column only names its rows."""
    import pandas as pd

    kinds = groups_of(column)[rows]
    n_kinds, n_rows = len(np.unique(kinds)), len(np.unique(rows))
    if n_kinds <= _FEW_VALUES or (is_time and n_kinds * _ROWS_A_DATE <= n_rows):
        return kinds if is_time or n_kinds < n_rows or n_rows <= 2 else None
    texts = pd.Series(["" if is_blank(cell) else tidy(cell) for cell in column.values])
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    if is_time and numbers.isna().all():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # pandas says so when it has to guess a format.
            numbers = pd.to_datetime(texts, errors="coerce", utc=True).rank()
        numbers = numbers if numbers.notna().any() else pd.Series(range(len(texts)))  # in order of arrival
    values: Floats = numbers.to_numpy(np.float64)[column.codes[rows]]
    known = np.isfinite(values)
    if 2 * known.sum() < (kinds > 0).sum():
        return kinds if 2 * n_kinds <= n_rows else None
    if not is_time and n_kinds == n_rows and (values[known] % 1 == 0).all():
        return None
    edges = np.quantile(values[known], np.arange(1, _RANGES) / _RANGES)
    return np.where(known, edges.searchsorted(values) + 1, 0)


def _decides(kinds: Ints, outcomes: Outcomes) -> bool:
    """Whether a large kind of case always pays least, or always most: who never visits never buys."""
    counts = np.bincount(kinds, outcomes.counts)
    for gains in (outcomes.payoffs - outcomes.payoffs.min(), outcomes.payoffs.max() - outcomes.payoffs):
        totals = np.bincount(kinds, outcomes.counts * (gains > 0))
        if ((totals == 0) & (counts * totals.sum() / counts.sum() >= _EXPECTED_IF_POSSIBLE)).any():
            return True
    return False
