"""From a file to grids of cells: a workbook's worksheets, or a text under each likely separator."""

import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from causal_gym.errors import CausalGymError, listing
from causal_gym.formats.source import marked_encoding, unpacker_for

MAX_SHEET_BYTES = 2**31  # unpacked
MAX_WORKBOOK_CELLS = 2**25  # in the range that a worksheet uses, all of which is held in memory

Record = Sequence[Any]
SEPARATORS = ",", ";", "\t", "|", " "
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932",
    "gb18030", "cp949", "cp950", "mac_roman", "cp850", "iso8859_2", "iso8859_15", "koi8_r",
    "euc_jp", "latin_1",
)  # fmt: skip
_BLOCK, _END = 2**20, "\ufffe\uffff"


@dataclass(frozen=True)
class Grid:
    """One reading of a file. `records` gives its rows afresh, from the first."""

    records: Callable[[], Iterator[Record]]
    worksheet: str | None = None
    encoding: str | None = None  # if it had to be guessed
    separator: str = ","


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Around all use of a file's grids: what its libraries raise becomes our error."""
    from python_calamine import CalamineError

    try:
        yield
    except (
        CalamineError,
        EOFError,
        UnicodeError,
        gzip.BadGzipFile,
        lzma.LZMAError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise CausalGymError(f"{path} is damaged, cut off or locked with a password: {error}.") from None


def grids_of(path: Path, words: list[str]) -> list[Grid]:
    """The readings of a file, by its content. `words` that it should hold help to tell its encoding."""
    if path.is_dir():
        raise CausalGymError(f"{path} is a folder, not a sheet.")
    with path.open("rb") as first:  # A pipe can be read only once.
        piped = None if path.is_file() else b"".join(_blocks(first, path))

    def stored() -> IO[bytes]:
        return path.open("rb") if piped is None else io.BytesIO(piped)

    with stored() as file:
        opening = file.read(10)
        if opening.startswith(_OLD_EXCEL) or (opening.startswith(_ZIP) and _is_workbook(file, path)):
            file.seek(0)
            return _worksheets(file)

    @contextmanager
    def unpacked() -> Iterator[IO[bytes]]:
        with stored() as file:
            if opening.startswith(_ZIP):
                archive = zipfile.ZipFile(file)
                yield archive.open(_members(archive)[0])
            else:
                yield unpacker(file) if (unpacker := unpacker_for(opening)) else file

    encoding, guessed = _encoding(unpacked, path, words)
    with unpacked() as file, io.TextIOWrapper(file, encoding) as text:
        declared = re.fullmatch(r'\ufeff?"?sep=(\\t|.)"?[,;\t]*\s*', text.readline(200), re.I)
    separators = [declared[1].replace("\\t", "\t")] if declared else SEPARATORS
    return [
        Grid(
            partial(_text_records, unpacked, path, encoding, separator),
            encoding=encoding if guessed else None,
            separator=separator,
        )
        for separator in separators
    ]


def _members(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]


def _is_workbook(file: IO[bytes], path: Path) -> bool:
    """Whether a zip file is a workbook within the limits. Otherwise it must hold one text."""
    archive = zipfile.ZipFile(file)
    if sum(member.file_size for member in archive.infolist()) > MAX_SHEET_BYTES:
        raise _too_large(path)
    names = _members(archive)
    if not any(name.startswith("xl/") or name == "content.xml" for name in names):
        if len(names) != 1:
            raise CausalGymError(
                f"{path} is no Excel workbook, and holds [{listing(names)}]. Export it as CSV."
            )
        return False
    for name in names:
        with archive.open(name) as member:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', member.read(4096))
        width = (
            sum((letter - 64) * 26**power for power, letter in enumerate(corner[1][::-1])) if corner else 0
        )
        if corner and width * int(corner[2]) > MAX_WORKBOOK_CELLS:
            raise CausalGymError(
                f"A worksheet of {path} reaches to cell {(corner[1] + corner[2]).decode()}, and the limit is "
                f"{MAX_WORKBOOK_CELLS:,} cells. Delete stray cells, or save it as CSV."
            )
    return True


def _worksheets(file: IO[bytes]) -> list[Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(file)

    def records(name: str) -> Iterator[Record]:
        sheet = book.get_sheet_by_name(name)
        if sheet.start is None:
            return
        # A cell that is merged downwards holds for all its rows, but only the first has it.
        below = {
            (row, left - sheet.start[1])
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()
            for row in range(top + 1, min(bottom + 1, sheet.start[0] + sheet.height))
        }
        previous: Record = ()
        for row, cells in enumerate(sheet.iter_rows()):
            for column in range(len(previous) if below else 0):
                if (row, column) in below:
                    cells[column] = previous[column]
            yield (previous := cells)

    return [
        Grid(partial(records, own.name), own.name)
        for own in book.sheets_metadata
        if own.typ == SheetTypeEnum.WorkSheet
    ]


def _too_large(path: Path) -> CausalGymError:
    return CausalGymError(f"{path} holds more than the limit of {MAX_SHEET_BYTES // 2**30} GiB, unpacked.")


def _blocks(file: IO[bytes], path: Path) -> Iterator[bytes]:
    for count, block in enumerate(iter(partial(file.read, _BLOCK), b""), 1):
        if count * _BLOCK > MAX_SHEET_BYTES:
            raise _too_large(path)
        yield block


def _encoding(unpacked: Any, path: Path, words: list[str]) -> tuple[str, bool]:
    """A text's encoding, and whether it is a guess."""
    decoder, is_utf8, foreign = codecs.getincrementaldecoder("utf-8")(), True, dict[bytes, None]()
    with unpacked() as file:
        marked = marked_encoding(file.read(_BLOCK))
    with unpacked() as file:
        for block in _blocks(file, path):
            if marked not in (None, "utf-8") or (block.isascii() and b"\0" not in block):
                continue
            if b"\0" in block:
                raise CausalGymError(
                    f"{path} is neither text nor an Excel workbook. Save it as CSV or .xlsx."
                )
            if len(foreign) < 200:
                foreign |= dict.fromkeys(line for line in block.splitlines()[:5000] if not line.isascii())
            try:
                decoder.decode(block)
            except UnicodeError:
                is_utf8 = False
    if marked or is_utf8:
        return marked or "utf-8", False
    return _code_page(
        b"\n".join(list(foreign)[:200]), [word.casefold() for word in words if not word.isascii()]
    ), True


def _code_page(sample: bytes, words: list[str]) -> str:
    """The code page that shows most of the words, and of those the likeliest."""
    from charset_normalizer import from_bytes

    shown = {}
    for page in _CODE_PAGES:
        text = sample.decode(page, "replace").casefold()
        if "\ufffd" not in text:
            shown[page] = sum(word in text for word in words)
    pages = [page for page in shown if shown[page] == max(shown.values())]
    # A few accents among Latin letters are too little to judge by, and Western Windows is the usual source.
    if pages[0] == "cp1252" and not re.search(rb"[\x80-\xff]{3}|[a-z][\x81-\x83\x86-\x90][a-z]", sample):
        return pages[0]
    likeliest = from_bytes(sample, cp_isolation=pages).best()
    return likeliest.encoding if likeliest else pages[0]


def _text_records(unpacked: Any, path: Path, encoding: str, separator: str) -> Iterator[Record]:
    with unpacked() as file, io.TextIOWrapper(file, encoding, newline="") as text:
        lines: Iterator[str] = itertools.chain([text.readline().lstrip("\ufeff")], text)
        if separator == " ":
            lines = (line.strip().replace("\t", " ") for line in lines)
        # A quote that is never closed swallows this last line too.
        reader = csv.reader(itertools.chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
        number, line, earlier = 0, 0, set[str]()
        try:
            for number, record in enumerate(reader, 1):
                if record == [_END]:
                    return
                if reader.line_num > line + 1 and _swallows_rows(record, separator, earlier):
                    raise CausalGymError(
                        f"{path}, row {number}: a quote is never closed, and takes in later rows."
                    )
                line = reader.line_num
                earlier.update(record[:2] if len(earlier) < 1000 else ())
                yield record
        except csv.Error:
            raise CausalGymError(
                f"{path}, row {number + 1}: a cell never ends. Is a quote left open?"
            ) from None


def _swallows_rows(record: Record, separator: str, earlier: set[str]) -> bool:
    """Whether a cell of several lines holds whole rows: as wide, with cells that were seen or no spaces."""
    if record[-1].endswith(_END):
        return True
    later = [line.split(separator) for cell in record for line in cell.splitlines()[1:]]
    return separator != " " and any(
        len(cells) >= max(len(record), 3)
        and (not earlier.isdisjoint(cells) or not any(cell.startswith(" ") for cell in cells))
        for cells in later
    )
