"""How the regimes and the weights move. Shapes are named in `shapes.py`."""

import numpy as np

from ...arrays import Floats, kernel, long_kernel
from .quantile_tables import LEAST_SHAPE, unit_gamma

FARTHEST_LOGIT = 30.0


@long_kernel
def switch(start: Floats, switches: Floats, threshold: float) -> Floats:
    """Return the regimes, (T + 1, n, 1 + G). A score past the threshold sets a new regime."""
    periods, size, chains = switches.shape
    regimes = np.empty((periods + 1, size, chains))
    for n in range(size):
        for c in range(chains):
            regimes[0, n, c] = start[n, c]
            for t in range(periods):
                score = switches[t, n, c]
                regimes[t + 1, n, c] = score if abs(score) > threshold else regimes[t, n, c]
    return regimes


@long_kernel
def walk(
    start: Floats,
    regimes: Floats,
    drifts: Floats,
    sds: Floats,
    steps: Floats,
    moving: Floats,
    persistence: float,
    gammas: Floats,
) -> Floats:
    """Return the logits' paths, (T + 1, n, G, M K). `drifts` are in units of `sds`, (n, G).

    A step is normal if the table `gammas` is empty. Otherwise the next weights are Dirichlet, with
    a precision at which equal weights take steps of about the same size.
    """
    periods, size, groups, width = steps.shape
    x = np.empty((periods + 1, size, groups, width))
    for n in range(size):
        for g in range(groups):
            for h in range(width):
                x[0, n, g, h] = start[n, g, h]
    for t in range(periods):
        for n in range(size):
            for g in range(groups):
                sd, regime = sds[n, g], int(regimes[t + 1, n, 1 + g] > 0)
                for h in range(width):
                    new = persistence * x[t, n, g, h]
                    new += sd * drifts[n, regime, g, h] if drifts.shape[1] else 0.0
                    new += 0.0 if len(gammas) else sd * steps[t, n, g, h]
                    x[t + 1, n, g, h] = _bound(new) if moving[t, g, h] else x[t, n, g, h]
                if len(gammas):
                    _redraw(x[t + 1, n, g], moving[t, g], steps[t, n, g], sd, gammas)
    return x


@kernel
def _redraw(x: Floats, moving: Floats, scores: Floats, sd: float, gammas: Floats) -> None:
    """Draw Dirichlet weights for the logits in use, in place, keeping their total weight."""
    before = after = count = 0.0
    for h in range(len(x)):
        if moving[h]:
            x[h] = np.exp(x[h])
            before, count = before + x[h], count + 1
    for h in range(len(x)):
        if moving[h]:
            shape = count / sd**2 * x[h] / before + LEAST_SHAPE
            x[h] = shape * unit_gamma(gammas, shape, scores[h])
            after += x[h]
    for h in range(len(x)):
        if moving[h]:
            x[h] = _bound(np.log(x[h] * before / after))


@kernel
def _bound(logit: float) -> float:
    return min(max(logit, -FARTHEST_LOGIT), FARTHEST_LOGIT)


@long_kernel
def share_out(odds: Floats, tilts: Floats) -> Floats:
    """Return the weights, (T, n, L, M, K), from the logits' exponentials, (T, n, G, M, K)."""
    (periods, variables, sources, slots), size = tilts.shape, odds.shape[1]
    weights = np.empty((periods, size, variables, sources, slots))
    for t in range(periods):
        for n in range(size):
            for v in range(variables):
                g, total = min(v, odds.shape[2] - 1), 1e-300
                for j in range(sources):
                    for k in range(slots):
                        total += tilts[t, v, j, k] * odds[t, n, g, j, k]
                for j in range(sources):
                    for k in range(slots):
                        weights[t, n, v, j, k] = tilts[t, v, j, k] * odds[t, n, g, j, k] / total
    return weights
