"""How well a refit's chains have mixed, and when the refit has run for long enough.

The diagnostics are those of Gelman et al., Bayesian Data Analysis, section 11.4.
"""

import numpy as np

from .arrays import Floats, kernel, long_kernel

MOST_ROUNDS = 3
_MIXED = 1.1
_LEAST_SWEEPS = 40  # fewer say too little about R-hat to act on it


def convergence(draws: Floats) -> tuple[float | None, float | None]:
    """Return the lowest effective sample size and the highest split R-hat of some quantities.

    `draws` is (sweeps, chains, quantities). Both figures are None for fewer than four sweeps. A
    quantity that never varies is known exactly, and is left out.
    """
    half = len(draws) // 2
    if half < 2:
        return None, None
    halves = np.concatenate([draws[:half], draws[-half:]], axis=1, dtype=float)
    time, rhat = _worst(np.ascontiguousarray(np.moveaxis(halves, 2, 0)))
    return half * halves.shape[1] / time, rhat


@long_kernel
def _worst(halves: Floats) -> tuple[float, float]:
    """Return the longest autocorrelation time, which is at least 1, and the highest R-hat.

    `halves` is (quantities, sweeps, half chains), and is overwritten.
    """
    longest, highest = 1.0, 0.0
    for quantity in range(len(halves)):
        draws = halves[quantity]
        if not _standardise(draws.ravel()):
            continue
        within, pooled = _variances(draws)
        highest = max(highest, np.sqrt(pooled / max(within, 1e-12 * pooled)))
        time = -1.0
        for lag in range(0, len(draws) - 1, 2):
            pair = 2 - (_variogram(draws, lag) + _variogram(draws, lag + 1)) / (2 * pooled)
            if not pair > 0:
                break
            time += 2 * pair
        longest = max(longest, time)
    return longest, highest or 1.0


@kernel
def _standardise(values: Floats) -> bool:
    """Rescale values in place to mean 0 and range 1, or return False unless finite and varied."""
    low, high, total = np.inf, -np.inf, 0.0
    for value in values:
        low, high = min(low, value), max(high, value)
        total += value
    if np.isnan(total) or not high - low > 1e-10 * max(-low, high):
        return False
    for n in range(len(values)):
        values[n] = (values[n] - total / len(values)) / (high - low)
    return True


@kernel
def _variances(draws: Floats) -> tuple[float, float]:
    """Return the within-chain and pooled variances of draws (sweeps, chains) with mean 0."""
    sweeps, chains = draws.shape
    within = centre = between = 0.0
    for chain in range(chains):
        mean = 0.0
        for sweep in range(sweeps):
            mean += draws[sweep, chain] / sweeps
        for sweep in range(sweeps):
            within += (draws[sweep, chain] - mean) ** 2
        centre += mean / chains
        between += mean**2
    within /= chains * (sweeps - 1)
    return within, (1 - 1 / sweeps) * within + (between - chains * centre**2) / (chains - 1)


@kernel
def _variogram(draws: Floats, lag: int) -> float:
    """Return the mean squared difference between a chain's draws `lag` sweeps apart."""
    total = 0.0
    for sweep in range(lag, len(draws)):
        for chain in range(draws.shape[1]):
            total += (draws[sweep, chain] - draws[sweep - lag, chain]) ** 2
    return total / ((len(draws) - lag) * draws.shape[1])


def burn_in(sweeps: int) -> int:
    """Return how many of a refit's first sweeps to discard.

    A Hamiltonian move from a poor start overshoots, so even a short run discards several.
    """
    return max(sweeps // 5, min(sweeps // 2, 10))


def is_enough(sweeps: int, rhat: float | None) -> bool:
    """Return whether a refit may stop after a round of `sweeps`.

    Most posteriors are easy, so only the hard ones pay for further rounds.
    """
    return sweeps < _LEAST_SWEEPS or rhat is None or rhat < _MIXED
