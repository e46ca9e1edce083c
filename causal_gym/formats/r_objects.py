"""The objects of R's .rda and .rds files, through the rdata package. Nothing in them is ever run."""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats, Ints
from causal_gym.errors import CausalGymError
from causal_gym.formats.draft import Draft
from causal_gym.formats.limits import MAX_R_OBJECTS, MAX_R_SEQUENCES

MAGIC = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_LATIN_1, _UTF_8 = 4, 8  # flags of a string
# By the codes of types in "R Internals": those with a length, and the bytes that each element takes in place
_ELEMENT_BYTES = {7: 1, 8: 1, 9: 1, 10: 4, 13: 4, 14: 8, 15: 16, 16: 0, 19: 0, 20: 0, 24: 1}
_EXTRA_BYTES, _BYTECODE = {4: 4, 249: 8}, 21  # of an environment and a namespace


@contextmanager
def r_objects(draft: Draft, wanted: str) -> Iterator[dict[str, "RValue"]]:
    """A file's objects by name. Whatever reading them raises becomes our error about the `wanted` one."""
    alone = f"In R, save the {wanted} alone, with saveRDS."
    try:
        if _count_objects(draft.binary) > MAX_R_OBJECTS:
            raise draft.error(
                0,
                f"it holds more than the limit of {MAX_R_OBJECTS:,} R objects, and each cell of text is one. "
                f"{alone} Save a table that is this large as CSV.",
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = _parse(draft)
        top = RValue(parsed.object, parsed.extra.encoding or "utf-8")
        yield dict(top.pairs()) if draft.binary.startswith(b"RD") else {"its object": top}
    except CausalGymError:
        raise
    except NotImplementedError as error:
        raise draft.error(
            0,
            f"it holds an R object that the rdata package cannot read, such as a raw vector ({error}). "
            f"{alone}",
        ) from None
    except Exception as error:  # The parser raises whatever a damaged file leads it into.
        raise draft.error(
            0, f"this R file is damaged or cut off ({type(error).__name__}: {error})."
        ) from None


def _count_objects(data: bytes) -> int:
    """The number of objects, or a bound on it. Counting ends past the limit, and builds none of them."""
    start = data.index(b"\n") + 1 if data.startswith(b"RD") else 0
    if data[start : start + 1] == b"A":  # Each object takes two lines or more.
        return data.count(b"\n") // 2
    integer = struct.Struct(">i" if data[start : start + 1] == b"X" else "<i").unpack_from
    position, count = start + 14, 0
    if integer(data, start + 2)[0] == 3:  # The name of the encoding follows.
        position += 4 + max(integer(data, position)[0], 0)
    while position + 8 <= len(data) and count <= MAX_R_OBJECTS:
        kind, position, count = integer(data, position)[0] & 255, position + 4, count + 1
        if kind == _BYTECODE:  # It has a grammar of its own.
            return count + (len(data) - position) // 4
        if kind in _ELEMENT_BYTES:
            position += 4 + _ELEMENT_BYTES[kind] * max(integer(data, position)[0], 0)
        position += _EXTRA_BYTES.get(kind, 0)
    return count


def _parse(draft: Draft) -> Any:
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    expanded = 0.0

    def within_limit(constructor: Any, state: Any) -> Any:
        """R stores a sequence such as 1:1e9 as three numbers, of which the first is its length."""
        nonlocal expanded
        if not (expanded := expanded + abs(state.value[0])) <= MAX_R_SEQUENCES:
            raise draft.error(
                0, f"its sequences unpack to more than the limit of {MAX_R_SEQUENCES:,} numbers."
            )
        return constructor(state)

    class Constructors(dict[bytes, Any]):
        def __missing__(self, name: bytes) -> Any:
            raise NotImplementedError(f"Class {name.decode(errors='replace')} not implemented")

    constructors = Constructors(
        (name, partial(within_limit, own) if name.startswith(b"compact") else own)
        for name, own in DEFAULT_ALTREP_MAP.items()
    )
    return parse_data(draft.binary, altrep_constructor_dict=constructors)


class RValue:
    """An R object, read only as far as it is asked."""

    def __init__(self, parsed: Any, encoding: str) -> None:
        self._parsed, self._encoding = parsed and (parsed.referenced_object or parsed), encoding

    def _of(self, parsed: Any) -> "RValue":
        return RValue(parsed, self._encoding)

    def is_a(self, *types: str) -> bool:
        """Whether it is stored as one of these types, such as `"STR"`."""
        return self._parsed is not None and self._parsed.info.type.name in types

    def pairs(self) -> Iterator[tuple[str, "RValue"]]:
        """The tags and values of a pairlist."""
        rest = self
        while rest.is_a("LIST"):
            yield self._of(rest._parsed.tag).text(), self._of(rest._parsed.value[0])
            rest = self._of(rest._parsed.value[1])

    def attribute(self, name: str) -> "RValue":
        """An attribute, which is an empty object if there is none."""
        return dict(self._of(self._parsed and self._parsed.attributes).pairs()).get(name, self._of(None))

    def members(self) -> list["RValue"]:
        """The parts of a list or of a vector of text."""
        return list(map(self._of, self._parsed.value)) if self.is_a("VEC", "STR") else []

    def items(self) -> list[tuple[str, "RValue"]]:
        """Those parts with their names."""
        return list(zip(self.attribute("names").texts(), self.members(), strict=True))

    def text(self, missing: str = "NA") -> str:
        """A symbol or a string."""
        if self.is_a("SYM"):
            return self._of(self._parsed.value).text()
        content, flags = self._parsed.value, self._parsed.info.gp
        if content is None:
            return missing
        try:
            return str(
                content.decode(
                    "latin-1" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else self._encoding
                )
            )
        except (UnicodeError, LookupError):
            return str(content.decode("windows-1252"))

    def texts(self) -> list[str]:
        """A vector of text."""
        return [member.text() for member in self.members()]

    def numbers(self) -> Floats:
        """A vector of numbers or of truth values."""
        values = self._parsed.value if self.is_a("REAL", "INT", "LGL") else []
        numbers = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
        return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that signals.

    def bits(self) -> Ints:
        """A vector of doubles as the 64-bit integers that have the same bits."""
        return np.array(np.ma.getdata(self._parsed.value), dtype=np.float64).view(np.int64)
