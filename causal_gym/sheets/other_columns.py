"""Which of a sheet's other columns can be nodes, where no graph names them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from causal_gym._support.spelling import tidy
from causal_gym.errors import listing
from causal_gym.sheets.columns import Column, is_blank
from causal_gym.sheets.files import SheetFile
from causal_gym.sheets.kinds import BATCH_LABEL, BATCH_TITLE
from causal_gym.sheets.numbers import is_measured, numbers_of
from causal_gym.sheets.sheet import Source, read_sheet

_MOST_KINDS, _FEWEST_NAMES = 30, 10  # of a column of words; and of rows, for all their cells to differ
_MOST_COLUMNS = 150
_NO_NODES = {"", BATCH_TITLE, "status", "intervention"}


def other_columns(source: Source | SheetFile, used: Sequence[Any]) -> tuple[list[Any], list[str]]:
    """The titles of the columns beside those `used` that describe the trials, and remarks on the rest."""
    sheet = read_sheet(source, list(used), [], whole=True)
    titles, unfit = list[Any](), dict[str, list[Any]]()
    for place, column in sheet.others.items():
        title = sheet.title(place)
        if tidy(title).casefold() in _NO_NODES or any(
            BATCH_LABEL.fullmatch(tidy(own)) for own in column.values
        ):
            continue
        reason = (
            "another column has the same title" if sheet.header.count(title) > 1 else _unfit(title, column)
        )
        if reason or len(titles) == _MOST_COLUMNS:
            unfit.setdefault(reason or f"only the first {_MOST_COLUMNS} other columns are used", []).append(
                title
            )
        else:
            titles.append(title)
    return titles, [f"The model leaves out {listing(own)}, since {reason}." for reason, own in unfit.items()]


def _unfit(title: Any, column: Column) -> str | None:
    is_filled = [not is_blank(cell) for cell in column.values]
    cells = [column.values[code] for code in np.unique(column.codes).tolist() if is_filled[code]]
    if len(cells) < 2:
        return "the cells do not vary"
    if not all(isinstance(cell, str | int | float | np.generic) for cell in cells):
        return "the cells are neither words nor numbers"
    is_amount = is_measured(title, cells)
    if len(cells) == np.count_nonzero(column.where(is_filled)) > _FEWEST_NAMES and not (
        is_amount and any(own % 1 for own in numbers_of(title, cells).values())
    ):
        return "every row has its own value, as with an id"
    return None if is_amount or len(cells) <= _MOST_KINDS else f"there are over {_MOST_KINDS} different words"
