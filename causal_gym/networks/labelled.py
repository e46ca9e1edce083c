"""Users' tables in one form, whatever library made them, with the labels of their axes."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats, Ints

_DEFAULT_NAME = re.compile(r"(row|col|level|dim)_\d+")


@dataclass(frozen=True)
class Axis:
    """One variable of a table.

    Attributes:
        name: What the table calls it, or None.
        numbering: The library that numbered the labels because nobody gave any, or None.
    """

    name: Any
    labels: tuple[Any, ...]
    numbering: str | None = None


@dataclass(frozen=True, eq=False)
class LabelledTable:
    """Entry `i` is `values[i]`, at label number `codes[axis, i]` of each axis. Others are absent.

    Attributes:
        is_cpd: It is pgmpy's, so the last axis is the node's own and no label may be absent.
    """

    axes: tuple[Axis, ...]
    codes: Ints
    values: Floats
    is_cpd: bool = False

    def key(self) -> tuple[Any, ...]:
        """Equal for equal tables. Labels go by their text, since 1 equals True."""
        return repr(self.axes), self.codes.tobytes(), self.values.tobytes()

    def as_lists(self) -> list[Any]:
        """The table as JSON can hold it."""
        axes = [[axis.name, axis.labels, axis.numbering] for axis in self.axes]
        return [axes, self.codes.tolist(), self.values.tolist(), self.is_cpd]

    @classmethod
    def from_lists(cls, lists: Sequence[Any]) -> "LabelledTable":
        """The inverse of `as_lists`."""
        axes, codes, values, is_cpd = lists
        named = tuple(Axis(name, tuple(labels), numbering) for name, labels, numbering in axes)
        return cls(named, np.array(codes, dtype=np.int64), np.array(values, dtype=np.float64), is_cpd)


def copied_table(table: Any) -> LabelledTable | Floats:
    """A copy with its labels, or a plain array if it has none.

    Raises:
        TypeError, ValueError: It does not hold numbers.
    """
    if hasattr(table, "state_names"):
        return _from_cpd(table)
    if hasattr(table, "coords") and len(table.coords):  # xarray
        table = table.to_series()
    if _is_pandas(table):
        return _from_pandas(table)
    if hasattr(table, "columns") or _holds_labels(table):
        return _from_other_rows(table)
    return np.array(table, dtype=np.float64)


def _is_pandas(table: Any) -> bool:
    return hasattr(table, "axes") and hasattr(table, "iloc")


def _holds_labels(table: Any) -> bool:
    return isinstance(table, list | tuple) and any(_is_pandas(row) or _holds_labels(row) for row in table)


def _from_cpd(cpd: Any) -> LabelledTable:
    values = np.moveaxis(np.array(cpd.values, dtype=np.float64), 0, -1)
    axes = []
    for name, size in zip([*cpd.variables[1:], cpd.variables[0]], values.shape, strict=True):
        labels = tuple(cpd.state_names.get(name, ()))
        if len(labels) != size:
            raise ValueError(f"it names {len(labels)} states for {name!r}, and has {size}")
        # pgmpy shares these two maps only when it was given no names.
        numbered = getattr(cpd, "name_to_no", {}).get(name, 0) is getattr(cpd, "no_to_name", {}).get(name)
        axes.append(Axis(name, labels, "pgmpy" if numbered else None))
    return LabelledTable(tuple(axes), np.indices(values.shape).reshape(len(axes), -1), values.ravel(), True)


def _from_pandas(table: Any) -> LabelledTable | Floats:
    import pandas as pd

    values = table.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    axes, codes = [], []
    for index, places in zip(table.axes, np.indices(values.shape), strict=True):
        numbered = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))
        for level, name in enumerate(index.names):
            level_codes, labels = pd.factorize(index.get_level_values(level), use_na_sentinel=False)
            axes.append(
                Axis(
                    None if isinstance(name, str) and _DEFAULT_NAME.fullmatch(name) else name,
                    tuple(labels.tolist()),
                    "pandas" if numbered and name is None else None,
                )
            )
            codes.append(level_codes[places.ravel()])
    if all(axis.numbering for axis in axes):
        return np.array(values, dtype=np.float64)
    return LabelledTable(tuple(axes), np.array(codes, dtype=np.int64), values.ravel())


def _from_other_rows(table: Any) -> LabelledTable | Floats:
    """Another library's data frame, or nested lists of Series or DataFrames."""
    import pandas as pd

    if hasattr(table, "columns"):
        return _from_pandas(pd.DataFrame(np.asarray(table), columns=list(table.columns)))
    parts = [copied_table(part) for part in table]
    labelled = [part for part in parts if isinstance(part, LabelledTable)]
    if not labelled:
        return np.array(parts, dtype=np.float64)
    if len(labelled) < len(parts) or len({tuple(axis.name for axis in part.axes) for part in labelled}) > 1:
        raise ValueError("its rows are not labelled alike")
    axes = [Axis(None, tuple(range(len(parts))), "pandas")]
    codes = [np.repeat(np.arange(len(parts)), [len(part.values) for part in labelled])]
    for level, first in enumerate(labelled[0].axes):
        own = [part.axes[level].labels for part in labelled]
        place: Mapping[Any, int] = {
            label: at for at, label in enumerate(dict.fromkeys(itertools.chain(*own)))
        }
        axes.append(Axis(first.name, tuple(place), first.numbering))
        moved = [np.array([place[label] for label in labels]) for labels in own]
        codes.append(
            np.concatenate([to[part.codes[level]] for to, part in zip(moved, labelled, strict=True)])
        )
    return LabelledTable(tuple(axes), np.array(codes), np.concatenate([part.values for part in labelled]))
