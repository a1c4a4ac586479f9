"""The prior of a nowcast's slopes: its shape from the regressors, and its size by the evidence."""

import numpy as np

from ...arrays import Floats, kernel, long_kernel

_JITTER = 1e-10  # on a diagonal of about 1, so that twin columns have a Cholesky factor
_MOST_ITERATIONS, _TOLERANCE = 500, 1e-24  # of the power method; the second is a squared distance
_DOUBLINGS = 16  # of the prior's variance, at most


@kernel
def correlated_prior(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the root of a prior covariance of the slopes on x, by which x is to be multiplied.

    The prior expects more of what the columns have in common than of what sets one apart. The
    second result holds the slopes that are one prior sd along the first principal axis.
    """
    weighted = np.empty(x.shape)
    for row in range(len(x)):
        root = np.sqrt(weights[row])
        for k in range(x.shape[1]):
            weighted[row, k] = x[row, k] * root
    return _root_and_axis(np.dot(weighted.T, weighted))


@kernel
def loosening(x: Floats, y: Floats, weights: Floats, prior: Floats) -> tuple[int, float]:
    """Return the column of y, and the factor on the prior variances, that have the most evidence.

    The prior is in units of the noise, of which a period's own months may leave next to nothing.
    """
    both, sds, rows = np.empty((len(x), len(prior) + y.shape[1])), np.sqrt(prior), 0.0
    for row in range(len(x)):
        root, rows = np.sqrt(weights[row]), rows + weights[row]
        for k in range(len(prior)):
            both[row, k] = x[row, k] * sds[k] * root
        for k in range(y.shape[1]):
            both[row, len(prior) + k] = y[row, k] * root
    return _most_evident(np.dot(both.T, both), len(prior), rows)


@long_kernel
def _root_and_axis(gram: Floats) -> tuple[Floats, Floats]:
    """Return the results of `correlated_prior` from the columns' products, which it overwrites.

    The power method starts from the longest column, so their order and signs do not matter.
    """
    size, trace, longest, most = len(gram), 1e-300, 0, 0.0
    for i in range(size):
        trace += gram[i, i]
    for i in range(size):
        length = 0.0
        for j in range(size):
            gram[i, j] = gram[i, j] / trace * size
            length += gram[i, j] ** 2
        longest, most = (i, length) if length > most else (longest, most)
    axis, image, stretch = np.zeros(size), np.zeros(size), 0.0
    axis[longest] = 1.0
    for _ in range(_MOST_ITERATIONS):
        stretch, moved = _multiply(gram, axis, image, size), 0.0
        for j in range(size):
            new = image[j] / max(stretch, 1e-300)
            axis[j], moved = new, moved + (new - axis[j]) ** 2
        if moved < _TOLERANCE:
            break
    root = np.zeros((size, size))
    for k in range(size - 1, -1, -1):  # Cholesky's method, from the last row up
        axis[k] *= np.sqrt(stretch)
        pivot = root[k, k] = np.sqrt(max(gram[k, k], 0.0) + _JITTER)
        for j in range(k):
            root[j, k] = image[j] = gram[k, j] / pivot
        for i in range(k):
            entry = image[i]
            for j in range(k):
                gram[i, j] -= entry * image[j]
    return root, axis


@long_kernel
def _most_evident(moments: Floats, size: int, rows: float) -> tuple[int, float]:
    """Do `loosening`, given the products of `size` regressors and then of the outcomes.

    The regressors are scaled so that each prior variance is 1.

    Once the regressors' block is tridiagonal, each factor takes one pass down the diagonal.
    """
    _tridiagonalise(moments, size)
    least, best = np.inf, (0, 1.0)
    for outcome in range(size, len(moments)):
        for doublings in range(_DOUBLINGS + 1):
            factor, pivot, solved = 2.0**doublings, 1.0, 0.0
            left, loss, product = moments[outcome, outcome], 0.0, 1.0
            for i in range(size):
                link = factor * moments[i, i - 1] if i else 0.0
                solved = moments[outcome, i] - link / pivot * solved
                pivot = max(1 + factor * moments[i, i] - link * link / pivot, 1.0)
                left, product = left - factor * solved * solved / pivot, product * pivot
                if product > 1e150:  # a logarithm for each pivot would take longer than the rest
                    loss, product = loss + np.log(product), 1.0
            loss += np.log(product) + rows * np.log(max(left, 1e-12))
            if loss < least:
                least, best = loss, (outcome - size, factor)
    return best


@long_kernel
def _tridiagonalise(a: Floats, size: int) -> None:
    """Reflect the first `size` coordinates, by Householder's method. The later rows go along.

    Only the diagonal, the entries just below it and the later rows are to be read afterwards.
    """
    u, p = np.zeros(size), np.zeros(size)
    for k in range(size - 1, 1, -1):
        squares = 0.0
        for j in range(k):
            u[j], squares = a[k, j], squares + a[k, j] ** 2
        if squares < 1e-200:
            continue
        link = -np.sqrt(squares) if u[k - 1] > 0 else np.sqrt(squares)
        half, a[k, k - 1] = squares - u[k - 1] * link, link  # of the squared length of u
        u[k - 1] -= link
        _multiply(a, u, p, k)
        along = 0.0
        for j in range(k):
            along += u[j] * p[j]
        for j in range(k):
            p[j] = (p[j] - along / (2 * half) * u[j]) / half
        for i in range(k):
            ui, pi = u[i], p[i]
            for j in range(k):
                a[i, j] -= ui * p[j] + pi * u[j]
        for i in range(size, len(a)):
            along = 0.0
            for j in range(k):
                along += a[i, j] * u[j]
            for j in range(k):
                a[i, j] -= along / half * u[j]


@long_kernel
def _multiply(matrix: Floats, vector: Floats, image: Floats, size: int) -> float:
    """Put a symmetric matrix's first `size` rows times a vector in `image`; return its length."""
    for j in range(size):
        image[j] = 0.0
    for i in range(size):
        entry = vector[i]
        for j in range(size):
            image[j] += entry * matrix[i, j]
    squares = 0.0
    for j in range(size):
        squares += image[j] ** 2
    return float(np.sqrt(squares))
