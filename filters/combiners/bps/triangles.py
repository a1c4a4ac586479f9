"""Linear algebra on `LANES` small matrices at once.

A vector is (size, LANES). A triangular or symmetric matrix packs its lower triangle row by row.
"""

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, kernel
from ...lanes import LANES, Lanes, empty_rows, load, sqrt, store, where_positive
from ...power_series import exponential, logarithm
from ...randomness import fill_normal
from .dlm import at


@kernel
def cholesky(matrix: Floats, size: int) -> Floats:
    """Return the root L, with pivots kept above the rounding error that collinear agents reach."""
    root = empty_rows(at(size, 0))
    for i in range(size):
        row = at(i, 0)
        for j in range(i + 1):
            total, other = load(matrix, row + j), at(j, 0)
            for k in range(j):
                total -= load(root, row + k) * load(root, other + k)
            if j < i:
                store(root, row + j, total / load(root, other + j))
            else:
                least = 1e-14 * load(matrix, row + j)
                store(root, row + j, sqrt(where_positive(total - least, total, least)))
    return root


@kernel
def solve(root: Floats, vector: Floats) -> Floats:
    """Return L^-1 vector."""
    solved = vector.copy()
    for i in range(len(solved)):
        total, row = load(solved, i), at(i, 0)
        for k in range(i):
            total -= load(root, row + k) * load(solved, k)
        store(solved, i, total / load(root, row + i))
    return solved


@kernel
def solve_transposed(root: Floats, vector: Floats) -> Floats:
    """Return L'^-1 vector. A short vector stands for one that ends in zeros."""
    solved = vector.copy()
    for i in range(len(solved) - 1, -1, -1):
        row = at(i, 0)
        value = load(solved, i) / load(root, row + i)
        store(solved, i, value)
        for k in range(i):
            store(solved, k, load(solved, k) - load(root, row + k) * value)
    return solved


@kernel
def dot(left: Floats, right: Floats) -> Lanes:
    """Return the dot product over the length of `left`, which is at least 1."""
    total = load(left, 0) * load(right, 0)
    for k in range(1, len(left)):
        total += load(left, k) * load(right, k)
    return total


@kernel
def add(total: Floats, factor: Lanes, vector: Floats) -> None:
    """Add factor times vector to `total` in place, over the length of `vector`."""
    for k in range(len(vector)):
        store(total, k, load(total, k) + factor * load(vector, k))


@kernel
def lane_mean(row: Floats) -> float:
    total = 0.0
    for value in row:
        total += value
    return total / len(row)


@kernel
def normals(size: int, rng: Generator) -> Floats:
    values = np.empty((size, LANES))
    fill_normal(values.ravel(), int(rng.integers(0, 1 << 62)))
    return values


@kernel
def exponentials(size: int, rng: Generator) -> Floats:
    values = empty_rows(size)
    for k in range(size):
        for n in range(LANES):
            values[k, n] = rng.standard_exponential()
    return values


@kernel
def gammas(shapes: Floats, rng: Generator) -> Floats:
    """Draw a row of standard gamma variables for each shape.

    It is one try of Marsaglia and Tsang's method, which vectorises. The few that fail are redrawn.
    """
    size = len(shapes)
    values, tests, boosts = normals(size, rng), exponentials(size, rng), exponentials(size, rng)
    for k in range(size):
        d, inverse = shapes[k] + 2 / 3, 1 / shapes[k]
        c = 1 / np.sqrt(9 * d)
        for n in range(LANES):
            z = values[k, n]
            cube = max((1 + c * z) * (1 + c * z) * (1 + c * z), 1e-300)
            tests[k, n] += z * z / 2 + d * (1 - cube + logarithm(cube))
            values[k, n] = d * cube * exponential(-boosts[k, n] * inverse)
        for n in range(LANES):
            if tests[k, n] < 0:
                values[k, n] = rng.standard_gamma(shapes[k])
    return values


@kernel
def mean_and_deviation(block: Floats, shock: Floats) -> tuple[Floats, Floats]:
    """Return precision^-1 b, and turn a standard normal `shock` into N(0, precision^-1)."""
    size = len(shock)
    root = cholesky(block, size)
    half = solve(root, block[at(size, 0) : at(size, size)])
    return solve_transposed(root, half), solve_transposed(root, shock)


@kernel
def put(target: Floats, source: Floats) -> None:
    """Copy `source` into `target`. A slice assignment would be slow to compile."""
    for k in range(len(source)):
        store(target, k, load(source, k))
