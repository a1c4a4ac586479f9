"""The base class of every density of several variables, and lookups of variables by name."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..densities import Density


class Joint(ABC):
    """A distribution of several named variables."""

    variables: tuple[str, ...]

    @abstractmethod
    def marginal(self, variable: str) -> Density:
        """Return the density of one variable."""

    @abstractmethod
    def select(self, variables: Sequence[str]) -> "Joint":
        """Return the density of some of the variables, in the order given."""

    @abstractmethod
    def condition(self, given: Mapping[str, float]) -> "Joint":
        """Return the density of the other variables, `given` values for some but not all."""

    @abstractmethod
    def log_density(self, values: Mapping[str, float]) -> float:
        """Return the log density at a value for each variable. It is always finite."""

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Return independent draws, as (size, variables)."""

    @abstractmethod
    def correlation(self) -> Floats:
        """Return the correlation of the nearest Gaussian copula, which is what kernels take.

        It is positive definite, and a variable that has no spread is independent of the rest.
        """

    @abstractmethod
    def map_marginals(self, change: Callable[[str, Density], Density]) -> "Joint":
        """Apply a rising transform or bounds to each marginal, and keep the dependence."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form, which `joint.from_dict` turns back into this density."""


def distinct(variables: Iterable[str]) -> tuple[str, ...]:
    """Return the names as a tuple. Raise ValueError if there is none, or one is repeated."""
    names = tuple(variables)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"the variables are {list(names)}; give at least one, and none twice")
    return names


def places(variables: Sequence[str], chosen: Collection[str]) -> list[int]:
    """Return the index of each chosen variable. Raise ValueError for one that is unknown."""
    for name in chosen:
        if name not in variables:
            raise ValueError(f"there is no variable {name!r}; choose from {', '.join(variables)}")
    return [variables.index(name) for name in chosen]


def others(variables: Sequence[str], given: Collection[str]) -> list[str]:
    """Return the variables that are left after conditioning on those `given`."""
    if len(places(variables, given)) == len(variables):
        raise ValueError("every variable is given; leave at least one to forecast")
    return [name for name in variables if name not in given]
