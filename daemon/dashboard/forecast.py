"""The fan chart, and a close look at one period: how its forecast moved, and who says what."""

from typing import Any

import numpy as np
import pandas as pd

from . import plots
from .cards import Card, Trace, chart, counted, number_format, numbers, plain, remark, tile
from .plots import Timeline, place_of
from .series import Series

_QUANTILES = "q05, q25, q50, q75, q95"
_VERSIONS = 500  # of one period
_TICKS = 4
_CAUSES = {"forecast": "circle", "observation": "square", "refit": "diamond"}


def cards(series: Series) -> list[Card]:
    if series.latest.empty:
        note = "Send an agent's forecast, or add built-in agents with --agents random_walk,dlm."
        if series.summary["forecasts"] or series.summary["agents"]:
            note = "Its agents have not yet said enough for a combiner to issue one."
        waiting = remark("This stream has no forecast yet", note)
        return [waiting, _fan(series, _issued(series))] if len(series.outcomes) else [waiting]
    issued = _issued(series)
    if issued.empty:
        note = "Choose another horizon or combiner, or more periods."
        return [remark("No forecast was issued in these periods", note), _fan(series, issued)]
    period = series.choose("period", issued["period"].tolist()[::-1], _focus(series, issued))
    columns = f"id, horizon, combiner, issued_at, cause, {_QUANTILES}"
    versions = series.whole("forecasts", columns, period=period)
    horizon = int(issued.set_index("period")["horizon"].loc[period])
    return [
        _fan(series, issued),
        _moves(series, period, versions[versions["combiner"] == series.combiner].tail(_VERSIONS)),
        _panel(series, period, horizon, versions[versions["horizon"] == horizon]),
    ]


def tiles(series: Series) -> list[dict[str, str]]:
    found, issued = [], _issued(series)
    form = number_format(float((issued["q95"] - issued["q05"]).tail(12).median()))
    if len(issued):
        row = issued.set_index("period").loc[period := _focus(series, issued)]
        interval = f"90%: {row['q05']:{form}} to {row['q95']:{form}}"
        found.append(tile(f"Forecast for {period}", f"{row['q50']:{form}}", interval))
    if len(outcomes := series.outcomes):
        found.append(tile(f"Outcome of {outcomes.index[-1]}", f"{outcomes.iloc[-1]:,.10g}"))
    observed = issued["period"].map(outcomes)
    if count := int(observed.notna().sum()):
        inside = observed.between(issued["q05"], issued["q95"]).sum() / count
        miss, among = (observed - issued["q50"]).abs().mean(), f"of {counted(count, 'outcome')}"
        found.append(tile("Inside the 90% interval", f"{inside:.0%}", among))
        found.append(tile("Mean miss of the median", f"{miss:{form}}", among))
    return found


def _issued(series: Series) -> pd.DataFrame:
    """A row for each period, oldest first: the scored version, or the newest while it is open.

    After the chosen horizon's last period come the latest forecasts at longer horizons.
    """
    columns, horizon, combiner = f"horizon, {_QUANTILES}", series.horizon, series.combiner
    finals = series.rows("final_forecasts", columns, horizon=horizon, combiner=combiner)
    latest = series.rows("latest_forecasts", columns, combiner=combiner)
    last = max(map(place_of, finals["period"]), default=-np.inf)
    later = (latest["horizon"] > horizon) & (latest["period"].map(place_of) > last)
    still_open = (latest["horizon"] == horizon) & ~latest["period"].isin(series.outcomes.index)
    rows = pd.concat([latest[later | still_open], finals]).drop_duplicates("period")
    return rows.sort_values("period", key=lambda periods: periods.map(place_of), ignore_index=True)


def _focus(series: Series, issued: pd.DataFrame) -> str:
    """The next period to be observed, or else the newest."""
    known = place_of(series.outcomes.index[-1]) if len(series.outcomes) else -np.inf
    return next((p for p in issued["period"] if place_of(p) > known), issued["period"].iloc[-1])


def _fan(series: Series, issued: pd.DataFrame) -> Card:
    timeline = Timeline(series.periods)
    outcomes, x = series.outcomes.reindex(timeline.periods), timeline.x
    dots = {"color": "ink", "size": 5 if len(x) < 150 else 3}
    observed: Trace = {"x": x, "y": numbers(outcomes), "name": "outcome", "mode": "markers"}
    observed |= {"marker": dots, "legendrank": 1, "hovertemplate": "%{y:,.10~g}"}
    if issued.empty:
        return plots.over_time("Outcomes", "", timeline, [observed])
    own = issued.set_index("period").reindex(timeline.periods)
    said = pd.concat(
        _said(series, horizon=int(str(horizon)), period=tuple(rows["period"]))
        for horizon, rows in issued.groupby("horizon")
    )
    medians = timeline.spread(said[said["role"] == "agent"], "agent", "q50")
    if medians.shape[1] <= 3:
        styles = zip(medians.columns, (1, 2, 3), ("dash", "dot", "dashdot"), strict=False)
        agents = [plots.line(x, medians[a], a, f"series-{n}", 1.2, dash=d) for a, n, d in styles]
    else:
        agents = plots.crowd(x, medians, "agents")
    *bands, median = _bands(x, own, series.combiner)
    note = f"What {series.combiner} said at horizon {series.horizon}, with the agents' medians."
    if issued["horizon"].nunique() > 1:
        note += " The fan ends with its latest forecasts further ahead."
    form = number_format(float((own["q95"] - own["q05"]).median()))
    yaxis = plots.clipped(own[["q05", "q95"]], outcomes) | {"hoverformat": form}
    traces = [*bands, *agents, median, observed]
    return plots.over_time(
        "Forecasts and outcomes", note, timeline, traces, yaxis=yaxis, height=380
    )


def _bands(x: list[Any], rows: pd.DataFrame, name: str) -> list[Trace]:
    """The 90% and 50% intervals, and last the median. A lone period's interval is a bar."""
    form = number_format(float((rows["q95"] - rows["q05"]).median()))
    median: Trace = plots.line(x, rows["q50"], name, "series-0") | {"legendrank": 2}
    median["customdata"] = numbers(rows[["q05", "q95"]])
    median["hovertemplate"] = plots.with_interval("y", form)
    if (lone := plots.alone(rows["q50"])).any():
        above, below = (rows["q95"] - rows["q50"]).where(lone), rows["q50"] - rows["q05"]
        median["error_y"] = {
            "array": numbers(above),
            "arrayminus": numbers(below.where(lone)),
            "symmetric": False,
            "color": "series-0/0.4",
            "thickness": 5,
            "width": 0,
        }
    return [
        plots.band(x, rows["q05"], rows["q95"], "series-0/0.18", "90%") | {"legendrank": 4},
        plots.band(x, rows["q25"], rows["q75"], "series-0/0.32", "50%") | {"legendrank": 3},
        median,
    ]


def _moves(series: Series, period: str, versions: pd.DataFrame) -> Card:
    """Versions are evenly spaced, since several may share a time."""
    x, times = list(range(len(versions))), _times(versions["issued_at"])
    *bands, median = _bands(x, versions, series.combiner)
    symbols = [_CAUSES.get(cause, "circle") for cause in versions["cause"]]
    median |= {"mode": "lines+markers", "marker": {"size": 8 if len(x) < 60 else 4}}
    median["marker"] |= {"symbol": symbols, "color": "series-0"}
    median["text"] = [
        f"{time}, horizon {horizon}, on a new {plain(cause)}"
        for time, horizon, cause in zip(times, versions["horizon"], versions["cause"], strict=True)
    ]
    median["hovertemplate"] = f"%{{text}}<br>{median['hovertemplate']}<extra></extra>"
    traces = [*bands, median]
    if (outcome := series.outcomes.get(period)) is not None:
        ends = [-0.3, len(x) - 0.7]
        traces.append(plots.line(ends, [outcome] * 2, "outcome", "ink", 1, dash="dash"))
    firsts = [n for n in x if not n or times[n] != times[n - 1]]
    ticks = firsts[:: -(-len(firsts) // _TICKS)]
    xaxis = {"tickvals": ticks, "ticktext": [times[n] for n in ticks], "tickfont": {"size": 11}}
    note = f"{counted(len(x), 'version')}, in the order of issue. "
    note += "A circle follows agents' forecasts, a square an outcome, and a diamond a refit."
    title = f"How the forecast for {period} has moved"
    return chart(title, note, traces, True, xaxis=xaxis) | {"key": "moves"}


def _times(times: "pd.Series[pd.Timestamp]") -> list[str]:
    within_days = times.max() - times.min() < pd.Timedelta(days=2)
    timed = within_days and (times.dt.strftime("%H%M%S") != "235959").any()  # not bare dates
    return times.dt.strftime("%Y-%m-%d<br>%H:%M:%S" if timed else "%Y-%m-%d").tolist()


def _panel(series: Series, period: str, horizon: int, versions: pd.DataFrame) -> Card:
    outcome = series.outcomes.get(period)
    if outcome is not None:
        columns = f"combiner, {_QUANTILES}"
        versions = series.whole("final_forecasts", columns, period=period, horizon=horizon)
    combined = versions.drop_duplicates("combiner", keep="last").sort_values("combiner")
    said = _said(series, period=period, horizon=horizon).sort_values("q50", ascending=False)
    rows = pd.concat(
        [
            combined.assign(name=combined["combiner"], role="combiner"),
            said.assign(name=said["agent"]),
        ]
    )
    note = f"Medians and 90% intervals at horizon {horizon}."
    note += " The dashed line is the outcome." * (outcome is not None)
    usual = rows["q05"].quantile(0.1), rows["q95"].quantile(0.9)
    seen = plots.clipped(combined[["q05", "q95"]], usual, [outcome]) if len(rows) > 12 else {}
    return plots.intervals(
        f"Who says what about {period}",
        note,
        rows.assign(middle=rows["q50"]),
        xaxis={"showgrid": True, **seen},
        shapes=[] if outcome is None else [plots.rule(outcome, "x")],
    ) | {"key": "panel"}


def _said(series: Series, **equal: object) -> pd.DataFrame:
    """Each agent's last word before the outcome."""
    columns = "agent, issued_at, seq, role, q05, q50, q95"
    rows = series.whole("agent_forecasts", columns, late=False, **equal)
    return rows.drop_duplicates(["period", "agent"], keep="last")
