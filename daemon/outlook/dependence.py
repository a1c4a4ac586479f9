"""Estimating how a curve's errors are correlated, from its agents' sample paths and past errors.

A curve is a combiner's forecasts of several periods. Shifting it back by whole periods finds past
versions with the same horizons and the nearest leads, whose errors make one observation of the
correlation. A curve that was issued in one batch, as a day's hours are, is shifted by whole
batches. A period's place is its distance from the first one asked about, and a forecast's origin is
the place of the last outcome known when it was issued.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.calendars import Calendar
from ...config.periods import parse_period
from ...config.times import to_instant
from ...filters.arrays import Floats
from ...filters.paths import error_correlation, standard_errors, with_sample_paths
from ...store.database import Row
from .results import StreamResults
from .spans import ordinal_of

Ints = NDArray[np.int64]

_CURVES = 400  # past ones that count
_VERSIONS = 30_000  # that are read for today's curve
_TOGETHER = timedelta(minutes=1)
_NEVER = np.iinfo(np.int64).max
_PAST = """
    period, period_start NOTNULL AS is_dated, horizon, version, epoch_us(issued_at) AS time,
    coalesce(epoch_us(period_start) - epoch_us(issued_at), 0) AS lead, q05, q50, q95
"""
_SAMPLES = """
    period, horizon, agent, issued_at, CASE WHEN kind = 'samples' THEN density END AS density
"""


class OpenForecast(NamedTuple):
    """The version that a curve holds for one period."""

    period: str
    horizon: int
    version: int
    issued_at: datetime


class ErrorHistory:
    """The past forecasts, outcomes and agents' samples of one combiner and variable."""

    def __init__(
        self,
        results: StreamResults,
        combiner: str,
        variable: str,
        periods: Collection[str],
        *,
        whole: bool = False,
    ) -> None:
        """Read what is needed for curves over `periods`. Old curves need the `whole` past."""
        self._variable = variable
        newest = "ORDER BY period_start DESC, try_cast(period AS BIGINT) DESC, version DESC"
        rest = f"AND cause = 'forecast' {newest}" + f" LIMIT {_VERSIONS}" * (not whole)
        versions = results.select("forecasts", _PAST, rest, combiner=combiner, variable=variable)
        columns = "period, epoch_us(as_of) AS time, value"
        vintages = results.select("vintages", columns, "ORDER BY time, vintage", variable=variable)
        labels = {*periods, *(row["period"] for row in versions)}
        calendar = results.calendar or _calendar_of(labels, any(v["is_dated"] for v in versions))
        ordinals = {
            label: ordinal_of(calendar, label) for label in labels | {v["period"] for v in vintages}
        }
        base = ordinals[min(periods)]
        self._places = {
            label: calendar.distance(base, ordinal)
            for label, ordinal in ordinals.items()
            if label in labels or (calendar.fits(ordinal) and ordinal not in calendar.strays)
        }
        vintages = [row for row in vintages if row["period"] in self._places]
        self._versions = self._table(versions, ("horizon", "version", "time", "lead"))
        self._quantiles = [np.array([v[q] for v in versions], float) for q in ("q05", "q50", "q95")]
        self._vintages = self._table(vintages, ("time",))
        self._values = np.array([row["value"] for row in vintages], float)
        self._said = _samples(results, combiner, variable, periods)

    def correlation(self, curve: Sequence[OpenForecast], before: datetime | None = None) -> Floats:
        """Return the correlation matrix of a curve's errors, from what was known `before` a time.

        The curve's periods must be in order.
        """
        until = to_instant(before) if before else _NEVER
        count = int(np.searchsorted(self._vintages["time"], until))
        places = np.array([self._places[point.period] for point in curve])
        rows = [self._row_of(point, place) for point, place in zip(curve, places, strict=True)]
        versions = self._versions
        times = np.array(
            [
                to_instant(point.issued_at) if row is None else versions["time"][row]
                for point, row in zip(curve, rows, strict=True)
            ]
        )
        issued = versions["time"] <= until
        first = versions["place"][issued].min(initial=places.min())
        origins = self._origins(places, times, count, first)
        past = self._origins(versions["place"], versions["time"], count, first)
        errors = standard_errors(self._outcomes(count), *self._quantiles)
        analogues = [
            self._analogues(issued, past, point.horizon, place - origin, row)
            for point, place, origin, row in zip(curve, places, origins, rows, strict=True)
        ]

        def earlier(values: NDArray[Any], index: int, shifts: Ints) -> Floats:
            chosen = analogues[index]
            return _looked_up(versions["place"][chosen], values[chosen], places[index] - shifts)

        scored = versions["place"][issued & np.isfinite(errors)]
        ahead = places[places > scored.max()] if len(scored) else places[:0]
        shifts = np.arange(_VERSIONS) + (ahead.min() - scored.max() if len(ahead) else 1)
        if len(curve) > 1 and (curve[-1].horizon, origins[-1]) == (curve[-2].horizon, origins[-2]):
            own = earlier(past, -1, shifts)
            following = earlier(past, -1, shifts - 1)
            shifts = shifts[np.isfinite(own) & (own != following)]  # the ends of batches
        table = np.column_stack([earlier(errors, n, shifts[:_CURVES]) for n in range(len(curve))])
        return with_sample_paths(error_correlation(places, origins, table), self._paths(curve))

    def _table(self, rows: Sequence[Row], names: Sequence[str]) -> dict[str, Ints]:
        table = {name: np.array([row[name] for row in rows], np.int64) for name in names}
        return table | {"place": np.array([self._places[row["period"]] for row in rows], np.int64)}

    def _row_of(self, point: OpenForecast, place: int) -> int | None:
        """Return the index of the version that first held a point's agent forecasts, or None."""
        versions = self._versions
        same = (versions["place"] == place) & (versions["horizon"] == point.horizon)
        return next(map(int, np.flatnonzero(same & (versions["version"] <= point.version))), None)

    def _origins(self, places: Ints, times: Ints, count: int, first: int) -> Ints:
        """Return the last place observed at each time, or else the one before `first`."""
        last = np.maximum.accumulate(self._vintages["place"][:count])
        known = np.searchsorted(self._vintages["time"][:count], times, side="right")
        return np.minimum(np.append(first - 1, last)[known], places - 1)

    def _outcomes(self, count: int) -> Floats:
        """Return each version's outcome: the newest among the first `count` vintages."""
        places, newest = np.unique(self._vintages["place"][:count][::-1], return_index=True)
        return _looked_up(places, self._values[:count][::-1][newest], self._versions["place"])

    def _analogues(
        self, issued: NDArray[np.bool_], origins: Ints, horizon: int, steps: int, row: int | None
    ) -> Ints:
        """Return the index of each period's version that is most like one of the curve's.

        It has the same horizon, and then the nearest number of steps ahead and the nearest lead.
        """
        versions = self._versions
        alike = np.flatnonzero(issued & (versions["horizon"] == horizon))
        places, leads = versions["place"][alike], versions["lead"][alike]
        if (np.diff(places) < 0).all():
            return alike[::-1]
        lead = leads.min() if row is None else versions["lead"][row]
        order = np.lexsort((abs(leads - lead), abs(places - origins[alike] - steps), places))
        return alike[order[np.unique(places[order], return_index=True)[1]]]

    def _paths(self, curve: Sequence[OpenForecast]) -> Iterator[tuple[list[int], Floats]]:
        """Yield each agent's sample paths: their indices in the curve, and the (draws, periods)."""
        sets: dict[tuple[str, int], list[list[_Sampled]]] = defaultdict(list)
        for index, point in enumerate(curve):
            for agent, said in self._said.get((point.period, point.horizon), {}).items():
                held = [row for row in said if row["issued_at"] <= point.issued_at]
                if held and (values := _values(held[-1]["density"], self._variable)):
                    round = self._places[point.period] - point.horizon, len(held)
                    new = _Sampled(index, held[-1]["issued_at"], round, values)
                    own = sets[agent, len(values)]
                    if (joined := next((s for s in own if new.came_with(s[-1])), None)) is None:
                        own.append(joined := [])
                    joined.append(new)
        for joined in (each for own in sets.values() for each in own):
            yield [each.place for each in joined], np.array([each.values for each in joined]).T


class _Sampled(NamedTuple):
    """One agent's samples for one period of a curve."""

    place: int  # in the curve
    issued_at: datetime
    round: tuple[int, int]  # the period at horizon 0, and which of the agent's versions this is
    values: list[float]

    def came_with(self, other: "_Sampled") -> bool:
        """Return whether two sets of samples came within a minute, or for the same round."""
        return abs(self.issued_at - other.issued_at) <= _TOGETHER or self.round == other.round


def _samples(
    results: StreamResults, combiner: str, variable: str, periods: Collection[str]
) -> dict[tuple[str, int], dict[str, list[Row]]]:
    """Return the combined agents' forecasts by period, horizon and agent, if any are samples.

    A built-in agent draws each horizon afresh, so its samples are not paths.
    """
    among = "AND period IN ('" + "', '".join(periods) + "')"  # which are in canonical spellings
    rest = f"{among} AND seq NOTNULL AND NOT late ORDER BY issued_at, seq"
    rows = results.select("agent_forecasts", _SAMPLES, rest, variable=variable)
    said: dict[tuple[str, int], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    if any(row["density"] for row in rows):
        which = {"combiner": combiner, "variable": variable}
        weights = results.select("weights", "period, horizon, agent", among, **which)
        combined = {tuple(row.values()) for row in weights}
        for row in rows:
            if (row["period"], row["horizon"], row["agent"]) in combined:
                said[row["period"], row["horizon"]][row["agent"]].append(row)
    return said


def _values(density: str | None, variable: str) -> list[float]:
    """Return a variable's samples in their given order, or none if their weights are unequal."""
    spec = json.loads(density or "{}")
    if not spec or len(set(spec.get("weights") or ())) > 1:
        return []
    if not spec.get("variables"):
        return spec["values"]
    column = spec["variables"].index(variable)
    return [row[column] for row in spec["values"]]


def _calendar_of(labels: Collection[str], is_dated: bool) -> Calendar:
    """Infer a calendar from the periods' spacing, since the published file has none."""
    if not is_dated:
        return Calendar("integer")
    periods = sorted(map(parse_period, labels))
    return Calendar(periods[0].unit).including(period.ordinal for period in periods)


def _looked_up(keys: Ints, values: NDArray[Any], wanted: Ints) -> Floats:
    """Return the value for each `wanted` key, or NaN if it is absent. `keys` must be sorted."""
    at = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, _NEVER)[at] == wanted, np.append(values, np.nan)[at], np.nan)
