"""Timing two things in turn, so that the machine's moods affect both alike."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np


class Figure(NamedTuple):
    name: str
    values: Sequence[float]  # one for each round
    unit: str = "times"
    detail: str = ""

    def __str__(self) -> str:
        low, middle, high = map(_short, np.quantile(self.values, [0.25, 0.5, 0.75]))
        spread = f" ({low} to {high})" if len(self.values) > 1 else ""
        return f"{self.name:<62}{f'{middle}{spread} {self.unit}':<36}{self.detail}"


def seconds(work: Callable[[], object], times: int = 1) -> float:
    """The mean of some calls."""
    began = perf_counter()
    for _ in range(times):
        work()
    return (perf_counter() - began) / times


def race(rounds: int, *sides: Callable[[], float]) -> np.ndarray:
    """What each side returns in each round, after one round to warm up: (sides, rounds)."""
    return np.array([[side() for side in sides] for _ in range(rounds + 1)][1:]).T


def ratio(name: str, above: np.ndarray, below: np.ndarray, more: str = "") -> Figure:
    """Of two series of times."""
    return Figure(name, above / below, "times", f"{duration(above)} / {duration(below)}{more}")


def duration(times: Sequence[float]) -> str:
    middle = float(np.median(times))
    size, unit = (1, "s") if middle >= 1 else (1e3, "ms") if middle >= 1e-3 else (1e6, "us")
    return f"{_short(middle * size)} {unit}"


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
