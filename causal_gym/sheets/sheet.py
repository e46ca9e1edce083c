"""The wanted columns of a DataFrame or a file."""

import itertools
import os
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from causal_gym._support.arrays import Bools, Ints
from causal_gym._support.spelling import Spellings, tidy
from causal_gym.errors import CausalGymError, listing
from causal_gym.sheets.accounts import Fate
from causal_gym.sheets.columns import Column, is_blank, of_series
from causal_gym.sheets.files import SheetFile
from causal_gym.sheets.frames import Frame
from causal_gym.sheets.grids import Grid
from causal_gym.sheets.kinds import BATCH_LABEL, BATCH_TITLE, FAULTS, REMARKS, SKIPPED, classified, settle
from causal_gym.sheets.mistakes import Mistakes

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = Union["pd.DataFrame", str, os.PathLike[str]]

_MOST_TITLE_ROWS, _CELLS_A_BLOCK = 200, 200_000
_MOST_COLUMNS = 2**15  # twice as many as Excel has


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
        skipped: The number of rows that were dropped, for each reason.
        hidden: The numbers of the rows that a workbook does not show.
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
    skipped: Counter[Fate] = field(default_factory=Counter)
    hidden: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def at(self, place: int) -> Column:
        """The column in a place, wanted or not."""
        wanted = {self.places[name]: column for name, column in self.columns.items()}
        return wanted[place] if place in wanted else self.others[place]

    def title(self, place: int) -> Any:
        """The title of the column in a place."""
        return self.header[place] if place < len(self.header) else BATCH_TITLE

    def skip(self, dropped: Bools, fate: Fate) -> None:
        """Drop some rows, and count them. No row leaves a sheet in any other way."""
        if dropped.any():
            self.skipped[fate] += int(dropped.sum())
            rows = ~dropped
            self.columns = {name: column.kept(rows) for name, column in self.columns.items()}
            self.others = {place: column.kept(rows) for place, column in self.others.items()}
            self.faults = {message: faulty[rows] for message, faulty in self.faults.items()}
            self.labels = self.labels[rows]


def opened(source: Source | SheetFile) -> "pd.DataFrame | SheetFile":
    """A source that can be read several times."""
    if isinstance(source, str | os.PathLike):
        return SheetFile(Path(source).expanduser())
    if not isinstance(source, SheetFile) and not hasattr(source, "columns"):
        raise CausalGymError(f"The trials must be a pandas DataFrame or a path, not {type(source).__name__}.")
    return source


def read_sheet(
    source: Source | SheetFile,
    wanted: list[Any],
    words: list[str],
    *,
    beside: Collection[Any] = (),
    whole: bool = False,
) -> Sheet:
    """The columns with the `wanted` titles, however spelt, and with `whole` the others too.

    `words` are other text that a file should hold. Those titles that are `beside` the nodes hold no states.
    """
    table = opened(source)
    if not isinstance(table, SheetFile):
        frame = Frame(list(table.columns), len(table), lambda place: of_series(table.iloc[:, place]))
        return _from_frame("The frame", frame, wanted, table.index, whole=whole)
    with table.reading():
        if table.frames:
            frame = _best_frame(table.path, table.frames, wanted)
            sheet = _from_frame(str(table.path), frame, wanted, np.arange(frame.n_rows) + 1, whole=whole)
            sheet.is_file = True
            sheet.remarks += [f"The trials are read from the data frame {frame.name}."] * (
                len(table.frames) > 1
            )
            return sheet
        grids = table.grids([*map(str, wanted), *words])
        grid, n_above = _best_reading(table.path, grids, wanted)
        sheet = _from_grid(table.path, grid, n_above, wanted, beside, whole=whole)
        if rest := [
            own.worksheet for own in grids if own.worksheet and own is not grid and next(own.records(), ())
        ]:
            sheet.remarks.append(f"Only the worksheet {grid.worksheet!r} is read, and not {listing(rest)}.")
        return sheet


def _from_frame(name: str, frame: Frame, wanted: list[Any], labels: Any, *, whole: bool) -> Sheet:
    places = _places(name, frame.header, wanted)
    columns = {title: frame.column(place) for title, place in places.items()}
    rest = [place for place in range(len(frame.header) if whole else 0) if place not in places.values()]
    return Sheet(
        name, False, frame.header, places, columns, labels, others={own: frame.column(own) for own in rest}
    )


def _best_frame(path: Path, frames: list[Frame], wanted: list[Any]) -> Frame:
    names = Spellings(wanted, titles=True)
    scores = [len({place for title in own.header for place in names.matches(title)}) for own in frames]
    best = [own for own, score in zip(frames, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores):
        raise CausalGymError(
            f"The data frames {listing(own.name for own in best)} of {path} could each hold the trials. In "
            "R, save one alone, with saveRDS."
        )
    return best[0]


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


def _from_grid(
    path: Path, grid: Grid, n_above: int, wanted: list[Any], beside: Collection[Any], *, whole: bool
) -> Sheet:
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
        sheet.remarks.append(f"{path} is not UTF-8 throughout, and was read as {grid.encoding}.")
    sheet.skipped[Fate.TITLE] = n_above
    sheet.hidden = np.intersect1d(np.fromiter(grid.hidden, np.int64) + 1, sheet.labels)
    named = Mistakes(sheet.name, sheet.labels).named
    settle(kind, header, {places[name]: own for name, own in columns.items() if name not in beside})
    for code, remark in REMARKS.items():
        if len(marked := np.flatnonzero(kind == code)):
            sheet.remarks.append(f"{named(marked)}: {remark}")
    for code, fate in SKIPPED.items():
        sheet.skip(kind == code, fate)
        kind = kind[kind != code]
    return sheet


def _best_reading(path: Path, grids: list[Grid], wanted: list[Any]) -> tuple[Grid, int]:
    """The grid with the row that has most of the wanted titles, and the number of rows above that."""
    names, candidates, refusal = Spellings(wanted, titles=True), [], None
    for grid in grids:
        best = 0, 0, 0
        try:
            for row, record in enumerate(itertools.islice(grid.records(), _MOST_TITLE_ROWS)):
                if len(record) > _MOST_COLUMNS:
                    raise CausalGymError(
                        f"Row {row + 1} of {path} has more than the limit of {_MOST_COLUMNS:,} cells."
                    )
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
