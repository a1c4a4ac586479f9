"""The rows of results that a stream's state gives rise to."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...filters.densities import Density, from_dict
from ...filters.scores import score
from ...store.database import Row
from .records import Record, fingerprint
from .state import Stream, TrackName
from .timeline import Placed
from .tracks import Note

VARIABLE = "value"
_SUMMARY = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}

Fact = tuple[str, str, Callable[[], Row]]
"""A row's "table key", a fingerprint of what it depends on, and the means to compute it."""


@dataclass
class Output:
    """What applying some entries has produced."""

    rows: list[tuple[str, Row]] = field(default_factory=list)  # with their tables' names
    notes: list[tuple[TrackName, Note]] = field(default_factory=list)
    retired: list[str] = field(default_factory=list)  # combiners that no longer run


def density_of(content: str) -> Density:
    """Small densities are cached, since one is used for each version, step and score."""
    return (_parse if len(content) < 20_000 else _parse.__wrapped__)(content)


@lru_cache(maxsize=1024)
def _parse(content: str) -> Density:
    return from_dict(json.loads(content))


def task(stream: Stream, ordinal: int) -> Row:
    period, start = stream.calendar.label(ordinal), stream.calendar.start(ordinal)
    return {"stream": stream.name, "variable": VARIABLE, "period": period, "period_start": start}


def describe(density: Density, levels: list[float]) -> Row:
    """A density's moments and quantiles. One that is not finite is refused."""
    wanted = sorted({*_SUMMARY.values(), *levels})
    quantiles = np.maximum.accumulate(density.quantile(wanted))
    if not np.isfinite(quantiles).all():
        raise FloatingPointError("the forecast's quantiles are not finite")
    at = dict(zip(wanted, quantiles.tolist(), strict=True))
    mean, variance = density.moments()
    row = {"mean": _finite(mean), "sd": _finite(variance and math.sqrt(variance))}
    row |= {name: at[level] for name, level in _SUMMARY.items()}
    return row | ({"levels": levels, "quantiles": [at[each] for each in levels]} if levels else {})


def collect_notes(stream: Stream, output: Output, time: int) -> None:
    for name, track in stream.tracks.items():
        for note in track.notes:
            row = {"stream": stream.name, "period": stream.calendar.label(note.ordinal)}
            row |= {field: getattr(note, field) for field in ("kind", "status", "step", "message")}
            figures = {
                key: _finite(value)
                for key, value in note.info._asdict().items()
                if key != "figures"
            }
            output.rows.append(("diagnostics", {**row, **name._asdict(), **figures, "time": time}))
            output.notes.append((name, note))
        track.notes.clear()


def report_changes(stream: Stream, output: Output) -> None:
    """Write the rows that have changed in each touched period, and withdraw those that are gone."""
    for ordinal in sorted(stream.book.touched):
        record, about = stream.book[ordinal], task(stream, ordinal)
        before, record.shown = record.shown, {}
        for name, mark, compute in _facts(stream, record):
            record.shown[name] = mark
            if before.pop(name, None) != mark:
                output.rows.append(_row(name, about, False, compute()))
        output.rows += [_row(name, about, True, {}) for name in before]
        late = sum(map(record.is_late, record.forecasts))
        stream.late += late - record.late
        record.late = late
    stream.book.touched.clear()


def _row(name: str, about: Row, gone: bool, values: Row) -> tuple[str, Row]:
    table, key = name.split(" ", 1)
    if table == "finals":
        about = {"stream": about["stream"], "period": about["period"]}
    return table, {**about, "key": key, "gone": gone, **values}


def _facts(stream: Stream, record: Record) -> Iterator[Fact]:
    settings = stream.settings

    def role(agent: str) -> str:
        return "benchmark" if agent in settings.benchmarks else "agent"

    for vintage, (key, entry) in enumerate(record.vintages, 1):
        row: Row = {"seq": entry.seq, "vintage": vintage, "value": float(entry.content)}
        yield _fact(f"vintages {entry.seq}", dict, row | {"as_of": _time(Placed(key, entry))})
    for item in record.forecasts:
        entry = item.entry
        row = {"seq": entry.seq or None, "horizon": entry.horizon, "agent": entry.agent}
        row |= {"role": role(entry.agent), "issued_at": _time(item), "late": record.is_late(item)}
        name = f"agent_forecasts {entry.seq} {entry.horizon} {entry.agent}"
        yield _fact(name, _agent_forecast, row, entry.content)
    for horizon in record.horizons:
        finals = record.finals(horizon, settings)
        for name, version in sorted(finals.items()):
            yield _fact(f"finals {horizon} {name}", dict, {"version": version.number})
        observed = record.outcome(horizon, settings, stream.calendar)
        if observed is not None:
            scored = [(n, role(n), i.entry.content) for n, i in record.standing(horizon).items()]
            for name, kind, content in scored + [
                (n, "combiner", v.density) for n, v in sorted(finals.items())
            ]:
                row = {"horizon": horizon, "name": name, "role": kind, "observed": observed}
                yield _fact(
                    f"scores {horizon} {kind} {name}", _score, row, content, settings.levels
                )


def _fact(name: str, compute: Callable[..., Row], *inputs: Any) -> Fact:
    return name, fingerprint(*inputs), partial(compute, *inputs)


def _time(item: Placed) -> int:
    return item.key.time if item.entry.stated is None else item.entry.stated


def _agent_forecast(row: Row, content: str) -> Row:
    kind = json.loads(content)["kind"]
    return row | describe(density_of(content), []) | {"kind": kind, "density": content}


def _score(row: Row, content: str, levels: list[float]) -> Row:
    scores = score(density_of(content), row["observed"], levels)
    return row | {name: _finite(value) for name, value in scores._asdict().items()}


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
