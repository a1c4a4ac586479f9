"""Bianchi and McAlinn, Large-scale dynamic predictive regressions: inflation (Table 1), random
groups, a portfolio, and the simulation (Table B.1).

python benchmarks/studies/bianchi.py DATA [--quick]

The paper does not name its price index. Core CPI, which FRED-MD lacks, is taken as its target.
`--quick` takes a few years, groups and replications, so its figures are not the paper's.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bianchi_strategies import DEFAULTS, PAPER, Exercise, Forecasts, Groups, dated
from bianchi_tables import GROUPS, INFLATION, SIMULATION
from reporting import compare, run, show

from densecast.filters import Point
from densecast.filters.evaluation import Investor, diebold_mariano

FRED_MD, FRED_GROUPS = "fred/fred-md-2019-10.csv", "fred/fred-md-groups.csv"
EQUITY, CORE = "equity-predictors.csv", "us-macro-agents/history.csv"
HORIZONS = (1, 3, 12)
INDICES = {"Headline CPI": "CPIAUCSL", "PCE": "PCEPI", "PCE services": "DSERRG3M086SBEA"}
SETTINGS = {"the paper's settings": PAPER, "defaults": DEFAULTS}
INVESTORS = Investor(min_weight=-100, max_weight=100), Investor()

Table = dict[str, list[float]]


class Design(NamedTuple):
    inflation: Sequence[str] = ("1986-01", "1993-06", "2001-01", "2015-12")
    equity: Sequence[str] = ("1960-01", "1983-06", "1991-01", "2005-12")  # ten years early
    groups: Sequence[str] = tuple(GROUPS.values())
    partitions: int = 10
    replications: int = 10
    periods: int = 510


QUICK = Design(
    inflation=("2010-01", "2013-06", "2015-07", "2015-12"),
    equity=("2000-01", "2004-01", "2005-01", "2005-12"),
    groups=("Prices", "Stocks"),
    partitions=1,
    replications=1,
    periods=50,
)


class Panel(NamedTuple):
    """FRED-MD, by month."""

    coded: pd.DataFrame  # by its transform codes
    annual: pd.DataFrame  # the same, but with annual growth in percent for differences of logs
    groups: Groups
    inflation: pd.DataFrame  # annual, in percent, by price index


def transform(x: pd.Series, code: int) -> pd.Series:
    x = x.pct_change() if code == 7 else np.log(x) if code > 3 else x
    for _ in range((code - 1) % 3 + (code == 7)):
        x = x.diff()
    return x


def read_fred(data: Path, wanted: Sequence[str]) -> Panel:
    table = pd.read_csv(data / FRED_MD, index_col=0).dropna(how="all").rename(columns=str.upper)
    codes, levels = table.iloc[0].astype(int), table.iloc[1:]
    levels.index = pd.to_datetime(levels.index, format="%m/%d/%Y").strftime("%Y-%m")
    group = pd.read_csv(data / FRED_GROUPS, index_col=0).group.rename(str.upper).map(GROUPS)
    groups = {name: [each for each in levels if group[each] == name] for name in wanted}
    used = levels[[each for members in groups.values() for each in members]]
    coded = used.apply(lambda x: transform(x, codes[x.name]))
    annual = used.apply(
        lambda x: 100 * np.log(x).diff(12) if codes[x.name] in (5, 6) else coded[x.name]
    )
    inflation = {"Core CPI": pd.read_csv(data / CORE, index_col=0)["inflation"]}
    inflation |= {name: 100 * levels[column].pct_change(12) for name, column in INDICES.items()}
    return Panel(coded, annual, groups, pd.DataFrame(inflation, levels.index))


def table_1(exercise: Exercise, groups: Groups, label: str) -> Table:
    found: dict[str, list[tuple[float, float]]] = {}
    for horizon in HORIZONS:
        own = exercise._replace(horizon=horizon)
        forecasts = own.strategies(groups) | {"No change": own.agent("random_walk")}
        ahead = own.recouple({name: forecasts[name] for name in groups}, delay=1)
        for name, each in (forecasts | {"Synthesis, with look-ahead": ahead}).items():
            found.setdefault(name, []).append(own.judge(each))
    ours = {
        name: (np.subtract(rows, np.multiply(found["Synthesis"], [0, 1]))).T.ravel().tolist()
        for name, rows in found.items()
    }
    columns = [f"{name}, {k}" for name in ("RMSE", "Log score over synthesis") for k in HORIZONS]
    compare(
        f"Table 1: core CPI inflation, with {label}", columns, INFLATION, ours, [3] * 3 + [0] * 3
    )
    return ours


def readings(panel: Panel, design: Design) -> Table:
    """What the paper leaves open: the price index, and how the predictors are transformed."""
    names = ["Equal weights", "BMA", "Synthesis"]
    found = {"Paper": [INFLATION[name][0] for name in ["Prices", *names]] + [np.nan]}
    cases = [(index, "annual growth", panel.annual) for index in panel.inflation]
    for index, label, predictors in [*cases, ("Core CPI", "FRED-MD's codes", panel.coded)]:
        exercise = dated(panel.inflation[index], predictors, design.inflation, PAPER)
        said = exercise.decouple(panel.groups)
        combined = [exercise.recouple(said, method) for method in ("equal_pool", "bma", "bps")]
        others = [exercise.judge(each)[0] for each in [*combined, exercise.agent("random_walk")]]
        found[f"{index}, on {label}"] = [min(exercise.judge(e)[0] for e in said.values()), *others]
    header = ["", "Best group", *names, "No change"]
    show("One-step RMSE by price index and predictors", header, [[n, *r] for n, r in found.items()])
    return found


def partitions(exercise: Exercise, groups: Groups, count: int, label: str) -> Table:
    """The synthesis of FRED-MD's groups, of clusters, and of random groups of the same sizes."""
    rng, columns = np.random.default_rng(0), exercise.predictors.columns
    ends, n = np.cumsum([len(each) for each in groups.values()])[:-1], len(groups)
    panels = {
        "FRED-MD's": exercise.decouple(groups),
        "Clusters": {str(k): exercise.agent("dlm", columns, cluster=[k + 1, n]) for k in range(n)},
    }
    for k in range(count):
        dealt = dict(zip(groups, np.split(rng.permutation(columns), ends), strict=True))
        panels[f"Random {k + 1}"] = exercise.decouple(dealt)
    found = {name: list(exercise.judge(exercise.recouple(said))) for name, said in panels.items()}
    rows = [[name, rmse, f"{score:.1f}"] for name, (rmse, score) in found.items()]
    show(f"One-step synthesis by grouping, with {label}", ["Groups", "RMSE", "Log score"], rows)
    return found


def read_equity(path: Path) -> tuple[pd.Series, pd.DataFrame, Groups]:
    """Monthly log excess returns, and Welch and Goyal's predictors as known at a month's end."""
    x = pd.read_csv(path, sep=";", decimal=",").dropna(how="all")
    x.index = pd.to_datetime(x.yyyymm.astype(int).astype(str), format="%Y%m").dt.strftime("%Y-%m")
    x = x.assign(
        dp=np.log(x.D12 / x.Index),
        ep=np.log(x.E12 / x.Index),
        tms=x.lty - x.tbl,
        dfy=x.BAA - x.AAA,
        dfr=x.corpr - x.ltr,
        infl=x.infl.shift(),  # published in the next month
    )
    groups = {
        "Valuation": ["dp", "ep", "b/m"],
        "Bonds": ["ltr", "tms", "dfy", "dfr"],
        "Market": ["svar", "ntis"],
        "Macro": ["tbl", "infl"],
    }
    columns = [each for members in groups.values() for each in members]
    return np.log1p(x.CRSP_SPvw) - np.log1p(x.Rfree), x[columns], groups


def portfolio(exercise: Exercise, groups: Groups, per_year: int, label: str) -> Table:
    """Wealth is counted in units of the safe asset."""
    average = exercise.agent("mean")
    excess = exercise.target.to_numpy()[exercise.scored]

    def wealth(investor: Investor, forecasts: Forecasts) -> Any:
        return investor.wealth([investor.weight(forecasts[t]) for t in exercise.scored], excess)

    def losses(forecasts: Forecasts) -> Any:
        return (excess - [forecasts[t].mean for t in exercise.scored]) ** 2

    (rmse, score), found = exercise.judge(average), {}
    usual = [wealth(investor, average) for investor in INVESTORS]
    for name, each in exercise.strategies(groups).items():
        own = exercise.judge(each)
        fees = [i.fee(wealth(i, each), b) for i, b in zip(INVESTORS, usual, strict=True)]
        p = diebold_mariano(losses(each), losses(average))[1]
        found[name] = [
            own[0] / rmse,
            p,
            own[1] - score,
            *(100 * np.expm1(per_year * np.array(fees))),
        ]
    header = ["", "RMSE ratio", "Its p-value", "Log score", "CER, free", "CER, long-only"]
    title = f"{label}, against the historical average; certainty equivalents in percent a year"
    show(title, header, [[name, *row] for name, row in found.items()])
    return found


def simulate(periods: int, seed: int, lead: int) -> dict[str, float]:
    """RMSEs when y is forecast from the z of its own period (`lead` 1) or of the one before (0).

    The paper's N(0, x) is read as a standard deviation of x, which gives y the spread in its table.
    """
    noise, z3, first, second = np.random.default_rng(seed).normal(size=(4, periods))
    z = pd.DataFrame({"z1": 0.01 * z3 / 3 + first * 2 / 3, "z2": 0.01 * z3 / 5 + second * 4 / 5})
    y = -2 * z.z1 + 3 * z.z2 + 0.05 * z3 + 0.01 * noise
    fixed = {"state_discount": 1, "variance_discount": 1}
    options = {
        name: {**own, **fixed} for name, own in PAPER.items() if name in ("dlm", "pca", "bps")
    }
    options["bps"] |= {"particles": 32, "refit_every": 0}  # exact, since the agents are points
    exercise = Exercise(y, z.shift(-lead), 8, range(10, periods), {**PAPER, **options})
    said = exercise.decouple({"z1": ["z1"], "z2": ["z2"]})
    points = {name: {t: Point(e.mean) for t, e in own.items()} for name, own in said.items()}
    forecasts = said | {
        "z1 and z2": exercise.agent("dlm", z),
        **exercise.rivals(),
        "Equal weights": exercise.recouple(said, "equal_pool"),
        "BMA": exercise.recouple(said, "bma"),
        "Synthesis": exercise.recouple(points),
        "Synthesis, in sample": exercise.recouple(points, delay=0),
    }
    return {"Spread of y": y[10:].std()} | {n: exercise.judge(e)[0] for n, e in forecasts.items()}


def simulation(design: Design) -> Table:
    seeds = range(design.replications)
    runs = [pd.DataFrame([simulate(design.periods, s, lead) for s in seeds]) for lead in (1, 0)]
    found = {name: [each[name].mean() for each in runs] for name in runs[0]}
    rows = [[name, SIMULATION.get(name), *row] for name, row in found.items()]
    show("Table B.1: mean RMSE", ["", "Paper", "On this period's z", "On the last's"], rows)
    return found


def study(data: Path | None, quick: bool) -> dict[str, Table]:
    design = QUICK if quick else Design()
    found = {"simulation": simulation(design)}
    if data is None:
        return found
    panel = read_fred(data, design.groups)
    returns, predictors, groups = read_equity(data / EQUITY)
    for label, options in SETTINGS.items():
        # With no lags of its own, the paper's model sees the level of inflation only in `annual`.
        known = panel.annual if options is PAPER else panel.coded
        exercise = dated(panel.inflation["Core CPI"], known, design.inflation, options)
        found[f"inflation, {label}"] = table_1(exercise, panel.groups, label)
        found[f"groups, {label}"] = partitions(exercise, panel.groups, design.partitions, label)
        for name, months in ("Monthly", 1), ("Year-on-year", 12):
            exercise = dated(returns.rolling(months).sum(), predictors, design.equity, options)
            title = f"{name} returns, with {label}"
            found[title] = portfolio(exercise, groups, 12 // months, title)
    return found | {"readings": readings(panel, design)}


if __name__ == "__main__":
    run(study, __doc__, [FRED_MD, FRED_GROUPS, CORE, EQUITY], simulates=True)
