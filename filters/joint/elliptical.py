"""Multivariate normal and Student-t densities."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...config.limits import MAGNITUDE
from ..arrays import Floats
from ..densities import Density, Normal, StudentT
from ..densities.base import floats
from ..densities.parametric import standardise
from ..densities.student import LAST_STUDENT_SCORE
from .base import Joint, distinct, others, places
from .copula import Copula
from .correlation import Correlation
from .radial import draw_log_stretch, log_abs, log_height


class _Elliptical(Joint):
    def __init__(
        self, variables: Sequence[str], loc: ArrayLike, matrix: ArrayLike, df: float | None
    ) -> None:
        self.variables, self.df = distinct(variables), df
        self.loc, self.matrix = floats(loc), floats(matrix)
        self._shape = Correlation(self.matrix)
        self._scales = self._shape.scales
        rows = zip(self.variables, self.loc.tolist(), self._scales.tolist(), strict=True)
        self._marginals: dict[str, Density] = {
            name: Normal(centre, scale) if df is None else StudentT(centre, scale, df)
            for name, centre, scale in rows
        }

    def marginal(self, variable: str) -> Density:
        return self._marginals[variable]

    def select(self, variables: Sequence[str]) -> Joint:
        if tuple(variables) == self.variables:
            return self
        kept = places(self.variables, variables)
        return _elliptical(variables, self.loc[kept], self.matrix[np.ix_(kept, kept)], self.df)

    def condition(self, given: Mapping[str, float]) -> Joint:
        if not given:
            return self
        names = others(self.variables, given)
        known, rest = places(self.variables, given), places(self.variables, names)
        z = standardise(list(given.values()), self.loc[known], self._scales[known])
        slopes, residual = self._shape.regress(known, rest)
        df, scales = self.df, self._scales[rest]
        loc = (self.loc[rest] + scales * (slopes @ z)).clip(-MAGNITUDE, MAGNITUDE)
        if df is not None:
            distance = Correlation(self._shape.block(known)).distance(z)
            scales = np.minimum(scales * np.sqrt((df + distance) / (df + len(known))), MAGNITUDE)
            df += len(known)
        return _elliptical(names, loc, residual * scales * scales[:, None], df)

    def log_density(self, values: Mapping[str, float]) -> float:
        z = standardise([values[name] for name in self.variables], self.loc, self._scales)
        height = log_height(self.df, len(z), log_abs(self._shape.distance(z)))
        return float(height - self._shape.log_volume - np.log(self._scales).sum())

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        z = self._shape.draw(size, rng)
        stretch = np.minimum(draw_log_stretch(self.df, size, rng), np.log(LAST_STUDENT_SCORE))
        z = (z * np.exp(stretch)).clip(-LAST_STUDENT_SCORE, LAST_STUDENT_SCORE)
        return self.loc + self._scales * z

    def correlation(self) -> Floats:
        return self._shape.matrix.copy()

    def map_marginals(self, change: Callable[[str, Density], Density]) -> Joint:
        marginals = [change(name, part) for name, part in self._marginals.items()]
        if marginals == list(self._marginals.values()):
            return self
        return Copula(self.variables, marginals, self._shape.matrix, self.df)


class JointNormal(_Elliptical):
    """A normal distribution of the named `variables`, by its `mean` and covariance matrix."""

    def __init__(self, variables: Sequence[str], mean: ArrayLike, cov: ArrayLike) -> None:
        super().__init__(variables, mean, cov, None)

    def to_dict(self) -> dict[str, Any]:
        arrays = {"mean": self.loc.tolist(), "cov": self.matrix.tolist()}
        return {"kind": "normal", "variables": list(self.variables), **arrays}


class JointStudentT(_Elliptical):
    """Student's t for the named `variables`. Its covariance is `scale_matrix` df / (df - 2)."""

    def __init__(
        self, variables: Sequence[str], loc: ArrayLike, scale_matrix: ArrayLike, df: float
    ) -> None:
        super().__init__(variables, loc, scale_matrix, float(df))

    def to_dict(self) -> dict[str, Any]:
        arrays = {"loc": self.loc.tolist(), "scale_matrix": self.matrix.tolist()}
        return {"kind": "student_t", "variables": list(self.variables), **arrays, "df": self.df}


def _elliptical(variables: Sequence[str], loc: Floats, matrix: Floats, df: float | None) -> Joint:
    if df is None:
        return JointNormal(variables, loc, matrix)
    return JointStudentT(variables, loc, matrix, df)
