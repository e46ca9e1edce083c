"""A column of measurements: its cells as numbers, or as a few ranges."""

import re
from collections.abc import Collection
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym._support.limits import LARGEST_VALUE
from causal_gym._support.notations import amount_in
from causal_gym._support.spelling import readings, tidy
from causal_gym.errors import CausalGymError, listing
from causal_gym.networks.graph import Node
from causal_gym.sheets.columns import Column

_PLAIN = re.compile(r"-?(?:\d+|\d*\.(?!\d{3}$)\d+|0\.\d+)(?:[eE][-+]?\d{1,2})?")
_MOSTLY = 0.8  # of a column's different values
_ROWS_A_RANGE, _FEWEST_RANGES, _MOST_RANGES = 50, 3, 5


def numbers_of(node: Node, cells: Collection[Any]) -> dict[Any, float]:
    """The number in each cell that has one. It may come with a unit, such as `$5` or `5 mg`, but only one.

    Where the mark in `1,250` could part decimals or thousands, the other cells decide. Failing that, a point
    parts decimals and a comma thousands.
    """
    numbers, unclear, units, decimal_marks = (
        dict[Any, float](),
        dict[Any, tuple[str, list[Any]]](),
        set[str](),
        set[str](),
    )
    for cell in cells:
        if isinstance(cell, Real | Decimal):
            numbers |= (
                {cell: float(cell)} if abs(float(cell)) < LARGEST_VALUE and not isinstance(cell, bool) else {}
            )
            continue
        text = tidy(cell)
        if not _PLAIN.fullmatch(text):
            text = re.sub(
                r"^\((.*)\)$", r"-\1", text.replace("\N{MINUS SIGN}", "-")
            )  # as accountants write it
            if (amount := amount_in(text.casefold())) and not re.search("[<>≤≥~?]", text):
                units.add(re.sub(r"[-\d.,' ]", "", text.casefold()))
                text = amount
        found: list[Any] = (
            [float(text)]
            if _PLAIN.fullmatch(text)
            else sorted((own for own in readings(text) if isinstance(own, Decimal)), key=abs)
        )
        if len(found) > 1:
            unclear[cell] = text, found
        elif found and abs(found[0]) < LARGEST_VALUE:
            numbers[cell] = float(found[0])
            decimal_marks.update(re.findall(r"([.,])\d+$", text) if found[0] % 1 else ())
    if len(units - {""}) > 1 and len(numbers) > _MOSTLY * len(cells):
        raise CausalGymError(
            f"The numbers of {node!r} are in several units, {listing(sorted(units - {''}))}. Use one."
        )
    for cell, (text, (as_decimals, as_thousands)) in unclear.items():
        numbers[cell] = float(as_decimals if text[-4] in (decimal_marks or ".") else as_thousands)
    return numbers


def is_measured(node: Node, cells: Collection[Any]) -> bool:
    """Whether most of a column's different values are numbers. Names such as v1 and v2 are not."""
    amounts = [cell for cell in cells if not re.match(r"[^\W\d]{1,2}-?\d", tidy(cell))]
    return bool(cells) and len(numbers_of(node, amounts)) >= _MOSTLY * len(cells)


def in_ranges(column: Column, values: Floats) -> tuple[Column, list[str]]:
    """A column as ranges with about equally many rows, and their names in order. `values` are its cells'."""
    seen = values[column.codes][~np.isnan(values[column.codes])]
    count = min(max(len(seen) // _ROWS_A_RANGE, _FEWEST_RANGES), _MOST_RANGES)
    edges = np.unique(np.quantile(seen, np.arange(1, count) / count, method="lower"))
    edges = edges[edges < seen.max()] if edges[0] < seen.max() else np.array([seen[seen < seen.max()].max()])
    digits = next(own for own in range(4, 18) if len({f"{edge:.{own}g}" for edge in edges}) == len(edges))
    shown = [np.format_float_positional(edge, digits, fractional=False, trim="-") for edge in edges]
    names = [
        f"up to {shown[0]}",
        *(f"{low} to {high}" for low, high in pairwise(shown)),
        f"over {shown[-1]}",
    ]
    cells = [
        cell if np.isnan(own) else names[edges.searchsorted(own)]
        for cell, own in zip(column.values, values, strict=True)
    ]
    return column._replace(values=cells), names
