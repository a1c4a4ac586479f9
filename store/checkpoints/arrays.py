"""Named arrays as bytes, without pickle: a JSON header line, and then their values.

NumPy's .npz format makes a zip entry of each array, and a state has many small ones.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


def pack(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """Serialise named arrays of numbers or text."""
    if objects := [name for name, array in arrays.items() if array.dtype.hasobject]:
        raise ValueError(f"{objects[0]} holds objects, and a state may hold only numbers and text")
    header = [(name, array.dtype.str, array.shape, array.nbytes) for name, array in arrays.items()]
    values = (array.tobytes() for array in arrays.values())
    return b"".join([json.dumps(header).encode(), b"\n", *values])


def unpack(blob: bytes) -> Arrays:
    """Return writable copies of the arrays that `pack` serialised."""
    start = blob.index(b"\n") + 1
    arrays: Arrays = {}
    for name, kind, shape, size in json.loads(blob[:start]):
        arrays[name] = np.ndarray(shape, kind, blob, start).copy()
        start += size
    return arrays
