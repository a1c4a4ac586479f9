"""The noise: Student-t, with a discount inverse-Wishart scale matrix.

    noise ~ N(0, S V S' / mixing),   mixing ~ Gamma(noise_df / 2, rate = noise_df / 2)
    V^-1 = K'K,   K = B L^-1,   L L' = squares

B is Bartlett's lower triangle: B[r, r]^2 is chi-squared with df + r degrees of freedom, and the
rest is standard normal. So `df` is that of each variable alone, however many there are. From one
period to the next each B[r, r]^2 shrinks by a beta shock, which exists for any discount.
"""

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, kernel
from ...lanes import LANES, Lanes, load, sqrt, store
from ..bps.dlm import at
from ..bps.triangles import add, cholesky, gammas, normals, solve, solve_transposed
from .sur import Dynamics, Periods, draw_normal, plus_gram


@kernel
def chi_squared(df: float, rng: Generator) -> Lanes:
    return 2.0 * load(gammas(np.full(1, df / 2), rng), 0)


@kernel
def draw_precision(squares: Floats, size: int, df: float, rng: Generator) -> Floats:
    """Draw K, the triangular factor of V^-1."""
    root, factor = cholesky(squares, size), np.zeros(squares.shape)
    halves = gammas((df + np.arange(size)) / 2, rng)
    for r in range(size):
        row = normals(r + 1, rng)
        store(row, r, sqrt(2.0 * load(halves, r)))
        add(factor[at(r, 0) :], 0.0 * load(row, 0) + 1.0, solve_transposed(root, row))
    return factor


@kernel
def step_back(
    later: Floats, squares: Floats, size: int, df: float, beta: float, rng: Generator
) -> Floats:
    """Draw a period's K given the next one's, whose prior has these `squares` and `df`."""
    root, factor = cholesky(squares, size), np.zeros(squares.shape)
    pull = 0.0 * load(root, 0) + np.sqrt(beta)
    add(factor, pull, later)
    halves = gammas(np.full(size, max(df / beta - df, 1e-300) / 2), rng)
    for r in range(size):
        row, shrunk = np.zeros((r + 1, LANES)), load(later, at(r, r)) * load(root, at(r, r))
        store(row, r, sqrt(shrunk * shrunk + 2.0 * load(halves, r)) - shrunk)
        add(factor[at(r, 0) :], pull, solve_transposed(root, row))
    return factor


@kernel
def covariance(factor: Floats, shape: Floats, mixing: Lanes) -> Floats:
    """Return the noise's covariance S V S' / mixing, from the factor K."""
    size, scale = len(shape), 1 / sqrt(mixing)
    rows, row = np.zeros((size, size, LANES)), np.empty((size, LANES))
    for r in range(size):
        for s in range(size):
            store(row, s, shape[r, s])
        add(rows[r], scale, solve_transposed(factor, row))
    return plus_gram(np.zeros(factor.shape), rows)


@kernel
def draw_shocks(
    periods: Periods,
    t: int,
    misses: Floats,
    total_root: Floats,
    noise: Floats,
    mixing: Lanes,
    rng: Generator,
) -> Floats:
    """Draw S^-1 noise sqrt(mixing), which is N(0, V), for observed and missing variables.

    It is a draw from the prior, corrected by how far that is from the observed `misses`.
    """
    size, observed = len(misses), periods.observed[t]
    drawn, gap = draw_normal(cholesky(noise, size), size, rng), misses.copy()
    for r in range(size):
        store(gap, r, observed[r] * (load(gap, r) - load(drawn, r)))
    pull, shocks = solve_transposed(total_root, solve(total_root, gap)), np.zeros((size, LANES))
    for r in range(size):
        value = load(drawn, r)
        for s in range(size):
            value += load(noise, at(max(r, s), min(r, s))) * load(pull, s)
        value *= sqrt(mixing)
        for s in range(size):
            store(shocks, s, load(shocks, s) + periods.unshapes[t, s, r] * value)
    return shocks


@kernel
def learn(squares: Floats, shocks: Floats, worth: float, dynamics: Dynamics) -> Floats:
    """Add a period that counts for `worth` to the sum of squares, and discount it."""
    learned = squares.copy()
    for r in range(len(shocks)):
        for s in range(r + 1):
            value = load(squares, at(r, s)) + worth * load(shocks, r) * load(shocks, s)
            kept = dynamics.kept_squares if r == s else 0.0
            store(learned, at(r, s), dynamics.beta * value + kept)
    return learned


@kernel
def next_df(df: float, worth: float, dynamics: Dynamics) -> float:
    """Add a period that counts for `worth` to the degrees of freedom, and discount them."""
    return dynamics.beta * (df + worth) + dynamics.kept_df
