"""The paper's formulas as dense matrices, in the data's own units, and ways to read its "MSFE"."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats


class Model(NamedTuple):
    coefficients: np.ndarray  # (regimes, 1 + lags * variables, variables), with 0 or 1 lag
    covariances: np.ndarray
    transition: np.ndarray

    def means(self, y):
        """(regimes, periods, variables), of the period after each row of y."""
        return self.regressors(y) @ self.coefficients

    def regressors(self, y):
        return np.column_stack([np.ones(len(y)), y])[:, : self.coefficients.shape[1]]

    def heights(self, y):
        """The density of each row but the first, under each regime."""
        ridge = 1e-8 * np.eye(y.shape[1])  # for the design whose covariance is singular
        pairs = zip(y[1:] - self.means(y[:-1]), self.covariances + ridge, strict=True)
        return np.column_stack([stats.multivariate_normal(cov=c).pdf(e) for e, c in pairs])

    def log_likelihood(self, y):
        return np.log((self.predicted(y)[:-1] * self.heights(y)).sum(axis=1)).sum()

    def predicted(self, y):
        """The regime of the period after each row of y, given the rows up to it."""
        chances = [np.full(2, 0.5) @ self.transition]
        for height in self.heights(y):
            chances.append(chances[-1] * height @ self.transition / (chances[-1] @ height))
        return np.array(chances)

    def forecasts(self, y):
        return np.einsum("ti,itk->tk", self.predicted(y), self.means(y))


def from_figures(figures, names, lags):
    found = {(each.name, each.variable, each.other_variable): each.value for each in figures}

    def table(kind, others):
        return [
            [[found[f"regime_{i}_{kind}", name, other] for name in names] for other in others]
            for i in (1, 2)
        ]

    coefficients = np.hstack(
        [table("intercept", [None]), *(table("lag_1", names) for _ in range(lags))]
    )
    transition = [[found[f"regime_{i}_to_{j}", None, None] for j in (1, 2)] for i in (1, 2)]
    return Model(coefficients, np.array(table("covariance", names)), np.array(transition))


class Criterion:
    """The trace of equation 26, given the sample.

    `printed` takes the regimes' moments from the end of Section 3, where they are covariances.
    The matrix that results need not be positive definite.
    """

    def __init__(self, model, y, printed=False):
        self.y, self.x, size = y[1:], model.regressors(y), y.shape[1]
        self.shares, moves = _smooth(model, y)
        means, periods = model.means(y).transpose(1, 2, 0), len(y)
        moments, carried = np.zeros((periods, size, periods, size)), np.zeros((periods, size, 2))
        for t, share in enumerate(self.shares):
            carried[:t] = carried[:t] @ (model.transition if printed else moves[t - 1])
            carried[t] = means[t] @ (np.diag(share) - printed * np.outer(share, share))
            moments[: t + 1, :, t] = carried[: t + 1] @ means[t].T
        noises = np.einsum("ti,ikl->tkl", self.shares, model.covariances)
        moments = np.triu(moments.reshape(periods * size, -1))
        moments += np.triu(moments, 1).T
        self.past_noise = linalg.block_diag(*noises[:-1])
        self.m = moments[:-size, :-size] + self.past_noise
        self.n, self.square = moments[:-size, -size:], np.trace(moments[-size:, -size:])
        self.ones = np.tile(np.eye(size), (periods - 1, 1))
        self.square += np.trace(noises[-1])

    def __call__(self, weights):
        return self.square + (weights * (self.m @ weights - 2 * self.n)).sum()

    def forecast(self, weights):
        return self.y.ravel() @ weights

    def standard(self, misread=False):
        """Equation 25, whose weights sum to 1.

        The text says that they sum to the number of regressors. They do if `misread`, which puts
        each period's own regressors in place of the last.
        """
        x, weights = self.x[:-1], 0
        for share in self.shares.T:
            pulls = np.linalg.solve(x.T * share[:-1] @ x, x.T).T
            leverage = (pulls * (x if misread else self.x[-1])).sum(axis=1)
            weights = weights + share[-1] * share[:-1] * leverage
        return np.kron(weights[:, None], np.eye(self.y.shape[1]))

    def optimal(self):
        """Theorems 3 and 4. The second restricts only the trace of the weights' sum."""
        solved = np.linalg.solve(self.m, np.hstack([self.n, self.ones]))
        free, spread = np.hsplit(solved, 2)
        lacking = self.y.shape[1] - (self.ones * free).sum()
        return free, free + lacking / (self.ones * spread).sum() * spread


def _smooth(model, y):
    """Given y: the regimes of the period after each row, and their transition matrices."""
    predicted, heights = model.predicted(y), model.heights(y)
    shares, moves = [predicted[-1]], []
    for t in reversed(range(len(heights))):
        filtered = predicted[t] * heights[t] / (predicted[t] @ heights[t])
        news = model.transition * shares[-1] / predicted[t + 1]
        shares.append(filtered * news.sum(axis=1))
        moves.append(news / news.sum(axis=1, keepdims=True))
    return np.array(shares[::-1]), moves[::-1]


READINGS = (
    "Forecast error, by Theorems 3 and 4",
    "Forecast error, with covariances as printed",
    "Forecast error, against standard weights that sum to 3",
    "The criterion that the weights minimise",
    "The criterion, with covariances as printed",
    "The criterion's term for past noise alone",
)


def readings(model, y, loss):
    """(readings, 3), for the standard, unrestricted and restricted weights."""
    right, printed = Criterion(model, y), Criterion(model, y, printed=True)
    ours, theirs = ([right.standard(), *each.optimal()] for each in (right, printed))
    return np.array(
        [
            [loss(right.forecast(weights)) for weights in ours],
            [loss(right.forecast(weights)) for weights in theirs],
            [loss(right.forecast(weights)) for weights in [right.standard(True), *ours[1:]]],
            [right(weights) for weights in ours],
            [printed(weights) for weights in theirs],
            [(weights * (right.past_noise @ weights)).sum() for weights in ours],
        ]
    )
