"""The columns of a DataFrame or a file, each as its distinct values and a code for every row."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union

import numpy as np

from causal_gym._support.arrays import Bools, Ints
from causal_gym._support.spelling import Spellings, tidy
from causal_gym.errors import CausalGymError, listing
from causal_gym.sheets.files import Grid, grids_of, reading
from causal_gym.sheets.kinds import BATCH_LABEL, BATCH_TITLE, FAULTS, REMARKS, Kind, classified
from causal_gym.sheets.mistakes import Mistakes
from causal_gym.trials.records import is_lost

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = Union["pd.DataFrame", str, os.PathLike[str]]

_MOST_TITLE_ROWS, _CELLS_A_BLOCK = 200, 200_000
_MOST_TOTALS = 1  # in one column with one value. More of them are a state.
_UNIT = re.compile(r"\([^,=]*\)|\[[^,=]*\]")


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


@dataclass
class Sheet:
    """The wanted columns that a source has.

    Attributes:
        header: The titles of all its columns.
        places: Each wanted column's place among those.
        labels: Each row's number in the file, or its label in the DataFrame.
        faults: Rows, by position, that are faulty whatever they mean.
        remarks: Choices that were made in reading it.
        others: The other columns by their places, if they were asked for. One may lie beyond the header.
    """

    name: str
    is_file: bool
    header: list[Any]
    places: dict[Any, int]
    columns: dict[Any, Column]
    labels: Any
    faults: dict[str, Bools] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    separator: str = ","
    others: dict[int, Column] = field(default_factory=dict)

    def at(self, place: int) -> Column:
        """The column in a place, wanted or not."""
        wanted = {self.places[name]: column for name, column in self.columns.items()}
        return wanted[place] if place in wanted else self.others[place]

    def title(self, place: int) -> Any:
        """The title of the column in a place."""
        return self.header[place] if place < len(self.header) else BATCH_TITLE

    def keep(self, rows: Bools) -> None:
        """Drop the other rows."""
        if not rows.all():
            self.columns = {name: column.kept(rows) for name, column in self.columns.items()}
            self.others = {place: column.kept(rows) for place, column in self.others.items()}
            self.faults = {message: faulty[rows] for message, faulty in self.faults.items()}
            self.labels = self.labels[rows]


def read_sheet(source: Source, wanted: list[Any], words: list[str], *, whole: bool = False) -> Sheet:
    """The columns with the `wanted` titles, however spelt, and with `whole` the others too.

    `words` are other text that a file should hold.
    """
    if isinstance(source, str | os.PathLike):
        with reading(path := Path(source).expanduser()):
            return _from_file(path, wanted, [*map(str, wanted), *words], whole=whole)
    if not hasattr(source, "columns"):
        raise CausalGymError(f"The trials must be a pandas DataFrame or a path, not {type(source).__name__}.")
    header = list(source.columns)
    places = _places("The frame", header, wanted)
    columns = {name: _of_series(source.iloc[:, place]) for name, place in places.items()}
    rest = [place for place in range(len(header) if whole else 0) if place not in places.values()]
    others = {place: _of_series(source.iloc[:, place]) for place in rest}
    return Sheet("The frame", False, header, places, columns, source.index, others=others)


def _places(sheet: str, header: list[Any], wanted: list[Any]) -> dict[Any, int]:
    titles, places = Spellings(header, titles=True), dict[Any, int]()
    for name in wanted:
        # A title that is exactly one name is no misspelling of another.
        found = [
            place for place in titles.matches(name) if header[place] == name or header[place] not in wanted
        ]
        if len(found) > 1:
            raise CausalGymError(
                f"{sheet} has two columns called {name!r}: numbers {found[0] + 1} and {found[1] + 1}. Rename "
                "one."
            )
        if found and found[0] in places.values():
            raise CausalGymError(
                f"The column {header[found[0]]!r} could be {name!r} or another. Spell it exactly."
            )
        places |= dict.fromkeys([name], found[0]) if found else {}
    return places


def _of_series(series: "pd.Series[Any]") -> Column:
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


def _from_file(path: Path, wanted: list[Any], words: list[str], *, whole: bool) -> Sheet:
    grid, n_above = _best_reading(path, grids_of(path, words), wanted)
    records = itertools.islice(grid.records(), n_above, None)
    header = [tidy(title) for title in next(records)]
    first = list(itertools.islice(records, 20))
    if (
        len(first) > 1
        and all(len(own) == len(header) + 1 and tidy(own[-1]) for own in first if any(own))
        and [own[0] for own in first[:2]] == ["1", "2"]
        and not BATCH_LABEL.fullmatch(tidy(first[0][-1]))
    ):
        header.insert(0, "")  # R writes no title for its row names.
    places = _places(str(path), header, wanted)
    numbering: dict[int, dict[Any, int]] = {
        place: {} for place in (range(len(header)) if whole else places.values())
    }
    blocks: dict[int, list[Ints]] = {place: [np.empty(0, np.int32)] for place in numbering}
    kinds, beyond = bytearray(), dict[int, str]()
    rows = classified(
        itertools.chain(first, records),
        header,
        places.values(),
        kinds,
        beyond,
        is_text=grid.worksheet is None,
    )
    while block := list(itertools.islice(rows, _CELLS_A_BLOCK // len(header) + 1)):
        cells = list(zip(*block, strict=False))
        for place, known in numbering.items():
            # A workbook's True equals its 1, but is another word.
            own = (
                cells[place]
                if grid.worksheet is None
                else [str(c) if c is True or c is False else c for c in cells[place]]
            )
            for value in dict.fromkeys(own):
                known.setdefault(value, len(known))
            blocks[place].append(np.fromiter(map(known.__getitem__, own), np.int32, len(own)))
    others = {
        place: Column([v if isinstance(v, str) else tidy(v) for v in known], np.concatenate(blocks[place]))
        for place, known in numbering.items()
    }
    columns = {name: others.pop(place) for name, place in places.items()}
    if whole and beyond:
        labels, codes = np.unique([beyond.get(row, "") for row in range(len(kinds))], return_inverse=True)
        others[len(header)] = Column(labels.tolist(), codes)
    kind = np.frombuffer(kinds, dtype=np.uint8)
    sheet = Sheet(str(path), True, header, places, columns, np.arange(len(kind)) + n_above + 2)
    sheet.separator, sheet.others = grid.separator, others
    sheet.faults = {message: kind == code for code, message in FAULTS.items()}
    texts = header, *(own.values for own in columns.values())
    if grid.encoding and not all(str(v).isascii() for own in texts for v in own):
        sheet.remarks.append(f"{path} is not UTF-8, and was read as {grid.encoding}.")
    named = Mistakes(sheet.name, sheet.labels).named
    _mark_notes(sheet, kind)
    for code, remark in REMARKS.items():
        if len(marked := np.flatnonzero(kind == code)):
            sheet.remarks.append(f"{named(marked)}: {remark}")
    sheet.keep((kind != Kind.NO_TRIAL) & (kind != Kind.NOTE))
    return sheet


def _mark_notes(sheet: Sheet, kinds: Ints) -> None:
    """Take back totals that open with a state, and mark a first row of units. Both go by unique words."""
    columns = [sheet.columns[name] for name in sorted(sheet.columns, key=sheet.places.__getitem__)]
    is_trial = kinds != Kind.NOTE
    recurs = np.ones(len(kinds), dtype=np.bool_)
    for own in columns:
        in_trials = np.bincount(own.codes[is_trial], minlength=len(own.values)) > 0
        in_notes = np.bincount(own.codes[~is_trial], minlength=len(own.values))
        recurs &= (in_trials | (in_notes > _MOST_TOTALS))[own.codes] | own.where(
            list(map(is_blank, own.values))
        )
    filled = np.sum([~own.where(list(map(is_blank, own.values))) for own in columns], axis=0)
    kinds[~is_trial & recurs & (filled > 1)] = Kind.PLAIN
    cells = [(tidy(own.values[own.codes[0]]), own.codes) for own in columns] if len(kinds) > 1 else []
    units = [bool(_UNIT.fullmatch(text)) and (codes == codes[0]).sum() == 1 for text, codes in cells if text]
    if units and all(units):
        kinds[0] = Kind.NOTE


def _best_reading(path: Path, grids: list[Grid], wanted: list[Any]) -> tuple[Grid, int]:
    """The grid with the row that has most of the wanted titles, and the number of rows above that."""
    names, candidates, refusal = Spellings(wanted, titles=True), [], None
    for grid in grids:
        best = 0, 0, 0
        try:
            for row, record in enumerate(itertools.islice(grid.records(), _MOST_TITLE_ROWS)):
                found = {place for cell in record if cell != "" for place in names.matches(cell)}
                # With none of the titles, the widest row is the one to show in the error.
                best = max(
                    best, (len(found), 0 if found else sum(not is_blank(cell) for cell in record), -row)
                )
                if len(found) == len(wanted):
                    break
        except CausalGymError as error:  # It may be the separator that is wrong.
            refusal = refusal or error
        candidates.append((best, grid))
    if refusal and not any(score[0] for score, _ in candidates):
        raise refusal
    if not any(sum(score[:2]) for score, _ in candidates):
        raise CausalGymError(f"{path} is empty. It needs a header with a column for each node.")
    (n_found, _, row), grid = max(candidates, key=lambda own: own[0][:2])
    least = min(n_found, max(2, n_found - 1))  # A title may be misspelt on one of them.
    alike = [other.worksheet for score, other in candidates if other.worksheet and score[0] >= least > 0]
    if len(alike) > 1:
        raise CausalGymError(
            f"The worksheets {listing(alike)} of {path} could each hold the trials. Keep all trials on one, "
            "and move the others to another file."
        )
    return grid, -row
