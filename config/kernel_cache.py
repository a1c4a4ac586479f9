"""Numba's cache of compiled kernels, keyed by all that goes into them.

A kernel holds a copy of each kernel that it calls and each constant that it reads, but Numba
watches only the kernel's own file. So a digest of `filters/` and `config/` leads the name of every
cached file. It is not merely in the index, which Numba writes before the code: a crash between the
two would pass the old code off as new.

The cache only saves time, so no fault of it stops a kernel. This module is here, and imported only
by `filters.arrays` and the daemon's start-up, because `filters/` does no I/O of its own.
"""

import hashlib
import itertools
import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy
import scipy
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys

_PREFIX = "densecast-"

# Numba tells compiled functions of one name apart by a count that starts at 1 in each process.
# Where several processes have filled the cache, two different functions could then share a symbol,
# and a process that loads both would run the wrong one (numba/numba#10486).
FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))

problem: str | None = None
"""Why some kernel could not be cached, if one could not."""


def attach(dispatcher: Any) -> Any:
    """Give a function from `njit` this cache, in place of Numba's `cache=True`."""
    global problem
    try:
        if _RELEASE:
            dispatcher._cache = _Cache(getattr(dispatcher, "py_func", dispatcher))
    except RuntimeError:
        problem = "no folder for them can be written"
    return dispatcher


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def _sources(folder: Path | str) -> Iterable[bytes]:
    for entry in sorted(os.scandir(folder), key=lambda each: each.name):
        if entry.name.endswith(".py") and entry.is_file():
            with open(entry, "rb", buffering=0) as file:
                yield from (os.fsencode(entry.name), file.read())
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _sources(entry.path)


# Taken on import, so that it describes the code in memory even if an upgrade follows.
_PACKAGE = Path(__file__).parents[1]
try:
    _RELEASE = _PREFIX + _digest([*_sources(_PACKAGE / "config"), *_sources(_PACKAGE / "filters")])
except OSError as _error:  # as in a zip file
    _RELEASE = ""
    problem = f"their source cannot be read: {_error}"
_LIBRARIES = _digest(each.__version__.encode() for each in (numba, numpy, scipy))


class _Names(CompileResultCacheImpl):  # type: ignore[misc]
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{_RELEASE}-{_LIBRARIES}-{super().get_filename_base(fullname, abiflags)}"


class _Cache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Names

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load a cached kernel without Numba's compiler, which is slow to import."""
        rtsys.initialize(target_context)  # compiled code needs only the memory manager
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged pickle may raise anything
            _remove(Path(self.cache_path).glob(f"{self._impl.filename_base}.*nb[ic]"))
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        global problem
        try:
            ours = Path(self.cache_path).glob(f"{_PREFIX}*.nb[ic]")
            _remove(path for path in ours if not path.name.startswith(_RELEASE))
            super().save_overload(sig, data)
        except Exception as failure:  # a full disk, or a damaged index that cannot be removed
            problem = f"{self.cache_path}: {failure}"


def _remove(paths: Iterable[Path]) -> None:
    with suppress(OSError):
        for path in paths:
            path.unlink(missing_ok=True)
