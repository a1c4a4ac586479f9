"""Multivariate BPS in plain NumPy and covariance form, after Appendix A of McAlinn et al.

It shares no code with the package. The axis after the periods is independent chains or draws.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats


class Model(NamedTuple):
    means: np.ndarray  # (periods, variables, agents)
    sds: np.ndarray
    copulas: np.ndarray  # (agents, variables, variables)
    shape: np.ndarray  # S
    y: np.ndarray  # (periods, variables), with NaN for a missing value
    delta: float = 1.0
    beta: float = 1.0
    noise_df: float = 5.0
    prior_df: float = 8.0
    residual: float = 0.3
    variances: tuple = (0.2, 0.3, 0.3)  # of the intercept and the weights
    bend: float = 0.0  # skews the agents


def values(model, z):
    """The agents' draws at normal scores (periods, draws, variables, agents)."""
    bent = np.expm1(model.bend * z) / model.bend if model.bend else z
    return model.means[:, None] + model.sds[:, None] * bent


def design(x):
    """F, from (draws, variables, agents)."""
    rows = np.concatenate([np.ones((*x.shape[:2], 1)), x], axis=2)
    return np.einsum("rs,nrk->nrsk", np.eye(x.shape[1]), rows).reshape(*x.shape[:2], -1)


def forward(model, x, noise):
    """Each period's posterior (m, C) given the draws and noise covariances, and the likelihood."""
    (_, q, agents), posteriors, likelihood = model.means.shape, [], 0.0
    m, R = np.tile([0, *[1 / agents] * agents], q)[:, None], np.diag(np.tile(model.variances, q))
    for x_t, noise_t, y in zip(x, noise, model.y, strict=True):
        seen = np.isfinite(y)
        F = design(x_t)[:, seen]
        Q, e = F @ R @ F.mT + noise_t[:, seen][:, :, seen], y[seen, None] - F @ m
        inverse = np.linalg.inv(Q)
        likelihood -= (np.linalg.slogdet(Q)[1] + (e.mT @ inverse @ e)[:, 0, 0]) / 2
        A = R @ F.mT @ inverse
        m, C = m + A @ e, R - A @ Q @ A.mT
        posteriors.append((m[..., 0], C))
        R = C / model.delta
    return posteriors, likelihood


def draw_prior(model, draws, rng):
    """The agents' draws, the mixing variables, and a noise covariance that does not drift."""
    periods, q, agents = model.means.shape
    white = rng.standard_normal((periods, draws, agents, q))
    z = np.einsum("jrs,tnjs->tnrj", np.linalg.cholesky(model.copulas), white)
    mixing = rng.gamma(model.noise_df / 2, 2 / model.noise_df, (periods, draws, 1, 1))
    squares = model.prior_df * model.residual * np.eye(q)
    V = np.linalg.inv(stats.wishart.rvs(model.prior_df + q - 1, np.linalg.inv(squares), draws, rng))
    return values(model, z), mixing, model.shape @ V @ model.shape.T / mixing


def importance(model, draws, rng):
    """Draws, noise covariances and their normalised weights. It needs beta = 1."""
    x, _, noise = draw_prior(model, draws, rng)
    likelihood = forward(model, x, noise)[1]
    weights = np.exp(likelihood - likelihood.max())
    return x, noise, weights / weights.sum()


def normal(covariance, rng):
    return np.linalg.cholesky(covariance) @ rng.standard_normal((*covariance.shape[:-1], 1))


def draw_precisions(model, shocks, rng, fault):
    """Forward filtering and backward sampling of V^-1, by Bartlett's decomposition."""
    (_, chains, q, _), n = shocks.shape, model.prior_df
    D, posteriors, precisions = n * model.residual * np.eye(q), [], []
    for shock in shocks:
        posteriors.append((n + 1, D + shock @ shock.mT))
        n, D = (model.beta * each for each in posteriors[-1])
    diagonal = (slice(None), range(q), range(q))
    for n, D in reversed(posteriors):
        L = np.linalg.cholesky(D)
        if precisions and fault != "volatility":
            flipped = (model.beta * L.mT @ precisions[0] @ L)[:, ::-1, ::-1]
            B = np.linalg.cholesky(flipped)[:, ::-1, ::-1].mT
            extra = rng.gamma((1 - model.beta) * n / 2, 2, (chains, q))
            B[diagonal] = np.sqrt(B[diagonal] ** 2 + extra)
        else:
            B = np.tril(rng.standard_normal((chains, q, q)))
            B[diagonal] = np.sqrt(rng.chisquare(n + np.arange(q), (chains, q)))
        K = B @ np.linalg.inv(L)
        precisions.insert(0, K.mT @ K * (2 if fault == "variance" else 1))
    return np.array(precisions)


def gibbs(model, chains, sweeps, rng, fault=None):
    """The last draws and noise covariances, for normal agents. It imputes what is missing.

    `fault` names a conditional to get wrong on purpose.
    """
    (periods, q, _), S = model.means.shape, model.shape
    x, mixing, noise = draw_prior(model, chains, rng)
    copulas = np.eye(q) + 0 * model.copulas if fault == "copula" else model.copulas
    for _ in range(sweeps):
        posteriors, theta, pull = forward(model, x, noise)[0], 0.0, 0.0
        errors = np.empty((periods, chains, q, 1))
        for t in reversed(range(periods)):
            (m, C), seen = posteriors[t], np.isfinite(model.y[t])
            theta = m + pull * (theta - m) + np.sqrt(1 - pull) * normal(C, rng)[..., 0]
            pull = 0.0 if fault == "smoothing" else model.delta
            # Draw the agents and the noise from their priors, and correct by the miss.
            intercepts, weights = np.split(theta.reshape(chains, q, -1), [1], axis=2)
            H = copulas * model.sds[t].T[:, None] * model.sds[t].T[..., None]
            draw = model.means[t] + normal(np.broadcast_to(H, (chains, *H.shape)), rng)[..., 0].mT
            error, with_y = normal(noise[t], rng), H * weights.mT[:, :, None]
            total = (weights.mT[..., None] * with_y).sum(axis=1) + noise[t]
            miss = model.y[t, :, None] - intercepts - (weights * draw).sum(2, keepdims=True) - error
            gain = np.linalg.solve(total[:, seen][:, :, seen], miss[:, seen])
            x[t] = draw + (with_y[..., seen] @ gain[:, None])[..., 0].mT
            errors[t] = error + noise[t][..., seen] @ gain
        squared = errors.mT @ np.linalg.solve(noise * mixing, errors)
        df = model.noise_df + (0 if fault == "mixing" else q)
        mixing = rng.chisquare(df, squared.shape) / (model.noise_df + squared)
        precisions = draw_precisions(model, np.linalg.inv(S) @ errors * mixing**0.5, rng, fault)
        noise = S @ np.linalg.inv(precisions) @ S.T / mixing
    return x, noise
