"""What every density of several variables offers."""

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
    def marginal(self, variable: str) -> Density: ...

    @abstractmethod
    def select(self, variables: Sequence[str]) -> "Joint":
        """The density of some of the variables, in the order given."""

    @abstractmethod
    def condition(self, given: Mapping[str, float]) -> "Joint":
        """The density of the other variables, of which there is at least one."""

    @abstractmethod
    def log_density(self, values: Mapping[str, float]) -> float:
        """At a value for each of the variables. It is always finite."""

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """(size, variables)"""

    @abstractmethod
    def correlation(self) -> Floats:
        """That of the nearest Gaussian copula: the form in which kernels take the dependence.

        It is positive definite, and a variable that has no spread is independent of the rest.
        """

    @abstractmethod
    def map_marginals(self, change: Callable[[str, Density], Density]) -> "Joint":
        """The same dependence under a rising transform of each variable, or under bounds."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What `joint.from_dict` turns back into this density. It has a key `variables`."""


def distinct(variables: Iterable[str]) -> tuple[str, ...]:
    names = tuple(variables)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"the variables are {list(names)}; give at least one, and none twice")
    return names


def places(variables: Sequence[str], chosen: Collection[str]) -> list[int]:
    for name in chosen:
        if name not in variables:
            raise ValueError(f"there is no variable {name!r}; choose from {', '.join(variables)}")
    return [variables.index(name) for name in chosen]


def others(variables: Sequence[str], given: Collection[str]) -> list[str]:
    """The variables that conditioning leaves."""
    if len(places(variables, given)) == len(variables):
        raise ValueError("every variable is given; leave at least one to forecast")
    return [name for name in variables if name not in given]
