"""Describing in plain words how files were read, for `densecast check`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from typing import Any

from ...config.periods import parse_period
from ..ingest.batch import EventBatch
from .collector import TableReport

_EVENTS = 3  # shown of each type
_TABLES = 5  # shown of each layout
_NAMES = 4


def explain(batch: EventBatch, readings: Sequence[TableReport]) -> Iterator[str]:
    """Yield lines that give each table's layout, what it holds, and its first events."""
    alike: dict[str, list[TableReport]] = defaultdict(list)
    for reading in readings:
        if reading.events:
            alike["; ".join(reading.layouts)].append(reading)
    for layout, own in alike.items():
        shown = own if len(own) <= _TABLES else own[:1]
        for source, _, places in shown:
            yield f"{source}: {layout}"
            for kind in ("forecast", "observation"):
                if found := [place for place in places if batch.types[place] == kind]:
                    yield f"  {_count(batch, kind, found)}"
                    yield from (f"    {_sentence(batch.event(x))}" for x in found[:_EVENTS])
        if len(shown) < len(own):
            yield f"{len(own) - 1} more are read in the same way, up to {own[-1].source}"


def _count(batch: EventBatch, kind: str, places: list[int]) -> str:
    text = f"{len(places):,} {kind}(s) of {_some([batch.streams[x] for x in places], 'streams')}"
    if kind == "forecast":
        text += f", by {_some([batch.agents[place] for place in places], 'agents')}"
    return text


def _some(names: list[str], noun: str) -> str:
    distinct = list(dict.fromkeys(names))
    listed = ", ".join(map(repr, distinct[:_NAMES]))
    return listed if len(distinct) <= _NAMES else f"{len(distinct):,} {noun} ({listed}, ...)"


def _sentence(event: Any) -> str:
    subject = " in ".join(map(repr, filter(None, (event.variable, event.stream))))
    subject += f" for {parse_period(event.period)}"
    if event.type == "observation":
        value = event.value if isinstance(event.value, dict) else f"{event.value:.10g}"
        return f"{subject} was {value}{_when(', as known', event.as_of)}"
    head = f"{event.agent!r} forecast {subject} at horizon {event.horizon}"
    return f"{head}{_when(',', event.issued_at)}: {_density(event.density)}"


def _when(lead: str, moment: datetime | None) -> str:
    if moment is None:
        return ""
    shown = moment.date() if moment.time() == time.max else f"{moment:%Y-%m-%d at %H:%M} UTC"
    return f"{lead} on {shown}"


def _density(density: Any) -> str:
    if hasattr(density, "variables"):
        return f"a joint density of {', '.join(density.variables)}"
    match density.kind:
        case "point":
            return f"{density.value:g}"
        case "normal":
            return f"a normal with mean {density.mean:g} and sd {density.sd:g}"
        case "student_t":
            return f"a t with centre {density.loc:g}, scale {density.scale:g} and {density.df:g} df"
        case "quantiles":
            ends = (f"{density.values[n]:g} at {100 * density.levels[n]:g}%" for n in (0, -1))
            inner = ", ".join(f"{100 * level:g}%" for level in density.levels[1:-1])
            between = f", with {inner} between" * (2 < len(density.levels) <= 9)
            return f"{len(density.levels)} quantiles, from {' to '.join(ends)}{between}"
        case "samples":
            values = density.values
            return f"{len(values):,} samples, from {min(values):g} to {max(values):g}"
        case "histogram":
            share = max(density.probabilities)
            low, high = density.edges[density.probabilities.index(share) :][:2]
            span = f"below {high:g}" if low is None else f"from {low:g}"
            span += "" if low is None else " up" if high is None else f" to {high:g}"
            return f"{len(density.probabilities)} bins, with {share:.0%} {span}"
    return f"a mixture of {len(density.components)} densities"
