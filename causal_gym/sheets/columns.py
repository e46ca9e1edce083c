"""A column, as its distinct values and a code for every row."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from causal_gym._support.arrays import Bools, Ints
from causal_gym._support.spelling import tidy
from causal_gym.trials.records import is_lost

if TYPE_CHECKING:
    import pandas as pd


class Column(NamedTuple):
    """Row `i` holds `values[codes[i]]`."""

    values: list[Any]
    codes: Ints

    def where(self, chosen: Sequence[bool]) -> Bools:
        """The rows whose value is among those chosen."""
        rows: Bools = np.array(chosen, dtype=np.bool_)[self.codes]
        return rows

    def kept(self, rows: Bools) -> "Column":
        """Only these rows, and their values."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column([self.values[code] for code in used.tolist()], codes.astype(np.int32))


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing."""
    return not tidy(cell) if isinstance(cell, str) else is_lost(cell)


def of_series(series: "pd.Series[Any]") -> Column:
    """A column of a DataFrame."""
    if series.dtype != object:
        codes, values = series.factorize(use_na_sentinel=False)
        return Column(values.tolist(), codes.astype(np.int32))
    first: dict[Any, tuple[int, Any]] = {}
    listed = [first.setdefault(_key(cell), (len(first), cell))[0] for cell in series]
    return Column([cell for _, cell in first.values()], np.array(listed, dtype=np.int32))


def _key(cell: Any) -> Any:
    key = (
        type(cell),
        tuple(cell.items())
        if isinstance(cell, dict)
        else tuple(cell)
        if isinstance(cell, list | set)
        else cell,
    )
    try:
        hash(key)
    except TypeError:
        return id(cell)
    return None if is_lost(cell) and cell is not None else key
