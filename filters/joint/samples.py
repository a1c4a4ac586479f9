"""Densities made of separate rows: joint samples, and a point forecast of several variables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, ndtri

from ...config.caching import cached_property
from ...config.limits import MAGNITUDE
from ..arrays import Floats
from ..densities import Density, Point, Samples
from ..densities.base import floats, stand_in_scale
from ..densities.parametric import standardise
from ..particles import effective_size
from .base import Joint, distinct, others, places
from .copula import Copula
from .correlation import Correlation
from .tails import middle_level

_LEAST_ROWS = 30


class JointSamples(Joint):
    """The empirical distribution of some joint draws.

    Its log density and conditionals use a Gaussian kernel that has the samples' own correlation.
    With d variables, each bandwidth is 0.9 min(sd, IQR / 1.349) n^(-1/(d + 4)). A constant column
    is an independent point.

    Args:
        variables: The variables' names.
        values: The draws, as (draws, variables).
        weights: A weight of at least 0 for each draw. By default they are equal.
    """

    def __init__(
        self, variables: Sequence[str], values: ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        self.variables, values = distinct(variables), floats(values)
        given = np.ones(len(values)) if weights is None else floats(weights)
        kept = given / given.sum() > 0
        self.values, self._given = values[kept], given[kept]
        self.weights = self._given / self._given.sum()
        self._varies = dict(zip(self.variables, np.ptp(self.values, axis=0) > 0, strict=True))

    def marginal(self, variable: str) -> Density:
        return self._marginals[variable]

    def select(self, variables: Sequence[str]) -> Joint:
        if tuple(variables) == self.variables:
            return self
        columns = places(self.variables, variables)
        return JointSamples(variables, self.values[:, columns], self._given)

    def condition(self, given: Mapping[str, float]) -> Joint:
        """Weight each row by its kernel, and move it to that kernel's conditional mean."""
        names = others(self.variables, given)
        telling = [name for name in given if self._varies[name]]
        if not telling:
            return self.select(names)
        known, rest = places(self.variables, telling), places(self.variables, names)
        gaps, log_kernels = self._kernels(telling, given)
        slopes, _ = self._shape.regress(known, rest)
        moved = self.values[:, rest] + gaps @ slopes.T * self._bandwidths(len(known))[rest]
        fits = log_kernels - np.log(self.weights)
        fits -= fits.max()
        # Far from the rows one of them would take all the weight, so the kernels are widened.
        least = min(_LEAST_ROWS, effective_size(self.weights) / 2)
        for _ in range(1_100):
            weights = self.weights * np.exp(fits)
            if effective_size(weights / weights.max()) >= least:
                break
            fits /= 2
        return JointSamples(names, moved.clip(-MAGNITUDE, MAGNITUDE), weights)

    def log_density(self, values: Mapping[str, float]) -> float:
        varying = [name for name in self.variables if self._varies[name]]
        fixed = [name for name in self.variables if not self._varies[name]]
        total = sum(float(self.marginal(name).log_density(values[name])) for name in fixed)
        return total + float(logsumexp(self._kernels(varying, values)[1]) if varying else 0)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.values[rng.choice(len(self.values), size, p=self.weights)]

    def correlation(self) -> Floats:
        return self._shape.matrix.copy()

    def map_marginals(self, change: Callable[[str, Density], Density]) -> Joint:
        changed = [change(name, part) for name, part in self._marginals.items()]
        if changed == list(self._marginals.values()):
            return self
        columns = [part.quantile(row) for part, row in zip(changed, self._levels, strict=True)]
        return JointSamples(self.variables, np.column_stack(columns), self._given)

    def to_dict(self) -> dict[str, Any]:
        arrays = {"values": self.values.tolist(), "weights": self._given.tolist()}
        return {"kind": "samples", "variables": list(self.variables), **arrays}

    @cached_property
    def _marginals(self) -> dict[str, Density]:
        columns = zip(self.variables, self.values.T, strict=True)
        return {name: Samples(column, self._given) for name, column in columns}

    @cached_property
    def _levels(self) -> Floats:
        """Each value's rank as a probability, (variables, rows)."""
        columns = zip(self._marginals.values(), self.values.T, strict=True)
        return floats([middle_level(*column) for column in columns]).clip(1e-15, 1 - 1e-15)

    @cached_property
    def _shape(self) -> Correlation:
        """The normal scores' correlation, shrunk by one row's worth to keep it definite."""
        scores = ndtri(self._levels)
        scores -= (scores @ self.weights)[:, None]
        scores *= floats(list(self._varies.values()))[:, None]
        matrix = Correlation(scores * self.weights @ scores.T).matrix
        share = (self.weights**2).sum()
        return Correlation((1 - share) * matrix + share * np.eye(len(matrix)))

    def _bandwidths(self, dimension: int) -> Floats:
        """Return Silverman's bandwidths for a kernel over this many variables."""
        spreads = []
        for part in self._marginals.values():
            low, high = part.quantile([0.25, 0.75])
            sd = part.sd or 0.0
            spreads.append(min(sd, (high - low) / 1.349) or sd or stand_in_scale(0.0))
        rate = (self.weights**2).sum() ** (1 / (dimension + 4))
        return np.maximum(0.9 * rate * floats(spreads), 1e-300)

    def _kernels(self, names: Sequence[str], values: Mapping[str, float]) -> tuple[Floats, Floats]:
        """Return a point's gap from each row in bandwidths, and each log weighted kernel."""
        columns = places(self.variables, names)
        shape = Correlation(self._shape.block(columns))
        widths = self._bandwidths(len(names))
        gaps = standardise([values[n] for n in names], self.values[:, columns], widths[columns])
        log_volume = shape.log_volume + np.log(widths[columns] * np.sqrt(2 * np.pi)).sum()
        return gaps, np.log(self.weights) - shape.distance(gaps) / 2 - log_volume


class JointPoint(JointSamples):
    """A point forecast, with one `value` for each of the `variables`."""

    def __init__(self, variables: Sequence[str], value: ArrayLike) -> None:
        super().__init__(variables, floats(value)[None])

    def select(self, variables: Sequence[str]) -> Joint:
        if tuple(variables) == self.variables:
            return self
        return JointPoint(variables, self.values[0, places(self.variables, variables)])

    def correlation(self) -> Floats:
        return np.eye(len(self.variables))

    def map_marginals(self, change: Callable[[str, Density], Density]) -> Joint:
        changed = [change(name, part) for name, part in self._marginals.items()]
        points = [part.values[0] for part in changed if isinstance(part, Point)]
        if len(points) == len(changed):
            return JointPoint(self.variables, points)
        return Copula(self.variables, changed)

    def to_dict(self) -> dict[str, Any]:
        value = self.values[0].tolist()
        return {"kind": "point", "variables": list(self.variables), "value": value}

    @cached_property
    def _marginals(self) -> dict[str, Density]:
        return dict(zip(self.variables, map(Point, self.values[0]), strict=True))
