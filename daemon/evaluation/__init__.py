"""Judging the forecasts of a backtest or a daemon.

`Evaluation` is the public class. It reads rows through `source` and `issued`, chooses periods with
`spans`, and builds its tables with `ranking`, `scores`, `leads` and `forecasts`. `ranking` and
`spans` import pandas lazily, since the `backtest` command uses them without it.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .evaluation import Evaluation, Investor

__all__ = ["Evaluation", "Investor"]


def __getattr__(name: str) -> object:
    """Import on first use, since pandas is slow to import."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import evaluation

    return getattr(evaluation, name)
