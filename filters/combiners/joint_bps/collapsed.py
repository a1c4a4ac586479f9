"""A move of the coefficients with the latent draws integrated out.

Given the draws the weights can hardly move, and given the weights the draws cannot. So this move
takes one variable at a time, adds a broken line to the path of each of its coefficients, and takes
its draws along. The line's `terms` are its level, and its slope in each segment of the window.

Given the other variables' draws and noise, and with each agent taken as a normal,

    miss[t] - shift[t] . centres[t] ~ N(0, noise[t] + sum over j of (weight[t, j] sd[t, j])^2)

A Hamiltonian trajectory on that proposes the line. The draws keep their standardised place in their
conditional normal, and the Metropolis test also corrects for agents that are not normal.

The prior of each term is held like a block: its precision for all variables, and then the gradient
of minus the log prior.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, kernel, long_kernel
from ...densities.base import ABOVE, BELOW, MIDDLE
from ...lanes import LANES, Lanes, empty_rows, load, sqrt, store, where_positive
from ..bps.dlm import at, look_up
from ..bps.triangles import add, cholesky, dot, exponentials, normals, put, solve, solve_transposed
from . import sur
from .cloud import Latent
from .sur import Periods

_SEGMENTS = 3
_LEAPS = 10
_LONGEST_LEAP = 0.45  # in the terms' rough posterior sds
_VARIANCE_INFORMATION = 0.15  # about a weight, as a share of what known draws would give
_PRODUCT = 16  # ratios of variances that are multiplied before a log is taken


class MovePlan(NamedTuple):
    """The arrays that all moves over one window share, computed once."""

    terms: Ints  # (periods,): the term whose slope covers the step after each, or 0 if none does
    shapes: Floats  # (periods, terms): each term's effect on the coefficients
    unmixers: Floats  # the inverses of the window's `copulas`
    own_sds: Floats  # (periods, variables, slots): of a normal score, given the agent's others
    sds: Floats  # likewise: the agents'; 0 for a draw that stays where it is


class Marginal(NamedTuple):
    """One variable's regression, given the others. The first axis is periods."""

    misses: Floats  # (periods, LANES): with the draws at their centres
    noise: Floats  # (periods, LANES): variance
    centres: Floats  # (periods, 1 + slots, LANES): the regressors' means
    weights: Floats  # (periods, slots, LANES)
    sds: Floats  # (periods, slots): the draws'; 0 for one that stays where it is
    scores: Floats  # (periods, slots, LANES): the draws' own normal scores
    places: Floats  # (periods, slots, LANES): the same, standardised given the other variables


def plan(window: Periods, delta: float) -> MovePlan:
    """Prepare the moves over a window. Coefficients that do not drift get no slopes.

    The draws stay where they are in a period that counts for less than a whole one, so that this
    move has the same target as the draw of `theta`.
    """
    length, tables = len(window.outcomes), window.tables
    count = min(_SEGMENTS, length - 1) * (delta < 1)
    terms = np.zeros(length, np.int64)
    if count:
        terms[:-1] = 1 + np.arange(length - 1) * count // (length - 1)
    steps = terms[:, None] == np.arange(1 + count)
    shapes = (steps.cumsum(axis=0) - steps).astype(float)
    shapes[:, 0] = 1.0

    unmixers = np.tril(np.linalg.inv(window.copulas))
    own_sds = 1 / np.linalg.norm(unmixers, axis=2).swapaxes(1, 2).copy()
    sds = (tables[..., ABOVE] - tables[..., BELOW]) / 2
    moving = window.observed * (window.worths[:, None] == 1)
    return MovePlan(terms, shapes, unmixers, own_sds, sds * moving[..., None])


@kernel
def add_prior(prior: Floats, block: Floats, factor: float, departure: Floats) -> None:
    """Add to a term's prior that `departure` is N(0, 1 / (factor times the block's precision))."""
    size = len(departure)
    for i in range(size):
        row, value = at(i, 0), load(departure, i)
        total = load(prior, at(size, i))
        for j in range(i + 1):
            precision = factor * load(block, row + j)
            store(prior, row + j, load(prior, row + j) + precision)
            total += precision * load(departure, j)
            store(prior, at(size, j), load(prior, at(size, j)) + precision * value)
        store(prior, at(size, i), total)


@long_kernel
def move(
    window: Periods,
    plan: MovePlan,
    priors: Floats,
    theta: Floats,
    latent: Latent,
    delta: float,
    rng: Generator,
) -> None:
    """Move `theta` and `latent.scores`.

    `priors` has each term's prior, without the floors, and is kept up to date.
    """
    (length, variables), shapes = window.outcomes.shape, plan.shapes
    misses = empty_rows(length * variables).reshape(length, variables, LANES)
    design = empty_rows(theta.size // LANES).reshape(theta.shape)
    roots = empty_rows(latent.noise.size // LANES).reshape(latent.noise.shape)
    for t in range(length):
        put(design[t], sur.regressors(window, t, latent.scores[t]))
        put(misses[t], sur.errors(window, t, design[t], theta[t]))
        put(roots[t], sur.observed_root(latent.noise[t], window.observed[t]))
    for r in range(variables):
        own = _marginal(window, plan, r, theta, latent.scores, design, misses, roots)
        precision, slope = _prior_terms(window, r, shapes, priors, theta, delta)
        root = cholesky(_information(own, window.shares[:, r], shapes, precision), len(slope))
        terms, margin = _travel(own, shapes, precision, slope, root, rng)
        shifts = _line(shapes, terms)
        places, changes, correction = _follow(own, window, plan, r, design, shifts)
        margin += correction + 2.0 * load(exponentials(1, rng), 0)
        _shift_coefficients(theta, priors, r, terms, shifts, margin)
        _shift_scores(latent.scores, plan, r, own.places, places, margin)
        for t in range(length):
            store(misses[t], r, load(misses[t], r) + where_positive(margin, load(changes, t), 0.0))


@kernel
def _marginal(
    window: Periods,
    plan: MovePlan,
    r: int,
    theta: Floats,
    scores: Floats,
    design: Floats,
    misses: Floats,
    roots: Floats,
) -> Marginal:
    """Build variable r's regression, given the other variables' draws and noise."""
    length, variables, slots = window.shares.shape
    own = Marginal(
        empty_rows(length),
        empty_rows(length),
        empty_rows(length * (1 + slots)).reshape(length, 1 + slots, LANES),
        empty_rows(length * slots).reshape(length, slots, LANES),
        np.zeros((length, slots)),
        empty_rows(length * slots).reshape(length, slots, LANES),
        empty_rows(length * slots).reshape(length, slots, LANES),
    )
    unit, first = np.zeros((variables, LANES)), r * (1 + slots) + 1
    store(unit, r, 1.0)
    for t in range(length):
        known, column = window.observed[t, r], solve_transposed(roots[t], solve(roots[t], unit))
        miss = dot(column, misses[t]) / load(column, r)
        store(own.noise, t, 1.0 / (load(column, r) * window.worths[t]))
        store(own.centres[t], 0, known)
        for j in range(slots):
            sd, own_sd = plan.sds[t, r, j], plan.own_sds[t, r, j]
            score = place = 0.0 * miss
            for s in range(variables):
                score += window.copulas[t, j, r, s] * load(scores[t], j * variables + s)
                place += own_sd * plan.unmixers[t, j, s, r] * load(scores[t], j * variables + s)
            weight = window.shares[t, r, j] + load(theta[t], first + j)
            centre = draw = known * load(design[t], first + j)
            if sd:
                centre = window.tables[t, r, j, MIDDLE] + sd * (score - own_sd * place)
                own.sds[t, j] = sd * own_sd
            miss += weight * (draw - centre)
            store(own.centres[t], 1 + j, centre)
            store(own.weights[t], j, weight)
            store(own.scores[t], j, score)
            store(own.places[t], j, place)
        store(own.misses, t, miss)
    return own


@kernel
def _prior_terms(
    window: Periods, r: int, shapes: Floats, priors: Floats, theta: Floats, delta: float
) -> tuple[Floats, Floats]:
    """Return the precision and the slope of the prior of variable r's terms.

    Terms lower the log prior by terms . (slope + precision terms / 2).
    """
    size, width, count = theta.shape[1], window.floors.shape[2], len(priors)
    precision, slope = np.zeros((at(count * width, 0), LANES)), np.empty((count * width, LANES))
    for n in range(count):
        for k in range(width):
            row, own = r * width + k, n * width + k
            total = load(priors[n], at(size, row))
            for t in range(len(theta)):  # a floor acts as an observation of 0, before the discount
                total += shapes[t, n] * window.floors[t, r, k] / delta * load(theta[t], row)
            store(slope, own, total)
            put(precision[at(own, n * width) :], priors[n, at(row, r * width) : at(row, row) + 1])
            for m in range(n + 1):
                floors, pair = 0.0, at(own, m * width + k)
                for t in range(len(theta)):
                    floors += shapes[t, n] * shapes[t, m] * window.floors[t, r, k] / delta
                store(precision, pair, load(precision, pair) + floors)
    return precision, slope


@kernel
def _information(own: Marginal, shares: Floats, shapes: Floats, precision: Floats) -> Floats:
    """Approximate the terms' posterior precision, for the trajectory's mass matrix.

    It assumes equal weights, so that it is the same at both ends of the move.
    """
    width, total = own.centres.shape[1], precision.copy()
    for t in range(len(shares)):
        variance, centres = load(own.noise, t), own.centres[t]
        for j in range(width - 1):
            variance += (shares[t, j] * own.sds[t, j]) ** 2
        inverse = 1.0 / variance
        for k in range(width):
            for i in range(width):
                value = load(centres, k) * load(centres, i)
                if i == k > 0:  # a weight also shows in the variance
                    value += _VARIANCE_INFORMATION * own.sds[t, k - 1] ** 2
                value *= inverse
                for n in range(shapes.shape[1]):
                    for m in range(n + (i <= k) if shapes[t, n] else 0):
                        pair = at(n * width + k, m * width + i)
                        store(total, pair, load(total, pair) + shapes[t, n] * shapes[t, m] * value)
    return total


@kernel
def _line(shapes: Floats, terms: Floats) -> Floats:
    """Return each period's shift under some terms, (periods, 1 + slots, LANES)."""
    length, count = shapes.shape
    width = len(terms) // count
    shifts = empty_rows(length * width).reshape(length, width, LANES)
    for t in range(length):
        for k in range(width):
            total = load(terms, k)
            for n in range(1, count):
                total += shapes[t, n] * load(terms, n * width + k)
            store(shifts[t], k, total)
    return shifts


@kernel
def _miss_and_variance(own: Marginal, t: int, shift: Floats) -> tuple[Lanes, Lanes]:
    miss = load(own.misses, t) - load(shift, 0) * load(own.centres[t], 0)
    variance = load(own.noise, t)
    for j in range(own.sds.shape[1]):
        miss -= load(shift, 1 + j) * load(own.centres[t], 1 + j)
        effect = (load(own.weights[t], j) + load(shift, 1 + j)) * own.sds[t, j]
        variance += effect * effect
    return miss, variance


@kernel
def _deviance(
    own: Marginal, shapes: Floats, precision: Floats, slope: Floats, terms: Floats
) -> tuple[Lanes, Floats]:
    """Return minus twice the terms' log posterior, up to a constant, and half its gradient."""
    gradient, shifts, logs = slope.copy(), _line(shapes, terms), np.empty((1, LANES))
    for k in range(len(terms)):
        add(gradient, load(terms, k), precision[at(k, 0) : at(k, k)])
        store(gradient, k, load(gradient, k) + dot(terms[: k + 1], precision[at(k, 0) :]))
    total, width = dot(terms, gradient) + dot(terms, slope), shifts.shape[1]
    for first in range(0, len(shapes), _PRODUCT):
        product = 0.0 * total + 1.0
        for t in range(first, min(first + _PRODUCT, len(shapes))):
            miss, variance = _miss_and_variance(own, t, shifts[t])
            inverse = 1.0 / variance
            pull = miss * inverse
            total += miss * pull
            product *= load(own.noise, t) * inverse
            for k in range(width):
                value = -1.0 * pull * load(own.centres[t], k)
                if k:
                    weight = load(own.weights[t], k - 1) + load(shifts[t], k)
                    value += (inverse - pull * pull) * weight * own.sds[t, k - 1] ** 2
                for n in range(shapes.shape[1]):
                    row = n * width + k
                    store(gradient, row, load(gradient, row) + shapes[t, n] * value)
        store(logs, 0, product)
        for lane in range(LANES):
            logs[0, lane] = np.log(logs[0, lane])
        total -= load(logs, 0)
    return total, gradient


@kernel
def _travel(
    own: Marginal, shapes: Floats, precision: Floats, slope: Floats, root: Floats, rng: Generator
) -> tuple[Floats, Lanes]:
    """Run a trajectory whose mass has this `root`. Return its end, and twice the energy lost."""
    terms, momentum = np.zeros(slope.shape), normals(len(slope), rng)
    # Now and then the leaps are short, for a chain whose posterior is narrower than the mass says.
    step = 0.0 * load(terms, 0) + _LONGEST_LEAP * (1 - 0.7 * rng.random() ** 2)
    deviance, gradient = _deviance(own, shapes, precision, slope, terms)
    energy = deviance + dot(momentum, momentum)
    for leap in range(_LEAPS):
        add(momentum, (-1.0 if leap else -0.5) * step, solve(root, gradient))
        add(terms, step, solve_transposed(root, momentum))
        deviance, gradient = _deviance(own, shapes, precision, slope, terms)
    add(momentum, -0.5 * step, solve(root, gradient))
    return terms, energy - deviance - dot(momentum, momentum)


@kernel
def _follow(
    own: Marginal, window: Periods, plan: MovePlan, r: int, design: Floats, shifts: Floats
) -> tuple[Floats, Floats, Lanes]:
    """Move the draws along with shifted coefficients.

    It returns their new `places`, the change in each period's error, and twice the log of the ratio
    that corrects for the agents' shapes.

    Given effects g = weight x sd, the places are N(g miss / variance, I - g g' / variance). They
    are whitened by the symmetric root of that, and coloured by that of the new one.
    """
    length, slots = own.sds.shape
    places, changes = own.places.copy(), np.empty((length, LANES))
    old, new, scores = np.empty((slots, LANES)), np.empty((slots, LANES)), np.empty((slots, LANES))
    draws, nothing = np.empty((1 + slots, LANES)), np.zeros((1 + slots, LANES))
    margin = load(nothing, 0)
    for t in range(length):
        shift = shifts[t]
        for j in range(slots):
            store(old, j, own.sds[t, j] * load(own.weights[t], j))
            store(new, j, load(old, j) + own.sds[t, j] * load(shift, 1 + j))
        noise, place = load(own.noise, t), places[t]
        miss, variance = _miss_and_variance(own, t, nothing)
        linear = miss - dot(old, place)
        add(place, -1.0 * miss / variance, old)
        add(place, dot(old, place) / (noise + sqrt(variance * noise)), old)
        new_miss, variance = _miss_and_variance(own, t, shift)
        pull = new_miss / variance - dot(new, place) / (variance + sqrt(variance * noise))
        add(place, pull, new)
        new_linear = new_miss - dot(new, place)

        for j in range(slots):
            step = plan.own_sds[t, r, j] * (load(place, j) - load(own.places[t], j))
            store(scores, j, load(own.scores[t], j) + step)
        look_up(draws, window.tables[t, r], scores)
        for j in range(slots):
            known, centre = window.observed[t, r], load(own.centres[t], 1 + j)
            weight, drawn = load(own.weights[t], j), load(design[t], r * (1 + slots) + 1 + j)
            miss -= weight * (known * drawn - centre)
            new_miss -= (weight + load(shift, 1 + j)) * (known * load(draws, 1 + j) - centre)
        store(changes, t, new_miss - miss)
        margin += (
            miss * miss - new_miss * new_miss + new_linear * new_linear - linear * linear
        ) / noise
    return places, changes, margin


@kernel
def _shift_coefficients(
    theta: Floats, priors: Floats, r: int, terms: Floats, shifts: Floats, margin: Lanes
) -> None:
    """Apply the shifts in the lanes that accepted them, where `margin` is positive."""
    (length, width, _), size = shifts.shape, theta.shape[1]
    for k in range(width):
        row = r * width + k
        for t in range(length):
            step = where_positive(margin, load(shifts[t], k), 0.0)
            store(theta[t], row, load(theta[t], row) + step)
        for n in range(len(priors)):
            step = where_positive(margin, load(terms, n * width + k), 0.0)
            for i in range(size):
                pull = step * load(priors[n], at(max(i, row), min(i, row)))
                store(priors[n], at(size, i), load(priors[n], at(size, i)) + pull)


@kernel
def _shift_scores(
    scores: Floats, plan: MovePlan, r: int, old: Floats, new: Floats, margin: Lanes
) -> None:
    """Move one variable's draws to their `new` places, and no other variable's."""
    length, variables, slots = plan.sds.shape
    for t in range(length):
        for j in range(slots):
            step = where_positive(margin, load(new[t], j) - load(old[t], j), 0.0)
            step *= plan.own_sds[t, r, j]
            for s in range(r, variables):
                row = j * variables + s
                store(scores[t], row, load(scores[t], row) + step * plan.unmixers[t, j, s, r])
