"""What a reader found in a file, before anything is checked."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym.errors import NetworkError

Kind = Literal["chance", "decision", "utility", "numeric"]

_DECIMAL_COMMAS = re.compile(r"\s*+(?:[-+]?\d++(?:,\d++)?(?:[eE][-+]?\d++)?(?:\s++|$)){2,}+")
_WORD_SHOWN = 40


@dataclass
class Variable:
    """A declared node. `position` is where it stands in the text. Utilities and numbers have no states."""

    name: str
    states: list[str]
    position: int
    kind: Kind = "chance"


@dataclass
class Sum:
    """A utility that adds others up, with weights."""

    name: str
    parts: list[str]
    weights: Floats
    position: int


@dataclass
class Rows:
    """Rows listed one by one: each has a label, its values as text, and a position."""

    split_label: Callable[[str, Sequence[dict[str, int]]], Sequence[str]]
    labels: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)


@dataclass
class Table:
    """A node's table in one of the forms that files use.

    Attributes:
        values: Every entry as text, the first parent slowest and the child fastest.
        child_slowest: The child is the slowest axis of `values` instead.
        rows: Labelled rows, in place of `values`.
        default: The values of every row that `rows` leaves out.
        expand: Makes the rows from the states of the parents and then the child, in place of `values`.
            It is called only once the table is known to be within the limits.
        weights: Rows may have any positive sum.
        group_sizes: The lengths of the bracketed groups in `values`, each of which must be whole rows.
    """

    child: str
    parents: list[str]
    position: int
    values: str | None = None
    child_slowest: bool = False
    rows: Rows | None = None
    default: str | None = None
    expand: Callable[[list[list[str]]], Floats] | None = None
    weights: bool = False
    group_sizes: Collection[int] = ()


@dataclass
class Draft:
    """A file's text, or else its `binary` content, and what has been read from it."""

    source: str
    text: str
    binary: bytes = b""
    variables: list[Variable] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    sums: list[Sum] = field(default_factory=list)

    def where(self, position: int) -> str:
        """The file and line of a position in the text."""
        line = self.text.count("\n", 0, position) + 1
        return self.source if self.binary else f"{self.source}, line {line}"

    def error(self, position: int, message: str) -> NetworkError:
        """An error that names the file and line."""
        return NetworkError(f"{self.where(position)}: {message}")

    def unsupported(self, position: int, node: str, kind: str) -> NetworkError:
        """The error for a node that is not discrete."""
        return self.error(position, f"node {node!r} is of the type {kind!r}, which cannot be modelled.")

    def numbers(self, text: str, count: int, position: int, owner: str) -> Floats:
        """Read exactly `count` numbers; `owner` names them in a message."""
        words = number_words(text)
        if len(words) != count:
            hint = " If those are decimal commas, write points." if re.search(r"\d,\d", text) else ""
            raise self.error(position, f"{owner} has {len(words)} values, but needs {count}.{hint}")
        numbers = to_floats(words)
        if numbers is None:
            word = next(word for word in words if to_floats([word]) is None)
            raise self.error(position, f"{owner} holds {word[:_WORD_SHOWN]!r}, which is not a number.")
        return numbers


def has_decimal_commas(text: str) -> bool:
    """Commas are decimal only where spaces alone part the numbers."""
    return "." not in text and _DECIMAL_COMMAS.fullmatch(text) is not None


def number_words(text: str) -> list[str]:
    """Split a list of numbers."""
    if "," not in text:
        return text.split()
    return text.replace(",", "." if has_decimal_commas(text) else " ").split()


def to_floats(words: list[str]) -> Floats | None:
    """The words as numbers, or None if one is not a number."""
    if "_" in "".join(words):  # Python would read 1_0 as ten.
        return None
    try:
        return np.array(
            ["nan" if word == "NA" else word for word in words] if "NA" in words else words, dtype=np.float64
        )
    except ValueError:
        return None
