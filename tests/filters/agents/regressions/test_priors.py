"""The kernels for a nowcast's prior, against plain linear algebra."""

import numpy as np
import pytest

from densecast.filters.agents.regressions.priors import correlated_prior, loosening


def regressors(rows, size):
    """They share a factor, and the last is the first again."""
    rng = np.random.default_rng(size)
    x = rng.normal(size=(rows, size)) + rng.normal(size=(rows, 1))
    x[:, -1] = x[:, 0]
    return x, rng.uniform(0.5, 1, rows), rng


@pytest.mark.parametrize(("rows", "size"), [(60, 1), (60, 2), (60, 9), (12, 40)])
def test_prior_is_the_regressors_own_covariance_and_its_axis_is_their_first(rows, size):
    x, weights, _ = regressors(rows, size)
    gram = x.T * weights @ x
    gram /= gram.diagonal().mean()
    (root, axis), (sizes, axes) = correlated_prior(x, weights), np.linalg.eigh(gram)
    assert root @ root.T == pytest.approx(gram, abs=1e-8)
    assert np.outer(axis, axis) == pytest.approx(sizes[-1] * np.outer(axes[:, -1], axes[:, -1]))


@pytest.mark.parametrize(("rows", "size"), [(60, 1), (60, 2), (60, 9), (30, 40)])
@pytest.mark.parametrize("noise", [0.03, 0.3, 3])
def test_loosening_has_the_most_evidence(rows, size, noise):
    x, weights, rng = regressors(rows, size)
    y, prior = x[:, :1] + noise * rng.normal(size=(rows, 2)), rng.uniform(0.01, 0.1, size)

    def loss(choice):
        own, covariance = y[:, choice[0]], np.diag(1 / weights) + choice[1] * x * prior @ x.T
        squares = own @ np.linalg.solve(covariance, own)
        return weights.sum() * np.log(squares) + np.linalg.slogdet(covariance)[1]

    choices = [(column, 2.0**n) for column in range(2) for n in range(17)]
    assert loosening(x, y, weights, prior) == min(choices, key=loss)
