"""Array types, the compiler settings of every kernel, and state as named arrays."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_State = TypeVar("_State")


def kernel(function: _Function) -> _Function:
    """Compile a function that releases the GIL, and cache it on disk.

    Division follows NumPy, since a check for zero would stop loops from vectorising.
    """
    return njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function)


def flatten(state: Any, prefix: str = "") -> dict[str, NDArray[Any]]:
    """A state (named tuples of arrays and numbers, nested at will) as named arrays."""
    if not isinstance(state, tuple):
        return {prefix: np.asarray(state)}
    return {
        name: array
        for field in getattr(state, "_fields", ())
        for name, array in flatten(getattr(state, field), f"{prefix}.{field}").items()
    }


def unflatten(template: _State, arrays: Mapping[str, NDArray[Any]], prefix: str = "") -> _State:
    """The inverse of `flatten`, given any state of the same type."""
    if isinstance(template, tuple):
        fields = getattr(template, "_fields", ())
        parts = [unflatten(getattr(template, name), arrays, f"{prefix}.{name}") for name in fields]
        return type(template)(*parts)
    array: Any = arrays[prefix]
    return array if isinstance(template, np.ndarray) else array.item()


def is_finite(state: Any) -> bool:
    arrays = flatten(state).values()
    return all(np.isfinite(array).all() for array in arrays if array.dtype.kind == "f")
