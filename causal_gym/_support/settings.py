"""Frozen groups of tuned numbers, which check their own values."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Self

from causal_gym.errors import CausalGymError, as_list, suggest, whole_number


@dataclass(frozen=True)
class Settings:
    """A count is at least 1, a `_share` lies from 0 to 1, and other numbers are positive."""

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if isinstance(field.default, int):
                whole_number(name, value, 1)
            elif isinstance(field.default, tuple):
                object.__setattr__(self, name, value := tuple(as_list(name, value)))
            for number in (value if isinstance(value, tuple) else [value]) or [None]:
                is_share, size = name.endswith("_share"), float(number) if isinstance(number, Real) else -1
                if not (isinstance(field.default, str) or (0 <= size <= 1 if is_share else 0 < size < 1e300)):
                    bounds = "lie from 0 to 1" if is_share else "be positive"
                    raise CausalGymError(f"{name} must {bounds}, unlike {value!r}.")

    @classmethod
    def of(cls, given: "Self | Mapping[str, Any]") -> Self:
        """The settings themselves, or the defaults with the fields that a dict gives.

        Args:
            given: An instance of this class, or a dict from the names of fields to values.
        """
        if not isinstance(given, cls | Mapping):
            raise CausalGymError(f"Expected {cls.__name__}, or a dict of its fields, not {given!r}.")
        names = [field.name for field in fields(cls)]
        for name in given.keys() - set(names) if isinstance(given, Mapping) else ():
            raise CausalGymError(f"{cls.__name__} has no field {name!r}. {suggest(name, names)}")
        return replace(cls(), **given) if isinstance(given, Mapping) else given
