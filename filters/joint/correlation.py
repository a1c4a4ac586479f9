"""Correlation matrices. All linear algebra is done on them, so that units never matter."""

from collections.abc import Sequence

import numpy as np

from ...config.caching import cached_property
from ..arrays import Floats

_LEAST_EIGENVALUE = 1e-12
_ROUNDING = 1e-6


class Correlation:
    """The correlation of a covariance matrix. A singular one is nudged to be definite."""

    def __init__(self, covariance: Floats) -> None:
        self.scales: Floats = np.maximum(np.sqrt(np.abs(covariance.diagonal())), 1e-200)
        matrix = covariance / self.scales / self.scales[:, None]
        matrix = (matrix + matrix.T) / 2
        np.fill_diagonal(matrix, 1.0)
        least = np.linalg.eigvalsh(matrix)[0]
        if not least > -_ROUNDING or covariance.diagonal().min() < 0:
            raise ValueError("the matrix is not positive definite")
        self.matrix: Floats = matrix / (1 + max(_LEAST_EIGENVALUE - least, 0.0))
        np.fill_diagonal(self.matrix, 1.0)

    @cached_property
    def root(self) -> Floats:
        return np.linalg.cholesky(self.matrix).astype(float)

    @property
    def log_volume(self) -> float:
        """Half the log of the determinant."""
        return float(np.log(self.root.diagonal()).sum())

    def block(self, chosen: Sequence[int]) -> Floats:
        return self.matrix[np.ix_(chosen, chosen)]

    def distance(self, z: Floats) -> Floats:
        """Return the squared Mahalanobis length of a vector, or of each row."""
        return (np.linalg.solve(self.root, z.T) ** 2).sum(axis=0)

    def regress(self, given: Sequence[int], rest: Sequence[int]) -> tuple[Floats, Floats]:
        """Return the slopes, (rest, given), and the covariance that they leave."""
        root, n = np.linalg.cholesky(self.block([*given, *rest])), len(given)
        slopes = np.linalg.solve(root[:n, :n].T, root[n:, :n].T).T
        return slopes.astype(float), root[n:, n:] @ root[n:, n:].T

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((size, len(self.matrix))) @ self.root.T
