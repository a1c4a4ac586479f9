"""Forecasts out."""

import re
from typing import Annotated

import numpy as np
from fastapi import APIRouter, HTTPException, Query

from ...config import InputError, Problem, limits
from ...config.calendars import Calendar
from ...config.periods import parse_period
from ...config.times import parse_time
from ...filters.randomness import keyed_generator
from ...store import queries
from .context import Daemon, Rows

router = APIRouter(prefix="/v1/forecasts", default_response_class=Rows)

_DEFAULT_DRAWS = 1_000

Horizon = Annotated[int | None, Query(ge=-limits.HORIZON, le=limits.HORIZON)]
Numbers = Annotated[list[str] | None, Query(description="Numbers, separated by commas.")]


@router.get("/latest")
def latest(daemon: Daemon, stream: str | None = None, combiner: str | None = None) -> Rows:
    """The newest version for the newest period of each stream, horizon and combiner."""
    return Rows(queries.latest(daemon.database, stream or None, combiner or None))


@router.get("")
def versions(
    daemon: Daemon,
    stream: str,
    period: str | None = None,
    as_of: str | None = None,
    horizon: Horizon = None,
    combiner: str | None = None,
) -> Rows:
    """The versions that had been issued by a given time, oldest first."""
    calendar = daemon.admission.calendar(stream)
    try:
        # A "+" that the client did not escape arrives as a space.
        until = as_of and parse_time(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", as_of))
    except ValueError as error:
        raise InputError([Problem(f"as_of: {error}", "as_of")]) from None
    if calendar is None:
        return Rows([])
    label = calendar.label(_ordinal(calendar, period)) if period else None
    found = queries.versions(
        daemon.database,
        stream,
        combiner or None,
        period=label,
        horizon=horizon,
        as_of=until.replace(tzinfo=None) if until else None,
    )
    return Rows(found)


@router.get("/density")
def density(
    daemon: Daemon,
    stream: str,
    period: str,
    horizon: Horizon = None,
    combiner: str | None = None,
    draws: Annotated[int | None, Query(ge=1, le=100_000)] = None,
    quantiles: Numbers = None,
    cdf: Numbers = None,
    seed: int = 0,
) -> Rows:
    """Draws, quantiles or the CDF for an open period. With none of them asked for, 1,000 draws."""
    levels, values = _numbers("quantiles", quantiles), _numbers("cdf", cdf)
    if not all(0 < level < 1 for level in levels):
        raise InputError([Problem("quantiles: each level must be between 0 and 1", "quantiles")])
    calendar = daemon.admission.calendar(stream)
    if calendar is None:
        raise HTTPException(404, f"there is no stream called {stream!r}")
    ordinal, rows = _ordinal(calendar, period), []
    label = calendar.label(ordinal)
    for (ahead, name), each in sorted(daemon.open_densities(stream, ordinal).items()):
        if horizon in (None, ahead) and (combiner or name) == name:
            row = {"stream": stream, "period": label, "horizon": ahead, "combiner": name}
            if draws or not (levels or values):
                rng = keyed_generator(seed, stream, ahead, name, ordinal, "draws")
                drawn = np.nan_to_num(each.draw(draws or _DEFAULT_DRAWS, rng))
                row["draws"] = drawn.tolist()
            if levels:
                row |= {"levels": levels, "quantiles": each.quantile(levels).tolist()}
            if values:
                row |= {"values": values, "cdf": each.cdf(values).tolist()}
            rows.append(row)
    if not rows:
        raise HTTPException(404, f"no such forecast of {stream!r} for {label} is still open")
    return Rows(rows)


def _ordinal(calendar: Calendar, period: str) -> int:
    try:
        return calendar.resolve(parse_period(period))
    except ValueError as error:
        raise InputError([Problem(f"period: {error}", "period")]) from None


def _numbers(name: str, given: list[str] | None) -> list[float]:
    try:
        numbers = [float(part) for text in given or () for part in text.split(",") if part.strip()]
        if all(abs(number) <= limits.MAGNITUDE for number in numbers):
            return numbers
    except ValueError:
        pass
    raise InputError([Problem(f"{name} must be finite numbers, separated by commas", name)])
