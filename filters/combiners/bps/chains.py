"""The Gibbs sampler: `LANES` chains over a rolling window, side by side.

A sweep filters forward given the latent draws, samples the coefficients and variances backward,
and moves each period's draws by a Metropolis step. The draws are held as normal scores, in which
every kind of agent has the same prior, N(0, 1).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, kernel, long_kernel
from ...densities.base import ABOVE, BELOW
from ...lanes import LANES, Lanes, load, sqrt, store, where_positive
from ...randomness import fill_normal
from .cloud import Cloud
from .dlm import Periods, at, factor_rows, forecast, learn, look_up, pooled


class Chains(NamedTuple):
    base: Floats  # (packed rows, LANES): what each chain knew at the window's start
    df: float  # at the window's start
    window: Periods
    scores: Floats  # (periods, agents, LANES)


class Run(NamedTuple):
    chains: Chains
    cloud: Cloud
    acceptance: float
    theta: Floats  # (periods, coefficients): posterior means
    trace: Floats  # (sweeps, chains, quantities): the last coefficients and precision


def extend(
    chains: Chains, period: Periods, scores: Floats, length: int, discounts: tuple[float, float]
) -> Chains:
    """Add a period. If the window is then too long, its oldest period joins the base."""
    base, df, dropped = chains.base, chains.df, int(len(chains.scores) >= length)
    if dropped:
        base = _absorb_oldest(base, chains.scores, *chains.window, discounts)
        df = discounts[1] * (df + 1)
    pairs = zip(chains.window, period, strict=True)
    window = Periods(*(np.concatenate([old[dropped:], new]) for old, new in pairs))
    return Chains(base, df, window, np.concatenate([chains.scores[dropped:], scores[None]]))


def run(
    chains: Chains, sweeps: int, particles: int, discounts: tuple[float, float], rng: Generator
) -> Run:
    chains = chains._replace(scores=chains.scores.copy())
    ends, df, acceptance, theta, trace = _sweep(chains, sweeps, discounts, rng)
    kept, picks = spread(sweeps, particles)
    cloud, trace = (
        Cloud(ends[kept], picks.copy(), np.arange(particles), df),
        trace[burn_in(sweeps) :],
    )
    return Run(chains, cloud, acceptance, theta.mean(axis=2) / len(trace), trace.swapaxes(1, 2))


@lru_cache(maxsize=16)
def spread(sweeps: int, particles: int) -> tuple[Ints, Ints]:
    """The sweeps whose blocks become the particles, and each particle's place among them."""
    first = burn_in(sweeps)
    count = min(sweeps - first, particles // LANES)
    kept = first + np.linspace(sweeps - first - 1, 0, count).astype(int)
    # Chain by chain, so that evenly spaced particles come from different chains.
    lane, block = np.divmod(np.arange(particles) * (count * LANES) // particles, count)
    return kept, block * LANES + lane


@kernel
def burn_in(sweeps: int) -> int:
    return sweeps // 9


@kernel
def _absorb_oldest(
    base: Floats,
    scores: Floats,
    tables: Floats,
    shares: Floats,
    floors: Floats,
    outcomes: Floats,
    discounts: tuple[float, float],
) -> Floats:
    block, size = base.copy(), floors.shape[1]
    factor, design = np.empty((factor_rows(size), LANES)), np.empty((size, LANES))
    look_up(design, tables[0], scores[0])
    _filter(block, factor, design, Periods(tables, shares, floors, outcomes), 0, discounts)
    return block


@kernel
def _filter(
    block: Floats,
    factor: Floats,
    design: Floats,
    window: Periods,
    t: int,
    discounts: tuple[float, float],
) -> None:
    target = window.outcomes[t] - pooled(design, window.shares[t])
    mean, variance = forecast(factor, block, design)
    surprise = (target - mean) * (target - mean) / variance
    learn(block, design, target, surprise, window.floors[t], discounts)


@long_kernel
def _sweep(
    chains: Chains, sweeps: int, discounts: tuple[float, float], rng: Generator
) -> tuple[Floats, float, float, Floats, Floats]:
    """Move `chains.scores` in place. Each sweep gives one block for the window's end.

    Also returned are the sum of each period's kept coefficients, and the last period's draws.
    """
    window, scores, (delta, beta) = chains.window, chains.scores, discounts
    (length, size), packed = window.floors.shape, len(chains.base)
    ends, df = np.empty((sweeps, packed, LANES)), np.full(length + 1, chains.df)
    # Entry t + 1 of these holds the discounted posterior of period t.
    factors = np.empty((length + 1, factor_rows(size), LANES))
    squares, designs = np.empty((length + 1, LANES)), np.zeros((length + 1, size, LANES))
    for t in range(length):
        df[t + 1] = beta * (df[t] + 1)
        look_up(designs[t], window.tables[t], scores[t])
    theta, scratch = np.zeros((size, LANES)), np.empty((3, size, LANES))
    accepted, precision = np.zeros((1, LANES)), load(theta, 0)
    totals, trace = np.zeros((length, size, LANES)), np.zeros((sweeps, size + 1, LANES))
    for sweep in range(sweeps + 1):
        block = ends[max(sweep - 1, 0)]
        block[:] = chains.base
        for t in range(length):
            _filter(block, factors[t], designs[t], window, t, discounts)
            store(squares, t + 1, load(block, packed - 1))
        forecast(factors[length], block, designs[length])
        for t in range(length - 1 if sweep < sweeps else -1, -1, -1):
            state_pull, variance_pull = (0.0, 0.0) if t == length - 1 else discounts
            for n in range(LANES):
                scratch[0, 0, n] = rng.standard_gamma((1 - variance_pull) * df[t + 1] / beta / 2)
            shock = load(scratch[0], 0) * 2 * beta / load(squares, t + 1)
            precision = variance_pull * precision + shock
            _draw_theta(theta, factors[t + 1], delta / precision, state_pull, scratch[0], rng)
            moved = _move(scores[t], designs[t], window, t, theta, precision, scratch, rng)
            store(accepted, 0, load(accepted, 0) + moved)
            for k in range(size if sweep >= burn_in(sweeps) else 0):
                store(totals[t], k, load(totals[t], k) + load(theta, k))
            if t == length - 1:
                for k in range(size):
                    store(trace[sweep], k, load(theta, k))
                store(trace[sweep], size, precision)
    return ends, float(df[length]), accepted.mean() / max(sweeps * length, 1), totals, trace


@kernel
def _draw_theta(
    theta: Floats, factor: Floats, variance: Lanes, pull: float, shock: Floats, rng: Generator
) -> None:
    """Step back: theta[t] ~ N(pull theta[t + 1] + (1 - pull) m, (1 - pull) variance / precision).

    `pull` is the discount, or 0 at the window's end.
    """
    size = len(theta)
    fill_normal(shock.ravel(), int(rng.integers(0, 1 << 62)))
    for k in range(size - 1, -1, -1):
        pivot = load(factor, at(k, k))
        total = (1 - pull) * load(factor, at(size, k))
        total += sqrt((1 - pull) * variance * pivot) * load(shock, k)
        for i in range(k + 1, size):
            total -= load(factor, at(i, k)) * load(shock, i)
        store(shock, k, total / pivot)
        store(theta, k, pull * load(theta, k) + load(shock, k))


@kernel
def _move(
    scores: Floats,
    design: Floats,
    window: Periods,
    t: int,
    theta: Floats,
    precision: Lanes,
    scratch: Floats,
    rng: Generator,
) -> Lanes:
    """A Metropolis step for one period's draws. Returns 1 in each lane that moved.

    The Crank-Nicolson proposal keeps the prior, so the likelihood alone decides. Its step shrinks
    when the draws move the outcome by more than twice as much as the noise does.
    """
    agents, tables, shares = len(scores), window.tables[t], window.shares[t]
    proposed, moved, threshold = scratch[0][:agents], scratch[1], scratch[2]
    signal = 0.0 * precision
    for j in range(agents):
        effect = (shares[j] + load(theta, 1 + j)) * (tables[j, ABOVE] - tables[j, BELOW])
        signal += effect * effect * precision / 16
    step = where_positive(signal - 1, 1 / signal, 1.0)  # squared
    keep, step = sqrt(1 - step), sqrt(step)
    fill_normal(proposed.ravel(), int(rng.integers(0, 1 << 62)))
    for j in range(agents):
        store(proposed, j, keep * load(scores, j) + step * load(proposed, j))
    look_up(moved, tables, proposed)
    old = new = window.outcomes[t] - load(theta, 0)
    for j in range(agents):
        old -= (shares[j] + load(theta, 1 + j)) * load(design, 1 + j)
        new -= (shares[j] + load(theta, 1 + j)) * load(moved, 1 + j)
    for n in range(LANES):
        threshold[0, n] = rng.standard_exponential()
    margin = load(threshold, 0) - precision * (new * new - old * old) / 2
    for j in range(agents):
        store(scores, j, where_positive(margin, load(proposed, j), load(scores, j)))
        store(design, 1 + j, where_positive(margin, load(moved, 1 + j), load(design, 1 + j)))
    return where_positive(margin, 1.0, 0.0)
