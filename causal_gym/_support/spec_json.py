"""Our own objects among the keywords of a Gymnasium spec."""

import os
from collections.abc import KeysView, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, init=False, eq=False, repr=False)
class PlainInSpec:
    """`EnvSpec.to_json` writes a dataclass as its fields, so a subclass gives plain data as this one."""

    _plain: Any


def is_plain_form(value: Any) -> bool:
    """Whether `value` is what `EnvSpec.from_json` returns for one of those objects."""
    return isinstance(value, Mapping) and list(value) == ["_plain"]


def to_json_name(name: Any) -> Any:
    """A node's or state's name without NumPy's types."""
    return name.item() if isinstance(name, np.generic) else name


def from_json_name(name: Any) -> Any:
    """JSON turns a name that is a tuple into a list."""
    return tuple(map(from_json_name, name)) if isinstance(name, list) else name


class _Pairs(PlainInSpec, dict[Any, Any]):
    """A dict whose keys JSON would turn into text."""

    @property
    def _plain(self) -> Any:
        return {"pairs": [[storable(key), value] for key, value in self.items()]}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pairs, (dict(self),)


def storable(value: Any) -> Any:
    """An equal value that `EnvSpec.to_json` can write, and that `restored` gives back."""
    if isinstance(value, PlainInSpec):
        return value
    if isinstance(value, os.PathLike):
        return os.path.abspath(value)
    if isinstance(value, Mapping):
        plain = {key: storable(own) for key, own in value.items()}
        return plain if all(isinstance(key, str) for key in plain) else _Pairs(plain)
    if isinstance(value, tuple):
        return tuple(map(storable, value))
    if isinstance(value, list | set | frozenset | range | np.ndarray | KeysView):
        return list(map(storable, value))
    return to_json_name(value)


def restored(value: Any) -> Any:
    """A keyword from `EnvSpec.from_json`, with the dicts that `storable` wrote as pairs."""
    if is_plain_form(value):
        pairs = value["_plain"].get("pairs") if isinstance(value["_plain"], dict) else None
        return value if pairs is None else {from_json_name(key): restored(own) for key, own in pairs}
    if type(value) is dict:
        return {key: restored(own) for key, own in value.items()}
    return list(map(restored, value)) if type(value) is list else value
