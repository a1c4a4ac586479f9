"""The figures that `bps` reports about its coefficients and its latent draws."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, kernel
from ...densities.base import ABOVE, BELOW, MIDDLE
from ...methods import Figure, FigureColumns
from ..standard import Seen

_MOST_CROSSED = 36  # latent draws, past which pairs across variables are too many to report


class Labels(NamedTuple):
    variables: Sequence[str | None]
    slots: Sequence[str]


class Draws(NamedTuple):
    """Posterior draws of one period's parameters, in standard units."""

    theta: Floats  # (draws, variables, 1 + slots)
    noise: Floats  # (draws, variables, variables): covariance


def name_slots(agents: Sequence[str], slots: int) -> list[str]:
    """Name each slot after its agent, or "group n" if several agents share it."""
    return [agents[n] if n + slots >= len(agents) else f"group {n + 1}" for n in range(slots)]


def units(seen: Seen) -> list[float]:
    """Return the three numbers that take a period's coefficients back to the stream's units."""
    return [seen.frame.centre, seen.frame.consensus, seen.frame.unit]


def coefficients(
    prefix: str, labels: Labels, theta: Floats, shares: Floats, frames: Floats
) -> FigureColumns:
    """Report the regression of the outcome on the agents' draws, in the stream's units.

    The arrays are (periods, variables, ...), and `frames` holds `units`.
    """
    found = regressions(_plain(theta), _plain(shares), _plain(frames))
    return name_coefficients(prefix, labels, shares, *found)


def name_coefficients(
    prefix: str, labels: Labels, shares: Floats, intercepts: Floats, weights: Floats
) -> FigureColumns:
    """Name what `regressions` gives: the intercepts, then the weights of the agents present."""
    whole, present = shares.any(axis=2), shares > 0
    periods, variables = np.nonzero(whole)
    their_periods, their_variables, slots = np.nonzero(present)
    nobody = [None] * (len(periods) + len(slots))
    return FigureColumns(
        [prefix + "intercept"] * len(periods) + [prefix + "coefficient"] * len(slots),
        np.append(intercepts[whole], weights[present]).tolist(),
        nobody[: len(periods)] + [labels.slots[slot] for slot in slots.tolist()],
        nobody,
        [labels.variables[n] for n in np.append(variables, their_variables).tolist()],
        (len(shares) - 1 - np.append(periods, their_periods)).tolist(),
        nobody,
    )


def latent_agents(
    labels: Labels, draws: Draws, tables: Floats, shares: Floats, copulas: Floats, outcomes: Floats
) -> Iterator[Figure]:
    """Report on one period's latent draws, with each agent taken as a normal.

    Given the parameters it is then normal too, and a few draws of those give steady figures.
    `tables` is (variables, slots, scores), and `copulas` is (slots, variables, variables).
    """
    given = map(_plain, (*draws, tables, shares, copulas, outcomes))
    return name_latent(labels, *posterior(*given))


def name_latent(
    labels: Labels,
    divergence: float,
    correlations: Floats,
    explained: Floats,
    latent: NDArray[np.bool_],
) -> Iterator[Figure]:
    """Turn the arrays from `posterior` into figures."""
    yield Figure("kl_divergence", max(divergence, 0.0))
    for r, variable in enumerate(labels.variables):
        slots = [j for j, own in enumerate(latent[r].tolist()) if own]
        rows, shared = correlations[r, :, r].tolist(), explained[r].tolist()
        for j, k in combinations(slots, 2):
            yield Figure(
                name="correlation",
                value=rows[j][k],
                agent=labels.slots[j],
                other=labels.slots[k],
                variable=variable,
            )
        for j in slots if len(slots) > 1 else ():
            yield Figure(
                name="mutual_r2",
                value=shared[j],
                agent=labels.slots[j],
                other=None,
                variable=variable,
            )
    if len(latent) > 1 and latent.sum() <= _MOST_CROSSED:
        for (r, j), (s, k) in combinations(np.argwhere(latent).tolist(), 2):
            if r != s:
                pair = labels.slots[j], labels.slots[k], labels.variables[r], 0, labels.variables[s]
                yield Figure("cross_correlation", float(correlations[r, j, s, k]), *pair)


def name_step(
    slots: Sequence[str], shares: Floats, regression: tuple[Floats, ...], posterior: tuple[Any, ...]
) -> FigureColumns:
    """Combine `name_coefficients` and `name_latent`, for one period of one variable.

    It adds the coefficients' softmax, which is Bianchi and McAlinn's equation 16.
    """
    divergence, correlations, explained, latent = posterior
    places, names, *labels = _step_layout(tuple(slots), (shares > 0).tobytes(), latent.tobytes())
    rescaled = _rescaled(regression[1].ravel(), shares)
    parts = max(divergence, 0.0), *regression, correlations, explained, rescaled
    numbers = np.concatenate(parts, None)
    return FigureColumns(names, numbers[places].tolist(), *labels)


@lru_cache(maxsize=256)
def _step_layout(slots: tuple[str, ...], used: bytes, latent: bytes) -> tuple[Any, ...]:
    """Return each figure's index among a step's numbers, and then its other fields as columns.

    It names the numbers' places, once for all the steps that have the same agents.
    """
    labels, size = Labels([None], slots), len(slots)
    places = np.split(np.arange(2.0 + size * (size + 3)), [1, 2, 2 + size, -2 * size, -size])
    _, intercept, weights, correlations, explained, rescaled = places
    shares = np.frombuffer(used, bool).astype(float)[None, None]
    moments = correlations.reshape(1, size, 1, size), explained[None]
    names, found, *fields = zip(
        *name_coefficients("", labels, shares, intercept[None], weights[None, None]),
        *name_latent(labels, 0.0, *moments, np.frombuffer(latent, bool)[None]),
        *[Figure("rescaled_coefficient", rescaled[j], slots[j]) for j in range(size) if used[j]],
        strict=True,
    )
    return np.array(found, int), names, *fields


def _plain(array: Floats) -> Floats:
    """Copy an array into the one type that the kernels are compiled for."""
    return np.array(array, float, order="C")


@kernel
def _rescaled(weights: Floats, shares: Floats) -> Floats:
    """Return the softmax of the weights of the agents who are present."""
    highest, total, powers = -np.inf, 0.0, np.zeros(len(weights))
    for j in range(len(weights)):
        highest = max(highest, weights[j] if shares[j] > 0 else -np.inf)
    for j in range(len(weights)):
        powers[j] = np.exp(weights[j] - highest) if shares[j] > 0 else 0.0
        total += powers[j]
    for j in range(len(weights)):
        powers[j] /= total
    return powers


@kernel
def regressions(theta: Floats, shares: Floats, frames: Floats) -> tuple[Floats, Floats]:
    """Return the intercepts, (periods, variables), and weights, (periods, variables, slots)."""
    periods, variables, slots = shares.shape
    intercepts, weights = np.empty((periods, variables)), np.zeros(shares.shape)
    for t in range(periods):
        for r in range(variables):
            centre, consensus, unit = frames[t, r, 0], frames[t, r, 1], frames[t, r, 2]
            total = 0.0
            for j in range(slots):
                if shares[t, r, j] > 0:
                    weights[t, r, j] = shares[t, r, j] + theta[t, r, 1 + j]
                    total += weights[t, r, j]
            intercepts[t, r] = centre - consensus + unit * theta[t, r, 0] + consensus * (1 - total)
    return intercepts, weights


@kernel
def posterior(
    theta: Floats, noise: Floats, tables: Floats, shares: Floats, copulas: Floats, outcomes: Floats
) -> tuple[float, Floats, Floats, NDArray[np.bool_]]:
    """Compute the numbers that `latent_agents` reports, from the fields of its `draws`.

    Returns the divergence of the posterior from the prior; the scores' correlations, which are
    (variables, slots) twice over; each score's R-squared on the others of its variable; and
    whether it is latent, which a point agent's is not. The last two are (variables, slots).
    """
    count, (variables, slots) = len(theta), shares.shape
    size, divergence = variables * slots, 0.0  # score (r, j) is at r * slots + j
    latent, sds = np.empty((variables, slots), np.bool_), np.empty((variables, slots))
    for r in range(variables):
        for j in range(slots):
            sds[r, j] = (tables[r, j, ABOVE] - tables[r, j, BELOW]) / 2
            latent[r, j] = sds[r, j] > 0
    means, covariance = np.zeros((count, size)), np.zeros((size, size))
    effects, miss = np.empty((variables, slots)), np.empty(variables)
    with_outcome, gains = np.empty((variables, size)), np.empty((variables, size))
    supplied, inverse = np.empty((variables, variables)), np.empty((variables, variables))
    residual, pull = np.empty((variables, variables)), np.empty(variables)
    for n in range(count):
        for r in range(variables):
            miss[r] = outcomes[r] - theta[n, r, 0]
            for j in range(slots):
                weight = shares[r, j] + theta[n, r, 1 + j]
                miss[r] -= weight * tables[r, j, MIDDLE]
                effects[r, j] = weight * sds[r, j]
        for r in range(variables):
            for u in range(variables):
                supplied[r, u] = 0.0
                for j in range(slots):
                    with_outcome[u, r * slots + j] = copulas[j, r, u] * effects[u, j]
                    supplied[r, u] += effects[r, j] * with_outcome[u, r * slots + j]
                residual[r, u] = noise[n, r, u] + 1e-12 * (supplied[r, u] + noise[n, r, u]) * (
                    r == u
                )
                inverse[r, u] = supplied[r, u] + residual[r, u]
        divergence += _invert(inverse) - _invert(residual)
        for r in range(variables):
            pull[r] = 0.0
            for u in range(variables):
                pull[r] += inverse[r, u] * miss[u]
        for r in range(variables):
            for a in range(size):
                gains[r, a] = 0.0
                means[n, a] += with_outcome[r, a] * pull[r]
            for u in range(variables):
                divergence += supplied[r, u] * (pull[r] * pull[u] - inverse[r, u])
                for a in range(size):
                    gains[r, a] += with_outcome[u, a] * inverse[u, r]
            for a in range(size):
                for b in range(a + 1):
                    covariance[a, b] -= gains[r, a] * with_outcome[r, b]
    correlations = _correlations(means, covariance, copulas)
    return divergence / (2 * count), correlations, _explained(correlations), latent


@kernel
def _correlations(means: Floats, learned: Floats, copulas: Floats) -> Floats:
    """Return the scores' correlations, from each draw's means and the covariance's change.

    `learned` holds that change in its lower triangle. Both arrays are overwritten.
    """
    (count, size), slots, variables = means.shape, len(copulas), copulas.shape[1]
    for a in range(size):
        total = 0.0
        for n in range(count):
            total += means[n, a]
        for n in range(count):
            means[n, a] -= total / count
        for b in range(a + 1):
            for n in range(count):
                learned[a, b] += means[n, a] * means[n, b]
            prior = copulas[a % slots, a // slots, b // slots] if a % slots == b % slots else 0.0
            learned[a, b] = prior + learned[a, b] / count + 1e-9 * (a == b)
    correlations = np.empty((variables, slots, variables, slots))
    for a in range(size):
        for b in range(size):
            value = learned[max(a, b), min(a, b)] / np.sqrt(learned[a, a] * learned[b, b])
            correlations[a // slots, a % slots, b // slots, b % slots] = value
    return correlations


@kernel
def _explained(correlations: Floats) -> Floats:
    variables, slots = correlations.shape[:2]
    explained, within = np.empty((variables, slots)), np.empty((slots, slots))
    for r in range(variables):
        for j in range(slots):
            for k in range(slots):
                within[j, k] = correlations[r, j, r, k]
        _invert(within)
        for j in range(slots):
            explained[r, j] = 1 - 1 / within[j, j]
    return explained


@kernel
def _invert(matrix: Floats) -> float:
    """Invert a positive definite matrix in place, and return the log of its old determinant."""
    volume = 0.0
    for k in range(len(matrix)):
        pivot, matrix[k, k] = matrix[k, k], 1.0
        volume += np.log(abs(pivot))
        for j in range(len(matrix)):
            matrix[k, j] /= pivot
        for i in range(len(matrix)):
            if i != k:
                multiple, matrix[i, k] = matrix[i, k], 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= multiple * matrix[k, j]
    return volume
