"""Any marginals, tied by a Gaussian or a Student-t copula.

Each variable is a rising function of its score, and the scores are jointly normal or Student-t.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ...config.caching import cached_property
from ...config.limits import MAGNITUDE
from ..arrays import Floats
from ..densities import Density, Quantiles, Transformed
from ..densities.base import floats
from ..densities.student import student_quantile
from .base import Joint, distinct, others, places
from .correlation import Correlation
from .radial import draw_log_stretch, log_abs, log_height, log_score_of, log_tail_beyond
from .tails import locate, values_at

_GRID = np.linspace(-5.0, 5.0, 201)  # the normal scores of a conditional marginal's quantiles
_LEVELS = ndtr(_GRID)
_LEAST_DF, _MOST_DF = 1e-6, 1e15  # the copula has reached its limits to within rounding


class Copula(Joint):
    """Any marginals, tied by a Gaussian or a Student-t copula.

    Args:
        variables: The variables' names.
        marginals: A density for each.
        correlation: The copula's correlation matrix. With None, the variables are independent.
        df: The copula's degrees of freedom. With None, it is Gaussian.
    """

    def __init__(
        self,
        variables: Sequence[str],
        marginals: Sequence[Density],
        correlation: ArrayLike | None = None,
        df: float | None = None,
    ) -> None:
        self.variables = distinct(variables)
        self._marginals = dict(zip(self.variables, marginals, strict=True))
        self._stated = None if correlation is None else floats(correlation)
        self._shape = Correlation(np.eye(len(marginals)) if self._stated is None else self._stated)
        self.df = None if df is None else min(max(float(df), _LEAST_DF), _MOST_DF)

    def marginal(self, variable: str) -> Density:
        return self._marginals[variable]

    def select(self, variables: Sequence[str]) -> Joint:
        if tuple(variables) == self.variables:
            return self
        block = self._shape.block(places(self.variables, variables))
        marginals = [self._marginals[name] for name in variables]
        return Copula(variables, marginals, None if self._stated is None else block, self.df)

    def condition(self, given: Mapping[str, float]) -> Joint:
        rest = others(self.variables, given)
        known = [name for name in self._tied if name in given]
        if not known:
            return self.select(rest)
        sides, log_scores = self._scores(known, given)
        log_unit = max(log_scores.max(), 0.0)  # scores are in this unit, so that none overflows
        z = sides * np.exp(log_scores - log_unit)
        columns = places(self.variables, known)
        slopes, residual = self._shape.regress(columns, places(self.variables, rest))
        df, steps = None, _GRID * np.exp(-log_unit)
        if self.df is not None:
            df = self.df + len(known)
            distance = Correlation(self._shape.block(columns)).distance(z)
            stretch = np.sqrt((self.df * np.exp(-2 * log_unit) + distance) / df)
            steps = stretch * student_quantile(df, _LEVELS)
        scores = (slopes @ z)[:, None] + np.sqrt(residual.diagonal())[:, None] * steps
        log_tails = log_tail_beyond(self.df, log_abs(scores) + log_unit)
        marginals = [
            _regrade(self._marginals[name], np.sign(row), log_tail)
            for name, row, log_tail in zip(rest, scores, log_tails, strict=True)
        ]
        return Copula(rest, marginals, Correlation(residual).matrix, df)

    def log_density(self, values: Mapping[str, float]) -> float:
        total = sum(float(part.log_density(values[name])) for name, part in self._marginals.items())
        if len(self._tied) < 2:
            return total
        shape = Correlation(self._shape.block(places(self.variables, self._tied)))
        sides, log_scores = self._scores(self._tied, values)
        log_unit = log_scores.max()
        log_distance = np.log(shape.distance(sides * np.exp(log_scores - log_unit))) + 2 * log_unit
        together = log_height(self.df, len(sides), log_distance) - shape.log_volume
        return total + float(together - log_height(self.df, 1, 2 * log_scores).sum())

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        if not self._tied:
            return np.column_stack([part.draw(size, rng) for part in self._marginals.values()])
        z = self._shape.draw(size, rng)
        tails = np.exp(log_tail_beyond(self.df, log_abs(z) + draw_log_stretch(self.df, size, rng)))
        levels = np.where(z < 0, tails, 1 - tails).clip(1e-15, 1 - 1e-15)
        pairs = zip(self._marginals.values(), levels.T, strict=True)
        return np.column_stack([part.quantile(column) for part, column in pairs])

    def correlation(self) -> Floats:
        tied = np.array([name in self._tied for name in self.variables])
        return np.where(np.outer(tied, tied), self._shape.matrix, np.eye(len(tied)))

    def map_marginals(self, change: Callable[[str, Density], Density]) -> Joint:
        marginals = [change(name, part) for name, part in self._marginals.items()]
        return Copula(self.variables, marginals, self._stated, self.df)

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": "copula",
            "variables": list(self.variables),
            "marginals": [part.to_dict() for part in self._marginals.values()],
            "correlation": None if self._stated is None else self._stated.tolist(),
            "df": self.df,
        }

    @cached_property
    def _tied(self) -> list[str]:
        """The variables that the copula acts on. One that has no spread says nothing."""
        if self._stated is None:
            return []
        return [name for name, part in self._marginals.items() if part.sd != 0]

    def _scores(self, names: Sequence[str], values: Mapping[str, float]) -> tuple[Floats, Floats]:
        """Return the signs of some variables' scores, and the logs of their sizes."""
        sides, log_tails = floats([locate(self._marginals[name], values[name]) for name in names]).T
        return sides, log_score_of(self.df, log_tails)


def _regrade(density: Density, sides: Floats, log_tails: Floats) -> Density:
    """Return the density whose quantiles at `_LEVELS` lie at these places in another."""
    if isinstance(density, Transformed):
        return Transformed(_regrade(density.inner, sides, log_tails), density.domain)
    if density.sd == 0:
        return density
    return Quantiles(_LEVELS, values_at(density, sides, log_tails).clip(-MAGNITUDE, MAGNITUDE))
