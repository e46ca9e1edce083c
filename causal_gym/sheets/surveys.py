"""What calamine does not tell of a worksheet: its size beforehand, its hidden rows and its broken cells.

It gives an error value, or a formula that was never calculated, as a blank, which would mean "pending".
"""

import io
import posixpath
import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import IO
from xml.parsers import expat

from causal_gym.errors import CausalGymError
from causal_gym.sheets.grids import MAX_SHEET_BYTES, MAX_WORKBOOK_CELLS, too_large

UNSAVED = "=(a formula with no saved value)"
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_ODS_CELLS = "table-cell", "covered-table-cell"
Attributes = dict[str, str]


@dataclass
class Survey:
    """One worksheet. Rows and columns count from 0.

    Attributes:
        texts: By row and column, an error's text or `UNSAVED`.
        merges: The top row, the column and the bottom row of merged cells, where calamine gives none.
    """

    path: Path
    height: int = 0
    width: int = 0
    hidden: set[int] = field(default_factory=set)
    texts: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    merges: list[tuple[int, int, int]] = field(default_factory=list)

    def fill(self, row: int, column: int) -> None:
        """Note that a cell holds something."""
        if row >= self.height or column >= self.width:
            self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)
            if self.height * self.width > MAX_WORKBOOK_CELLS:
                raise CausalGymError(
                    f"A worksheet of {self.path} reaches to cell {_letters(self.width)}{self.height}, and "
                    f"the limit is {MAX_WORKBOOK_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )


def _letters(number: int) -> str:
    return _letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number > 0 else ""


@lru_cache(maxsize=1024)
def _column(letters: str) -> int:
    return sum((ord(own) - 64) * 26**power for power, own in enumerate(letters.upper()[:-9:-1])) - 1


def _parse(
    member: IO[bytes],
    start: Callable[[str, Attributes], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    def refuse_entity(name: str, *_: object) -> None:
        raise expat.ExpatError(f"it declares the XML entity {name!r}")

    parser = expat.ParserCreate()
    parser.buffer_text, parser.EntityDeclHandler = True, refuse_entity
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
    parser.ParseFile(member)


@lru_cache(maxsize=256)
def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _elements(member: IO[bytes], *tags: str) -> list[Attributes]:
    found: list[Attributes] = []

    def start(tag: str, attributes: Attributes) -> None:
        if _local(tag) in tags:
            found.append({_local(key): value for key, value in attributes.items()})

    _parse(member, start)
    return found


def of_archive(archive: zipfile.ZipFile, path: Path) -> dict[str, Survey]:
    """The worksheets of an .xlsx, .xlsb or .ods file, by name."""
    members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

    def opened(name: str) -> IO[bytes]:
        return archive.open(members[posixpath.normpath(posixpath.join("/xl", name))[1:].lower()])

    if "content.xml" in members:
        content = _OpenDocument(path)
        _parse(opened("/content.xml"), content.start, content.end, content.text)
        return content.surveys
    book = "workbook.bin" if "xl/workbook.bin" in members else "workbook.xml"
    targets = {
        own["Id"]: re.sub("^xl/", "", own["Target"])
        for own in _elements(opened(f"_rels/{book}.rels"), "Relationship")
    }
    if book == "workbook.bin":
        return {name: _of_xlsb(opened(targets[key]), path) for key, name in _xlsb_sheets(opened(book))}
    elements = _elements(opened(book), "sheet", "calcPr")
    is_stale = any(own.get("fullCalcOnLoad") in ("1", "true") for own in elements)
    surveys = {}
    for own in elements:
        if "name" in own and targets.get(own.get("id", "")):
            sheet = _Xlsx(Survey(path))
            _parse(opened(targets[own["id"]]), sheet.start, sheet.end, sheet.text)
            surveys[own["name"]] = sheet.finished(is_stale=is_stale)
            # calamine would print a panic, even though we catch it.
            for style in sorted(sheet.vast.keys() & _date_styles(opened("styles.xml")) if sheet.vast else ()):
                raise no_date(path, own["name"], sheet.vast[style])
    return surveys


def no_date(path: Path, worksheet: str, row: int) -> CausalGymError:
    """The error for a cell that calamine cannot convert."""
    return CausalGymError(
        f"Row {row + 1} of the worksheet {worksheet!r} in {path} has a number that is shown as a date or a "
        "duration, but is too large to be one. Give that cell a number's format, or delete it."
    )


def _date_styles(styles: IO[bytes]) -> set[str]:
    """The numbers of the cell styles that show dates or times."""
    elements = _elements(styles, "numFmt", "cellXfs", "xf")
    formats = {str(own) for own in (*range(14, 23), 45, 46, 47)} | {
        own["numFmtId"]
        for own in elements
        if re.search("[dmyhs]", re.sub(r'"[^"]*"|\[[^]]{3,}\]|\\.', "", own.get("formatCode", "")).lower())
    }
    first = max(place for place, own in enumerate(elements) if "numFmtId" not in own) + 1
    return {str(number) for number, own in enumerate(elements[first:]) if own["numFmtId"] in formats}


def _is_vast(value: str) -> bool:
    try:
        return float(value) < -1e9
    except ValueError:
        return False


class _Xlsx:
    """The handlers of one worksheet's XML."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._row, self._column = survey, -1, -1
        self._kind, self._value, self._is_formula, self._in_value = "", "", False, False
        self._zeros: list[tuple[int, int]] | None = []  # the formulas, as long as all have the value 0
        self._style: str | None = None
        self.vast: dict[str, int] = {}  # for each style, a row with a number that is far below any date

    def start(self, tag: str, attributes: Attributes) -> None:
        if (tag := _local(tag)) == "c":
            self._kind, self._value, self._is_formula = attributes.get("t", ""), "", False
            self._column, self._style = self._column + 1, attributes.get("s")
            if letters := (place := attributes.get("r", "")).rstrip("0123456789"):
                self._row, self._column = int(place[len(letters) :]) - 1, _column(letters)
        elif tag in ("v", "is", "f"):
            self._is_formula |= tag == "f"
            self._in_value = tag == "v"
            self._survey.fill(self._row, self._column)
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
            if attributes.get("hidden") in ("1", "true"):
                self._survey.hidden.add(self._row)

    def text(self, text: str) -> None:
        if self._in_value:
            self._value += text.strip()

    def end(self, tag: str) -> None:
        if (
            self._in_value
            and self._style
            and self._value[:1] == "-"
            and self._kind in ("", "n")
            and _is_vast(self._value)
        ):
            self.vast.setdefault(self._style, self._row)
        self._in_value = False
        if not (self._is_formula or self._kind == "e") or _local(tag) != "c":
            return
        if self._kind == "e" and self._value:
            self._survey.texts[self._row][self._column] = self._value
        elif self._is_formula and not self._value and self._kind not in ("str", "inlineStr"):
            self._survey.texts[self._row][self._column] = UNSAVED
        elif self._value == "0" and not self._kind and self._zeros is not None:
            self._zeros.append((self._row, self._column))
        else:
            self._zeros = None

    def finished(self, *, is_stale: bool) -> Survey:
        """XlsxWriter saves 0 for every formula, and asks for the workbook to be calculated on opening."""
        for row, column in self._zeros or () if is_stale else ():
            self._survey.texts[row][column] = UNSAVED
        return self._survey


class _OpenDocument:
    """The handlers of content.xml, in which one element may stand for many equal rows or cells."""

    def __init__(self, path: Path) -> None:
        self.surveys: dict[str, Survey] = {}
        self._path, self._survey, self._rows, self._columns = path, Survey(path), range(0), range(0)
        self._cell: Attributes | None = None
        self._text, self._has_paragraph, self._is_hidden, self._n_cells, self._n_letters = (
            "",
            False,
            False,
            0,
            0,
        )

    def start(self, tag: str, attributes: Attributes) -> None:
        if self._cell is not None:
            self._has_paragraph |= _local(tag) == "p"
            return
        own, tag = {_local(key): value for key, value in attributes.items()}, _local(tag)
        if tag == "table":
            self._survey = self.surveys[own.get("name", "")] = Survey(self._path)
            self._rows = range(0)
        elif tag == "table-row":
            self._rows = range(
                self._rows.stop, self._rows.stop + max(int(own.get("number-rows-repeated", 1)), 1)
            )
            self._columns, self._is_hidden = range(0), own.get("visibility", "visible") != "visible"
        elif tag in _ODS_CELLS:
            count = max(int(own.get("number-columns-repeated", 1)), 1)
            self._columns = range(self._columns.stop, self._columns.stop + count)
            self._cell, self._text, self._has_paragraph = own, "", False

    def text(self, text: str) -> None:
        if self._cell is not None:
            self._text += text

    def end(self, tag: str) -> None:
        cell, survey, rows, columns = self._cell, self._survey, self._rows, self._columns
        if _local(tag) == "table":  # calamine holds all of these worksheets at once.
            self._n_cells += survey.height * survey.width
            if self._n_cells > MAX_WORKBOOK_CELLS:
                raise CausalGymError(
                    f"The worksheets of {self._path} have more than the limit of {MAX_WORKBOOK_CELLS:,} "
                    "cells in all. Save the one with the trials as CSV."
                )
        if cell is None or _local(tag) not in _ODS_CELLS:
            return
        self._cell = None
        if not any(key == "formula" or key.endswith(("value", "value-type")) for key in cell):
            return
        survey.fill(rows[-1], columns[-1])
        self._n_letters += len(rows) * len(columns) * len(cell.get("string-value") or self._text)
        if self._n_letters > MAX_SHEET_BYTES // 4:
            raise too_large(self._path)
        if self._is_hidden and rows[-1] not in survey.hidden:
            survey.hidden.update(rows)
        if (spanned := int(cell.get("number-rows-spanned", 1))) > 1:
            survey.merges.append((rows[0], columns[0], rows[0] + spanned - 1))
        is_unsaved = "value-type" not in cell and not self._has_paragraph
        if is_unsaved or cell.get("value-type") == "error":
            for row in rows:
                survey.texts[row] |= dict.fromkeys(columns, UNSAVED if is_unsaved else self._text.strip())


def _xlsb_records(member: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Each record's type and content. Its type and size come first, in seven bits a byte."""

    def number() -> int:
        value = 0
        for shift in range(0, 28, 7):
            byte = member.read(1)[0]
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value

    while member.peek(1):  # type: ignore[attr-defined]
        yield number(), member.read(number())


def _xlsb_sheets(book: IO[bytes]) -> Iterator[tuple[str, str]]:
    """Each sheet's relationship and name, from its BrtBundleSh record."""
    for kind, content in _xlsb_records(book):
        if kind == 156 and (size := struct.unpack_from("<i", content, 8)[0]) >= 0:
            yield (
                content[12 : 12 + 2 * size].decode("utf-16-le"),
                content[16 + 2 * size :].decode("utf-16-le"),
            )


def _of_xlsb(member: IO[bytes], path: Path) -> Survey:
    survey, row = Survey(path), 0
    for kind, content in _xlsb_records(member):
        if kind == 0:  # BrtRowHdr
            row = struct.unpack_from("<I", content)[0]
            survey.hidden |= {row} if content[11] & 16 else set()
        elif 2 <= kind <= 11:  # the cells that hold something
            survey.fill(row, column := struct.unpack_from("<I", content)[0])
            if kind in (3, 11):
                survey.texts[row][column] = _ERRORS.get(content[8], "#N/A")
    return survey


def of_xls(content: bytes, path: Path) -> dict[str, Survey]:
    """The worksheets of an .xls file, by name."""
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in content:  # An .xlsx file with a password looks like this.
        raise CausalGymError(f"{path} is locked with a password. Save a copy without one.")
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, logfile=io.StringIO(), ignore_workbook_corruption=True
    )
    surveys = {}
    for sheet in book.sheets():
        survey = surveys[sheet.name] = Survey(path)
        survey.hidden = {row for row, own in sheet.rowinfo_map.items() if own.hidden}
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    survey.fill(row, column)
                    survey.texts[row][column] = _ERRORS.get(sheet.cell_value(row, column), "#N/A")
    return surveys
