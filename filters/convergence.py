"""How well a refit's chains have mixed (Gelman et al., Bayesian Data Analysis, section 11.4)."""

import numpy as np

from .arrays import Floats


def convergence(draws: Floats) -> tuple[float | None, float | None]:
    """The lowest effective sample size and the highest split R-hat among some quantities.

    `draws` is (sweeps, chains, quantities). Both figures are None for fewer than four sweeps. A
    quantity that never varies is known exactly, and is left out.
    """
    half = len(draws) // 2
    if half < 2:
        return None, None
    split = np.concatenate([draws[:half], draws[-half:]], axis=1).reshape(half, -1, draws.shape[2])
    split = split[:, :, np.ptp(split, axis=(0, 1)) > 1e-10 * np.abs(split).max(axis=(0, 1))]
    total = half * split.shape[1]
    if not split.size:
        return float(total), 1.0
    split = (split - split.mean(axis=(0, 1))) / np.ptp(split, axis=(0, 1))
    within = split.var(axis=0, ddof=1).mean(axis=0)
    pooled = (1 - 1 / half) * within + split.mean(axis=0).var(axis=0, ddof=1)
    gaps = [((split[lag:] - split[: half - lag]) ** 2).mean(axis=(0, 1)) for lag in range(half)]
    correlations = 1 - np.array(gaps) / (2 * pooled)
    pairs = correlations[: half - 1 : 2] + correlations[1::2]
    time = 2 * (pairs * np.cumprod(pairs > 0, axis=0)).sum(axis=0) - 1
    rhat = np.sqrt(pooled / np.maximum(within, 1e-12 * pooled))
    return float(total / max(time.max(), 1.0)), float(rhat.max())
