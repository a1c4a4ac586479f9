"""Weights on the simplex that jump among many sticky regimes (Fan's equations 2.20 to 2.24).

blends[k] ~ Dirichlet(concentration)
transitions[k] ~ Dirichlet(LIKENESS popularity + stickiness at k)
popularity ~ Dirichlet(VARIETY / regimes)
"""

import numpy as np
from numpy.random import Generator

from ....config.methods.combiners import ImsSettings
from ... import volatility
from ...arrays import Floats, Ints, long_kernel
from ...methods import Figure
from .model import Parameters, Periods, Statistics, WeightLaw, dirichlet, pooled

LIKENESS = VARIETY = 15.0  # the paper's alpha and gamma


class Simplex(WeightLaw):
    """The law of `ims`, in which each regime has fixed weights that sum to one."""

    draws = 40  # each holds a matrix of transitions

    def __init__(self, settings: ImsSettings, sizes: Floats) -> None:
        """`sizes` are the numbers of agents in each slot."""
        self.slots = len(sizes)
        self.regimes = settings.regimes
        self.variances = np.zeros(0)
        self.counts = settings.concentration * sizes / sizes.mean()
        self.sticky = settings.stickiness * np.eye(settings.regimes)

    def centre(self) -> Parameters:
        regimes = self.regimes
        transitions = LIKENESS / regimes + self.sticky
        return Parameters(
            volatility=volatility.CENTRE,
            shocks=np.zeros((1, 1, 1)),
            pulls=np.zeros((1, regimes, 1)),
            aim=np.zeros(1),
            blends=np.tile(self.counts / self.counts.sum(), (1, regimes, 1)),
            transitions=(transitions / transitions.sum(axis=1))[None],
            popularity=np.full((1, regimes), 1 / regimes),
        )

    def rows(self, periods: Periods, states: Floats, logs: Floats) -> Floats:
        """Return each slot's error and then the average's, less the intercept, in noise sds."""
        missed = periods.outcomes - states[:, :-1, 0] * periods.usual
        errors = missed[:, :, None] - periods.regressors[:, 1:]
        return np.dstack([errors, missed]) * np.sqrt(periods.powers * np.exp(-logs))[:, :, None]

    def fits(self, parameters: Parameters, rows: Floats) -> Floats:
        return -0.5 * (rows[:, :, :-1] @ parameters.blends.mT) ** 2

    def draw(self, old: Parameters, evidence: Statistics, rng: Generator) -> Parameters:
        products, moves = evidence.products, evidence.moves
        used, blends = moves.sum(axis=1) > 0, old.blends.copy()
        blends[~used] = dirichlet(np.tile(self.counts, ((~used).sum(), 1)), rng)
        blends[used] = _slide(blends[used], products[used], self.counts, rng)
        tables = _count_tables(moves, LIKENESS * old.popularity, self.sticky, rng)
        popularity = dirichlet(VARIETY / self.regimes + tables, rng)
        transitions = dirichlet(LIKENESS * popularity[:, None] + self.sticky + moves, rng)
        return old._replace(blends=blends, transitions=transitions, popularity=popularity)

    def widen(self, old: Parameters, rng: Generator) -> Parameters:
        """Add new slots with shares from the prior. The old slots keep their proportions."""
        count, regimes, known = old.blends.shape
        blends = dirichlet(np.tile(self.counts, (count, regimes, 1)), rng)
        blends[:, :, :known] = old.blends * blends[:, :, :known].sum(axis=2, keepdims=True)
        return old._replace(blends=blends)

    def widen_products(self, products: Floats, known: int) -> Floats:
        """Add new slots, whose past errors are the average's in the last column."""
        columns = np.minimum(np.arange(self.slots + 1), known)
        return np.ascontiguousarray(products[:, :, columns[:, None], columns])

    def figures(self, draws: Parameters, owners: Ints, regimes: Ints, gain: float) -> list[Figure]:
        stays = draws.transitions[owners, regimes, regimes].mean()
        return [Figure("regime_duration", 1 / max(1 - float(stays), 1e-12))]

    def smoothed(self, regimes: Ints) -> dict[str, Floats]:
        return {"smoothed_break_probability": (regimes[:, :-1] != regimes[:, 1:]).mean(axis=0)}

    def pool(self, regime: Floats, evidence: Statistics) -> tuple[Floats, Statistics]:
        """Average only the current regime's statistics, since chains number regimes differently."""
        chains, regimes = np.arange(len(regime)), regime.argmax(axis=1)
        products, moves = np.zeros_like(evidence.products), np.zeros_like(evidence.moves)
        products[chains, regimes] = pooled(evidence.products[chains, regimes])
        moves[chains, regimes, regimes] = pooled(evidence.moves[chains, regimes, regimes])
        shared = pooled(evidence.volatility), pooled(evidence.intercept)
        return regime, Statistics(*shared, products, moves)


@long_kernel
def _slide(blends: Floats, products: Floats, counts: Floats, rng: Generator) -> Floats:
    """Move weight between each slot and a random other, by slice sampling (Neal, 2003)."""
    size = len(counts)
    for k in range(len(blends)):
        w, squares = blends[k], products[k]
        for i in range(size if size > 1 else 0):
            j = (i + 1 + int(rng.random() * (size - 1))) % size
            slope, curve = 0.0, squares[i, i] - 2 * squares[i, j] + squares[j, j]
            for n in range(size):
                slope += (squares[i, n] - squares[j, n]) * w[n]
            low, high, floor = -w[i], w[j], np.log(rng.random())
            for _ in range(100):
                move = low + (high - low) * rng.random()
                height = -move * (slope + move * curve / 2)
                height += (counts[i] - 1) * np.log1p(move / w[i])
                height += (counts[j] - 1) * np.log1p(-move / w[j])
                if height > floor:
                    w[i], w[j] = w[i] + move, w[j] - move
                    break
                low, high = (move, high) if move < 0 else (low, move)
    return blends


@long_kernel
def _count_tables(moves: Floats, shared: Floats, sticky: Floats, rng: Generator) -> Floats:
    """Draw how many moves into each regime are owed to its popularity (Fox et al., 2011).

    With the transitions integrated out, move n from i to j has weight shared[j] + sticky[i, j] + n,
    and is owed to each term in proportion. Moves from before the window may be fractions.
    """
    count, regimes = shared.shape
    tables = np.zeros((count, regimes))
    for d in range(count):
        for i in range(regimes):
            for j in range(regimes):
                for n in range(int(np.ceil(moves[d, i, j]))):
                    chance = shared[d, j] / (shared[d, j] + sticky[i, j] + n)
                    tables[d, j] += rng.random() < chance * min(moves[d, i, j] - n, 1.0)
    return tables
