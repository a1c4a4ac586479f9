"""The real data: how each set is backtested, and which of its forecasts are judged."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from densecast.filters import JointReading, make_joint_agent

_TIME = "%Y-%m-%dT%H:%M:%SZ"
_MACRO_LAGS = {"1": 1, "3": 3, "12": 12, "1-3-9": [1, 3, 6, 9], "1-6-12": [1, 6, 12]}


class Field(NamedTuple):
    inputs: Callable[[Path], list[Path | pd.DataFrame]]  # from the folder of datasets
    judged: str  # SQL on the columns of `forecasts`
    settings: Mapping[str, Any] = MappingProxyType({})
    streams: str | None = None
    official: str | None = None  # the benchmark that the field itself publishes
    is_one_unit: bool = True  # if not, each stream counts the same
    outcome: str = "latest"  # or "first": the vintage that judges
    block: int = 4  # rounds whose errors hang together, for the bootstrap


def files(*names: str) -> Callable[[Path], list[Path | pd.DataFrame]]:
    return lambda folder: [folder / name for name in names]


def prices(market: str, folder: Path, days: int | None = None) -> list[Path | pd.DataFrame]:
    """On the day before, eight models forecast at 09:00, and 13:00 brings the prices."""
    source = folder / f"day-ahead/Forecasts_{market}_DNN_LEAR_ensembles.csv"
    table = pd.read_csv(source, index_col=0, parse_dates=True, nrows=days and 24 * days)
    day_before = table.index.normalize() - pd.Timedelta(days=1)
    issued, released = ((day_before + pd.Timedelta(hours=n)).strftime(_TIME) for n in (9, 13))
    hours = pd.DataFrame({"stream": "price", "period": table.index.strftime(_TIME)})
    outcomes = hours.assign(value=table.pop("Real price").to_numpy(), as_of=released)
    forecasts = pd.concat(
        hours.assign(agent=model, issued_at=issued, value=table[model].to_numpy())
        for model in table
        if "Ensemble" not in model
    )
    return [forecasts, outcomes]


def macro_ahead(steps: int, folder: Path) -> list[Path | pd.DataFrame]:
    """The five VARs of McAlinn et al., built anew, since the authors' file has only one step."""
    history = pd.read_csv(folder / "us-macro-agents/history.csv", index_col=0)
    months, rng, rows = pd.PeriodIndex(history.index, freq="M"), np.random.default_rng(0), []
    for name, lags in _MACRO_LAGS.items():
        agent = make_joint_agent("tvp_var", lags=lags, priors="paper")
        state, first = agent.start(), pd.Period("1986-01") - agent.settings.lags[-1]
        for month, values in zip(months, history.to_dict("records"), strict=True):
            if month >= first:
                state, _ = agent.update(state, JointReading(values), rng)
            if pd.Period("1993-06") <= month <= months[-1] - steps:
                joint = agent.predict(state, steps, rng)
                for stream in history:
                    said = joint.marginal(stream).to_dict()
                    place = {"stream": stream, "agent": f"var-{name}", "period": str(month + steps)}
                    rows.append(place | {key: said[key] for key in ("loc", "scale", "df")})
    outcomes = history.loc["1993-06":].rename_axis("period").reset_index()
    return [pd.DataFrame(rows).assign(horizon=steps), outcomes.melt("period", var_name="stream")]


def _hub(name: str, ensemble: str) -> Field:
    judged = "horizon BETWEEN 0 AND 3 AND stream NOT LIKE '%/US'"
    return Field(files(name), judged, {"benchmarks": [ensemble]}, official=ensemble)


_NOWCASTERS = {"agents": ["dfm", "bridge", "dlm"], "predictors": ["*"], "horizons": [0, 2]}

REAL = {
    "flusight": _hub("flusight", "FluSight-ensemble"),
    "rsv": _hub("rsv", "RSVHub-ensemble"),
    "prices-de": Field(partial(prices, "DE"), "period >= '2016-01-18'", block=7),
    "prices-np": Field(partial(prices, "NP"), "period >= '2017-01-10'", block=7),
    "macro-1": Field(files("us-macro-agents/marginals"), "period >= '2001'", is_one_unit=False),
    "macro-12": Field(partial(macro_ahead, 12), "period >= '2001'", is_one_unit=False, block=24),
    "ecb-survey": Field(
        files("as-downloaded/SPF_individual_forecasts.zip", "as-downloaded/euro-area-gdp.csv"),
        "period >= '2003'",
        streams="gdp",
        block=8,
    ),
    "us-nowcast": Field(
        files("real-time-us/vintages.csv"),
        "period BETWEEN '2002' AND '2012Q4'",
        {"stream": {"gdp": _NOWCASTERS}},
        streams="gdp",
        outcome="first",
        block=12,
    ),
}
