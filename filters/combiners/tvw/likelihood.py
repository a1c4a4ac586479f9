"""The outcomes' likelihood given the weights, with the agents' draws all but integrated out.

Were each agent normal, the outcomes would be `mean + loadings . scores`, and so normal too. The
scores are moved to a draw from their posterior under that model, by Matheron's rule, and an
importance weight puts the agents' true quantiles in place of the normal ones. The estimate is
unbiased for every kind of agent, and exact for normals and points.

Shapes are named in `shapes.py`. Each kernel works on one period, of n particles or chains.
"""

import numpy as np

from ...arrays import Floats, kernel, long_kernel
from .quantile_tables import locate
from .shapes import Periods


@long_kernel
def fit(weights: Floats, sds: Floats, scores: Floats, periods: Periods) -> tuple[Floats, Floats]:
    """Return the log likelihoods up to a constant, (T, n), and the residuals, (T, n, L).

    `sds` is the residuals', (T, n, L).
    """
    length, size, variables = sds.shape
    fits, residuals = np.empty((length, size)), np.empty(sds.shape)
    for t in range(length):
        roots, observed = periods.roots[t], periods.observed[t]
        gaps, loadings = _linearise(weights[t], sds[t], periods.lines[t], roots, observed)
        for n in range(size):
            for v in range(variables):
                gaps[v, n] = observed[v] * (periods.outcomes[t, v] - gaps[v, n])
        moved = _particles_last(scores[t])
        _condition(fits[t], moved, gaps, loadings, observed)
        white = _mix(weights[t], moved, periods.tables[t], roots)
        for v in range(variables):
            for n in range(size):
                residuals[t, n, v] = observed[v] * (periods.outcomes[t, v] - white[v, n])
                if observed[v]:
                    rest = residuals[t, n, v] / sds[t, n, v]
                    for m in range(v):
                        rest -= roots[0, v, m] * white[m, n]
                    white[v, n] = rest / roots[0, v, v]
                    fits[t, n] += (moved[v, n] ** 2 - white[v, n] ** 2) / 2
    return fits, residuals


@long_kernel
def combine(weights: Floats, scores: Floats, tables: Floats, roots: Floats) -> Floats:
    """Return the weighted sums of the agents' draws, (L, n)."""
    return _mix(weights, _particles_last(scores), tables, roots)


@kernel
def _particles_last(scores: Floats) -> Floats:
    """Rearrange scores as ((1 + K) L, n), so that loops over particles vectorise."""
    size, parts, variables = scores.shape
    turned = np.empty((parts * variables, size))
    for k in range(parts):
        for v in range(variables):
            for n in range(size):
                turned[k * variables + v, n] = scores[n, k, v]
    return turned


@kernel
def _linearise(
    weights: Floats, sds: Floats, lines: Floats, roots: Floats, observed: Floats
) -> tuple[Floats, Floats]:
    """Return the normal model's means, (L, n), and loadings, (L, (1 + K) L, n)."""
    size, variables, sources, slots = weights.shape
    means = np.zeros((variables, size))
    loadings = np.zeros((variables, (1 + slots) * variables, size))
    for v in range(variables):
        if not observed[v]:
            continue
        for m in range(v + 1):
            for n in range(size):
                loadings[v, m, n] = sds[n, v] * roots[0, v, m]
        for j in range(sources):
            source = j if sources > 1 else v
            for k in range(slots):
                for n in range(size):
                    means[v, n] += weights[n, v, j, k] * lines[0, source, k]
                for m in range(source + 1):
                    slope = lines[1, source, k] * roots[1 + k, source, m]
                    for n in range(size):
                        loadings[v, (1 + k) * variables + m, n] += weights[n, v, j, k] * slope
    return means, loadings


@kernel
def _condition(
    fits: Floats, scores: Floats, gaps: Floats, loadings: Floats, observed: Floats
) -> None:
    """Condition the scores on each outcome in turn, in place, by Gram-Schmidt."""
    variables, count, size = loadings.shape
    squares, products = np.empty(size), np.empty(size)
    fits[:] = 0.0
    for v in range(variables):
        if not observed[v]:
            continue
        squares[:], products[:] = 0.0, 0.0
        for q in range(count):
            for n in range(size):
                squares[n] += loadings[v, q, n] ** 2
                products[n] += loadings[v, q, n] * scores[q, n]
        for n in range(size):
            fits[n] -= (np.log(squares[n]) + gaps[v, n] ** 2 / squares[n]) / 2
            products[n] = (gaps[v, n] - products[n]) / squares[n]
        for q in range(count):
            for n in range(size):
                scores[q, n] += products[n] * loadings[v, q, n]
        for later in range(v + 1, variables):
            products[:] = 0.0
            for q in range(count):
                for n in range(size):
                    products[n] += loadings[later, q, n] * loadings[v, q, n]
            for n in range(size):
                products[n] /= squares[n]
                gaps[later, n] -= products[n] * gaps[v, n]
            for q in range(count):
                for n in range(size):
                    loadings[later, q, n] -= products[n] * loadings[v, q, n]


@kernel
def _mix(weights: Floats, scores: Floats, tables: Floats, roots: Floats) -> Floats:
    size, variables, sources, slots = weights.shape
    sums, draws = np.zeros((variables, size)), np.empty(size)
    for source in range(variables):
        for k in range(slots):
            for n in range(size):
                score = 0.0
                for m in range(source + 1):
                    score += roots[1 + k, source, m] * scores[(1 + k) * variables + m, n]
                cell, part = locate(score)
                low = tables[source, k, cell]
                draws[n] = low + part * (tables[source, k, cell + 1] - low)
            for j in range(sources):
                v, column = (j, source) if sources > 1 else (source, 0)
                for n in range(size):
                    sums[v, n] += weights[n, v, column, k] * draws[n]
    return sums
