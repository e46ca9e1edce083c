"""A cache of machine code that is never stale and cannot fail.

Numba's own cache notices an edit only in a kernel's file, although the code also holds the functions that the
kernel calls and the constants that it reads. Extending that cache takes Numba's private parts. If they are
not as expected, kernels go without a cache.
"""

import contextlib
import hashlib
import os
import sys
from collections.abc import Iterator
from enum import EnumType
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from causal_gym._support.progress import is_watched

_LIBRARIES = {"numba", "numpy", "scipy", *sys.stdlib_module_names}


def add_cache(compiled: Any) -> Any:
    """Give a Numba dispatcher the cache, if there is a folder for it, and return the dispatcher."""
    with contextlib.suppress(Exception):
        compiled._cache = _cache_class()(compiled.py_func)
    return compiled


def ingredients(function: FunctionType) -> str:
    """A hash of a function's file, of the constants that it reads, and of the same for all that it calls."""
    functions, parts = [function], [_file_stamp(os.path.join(os.path.dirname(__file__), "compiling.py"))]

    def described(value: Any) -> str:
        value = getattr(value, "py_func", value)
        if isinstance(value, FunctionType):
            if value not in functions and str(value.__module__).partition(".")[0] not in _LIBRARIES:
                functions.append(value)
            return value.__qualname__
        if isinstance(value, np.ndarray):
            return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if isinstance(value, tuple):
            return f"({', '.join(map(described, value))})"
        if isinstance(value, EnumType):
            return repr(list(value))
        is_constant = isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype)
        return repr(value) if is_constant else getattr(value, "__name__", type(value).__name__)

    for caller in functions:
        # The file may have been edited since it was imported, so the code in memory counts too.
        parts += [_file_stamp(caller.__code__.co_filename), *map(described, _values_read(caller))]
        parts += [
            described((code.co_code, code.co_names, code.co_consts)) for code in _codes(caller.__code__)
        ]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _file_stamp(path: str) -> str:
    status = os.stat(path)
    return f"{status.st_mtime_ns} {status.st_size}"


def _values_read(function: FunctionType) -> Iterator[Any]:
    """Its defaults, its closure, and the globals that it names, also as attributes of modules."""
    yield from (*(function.__defaults__ or ()), *(cell.cell_contents for cell in function.__closure__ or ()))
    names = sorted({name for code in _codes(function.__code__) for name in code.co_names})
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            yield value
            is_own = isinstance(value, ModuleType) and value.__name__.partition(".")[0] not in _LIBRARIES
            if is_own and not any(vars(value) is seen for seen in scopes):
                scopes.append(vars(value))


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        yield from _codes(inner) if isinstance(inner, CodeType) else ()


@cache
def _say_compiling() -> None:
    if is_watched():
        print("Compiling the loops that this needs. Later runs reuse them.", file=sys.stderr)


@cache
def _cache_class() -> Any:
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):  # type: ignore[misc]
        """A damaged or unwritable file costs only the time to compile."""

        def __init__(self, function: FunctionType) -> None:
            super().__init__(function)
            self._function, self._own_stamp = function, self._cache_file._source_stamp

        def load_overload(self, *arguments: Any) -> Any:
            try:
                # Only now, at the first call, is everything that the kernel uses sure to be defined.
                self._cache_file._source_stamp = self._own_stamp, ingredients(self._function)
            except Exception:
                self.disable()
            try:
                return super().load_overload(*arguments)
            except Exception:  # Unpickling a damaged file may raise anything.
                self._forget()
                return None

        def save_overload(self, *arguments: Any) -> None:
            _say_compiling()
            try:
                super().save_overload(*arguments)
            except Exception:
                self._forget()  # The index is written first, and may now point to an older kernel's code.

        def _forget(self) -> None:
            with contextlib.suppress(OSError):
                self.flush()

    return Cache
