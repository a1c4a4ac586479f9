"""A refit: carry the last chains over the new rows, sweep, and make particles of the draws."""

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, join, take
from ...convergence import convergence
from ...methods import Info
from .chains import Chains, ends, sweep
from .cloud import Cloud, trace
from .model import Rows, Variant, spread

_MOST_KEPT = 64  # sweeps whose draws become particles


def rescale(chains: Chains, shifts: Floats) -> Chains:
    """Move each equation's log variances, for a change of units."""
    shifts = np.repeat(shifts, len(chains.path.logs) // len(shifts))[:, None]
    process = chains.parameters.volatility + shifts * [1, 0, 0]
    return Chains(
        chains.parameters._replace(volatility=process),
        chains.path._replace(logs=chains.path.logs + shifts),
    )


def advance(
    chains: Chains,
    variant: Variant,
    rows: Rows,
    fresh: int,
    particles: int,
    count: int,
    rng: Generator,
) -> Chains:
    """Extend chains over the last `fresh` rows, and return `count` of them for each equation.

    The filter fills those in, so that a break which it has found need not be found again.
    """
    equations, length = rows.targets.shape
    draws = len(chains.path.logs)
    old = Chains(chains.parameters, take(chains.path, np.s_[:, fresh - length - 1 :]))
    owners = _evenly(equations, draws // equations, particles)
    cloud = take(ends(old, spread(take(rows, np.s_[:, : length - fresh]), draws)), owners)
    cloud, path, founders = trace(cloud, variant, take(rows, np.s_[:, length - fresh :]), rng)
    chosen = _evenly(equations, particles, count)
    before = take(take(old.path, np.s_[:, :-1]), owners[founders[chosen]])
    return Chains(take(cloud.parameters, chosen), join([before, take(path, chosen)], axis=1))


def sample(
    chains: Chains, variant: Variant, rows: Rows, sweeps: int, particles: int, rng: Generator
) -> tuple[Chains, Cloud, Info]:
    """Sweep the chains, discard the first third, and turn the other draws into particles."""
    equations, draws = len(rows.targets), len(chains.path.logs)
    rows = spread(rows, draws)
    kept = []
    watched = []
    acceptance = 0.0
    for left in range(sweeps - 1, -1, -1):
        chains, coefficients, accepted = sweep(chains, variant, rows, rng)
        acceptance += accepted / sweeps
        if left < 2 * sweeps / 3:
            watched.append(np.hstack([coefficients[:, -1], chains.path.logs[:, -1:]]))
            if left % (1 + sweeps // _MOST_KEPT) == 0:
                kept.append(ends(chains, rows))
    by_equation = np.arange(len(kept) * draws).reshape(len(kept), equations, -1).swapaxes(0, 1)
    chosen = by_equation.ravel()[_evenly(equations, by_equation[0].size, particles)]
    by_chain = np.reshape(watched, (len(watched), equations, draws // equations, -1)).swapaxes(1, 2)
    ess, rhat = convergence(by_chain.reshape(*by_chain.shape[:2], -1))
    return chains, take(join(kept, axis=0), chosen), Info(ess, None, acceptance, rhat)


def _evenly(equations: int, size: int, count: int) -> Ints:
    """Return `count` evenly spaced indices within each equation's block of `size`."""
    within = (2 * np.arange(count) + 1) * size // (2 * count)
    return (size * np.arange(equations)[:, None] + within).ravel()
