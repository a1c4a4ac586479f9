"""The weights and figures that each step publishes, computed from one block of particles."""

from typing import Any

import numpy as np

from ...arrays import Floats, Ints, kernel
from ...lanes import LANES
from . import dlm, figures
from .cloud import sample_block
from .triangles import lane_mean, mean_and_deviation


@kernel
def weights(
    blocks: Floats,
    parents: Ints,
    df: float,
    discount: float,
    floors: Floats,
    shares: Floats,
    members: Floats,
    band: Floats,
) -> Floats:
    """Return each agent's weight at the standard quantiles in `band`, as (agents, band).

    `shares` and `members` are those of `Seen`, and `discount` and `floors` those of `Drift`.
    """
    block = sample_block(blocks, parents)
    dlm.evolve(block, discount, floors)
    means, squares = dlm.moments(block, 1 + len(shares))
    found = np.zeros((members.shape[1], len(band)))
    for slot in range(len(shares)):
        mean, variance = lane_mean(means[1 + slot]), 0.0
        for n in range(LANES):
            variance += squares[1 + slot, n] / df + (means[1 + slot, n] - mean) ** 2
        for k in range(len(band)):
            weight = shares[slot] + mean + np.sqrt(variance / LANES) * band[k]
            for agent in range(len(found)):
                found[agent, k] += members[slot, agent] * weight
    return found


@kernel
def last_period(
    blocks: Floats,
    parents: Ints,
    discounts: tuple[float, float],
    chi_squares: Floats,
    shocks: Floats,
    tables: Floats,
    shares: Floats,
    outcomes: Floats,
    frame: Floats,
) -> tuple[Any, Any]:
    """Return `figures.regressions` and `figures.posterior` for the period just learned.

    Each lane draws its parameters from one of `chi_squares` and a column of standard normal
    `shocks`, which are overwritten. `frame` holds `figures.units`.
    """
    block, size, (delta, beta) = sample_block(blocks, parents), len(shocks), discounts
    noise = np.empty((LANES, 1, 1))
    for n in range(LANES):
        noise[n, 0, 0] = block[-1, n] / beta / chi_squares[n]
        for k in range(size):
            shocks[k, n] *= np.sqrt(delta * noise[n, 0, 0])
    means, deviations = mean_and_deviation(block, shocks)
    theta, draws = np.empty((1, 1, size)), np.empty((LANES, 1, size))
    for k in range(size):
        theta[0, 0, k] = lane_mean(means[k])
        for n in range(LANES):
            draws[n, 0, k] = means[k, n] + deviations[k, n]
    return (
        figures.regressions(theta, shares.reshape(1, 1, size - 1), frame),
        figures.posterior(draws, noise, tables, shares, np.ones((size - 1, 1, 1)), outcomes),
    )
