"""A daemon in a process of its own, and a load for it."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import numpy as np

COMMAND = [str(Path(sys.executable).with_name("densecast"))]


class Running(NamedTuple):
    process: subprocess.Popen[bytes]
    url: str

    def megabytes(self, field: str = "VmRSS") -> float:
        """Resident, on Linux. `VmHWM` is the most that it has been."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) * 1_024 / 1e6


@contextmanager
def running(
    folder: Path, *arguments: str, command: Sequence[str] = COMMAND, **variables: str
) -> Iterator[Running]:
    """Wait until it is ready, and stop it afterwards if it still runs."""
    address, output = folder / "daemon.url", folder.with_suffix(".log")
    address.unlink(missing_ok=True)
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("DENSECAST_")}
    run = [*command, "run", "--data", str(folder), "--port", "0", *arguments]
    with (
        output.open("a") as log,
        subprocess.Popen(run, env=inherited | variables, stderr=log) as process,
    ):
        try:
            while not (url := _ready_at(address)):
                if process.poll() is not None:
                    raise RuntimeError(f"the daemon did not start:\n{output.read_text()[-2000:]}")
                time.sleep(0.05)
            yield Running(process, url)
        finally:
            process.terminate()


def period_of(stream: str, period: int, agents: int) -> list[dict[str, Any]]:
    """Each agent's forecast, and then the outcome. The same arguments give the same events."""
    rng = np.random.default_rng([period, *stream.encode()])
    signal, place = np.sin(period / 9), {"stream": stream, "period": period}
    forecasts = [
        {"type": "forecast", **place, "agent": f"agent{n}"}
        | {"density": {"kind": "normal", "mean": mean, "sd": 1.0}}
        for n, mean in enumerate(rng.normal(signal, np.linspace(0.2, 1.5, agents)).tolist())
    ]
    return [*forecasts, {"type": "observation", **place, "value": rng.normal(signal, 0.8)}]


def _ready_at(address: Path) -> str | None:
    url = address.read_text().strip() if address.exists() else None
    ready = url and httpx.get(f"{url}/readyz", timeout=120, trust_env=False).is_success
    return url if ready else None
