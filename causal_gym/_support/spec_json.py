"""Our own objects among the keywords of a Gymnasium spec."""

from collections.abc import Mapping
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
