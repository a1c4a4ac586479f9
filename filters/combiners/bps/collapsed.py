"""A move of the whole window's parameters, with the latent draws integrated out.

Given the draws, the weights can hardly move, nor the draws given the weights. This move takes

    theta[t] -> g (theta[t] + level c),   v[t] -> g^2 v[t]

in every period, where `level` is the noise's usual sd. That leaves the drift as likely as it was.
Hamiltonian steps choose the *point* (c, log g) under

    y[t] ~ N(intercept + weights . centres, v + sum of (weight x slope)^2)

and the draws then follow, as `latent.py` says. An *energy* is minus a log density.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, kernel
from ...lanes import LANES, Lanes, empty_rows, load, sqrt, store, where_positive
from ...power_series import logarithm
from .dlm import Periods, at, look_up
from .latent import CENTRE, SLOPE, misfit, regress, to_scores
from .triangles import add, cholesky, dot, exponentials, lane_mean, normals, solve, solve_transposed

_LEAPS = 4


class Path(NamedTuple):
    """Each chain's parameters, and the latent draws that go with them."""

    theta: Floats  # (periods, 1 + agents, LANES)
    noise: Floats  # (periods, LANES): v
    innovations: Floats  # (periods, agents, LANES)
    scores: Floats  # (periods, agents, LANES)
    designs: Floats  # (periods, 1 + agents, LANES)
    proposed_scores: Floats  # scratch, as is the next: fresh arrays this large are slow to get
    proposed_designs: Floats


class WindowPrior(NamedTuple):
    """The model at the window's start, in every lane, and the floors' pull toward 0 after it."""

    root: Floats  # of the precision
    half: Floats  # root^-1 b
    squares: float
    df: float
    pulls: Floats  # (periods, 1 + agents): each period's floors, before its discount


@kernel
def empty_periods(length: int, rows: int) -> Floats:
    return empty_rows(length * rows).reshape(length, rows, LANES)


@kernel
def move(
    path: Path,
    misfits: Floats,
    window: Periods,
    lines: Floats,
    prior: WindowPrior,
    mass: Floats,
    step: float,
    rng: Generator,
) -> float:
    """Change the scores and designs in place, and return the share of chains that moved.

    `misfits` is one row, the sum of what `latent.renew` gave, and `mass` is from `curvature`.
    """
    size = path.theta.shape[1]
    floors, level = _floor_sums(path, prior.pulls), _level(path.noise)
    point, momentum = np.zeros((size + 1, LANES)), normals(size + 1, rng)
    margin = load(misfits, 0) + dot(momentum, momentum) / 2
    for leap in range(_LEAPS + 1):
        slope = _slope(point, level, path.theta, path.noise, window, lines)
        energy = _prior_energy(
            slope, point, level, path.theta[0], load(path.noise, 0), prior, floors
        )
        add(momentum, 0.0 * level - (step if 0 < leap < _LEAPS else step / 2), solve(mass, slope))
        if leap == 0:
            margin += energy
        if leap < _LEAPS:
            add(point, 0.0 * level + step, solve_transposed(mass, momentum))
    margin -= energy + dot(momentum, momentum) / 2
    rise = _follow(path, point, level, window, lines)
    margin += load(exponentials(1, rng), 0) - rise
    _keep(path.scores.reshape(-1, LANES), path.proposed_scores.reshape(-1, LANES), margin)
    _keep(path.designs.reshape(-1, LANES), path.proposed_designs.reshape(-1, LANES), margin)
    store(point, 0, where_positive(margin, 1.0, 0.0))
    return lane_mean(point[0])


@kernel
def curvature(path: Path, window: Periods, lines: Floats, prior: WindowPrior) -> Floats:
    """Return the root of the Fisher information about the point, averaged over the chains."""
    size, level, floors = path.theta.shape[1], _level(path.noise), _floor_sums(path, prior.pulls)
    total, effects = np.zeros((at(size + 1, 0), LANES)), empty_rows(size)
    of_mean, of_variance = np.zeros((size + 1, LANES)), np.zeros((size + 1, LANES))
    for t in range(len(path.theta)):
        theta, noise = path.theta[t], load(path.noise, t)
        variance = noise + regress(effects, theta, lines[t], window.shares[t], 0.0)[1]
        fit, spread = load(theta, 0), noise
        store(of_mean, 0, level)
        for j in range(size - 1):
            store(of_mean, 1 + j, level * lines[t, CENTRE, j])
            store(of_variance, 1 + j, level * load(effects, j) * lines[t, SLOPE, j])
            fit += load(theta, 1 + j) * lines[t, CENTRE, j]
            spread += load(theta, 1 + j) * load(effects, j) * lines[t, SLOPE, j]
        store(of_mean, size, fit)
        store(of_variance, size, spread)
        _add_square(total, of_mean, window.worths[t] / variance)
        _add_square(total, of_variance, 2 * window.worths[t] / (variance * variance))
    for k in range(size):
        for i in range(size):
            store(of_mean, i, load(prior.root, at(max(i, k), k)) * level * (1.0 if i >= k else 0.0))
        store(of_mean, size, load(prior.half, k))
        _add_square(total, of_mean, 1 / load(path.noise, 0))
        store(total, at(k, k), load(total, at(k, k)) + level * level * load(floors, k))
    store(total, at(size, size), load(total, at(size, size)) + 2 * prior.df)
    for k in range(len(total)):
        store(total, k, lane_mean(total[k]))
    return cholesky(total, size + 1)


@kernel
def _slope(
    point: Floats, level: Lanes, thetas: Floats, noises: Floats, window: Periods, lines: Floats
) -> Floats:
    """Return the gradient of the outcomes' energy."""
    length, size, _ = thetas.shape
    rows, shares, g = thetas.reshape(-1, LANES), window.shares, _scale(point)
    slope, theta = np.zeros((size + 1, LANES)), empty_rows(size)
    for t in range(length):
        for k in range(size):
            store(theta, k, g * (load(rows, t * size + k) + level * load(point, k)))
        noise = g * g * load(noises, t)
        miss, variance = window.outcomes[t] - load(theta, 0), noise
        for j in range(size - 1):
            weight = shares[t, j] + load(theta, 1 + j)
            miss -= weight * lines[t, CENTRE, j]
            variance += weight * weight * lines[t, SLOPE, j] ** 2
        precision = 1 / variance
        by_mean = -window.worths[t] * miss * precision
        by_variance = (window.worths[t] + by_mean * miss) * precision
        by_scale = by_variance * noise + by_mean * load(theta, 0)
        store(slope, 0, load(slope, 0) + by_mean)
        for j in range(size - 1):
            weight = shares[t, j] + load(theta, 1 + j)
            own = by_mean * lines[t, CENTRE, j] + by_variance * weight * lines[t, SLOPE, j] ** 2
            store(slope, 1 + j, load(slope, 1 + j) + own)
            by_scale += own * load(theta, 1 + j)
        store(slope, size, load(slope, size) + by_scale)
    for k in range(size):
        store(slope, k, g * level * load(slope, k))
    return slope


@kernel
def _prior_energy(
    slope: Floats,
    point: Floats,
    level: Lanes,
    theta: Floats,
    noise: Lanes,
    prior: WindowPrior,
    floors: Floats,
) -> Lanes:
    """Return the prior's energy at a point, and add its gradient to `slope`.

    `theta` and `noise` are those of the first period.
    """
    size, g = len(theta), _scale(point)
    squares = prior.squares / (g * g * noise)
    energy, by_scale = prior.df * load(point, size) + squares / 2, prior.df - squares
    for k in range(size):
        gap = -1.0 * load(prior.half, k) / g
        for i in range(k, size):
            gap += load(prior.root, at(i, k)) * (load(theta, i) + level * load(point, i))
        for i in range(k, size):
            store(slope, i, load(slope, i) + level * load(prior.root, at(i, k)) * gap / noise)
        by_scale += gap * load(prior.half, k) / (g * noise)
        shift, pull = level * load(point, k), load(floors, size + k)
        energy += gap * gap / (2 * noise) + shift * (pull + shift * load(floors, k) / 2)
        store(slope, k, load(slope, k) + level * (pull + shift * load(floors, k)))
    store(slope, size, load(slope, size) + by_scale)
    return energy


@kernel
def _follow(old: Path, point: Floats, level: Lanes, window: Periods, lines: Floats) -> Lanes:
    """Propose the draws at a point. Return the rise in the outcomes' energy, plus the misfits."""
    (length, size, _), g = old.theta.shape, _scale(point)
    all_scores, designs = old.proposed_scores, old.proposed_designs
    theta, effects, ratios = empty_rows(size), empty_rows(size), np.ones((1, LANES))
    rise, logs = 0.0 * g, np.zeros((1, LANES))
    for t in range(length):
        shares, outcome, worth = window.shares[t], window.outcomes[t], window.worths[t]
        before, own, scores, design = old.theta[t], lines[t], all_scores[t], designs[t]
        miss, supplied = regress(effects, before, own, shares, outcome)
        precision = 1 / (load(old.noise, t) + supplied)
        rise -= worth * miss * miss * precision
        for k in range(size):
            store(theta, k, g * (load(before, k) + level * load(point, k)))
        miss, supplied = regress(effects, theta, own, shares, outcome)
        noise = g * g * load(old.noise, t)
        to_scores(scores, old.innovations[t], effects, miss, noise, noise + supplied)
        look_up(design, window.tables[t], scores)
        rise += worth * miss * miss / (noise + supplied)
        rise += misfit(design, scores, effects, theta, shares, outcome, miss) / noise
        store(ratios, 0, (noise + supplied) * precision)
        for n in range(LANES):
            logs[0, n] += worth * logarithm(ratios[0, n])
    return (rise + load(logs, 0)) / 2


@kernel
def _floor_sums(path: Path, pulls: Floats) -> Floats:
    """Return the floors' precision for each coefficient's shift, then their energy's gradient."""
    length, size, _ = path.theta.shape
    rows, sums = path.theta.reshape(-1, LANES), np.zeros((2 * size, LANES))
    for t in range(length):
        precision = 1 / load(path.noise, t)
        for k in range(size):
            pull = pulls[t, k] * precision
            store(sums, k, load(sums, k) + pull)
            store(sums, size + k, load(sums, size + k) + pull * load(rows, t * size + k))
    return sums


@kernel
def _level(noise: Floats) -> Lanes:
    total = 0.0 * load(noise, 0)
    for t in range(len(noise)):
        total += 1 / load(noise, t)
    return sqrt(len(noise) / total)


@kernel
def _scale(point: Floats) -> Lanes:
    g = np.empty((1, LANES))
    for n in range(LANES):
        g[0, n] = np.exp(point[-1, n])
    return load(g, 0)


@kernel
def _add_square(total: Floats, vector: Floats, factor: Lanes) -> None:
    for i in range(len(vector)):
        left = factor * load(vector, i)
        for j in range(i + 1):
            store(total, at(i, j), load(total, at(i, j)) + left * load(vector, j))


@kernel
def _keep(old: Floats, new: Floats, margin: Lanes) -> None:
    for k in range(len(old)):
        store(old, k, where_positive(margin, load(new, k), load(old, k)))
