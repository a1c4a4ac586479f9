"""The densecast process and its commands. From Python, use `backtest`, `Evaluation` and `Client`.

Events come in through `http`, `feeds` and `kafka`, and `readers` turns files into events. `ingest`
checks and logs them, `engine` applies them, and `service` runs both on threads. `backtesting` runs
the same engine over files. Results go out through `outlook`, `evaluation`, `exports`, `webhooks`,
`dashboard` and `metrics`, and `cli` has the commands.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .backtesting.frames import Backtest, backtest
    from .client import Client, DaemonError
    from .evaluation import Evaluation, Investor

__all__ = ["Backtest", "Client", "DaemonError", "Evaluation", "Investor", "backtest"]

_MODULES = {
    "Backtest": ".backtesting.frames",
    "backtest": ".backtesting.frames",
    "Client": ".client",
    "DaemonError": ".client",
    "Evaluation": ".evaluation",
    "Investor": ".evaluation",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that a client or a query does not wait for numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)
