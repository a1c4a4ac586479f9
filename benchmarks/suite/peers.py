"""dynbps and particles, which need an older NumPy, in an environment and a process of their own."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

HOME = Path(__file__).parents[2] / ".venv-peers"
_PACKAGES = "dynbps==0.0.15", "particles==0.4", "numpy<2"


@contextmanager
def peers() -> Iterator[Callable[..., float]]:
    """Gives a way to call the functions of `peer_models.py`."""
    python, installed = HOME / "bin/python", HOME / ".installed"
    if not installed.exists():
        subprocess.run([sys.executable, "-m", "venv", HOME], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *_PACKAGES], check=True)
        installed.touch()
    command = [python, "-P", Path(__file__).with_name("peer_models.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:

        def call(name: str, **arguments: object) -> float:
            request = json.dumps([name, arguments], default=np.ndarray.tolist)
            print(request, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield call
