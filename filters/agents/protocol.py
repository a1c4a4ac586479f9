"""The shape of every built-in agent: start, predict, update, refit."""

from abc import abstractmethod
from typing import NamedTuple

from numpy.random import Generator

from ..densities import Density
from ..methods import Method, State


class Reading(NamedTuple):
    """The next observation."""

    value: float
    gap: int = 1  # periods since the one before


class Agent(Method[State, Reading]):
    @abstractmethod
    def predict(self, state: State, steps: int, rng: Generator) -> Density | None:
        """The density `steps` periods after the last reading, or None with too little history."""
