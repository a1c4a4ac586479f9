"""The rows that follow from a period's record: vintages, agents' forecasts, finals and scores."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from ...filters.scores import score
from ...store.database import Row
from .contents import assemble, marginal
from .output import Output, describe, finite, task
from .records import Record, fingerprint, value_of
from .state import Stream


class _Fact(NamedTuple):
    name: str  # a table, a variable and a key, separated by tabs
    mark: str  # a fingerprint of what the row depends on
    compute: Callable[[], Row]


def report_changes(stream: Stream, output: Output) -> None:
    """Write the rows that have changed in each touched period, and withdraw those that are gone."""
    for ordinal in sorted(stream.book.touched):
        record = stream.book[ordinal]
        before, record.shown = record.shown, {}
        for name, mark, compute in [*_events(stream, record), *_results(stream, record)]:
            record.shown[name] = mark
            if before.pop(name, None) != mark:
                output.rows.append(_row(stream, ordinal, name, compute()))
        output.rows += [_row(stream, ordinal, name, None) for name in before]
        late = sum(any(record.is_late(i, v) for v in i.entry.variables) for i in record.forecasts)
        stream.late += late - record.late
        record.late = late
    stream.book.touched.clear()


def _row(stream: Stream, ordinal: int, name: str, values: Row | None) -> tuple[str, Row]:
    table, variable, key = name.split("\t")
    about = task(stream, ordinal, variable or None)
    return table, {**about, "key": key, "gone": values is None, **(values or {})}


def _fact(table: str, variable: str, key: str, compute: Callable[..., Row], *inputs: Any) -> _Fact:
    return _Fact(f"{table}\t{variable}\t{key}", fingerprint(*inputs), partial(compute, *inputs))


def _role(stream: Stream, agent: str) -> str:
    return "benchmark" if agent in stream.settings.benchmarks else "agent"


def _events(stream: Stream, record: Record) -> Iterator[_Fact]:
    counts: Counter[object] = Counter()
    for item in record.vintages:
        for variable in item.entry.variables:
            counts[variable] += 1
            row: Row = {"seq": item.entry.seq, "vintage": counts[variable], "as_of": item.time}
            row["value"] = value_of(item.entry, variable)
            yield _fact("vintages", variable, str(item.entry.seq), dict, row)
    for item in record.forecasts:
        entry = item.entry
        for variable in entry.variables:
            row = {"seq": entry.seq or None, "horizon": entry.horizon, "agent": entry.agent}
            row |= {"role": _role(stream, entry.agent), "issued_at": item.time}
            row["late"] = record.is_late(item, variable)
            slot = f"{entry.seq} {entry.horizon} {entry.agent}"
            counts[slot, variable] += 1  # a built-in agent's revisions share their seq
            inputs = row, entry.content, variable
            yield _fact(
                "agent_forecasts", variable, f"{slot} {counts[slot, variable]}", _describe, *inputs
            )


def _results(stream: Stream, record: Record) -> Iterator[_Fact]:
    settings = stream.settings
    observed: dict[int, dict[str, float]] = defaultdict(dict)
    said: dict[tuple[int, str, str], dict[str, str]] = defaultdict(dict)
    for target in record.targets:
        (horizon, variable), finals = target, sorted(record.finals(target, settings).items())
        for name, version in finals:
            yield _fact("finals", variable, f"{horizon} {name}", dict, {"version": version.number})
        if (outcome := record.outcome(target, settings, stream.calendar)) is None:
            continue
        observed[horizon][variable] = outcome
        scored = [
            (_role(stream, a), a, i.entry.content) for a, i in record.standing(target).items()
        ]
        for role, name, content in scored + [("combiner", name, v.density) for name, v in finals]:
            said[horizon, role, name][variable] = content
            row = {"horizon": horizon, "name": name, "role": role, "observed": outcome}
            inputs = row, content, variable, settings.levels
            yield _fact("scores", variable, f"{horizon} {role} {name}", _score, *inputs)
    for (horizon, role, name), contents in said.items() if settings.multivariate else ():
        if contents.keys() == observed[horizon].keys():
            whole = {"horizon": horizon, "name": name, "role": role}, contents, observed[horizon]
            yield _fact("scores", "", f"{horizon} {role} {name}", _score_jointly, *whole)


def _describe(row: Row, content: str, variable: str) -> Row:
    kind = json.loads(content)["kind"]
    return row | describe(marginal(content, variable), []) | {"kind": kind, "density": content}


def _score(row: Row, content: str, variable: str, levels: list[float]) -> Row:
    scores = score(marginal(content, variable), row["observed"], levels)
    return row | {name: finite(value) for name, value in scores._asdict().items()}


def _score_jointly(row: Row, contents: dict[str, str], observed: dict[str, float]) -> Row:
    return row | {"log_score": finite(assemble(contents).log_density(observed))}
