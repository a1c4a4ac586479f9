"""Cavicchioli (2024), Forecasting Markov switching vector autoregressions: Tables 1 to 4.

python benchmarks/studies/cavicchioli.py DATA [--quick]

DATA holds fred/fred-md-2023-10.csv. `--quick` runs a few simulations, and needs no DATA.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from cavicchioli_formulas import READINGS, Model, from_figures, readings
from reporting import figures, run, show

from densecast.filters import JointReading, make_joint_agent
from densecast.filters.evaluation import diebold_mariano

FRED_MD = "fred/fred-md-2023-10.csv"
KEY = """A pair is the unrestricted and the restricted weights' MSFE, over the standard weights'.
Estimation error is the distance from the forecast with the true parameters, or on real data with
the whole sample's. The floor is the ratio of a forecaster who knows them, and the last regime."""
WEIGHTINGS = ("standard", "unrestricted", "restricted")
NAMES = ("a", "b")
STAY = 0.9  # the paper says only that the regimes are equally likely
SPACING = 20  # periods between the ends of a cell's samples
INTERCEPTS = {
    0.2: [[0.2, 0.2], [0.4, 0.3]],
    1: [[0.6, 0.5], [1, 1.5]],
    2: [[0.3, 0.2], [1.4, 1.8]],
}
SLOPES = {
    0.5: [[[0.2, 0.4], [0.3, 0.2]], [[0.8, 0.4], [0.1, 0.7]]],
    1: [[[0.2, 0.4], [0.4, 0.2]], [[0.4, 0.2], [0.1, 0.4]]],
    2: [[[0.8, 0.1], [0.5, 0.8]], [[0.3, 0.2], [0.1, 0.4]]],
}
COVARIANCES = {
    0.5: [[[0.8, 0.2], [0.2, 0.8]], [[1, 0.8], [0.8, 1]]],
    1: [[[0.8, 0.2], [0.2, 0.8]], [[0.5, 0.5], [0.5, 0.5]]],
    2: [[[1.9, 0.9], [0.9, 2.3]], [[1.3, 0.2], [0.2, 1.3]]],
}
# Tables 1 and 2, by lags: a row for each length and covariance, and a pair for each design.
PAPER = np.reshape(
    [
        [0.9886, 0.9715, 0.9401, 0.9978, 0.9056, 0.9986],
        [1.0242, 0.9965, 0.9691, 1.1646, 0.9576, 1.0981],
        [0.9923, 0.9939, 1.0371, 1.0591, 1.0105, 1.0043],
        [0.9873, 0.9599, 0.8724, 0.9560, 0.8344, 0.8855],
        [0.9869, 0.9880, 0.8644, 0.9712, 0.8595, 0.9375],
        [0.9927, 0.9946, 0.9925, 0.9966, 0.9452, 0.9712],
        [0.1735, 0.2008, 0.3825, 0.4059, 0.1097, 0.1025],
        [0.3438, 0.3869, 0.8443, 0.8795, 0.2564, 0.2219],
        [0.3960, 0.3980, 0.9130, 0.9120, 0.4004, 0.3902],
        [0.0721, 0.0791, 0.1562, 0.1619, 0.0462, 0.0421],
        [0.1428, 0.1463, 0.3440, 0.3441, 0.1070, 0.0850],
        [0.1781, 0.1777, 0.3801, 0.3823, 0.1797, 0.1782],
    ],
    (2, 2, 9, 2),
)
PAPER_ESTIMATES = Model(
    np.array(
        [
            [[0.062, -0.039], [0.919, 0.063], [-0.327, 0.446]],
            [[0.169, -0.135], [0.834, 0.113], [-0.106, 0.068]],
        ]
    ),
    np.array([[[0.070, -0.054], [-0.054, 0.097]], [[0.129, -0.115], [-0.115, 0.195]]]),
    np.array([[0.69, 0.31], [0.69, 0.31]]),
)
PAPER_RATES = {
    ("2003-01", "2023-10"): (0.163, 0.589),
    ("2003-01", "2008-01"): (0.266, 0.624),
    ("2008-02", "2013-01"): (0.198, 0.511),
    ("2013-02", "2018-01"): (0.345, 0.643),
    ("2018-02", "2023-10"): (0.175, 0.561),
}


class Cell(NamedTuple):
    total: np.ndarray  # (samples, weightings): expected squared errors
    estimation: np.ndarray  # squared distances from the forecast with the true parameters
    floor: float  # the MSFE with the true parameters and last regime, over the standard one
    readings: np.ndarray  # (readings, weightings)


def refits(y, origins, weightings=WEIGHTINGS, **options):
    """At each origin: the refit's figures, and each weighting's forecast."""
    agents = [make_joint_agent("ms_var", weighting=each, **options) for each in weightings]
    state, rng = agents[0].start(), np.random.default_rng(0)
    for t, row in enumerate(y[: origins[-1] + 1].tolist()):
        state, _ = agents[0].update(state, JointReading(dict(zip(NAMES, row, strict=True))), rng)
        if t in origins:
            state, info = agents[0].refit(state, rng)
            densities = [agent.predict(state, 1, rng) for agent in agents]
            means = [[each.marginal(name).mean for name in NAMES] for each in densities]
            yield t, info.figures, np.array(means)


def design(lags, covariance, case, stay=STAY):
    """Table 2 does not say which intercepts it has, so it gets the middle ones."""
    coefficients = np.array(INTERCEPTS[1 if lags else case])[:, None]
    if lags:
        coefficients = np.hstack([coefficients, np.array(SLOPES[case]).mT])
    transition = np.where(np.eye(2), stay, 1 - stay)
    return Model(coefficients, np.array(COVARIANCES[covariance]), transition)


def simulate(model, periods, rng):
    regimes = np.cumsum(rng.random(periods) > model.transition[0, 0]) % 2
    noises = [rng.multivariate_normal([0, 0], each, periods) for each in model.covariances]
    y = np.zeros((periods, 2))
    for t in range(1, periods):
        y[t] = model.means(y[t - 1 : t])[regimes[t], 0] + noises[regimes[t]][t]
    return y, regimes


def run_cell(model, length, samples, dense, seed):
    """The samples are windows of one path. The next period is integrated out, and not drawn."""
    lags = model.coefficients.shape[1] // 2
    origins = range(length + 50, length + 50 + samples * SPACING, SPACING)
    y, regimes = simulate(model, origins[-1] + 1, np.random.default_rng(seed))
    ideal, means, rows, others = model.forecasts(y), model.means(y), [], []
    noise = np.trace(model.covariances, axis1=1, axis2=2)
    for t, fit, forecasts in refits(y, origins, priors="paper", lags=lags, window=length):
        chances = model.transition[regimes[t]]

        def loss(forecast, chances=chances, means=means[:, t]):
            return chances @ (noise + ((means - forecast) ** 2).sum(axis=1))

        distances = ((forecasts - ideal[t]) ** 2).sum(axis=1)
        rows.append([*map(loss, forecasts), *distances, loss(chances @ means[:, t])])
        if dense and t in origins[:: samples // dense]:
            fitted = from_figures(fit, NAMES, lags)
            others.append(readings(fitted, y[t + 1 - length : t + 1], loss))
    total, estimation, floor = np.hsplit(np.array(rows), [3, 6])
    return Cell(total, estimation, floor.mean() / total[:, 0].mean(), np.sum(others, axis=0))


def ratios(losses):
    totals = np.reshape(losses, (-1, 3)).sum(axis=0)
    return totals[1:] / totals[0]


def simulations(quick):
    lengths, samples, places = ([200], 8, [2, 4]) if quick else ([200, 1_000], 50, range(9))
    titles = ["Table 1: switching intercepts and variances", "Table 2: switching slopes too"]
    for lags, (title, cases) in enumerate(zip(titles, [INTERCEPTS, SLOPES], strict=True)):
        grid, cells, rows = list(product(COVARIANCES, cases)), {}, []
        for (n, length), place in product(enumerate(lengths), places):
            dense = lags * (1 if quick else 5)
            cell = run_cell(design(lags, *grid[place]), length, samples, dense, [lags, n, place])
            cells[n, place] = cell
            found = [
                PAPER[lags, n, place],
                ratios(cell.total),
                ratios(cell.estimation),
                [cell.floor],
            ]
            rows.append([length, *map(str, grid[place]), *found])
        header = ["T", "Variance ratio", "Root ratio" if lags else "Distance", "Paper", "Ours"]
        show(title, [*header, "Estimation error alone", "Floor"], rows)

    found = {
        "The paper": lambda n, place: PAPER[1, n, place],
        "Forecast error, by `ms_var`": lambda *key: ratios(cells[key].total),
        "Estimation error alone": lambda *key: ratios(cells[key].estimation),
    } | {name: lambda *key, r=r: ratios(cells[key].readings[r]) for r, name in enumerate(READINGS)}
    rows = [
        [
            name,
            *(figures(np.median([get(n, p) for p in places], axis=0)) for n in range(len(lengths))),
        ]
        for name, get in found.items()
    ]
    show("Readings of Table 2: the median cell", ["MSFE", *(f"T = {n}" for n in lengths)], rows)


def persistence():
    rows = []
    for lags, stay in product([0, 1], [0.5, 0.9, 0.98]):
        cell = run_cell(design(lags, 0.5, 2, stay), 200, 100, 0, [lags, int(100 * stay)])
        found = [PAPER[lags, 0, 2], ratios(cell.total), ratios(cell.estimation), [cell.floor]]
        rows.append([lags + 1, str(stay), *found])
    header = ["Table", "Chance of staying", "Paper", "Ours", "Estimation error alone", "Floor"]
    show("Other transition matrices, in each table's third cell", header, rows)


def interest_rates(path):
    """The term spread and the bill rate's change, refitted each month on all months from 1970."""
    fred = pd.read_csv(path, index_col="month")
    table = pd.concat([fred.GS10 - fred.TB3MS, fred.TB3MS.diff()], axis=1).loc["1970-01":]
    y, first = table.to_numpy(), table.index.get_loc("2003-01")
    origins, months = range(first - 1, len(y)), table.index[first:]
    runs = list(refits(y, origins, priors="paper", window=len(y)))
    final = from_figures(runs.pop()[1], NAMES, 1)
    estimates(final, y)

    forecasts = np.array([each for _, _, each in runs])
    losses = ((forecasts - y[first:, None]) ** 2).sum(axis=2)
    distances = ((forecasts - final.forecasts(y)[first - 1 : -1, None]) ** 2).sum(axis=2)
    best = ((y[first:] - final.means(y)[:, first - 1 : -1]) ** 2).sum(axis=2).min(axis=0)
    rows = []
    for (start, end), paper in PAPER_RATES.items():
        kept = (months >= start) & (months <= end)
        standard, *optimal = losses[kept].T
        chances = [diebold_mariano(each, standard).p_value for each in optimal]
        floor = [best[kept].sum() / standard.sum()]
        found = [paper, ratios(losses[kept]), chances, ratios(distances[kept]), floor]
        rows.append([f"{start} to {months[kept][-1]}", *found])
    header = ["Months", "Paper", "Ours", "Diebold-Mariano p", "Estimation error alone"]
    show("Table 4: interest rates", [*header, "Best regime, in hindsight"], rows)

    others = sum(
        readings(from_figures(f, NAMES, 1), y[: t + 1], lambda x, t=t: ((x - y[t + 1]) ** 2).sum())
        for t, f, _ in runs[::3]
    )
    rows = [[name, figures(ratios(each))] for name, each in zip(READINGS, others, strict=True)]
    rows = [["The paper", figures(PAPER_RATES["2003-01", "2023-10"])], *rows]
    show("Readings of Table 4: every third month", ["MSFE", "Ratios"], rows)

    rivals = {"One regime": {"priors": "paper", "regimes": 1, "window": len(y)}, "Defaults": {}}
    rows = []
    for name, options in rivals.items():
        means = np.vstack([each for *_, each in refits(y, origins[:-1], ["standard"], **options)])
        rows.append([name, figures([((means - y[first:]) ** 2).sum() / losses[:, 0].sum()])])
    show("Other settings of `ms_var` on the interest rates", ["Model", "MSFE ratio"], rows)


def estimates(ours, y):
    parts = {
        "Intercepts": lambda model, i: model.coefficients[i, 0],
        "Slopes, by equation": lambda model, i: model.coefficients[i, 1:].T.ravel(),
        "Variance, covariance, variance": lambda model, i: model.covariances[i][np.triu_indices(2)],
        "Chance of staying": lambda model, i: [model.transition[i, i]],
        "Share of the time": lambda model, i: [np.linalg.matrix_power(model.transition, 999)[0, i]],
    }
    models = PAPER_ESTIMATES, ours
    rows = [
        [f"{name}, regime {i + 1}", *(figures(part(model, i), separator=", ") for model in models)]
        for (name, part), i in product(parts.items(), range(2))
    ]
    rows.append(["Log likelihood", *(f"{model.log_likelihood(y):.1f}" for model in models)])
    show("Table 3: the spread and the change in the bill rate", ["", "Paper", "Ours"], rows)


def study(data, quick):
    print(KEY)
    simulations(quick)
    if not quick:
        persistence()
    if data:
        interest_rates(data / FRED_MD)


if __name__ == "__main__":
    run(study, __doc__, [FRED_MD], simulates=True)
