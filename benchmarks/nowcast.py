"""Nowcasts of US GDP growth in real time, beside statsmodels' DynamicFactorMQ.

Usage: python benchmarks/nowcast.py FOLDER

The folder has `vintages.csv`, with the stream `gdp` and its monthly indicators, and
`peer-nowcasts.csv`, with the peer's nowcast of the current quarter at each month's end. Errors are
against first releases. Times are of the processor, for each of the last vintage's releases in turn.
"""

import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
import pandas as pd

from densecast.config import load_settings, parse_events
from densecast.daemon import backtest
from densecast.daemon.engine.engine import Engine, Work
from densecast.daemon.engine.methods.refits import Refits
from densecast.daemon.ingest.admission import Admission
from densecast.daemon.ingest.orders import Request
from densecast.filters import Reading, make_agent
from densecast.filters.agents.parts import Part, Predictors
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
    """The history, and the last vintage's first releases of a month."""
    rows = pd.read_csv(folder / "vintages.csv").sort_values("as_of", kind="stable")
    last = rows.as_of == rows.as_of.max()
    return rows[~last], rows[last & ~rows.duplicated(["stream", "period"])]


def our_seconds(history, releases, out, **settings):
    """From a release in the log to the combined forecasts of both open quarters, and its news."""
    with Database(out, durable=False) as store, ThreadPoolExecutor(1) as executor:
        admission = Admission(store, load_settings(None, {}, **settings))
        engine, seconds = Engine(store, Refits(executor, 1, lambda *_: None)), []
        for rows in [history, *(releases[n : n + 1] for n in range(len(releases)))]:
            events = parse_events(rows.assign(type="observation").to_dict("records"))
            request = Request(events, history=rows is history)
            _, entries = admission.admit([request], time.time_ns() // 1_000)
            own, started = [each for each in entries if each.stream == "gdp"], time.thread_time()
            played = engine.advance(Work("gdp", ["gdp"], entries[-1].seq, own))
            seconds.append(time.thread_time() - started)
            assert played.output.rows["forecasts"], played.error
    return median(seconds[1:])


def agent_seconds(history, releases):
    """For `dfm` alone to nowcast from each release, without the engine, the news or a combiner."""
    agent, rng, seconds = make_agent("dfm"), np.random.default_rng(0), []
    known = tables(history)
    gdp, state = known["endog_quarterly"].gdp, agent.start()
    for quarter, value in gdp.items():
        state, _ = agent.update(state, Reading(value, 1, months_of(known, quarter)), rng)
    state, _ = agent.refit(state, rng)
    for n in range(len(releases)):
        known = tables(pd.concat([history, releases[: n + 1]]))
        edge, started = [months_of(known, gdp.index[-1] + 1)], time.thread_time()
        for steps in (1, 2):
            agent.predict(state, steps, rng, edge)
        seconds.append(time.thread_time() - started)
    return median(seconds)


def months_of(known, quarter):
    rows = known["endog"][known["endog"].index.asfreq("Q") == quarter]
    parts = {
        name: [Part(k / 3, (k + 1) / 3, x) for k, x in enumerate(own) if not np.isnan(x)]
        for name, own in rows.items()
    }
    return Predictors({}, {name: own for name, own in parts.items() if own}, 3)


def tables(rows):
    """The newest vintage, as statsmodels takes it."""
    newest = rows.groupby(["stream", "period"]).value.last()
    monthly, gdp = newest.drop("gdp").unstack(0), newest["gdp"].to_frame("gdp")
    monthly.index = pd.PeriodIndex(monthly.index, freq="M")
    gdp.index = pd.PeriodIndex(gdp.index, freq="Q")
    return {"endog": monthly.sort_index(), "endog_quarterly": gdp}


def peer_seconds(history, releases):
    """To apply a release to a fitted model with one factor and two lags, and forecast."""
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    with warnings.catch_warnings(action="ignore"):  # that so short a fit has not converged
        fitted = DynamicFactorMQ(**tables(history), factors=1, factor_orders=2).fit(
            maxiter=3, disp=False
        )
    seconds = []
    for n in range(len(releases)):
        known, started = tables(pd.concat([history, releases[: n + 1]])), time.thread_time()
        fitted.apply(**known).forecast(4)
        seconds.append(time.thread_time() - started)
    return median(seconds)


def main(folder):
    with TemporaryDirectory() as scratch:
        started = time.perf_counter()
        table = accuracy(folder, Path(scratch, "backtest"))
        spent = time.perf_counter() - started
        table["of_peer"] = table.rmse.div(table.rmse["peer"], level="month")
        print(table.unstack().round(2).to_string())
        print(f"\nThe backtest took {spent:.0f} s.\n")
        data = split(folder)
        peer = peer_seconds(*data)
        print(f"statsmodels applies a release in {1e3 * peer:.0f} ms.")
        alone = agent_seconds(*data)
        print(f"dfm alone: {1e3 * alone:.1f} ms, {peer / alone:.0f} times as fast")
        for agents, combiner in [
            ("dfm", "equal_pool"),
            ("dfm", "auto"),
            ("dfm,bridge,dlm", "auto"),
        ]:
            own = {"gdp": GDP | {"agents": agents}}
            ours = our_seconds(
                *data, Path(scratch, agents + combiner), combiners=combiner, stream=own
            )
            speed = f"{1e3 * ours:.1f} ms, {peer / ours:.0f} times as fast"
            print(f"The engine, with {combiner} over {agents}: {speed}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
