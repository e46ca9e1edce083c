"""What every reader of a sheet's file gives, and the limits that they share."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from causal_gym.errors import CausalGymError

MAX_SHEET_BYTES = 2**31  # unpacked
MAX_ROWS, MAX_LINE_BYTES = 2**25, 2**22  # of a text
MAX_WORKBOOK_CELLS = 2**25  # in the range that a worksheet uses, all of which is held in memory
MAX_FRAME_CELLS = 2**27  # in a file of a statistical program
BLOCK = 2**20

Record = Sequence[Any]
Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class Grid:
    """One reading of a text or a worksheet. `records` gives its rows afresh, from the first.

    Attributes:
        encoding: How the text was decoded, in words, if that had to be guessed.
        hidden: The rows that a spreadsheet program does not show, from 0.
    """

    records: Callable[[], Iterator[Record]]
    worksheet: str | None = None
    encoding: str | None = None
    separator: str = ","
    hidden: Collection[int] = ()


def too_large(path: Path) -> CausalGymError:
    """The error for a file past `MAX_SHEET_BYTES`."""
    return CausalGymError(f"{path} holds more than the limit of {MAX_SHEET_BYTES // 2**30} GiB, unpacked.")


def blocks(file: IO[bytes], path: Path) -> Iterator[bytes]:
    """A file's content, piece by piece and within the limit."""
    for count, block in enumerate(iter(partial(file.read, BLOCK), b""), 1):
        if count * BLOCK > MAX_SHEET_BYTES:
            raise too_large(path)
        yield block
