"""Named arrays as bytes, in NumPy's .npz format. Nothing is ever pickled."""

from collections.abc import Mapping
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


def pack(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    buffer = BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def unpack(blob: bytes) -> Arrays:
    with np.load(BytesIO(blob), allow_pickle=False) as archive:
        return {name: archive[name] for name in archive.files}
