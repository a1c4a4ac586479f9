"""The model that all five combiners share. A `WeightLaw` says how the weights move.

    y[t] = state[t] . x[t, :n] + blends[s[t]] . x[t, n:] + exp(h[t] / 2) noise
    state[t + 1] = state[t] + pulls[s[t]] (aim - sum(state[t, 1:])) + shock

x[t] is the intercept's unit and then the point forecasts, s is a Markov chain of regimes, and h is
an AR(1). The state is the intercept and any weights that drift. Given s and h, it is Gaussian.

Time runs in the stream's periods, and each outcome's likelihood is raised to a power
(`overlaps.py`). The intercept's unit is an error of h shocks at h steps ahead, so the variance of
its own one-period shock is divided by h.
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
    """Draws of the parameters that do not change over time."""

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
        """Make periods without an outcome, which only let time pass."""
        by_slot = ("departures", "shares")
        zeros = cls(*(np.zeros((length, slots) if f in by_slot else length) for f in cls._fields))
        return zeros._replace(steps=np.full(length, float(steps)))

    @property
    def regressors(self) -> Floats:
        return np.column_stack([self.usual, self.departures + self.levels[:, None]])

    def weights(self, coefficients: Floats) -> Floats:
        """Turn the model's coefficients (..., periods, slots) into the slots' weights.

        An absent agent is taken to say the average, so its weight passes to the others.
        """
        present = np.sign(self.shares)
        passed = (coefficients * (self.gains[:, None] - present)).sum(axis=-1, keepdims=True)
        return self.shares * (1 + passed) + present * coefficients


class Statistics(NamedTuple):
    """The sufficient statistics of each chain's paths, from which parameters are drawn."""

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
    """The law by which the weights move. Given all else, it is a regression in each regime."""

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
        """Return one likely value of the parameters."""

    @abstractmethod
    def rows(self, periods: Periods, states: Floats, logs: Floats) -> Floats:
        """Return the regression's variables, (chains, periods, columns)."""

    @abstractmethod
    def fits(self, parameters: Parameters, rows: Floats) -> Floats:
        """Return each row's log density in each regime, up to a constant."""

    @abstractmethod
    def draw(self, old: Parameters, evidence: Statistics, rng: Generator) -> Parameters:
        """Draw the regimes' own parameters from their conditionals."""

    @abstractmethod
    def widen(self, old: Parameters, rng: Generator) -> Parameters:
        """Extend parameters that have fewer slots with the new ones."""

    @abstractmethod
    def widen_products(self, products: Floats, known: int) -> Floats:
        """Extend cross-products that have only `known` slots with the new ones."""

    @abstractmethod
    def figures(self, draws: Parameters, owners: Ints, regimes: Ints, gain: float) -> list[Figure]:
        """Report the law's figures from each particle's draw and regime. See `origin`."""

    @abstractmethod
    def smoothed(self, regimes: Ints) -> dict[str, Floats]:
        """Report figures by period, from regimes (draws, periods + 1), newest first."""

    def pool(self, regime: Floats, evidence: Statistics) -> tuple[Floats, Statistics]:
        """Average the chains' statistics, and their regimes before the window."""
        return pooled(regime), each(pooled, evidence)


def pooled(values: Floats) -> Floats:
    """Replace each chain's values by the mean over the chains."""
    return np.repeat(values.mean(axis=0, keepdims=True), len(values), axis=0)


def by_regime(values: Floats, regimes: Ints) -> Floats:
    """Look up (draws, regimes, k) at (draws, periods), as (draws, periods, k)."""
    count, kinds, size = values.shape
    return values.reshape(count * kinds, size).take(regimes + kinds * np.arange(count)[:, None], 0)


def unexplained(parameters: Parameters, periods: Periods, regimes: Ints) -> Floats:
    """Return the outcomes less the part that the blends explain, (draws, periods)."""
    if not parameters.blends.size:
        return periods.outcomes + np.zeros(regimes.shape)
    blended = periods.regressors[:, parameters.shocks.shape[1] :]
    return periods.outcomes - np.einsum(
        "dtk,tk->dt", by_regime(parameters.blends, regimes), blended
    )


def dirichlet(counts: Floats, rng: Generator) -> Floats:
    """Draw from a Dirichlet distribution along the last axis."""
    gammas = rng.standard_gamma(counts)
    return gammas / gammas.sum(axis=-1, keepdims=True)
