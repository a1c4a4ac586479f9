"""Densities made of other densities: mixtures, and products of independent blocks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...config.caching import cached_property
from ..arrays import Floats
from ..densities import Density, Mixture
from ..densities.base import floats
from .base import Joint, distinct, others, places
from .samples import JointSamples

_CORRELATION_DRAWS = 4096


class JointMixture(Joint):
    """A weighted mixture of joint densities of the same variables.

    Args:
        components: The densities to mix.
        weights: A weight of at least 0 for each, which is normalised. By default they are equal.
        variables: The order of the variables. By default it is the first component's.
    """

    def __init__(
        self,
        components: Sequence[Joint],
        weights: ArrayLike | None = None,
        variables: Sequence[str] | None = None,
    ) -> None:
        self.variables = distinct(variables or components[0].variables)
        if any(set(part.variables) != set(self.variables) for part in components):
            raise ValueError(f"every component must be of {', '.join(self.variables)}")
        given = np.ones(len(components)) if weights is None else floats(weights)
        kept = given / given.sum() > 0
        pairs = zip(components, kept, strict=True)
        self.components = [part.select(self.variables) for part, keep in pairs if keep]
        self._given = given[kept]
        self.weights = self._given / self._given.sum()

    def marginal(self, variable: str) -> Density:
        return self._marginals[variable]

    def select(self, variables: Sequence[str]) -> Joint:
        if tuple(variables) == self.variables:
            return self
        return JointMixture([part.select(variables) for part in self.components], self._given)

    def condition(self, given: Mapping[str, float]) -> Joint:
        if not given:
            return self
        parts = [part.condition(given) for part in self.components]
        fits = [part.select(list(given)).log_density(given) for part in self.components]
        log_weights = np.log(self.weights) + (floats(fits) - max(fits))
        return JointMixture(parts, np.exp(log_weights - log_weights.max()))

    def log_density(self, values: Mapping[str, float]) -> float:
        heights = [part.log_density(values) for part in self.components]
        return float(np.logaddexp.reduce(np.log(self.weights) + heights))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        counts = zip(rng.multinomial(size, self.weights), self.components, strict=True)
        return rng.permutation(np.concatenate([part.draw(n, rng) for n, part in counts]))

    def correlation(self) -> Floats:
        return self._stand_in.correlation()

    def map_marginals(self, change: Callable[[str, Density], Density]) -> Joint:
        return JointMixture([part.map_marginals(change) for part in self.components], self._given)

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": "mixture",
            "variables": list(self.variables),
            "weights": self._given.tolist(),
            "components": [part.to_dict() for part in self.components],
        }

    @cached_property
    def _marginals(self) -> dict[str, Density]:
        return {
            name: Mixture([part.marginal(name) for part in self.components], self._given)
            for name in self.variables
        }

    @cached_property
    def _stand_in(self) -> Joint:
        """Samples from a fixed seed, since a mixture's correlation has no closed form."""
        if len(self.components) == 1:
            return self.components[0]
        return JointSamples(self.variables, self.draw(_CORRELATION_DRAWS, np.random.default_rng(0)))


class Product(Joint):
    """Independent joint densities, the `parts`. Its `variables` are by default in order of name."""

    def __init__(self, parts: Sequence[Joint], variables: Sequence[str] | None = None) -> None:
        self.parts = list(parts)
        names = distinct(sorted(name for part in parts for name in part.variables))
        self.variables = distinct(variables or names)
        if set(self.variables) != set(names):
            raise ValueError(f"the parts are of {', '.join(names)}; list exactly those")

    def marginal(self, variable: str) -> Density:
        return {name: p for p in self.parts for name in p.variables}[variable].marginal(variable)

    def select(self, variables: Sequence[str]) -> Joint:
        if tuple(variables) == self.variables and len(self.parts) > 1:
            return self
        places(self.variables, variables)
        shares = ((p, [name for name in variables if name in p.variables]) for p in self.parts)
        return _product([part.select(names) for part, names in shares if names], variables)

    def condition(self, given: Mapping[str, float]) -> Joint:
        rest = others(self.variables, given)
        parts = [
            part.condition({name: given[name] for name in part.variables if name in given})
            for part in self.parts
            if any(name in rest for name in part.variables)
        ]
        return _product(parts, rest)

    def log_density(self, values: Mapping[str, float]) -> float:
        return sum(part.log_density(values) for part in self.parts)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        draws = np.empty((size, len(self.variables)))
        for part in self.parts:
            draws[:, places(self.variables, part.variables)] = part.draw(size, rng)
        return draws

    def correlation(self) -> Floats:
        matrix = np.eye(len(self.variables))
        for part in self.parts:
            block = places(self.variables, part.variables)
            matrix[np.ix_(block, block)] = part.correlation()
        return matrix

    def map_marginals(self, change: Callable[[str, Density], Density]) -> Joint:
        return _product([part.map_marginals(change) for part in self.parts], self.variables)

    def to_dict(self) -> dict[str, Any]:
        if len(self.parts) == 1:
            return self.select(self.variables).to_dict()
        parts = [part.to_dict() for part in self.parts]
        return {"kind": "product", "variables": list(self.variables), "parts": parts}


def _product(parts: Sequence[Joint], variables: Sequence[str]) -> Joint:
    return parts[0].select(variables) if len(parts) == 1 else Product(parts, variables)
