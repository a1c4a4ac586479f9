"""densecast turns many forecasts of one thing into one forecast density.

| To                                   | Use          |
|--------------------------------------|--------------|
| Replay tables or files of forecasts  | `backtest`   |
| Judge a backtest or a daemon's store | `Evaluation` |
| Run one combiner over arrays         | `combine`    |
| Talk to a running daemon             | `Client`     |

    >>> import densecast
    >>> made = densecast.combine("equal_pool", means=[[0.6, 0.2]], sds=0.3, observed=[0.5])
    >>> round(made[0].density.mean, 2)
    0.4

Bad input raises `InputError`, and a daemon that fails `DaemonError`. `densecast.filters` has the
rest of the mathematics.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from densecast.config import InputError, Problem
    from densecast.daemon import Backtest, Client, DaemonError, Evaluation, Investor, backtest
    from densecast.filters import (
        Copula,
        Density,
        Histogram,
        Joint,
        JointMixture,
        JointNormal,
        JointPoint,
        JointSamples,
        JointStudentT,
        Mixture,
        Normal,
        Point,
        Quantiles,
        Samples,
        StudentT,
        combine,
        make_combiner,
    )

__all__ = [
    "Backtest",
    "Client",
    "Copula",
    "DaemonError",
    "Density",
    "Evaluation",
    "Histogram",
    "InputError",
    "Investor",
    "Joint",
    "JointMixture",
    "JointNormal",
    "JointPoint",
    "JointSamples",
    "JointStudentT",
    "Mixture",
    "Normal",
    "Point",
    "Problem",
    "Quantiles",
    "Samples",
    "StudentT",
    "backtest",
    "combine",
    "make_combiner",
]


def __getattr__(name: str) -> object:
    """Import on first use, lightest first, so that a client or a query does not wait for Numba."""
    for package in ("config", "daemon", "filters") if name in __all__ else ():
        if name in (module := import_module(f"densecast.{package}")).__all__:
            return getattr(module, name)
    raise AttributeError(f"module 'densecast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
