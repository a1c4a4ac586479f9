"""Why a forecast moved: the view `news`, summed over some versions and ranked."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime
from math import fsum

from ...config.calendars import Calendar
from ...config.periods import parse_period
from ...config.times import parse_time, to_datetime, to_instant
from ...config.zones import last_instant, local_period
from ...store.database import Row
from .results import (
    NotFoundError,
    StreamResults,
    choose,
    current,
    headline,
    refusal,
    standing,
    succession,
)

PART_COLUMNS = "kind", "source", "source_period", "expected", "actual", "change", "issued_at"

_ZONED = re.compile(r":.*(z|[+-]\d\d(:?\d\d)?)$", re.IGNORECASE)
_ORDER = "GROUP BY period, period_start ORDER BY period_start, try_cast(period AS BIGINT)"
_ROUNDING = 1e-9


def explain(
    results: StreamResults,
    period: str | int | None = None,
    *,
    since: str | date | None = None,
    until: str | date | None = None,
    combiner: str | None = None,
    variable: str | None = None,
) -> list[Row]:
    """Return each variable's move from one version to another, with its `parts`, largest first.

    The two versions are those that stood at `since` and at `until`: by default, the first and the
    current one. The default period is the first open one whose forecast has been revised.
    """
    start, end = moment("since", since, results.zone), moment("until", until, results.zone)
    if start and end and start > end:
        raise refusal("since", f"since is {since}; it must not be after until, {until}")
    published = results.select("latest_forecasts", "combiner, variable", "ORDER BY id")
    if not published:
        raise results.not_found("there is no combined forecast of a stream called")
    combiner = headline(
        choose("combiner", combiner, (row["combiner"] for row in published), results.stream)
    )
    variables = sorted({row["variable"] for row in published if row["combiner"] == combiner})
    moves = []
    for name in choose("variable", variable, variables, results.stream):
        which = {"variable": name, "combiner": combiner}
        if label := _period(results, period, end, which):
            moves.append(_move(results, {"period": label, **which}, start, end))
    if not moves:
        of = "" if period is None else f" for {period}"
        by = f" by {until}" * bool(until)
        raise NotFoundError(f"{combiner} had issued no forecast of {results.stream!r}{of}{by}")
    return moves


def flatten(moves: Sequence[Row]) -> tuple[list[str], list[list[object]]]:
    """Return the moves as a table: the column names, and a row for each part."""
    about = ["stream", "variable", "period", "combiner", "since", "until", "before", "after"]
    rows = [
        [*(move[name] for name in about), *(part[name] for name in PART_COLUMNS)]
        for move in moves
        for part in move["parts"]
    ]
    return [*about, *PART_COLUMNS], rows


def moment(field: str, given: str | date | None, zone: str | None) -> datetime | None:
    """Parse the time in the parameter `field` into UTC. One that states no zone is in `zone`."""
    if not given:
        return None
    text = given.isoformat() if isinstance(given, date) else str(given).strip()
    # A "+" that a client did not escape arrives as a space.
    text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text)
    try:
        instant = to_instant(parse_time(text))
    except ValueError as error:
        raise refusal(field, f"{field}: {error}") from None
    return to_datetime(instant if _ZONED.search(text) else last_instant(instant, zone))


def _period(
    results: StreamResults, given: str | int | None, until: datetime | None, which: dict[str, str]
) -> str | None:
    """Return the label of the period to explain, or None if it had no forecast by `until`."""
    by_then = f"AND issued_at <= TIMESTAMP '{until}'" if until else ""
    columns = "period, period_start, count(*) AS versions"
    issued = results.select("forecasts", columns, f"{by_then} {_ORDER}", **which)
    if given is not None or not issued:
        return _named(issued, str(given), results.zone) if issued else None
    by_then = f"AND as_of <= TIMESTAMP '{until}'" if until else ""
    known = results.select("vintages", "DISTINCT period", by_then, variable=which["variable"])
    observed = {row["period"] for row in known}
    last = max((n for n, row in enumerate(issued) if row["period"] in observed), default=-1)
    ahead = issued[last + 1 :] or issued[-1:]
    return next((row for row in ahead if row["versions"] > 1), ahead[0])["period"]


def _named(issued: Sequence[Row], given: str, zone: str | None) -> str | None:
    """Return the label of the issued period that a spelling means, or None.

    The published file has no calendar, so the spelling is matched with the periods themselves.
    """
    try:
        unit = parse_period(issued[0]["period"]).unit
        period = local_period(given, zone, unit)
        if issued[0]["period_start"] is None:
            label = str(period)
        elif unit == "day":
            days = (parse_period(row["period"]).ordinal for row in issued)
            calendar = Calendar(unit).including(days)
            label = calendar.label(calendar.resolve(period))
        else:
            label = Calendar(unit).label(Calendar(unit).resolve(period))
    except ValueError as error:
        raise refusal("period", f"period: {error}") from None
    return label if any(row["period"] == label for row in issued) else None


def _move(
    results: StreamResults, which: dict[str, str], since: datetime | None, until: datetime | None
) -> Row:
    """Return one forecast's move between the versions that stood at two times."""
    columns = "version, horizon, cause, issued_at, coalesce(mean, q50) AS centre"
    versions = results.select("forecasts", columns, "ORDER BY version", **which)
    versions = [each for each in versions if until is None or each["issued_at"] <= until]
    earliest = min(each["issued_at"] for each in versions)
    then = standing(results, which, versions, since) if since else []
    first = current(then) if then else next(v for v in versions if v["issued_at"] == earliest)
    # The way leads through the versions that were current, and so past any mistaken horizon.
    *way, last = succession(standing(results, which, versions, until or datetime.max))
    # History that came late has later numbers, so the way from one to the other may lead back.
    low, high = sorted((first["version"], last["version"]))
    steps = {low, high, *(each["version"] for each in way if low < each["version"] < high)}
    news = results.news(which["variable"], which["period"], steps) if low < high else []
    if first["version"] > last["version"]:
        news = [
            row | {"change": -row["change"], "actual": row["expected"], "expected": row["actual"]}
            for row in reversed(news)
        ]
    alike = defaultdict(list)
    for row in news:
        alike[row["kind"], row["source"], row["source_period"]].append(row)
    parts = [*map(summed_part, alike.values())]
    change = last["centre"] - first["centre"]
    sizes = (abs(x) for x in (first["centre"], last["centre"], *(row["change"] for row in news)))
    rounding = _ROUNDING * max(sizes)
    parts = [part for part in parts if part["kind"] != "learning" or abs(part["change"]) > rounding]
    if abs(rest := change - fsum(part["change"] for part in parts)) > rounding:
        # Versions from a store of format 1 do not say what they held.
        parts.append(dict.fromkeys(PART_COLUMNS) | {"kind": "unrecorded", "change": rest})
    return {
        "stream": results.stream,
        **which,
        "since": first["issued_at"],
        "until": last["issued_at"],
        "before": first["centre"],
        "after": last["centre"],
        "change": change,
        "versions": [first["version"], last["version"]],
        "parts": sorted(parts, key=lambda part: -abs(part["change"])),
    }


def summed_part(rows: Sequence[Row]) -> Row:
    """Merge rows of `news` with one cause. `expected` becomes the agents' weighted mean."""
    firsts = {row["agent"]: row for row in reversed(rows)}.values()
    said = [
        (row["expected"], abs(row["weight"] or 0) + _ROUNDING)
        for row in firsts
        if row["expected"] is not None
    ]
    expected = said[0][0] if said else None
    if len({value for value, _ in said}) > 1:
        expected = fsum(value * weight for value, weight in said) / fsum(w for _, w in said)
    summed = {"expected": expected, "change": fsum(row["change"] for row in rows)}
    return {name: rows[-1][name] for name in PART_COLUMNS} | summed
