"""The columns that say how an experiment was run, and not what it showed."""

import re
from dataclasses import astuple, dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from causal_gym._support.arrays import Ints
from causal_gym._support.spelling import readings, tidy
from causal_gym.sheets.columns import Column, is_blank
from causal_gym.sheets.mistakes import Mistakes

MAX_COUNT = 10**13  # trials in one row, so that the sums of hundreds of rows stay exact
SUCCESS, FAILURE = "success", "failure"  # the states of a target that counts successes
ONE_BATCH = "none"  # in place of a column of batches: the arms' chances never changed
_WHOLE_NUMBER = re.compile(r"0*([0-9]+)(?:[.,]0)?")


@dataclass(frozen=True)
class Roles:
    """The titles that `advise` was given for its arguments of these names, or None."""

    count: Any = None
    out_of: Any = None
    cluster: Any = None
    batch: Any = None
    id_column: Any = None

    @property
    def titles(self) -> list[Any]:
        """Those that were given, each once."""
        return list(dict.fromkeys(title for title in astuple(self) if title is not None))


def is_one_batch(batch: Any) -> bool:
    """Whether this is the word that says so, and not a column's title."""
    return str(batch).casefold() == ONE_BATCH and batch is not None


def id_of(cell: Any) -> str:
    """A cell as a name. A program that saves a sheet again may turn 007 into 7, or 7 into 7.0."""
    number = _WHOLE_NUMBER.fullmatch(text := tidy(cell))
    return number[1] if number else text


def groups_of(column: Column) -> Ints:
    """A number for each row, the same for rows whose cells spell one name. Blank cells get 0."""
    numbers = {"": 0}
    names = ("" if is_blank(cell) else id_of(cell) for cell in column.values)
    return np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)[column.codes]


def whole_numbers(title: Any, column: Column, mistakes: Mistakes) -> Ints:
    """A column of counts, with -1 for a blank. Any other cell that is no count is a mistake."""
    options = [
        sorted(int(own) for own in readings(cell) if isinstance(own, Decimal) and _is_count(own))
        for cell in column.values
    ]
    # A cell such as 1.250 can only be a count of thousands, and so settles what 2.000 is.
    has_points = any(
        len(own) == 1 and re.fullmatch(r"[0-9]+(\.[0-9]{3})+", tidy(cell)) and own[0]
        for cell, own in zip(column.values, options, strict=True)
    )
    numbers = []
    for code, (cell, own) in enumerate(zip(column.values, options, strict=True)):
        if len(own) > 1 and "." in tidy(cell) and not has_points:
            message = f"{title!r} is {cell!r}, which could be {own[0]} or {own[1]}. Write it in digits alone."
            mistakes.add(np.flatnonzero(column.codes == code), message)
        elif not own and not is_blank(cell):
            message = f"{title!r} is {cell!r}, but a count is a whole number from 0 to {MAX_COUNT:,}."
            mistakes.add(np.flatnonzero(column.codes == code), message)
        numbers.append(own[-1] if own else -1 if is_blank(cell) else 0)
    return np.array(numbers, dtype=np.int64)[column.codes]


def _is_count(number: Decimal) -> bool:
    return 0 <= number <= MAX_COUNT and number == number.to_integral_value()
