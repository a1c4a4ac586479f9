"""The process and its commands. From Python, use `backtest` and `Client`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .backtesting import Backtest, backtest
    from .client import Client, DaemonError

__all__ = ["Backtest", "Client", "DaemonError", "backtest"]


def __getattr__(name: str) -> object:
    """Import on first use, so that a client or a query does not wait for numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = ".backtesting" if name.lower() == "backtest" else ".client"
    return getattr(import_module(module, __name__), name)
