"""The sampler of one period's latent draws, given its parameters.

A straight line through each agent's quantiles makes it a normal. The draws' scores are then normal
given the outcome too, and are a linear function of standard normal *innovations*. A move that holds
the innovations fixed while the parameters change has, in effect, integrated the draws out. What the
lines miss is a *misfit*, which enters each Metropolis ratio, so every kind of density stays exact.

A period's `lines` are three rows: each agent's centre, its slope, and the variance that is left.
"""

import numpy as np

from ...arrays import Floats, kernel
from ...densities.base import SCORES
from ...lanes import Lanes, load, sqrt, store, where_positive
from .dlm import look_up

CENTRE, SLOPE, LEFT = range(3)

_MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


def fit_lines(tables: Floats) -> Floats:
    """Fit a line to each agent's quantiles, as (periods, 3, agents). A point's slope is 0."""
    rises = tables - tables[..., :1]
    centres = rises @ _MASSES
    slopes = rises @ (_MASSES * SCORES) / (_MASSES @ SCORES**2)
    left = (rises - centres[..., None] - slopes[..., None] * SCORES) ** 2 @ _MASSES
    return np.stack([centres + tables[..., 0], slopes, left], axis=1)


@kernel
def regress(
    effects: Floats, theta: Floats, lines: Floats, shares: Floats, outcome: float
) -> tuple[Lanes, Lanes]:
    """Return the outcome's miss with the draws at their centres, and the variance they supply.

    `effects` gets what each agent's score does to the fit.
    """
    miss, supplied = outcome - load(theta, 0), 0.0 * load(theta, 0)
    for j in range(len(shares)):
        weight = shares[j] + load(theta, 1 + j)
        store(effects, j, weight * lines[SLOPE, j])
        miss -= weight * lines[CENTRE, j]
        supplied += load(effects, j) * load(effects, j)
    return miss, supplied


@kernel
def to_scores(
    scores: Floats, innovations: Floats, effects: Floats, miss: Lanes, noise: Lanes, total: Lanes
) -> None:
    """Turn innovations into `scores`. `total` is the `noise` plus the draws' variance."""
    along = 0.0 * miss
    for j in range(len(scores)):
        along += load(effects, j) * load(innovations, j)
    pull = miss / total - along / (total + sqrt(total * noise))
    for j in range(len(scores)):
        store(scores, j, load(innovations, j) + pull * load(effects, j))


@kernel
def misfit(
    design: Floats,
    scores: Floats,
    effects: Floats,
    theta: Floats,
    shares: Floats,
    outcome: float,
    miss: Lanes,
) -> Lanes:
    """Return the squared residual, less what it would be if the lines were exact."""
    residual = outcome - load(theta, 0)
    for j in range(len(scores)):
        residual -= (shares[j] + load(theta, 1 + j)) * load(design, 1 + j)
        miss -= load(effects, j) * load(scores, j)
    return (residual - miss) * (residual + miss)


@kernel
def renew(
    scores: Floats,
    design: Floats,
    innovations: Floats,
    theta: Floats,
    noise: Lanes,
    tables: Floats,
    lines: Floats,
    shares: Floats,
    outcome: float,
    shocks: Floats,
    threshold: Lanes,
    effects: Floats,
    proposed: Floats,
    moved: Floats,
) -> Lanes:
    """Take a Metropolis step for the draws, and work out their `innovations`.

    The proposal mixes those with standard normal `shocks`, which keeps their law, so the misfit
    alone decides. It takes less of the shocks where the lines miss much beside the noise.
    `threshold` is standard exponential, and the last three are scratch. Returns the misfit
    over twice the noise's variance.
    """
    agents = len(scores)
    miss, supplied = regress(effects, theta, lines, shares, outcome)
    total, along, left = noise + supplied, 0.0 * noise, 0.0 * noise
    for j in range(agents):
        along += load(effects, j) * load(scores, j)
        weight = shares[j] + load(theta, 1 + j)
        left += weight * weight * lines[LEFT, j]
    pull = (along - supplied * miss / total) / (noise + sqrt(total * noise)) - miss / total
    step = noise / (noise + left)  # squared
    keep, step = sqrt(1 - step), sqrt(step)
    for j in range(agents):
        store(innovations, j, load(scores, j) + pull * load(effects, j))
        store(shocks, j, keep * load(innovations, j) + step * load(shocks, j))
    to_scores(proposed, shocks, effects, miss, noise, total)
    look_up(moved, tables, proposed)
    old = misfit(design, scores, effects, theta, shares, outcome, miss) / (2 * noise)
    new = misfit(moved, proposed, effects, theta, shares, outcome, miss) / (2 * noise)
    margin = threshold + old - new
    for j in range(agents):
        store(scores, j, where_positive(margin, load(proposed, j), load(scores, j)))
        store(innovations, j, where_positive(margin, load(shocks, j), load(innovations, j)))
        store(design, 1 + j, where_positive(margin, load(moved, 1 + j), load(design, 1 + j)))
    return where_positive(margin, new, old)
