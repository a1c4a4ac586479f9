"""The peers' side of each race. It reads a call on each line, and prints a step's seconds."""

import json
import sys
from contextlib import redirect_stdout
from io import StringIO
from time import perf_counter

import numpy as np
import particles
from dynbps.BPS import BPS

SHRINKAGE = 0.995


def dynbps_sweep(outcomes, locs, scales, dfs, sweeps):
    given = np.array(outcomes), np.array(locs), np.array(scales) ** 2, np.array(dfs)
    model, began = BPS(*given, burn_in=0, mcmc_iter=sweeps), perf_counter()
    model.fit()
    return (perf_counter() - began) / sweeps


class Weights(particles.FeynmanKac):
    """`tvw` at its defaults. A particle is the logits, and the scores of its two variances."""

    def __init__(self, steps, scores, table, tilts, outcome, settings):
        super().__init__(T=steps)
        self.scores, self.table, self.tilts = map(np.array, (scores, table, tilts))
        self.outcome, self.settings, self.rng = outcome, settings, np.random.default_rng(0)
        self.rises = np.diff(self.table.ravel())

    def M0(self, N):
        return np.hstack([np.zeros((N, len(self.tilts))), self.rng.standard_normal((N, 2))])

    def M(self, t, xp):
        x, noise = xp.T.copy(), self.rng.standard_normal(xp.shape[::-1])
        centre, sd = x[-2:].mean(axis=1, keepdims=True), x[-2:].std(axis=1, keepdims=True)
        x[-2:] = (
            centre + SHRINKAGE * (x[-2:] - centre) + (1 - SHRINKAGE**2) ** 0.5 * sd * noise[-2:]
        )
        x[:-2] *= self.settings["persistence"]
        x[:-2] += np.sqrt(self._variance("step_variance", x[-1])) * noise[:-2]
        return x.T

    def logG(self, t, xp, x):
        x, width = x.T, len(self.scores)
        place = self.rng.standard_normal(x[:-2].shape) - self.scores[0]
        place = (place / (self.scores[1] - self.scores[0])).clip(0, width - 1.000001)
        place += width * np.arange(len(place))[:, None]
        cell = place.astype(np.intp)
        draws = self.table.take(cell) + (place - cell) * self.rises.take(cell)
        odds = np.exp(x[:-2]) * self.tilts[:, None]
        miss = self.outcome - (odds * draws).sum(axis=0) / odds.sum(axis=0)
        variance = self._variance("residual_variance", x[-2])
        return -(np.log(variance) + miss * miss / variance) / 2

    def _variance(self, name, score):
        return self.settings[name] * np.exp(self.settings["variance_uncertainty"] * score)


def particles_step(size, **model):
    run = particles.SMC(fk=Weights(**model), N=size, resampling="systematic", ESSrmin=1.0)
    next(run)
    began = perf_counter()
    run.run()
    return (perf_counter() - began) / (model["steps"] - 1)


if __name__ == "__main__":
    np.empty(30_000_000, np.uint8)  # as in kernels.py
    for line in sys.stdin:
        name, arguments = json.loads(line)
        with redirect_stdout(StringIO()):  # dynbps prints its progress
            taken = globals()[name](**arguments)
        print(taken, flush=True)
