"""Sheets in plain text: their encoding, and their rows under each likely separator."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

from causal_gym.errors import CausalGymError
from causal_gym.formats.source import marked_encoding
from causal_gym.sheets.grids import BLOCK, MAX_LINE_BYTES, MAX_ROWS, Grid, Opener, Record, blocks

SEPARATORS = ",", ";", "\t", "|", " "
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932",
    "gb18030", "cp949", "cp950", "mac_roman", "cp850", "iso8859_2", "iso8859_15", "koi8_r",
    "euc_jp", "latin_1",
)  # fmt: skip
_END = "\ufffe\uffff"
_MIXED = "UTF-8, with its stray bytes as cp1252"
_STRAYS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_SAMPLED_LINES = 200


def text_grids(unpacked: Opener, path: Path, words: list[str]) -> list[Grid]:
    """A grid for each separator. `words` that the text should hold help to tell its encoding."""
    encoding, guessed = _encoding(unpacked, path, words)
    with unpacked() as file, _decoded(file, encoding) as text:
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


def _decoded(file: IO[bytes], encoding: str) -> io.TextIOWrapper:
    if encoding == _MIXED:
        return io.TextIOWrapper(file, "utf-8", "surrogateescape", newline="")
    return io.TextIOWrapper(file, encoding, newline="")


def _within_limits(file: IO[bytes], path: Path) -> Iterator[bytes]:
    n_lines = open_bytes = 0
    for block in blocks(file, path):
        n_lines += block.count(b"\n") or block.count(b"\r")
        last_end = max(block.rfind(b"\n"), block.rfind(b"\r"))
        open_bytes = len(block) - last_end if last_end >= 0 else open_bytes + len(block)
        if open_bytes > MAX_LINE_BYTES:
            raise CausalGymError(
                f"{path} has a line that is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB. A sheet "
                "has a line for each trial."
            )
        if n_lines > MAX_ROWS:
            raise CausalGymError(
                f"{path} has more than the limit of {MAX_ROWS:,} lines. Sum equal rows, and give their "
                "number with --count."
            )
        yield block


def _encoding(unpacked: Opener, path: Path, words: list[str]) -> tuple[str, bool]:
    """A text's encoding, and whether it is a guess."""
    decoder, is_utf8, foreign = codecs.getincrementaldecoder("utf-8")(), True, dict[bytes, None]()
    with unpacked() as file:
        marked = marked_encoding(file.read(BLOCK))
    with unpacked() as file:
        for block in _within_limits(file, path):
            if marked not in (None, "utf-8") or (block.isascii() and b"\0" not in block):
                continue
            if b"\0" in block:
                raise CausalGymError(
                    f"{path} is neither text nor a workbook, nor a Stata, SPSS, SAS, R or Parquet file. Save "
                    "it as CSV or .xlsx."
                )
            if len(foreign) < _SAMPLED_LINES:
                lines = (line for line in block.splitlines() if not line.isascii())
                foreign |= dict.fromkeys(itertools.islice(lines, 5000))
            try:
                decoder.decode(block)
            except UnicodeError:
                is_utf8 = False
    if is_utf8:
        return marked or "utf-8", False
    if marked or _is_partly_utf8(b"\n".join(foreign)):
        return _MIXED, True
    sample = b"\n".join(list(foreign)[:_SAMPLED_LINES])
    return _code_page(sample, [word.casefold() for word in words if not word.isascii()]), True


def _is_partly_utf8(sample: bytes) -> bool:
    """Other encodings give some valid UTF-8 by chance, but not mostly, and seldom only Western letters."""
    text = sample.decode("utf-8", "surrogateescape")
    n_strays, valid = len(re.findall("[\udc80-\udcff]", text)), re.sub("[\0-\x7f\udc80-\udcff]", "", text)
    is_western = set(valid) <= set(_STRAYS.values()) and not re.search("[\udc80-\udcff]{3}", text)
    return len(valid) > 3 * n_strays or (bool(valid) and is_western)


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


def _text_records(unpacked: Opener, path: Path, encoding: str, separator: str) -> Iterator[Record]:
    with unpacked() as file, _decoded(file, encoding) as text:
        lines: Iterator[str] = itertools.chain([text.readline().lstrip("\ufeff")], text)
        if encoding == _MIXED:
            lines = (line.translate(_STRAYS) for line in lines)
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
