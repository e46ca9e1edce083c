"""Signs, in any column of a sheet, that its rows were not independent trials with fixed chances.

Two columns are tested for association by the G-test with Yates's correction, summed over batches.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats, Ints, distinct_rows
from causal_gym._support.spelling import tidy
from causal_gym.sheets.columns import Column, is_blank
from causal_gym.sheets.roles import groups_of
from causal_gym.sheets.sample import Sample

from ..experiments.own_trials import Outcomes

_FALSE_ALARMS = 0.01  # the chance of one, over all columns of a well-randomised sheet
_FEW_VALUES, _RANGES = 12, 10  # A column with more numbers than the first is cut into ranges.
_MOST_KINDS = 400  # of case, within which arms are compared
_ROWS_A_DATE = 20  # from which each date is a kind of its own
_SORTED_BLOCKS = 8  # runs of each arm, below which the rows were sorted
_FEWEST_IDS, _MOST_ROWS_AN_ID = 10, 20
_EXPECTED_IF_POSSIBLE = 10  # successes. A kind of case with none at all is then a step towards the outcome.
_TIME_TITLE = re.compile(
    r"(.* )?(date|datetime|timestamp|week|month|year|quarter|period|wave|phase|cohort)( no| number| id)?"
    r"|day|hour|time|round|stage|[a-z]date",
)
_ID_TITLE = re.compile(
    r".*(\b|user|case|uu|gu)id|id .*|user|visitor|customer|client|patient|subject|participant|e ?mail|who"
)
_TIME = re.compile(
    r"(\d{4}[/-]\d\d?[/-]\d\d?|\d\d?[/.-]\d\d?[/.-]\d{2,4}|\d\d?:\d\d)(\D.*)?"
    r"|(.*\W)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+\d.*",
    re.IGNORECASE,
)


class Sign(Enum):
    """What a column shows, from the surest sign of a fault to the least sure."""

    REPEATS = "It looks like an id, and has some values more than once."
    TIME = "It is a time, over which the arms' shares changed."
    CAUSE = "It differs between the arms, although by the graph it is no effect of what was set."
    GROUPS = "Each of its values has only one arm."
    UNEXPLAINED = "It differs between the arms, and may be a cause of the arm or an effect."
    STEP = "It differs between the arms, but one of its values decides the outcome, so it may be an effect."


@dataclass(frozen=True, eq=False)
class Suspect:
    """A column that casts doubt on the pooled means. `kinds` numbers each outcome's value, or its range."""

    title: Any
    sign: Sign
    kinds: Ints
    in_ranges: bool = False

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
    study, sheet, roles = sample.study, sample.study.rows.sheet, sample.study.roles
    explained = {*study.affected(), *roles.titles, study.rows.column, study.target}
    causes = {
        place
        for name, place in sheet.places.items()
        if name in study.graph and (study.has_graph or name in study.context)
    }
    places = {*sheet.others, *(place for name, place in sheet.places.items() if name not in explained)}
    places -= set(sample.batch_places)
    cases = _Cases(sample.rows[trials], sample.trials.interventions()[1][trials], outcomes)
    level = _FALSE_ALARMS / max(len(places), 1)
    for place in sorted(places) if len(trials) else ():
        title, profile = sheet.title(place), _Profile(sheet.title(place), sheet.at(place), cases)
        is_earlier = profile.is_time or place in causes
        if profile.n_kinds < 2 or (not is_earlier and _determines(cases.interventions, profile.kinds)):
            continue  # It is constant, or another name for what was set.
        if not is_earlier and roles.cluster is None and profile.repeats_ids():
            yield Suspect(title, Sign.REPEATS, profile.groups)
        elif profile.has_groups(counts_successes=roles.out_of is not None):
            is_covered = roles.cluster is not None and profile.n_kinds > _FEW_VALUES
            is_covered |= study.is_allocation_known and roles.batch is None
            if not is_covered and chance_of_association(outcomes.arms, profile.groups, outcomes) < level:
                yield Suspect(title, Sign.GROUPS, profile.groups)
        elif not study.is_allocation_known and (kinds := profile.in_ranges()) is not None:
            sign = Sign.TIME if profile.is_time else Sign.CAUSE if is_earlier else Sign.UNEXPLAINED
            if chance_of_association(outcomes.arms, kinds, outcomes) < level:
                sign = Sign.STEP if place not in causes and _is_step(kinds, outcomes, level) else sign
                yield Suspect(title, sign, kinds, in_ranges=kinds is not profile.kinds)


class _Cases(NamedTuple):
    """Some outcomes, with each one's row in the sheet and a number for its intervention."""

    rows: Ints
    interventions: Ints
    outcomes: Outcomes


class _Profile:
    """What one column looks like.

    Attributes:
        kinds: A number for the cell of each outcome, which is 0 for a blank.
        groups: The same, where each blank has a number of its own.
    """

    def __init__(self, title: Any, column: Column, cases: _Cases) -> None:
        self._column, self._cases = column, cases
        self._words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_]", str(title))).casefold()
        self.kinds = kinds = groups_of(column)[cases.rows]
        self.groups = np.where(kinds == 0, kinds.max() + 1 + cases.rows, kinds)
        self.n_kinds, self._n_rows = len(np.unique(kinds)), len(np.unique(cases.rows))
        self._n_names, self._n_filled = (len(np.unique(own[kinds > 0])) for own in (kinds, cases.rows))
        texts = [tidy(cell) for cell in column.values[:50] if not is_blank(cell)]
        self.is_time = bool(
            _TIME_TITLE.fullmatch(self._words) or (texts and all(map(_TIME.fullmatch, texts)))
        )

    def repeats_ids(self) -> bool:
        """Whether it has many values that repeat, and an id's title or only repeats that are alike."""
        if not max(_FEWEST_IDS, self._n_filled / _MOST_ROWS_AN_ID) <= self._n_names < self._n_filled:
            return False
        payoffs = np.unique(self._cases.outcomes.payoffs, return_inverse=True)[1]
        is_copied = _determines(self.groups, distinct_rows([self._cases.interventions, payoffs])[1])
        return bool(_ID_TITLE.fullmatch(self._words)) or (is_copied and 2 * self._n_names <= self._n_filled)

    def has_groups(self, *, counts_successes: bool) -> bool:
        """Whether each value has several trials, all of one arm. A row of equal trials is no such group."""
        size = self._cases.outcomes.counts.sum() if counts_successes else self._n_filled
        return 0 < 2 * self._n_names <= size and _determines(self.kinds, self._cases.interventions)

    def in_ranges(self) -> Ints | None:
        """The kind of case of each outcome, or None if the column only names its rows."""
        most = min(self._n_rows / _ROWS_A_DATE, _MOST_KINDS) if self.is_time else 0
        if self.n_kinds <= max(_FEW_VALUES, most):
            return self.kinds if self.is_time or self.n_kinds < self._n_rows else None
        values = self._numbers()[self._column.codes[self._cases.rows]]
        known = np.isfinite(values)
        if 2 * known.sum() < (self.kinds > 0).sum():
            return self.kinds if self.n_kinds <= min(self._n_rows / 2, _MOST_KINDS) else None
        if not self.is_time and self.n_kinds == self._n_rows:
            # Row numbers go with the arm if the sheet was sorted by arm, and that means nothing.
            n_changes = np.count_nonzero(
                np.diff(self._cases.interventions[np.argsort(values, kind="stable")])
            )
            if n_changes < _SORTED_BLOCKS * len(np.unique(self._cases.interventions)):
                return None
        edges = np.quantile(values[known], np.arange(1, _RANGES) / _RANGES)
        return np.where(known, edges.searchsorted(values) + 1, 0)

    def _numbers(self) -> Floats:
        """Each value as a number that keeps its order, or NaN."""
        import pandas as pd

        texts = pd.Series(["" if is_blank(cell) else tidy(cell) for cell in self._column.values])
        digits = texts.str.replace(r"[$€£¥% ]|,(?=\d{3}\b)", "", regex=True).str.replace(",", ".")
        numbers = pd.to_numeric(digits, errors="coerce")
        if self.is_time and 2 * numbers.count() < len(numbers):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # pandas says so when it has to guess a format.
                numbers = pd.to_datetime(texts, errors="coerce", utc=True).rank()
            if 2 * numbers.count() < len(numbers):
                numbers = pd.Series(range(len(texts)))  # in order of arrival
        return np.asarray(numbers, dtype=np.float64)


def _determines(first: Ints, second: Ints) -> bool:
    return len(distinct_rows([first, second])[0]) == len(np.unique(first))


def _is_step(kinds: Ints, outcomes: Outcomes, level: float) -> bool:
    """Whether the arms differ only in kinds of case that always pay least, or always most.

    A visit is such a step towards the outcome, since whoever never visits never buys.
    """
    counts = np.bincount(kinds, outcomes.counts)
    is_constant, is_large = np.zeros((2, len(counts)), dtype=np.bool_)
    for gains in (outcomes.payoffs - outcomes.payoffs.min(), outcomes.payoffs.max() - outcomes.payoffs):
        totals = np.bincount(kinds, outcomes.counts * (gains > 0))
        is_constant |= totals == 0
        is_large |= (totals == 0) & (counts * totals.sum() / counts.sum() >= _EXPECTED_IF_POSSIBLE)
    rest = ~is_constant[kinds]
    others = Outcomes(
        outcomes.arms[rest], outcomes.payoffs[rest], outcomes.counts[rest], outcomes.batches[rest]
    )
    return bool(is_large.any()) and (
        not rest.any() or chance_of_association(others.arms, kinds[rest], others) >= level
    )
