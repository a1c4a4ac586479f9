"""Array types, the decorators that compile kernels, and functions on nested tuples of arrays."""

from collections.abc import Callable, Mapping, Sequence
from math import isfinite
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..config import kernel_cache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_State = TypeVar("_State")
_Tree = TypeVar("_Tree", bound=tuple[Any, ...])


def kernel(function: _Function) -> _Function:
    """Compile a function, and cache it on disk.

    It keeps the GIL, since handing that to another thread costs more than a short call does.
    Division follows NumPy, since a check for zero would stop loops from vectorising.
    """
    return _compiled(function, fastmath={"contract"})


def long_kernel(function: _Function) -> _Function:
    """Compile a `kernel` that releases the GIL, for a refit or another call that may run long."""
    return _compiled(function, nogil=True, fastmath={"contract"})


def exact_kernel(function: _Function) -> _Function:
    """Compile a `kernel` that never fuses a product with a sum, so it rounds as NumPy does."""
    return _compiled(function)


def _compiled(function: _Function, **options: object) -> _Function:
    return kernel_cache.attach(njit(error_model="numpy", **options)(function))


def each(function: Callable[..., Any], first: _Tree, *others: _Tree) -> _Tree:
    """Apply a function array by array, to named tuples of one type that may be nested."""
    return type(first)(
        *[
            each(function, *parts) if isinstance(parts[0], tuple) else function(*parts)
            for parts in zip(first, *others, strict=True)
        ]
    )


def take(tree: _Tree, index: Any) -> _Tree:
    """Index every array of a nested named tuple with the same `index`."""
    parts = [take(part, index) if isinstance(part, tuple) else part[index] for part in tree]
    return type(tree)(*parts)


def join(trees: Sequence[_Tree], axis: int = 0) -> _Tree:
    """Concatenate several nested named tuples, array by array."""
    return each(lambda *parts: np.concatenate(parts, axis), *trees)


def overlay(fresh: Floats, old: Floats) -> Floats:
    """Return a copy of `fresh` whose leading corner is replaced by the smaller array `old`."""
    both = fresh.copy()
    both[tuple(map(slice, old.shape))] = old
    return both


def flatten(state: Any, prefix: str = "") -> dict[str, NDArray[Any]]:
    """Turn a state, which is nested named tuples of arrays and numbers, into named arrays."""
    if not isinstance(state, tuple):
        return {prefix: np.asarray(state)}
    return {
        name: array
        for field in getattr(state, "_fields", ())
        for name, array in flatten(getattr(state, field), f"{prefix}.{field}").items()
    }


def unflatten(template: _State, arrays: Mapping[str, NDArray[Any]], prefix: str = "") -> _State:
    """Rebuild a state from the arrays of `flatten`. `template` is any state of the same type."""
    if isinstance(template, tuple):
        fields = getattr(template, "_fields", ())
        parts = [unflatten(getattr(template, name), arrays, f"{prefix}.{name}") for name in fields]
        return type(template)(*parts)
    array: Any = arrays[prefix]
    return array if isinstance(template, np.ndarray) else array.item()


def is_finite(state: Any) -> bool:
    """Return whether every number in a state is finite."""
    parts = [state]
    for part in parts:
        if isinstance(part, tuple):
            parts += part
        elif isinstance(part, float):
            if not isfinite(part):
                return False
        elif (array := np.asarray(part)).dtype.kind == "f":
            plain = array.itemsize == 8 and array.flags.carray  # of the kernel's one type
            if not (all_finite(array.ravel()) if plain else np.isfinite(array).all()):
                return False
    return True


@kernel
def all_finite(values: Floats) -> bool:
    faults = 0  # counted, since a loop that may leave early does not vectorise
    for n in range(len(values)):
        faults += not abs(values[n]) < np.inf
    return faults == 0
