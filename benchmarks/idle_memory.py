"""The resident memory of an idle daemon, on its first start and on a later one. Linux only."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

_SETTLE = 3  # seconds


def idle_megabytes(folder: Path) -> float:
    command = [Path(sys.executable).with_name("densecast"), "run", "--data", folder, "--port", "0"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    daemon = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
    try:
        while daemon.poll() is None and not _is_ready(folder / "daemon.url"):
            time.sleep(0.2)
        time.sleep(_SETTLE)
        pages = int(Path(f"/proc/{daemon.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
    finally:
        daemon.terminate()
        daemon.wait()


def _is_ready(address: Path) -> bool:
    if not address.exists():
        return False
    url = f"{address.read_text().strip()}/readyz"
    return httpx.get(url, timeout=60, trust_env=False).is_success


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        for start in ("first start, which compiles the kernels", "later start"):
            print(f"{idle_megabytes(Path(scratch)):4.0f} MB  {start}")
