"""The `densecast` command.

Each file defines one subcommand, or a few related ones. `options` has the flags that they share,
and `terminal` prints for them. Every file is imported at start-up, so a subcommand imports anything
slow (Numba, pandas, the engine) inside its own function.
"""

import atexit
import gc
import os
import sys
from typing import Annotated

# The matrices are small, so BLAS threads would only spin. NumPy reads this as it is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import typer

from ...config import InputError
from ...store import StoreError
from .. import logs
from ..client import DaemonError
from ..service import heap
from . import (
    backtest,
    check,
    editing,
    evaluate,
    explain,
    export,
    maintenance,
    paths,
    query,
    report,
    run,
    send,
    status,
)
from .terminal import warn

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in (
    run.demo,
    run.run,
    send.send,
    editing.withdraw,
    backtest.backtest,
    query.query,
    explain.explain,
    evaluate.evaluate,
    report.report,
    export.export,
    paths.paths,
    paths.aggregate,
    paths.probability,
    status.status,
    check.check,
    maintenance.verify,
    maintenance.backup,
    maintenance.restore,
    editing.rename,
    editing.delete,
):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"densecast {version('densecast')}")
        raise typer.Exit


@app.callback()
def _densecast(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Combine many forecast densities into one, as they arrive."""


def main() -> None:
    """Run a command. Exit 0 on success, 2 on bad input or usage, and 1 on any other failure."""
    gc.set_threshold(200_000)  # a replay makes many rows and few cycles
    heap.reuse()
    atexit.register(gc.freeze)  # or Python spends a quarter of a second on a last collection
    debug = bool(os.environ.get("DENSECAST_DEBUG"))
    logs.configure(debug)
    try:
        app(prog_name="densecast")
    except Exception as error:
        if debug:
            raise
        expected = isinstance(error, InputError | StoreError | DaemonError | OSError)
        warn(f"error: {error}" if expected else f"error: {type(error).__name__}: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
