"""Tables that need the forecasts themselves: the probabilities of events, and portfolios."""

import json
from collections.abc import Iterator
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from ...config import InputError
from ...config.calendars import Calendar
from ...filters import densities, joint
from ...filters import evaluation as statistics
from ...filters.densities import Density, Quantiles
from ...filters.evaluation import Investor
from ..engine.methods.densities import marginal
from .ranking import WHO
from .scores import SERIES, with_baseline
from .source import ResultSource
from .spans import periods_of, ranks

_KEY = [*SERIES, *WHO, "period"]
_PASSIVE = {"bonds": 0.0, "mixed": 0.5, "stocks": 1.0}


def final_forecasts(source: ResultSource, scores: pd.DataFrame) -> pd.DataFrame:
    """Return each name's scored or open forecast of each period, with any `observed` outcome."""
    combined = source.all_rows("final_forecasts").rename(columns={"combiner": "name"})
    issued = source.issued(combined["stream"].unique().tolist())
    versions = zip(combined["stream"], combined["version"], strict=True)
    whole = pd.Series([issued.get(s, {}).get(v) for s, v in versions], combined.index, object)
    if missing := int(source.chosen(combined[whole.isna()]).shape[0]):
        warn(
            f"the whole densities of {missing} combined forecasts could not be read from the store "
            "or its daemon, so they are rebuilt from their quantiles, and are rough in the tails",
            stacklevel=4,
        )
    parts = [combined.assign(role="combiner", packed=whole)]
    if source.has("agent_forecasts"):
        sent = source.all_rows("agent_forecasts").rename(columns={"agent": "name"})
        sent = sent[~sent["late"]].sort_values(["issued_at", "seq"])
        parts.append(sent.drop_duplicates(_KEY, keep="last"))
    rows = source.chosen(pd.concat([part for part in parts if len(part)] or parts[:1]))
    rows = (
        rows.merge(scores[[*_KEY, "observed"]], how="left")
        if len(scores)
        else rows.assign(observed=np.nan)
    )
    return rows.assign(time=ranks(rows)).sort_values([*SERIES, *WHO, "time"], ignore_index=True)


def probabilities(forecasts: pd.DataFrame, above: float, below: float) -> pd.DataFrame:
    """Return each forecast's probability of lying between two bounds, with its Brier score."""
    chances = [statistics.probability(each, above, below) for each in _densities(forecasts)]
    observed = forecasts["observed"]
    happened = observed.between(above, below, "neither").astype(float).where(observed.notna())
    table = forecasts[_KEY].assign(probability=chances, observed=observed, happened=happened)
    return table.assign(brier=(table["probability"] - happened) ** 2)


def recessions(forecasts: pd.DataFrame, vintages: pd.DataFrame) -> pd.DataFrame:
    """Return the recession probabilities, from the four previous values as known at each issue."""
    index, periods = periods_of(both := pd.concat([forecasts, vintages], ignore_index=True))
    calendars = {}
    for stream, own in pd.Series(index).groupby(both["stream"]):
        seen = sorted(periods[each] for each in own.unique())
        calendars[stream] = Calendar(seen[0].unit).including(each.ordinal for each in seen)
    released: dict[tuple[str, str, str], list[Any]] = {}
    vintage: Any
    for vintage in vintages.sort_values("vintage").itertuples():
        released.setdefault((vintage.stream, vintage.variable, vintage.period), []).append(vintage)

    def known(row: Any, back: int) -> float:
        calendar = calendars[row.stream]
        label = calendar.label(calendar.shift(periods[index[row.Index]].ordinal, -back))
        values = released.get((row.stream, row.variable, label), [])
        return next((each.value for each in values[::-1] if each.as_of <= row.issued_at), np.nan)

    peaks, slumps = [], []
    for row, density in zip(forecasts.itertuples(), _densities(forecasts), strict=True):
        past = [known(row, back) for back in (4, 3, 2, 1)]
        peaks.append(statistics.recession_probability(past, density))
        slumps.append(statistics.probability(density, below=0.0) * (past[-1] < 0))
    table = forecasts[_KEY].assign(probability=peaks, two_negative=slumps)
    return table.dropna(ignore_index=True)


def positions(
    forecasts: pd.DataFrame, investor: Investor, risk_free: "float | pd.Series[float]", unit: float
) -> pd.DataFrame:
    """Return each period's risky weight and wealth, for each name and the passive strategies.

    Outcomes are log excess returns in units of `unit`. `risk_free` is one log return, or a series.
    """
    forecasts = forecasts.dropna(subset="observed")
    if (largest := unit * forecasts["observed"].abs().max()) > 5:
        raise InputError(f"an outcome of {largest / unit:g} is no log return; is it in percent?")
    weights = [investor.weight(density, unit) for density in _densities(forecasts)]
    tasks = forecasts.drop_duplicates([*SERIES, "period"]).assign(role="passive")
    passive = [tasks.assign(name=name, weight=weight) for name, weight in _PASSIVE.items()]
    rows = pd.concat([forecasts.assign(weight=weights), *passive])
    rows = rows.sort_values([*SERIES, *WHO, "time"], ignore_index=True)
    rates = rows["period"].map(risk_free) if isinstance(risk_free, pd.Series) else risk_free
    rows = rows[[*_KEY, "weight"]].assign(excess=unit * rows["observed"], risk_free=unit * rates)
    if len(missing := rows["period"][rows["risk_free"].isna()]):
        raise InputError(f"there is no risk-free rate for {missing.iloc[0]}; set a start or an end")
    rows["wealth"] = np.nan
    for _, run in rows.groupby(SERIES + WHO):
        rows.loc[run.index, "wealth"] = investor.wealth(
            run["weight"], run["excess"], run["risk_free"]
        )
    return rows


def portfolio(
    held: pd.DataFrame, investor: Investor, baseline: str, per_year: float
) -> pd.DataFrame:
    """Summarise the positions `held` by each name, annualised by `per_year`."""
    groups = held.groupby(SERIES + WHO)
    table = groups.agg(
        periods=("weight", "size"),
        weight=("weight", "mean"),
        mean_return=("wealth", "mean"),
        sd=("wealth", "std"),
        certainty_equivalent=("wealth", investor.certainty_equivalent),
    )
    table["mean_return"] -= 1
    table["sharpe"] = [
        statistics.sharpe_ratio(run["wealth"], run["risk_free"]) for _, run in groups
    ]
    shared = with_baseline(held, baseline, ["wealth"]).groupby(SERIES + WHO)
    fees = {key: investor.fee(run["wealth"], run["baseline_wealth"]) for key, run in shared}
    table["fee"] = [fees.get(key, np.nan) for key in table.index]
    table[["mean_return", "certainty_equivalent", "fee"]] *= per_year
    table[["sd", "sharpe"]] *= per_year**0.5
    return table.reset_index()


def _densities(forecasts: pd.DataFrame) -> Iterator[Density]:
    """Yield each row's density. A combiner's is rebuilt from its quantiles if it was not read."""
    row: Any
    for row in forecasts.itertuples():
        if row.role == "combiner" and row.packed:
            yield marginal(row.packed.shape, row.packed.numbers, row.variable)
        elif row.role == "combiner":
            yield Quantiles(row.levels, row.quantiles)
        elif "variables" in (spec := json.loads(row.density)):
            yield joint.from_dict(spec).marginal(row.variable)
        else:
            yield densities.from_dict(spec)
