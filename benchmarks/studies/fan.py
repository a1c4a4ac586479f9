"""Fan (2025), cointegrated weights: the Monte Carlo study, and Tables 4 to 8."""

from typing import NamedTuple

import fan_designs
import numpy as np
import pandas as pd
from replaying import replay
from reporting import compare, figures, run, show

from densecast.daemon import Evaluation, backtest
from densecast.filters import make_combiner

FRED_MD, FRED_QD = "fred/fred-md-2023-10.csv", "fred/fred-qd-2023-10.csv"
RIVALS = ("vecm", "vecm_ms", "vecm_ms_mu", "ims")

# Less effort than the defaults take, so that the study runs in minutes.
EFFORT = {"particles": 256, "sweeps": 10, "refit_every": 24}
AS_PUBLISHED = {"priors": "paper", "ignore_overlaps": True}
VARIANTS = {
    "loose_ssm": {"method": "ssm", "weight_drift": 0.05},
    "paper_ssm": AS_PUBLISHED | {"method": "ssm"},
    "paper_vecm_ms": AS_PUBLISHED | {"method": "vecm_ms"},
}

TRAINING, REPLICATIONS = 50, 4
LEADS = {
    "vecm": (3.2, 2.9, 1.2, 1.2),
    "vecm_ms": (16.9, 11.0, 6.9, 6.5),
    "vecm_ms_mu": (15.2, None, None, None),
    "ims": (-3.6, 9.8, 3.1, 3.0),
    "loose_ssm": (None,) * 4,
}


class Table(NamedTuple):
    title: str
    first: str  # the first period that is scored
    horizons: tuple[int, ...]
    paper: dict  # at each horizon: the gains over ssm in RMSFE (%) and in summed log score


GROWTH = {
    "rolling_sv": Table(
        "Table 4: growth, from rolling regressions",
        "1983-12",
        (1, 12),
        {
            "vecm": (2.14, 4.24, 0.51, 7.86),
            "vecm_ms": (7.32, 8.62, -4.82, 0.30),
            "vecm_ms_mu": (3.00, 10.68, -6.64, 14.26),
            "ims": (-9.87, -70.95, -5.34, -771.98),
            "base_1": (-91.7, -378.3, -2.83, -131.4),
            "base_2": (-151.3, -429.3, 6.89, -84.2),
            "base_3": (-153.9, -414.0, 5.15, -33.9),
        },
    ),
    "dsp": Table(
        "Table 5: growth, from dynamic shrinkage",
        "1992-04",
        (1, 12),
        {
            "vecm": (1.46, 4.12, 0.36, 16.15),
            "vecm_ms": (4.25, 14.95, 0.20, 76.73),
            "vecm_ms_mu": (1.81, 3.58, 0.21, -41.98),
            "ims": (-10.86, -57.99, -17.54, -12.28),
            "base_1": (14.4, -131.0, -7.63, -1768.8),
            "base_2": (20.7, -65.1, -11.0, -1357.8),
            "base_3": (17.4, -24.4, -35.5, -730.8),
        },
    ),
    "msdsp": Table(
        "Table 6: growth, from switching dynamic shrinkage",
        "1992-04",
        (1, 12),
        {
            "vecm": (2.46, 2.22, 0.78, 1.97),
            "vecm_ms": (7.93, 2.78, 1.67, 30.88),
            "vecm_ms_mu": (5.06, 4.48, 1.70, -17.77),
            "ims": (7.45, -27.67, -11.23, -283.92),
            "base_1": (-35.7, -291.5, -7.74, -262.5),
            "base_2": (-165.3, -264.4, -36.8, -408.1),
            "base_3": (-25.7, -323.5, 12.2, -358.5),
        },
    ),
}
INFLATION = Table(
    "Table 7: inflation",
    "1989Q2",
    (1, 4, 12),
    {
        "vecm": (4.39, 7.23, 1.92, 53.68, 0.28, 21.08),
        "vecm_ms": (8.79, 5.49, 2.09, 126.94, 0.35, 274.51),
        "vecm_ms_mu": (7.99, 7.55, 3.66, 109.39, 0.04, 27.76),
        "ims": (-10.03, -9.52, -17.90, None, -6.40, None),
        "base_1": (3.50, -1.72, 6.82, None, -16.05, None),
        "base_2": (-37.6, -2.93, -5.89, None, -42.26, None),
        "base_3": (5.42, 3.15, 12.6, None, -9.68, None),
        "base_4": (2.34, -7.00, 4.49, None, -18.46, None),
    },
)
POUND = {"oil": (0.0271, 0.1082, 0.1174), "random_walk": (0.0253, 0.0809, 0.1213)}


def log_score(name, cases, **settings):
    steps = replay(make_combiner(name, **VARIANTS.get(name, {}), **settings), cases)
    pairs = list(zip(steps, cases, strict=True))[TRAINING:]
    return sum(float(each.density.log_density(case.observed)) for (each, _), case in pairs)


def leads(names, design, replications, **settings):
    """Over `ssm`, in summed log score: (replications, names)."""
    samples = (fan_designs.simulate(design, each) for each in range(replications))
    scores = [[log_score(name, cases, **settings) for name in ("ssm", *names)] for cases in samples]
    return np.array(scores)[:, 1:] - np.array(scores)[:, :1]


def monte_carlo(quick):
    names, rows = ["vecm_ms"] if quick else list(LEADS), []
    for design in [3] if quick else [1, 2, 3, 4]:
        found = leads(names, design, 2 if quick else REPLICATIONS, **EFFORT)
        means, errors = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(len(found))
        cells = [
            f"{figures([LEADS[name][design - 1], mean], 1)} ± {error:.1f}"
            for name, mean, error in zip(names, means, errors, strict=True)
        ]
        rows.append([design, *cells])
    title = "Section 4: the lead over ssm in log score (paper / ours ± its standard error)"
    show(title, ["Design", *names], rows)


def apply(table, series, horizons, agents, combiners):
    """Forecast the streams that `horizons` names, and print the gains over `ssm`."""
    result = backtest(
        series.reset_index(),
        stream={name: {"agents": list(agents), "horizons": at} for name, at in horizons.items()},
        agent=agents,
        combiners=combiners,
        combiner={name: VARIANTS.get(name, {}) | EFFORT for name in combiners},
    )
    evaluation = Evaluation(result, start=table.first, end=series.index[-1])
    ours, chances = gains(evaluation, "ssm")
    steps = [h for h in table.horizons if any(h in at for at in horizons.values())]
    columns = [f"{score}, h = {h}" for h in steps for score in ("RMSFE %", "Log score")]
    paper = {name: row[: len(columns)] for name, row in table.paper.items()}
    ours = {name: ours[name] for name in table.paper if name in ours}
    compare(f"{table.title}, {table.first} to {series.index[-1]}", columns, paper, ours, 1)
    print(f"\nBetter than ssm by Diebold-Mariano at 5%: {', '.join(chances) or 'none'}")
    if "paper_ssm" in combiners:
        published(evaluation, columns, paper["vecm_ms"])


def gains(evaluation, baseline):
    """Each name's gains at each horizon in turn, and the combiners whose RMSFE is really less."""
    squares, logs = (
        evaluation.compare(baseline, score).set_index(["name", "horizon"]).sort_index()
        for score in ("squared_error", "log_score")
    )
    both = pd.concat([100 * (1 - squares.ratio**0.5), logs.difference * logs.forecasts], axis=1)
    better = squares[(squares.dm < 0) & (squares.dm_p < 0.05)].index
    return (
        {name: rows.to_numpy().ravel() for name, rows in both.groupby("name")},
        [f"{name} at h = {h}" for name, h in better if name in RIVALS],
    )


def published(evaluation, columns, paper):
    """With the paper's priors, and learning from every period, though the errors overlap."""
    rows = [
        ["The paper's vecm_ms over its ssm", *paper],
        ["vecm_ms over ssm, both set so", *gains(evaluation, "paper_ssm")[0]["paper_vecm_ms"]],
        ["ssm set so, over our ssm", *gains(evaluation, "ssm")[0]["paper_ssm"]],
    ]
    show("The same, with the paper's settings", ["", *columns], rows, 1)
    coverage = evaluation.calibration().sort_values("horizon").groupby("name").coverage_90
    held = (f"{name} {figures(coverage.get_group(name), 2)}" for name in ("ssm", "paper_ssm"))
    print(f"\nCoverage of the central 90% at each horizon: {'; '.join(held)}")


def growth(fred):
    """Every series is a trailing mean of 12 months, in percent."""
    columns = {
        "growth": 100 * np.log(fred.INDPRO).diff(),
        "unemployment": fred.UNRATE,
        "spread": fred.GS10 - fred.FEDFUNDS,
        "prices": 100 * np.log(fred.WPSFD49207).diff(),
    }
    series = pd.DataFrame(columns).rolling(12).mean().loc["1962-12":]
    for method, table in GROWTH.items():
        base = {"method": method, "lags": 0, "sweeps": 15, "refit_every": 24}
        agents = {
            "base_1": base | {"predictors": ["unemployment"], "predictor_lags": 3},
            "base_2": base | {"predictors": ["spread"]},
            "base_3": base | {"predictors": ["prices"]},
        }
        linear = method == "rolling_sv"
        combiners = ["ssm", *RIVALS, *linear * ["paper_ssm", "paper_vecm_ms"]]
        kept = series if linear else series.loc["1975-01":]
        apply(table, kept, {"growth": list(table.horizons)}, agents, combiners)


def inflation(fred, quick):
    """At horizon h the target is the mean annual rate over h quarters."""
    steps, prices = INFLATION.horizons[: 1 if quick else None], np.log(fred.GDPCTPI)
    targets = {f"inflation_{h}": 400 / h * prices.diff(h) for h in steps}
    series = pd.DataFrame(targets | {"rate": fred.FEDFUNDS, "unemployment": fred.UNRATE})
    own = {"method": "rolling_sv"}
    others = own | {"predictors": ["rate", "unemployment"]}
    agents = {
        "base_1": own | {"lags": 1},
        "base_2": others | {"lags": 3, "predictor_lags": 3},
        "base_3": own | {"lags": 3},
        "base_4": others | {"lags": 1},
    }
    horizons = {name: [h] for name, h in zip(targets, steps, strict=True)}
    combiners = ["ssm", *(["vecm_ms"] if quick else RIVALS), "paper_ssm", "paper_vecm_ms"]
    kept = series.loc["1985Q1":"1994Q4"] if quick else series
    apply(INFLATION, kept, horizons, agents, combiners)


def pound(fred):
    """FRED-MD has no British interest rate or prices, which leaves one model of the three."""
    columns = {"pound": np.log(fred.EXUSUKx), "oil_change": np.log(fred.OILPRICEx).diff()}
    steps = [1, 12, 36]
    result = backtest(
        pd.DataFrame(columns).loc["1990-01":"2017-06"].reset_index(),
        stream={"pound": {"agents": list(POUND), "horizons": steps}},
        agent={"oil": {"method": "rolling_sv", "lags": 1, "predictors": ["oil_change"]}},
        combiners=["median"],
    )
    errors = Evaluation(result, start="2009-07").accuracy().sort_values("horizon").groupby("name")
    ours = {name: errors.get_group(name).rmse for name in POUND}
    compare("Table 8: the pound's RMSFE", [f"h = {h}" for h in steps], POUND, ours, 4)


def study(data, quick):
    monte_carlo(quick)
    if data:
        inflation(pd.read_csv(data / FRED_QD, index_col="quarter"), quick)
    if data and not quick:
        fred = pd.read_csv(data / FRED_MD, index_col="month")
        growth(fred)
        pound(fred)


if __name__ == "__main__":
    run(study, __doc__, [FRED_MD, FRED_QD], simulates=True)
