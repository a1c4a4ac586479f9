"""How long a start takes with nothing compiled, and what an idle daemon then holds."""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from daemons import running

from densecast.daemon.demo import METHODS

from .figures import Figure
from .streams import start_up

_SETTLE = 3  # seconds


def measure() -> Iterator[Figure]:
    with TemporaryDirectory() as scratch:
        folder, cache = Path(scratch, "data"), {"NUMBA_CACHE_DIR": f"{scratch}/kernels"}
        yield Figure("First start, which compiles", [start_up(folder, **cache)], "s")
        [own] = METHODS["stream"].values()
        demo = {"DENSECAST_AGENTS": ",".join(own["agents"])}
        taken = start_up(Path(scratch, "demo"), NUMBA_CACHE_DIR=f"{scratch}/others", **demo)
        yield Figure("  with the demo's methods", [taken], "s")
        yield Figure("A later start", [start_up(folder, **cache) for _ in range(3)], "s")
        with running(folder, **cache) as daemon:
            time.sleep(_SETTLE)
            yield Figure("An idle daemon", [daemon.megabytes()], "MB")
