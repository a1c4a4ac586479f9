"""The routes that give whole densities: draws, quantiles and CDFs, optionally under a scenario."""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, HTTPException, Query

from ...config import InputError, Problem, limits
from ...config.names import VALUE
from ...config.packing import Packed
from ...filters import Density, Joint
from ...filters.arrays import Floats
from ...filters.randomness import keyed_generator
from ...store import results
from ...store.database import Row
from ..engine.methods.densities import assemble, parse
from ..engine.state.issued import issued_densities
from ..outlook.results import StreamResults, current, standing
from .context import Daemon, Horizon, RowsResponse, ordinal_of

router = APIRouter()

_DEFAULT_DRAWS = 1_000

Numbers = Annotated[list[str] | None, Query(description="Numbers, separated by commas.")]
Given = Annotated[list[str] | None, Query(description="variable:value, once for each variable.")]


@router.get("/v1/forecasts/density", response_class=RowsResponse)
def density(
    daemon: Daemon,
    stream: str,
    period: str,
    horizon: Horizon = None,
    combiner: str | None = None,
    variable: str | None = None,
    given: Given = None,
    draws: Annotated[int | None, Query(ge=1, le=limits.DRAWS)] = None,
    quantiles: Numbers = None,
    cdf: Numbers = None,
    seed: int = 0,
) -> RowsResponse:
    """Give draws, quantiles or a CDF for an open period, in a row for each horizon and combiner.

    With nothing else asked for, each row has 1,000 draws.
    """
    levels = numbers_in("quantiles", quantiles)
    values = numbers_in("cdf", cdf)
    scenario = _scenario(given)
    if not all(0 < level < 1 for level in levels):
        raise _refusal("quantiles", "must each be between 0 and 1")
    if (calendar := daemon.admission.calendar(stream)) is None:
        raise HTTPException(404, f"there is no stream called {stream!r}")
    ordinal = ordinal_of(calendar, period)
    rows = []
    about = {"stream": stream, "period": calendar.label(ordinal)}
    size = draws or (0 if levels or values else _DEFAULT_DRAWS)
    with daemon.database.transaction():
        stored = results.open_densities(daemon.database, stream, ordinal)
        issues = _issues(StreamResults(daemon.database, stream), about["period"], stored, variable)
    found = [
        (ahead, name, joint)
        for ahead, name, joint in _open(stored, scenario)
        if horizon in (None, ahead)
        and combiner in (None, name)
        and variable in (None, *joint.variables)
    ]
    margins = sum(1 if variable else len(joint.variables) for *_, joint in found)
    if margins * (size + len(levels) + len(values)) > limits.NUMBERS_DRAWN:
        demand = f"would give over {limits.NUMBERS_DRAWN} numbers; name a horizon or a combiner"
        raise _refusal("draws", demand)
    for ahead, name, joint in found:
        rng = keyed_generator(seed, stream, ahead, name, ordinal, "draws")
        single = variable or (VALUE if joint.variables == (VALUE,) else None)
        row = _evaluate(joint.marginal(single) if single else joint, size, levels, values, rng)
        row |= {"variable": single} if single else {"variables": joint.variables}
        rows.append(
            about | {"horizon": ahead, "combiner": name} | issues.get((ahead, name), {}) | row
        )
    if not rows:
        kind = "joint forecast with those variables" if scenario else "such forecast"
        raise HTTPException(404, f"no {kind} of {stream!r} for {about['period']} is still open")
    return RowsResponse(rows)


@router.get("/v1/forecasts/issued", response_class=RowsResponse)
def issued(daemon: Daemon, stream: str) -> RowsResponse:
    """Give the whole density of each version that may be scored, packed as the store keeps it."""
    if (group := daemon.admission.groups([stream]).get(stream)) is None:
        raise HTTPException(404, f"there is no stream called {stream!r}")
    daemon.failures.attempt("checkpoint", partial(daemon.engine.put_away, group))
    with daemon.database.transaction():
        found = issued_densities(daemon.database, stream)
    packed = ((version, shape, b64encode(numbers)) for version, (shape, numbers) in found.items())
    return RowsResponse([{"version": v, "shape": s, "numbers": n.decode()} for v, s, n in packed])


def _issues(
    results: StreamResults, period: str, stored: list[tuple[Any, ...]], variable: str | None
) -> dict[tuple[int, str], Row]:
    """Return each density's version, time and whether it is current, by horizon and combiner."""
    slots = {row[:3] for row in stored if variable in (None, row[2])}
    columns = "horizon, combiner, variable, version, cause, issued_at"
    versions = defaultdict(list)
    for row in results.select("forecasts", columns, "ORDER BY version", period=period):
        if (row["horizon"], row["combiner"], row["variable"]) in slots:
            versions[row["combiner"]].append(row)
    issues = {}
    for combiner, own in versions.items():
        which = {"variable": own[-1]["variable"], "period": period, "combiner": combiner}
        newest = current(standing(results, which, own, datetime.max))["horizon"]
        for row in own:
            issue = {"issued_at": row["issued_at"], "version": row["version"]}
            issues[row["horizon"], combiner] = issue | {"current": row["horizon"] == newest}
    return issues


def _open(
    stored: list[tuple[Any, ...]], scenario: dict[str, float]
) -> Iterator[tuple[int, str, Joint]]:
    """Yield the horizon, combiner and joint density of each forecast, conditioned on any scenario.

    Under a scenario, a combiner that runs on each variable alone is left out.
    """
    forecasts: dict[tuple[int, str], dict[str, Packed]] = defaultdict(dict)
    for horizon, combiner, variable, shape, numbers in stored:
        forecasts[horizon, combiner][variable] = Packed(shape, numbers)
    for (horizon, combiner), contents in forecasts.items():
        rest = sorted(contents.keys() - scenario.keys())
        joint = parse(*contents[rest[0]]) if rest else None
        if not scenario:
            yield horizon, combiner, assemble(contents)
        elif isinstance(joint, Joint) and {*rest, *scenario} <= set(joint.variables):
            yield horizon, combiner, joint.select([*rest, *scenario]).condition(scenario)


def _evaluate(
    forecast: Density | Joint,
    size: int,
    levels: list[float],
    values: list[float],
    rng: np.random.Generator,
) -> Row:
    """Return the draws, quantiles and CDF values that were asked for."""

    def each(compute: Callable[[Density], Floats]) -> object:
        if isinstance(forecast, Density):
            return compute(forecast).tolist()
        return {name: compute(forecast.marginal(name)).tolist() for name in forecast.variables}

    row: Row = {"draws": np.nan_to_num(forecast.draw(size, rng)).tolist()} if size else {}
    if levels:
        row |= {"levels": levels, "quantiles": each(lambda density: density.quantile(levels))}
    if values:
        row |= {"values": values, "cdf": each(lambda density: density.cdf(values))}
    return row


def _scenario(given: list[str] | None) -> dict[str, float]:
    scenario = {}
    for name, _, value in (pair.rpartition(":") for pair in given or ()):
        if not name or len(numbers := numbers_in("given", [value])) != 1:
            raise _refusal("given", "must be variable:value, once for each variable")
        scenario[name] = numbers[0]
    return scenario


def numbers_in(name: str, given: list[str] | None) -> list[float]:
    """Parse a parameter that holds comma-separated numbers, and may be repeated."""
    try:
        numbers = [float(part) for text in given or () for part in text.split(",") if part.strip()]
        if all(abs(number) <= limits.MAGNITUDE for number in numbers):
            return numbers
    except ValueError:
        pass
    raise _refusal(name, "must hold finite numbers")


def _refusal(name: str, demand: str) -> InputError:
    return InputError([Problem(f"{name} {demand}", name)])
