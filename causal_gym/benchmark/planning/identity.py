"""Recognising options again by their content, in another process or another release."""

import ast
import copyreg
import functools
import hashlib
import json
import os
import re
import site
import sys
import sysconfig
from collections.abc import Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from causal_gym._support.aliases import short_name

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_SET = re.compile(r"\{[^{}]*\}")


def content_hash(value: Any) -> str:
    """A hash that is equal for equal content, whatever the order of sets and dicts or the addresses."""
    return _hash(value, ())


def _hash(value: Any, enclosing: tuple[int, ...]) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if value is None or type(value) in (bool, int, float, complex, str):
        return repr(value)
    if id(value) in enclosing:
        return f"cycle {enclosing.index(id(value))}"
    if isinstance(value, bytes | bytearray):
        return hashlib.sha256(value).hexdigest()
    kind, parts, ordered = _parts(value)
    hashes = [_hash(part, (*enclosing, id(value))) for part in parts]
    return hashlib.sha256(repr((kind, hashes if ordered else sorted(hashes))).encode()).hexdigest()


def _parts(value: Any) -> tuple[str, Any, bool]:
    """What kind of thing a value is, what it is made of, and whether the order of that matters."""
    if type(value) is np.ndarray:
        return "list", value.tolist() if value.ndim else [value.item()], True
    if type(value) in (list, tuple):
        return "list", value, True
    if type(value) in (set, frozenset):
        return "set", value, False
    if type(value) is dict:
        return "dict", list(value.items()), False
    if isinstance(value, CodeType):
        return "code", [value.co_code, value.co_consts, value.co_names], True
    if isinstance(value, FunctionType) and not value.__code__.co_filename.startswith(library_folders()):
        return "function", _function_parts(value), True
    if isinstance(value, type) and _is_users(value):
        members = {name: part for name, part in vars(value).items() if name[:2] != "__" or callable(part)}
        return "class", [value.__qualname__, value.__bases__, members], True
    if isinstance(value, ModuleType | type | FunctionType):
        name = getattr(value, "__qualname__", short_name(value.__name__))
        cells = _function_parts(value)[1:3] if isinstance(value, FunctionType) else []
        return "name", [short_name(getattr(value, "__module__", None)), name, *cells], True
    kind = type(value).__qualname__
    if type(value).__module__.startswith("pandas") and hasattr(value, "ndim"):
        axes = [(list(axis.names), axis.tolist()) for axis in getattr(value, "axes", ())]
        return kind, [axes, getattr(value, "name", None), value.to_numpy(dtype=object)], True
    package = type(value).__module__.partition(".")[0]
    if package == "torch" and hasattr(value, "numpy"):  # A pickled tensor holds its address.
        return kind, [value.tolist()], True
    if package in ("stable_baselines3", "sb3_contrib") and hasattr(value, "predict"):
        policy = getattr(
            value, "policy", value
        )  # The rest, such as clocks and buffers, is only for training.
        weights, exploration = dict(policy.state_dict()), getattr(value, "exploration_rate", None)
        return kind, [repr(policy), weights, exploration], True
    return kind, [type(value), _state(value)], True


@functools.cache
def library_folders() -> tuple[str, ...]:
    """Where installed code lies. Each ends in a separator."""
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return tuple(os.path.join(folder, "") for folder in folders)


def _is_users(kind: type) -> bool:
    """Whether a class is the user's own, whose code may change from one run to the next."""
    package = short_name(kind.__module__).partition(".")[0]
    if package in sys.stdlib_module_names - {"__main__"} or package == "causal_gym":
        return False
    return not str(getattr(sys.modules.get(kind.__module__), "__file__", "")).startswith(library_folders())


def _function_parts(function: FunctionType) -> list[Any]:
    def names(code: CodeType) -> set[str]:
        return set(code.co_names).union(
            *(names(inner) for inner in code.co_consts if isinstance(inner, CodeType))
        )

    used = {
        name: function.__globals__[name] for name in names(function.__code__) & function.__globals__.keys()
    }
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, (function.__defaults__, function.__kwdefaults__), cells, used]


def _state(value: Any) -> list[Any]:
    """What pickle would store, without caches."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:  # Reducing runs the user's code.
        return [_ADDRESS.sub("", repr(value))]
    if isinstance(reduced, str):
        return [reduced]
    _, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
    if type(state) is dict:
        state = {
            key: part
            for key, part in state.items()
            if not isinstance(getattr(type(value), str(key), None), functools.cached_property)
            and key != "__networkx_cache__"
        }
    return [arguments, state, list(items or ()), list(pairs or ())]


def shown(value: Any) -> Any:
    """An option as plan.json shows it. Release 0.1 stored nothing else, so this must stay as it is."""
    try:
        return json.loads(json.dumps(value, default=_as_text))
    except (TypeError, ValueError):  # JSON has no keys that are tuples, and no cycles.
        return _ADDRESS.sub("", repr(value))


def _as_text(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if " at 0x" not in repr(value):
        return repr(value)
    return f"{type(value).__name__} {hashlib.sha256(cloudpickle.dumps(value)).hexdigest()[:16]}"


def keywords_text(options: Mapping[str, Any], separator: str) -> str:
    """Options as a default name has them."""
    return steady(separator.join(f"{key}={value}" for key, value in sorted(options.items())))


def steady(text: str) -> str:
    """Text without what varies between processes: addresses, and the order of sets of strings."""

    def in_order(match: re.Match[str]) -> str:
        try:
            items = ast.literal_eval(match[0])
        except (ValueError, SyntaxError, TypeError):
            return match[0]
        varies = isinstance(items, set) and not all(isinstance(item, int | float) for item in items)
        return "{" + ", ".join(sorted(map(repr, items))) + "}" if varies else match[0]

    return _SET.sub(in_order, _ADDRESS.sub("", text))


def same_as_shown(first: Any, second: Any) -> bool:
    """Whether two results of `shown` may stand for the same options."""

    def settled(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: settled(part) for key, part in value.items()}
        if isinstance(value, list):
            return [settled(part) for part in value]
        return steady(value) if isinstance(value, str) else value

    return content_hash(settled(first)) == content_hash(settled(second))


def is_abridged(value: Any) -> bool:
    """Whether `shown` may hide a difference in this option: pandas cuts and rounds what it prints."""
    if isinstance(value, Mapping | list | tuple):
        return any(map(is_abridged, value.values() if isinstance(value, Mapping) else value))
    plain = isinstance(value, str | np.ndarray | os.PathLike)
    return not plain and (type(value).__module__.startswith("pandas") or "..." in repr(value))


def variant_name(name: str, varied: Mapping[str, Any]) -> str:
    """A name followed by the values of the varied options."""
    return ", ".join([name, *(keywords_text({key: value}, "") for key, value in varied.items())])
