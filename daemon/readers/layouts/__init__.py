"""Recognising tables as other tools and institutions write them.

Each module here is one layout, and has a `LAYOUT` with two functions: `recognises` tests a table,
and `reshape` brings it closer to one of the `plain` tables. Several may apply in turn: a library's
cross-validation frame gets its horizons from one, and its quantiles from another.

To add a layout, add a module, and a small example to tests/daemon/readers/layouts/test_saving.py,
which saves it in many ways and fuzzes it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from enum import IntEnum
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import NamedTuple

from ....config.errors import InputError, Problem
from ....config.tables import advise
from ..clock_changes import localise
from ..collector import Collector, TableReport, refusal
from ..plain import plain_kind
from ..plain.drafts import EventDrafts, add_drafts
from ..tables.headers import trim_margins
from ..tables.roles import assign_roles, has_density
from ..tables.table import NoTableError, Table

_SERIES_NAMES = frozenset(("stream", "series", "variable", "id", "name", "fred", "mnemonic"))
_DESCRIPTIONS = frozenset(("tcode", "transform", "group", "description", "units", "frequency"))


class Stage(IntEnum):
    """The steps in which layouts apply. Each may rely on those before it."""

    SOURCE = 0  # a whole table, as one institution or library writes it
    DENSITIES = 1
    STREAMS = 2
    TIMES = 3


class Layout(NamedTuple):
    title: str  # as `check` shows it
    stage: Stage
    recognises: Callable[[Table], object]  # true if it does; it must leave the table as it is
    reshape: Callable[[Table], Table]


@cache
def layouts() -> Mapping[str, Layout]:
    """Return the layouts by the names of their modules, in the order in which they are tried."""
    names = sorted(module.name for module in iter_modules(__path__))
    found: dict[str, Layout] = {name: import_module(f".{name}", __name__).LAYOUT for name in names}
    return dict(sorted(found.items(), key=lambda item: item[1].stage))


def read_table(table: Table, collector: Collector) -> list[EventDrafts]:
    """Add a table's events, problems and notes to the collector."""
    table = assign_roles(replace(table, settings=collector.tables, path=collector.path))
    if _describes_series(set(table.keys)):
        message = "it describes series and holds no forecasts or observations, so it is skipped"
        collector.note(message, table.name, "description")
        return []
    table = trim_margins(table)
    used = []
    faults = len(collector.problems)
    try:
        for stage in Stage:
            if stage is Stage.TIMES and table.rows and "period" in table.keys:
                table = localise(table, collector.zone_of)
            for name, layout in _switched_on(table, stage):
                if table.rows and "period" in table.keys and layout.recognises(table):
                    used.append(name)
                    table = layout.reshape(table)
        kind = plain_kind(table)
        drafts = list(kind.read(table))
    except InputError as error:
        if isinstance(error, NoTableError):
            raise
        raise InputError([*error.problems, *_way_out(table, used)]) from None
    if not table.rows and not table.earlier_problems:
        table.note("there are no rows under the header", "empty_file")
    for note in table.notes:
        collector.note(note.message, str(note.source), note.kind)
    first = len(collector.batch)
    add_drafts(table, drafts, collector)
    if len(collector.problems) > faults:
        collector.problems += _way_out(table, used)
    titles = [layouts()[name].title for name in used] or [kind.title]
    collector.readings.append(TableReport(table.name, titles, range(first, len(collector.batch))))
    return drafts


def _switched_on(table: Table, stage: Stage) -> Iterator[tuple[str, Layout]]:
    off = table.settings.layouts_off
    if unknown := sorted(set(off) - layouts().keys()):
        message = f"layouts_off names {unknown[0]!r}; choose from {', '.join(sorted(layouts()))}"
        raise refusal(message, "[tables]")
    return ((name, x) for name, x in layouts().items() if x.stage is stage and name not in off)


def _way_out(table: Table, used: list[str]) -> list[Problem]:
    """Return advice to switch a layout off, since a refused table may only have looked like it."""
    if not used or layouts()[used[0]].stage > Stage.DENSITIES:
        return []
    advice = advise(f'layouts_off = ["{used[0]}"]')
    message = f"it was read as {layouts()[used[0]].title}; if it is not that, {advice}"
    return [Problem(message, source=table.name)]


def _describes_series(keys: set[str]) -> bool:
    """Return whether this is a list of series, such as FRED-MD's appendix of codes and groups."""
    has_events = keys & {"period", "agent", "value", "actual"} or has_density(keys)
    return bool(keys & _SERIES_NAMES and keys & _DESCRIPTIONS and not has_events)
