"""Densities and tails of the standard normal (`df` None) and Student-t, computed in logs.

Under a Student-t copula, an outcome far into a thin tail has a score too large for a float.
"""

import numpy as np
from scipy.special import betaln, gammaln, log_ndtr, ndtri_exp, stdtr, stdtrit

from ..arrays import Floats
from ..densities.base import floats

_FAR = 30.0  # from here on, three terms of the series give a Student-t's tail to 2e-8


def log_abs(z: Floats) -> Floats:
    return np.log(np.maximum(np.abs(z), 1e-300))


def log_height(df: float | None, dimension: int, log_distance: Floats) -> Floats:
    """Return the log density, given the log of the squared distance from the centre."""
    half = dimension / 2
    if df is None:
        return -np.exp(log_distance) / 2 - half * np.log(2 * np.pi)
    df = max(df, 1e-100)
    peak = gammaln(half) - betaln(half, df / 2) - half * np.log(df * np.pi)
    return peak - (df / 2 + half) * np.logaddexp(0, log_distance - np.log(df))


def draw_log_stretch(df: float | None, size: int, rng: np.random.Generator) -> Floats:
    """Draw the log factors, (size, 1), that turn normal vectors into Student-t ones."""
    if df is None:
        return np.zeros((size, 1))
    shape = max(df, 1e-100) / 2  # a gamma draw of a small shape underflows, but not this form
    log_gamma = np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape
    return (np.log(shape) - log_gamma)[:, None] / 2


def log_tail_beyond(df: float | None, log_score: Floats) -> Floats:
    """Return the log of the mass above exp(log_score)."""
    if df is None:
        return log_ndtr(-np.exp(log_score))
    edge = np.log(_FAR)
    near = np.log(stdtr(df, -np.exp(np.minimum(log_score, edge))))
    depth = np.logaddexp(0, 2 * np.maximum(log_score, edge) - np.log(df))
    return np.where(log_score < edge, near, _tail_factor(df, depth) - df / 2 * depth)


def log_score_of(df: float | None, log_tail: Floats) -> Floats:
    """Invert `log_tail_beyond`: return the log of the score with this log mass above it."""
    if df is None:
        return log_abs(ndtri_exp(log_tail))
    edge = np.log(stdtr(df, -_FAR))
    near = log_abs(floats(stdtrit(df, np.exp(np.maximum(log_tail, edge)))))
    depth = np.full(np.shape(log_tail), np.log1p(_FAR**2 / df))
    for _ in range(5):  # each pass gains three digits
        depth = 2 / df * (_tail_factor(df, depth) - np.minimum(log_tail, edge))
    return np.where(log_tail > edge, near, (np.log(df) + depth + np.log(-np.expm1(-depth))) / 2)


def _tail_factor(df: float, depth: Floats) -> Floats:
    """Return the log of a far tail's mass times exp(depth df / 2), at depth log(1 + z^2 / df)."""
    share = -np.expm1(-depth)
    ratio = np.exp(-depth) / share  # df / z^2
    series = np.log1p(-ratio / (df + 2) * (1 - 3 * ratio / (df + 4)))
    return series - np.log(share) / 2 - betaln(0.5, df / 2) - np.log(df)
