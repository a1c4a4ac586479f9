"""The resident memory of an idle daemon, on its first start and on a later one. Linux only."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from daemons import running

_SETTLE = 3  # seconds

if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        for start in ("first start, which compiles the kernels", "later start"):
            with running(Path(scratch, "data"), NUMBA_CACHE_DIR=f"{scratch}/kernels") as daemon:
                time.sleep(_SETTLE)
                print(f"{daemon.megabytes():4.0f} MB  {start}")
