"""Fan's four Monte Carlo designs: each combiner's lead over `ssm` in cumulative log score.

python benchmarks/cointegrated_designs.py [--replications 10] [--priors paper] [--sweeps 40]

The last column is `ssm` with a prior that lets its weights move faster.
"""

import argparse

import numpy as np

from densecast.filters import Case, Point, make_combiner
from densecast.filters.randomness import keyed_generator

PERIODS, TRAINING = 300, 50
PAPER = {
    "vecm": (3.2, 2.9, 1.2, 1.2),
    "vecm_ms": (16.9, 11.0, 6.9, 6.5),
    "vecm_ms_mu": (15.2, None, None, None),
    "ims": (-3.6, 9.8, 3.1, 3.0),
    "loose ssm": (None,) * 4,
}
OPTIONS = {"loose ssm": {"method": "ssm", "weight_drift": 0.05}}

_ATTRACTORS = np.array([[0.9, 0.1, 0.0], [0.0, 0.9, 0.1], [0.1, 0.0, 0.9]])
_LAGS = np.array([[0.5, 0.2, 0.1], [0.3, 0.4, 0.2], [0.1, 0.3, 0.5]])
_SHOCKS = np.array([[0.6, 0.1, 0.2], [0.1, 0.7, 0.2], [0.2, 0.2, 0.3]])


def simulate(design, replication):
    """Designs 1 and 2 have moderately correlated forecasts, and 2 and 4 persistent weights."""
    rng = keyed_generator("design", design, replication)
    forecasts = _from_indicators(rng) if design <= 2 else _from_factor(rng)
    signal = (forecasts * _weights(design % 2 == 0, rng)).sum(axis=1)
    outcomes = 1 + signal + rng.normal(0, np.sqrt(signal.var() / 10), PERIODS)
    return [
        Case({str(j): Point(x) for j, x in enumerate(row)}, y)
        for row, y in zip(forecasts.tolist(), outcomes.tolist(), strict=True)
    ]


def _from_indicators(rng):
    indicators = rng.multivariate_normal(np.zeros(3), _SHOCKS, PERIODS, method="cholesky")
    for t in range(1, PERIODS):
        indicators[t] += _LAGS @ indicators[t - 1]
    return indicators @ rng.normal(size=(3, 3))


def _from_factor(rng):
    factor = rng.normal(size=PERIODS)
    for t in range(1, PERIODS):
        factor[t] += 0.8 * factor[t - 1]
    own = rng.multivariate_normal(np.zeros(3), 0.125 * (np.eye(3) + 1), PERIODS, method="cholesky")
    return factor[:, None] + own


def _weights(persistent, rng):
    """A Dirichlet's parameter of 0 gives a weight of 0."""
    weights = [_ATTRACTORS[0]]
    for t in range(PERIODS):
        attractor, speed = _ATTRACTORS[t // 100], 0.1 if t % 100 else 0.5
        mean = (1 - speed) * weights[-1] + speed * attractor
        gammas = rng.standard_gamma(80 * mean if persistent else 10 * attractor)
        weights.append(gammas / gammas.sum())
    return np.array(weights[1:])


def log_score(name, cases, **settings):
    """Summed over the periods after training, with a refit every `refit_every` periods."""
    combiner = make_combiner(name, **OPTIONS.get(name, {}), **settings)
    state, rng, total = combiner.start(), np.random.default_rng(0), 0.0
    for t, case in enumerate(cases):
        if t >= TRAINING:
            total += combiner.predict(state, case.panel, rng).density.log_density(case.observed)
        state, _ = combiner.update(state, case, rng)
        if (t + 1) % combiner.settings.refit_every == 0:
            state, _ = combiner.refit(state, rng)
    return float(total)


def leads(names, design, replications, **settings):
    """(replications, names)"""
    samples = (simulate(design, replication) for replication in range(replications))
    scores = [[log_score(name, cases, **settings) for name in ("ssm", *names)] for cases in samples]
    return np.array(scores)[:, 1:] - np.array(scores)[:, :1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--priors", choices=["scaled", "paper"], default="scaled")
    parser.add_argument("--sweeps", type=int, default=40)
    options = vars(parser.parse_args())
    print("Mean lead ± its standard error (the paper's)\n")
    print("| Design |", " | ".join(f"`{name}`" for name in PAPER), "|\n" + "|---" * 6 + "|")
    for design in range(1, 5):
        found = leads(PAPER, design, **options)
        errors = found.std(axis=0, ddof=1) / np.sqrt(len(found))
        cells = [
            f"{mean:.1f} ± {error:.1f}" + (f" ({paper[design - 1]})" if paper[design - 1] else "")
            for mean, error, paper in zip(found.mean(axis=0), errors, PAPER.values(), strict=True)
        ]
        print(f"| {design} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
