"""The form that all five models share. A `WeightLaw` says how their weights move.

    y[t] = state[t] . x[t, :n] + blends[s[t]] . x[t, n:] + exp(h[t] / 2) noise
    state[t + 1] = state[t] + pulls[s[t]] (aim - sum(state[t, 1:])) + shock

x[t] is the intercept's unit and then the point forecasts, s is a Markov chain of regimes, and h is
an AR(1). The state is the intercept and any weights that drift. Given s and h, it is Gaussian.
Time runs in the stream's periods, and each outcome's likelihood is raised to a power (`overlaps.py`).
The intercept's unit is an error that holds as many shocks as there are steps ahead, so the variance
of its own shock, which is one period's, is divided by that number.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, each
from ...methods import Figure

LEAST_SQUARE = 1e-4
"""Added to each squared noise, or a series without errors would take h down without limit."""


class Parameters(NamedTuple):
    """Draws of what does not change over time."""

    volatility: Floats  # (draws, 3): the mean, persistence and shock variance of h
    shocks: Floats  # (draws, n, n): their covariance
    pulls: Floats  # (draws, regimes, n)
    aim: Floats  # (draws,)
    blends: Floats  # (draws, regimes, 1 + slots - n)
    transitions: Floats  # (draws, regimes, regimes)
    popularity: Floats  # (draws, regimes): the shares on which the transitions' prior centres


class Periods(NamedTuple):
    """Point forecasts and outcomes, measured from each period's average forecast."""

    usual: Floats  # (periods,): the agents' usual error, which is the intercept's unit
    departures: Floats  # (periods, slots): 0 for an empty slot
    levels: Floats  # (periods,): of the average, from the origin
    outcomes: Floats  # (periods,)
    powers: Floats  # (periods,): of each outcome's likelihood; 0 for a period that is passed over
    shares: Floats  # (periods, slots): the weights that give the agents' plain average
    gains: Floats  # (periods,): see `origin`
    steps: Floats  # (periods,): how far ahead each was forecast

    @classmethod
    def blank(cls, length: int, slots: int, steps: int = 1) -> "Periods":
        """Periods that teach nothing, and only let time pass."""
        by_slot = ("departures", "shares")
        zeros = cls(*(np.zeros((length, slots) if f in by_slot else length) for f in cls._fields))
        return zeros._replace(steps=np.full(length, float(steps)))

    @property
    def regressors(self) -> Floats:
        return np.column_stack([self.usual, self.departures + self.levels[:, None]])

    def weights(self, coefficients: Floats) -> Floats:
        """The slots' weights (..., periods, slots), from the model's coefficients of that shape.

        An absent agent is taken to say the average, so its weight passes to the others.
        """
        present = np.sign(self.shares)
        passed = (coefficients * (self.gains[:, None] - present)).sum(axis=-1, keepdims=True)
        return self.shares * (1 + passed) + present * coefficients


class Statistics(NamedTuple):
    """All that each chain's paths say about the parameters."""

    volatility: Floats  # (chains, 3, 3)
    intercept: Floats  # (chains,): the sum of its squared changes
    products: Floats  # (chains, regimes, columns, columns) of the law's rows
    moves: Floats  # (chains, regimes, regimes)

    def plus(self, other: "Statistics", memory: float = 1.0) -> "Statistics":
        return Statistics(
            *(memory * ours + theirs for ours, theirs in zip(self, other, strict=True))
        )


ParameterMove = Callable[[Parameters, Statistics, Generator], Parameters]
"""A reversible move of some of the parameters, which keeps their conditional distribution."""


class WeightLaw(ABC):
    """How the weights move. Given everything else, that is a regression in each regime."""

    slots: int
    regimes: int
    variances: Floats  # (n - 1,): of the drifting weights, at first
    draws: int  # of the parameters, that a refit hands to the particles
    pulls_switch: bool = False  # between two regimes
    drift_steps: Sequence[ParameterMove] = ()  # for the drifting weights' parameters
    nudges: Sequence[
        ParameterMove
    ] = ()  # short moves of them, for when the data reject most fresh draws

    @abstractmethod
    def centre(self) -> Parameters:
        """One likely value of the parameters."""

    @abstractmethod
    def rows(self, periods: Periods, states: Floats, logs: Floats) -> Floats:
        """The regression's variables, (chains, periods, columns)."""

    @abstractmethod
    def fits(self, parameters: Parameters, rows: Floats) -> Floats:
        """Each row's log density in each regime, up to a constant."""

    @abstractmethod
    def draw(self, old: Parameters, evidence: Statistics, rng: Generator) -> Parameters:
        """The regimes' own parameters, from their conditionals."""

    @abstractmethod
    def widen(self, old: Parameters, rng: Generator) -> Parameters:
        """Parameters for fewer slots, with the new ones added."""

    @abstractmethod
    def widen_products(self, products: Floats, known: int) -> Floats:
        """Cross-products from when there were only `known` slots, with the new ones added."""

    @abstractmethod
    def figures(self, draws: Parameters, owners: Ints, regimes: Ints, gain: float) -> list[Figure]:
        """What particles say, given each one's draw and regime. See `origin` for the gain."""

    @abstractmethod
    def smoothed(self, regimes: Ints) -> dict[str, Floats]:
        """Figures by period, from regimes (draws, periods + 1) that go back in time."""

    def pool(self, regime: Floats, evidence: Statistics) -> tuple[Floats, Statistics]:
        """What the chains have in common of their evidence, and of the regime before the window."""
        return pooled(regime), each(pooled, evidence)


def pooled(values: Floats) -> Floats:
    """The mean over the chains, in place of each one's own."""
    return np.repeat(values.mean(axis=0, keepdims=True), len(values), axis=0)


def by_regime(values: Floats, regimes: Ints) -> Floats:
    """Look up (draws, regimes, k) at (draws, periods), as (draws, periods, k)."""
    count, kinds, size = values.shape
    return values.reshape(count * kinds, size).take(regimes + kinds * np.arange(count)[:, None], 0)


def unexplained(parameters: Parameters, periods: Periods, regimes: Ints) -> Floats:
    """What the blends leave of the outcomes, (draws, periods)."""
    if not parameters.blends.size:
        return periods.outcomes + np.zeros(regimes.shape)
    blended = periods.regressors[:, parameters.shocks.shape[1] :]
    return periods.outcomes - np.einsum(
        "dtk,tk->dt", by_regime(parameters.blends, regimes), blended
    )


def dirichlet(counts: Floats, rng: Generator) -> Floats:
    """A draw along the last axis."""
    gammas = rng.standard_gamma(counts)
    return gammas / gammas.sum(axis=-1, keepdims=True)
