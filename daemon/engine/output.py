"""What applying the log produces, and the rows that describe a forecast or a step."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...filters import Density
from ...filters.densities import moment_table, quantile_table
from ...store.database import Row
from ...store.results import Densities, Scope
from .state import Stream, TrackName
from .tracks import Note

_MEASURES = "ess", "diversity", "acceptance", "rhat"
_SUMMARY = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}


class Tally(NamedTuple):
    """What the metrics count of an output."""

    issued: Counter[tuple[str, str]]  # versions, by combiner and cause
    late: int
    notes: list[tuple[TrackName, Note]]


@dataclass
class Output:
    rows: list[tuple[str, Row]] = field(default_factory=list)  # with their tables' names
    notes: list[tuple[TrackName, Note]] = field(default_factory=list)
    densities: Densities = field(default_factory=dict)
    reset: bool = False  # whether forecasts that were the latest may be so no longer
    pruned: bool = False  # whether the stream has forgotten periods
    scope: Scope | None = None  # of the stream's latest forecasts, in the end

    def extend(self, later: "Output") -> None:
        self.rows += later.rows
        self.notes += later.notes
        self.scope = later.scope or self.scope
        self.reset, self.pruned = self.reset or later.reset, self.pruned or later.pruned
        for key, newest in later.densities.items():
            self.densities[key] = newest and self.densities.get(key, {}) | newest

    def tally(self) -> Tally:
        issued = ((row["combiner"], row["cause"]) for to, row in self.rows if to == "forecasts")
        return Tally(
            Counter(issued), sum(bool(row.get("late")) for _, row in self.rows), self.notes
        )


def task(stream: Stream, ordinal: int, variable: str | None) -> Row:
    period, start = stream.calendar.label(ordinal), stream.calendar.start(ordinal)
    return {"stream": stream.name, "variable": variable, "period": period, "period_start": start}


def describe(density: Density, levels: list[float]) -> Row:
    """A density's moments and quantiles. One that is not finite is refused."""
    wanted = sorted({*_SUMMARY.values(), *levels})
    quantiles = np.maximum.accumulate(density.quantile(wanted))
    if not np.isfinite(quantiles).all():
        raise FloatingPointError("the forecast's quantiles are not finite")
    at = dict(zip(wanted, quantiles.tolist(), strict=True))
    mean, variance = density.moments()
    row = {"mean": finite(mean), "sd": finite(variance and math.sqrt(variance))}
    row |= {name: at[level] for name, level in _SUMMARY.items()}
    return row | ({"levels": levels, "quantiles": [at[each] for each in levels]} if levels else {})


def describe_all(densities: Sequence[Density]) -> list[Row]:
    """The moments and main quantiles of many densities."""
    if not densities:
        return []
    quantiles = np.maximum.accumulate(quantile_table(densities, [*_SUMMARY.values()]), axis=1)
    means, variances = moment_table(densities).T
    table = np.column_stack([means, np.sqrt(variances), quantiles])
    rows = np.where(np.isfinite(table), table, np.array(None)).tolist()
    return [dict(zip(("mean", "sd", *_SUMMARY), row, strict=True)) for row in rows]


def collect_notes(stream: Stream, output: Output, time: int) -> None:
    """Move what the tracks have noted into `diagnostics`."""
    for name, track in stream.tracks.items():
        for note in track.notes:
            row: Row = {"stream": stream.name, "period": stream.calendar.label(note.ordinal)}
            row |= {key: getattr(note, key) for key in ("kind", "status", "step")}
            row |= {key: finite(getattr(note.info, key)) for key in _MEASURES}
            row |= {"message": note.message or note.info.remark, "time": time}
            row |= {"figures": _figures(stream, name, note), **name._asdict()}
            output.rows.append(("diagnostics", row))
            output.notes.append((name, note._replace(info=note.info._replace(figures=()))))
        track.notes.clear()


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _figures(stream: Stream, name: TrackName, note: Note) -> list[Row]:
    periods = [stream.calendar.label(ordinal) for ordinal in note.periods]
    return [
        {"period": periods[each.back], "variable": each.variable or name.variable}
        | {"figure": each.name, "agent": each.agent, "other": each.other}
        | {"other_variable": each.other_variable, "value": finite(each.value)}
        for each in note.info.figures
        if each.back < len(periods)
    ]
