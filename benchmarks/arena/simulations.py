"""Panels with one known trouble each. A row is eight streams that learn nothing from each other."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from .fields import Field

STREAMS, PERIODS, AGENTS, OVERLAP = 8, 240, 6, 12

Floats = NDArray[np.float64]
Panel = tuple[Floats, Floats, Floats]
"""The agents' errors and stated sds, (periods, agents), NaN if absent; and the shared error."""


def _usual(rng: Generator, skills: Floats) -> Panel:
    """Each agent sees the signal through noise of its own, and is honest about that."""
    skills = np.broadcast_to(skills, (PERIODS, skills.shape[-1]))
    return skills * rng.normal(size=skills.shape), np.hypot(1, skills), rng.normal(size=PERIODS)


def breaks(rng: Generator) -> Panel:
    """Every 60 periods the agents change places, and none of them notices."""
    skills = [rng.permutation(np.linspace(0.3, 2.5, AGENTS)) for _ in range(PERIODS // 60)]
    errors, sds, shared = _usual(rng, np.repeat(skills, 60, axis=0))
    return errors, np.full_like(sds, 1.5), shared


def shared_bias(rng: Generator) -> Panel:
    errors, sds, shared = _usual(rng, np.linspace(0.5, 1.0, AGENTS))
    return errors + rng.choice([-1.0, 1.0]), sds, shared


def turnover(rng: Generator) -> Panel:
    """About a dozen at a time, of 48 who stay for 75 periods, and miss a tenth of those."""
    errors, sds, shared = _usual(rng, rng.uniform(0.3, 2.5, 48))
    since = np.arange(PERIODS)[:, None] - np.linspace(-70, PERIODS - 5, 48)
    is_absent = (since < 0) | (since > 75) | (rng.uniform(size=errors.shape) < 0.1)
    biases = rng.normal(0, 0.5, 48)
    return np.where(is_absent, np.nan, errors + biases), sds, shared


def overlap(rng: Generator) -> Panel:
    """Neighbouring periods share all but one of their shocks."""
    skills = np.linspace(0.3, 1.0, AGENTS)
    shocks = rng.normal(size=(PERIODS + OVERLAP - 1, AGENTS + 1))
    sums = np.lib.stride_tricks.sliding_window_view(shocks, OVERLAP, axis=0).sum(axis=2)
    sums /= np.sqrt(OVERLAP)
    return skills * sums[:, 1:], np.tile(np.hypot(1, skills), (PERIODS, 1)), sums[:, 0]


def _tables(design: Callable[[Generator], Panel], horizon: int, _: Path) -> list:
    months = pd.period_range("2000-01", periods=PERIODS, freq="M").astype(str).to_numpy()
    forecasts, outcomes = [], []
    for seed in range(STREAMS):
        rng, stream = np.random.default_rng([seed, *design.__name__.encode()]), f"s{seed}"
        errors, sds, shared = design(rng)
        signal = rng.normal(size=PERIODS).cumsum()
        t, j = np.nonzero(~np.isnan(errors))
        said = {"mean": signal[t] + errors[t, j], "sd": sds[t, j], "horizon": horizon}
        agents = np.char.add("agent", j.astype(str))
        forecasts.append(
            pd.DataFrame({"stream": stream, "agent": agents, "period": months[t]} | said)
        )
        outcomes.append(
            pd.DataFrame({"stream": stream, "period": months, "value": signal + shared})
        )
    return [pd.concat(forecasts), pd.concat(outcomes)]


SIMULATED = {
    design.__name__.replace("_", "-"): Field(
        partial(_tables, design, horizon), "period >= '2003'", block=max(4, 2 * horizon)
    )
    for design, horizon in {breaks: 1, shared_bias: 1, turnover: 1, overlap: OVERLAP}.items()
}
