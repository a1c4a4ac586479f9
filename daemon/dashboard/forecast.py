"""The Forecast view: the current forecast, past ones beside their outcomes, and one in detail."""

import numpy as np
import pandas as pd

from ...filters.evaluation import coverage
from . import curve, moves, plots
from .cards import Card, Trace, counted, number_format, numbers, remark, tile, with_numbers
from .plots import Timeline, period_position
from .series import ShownSeries

_QUANTILES = "q05, q25, q50, q75, q95"


def cards(series: ShownSeries) -> list[Card]:
    series.tiles += _tiles(series)
    if series.latest.empty:
        note = "Send an agent's forecast, or add built-in agents with --agents random_walk,dlm."
        if series.summary["forecasts"] or series.summary["agents"]:
            note = "Its agents have not yet said enough for a combiner to issue one."
        waiting = remark("This stream has no forecast yet", note)
        return [waiting, _fan(series, _issued(series))] if len(series.outcomes) else [waiting]
    issued = _issued(series)
    found = [curve.card(series)] if len(series.open) else []
    if issued.empty:
        note = "Choose another horizon or combiner, or more periods."
        none = remark("No forecast was issued in these periods", note)
        return [*found, none, _fan(series, issued)]
    horizons = dict(pd.concat([issued, series.current])[["period", "horizon"]].to_numpy().tolist())
    periods = sorted(horizons, key=period_position, reverse=True)
    period = series.choose("period", periods, next(iter(series.current["period"]), None))
    if "period" in series.choices and "T" in period:
        series.choices["period"]["labels"] = {each: series.label(each) for each in periods}
    columns = f"version, horizon, combiner, issued_at, cause, mean, {_QUANTILES}"
    versions = series.all_rows("forecasts", columns, period=period)
    horizon = int(horizons[period])
    return [
        *found,
        *moves.cards(series, period, versions[versions["combiner"] == series.combiner]),
        _panel(series, period, horizon, versions[versions["horizon"] == horizon]),
        _fan(series, issued),
    ]


def _tiles(series: ShownSeries) -> list[dict[str, str]]:
    """Return tiles for the current forecast, the last outcome, and the chosen horizon's record."""
    found = []
    if len(series.current):
        row = series.current.iloc[0]
        form = number_format(row["q95"] - row["q05"])
        detail = f"Median by {series.combiner}; 90%: {row['q05']:{form}} to {row['q95']:{form}}\n"
        detail += f"Horizon {row['horizon']}, issued {series.time(row['issued_at'])}"
        label = "Forecast" if row["is_open"] else "Last forecast,"
        found.append(
            tile(f"{label} for {series.label(row['period'])}", f"{row['q50']:{form}}", detail)
        )
    last = series.summary["last_observed"]  # which passes over stray events
    outcomes = series.outcomes[
        [bool(last) and period_position(p) <= period_position(last) for p in series.outcomes.index]
    ]
    if len(outcomes):
        label = f"Outcome of {series.label(outcomes.index[-1])}"
        found.append(tile(label, f"{outcomes.iloc[-1]:,.10g}"))
    horizon, combiner = series.horizon, series.combiner
    scores = series.all_rows(
        "scores", "observed, pit", horizon=horizon, name=combiner, role="combiner"
    )
    if len(scores):
        finals = series.all_rows("final_forecasts", "q50", horizon=horizon, combiner=combiner)
        both = scores.merge(finals, on="period")
        miss = (both["observed"] - both["q50"]).abs().mean()
        among = f"of {counted(len(scores), 'outcome')}, at horizon {horizon}"
        found.append(tile("Inside the 90% interval", f"{coverage(scores['pit']):.0%}", among))
        found.append(tile("Mean miss of the median", f"{miss:{number_format(miss)}}", among))
    return found


def _issued(series: ShownSeries) -> pd.DataFrame:
    """Return each period's scored version, or its newest while it is open, oldest first.

    After the chosen horizon's last period come the latest forecasts at longer horizons.
    """
    columns = f"horizon, {_QUANTILES}"
    horizon = series.horizon
    combiner = series.combiner
    finals = series.rows("final_forecasts", columns, horizon=horizon, combiner=combiner)
    ahead = series.open[series.open["period"].isin(series.periods)][finals.columns]
    last = max(map(period_position, finals["period"]), default=-np.inf)
    later = (ahead["horizon"] > horizon) & (ahead["period"].map(period_position) > last)
    rows = pd.concat([ahead[later | (ahead["horizon"] == horizon)], finals])
    rows = rows.drop_duplicates("period")
    return rows.sort_values(
        "period", key=lambda periods: periods.map(period_position), ignore_index=True
    )


def _fan(series: ShownSeries, issued: pd.DataFrame) -> Card:
    """Return the chart of past forecasts, the agents' medians and the outcomes."""
    timeline = Timeline(series.periods)
    outcomes = series.outcomes.reindex(timeline.periods)
    x = timeline.x
    dots = {"color": "ink", "size": 5 if len(x) < 150 else 3}
    observed: Trace = {"x": x, "y": numbers(outcomes), "name": "outcome", "mode": "markers"}
    observed |= {"marker": dots, "legendrank": 1, "hovertemplate": "%{y:,.10~g}"}
    if issued.empty:
        return plots.over_time("Outcomes", "", timeline, [observed])
    own = issued.set_index("period").reindex(timeline.periods)
    said = pd.concat(
        _agent_forecasts(series, horizon=int(str(horizon)), period=tuple(rows["period"]))
        for horizon, rows in issued.groupby("horizon")
    )
    medians = timeline.spread(said[said["role"] == "agent"], "agent", "q50")
    if medians.shape[1] <= 3:
        agents = plots.lines(x, medians, series.names, 1.2)
    else:
        agents = plots.grey_lines(x, medians, "agents")
    *bands, median = plots.fan(x, own, series.combiner)
    note = f"What {series.combiner} said at horizon {series.horizon}, with the agents' medians."
    if issued["horizon"].nunique() > 1:
        note += " The fan ends with its latest forecasts further ahead."
    form = number_format(float((own["q95"] - own["q05"]).median()))
    yaxis = plots.clipped(own[["q05", "q95"]], outcomes) | {"hoverformat": form}
    traces = [*bands, *agents, median, observed]
    note = f"{note} {series.scope}".strip()
    found = plots.over_time(
        "Forecasts and outcomes", note, timeline, traces, yaxis=yaxis, height=380
    )
    return with_numbers(found, issued.assign(outcome=issued["period"].map(series.outcomes)))


def _panel(series: ShownSeries, period: str, horizon: int, versions: pd.DataFrame) -> Card:
    """Return the chart of each combiner's and agent's interval for one period."""
    outcome = series.outcomes.get(period)
    if outcome is not None:
        columns = f"combiner, {_QUANTILES}"
        versions = series.all_rows("final_forecasts", columns, period=period, horizon=horizon)
    combined = versions.drop_duplicates("combiner", keep="last").sort_values("combiner")
    said = _agent_forecasts(series, period=period, horizon=horizon).sort_values(
        "q50", ascending=False
    )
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
        f"Who says what about {series.label(period)}",
        note,
        rows.assign(middle=rows["q50"]),
        xaxis={"showgrid": True, **seen},
        shapes=[] if outcome is None else [plots.rule(outcome, "x")],
    ) | {"key": "panel", "half": False}


def _agent_forecasts(series: ShownSeries, **equal: object) -> pd.DataFrame:
    """Return each agent's last forecast of each period before its outcome."""
    columns = "agent, issued_at, seq, role, q05, q50, q95"
    rows = series.all_rows("agent_forecasts", columns, late=False, **equal)
    return rows.drop_duplicates(["period", "agent"], keep="last")
