"""Decorators for the loops that Numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from causal_gym._support.kernel_cache import add_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile with Numba on first call, and cache the machine code where that works.

    Args:
        function: A function that Numba can compile without Python objects.
    """
    return cast("_Function", add_cache(numba.njit(**_OPTIONS)(function)))


def unlocked_kernel(function: _Function) -> _Function:
    """A `kernel` that may run long, and so lets other threads run meanwhile."""
    return cast("_Function", add_cache(numba.njit(nogil=True, **_OPTIONS)(function)))


def inner(function: _Function) -> _Function:
    """A helper that is compiled only as a part of the kernels that call it. It may not make arrays."""
    return cast("_Function", register_jitable(_nrt=False, **_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """A helper whose body Numba copies into the kernels that call it."""
    return cast("_Function", numba.njit(inline="always", error_model="numpy")(function))
