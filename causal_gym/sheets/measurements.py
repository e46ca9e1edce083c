"""Which of a study's columns are measurements, and whether each is a numeric node or is cut into ranges."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from causal_gym._support.spelling import readings
from causal_gym.errors import listing
from causal_gym.formats.graphs.sketch import Sketch
from causal_gym.networks.graph import Levels, Node
from causal_gym.sheets.columns import is_blank
from causal_gym.sheets.numbers import in_ranges, is_measured, numbers_of
from causal_gym.sheets.rows import Rows
from causal_gym.sheets.states import too_many
from causal_gym.sheets.words import MAYBE_MISSING, NEVER_STATES, is_pending

_FEW_VALUES = 8  # of a cause of a numeric target, up to which each is a state
_MOST_GROUPS = 12
_CODES_OF_GAPS = -9999, -999, -99, 999, 9999, 99999


def settle_measurements(
    sketch: Sketch,
    rows: Rows,
    gaps: set[Any],
    target: Node | None,
    *,
    has_wanted: bool,
    discrete: Collection[Node] = (),
) -> tuple[list[str], list[str]]:
    """Give the measurements their states in the sketch, and return remarks and doubts.

    A column of numbers is a measurement if it has too many for states. The target is one whenever no state
    of it is wanted. A cause of a discrete node is cut into ranges, since no table takes it as a number.
    So are those that must be `discrete`, as soon as they have over a dozen values.
    """
    cells, forced = dict[Node, Counter[Any]](), dict[Node, set[Any]]()
    for node in sketch.observed:
        declared = sketch.states.get(node)
        if node in rows.sheet.columns and (declared is None or isinstance(declared, Levels)):
            counts, forced[node] = rows.values(node)
            cells[node] = _filled(counts, gaps)
    is_numeric_target = (
        target in cells
        and not has_wanted
        and (
            _is_outcome(target, cells[target])
            or (isinstance(sketch.states.get(target), Levels) and sketch.is_written)
        )
    )
    numeric, ranged, shape = (
        set[Node](),
        dict[Node, list[str]](),
        sketch.projected({node: [0] for node in sketch.observed})[0],
    )
    always_forced, feeds_discrete = set(rows.forced or ()), set(shape.indices(discrete))
    for place, node in reversed(list(enumerate(shape.nodes))):
        own, is_declared = cells.get(node, Counter()), isinstance(sketch.states.get(node), Levels)
        is_many = is_declared or len(own) > _FEW_VALUES
        if node in discrete:
            is_many = len(own) > _MOST_GROUPS
        elif is_many and not (
            is_declared or (is_numeric_target and not forced[node] and place not in feeds_discrete)
        ):
            # Beyond a few thousand values, more cannot change the answer.
            meanings = list(dict.fromkeys(map(readings, list(own)[:3000])))
            is_many = len(own) > 3000 or bool(too_many(meanings, own.total(), is_forced=bool(forced[node])))
        is_measurement = is_many and node not in {target, *always_forced} and is_measured(node, own)
        if is_declared:
            del sketch.states[node]
        if (node == target and is_numeric_target) or (
            is_measurement and place not in feeds_discrete and (is_numeric_target or target is None)
        ):
            numeric.add(node)
            sketch.states[node] = Levels(sorted(set(numbers_of(node, forced[node]).values())))
            continue
        if is_measurement and not forced[node]:
            rows.sheet.columns[node], ranged[node] = in_ranges(
                rows.sheet.columns[node], rows.numbers(node, gaps)
            )
            sketch.states[node] = ranged[node]
        feeds_discrete.update(shape.parents[place])
    rows.mistakes.refuse()
    remarks = [f"The model takes {node} in ranges: {listing(names)}." for node, names in ranged.items()]
    return remarks, [
        doubt for node in cells if node in numeric or node in ranged for doubt in _of_codes(node, cells[node])
    ]


def _filled(counts: Mapping[Any, int], gaps: Collection[Any]) -> Counter[Any]:
    lost = NEVER_STATES.union(MAYBE_MISSING, gaps)
    has_codes = not all(isinstance(own, str) for own in gaps)

    def is_gap(cell: Any) -> bool:
        is_plain = not isinstance(cell, str) or cell[-1:].isdecimal()  # This spares most cells the rest.
        return is_blank(cell) or (
            (has_codes or not is_plain) and (not lost.isdisjoint(readings(cell)) or is_pending(cell))
        )

    return Counter({cell: count for cell, count in counts.items() if not is_gap(cell)})


def _is_outcome(node: Node, cells: Collection[Any]) -> bool:
    """Whether a target holds amounts. 0 and 1 mean no and yes, and 1 and 2 are codes for two states."""
    numbers = set(numbers_of(node, cells).values())
    return is_measured(node, cells) and not (numbers <= {0, 1} or numbers <= {1, 2})


def _of_codes(node: Node, cells: Collection[Any]) -> list[str]:
    values = np.array(list(numbers_of(node, cells).values()))
    rest = values[~np.isin(values, _CODES_OF_GAPS)]
    return [
        f"{node} has the value {code}, far from its others. If that marks a missing cell, add "
        f"--missing={code}."
        for code in _CODES_OF_GAPS
        if code in values and len(rest) and (abs(code) > 3 * np.abs(rest).max() or code < 0 <= rest.min())
    ]
