"""A line that says how far long work has come. It shows only where a person watches, and is then wiped."""

import sys
import time
from typing import Self

from causal_gym._support import workers

_QUIET_SECONDS, _REFRESH_SECONDS = 2.0, 0.25


def is_watched() -> bool:
    """Whether errors go to a terminal or a notebook, from a process that is no worker."""
    stream = sys.stderr
    shown = type(stream).__module__.startswith("ipykernel") or (stream is not None and stream.isatty())
    return shown and not workers.is_one()


class Progress:
    """A context in which `advance` reports steps towards `total`. With no label it is silent."""

    def __init__(self, label: str | None, total: int) -> None:
        self._label, self._total, self._done, self._width = label, total, 0, 0
        self._due = time.monotonic() + _QUIET_SECONDS if label and is_watched() else None

    def advance(self, count: int = 1) -> None:
        """Count steps."""
        self._done += count
        if self._due is not None and (now := time.monotonic()) >= self._due:
            self._due = now + _REFRESH_SECONDS
            self._show(f"{self._label}: {self._done:,} of {self._total:,}")

    def _show(self, line: str) -> None:
        print(f"\r{line:{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(line)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            self._show("")
