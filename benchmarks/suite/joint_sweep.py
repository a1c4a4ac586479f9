"""The multivariate BPS sampler of McAlinn, Aastveit, Nakajima and West (2019), in NumPy.

Whatever does not depend on the period before is done for all periods in one call.
"""

import numpy as np
from numpy.linalg import cholesky, inv, solve


class JointGibbs:
    """One chain. The agents are normal: `means` is (periods, agents, variables)."""

    def __init__(self, outcomes, means, covariances, discounts, rng):
        self.outcomes, self.means, self.covariances = outcomes, means, covariances
        self.roots, (self.delta, self.beta), self.rng = cholesky(covariances), discounts, rng
        length, agents, size = means.shape
        self.prior = np.tile(np.append(0, np.full(agents, 1 / agents)), size)
        self.theta, self.latent = np.tile(self.prior, (length, 1)), means.copy()

    def sweep(self):
        length, agents, size = self.means.shape
        rows = np.concatenate([np.ones((length, size, 1)), self.latent.swapaxes(1, 2)], axis=2)
        design = (np.eye(size)[:, :, None] * rows[:, :, None]).reshape(length, size, -1)
        noise = self._draw_noise(self.outcomes - _times(design, self.theta))
        self._draw_theta(design, noise)
        self._draw_latent(self.theta.reshape(length, size, 1 + agents), noise)

    def _draw_noise(self, errors):
        (length, size), beta, rng = errors.shape, self.beta, self.rng
        squares, df = errors[:, :, None] * errors[:, None], round(1 / (1 - beta))
        squares[0] += beta * df * np.eye(size)
        for t in range(1, length):
            squares[t] += beta * squares[t - 1]
        roots = cholesky(inv(squares))
        shocks = roots @ rng.standard_normal((length, size, max(round((1 - beta) * df), 1)))
        last = roots[-1] @ rng.standard_normal((size, df))
        precisions = shocks @ shocks.swapaxes(1, 2)
        precisions[-1] = last @ last.T
        for t in range(length - 2, -1, -1):
            precisions[t] += beta * precisions[t + 1]
        return inv(precisions)

    def _draw_theta(self, design, noise):
        (length, _, size), delta = design.shape, self.delta
        means, covariances = np.empty((length, size)), np.empty((length, size, size))
        mean, covariance = self.prior, np.eye(size)
        for t, row in enumerate(design):
            covariance = covariance / delta
            shared = row @ covariance
            gain = solve(shared @ row.T + noise[t], shared).T
            means[t] = mean = mean + gain @ (self.outcomes[t] - row @ mean)
            covariance -= gain @ shared
            covariances[t] = covariance = (covariance + covariance.T) / 2
        shocks = _times(cholesky(covariances), self.rng.standard_normal((length, size)))
        self.theta = (1 - delta) * means + np.sqrt(1 - delta) * shocks
        self.theta[-1] = means[-1] + shocks[-1]
        for t in range(length - 2, -1, -1):
            self.theta[t] += delta * self.theta[t + 1]

    def _draw_latent(self, theta, noise):
        """A draw from the prior, corrected by its own miss."""
        weights, normal = theta[:, :, 1:].swapaxes(1, 2), self.rng.standard_normal
        drawn = self.means + _times(self.roots, normal(self.means.shape))
        made = theta[:, :, 0] + (weights * drawn).sum(axis=1)
        made += _times(cholesky(noise), normal(made.shape))
        shared = self.covariances * weights[:, :, None]
        total = noise + (weights[..., None] * shared).sum(axis=1)
        pull = solve(total, (self.outcomes - made)[..., None])
        self.latent = drawn + (shared @ pull[:, None])[..., 0]


def _times(matrices, vectors):
    return (matrices @ vectors[..., None])[..., 0]
