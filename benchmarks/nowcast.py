"""Nowcasts of US GDP growth in real time, beside statsmodels' DynamicFactorMQ.

Usage: python benchmarks/nowcast.py FOLDER [--all]

The folder has `vintages.csv`, with the stream `gdp` and its monthly indicators, and
`peer-nowcasts.csv`, with the peer's nowcast of the current quarter at each month's end. Errors are
against first releases. With `--all`, it also times a backtest with the agents on every stream.

Each of the last quarter's values is given to statsmodels and then to densecast, so that both meet
the same load. Times are the processor's, and leave out reading and storing the value. statsmodels
only filters, smooths and gives point forecasts. The engine also gives densities and news.
"""

import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
import pandas as pd

from densecast.config import load_settings, parse_events
from densecast.daemon import backtest
from densecast.daemon.engine.engine import Engine, Work
from densecast.daemon.engine.methods.refits import Refits
from densecast.daemon.ingest.admission import Admission
from densecast.daemon.ingest.requests import Request
from densecast.daemon.service import heap
from densecast.store import Database

GDP = {"agents": ["dfm", "bridge", "dlm"], "predictors": ["*"], "horizons": [0, 2]}
SQL = """
WITH ends AS (
    SELECT *, (month(day) - 1) % 3 + 1 AS month FROM read_csv($peer)
    JOIN (SELECT period, arg_min(value, as_of) AS y FROM vintages WHERE stream = 'gdp' GROUP BY 1)
    USING (period)
), said AS (
    SELECT combiner AS name, period, issued_at, mean, q05, q95 FROM forecasts WHERE stream = 'gdp'
    UNION ALL
    SELECT agent, period, issued_at, mean, q05, q95 FROM agent_forecasts WHERE stream = 'gdp'
), standing AS (
    SELECT name, month, mean - y AS error, y BETWEEN q05 AND q95 AS held
    FROM ends JOIN said USING (period) WHERE issued_at < day + 1
    QUALIFY issued_at = max(issued_at) OVER (PARTITION BY name, day)
    UNION ALL
    SELECT 'peer', month, factor_model - y, NULL FROM ends
)
SELECT name, month, count(*) AS nowcasts, sqrt(avg(error ^ 2)) AS rmse, avg(held::INT) AS coverage
FROM standing GROUP BY ALL ORDER BY ALL
"""


def accuracy(folder, out):
    """By name and month of the quarter."""
    backtest(folder / "vintages.csv", out=out, stream={"gdp": GDP})
    with duckdb.connect(out / "forecasts.duckdb", read_only=True) as connection:
        table = connection.execute(SQL, {"peer": str(folder / "peer-nowcasts.csv")}).df()
    return table.set_index(["name", "month"])


def split(folder):
    """The history, and the last quarter's values. Each vintage's revisions follow its releases."""
    rows = pd.read_csv(folder / "vintages.csv").sort_values("as_of", kind="stable")
    rows["kind"] = np.where(rows.duplicated(["stream", "period"]), "revision", "release")
    recent = pd.to_datetime(rows.as_of) > pd.Timestamp(rows.as_of.max()) - pd.Timedelta(days=80)
    return rows[~recent], rows[recent].sort_values(["as_of", "kind"], kind="stable")


def our_seconds(history, values, out, agents):
    """Yield the time from each value in the log to `auto`'s forecasts of both open quarters."""
    settings = load_settings(None, {}, combiners="auto", stream={"gdp": GDP | {"agents": agents}})
    with Database(out, durable=False) as store, ThreadPoolExecutor(1) as executor:
        admission = Admission(store, settings)
        engine = Engine(store, Refits(executor, 1, lambda *_: None))
        for rows in [history, *(values[n : n + 1] for n in range(len(values)))]:
            events = parse_events(
                rows.drop(columns="kind").assign(type="observation").to_dict("records")
            )
            request = Request(events, history=rows is history)
            _, entries = admission.admit([request], time.time_ns() // 1_000)
            own, started = [each for each in entries if each.stream == "gdp"], time.thread_time()
            played = engine.advance(Work("gdp", ["gdp"], entries[-1].seq, own))
            seconds = time.thread_time() - started
            assert not played.error, played.error
            if rows is not history:  # an outlier's revision may move nothing, and does not count
                yield seconds if played.output.rows["forecasts"] else np.nan


def tables(rows):
    """The newest vintage, as statsmodels takes it."""
    newest = rows.groupby(["stream", "period"]).value.last()
    monthly, gdp = newest.drop("gdp").unstack(0), newest["gdp"].to_frame("gdp")
    monthly.index = pd.PeriodIndex(monthly.index, freq="M")
    gdp.index = pd.PeriodIndex(gdp.index, freq="Q")
    return {"endog": monthly.sort_index(), "endog_quarterly": gdp}


def peer_seconds(history, values):
    """Yield the time to apply each value to a model with one factor and two lags, and forecast."""
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    with warnings.catch_warnings(action="ignore"):  # that so short a fit has not converged
        fitted = DynamicFactorMQ(**tables(history), factors=1, factor_orders=2).fit(
            maxiter=3, disp=False
        )
    for n in range(len(values)):
        known, started = tables(pd.concat([history, values[: n + 1]])), time.thread_time()
        fitted.apply(**known).forecast(4)
        yield time.thread_time() - started


def speed(folder, out, agents):
    """Medians, for releases and for revisions."""
    history, values = split(folder)
    both = peer_seconds(history, values), our_seconds(history, values, out, agents)
    table = 1e3 * pd.DataFrame(zip(*both, strict=True), columns=["peer_ms", "our_ms"])
    table["times_as_fast"] = table.peer_ms / table.our_ms
    return table.groupby(values.kind.to_numpy()).median()


def main(folder, every_stream):
    heap.reuse()  # as the daemon does; without it, page faults can slow statsmodels by half
    with TemporaryDirectory() as scratch:
        started = time.perf_counter()
        table = accuracy(folder, Path(scratch, "backtest"))
        spent = time.perf_counter() - started
        table["of_peer"] = table.rmse.div(table.rmse["peer"], level="month")
        print(table.unstack().round(2).to_string())
        print(f"\nThe backtest took {spent:.0f} s.\n")
        if every_stream:
            started = time.perf_counter()
            backtest(folder / "vintages.csv", out=Path(scratch, "all"), **GDP)
            print(f"On every stream, it took {time.perf_counter() - started:.0f} s.\n")
        sets = "dfm", "dfm,bridge,dlm"
        speeds = {agents: speed(folder, Path(scratch, agents), agents) for agents in sets}
        print(pd.concat(speeds).round(1).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--all" in sys.argv[2:])
