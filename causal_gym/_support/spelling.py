"""Telling when two cells of a sheet, or a cell and a name, mean the same."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

from causal_gym._support.notations import Notation, amount_in, notation_of
from causal_gym.errors import CausalGymError, NamingError, listing, suggest

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad\x1a"))
# Spreadsheets keep text from being calculated with a leading apostrophe, or as the formula ="text".
_GUARDED = re.compile(r"""'([-+=@].*)|="(.*)\"""")
_DECIMAL = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"([-+]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?")
_ALIKE = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_ALIKE |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width forms of ASCII
_LONGEST_NOTATION = 40


def tidy(cell: Any) -> str:
    """A cell as text, without stray spaces or invisible marks. A whole number has no decimals."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{cell:.15g}"
    text = str(cell)
    text = " ".join((text if text.isascii() and "\x1a" not in text else _composed(text)).split())
    guarded = _GUARDED.fullmatch(text)
    return guarded[1] or guarded[2] if guarded else text


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def readings(cell: Any) -> frozenset[Any]:
    """What a cell may mean: a word in lower case, a number, or two numbers as for `1,000`."""
    text = tidy(cell).casefold().translate(_ALIKE)
    if re.fullmatch(r"-?[0-9]+\.[0-9]{15,}", text):  # 0.1 + 0.2 is written as 0.30000000000000004.
        text = f"{float(text):.15g}"
    numbers: set[Any] = {Decimal(text.replace(",", "."))} if _DECIMAL.fullmatch(text) else set()
    if not isinstance(cell, Real) and (grouped := _GROUPED.fullmatch(text)):
        numbers.add(Decimal(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"))
    return frozenset(numbers or {text})


def notation(cell: Any) -> Notation:
    """What a cell is, and may stand for, beyond its readings."""
    text = tidy(cell).casefold().translate(_ALIKE)[:_LONGEST_NOTATION]
    numbers, amounts = (
        [key for key in readings(own) if isinstance(key, Decimal)] for own in (cell, amount_in(text))
    )
    return notation_of(text if len(text) < _LONGEST_NOTATION else "", numbers, amounts)


def plain_name(cell: Any) -> Any:
    """A cell as the name of a state: tidy, and with a number in its shortest form."""
    if not isinstance(cell, str):
        return int(cell) if isinstance(cell, float) and cell.is_integer() else cell
    text, (meaning, *others) = tidy(cell), readings(cell)
    if others or isinstance(meaning, str) or re.match("0[0-9]", text) or abs(meaning.adjusted()) > 15:
        return text
    return f"{meaning + 0:f}".rstrip("0").rstrip(".") if meaning % 1 else str(int(meaning))


class Spellings:
    """Finds names as they are, or failing that by ever looser spellings.

    With `titles`, an underscore, a dot or a hyphen may also stand for a space. Otherwise a value may be in
    another notation, such as `0.1` for `10%`.
    """

    def __init__(self, names: Sequence[Any], *, titles: bool = False) -> None:
        self.names, self._titles = names, titles
        self._exact: dict[Any, list[int]] = {}
        self._loose: dict[Any, list[int]] = {}
        for place, name in enumerate(names):
            self._exact.setdefault(name, []).append(place)
            for key in (key for level in self._keys(name) for key in level):
                self._loose.setdefault(key, []).append(place)
            if isinstance(name, bool):
                self._loose.setdefault(("meaning", Decimal(name)), []).append(place)

    def _keys(self, name: Any) -> list[list[Any]]:
        text = tidy(name)
        joined = re.sub(r"[ _.-]+", " ", text.casefold()).strip("'\"# ") if self._titles else ""
        return [
            [("text", text)],
            [("meaning", own) for own in readings(name)],
            [("title", joined)] * bool(joined),
        ]

    def exact(self, cell: Any) -> list[int]:
        """The places of the names that equal a cell."""
        try:
            return self._exact.get(cell, [])
        except TypeError:  # It cannot be hashed, or is pandas' missing value, which cannot be compared.
            return []

    def matches(self, cell: Any) -> list[int]:
        """The places of the names that a cell spells best."""
        if found := self.exact(cell):
            return found
        for level in self._keys(cell):
            if found := sorted({place for key in level for place in self._loose.get(key, ())}):
                return found
        return [] if self._titles else self.in_other_notation(cell)

    @cached_property
    def _by_notation(self) -> dict[Any, list[int]]:
        places: dict[Any, list[int]] = {}
        for place, own in enumerate(map(notation, self.names)):
            for key in (*(("is", key) for key in own.own), *(("may be", key) for key in own.may_be)):
                places.setdefault(key, []).append(place)
        return places

    def in_other_notation(self, cell: Any) -> list[int]:
        """The places of the names that a cell may stand for, or that may stand for it."""
        own = notation(cell)
        keys = *(("may be", key) for key in own.own), *(("is", key) for key in own.may_be)
        return sorted({place for key in keys for place in self._by_notation.get(key, ())})

    def alike(self, cell: Any) -> list[Any]:
        """All the names that a cell spells, however loosely."""
        places = {place for level in self._keys(cell) for key in level for place in self._loose.get(key, ())}
        return [self.names[place] for place in sorted(places)]

    def index(self, cell: Any, lacking: str) -> int:
        """The place of the one name that a cell spells, or an error that opens with `lacking`."""
        found = self.matches(cell)
        if len(found) > 1:
            alike = listing(self.names[place] for place in found)
            raise CausalGymError(f"{cell!r} could be any of {alike}. Spell it exactly.")
        if not found:
            raise NamingError(f"{lacking} {cell!r}. {suggest(cell, self.names)}")
        return found[0]
