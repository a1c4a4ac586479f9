"""The Forecast view: the current forecast, past ones beside their outcomes, and one in detail."""

import numpy as np
import pandas as pd

from ...filters.evaluation import coverage
from . import curve, moves, plots
from .cards import Card, Trace, counted, number_format, numbers, remark, tile, with_numbers
from .plots import Timeline, place_of
from .series import Series

_QUANTILES = "q05, q25, q50, q75, q95"


def cards(series: Series) -> list[Card]:
    series.tiles += _tiles(series)
    if series.latest.empty:
        note = "Send an agent's forecast, or add built-in agents with --agents random_walk,dlm."
        if series.summary["forecasts"] or series.summary["agents"]:
            note = "Its agents have not yet said enough for a combiner to issue one."
        waiting = remark("This stream has no forecast yet", note)
        return [waiting, _fan(series, _issued(series))] if len(series.outcomes) else [waiting]
    issued, found = _issued(series), [curve.card(series)] if len(series.open) else []
    if issued.empty:
        note = "Choose another horizon or combiner, or more periods."
        none = remark("No forecast was issued in these periods", note)
        return [*found, none, _fan(series, issued)]
    horizons = dict(pd.concat([issued, series.current])[["period", "horizon"]].to_numpy().tolist())
    periods = sorted(horizons, key=place_of, reverse=True)
    period = series.choose("period", periods, next(iter(series.current["period"]), None))
    if "period" in series.choices and "T" in period:
        series.choices["period"]["labels"] = {each: series.label(each) for each in periods}
    columns = f"version, horizon, combiner, issued_at, cause, mean, {_QUANTILES}"
    versions = series.whole("forecasts", columns, period=period)
    horizon = int(horizons[period])
    return [
        *found,
        *moves.cards(series, period, versions[versions["combiner"] == series.combiner]),
        _panel(series, period, horizon, versions[versions["horizon"] == horizon]),
        _fan(series, issued),
    ]


def _tiles(series: Series) -> list[dict[str, str]]:
    """The current forecast, whatever the horizon chosen, and the whole record at that horizon."""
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
        [bool(last) and place_of(p) <= place_of(last) for p in series.outcomes.index]
    ]
    if len(outcomes):
        label = f"Outcome of {series.label(outcomes.index[-1])}"
        found.append(tile(label, f"{outcomes.iloc[-1]:,.10g}"))
    horizon, combiner = series.horizon, series.combiner
    scores = series.whole(
        "scores", "observed, pit", horizon=horizon, name=combiner, role="combiner"
    )
    if len(scores):
        finals = series.whole("final_forecasts", "q50", horizon=horizon, combiner=combiner)
        both = scores.merge(finals, on="period")
        miss = (both["observed"] - both["q50"]).abs().mean()
        among = f"of {counted(len(scores), 'outcome')}, at horizon {horizon}"
        found.append(tile("Inside the 90% interval", f"{coverage(scores['pit']):.0%}", among))
        found.append(tile("Mean miss of the median", f"{miss:{number_format(miss)}}", among))
    return found


def _issued(series: Series) -> pd.DataFrame:
    """A row for each period, oldest first: the scored version, or the newest while it is open.

    After the chosen horizon's last period come the latest forecasts at longer horizons.
    """
    columns, horizon, combiner = f"horizon, {_QUANTILES}", series.horizon, series.combiner
    finals = series.rows("final_forecasts", columns, horizon=horizon, combiner=combiner)
    ahead = series.open[series.open["period"].isin(series.periods)][finals.columns]
    last = max(map(place_of, finals["period"]), default=-np.inf)
    later = (ahead["horizon"] > horizon) & (ahead["period"].map(place_of) > last)
    rows = pd.concat([ahead[later | (ahead["horizon"] == horizon)], finals])
    rows = rows.drop_duplicates("period")
    return rows.sort_values("period", key=lambda periods: periods.map(place_of), ignore_index=True)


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
        agents = plots.lines(x, medians, series.names, 1.2)
    else:
        agents = plots.crowd(x, medians, "agents")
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
        f"Who says what about {series.label(period)}",
        note,
        rows.assign(middle=rows["q50"]),
        xaxis={"showgrid": True, **seen},
        shapes=[] if outcome is None else [plots.rule(outcome, "x")],
    ) | {"key": "panel", "half": False}


def _said(series: Series, **equal: object) -> pd.DataFrame:
    """Each agent's last word before the outcome."""
    columns = "agent, issued_at, seq, role, q05, q50, q95"
    rows = series.whole("agent_forecasts", columns, late=False, **equal)
    return rows.drop_duplicates(["period", "agent"], keep="last")
