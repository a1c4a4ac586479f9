"""The sampler: `LANES` chains over a rolling window, side by side.

A sweep filters forward given the latent draws, and samples the coefficients and variances backward.
It then renews each period's draws (latent.py), and moves the parameters with the draws integrated
out (collapsed.py). The draws are held as normal scores, in which every kind of agent is N(0, 1).

The last variance mixes slowest, and depends on few periods. So each sweep ends with some short ones
over the window's last fifth.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, kernel, long_kernel
from ...lanes import LANES, Lanes, empty_rows, load, sqrt, store
from ...randomness import fill_normal
from . import collapsed, latent
from .cloud import Cloud
from .collapsed import Path, WindowPrior, empty_periods
from .dlm import Periods, at, factor_rows, forecast, learn, look_up, pooled
from .triangles import cholesky, exponentials, gammas, put, solve
from .window import Chains

_SHORT_SWEEPS = 2
_LONGEST_STEP = 0.55  # of the Hamiltonian moves, in posterior sds
_AIM = 0.7  # the share of those that are accepted, toward which the burn-in shortens the step


class Run(NamedTuple):
    """The result of a refit."""

    chains: Chains
    cloud: Cloud
    acceptance: float  # of the moves with the draws integrated out
    theta: Floats  # (periods, coefficients): posterior means
    trace: Floats  # (sweeps, chains, quantities): the last coefficients and precision


def run(
    chains: Chains, sweeps: int, particles: int, discounts: tuple[float, float], rng: Generator
) -> Run:
    """Sweep the chains over their window, and turn their draws into particles."""
    starts, window, _ = chains
    scores = chains.scores.copy()
    base = np.repeat(starts.models[0], LANES, axis=1)
    lines = latent.fit_lines(window.tables)
    by_period = np.array(discounts) ** window.worths[:, None]
    is_latent = bool(lines[:, latent.SLOPE].any())
    ends, df, acceptance, theta, trace = _sweep(
        base, starts.dfs[0].item(), window, lines, by_period, scores, is_latent, sweeps, rng
    )
    kept, picks = spread(sweeps, particles)
    cloud = Cloud(ends[kept], picks.copy(), np.arange(particles), df)
    trace = trace.swapaxes(1, 2)
    return Run(chains._replace(scores=scores), cloud, acceptance, theta / len(trace), trace)


@lru_cache(maxsize=16)
def spread(sweeps: int, particles: int) -> tuple[Ints, Ints]:
    """Return the sweeps whose blocks become the particles, and each particle's place in them."""
    first = burn_in(sweeps)
    count = min(sweeps - first, particles // LANES)
    kept = first + np.linspace(sweeps - first - 1, 0, count).astype(int)
    # Chain by chain, so that evenly spaced particles come from different chains.
    lane, block = np.divmod(np.arange(particles) * (count * LANES) // particles, count)
    return kept, block * LANES + lane


@kernel
def burn_in(sweeps: int) -> int:
    return sweeps // 9


@long_kernel
def _sweep(
    base: Floats,
    first_df: float,
    window: Periods,
    lines: Floats,
    discounts: Floats,
    scores: Floats,
    is_latent: bool,
    sweeps: int,
    rng: Generator,
) -> tuple[Floats, float, float, Floats, Floats]:
    """Move `scores` in place. Each sweep gives one block for the window's end.

    `discounts` is (periods, 2). Unless `is_latent`, all agents are points, and one filter serves
    every sweep. Also returned are the last df, the acceptance, the sum of each period's kept
    coefficients, and the last period's draws.
    """
    (length, size), burnt = window.floors.shape, burn_in(sweeps)
    ends, df = empty_periods(sweeps, len(base)), np.full(length + 1, first_df)
    factors, squares = empty_periods(length + 1, factor_rows(size)), empty_rows(length + 1)
    thetas, designs = empty_periods(length, size), empty_periods(length, size)
    innovations, spare = empty_periods(length, size - 1), empty_periods(length, size - 1)
    path = Path(thetas, empty_rows(length), innovations, scores, designs, spare, designs.copy())
    pulls = np.empty((length, size))
    for t in range(length):
        df[t + 1] = discounts[t, 1] * (df[t] + window.worths[t])
        look_up(designs[t], window.tables[t], scores[t])
        for k in range(size):
            pulls[t, k] = window.floors[t, k] / discounts[t, 0]
    root = cholesky(base, size)
    half = solve(root, base[at(size, 0) : at(size, size)])
    prior = WindowPrior(root, half, base[-1, 0], first_df, pulls)
    totals, trace = np.zeros((length, size)), empty_periods(sweeps - burnt, size + 1)
    block, mass, step, accepted = empty_rows(len(base)), root, _LONGEST_STEP, 0.0
    before_late, late = empty_rows(len(base)), length - 1 - length // 5
    start: Any = np.int64(0)  # a literal 0 would compile its callees twice
    _filter(block, factors, squares, base, designs, window, discounts, start, length)
    for sweep in range(sweeps):
        _smooth(thetas, path.noise, factors, squares, df, discounts, start, rng)
        if sweep >= burnt:
            _tally(totals, trace[sweep - burnt], thetas, path.noise)
        moved = 1.0
        if is_latent:
            misfits = _renew(path, window, lines, start, rng)
            if sweep == 0 or sweep == burnt - 1:
                mass = collapsed.curvature(path, window, lines, prior)
            moved = collapsed.move(path, misfits, window, lines, prior, mass, step, rng)
            _filter(before_late, factors, squares, base, designs, window, discounts, start, late)
            for short in range(1 + _SHORT_SWEEPS):
                if short:
                    _smooth(thetas, path.noise, factors, squares, df, discounts, late, rng)
                    _renew(path, window, lines, late, rng)
                _filter(
                    block, factors, squares, before_late, designs, window, discounts, late, length
                )
        if sweep < burnt:
            step = min(step * np.exp(moved - _AIM), _LONGEST_STEP)
        else:
            accepted += moved / (sweeps - burnt)
        put(ends[sweep], block)
    return ends, float(df[length]), min(accepted, 1.0), totals, trace


@kernel
def _tally(totals: Floats, last: Floats, thetas: Floats, noise: Floats) -> None:
    """Add a sweep's mean coefficients to `totals`, and give `last` the last period's parameters."""
    sums, rows = totals.ravel(), thetas.reshape(-1, LANES)
    for k in range(len(rows)):
        a = b = c = d = 0.0  # four sums, which need not wait for each other
        for n in range(0, LANES, 4):
            a, b, c, d = a + rows[k, n], b + rows[k, n + 1], c + rows[k, n + 2], d + rows[k, n + 3]
        sums[k] += (a + b + c + d) / LANES
    put(last, thetas[-1])
    store(last, len(last) - 1, 1 / load(noise, len(noise) - 1))


@kernel
def _filter(
    block: Floats,
    factors: Floats,
    squares: Floats,
    base: Floats,
    designs: Floats,
    window: Periods,
    discounts: Floats,
    first: int,
    past: int,
) -> None:
    """Filter `block` from `base` through some periods. Period t fills entry t + 1 of the rest."""
    put(block, base)
    for t in range(first, past):
        design, own = designs[t], (discounts[t, 0], discounts[t, 1])
        target = window.outcomes[t] - pooled(design, window.shares[t])
        mean, variance = forecast(factors[t], block, design)
        error = (target - mean) * (target - mean)
        learn(block, design, target, error, variance, window.floors[t], window.worths[t], own)
        store(squares, t + 1, load(block, len(block) - 1))
    forecast(factors[past], block, designs[0])


@kernel
def _smooth(
    thetas: Floats,
    noise: Floats,
    factors: Floats,
    squares: Floats,
    df: Floats,
    discounts: Floats,
    first: int,
    rng: Generator,
) -> None:
    """Sample the noise's variance and the coefficients, from the last period back to `first`."""
    length, size, _ = thetas.shape
    theta, shapes = np.zeros((size, LANES)), np.empty(length - first)
    for t in range(first, length):
        beta = discounts[t, 1]
        shapes[t - first] = (1 if t == length - 1 else 1 - beta) * df[t + 1] / beta / 2
    precision, shocks = load(theta, 0), gammas(shapes, rng)
    fill_normal(thetas[first:].ravel(), int(rng.integers(0, 1 << 62)))
    for t in range(length - 1, first - 1, -1):
        delta, beta = discounts[t, 0], discounts[t, 1]
        state_pull, variance_pull = (0.0, 0.0) if t == length - 1 else (delta, beta)
        shock = load(shocks, t - first) * 2 * beta / load(squares, t + 1)
        precision = variance_pull * precision + shock
        store(noise, t, 1 / precision)
        _draw_theta(theta, factors[t + 1], delta * load(noise, t), state_pull, thetas[t])


@kernel
def _draw_theta(theta: Floats, factor: Floats, variance: Lanes, pull: float, shock: Floats) -> None:
    """Sample one period's coefficients, given the next period's in `theta`.

        theta[t] ~ N(pull theta[t + 1] + (1 - pull) m, (1 - pull) variance / precision)

    `pull` is the discount, or 0 at the window's end. `shock` is standard normal, and is left as a
    copy of the new `theta`.
    """
    size = len(theta)
    inverses = at(size + 1, 0) + size
    for k in range(size - 1, -1, -1):
        total = (1 - pull) * load(factor, at(size, k))
        total += sqrt((1 - pull) * variance * load(factor, at(k, k))) * load(shock, k)
        for i in range(k + 1, size):
            total -= load(factor, at(i, k)) * load(shock, i)
        store(shock, k, total * load(factor, inverses + k))
        store(theta, k, pull * load(theta, k) + load(shock, k))
    put(shock, theta)


@kernel
def _renew(path: Path, window: Periods, lines: Floats, first: int, rng: Generator) -> Floats:
    """Run `latent.renew` on every period from `first`. Return a row of the summed misfits."""
    length, agents, _ = path.scores.shape
    effects, proposed, moved = empty_rows(agents), empty_rows(agents), empty_rows(1 + agents)
    shocks, thresholds = path.proposed_scores[first:], exponentials(length - first, rng)
    fill_normal(shocks.ravel(), int(rng.integers(0, 1 << 62)))
    misfits = np.zeros((1, LANES))
    for t in range(first, length):
        misfit = latent.renew(
            path.scores[t],
            path.designs[t],
            path.innovations[t],
            path.theta[t],
            load(path.noise, t),
            window.tables[t],
            lines[t],
            window.shares[t],
            window.outcomes[t],
            shocks[t - first],
            load(thresholds, t - first),
            effects,
            proposed,
            moved,
        )
        store(misfits, 0, load(misfits, 0) + misfit)
    return misfits
