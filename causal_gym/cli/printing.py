"""Terminal output in which users' names are never markup."""

import shutil
import sys
from collections.abc import Collection, Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from causal_gym._support.text import printable


def say(text: object = "", *, error: bool = False) -> None:
    """Print one line."""
    print(_encodable(text), file=sys.stderr if error else sys.stdout, flush=True)


def width() -> int:
    """The terminal's width. Output to a file or a pipe gets room for any table."""
    return shutil.get_terminal_size((160, 24)).columns


def print_table(
    headers: Sequence[str], sections: Iterable[Iterable[Sequence[object]]], right: Collection[int] = ()
) -> None:
    """Print groups of rows; `right` are the columns to align right. Cells fold, and are never cut."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        table.add_column(header, justify="right" if index in right else "left", overflow="fold")
    for rows in sections:
        for row in rows:
            table.add_row(*(Text(_encodable(cell)) for cell in row))
        table.add_section()
    Console(width=width()).print(table)


def _encodable(text: object) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)
