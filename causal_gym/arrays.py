"""Array types, and the compiler for the kernels that loop over them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# Probabilities this close are equal: only rounding in a different order of summation parts them.
TIE_TOLERANCE = 1e-12

_Array = TypeVar("_Array", bound=NDArray[Any])
_Function = TypeVar("_Function", bound=Callable[..., Any])


def read_only(array: _Array) -> _Array:
    """Lock an array against writes and return it."""
    array.flags.writeable = False
    return array


def starts_of(sizes: Any) -> NDArray[np.int64]:
    """Where consecutive blocks of these sizes start, followed by their total."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def kernel(function: _Function) -> _Function:
    """Compile with Numba on first call, and cache the machine code where a folder is writable."""
    try:
        return cast("_Function", numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # Numba found no writable cache folder.
        return cast("_Function", numba.njit(error_model="numpy")(function))
