"""Conversion of a state from store format 1, in which each chain had a prior of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import flatten, join
from ...lanes import LANES
from ..bps.triangles import mean_and_deviation
from . import cloud, sur, wishart
from .sur import Dynamics, Periods


def convert(
    old: Mapping[str, NDArray[Any]], prefix: str, dynamics: Dynamics
) -> dict[str, NDArray[Any]]:
    """Filter the chains' priors through the window, and pool them before each period."""

    def read(part: str, names: tuple[str, ...]) -> list[NDArray[Any]]:
        return [np.array(old[f"{prefix}.chains.{part}.{name}"], order="C") for name in names]

    block, squares, first_df = read("base", cloud.Beliefs._fields)
    scores, noise, shocks, _ = read("latent", cloud.Latent._fields)
    worths, df = np.ones(len(scores)), float(first_df)
    window = Periods._make([*read("window", Periods._fields[:-1]), worths])
    priors = [cloud.Priors(block[None, :, :1][:0], squares[None, :, :1][:0], worths[:0])]
    for t in range(len(scores)):
        means, _ = mean_and_deviation(block, np.zeros((window.floors[t].size, LANES)))
        priors.append(cloud.pool(cloud.Beliefs(block[None], squares[None], df), means[None]))
        design = sur.regressors(window, t, scores[t])
        sur.learn(block, block, window, t, design, noise[t], dynamics.delta)
        squares = wishart.learn(squares, shocks[t], 1.0, dynamics)
        df = wishart.next_df(df, 1.0, dynamics)
    return {
        **old,
        **flatten(window, f"{prefix}.chains.window"),
        **flatten(join(priors), f"{prefix}.chains.priors"),
        f"{prefix}.unfitted": np.array(len(scores)),
    }
