"""A window's likelihood and its gradient, one chain at a time, for `long_moves`.

It is the estimate that `likelihood` gives, for weights that are not across variables. With
loadings a[k] (slot k's weight times its sd, or the residual's sd) and correlations R[k],

    S = sum of a[k] a[k]' * R[k]                       the outcomes' covariance, for normal agents
    z[k] = u[k] + R[k] (a[k] * b),  b = inv(S) (gap - sum of a * u)     prior draws u, conditioned

and the likelihood is the normal's, times a weight for what the true quantiles at z add.

Time is the last axis of every array here, so that loops over it vectorise. Other shapes are named
in `shapes.py`. `by_x` is the slope of the log likelihood in x.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, kernel, long_kernel
from ...densities.base import SCORES
from ...power_series import exponential, logarithm
from .dynamics import FARTHEST_LOGIT
from .quantile_tables import locate

_SPACING = float(SCORES[1] - SCORES[0])


class WindowTerms(NamedTuple):
    """A window's data, with time last. Entries that were not observed are 0."""

    tilts: Floats  # (L, K, T)
    means: Floats  # (L, K, T): each slot's, less the outcome
    sds: Floats  # (L, K, T)
    excess: Floats  # (L, K, scores, T): each slot's quantiles less its normal's
    correlations: Floats  # (1 + K, L, L, T): the residual's and each slot's
    precision: Floats  # (L, L, T): the inverse of the residual's
    observed: Floats  # (L, T)
    powers: Floats  # (T,)


@long_kernel
def walk(first: Floats, normals: Floats, sds: Floats, moving: Floats, persistence: float) -> Floats:
    """Return the logits, (n, G K, T + 1), from their starts and their steps' normals and sds."""
    logits, decay = np.empty(normals.shape), 1 - persistence
    for n in range(len(logits)):
        for h in range(len(moving)):
            logits[n, h, 0] = first[n, h]
        for t in range(moving.shape[1]):
            for h in range(len(moving)):
                step = sds[n, h] * normals[n, h, t + 1] - decay * logits[n, h, t]
                logit = logits[n, h, t] + moving[h, t] * step
                logits[n, h, t + 1] = min(max(logit, -FARTHEST_LOGIT), FARTHEST_LOGIT)
    return logits


@long_kernel
def walk_back(
    by_logit: Floats, normals: Floats, sds: Floats, moving: Floats, persistence: float
) -> tuple[Floats, Floats]:
    """Carry the logits' gradient back to the `normals`, and to the steps' log sds."""
    by_normal, by_sd = np.empty(normals.shape), np.zeros(sds.shape)
    (width, length), decay = moving.shape, 1 - persistence
    for n in range(len(normals)):
        pulls = np.zeros(width)
        for back in range(length):
            t = np.uint64(length - 1 - back)
            later = t + np.uint64(1)
            for h in range(width):
                push = sds[n, h] * moving[h, t] * pulls[h]
                by_normal[n, h, later] = push
                by_sd[n, h] += push * normals[n, h, later]
                pulls[h] = (1 - decay * moving[h, t]) * pulls[h] + by_logit[n, h, t]
        for h in range(width):
            by_normal[n, h, 0] = pulls[h]
    return by_normal, by_sd


@long_kernel
def fit(
    logits: Floats, noises: Floats, draws: Floats, terms: WindowTerms, sloped: bool
) -> tuple[Floats, Floats, Floats]:
    """Return log likelihoods (n, T) and, if `sloped`, their gradients in logits and log `noises`.

    `noises` are the residuals' sds, (n, L, T), and `draws` are the u, (n, 1 + K, L, T).
    """
    (count, variables, length), powers = noises.shape, terms.powers
    fits, by_noise = np.empty((count, length)), np.zeros((count, variables))
    by_logit = np.zeros((count * sloped, logits.shape[1], length))
    for n in range(count):
        weights, gaps, loadings = _weigh(logits[n], noises[n], terms)
        inverse, volume = _invert(_covariance(loadings, terms))
        pulls, moves = _times(inverse, gaps), _times(inverse, _less(gaps, loadings, draws[n]))
        scores = _condition(draws[n], loadings, moves, terms.correlations)
        excess, bends, added = _look_up(scores, weights, noises[n], terms)
        by_first, by_added = _times(terms.precision, added), _times(terms.precision, scores[0])
        for v in range(variables):
            for t in range(length):
                by_added[v, t] -= by_first[v, t]
                weight = added[v, t] * (2 * by_added[v, t] + by_first[v, t])
                volume[t] += gaps[v, t] * pulls[v, t] - weight
        for t in range(length):
            fits[n, t] = -powers[t] * volume[t] / 2
        if not sloped:
            continue

        by_excess = by_added / noises[n]
        by_draw = _by_draw(by_first, by_excess, weights, bends, terms.correlations)
        back = _times(inverse, _less(np.zeros(gaps.shape), loadings, by_draw))
        by_loading = _by_loading(inverse, pulls, moves, back, loadings, terms.correlations)
        for k in range(len(loadings)):
            for v in range(variables):
                for t in range(length):
                    direct = by_draw[k, v, t] * moves[v, t] + back[v, t] * draws[n, k, v, t]
                    by_loading[k, v, t] += direct
        for v in range(variables):
            total = 0.0
            for t in range(length):
                own = by_loading[0, v, t] * loadings[0, v, t] - by_added[v, t] * added[v, t]
                total += powers[t] * own
            by_noise[n, v] = total
        _by_logit(by_logit[n], weights, pulls + back, by_loading, by_excess, excess, terms)
    return fits, by_logit, by_noise


@kernel
def _weigh(logits: Floats, noises: Floats, terms: WindowTerms) -> tuple[Floats, Floats, Floats]:
    """Return the weights (L, K, T), the outcomes less their means, and loadings (1 + K, L, T)."""
    tilts, means, sds, observed = terms.tilts, terms.means, terms.sds, terms.observed
    variables, slots, length = tilts.shape
    weights, gaps = np.empty(tilts.shape), np.zeros(noises.shape)
    loadings, totals = np.empty((1 + slots, variables, length)), np.empty(length)
    for v in range(variables):
        first = min(v * slots, len(logits) - slots)
        totals[:] = 1e-300
        for k in range(slots):
            for t in range(length):
                weights[v, k, t] = tilts[v, k, t] * exponential(logits[first + k, t])
                totals[t] += weights[v, k, t]
        for t in range(length):
            totals[t] = 1 / totals[t]
            loadings[0, v, t] = noises[v, t] * observed[v, t]
        for k in range(slots):
            for t in range(length):
                weights[v, k, t] *= totals[t]
                gaps[v, t] -= weights[v, k, t] * means[v, k, t]
            for t in range(length):
                loadings[1 + k, v, t] = weights[v, k, t] * sds[v, k, t]
    return weights, gaps, loadings


@kernel
def _covariance(loadings: Floats, terms: WindowTerms) -> Floats:
    """Return the lower triangle of S. A missing variable is independent, with variance 1."""
    (parts, variables, length), ties, observed = loadings.shape, terms.correlations, terms.observed
    matrix = np.empty((variables, variables, length))
    for v in range(variables):
        for u in range(v + 1):
            for t in range(length):
                matrix[v, u, t] = (1 - observed[v, t]) * (u == v)
            for k in range(parts):
                for t in range(length):
                    matrix[v, u, t] += loadings[k, v, t] * loadings[k, u, t] * ties[k, v, u, t]
    return matrix


@kernel
def _invert(matrix: Floats) -> tuple[Floats, Floats]:
    """Invert a symmetric matrix's lower triangle in place. Also return the log determinant."""
    size, _, length = matrix.shape
    column, scaled = np.empty((size, length)), np.empty((size, length))
    inverse, volume = np.empty(length), np.zeros(length)
    for p in range(size):
        for t in range(length):
            inverse[t] = 1 / matrix[p, p, t]
            volume[t] += logarithm(matrix[p, p, t])
        for v in range(size):
            row, place = max(v, p), min(v, p)
            for t in range(length):
                column[v, t] = matrix[row, place, t]
                scaled[v, t] = column[v, t] * inverse[t]
        for v in range(size):
            for u in range(v + 1):
                if v == p and u == p:
                    for t in range(length):
                        matrix[v, u, t] = -inverse[t]
                elif v == p or u == p:
                    for t in range(length):
                        matrix[v, u, t] = scaled[v + u - p, t]
                else:
                    for t in range(length):
                        matrix[v, u, t] -= column[v, t] * scaled[u, t]
    for v in range(size):
        for u in range(v + 1):
            for t in range(length):
                matrix[v, u, t] = -matrix[v, u, t]
    return matrix, volume


@kernel
def _times(matrix: Floats, vector: Floats) -> Floats:
    """Multiply a vector by a symmetric matrix, of which only the lower triangle is read."""
    (size, length), product = vector.shape, np.zeros(vector.shape)
    for v in range(size):
        for u in range(size):
            row, place = max(v, u), min(v, u)
            for t in range(length):
                product[v, t] += matrix[row, place, t] * vector[u, t]
    return product


@kernel
def _less(start: Floats, loadings: Floats, values: Floats) -> Floats:
    rest = start.copy()
    for k in range(len(loadings)):
        for v in range(len(rest)):
            for t in range(rest.shape[1]):
                rest[v, t] -= loadings[k, v, t] * values[k, v, t]
    return rest


@kernel
def _condition(draws: Floats, loadings: Floats, moves: Floats, ties: Floats) -> Floats:
    (parts, variables, length), scores = draws.shape, draws.copy()
    for k in range(parts):
        for v in range(variables):
            for u in range(variables):
                row, place = max(v, u), min(v, u)
                for t in range(length):
                    scores[k, v, t] += ties[k, row, place, t] * loadings[k, u, t] * moves[u, t]
    return scores


@kernel
def _look_up(
    scores: Floats, weights: Floats, noises: Floats, terms: WindowTerms
) -> tuple[Floats, Floats, Floats]:
    """Return each slot's excess and its slope, and the weighted excess in residual sds."""
    (variables, slots, length), table = weights.shape, terms.excess
    excess, bends, added = np.empty(weights.shape), np.empty(weights.shape), np.zeros(noises.shape)
    cells, parts = np.empty(length, np.uint32), np.empty(length)
    for v in range(variables):
        for k in range(slots):
            for t in range(length):
                cells[t], parts[t] = locate(scores[1 + k, v, t])
            for t in range(length):
                low = table[v, k, cells[t], t]
                rise = table[v, k, np.uint32(cells[t] + 1), t] - low
                excess[v, k, t], bends[v, k, t] = low + parts[t] * rise, rise * (1 / _SPACING)
            for t in range(length):
                added[v, t] += weights[v, k, t] * excess[v, k, t]
        for t in range(length):
            added[v, t] /= noises[v, t]
    return excess, bends, added


@kernel
def _by_draw(
    by_first: Floats, by_excess: Floats, weights: Floats, bends: Floats, ties: Floats
) -> Floats:
    """Return each R[k] times the gradient in z[k]. `by_first` is that in the residual's z."""
    variables, slots, length = weights.shape
    found, by_score = np.zeros((1 + slots, variables, length)), by_first.copy()
    for k in range(1 + slots):
        for v in range(variables if k else 0):
            for t in range(length):
                by_score[v, t] = by_excess[v, t] * weights[v, k - 1, t] * bends[v, k - 1, t]
        for v in range(variables):
            for u in range(variables):
                row, place = max(v, u), min(v, u)
                for t in range(length):
                    found[k, v, t] += ties[k, row, place, t] * by_score[u, t]
    return found


@kernel
def _by_loading(
    inverse: Floats, pulls: Floats, moves: Floats, back: Floats, loadings: Floats, ties: Floats
) -> Floats:
    """Return the part of the gradient in the loadings that passes through S.

    `pulls` is inv(S) gap, `moves` is b, and minus `back` is the gradient in S b.
    """
    (parts, variables, length), found = loadings.shape, np.zeros(loadings.shape)
    twice = np.empty(length)  # the slope in one element of S
    for v in range(variables):
        for u in range(v + 1):
            for t in range(length):
                twice[t] = pulls[v, t] * pulls[u, t] - inverse[v, u, t]
                twice[t] += back[v, t] * moves[u, t] + moves[v, t] * back[u, t]
            for k in range(parts):
                for t in range(length):
                    found[k, v, t] += twice[t] * ties[k, v, u, t] * loadings[k, u, t]
                for t in range(length if u < v else 0):
                    found[k, u, t] += twice[t] * ties[k, v, u, t] * loadings[k, v, t]
    return found


@kernel
def _by_logit(
    found: Floats,
    weights: Floats,
    by_mean: Floats,
    by_loading: Floats,
    by_excess: Floats,
    excess: Floats,
    terms: WindowTerms,
) -> None:
    """Add the gradient in the logits to `found`, by the chain rule through the weights."""
    means, sds, powers = terms.means, terms.sds, terms.powers
    variables, slots, length = weights.shape
    by_weight, average = np.empty((slots, length)), np.empty(length)
    for v in range(variables):
        first = min(v * slots, len(found) - slots)
        average[:] = 0.0
        for k in range(slots):
            for t in range(length):
                normal = by_mean[v, t] * means[v, k, t] + by_loading[1 + k, v, t] * sds[v, k, t]
                by_weight[k, t] = normal + by_excess[v, t] * excess[v, k, t]
            for t in range(length):
                average[t] += weights[v, k, t] * by_weight[k, t]
        for k in range(slots):
            for t in range(length):
                found[first + k, t] += powers[t] * weights[v, k, t] * (by_weight[k, t] - average[t])
