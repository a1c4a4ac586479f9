"""BPS in plain NumPy and covariance form, after Appendix A of Bianchi and McAlinn.

It shares no code with the package. Leading axes are independent chains or draws.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats


class Belief(NamedTuple):
    """theta | v ~ N(m, C v / s), and 1 / v ~ Gamma(n / 2, rate = n s / 2)."""

    m: np.ndarray
    C: np.ndarray
    n: float
    s: np.ndarray


def prior(settings, agents):
    m = np.append(0.0, np.full(agents, 1 / agents))
    C = np.diag([settings.intercept_variance, *[settings.weight_variance] * agents])
    return Belief(m, C, settings.prior_df, np.array(settings.residual_variance))


def with_intercept(x):
    return np.concatenate([np.ones((*x.shape[:-1], 1)), x], axis=-1)


def forecast(belief, x):
    """The Student-t's degrees of freedom, location and scale."""
    F = with_intercept(x)
    q = np.einsum("...i,...ij,...j", F, belief.C, F) + belief.s
    return belief.n, (F * belief.m).sum(axis=-1), np.sqrt(q)


def condition(belief, x, y):
    n, f, scale = forecast(belief, x)
    e, q = y - f, scale**2
    A = np.einsum("...ij,...j", belief.C, with_intercept(x)) / q[..., None]
    r = (n + e * e / q) / (n + 1)
    C = belief.C - q[..., None, None] * A[..., :, None] * A[..., None, :]
    return Belief(belief.m + A * e[..., None], r[..., None, None] * C, n + 1, r * belief.s)


def discount(belief, settings):
    C, n = belief.C / settings.state_discount, belief.n * settings.variance_discount
    return belief._replace(C=C, n=n)


def forward(settings, x, y):
    """Each period's posterior, and the log likelihood. `x` is (periods, ..., agents)."""
    belief, posteriors, likelihood = prior(settings, x.shape[-1]), [], 0.0
    for x_t, y_t in zip(x, y, strict=True):
        likelihood += stats.t.logpdf(y_t, *forecast(belief, x_t))
        posteriors.append(condition(belief, x_t, y_t))
        belief = discount(posteriors[-1], settings)
    return posteriors, likelihood


def gibbs(settings, means, sds, y, chains, sweeps, rng, fault=None):
    """The last latent draws (periods, chains, agents), for normal agents.

    `fault` names a conditional to get wrong on purpose.
    """
    x = means[:, None] + sds[:, None] * rng.standard_normal((len(y), chains, means.shape[1]))
    for _ in range(sweeps):
        posteriors, theta, precision = forward(settings, x, y)[0], 0.0, 0.0
        delta = beta = 0.0
        for t in reversed(range(len(y))):
            m, C, n, s = posteriors[t]
            rate = n * s * (1 if fault == "variance" else 0.5)
            precision = beta * precision + rng.gamma((1 - beta) * n / 2, 1 / rate)
            noise = np.einsum("cij,cj->ci", np.linalg.cholesky(C), rng.standard_normal(m.shape))
            spread = 0 if fault == "coefficients" else np.sqrt((1 - delta) / (precision * s))
            theta = m + delta * (theta - m) + noise * np.reshape(spread, (-1, 1))
            # Draw from the prior, and correct by the miss on a simulated outcome.
            weights, v = theta[:, 1:], 1 / precision
            draw = means[t] + sds[t] * rng.standard_normal(weights.shape)
            simulated = theta[:, 0] + (weights * draw).sum(axis=1) + rng.normal(0, np.sqrt(v))
            total = (weights**2 * sds[t] ** 2).sum(axis=1) + (2 * v if fault == "latent" else v)
            x[t] = draw + weights * sds[t] ** 2 * ((y[t] - simulated) / total)[:, None]
            delta = 0.0 if fault == "smoothing" else settings.state_discount
            beta = settings.variance_discount
    return x


def importance(settings, cases, draws, rng):
    """Latent draws (periods, draws, agents) from the agents, and their normalised weights."""
    x = np.array([[agent.draw(draws, rng) for agent in case.panel.values()] for case in cases])
    x = x.transpose(0, 2, 1)
    likelihood = forward(settings, x, [case.observed for case in cases])[1]
    weights = np.exp(likelihood - likelihood.max())
    return x, weights / weights.sum()


def simulate(settings, means, sds, rng):
    """Outcomes from the model, each drawn from its one-step density given the latent draws."""
    belief, y = prior(settings, means.shape[1]), []
    for x in rng.normal(means, sds):
        n, f, scale = forecast(belief, x)
        y.append(f + scale * rng.standard_t(n))
        belief = discount(condition(belief, x, y[-1]), settings)
    return np.array(y)
