"""bnlearn's fitted networks in R's .rda and .rds files. Nothing in them is ever run."""

import math
import re
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym.errors import NetworkError, listing
from causal_gym.formats.draft import Draft, Table, Variable
from causal_gym.formats.limits import MAX_R_BYTES, MAX_R_SEQUENCES

MAGIC = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_DISCRETE = {"bn.fit.dnode", "bn.fit.onode"}
_KINDS = {"bn.fit.gnode": "Gaussian", "bn.fit.cgnode": "conditional Gaussian"}
_LATIN_1, _UTF_8 = 4, 8  # flags of a string


def read(draft: Draft) -> None:
    """Take the one `bn.fit` object of the file."""
    if len(draft.binary) > MAX_R_BYTES:
        raise draft.error(0, f"it unpacks to more than the limit for R files, {MAX_R_BYTES // 2**20} MiB.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = _parse(draft)
        top = _Value(parsed.object, parsed.extra.encoding or "utf-8")
        objects = dict(top.pairs()) if draft.binary.startswith(b"RD") else {"its object": top}
        for node in _only_network(draft, objects).items():
            _add(draft, *node)
    except NetworkError:
        raise
    except NotImplementedError as error:
        raise draft.error(
            0,
            f"it holds an R object that the rdata package cannot read, such as a raw vector ({error}). In "
            "R, save the network alone, with saveRDS.",
        ) from None
    except Exception as error:  # The parser raises whatever a damaged file leads it into.
        raise draft.error(
            0, f"this R file is damaged or cut off ({type(error).__name__}: {error})."
        ) from None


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


class _Value:
    """An R object, read only as far as it is asked."""

    def __init__(self, parsed: Any, encoding: str) -> None:
        self._parsed, self._encoding = parsed and (parsed.referenced_object or parsed), encoding

    def _of(self, parsed: Any) -> "_Value":
        return _Value(parsed, self._encoding)

    def _is(self, *types: str) -> bool:
        return self._parsed is not None and self._parsed.info.type.name in types

    def pairs(self) -> Iterator[tuple[str, "_Value"]]:
        """The tags and values of a pairlist."""
        rest = self
        while rest._is("LIST"):
            yield self._of(rest._parsed.tag).text(), self._of(rest._parsed.value[0])
            rest = self._of(rest._parsed.value[1])

    def attribute(self, name: str) -> "_Value":
        return dict(self._of(self._parsed and self._parsed.attributes).pairs()).get(name, self._of(None))

    def members(self) -> list["_Value"]:
        return list(map(self._of, self._parsed.value)) if self._is("VEC", "STR") else []

    def items(self) -> list[tuple[str, "_Value"]]:
        return list(zip(self.attribute("names").texts(), self.members(), strict=True))

    def text(self) -> str:
        if self._is("SYM"):
            return self._of(self._parsed.value).text()
        content, flags = self._parsed.value, self._parsed.info.gp
        if content is None:
            return "NA"
        try:
            return str(
                content.decode(
                    "latin-1" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else self._encoding
                )
            )
        except (UnicodeError, LookupError):
            return str(content.decode("windows-1252"))

    def texts(self) -> list[str]:
        return [member.text() for member in self.members()]

    def numbers(self) -> Floats:
        values = self._parsed.value if self._is("REAL", "INT") else []
        numbers = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
        return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that signals.


def _only_network(draft: Draft, objects: dict[str, _Value]) -> _Value:
    classes = {name: value.attribute("class").texts() for name, value in objects.items()}
    fitted = [name for name in objects if "bn.fit" in classes[name]]
    if len(fitted) > 1:
        raise draft.error(0, f"it holds the networks {listing(fitted)}. Save one alone, with saveRDS.")
    if not fitted:
        held = ", ".join(
            f"{name} is a {(own or ['plain value'])[0]}" for name, own in list(classes.items())[:5]
        )
        advice = " That is a graph without tables." * any("bn" in own for own in classes.values())
        raise draft.error(0, f"it holds no network fitted by bnlearn (bn.fit): {held}.{advice}")
    return objects[fitted[0]]


def _add(draft: Draft, name: str, node: _Value) -> None:
    classes = node.attribute("class").texts()
    if _DISCRETE.isdisjoint(classes):
        raise draft.unsupported(0, name, next((_KINDS.get(own, own) for own in classes), "unknown"))
    fields = dict(node.items())
    parents, table = fields["parents"].texts(), fields["prob"]
    labels = [axis.texts() for axis in table.attribute("dimnames").members()] or [
        table.attribute("names").texts()
    ]
    # The node's own axis is first. The others go by their names, where they have any.
    named = table.attribute("dimnames").attribute("names").texts()[1:]
    axes = named if any(named) else parents
    values, shape = table.numbers(), list(map(len, labels))
    if sorted(axes) != sorted(parents) or len(labels) != len(axes) + 1 or math.prod(shape) != len(values):
        raise draft.error(0, f"the table of {name!r} does not fit its parents, [{listing(parents)}].")

    def rows(family: list[list[str]]) -> Floats:
        array = np.moveaxis(values.reshape(shape, order="F"), 0, -1)
        for axis, (parent, given, states) in enumerate(zip(axes, labels[1:], family, strict=False)):
            if sorted(given) != sorted(states):
                raise draft.error(
                    0, f"the table of {name!r} gives {parent!r} other states: {listing(given)}."
                )
            array = array.take([given.index(state) for state in states], axis)
        return array.reshape(-1, shape[0])

    draft.variables.append(Variable(name, labels[0], 0))
    draft.tables.append(Table(name, axes, 0, expand=rows))
