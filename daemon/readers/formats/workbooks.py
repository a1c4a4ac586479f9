"""Reading workbooks: choosing the sheets that hold tables, and refusing those that disagree."""

from collections.abc import Hashable

from ....config.errors import InputError, Problem
from ....config.periods import parse_period
from ....config.tables import TableSettings, advise
from ..collector import Collector, refusal
from ..layouts import read_table
from ..plain.drafts import EventDrafts
from ..tables.headers import HEADER_WITHIN, best_header, build_table, holds_data
from ..tables.table import NoTableError
from .sheets import Sheet, load_sheets, load_xls_sheets

OLD_FORMAT = b"\xd0\xcf\x11\xe0"  # how .xls starts, and any workbook with a password
_IDENTITY = ("type", "stream", "variable", "agent", "horizon", "issued_at", "as_of")

Claims = dict[Hashable, tuple[str, object]]  # for each event, its first sheet and its content


def read_workbook(data: bytes, name: str, subject: str, collector: Collector) -> None:
    sheets = (load_xls_sheets if data.startswith(OLD_FORMAT) else load_sheets)(data, name)
    shown = [sheet for sheet in sheets if sheet.rows and not sheet.is_hidden]
    with_data = [sheet for sheet in shown if any(holds_data(x) for _, x in sheet.rows)] or shown
    chosen = _named_sheets(sheets, name, collector.tables) or with_data
    for sheet in sheets:
        if sheet.rows and sheet not in chosen and not collector.tables.sheet:
            cause = "is hidden" if sheet.is_hidden else "has no rows of dates and numbers"
            advice = advise(f'sheet = "{sheet.title}"')
            message = f"it {cause}, and is skipped; to read it, {advice}"
            collector.note(message, _source(name, sheet), "not_a_table")
    if len(chosen) == 1:
        stream = subject if with_data == chosen or len(sheets) == 1 else chosen[0].title
        _read_sheet(chosen[0], name, stream, collector)
    else:
        _read_several(chosen, name, collector)


def _read_several(sheets: list[Sheet], name: str, collector: Collector) -> None:
    claims: Claims = {}
    problems_before = len(collector.problems)
    for sheet in sheets:
        try:
            drafts = _read_sheet(sheet, name, sheet.title, collector)
            _refuse_clashes(drafts, sheet.title, claims, name)
        except InputError as error:
            if isinstance(error, NoTableError) and not collector.tables.sheet:
                error.set_aside(collector)
            else:
                collector.problems += error.problems
    if len(collector.problems) > problems_before:
        advice = advise('sheet = ["NAME", ...]')
        hint = Problem(f"to read only some of its sheets, {advice}", source=name)
        collector.problems.insert(problems_before + 1, hint)


def _source(name: str, sheet: Sheet) -> str:
    return f"{name} sheet {sheet.title!r}"


def _named_sheets(sheets: list[Sheet], name: str, settings: TableSettings) -> list[Sheet]:
    wanted = {title.strip().casefold() for title in settings.sheet}
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() in wanted]
    if wanted and not named:
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        message = f"there is no sheet named {' or '.join(map(repr, settings.sheet))}"
        raise refusal(f"{message}; {advise('sheet')} to one of {titles}", name)
    return named


def _read_sheet(sheet: Sheet, name: str, stream: str, collector: Collector) -> list[EventDrafts]:
    source = _source(name, sheet)
    best = best_header(sheet.rows[:HEADER_WITHIN], collector.tables)
    if best is None:
        raise NoTableError("no header was found; a table has two columns or more", source)
    table = build_table(source, "row", sheet.rows, best[1])
    table.subject = stream
    table.grid = lambda: sheet.rows
    if sheet.formulas_are_zero:
        message = "every formula's saved result is 0; if that is wrong, save the workbook in Excel"
        table.note(message, "zero_formulas")
    return read_table(table, collector)


def _refuse_clashes(parts: list[EventDrafts], title: str, claims: Claims, name: str) -> None:
    """Refuse two sheets that give one event different values.

    Sheets of levels and of growth rates may have the same header, and are not revisions.
    """
    for raw, _, _ in (drafts.draft(place) for drafts in parts for place in range(len(drafts.rows))):
        key = (parse_period(raw["period"]), *map(raw.get, _IDENTITY))
        content = raw.get("density") or raw["value"]
        other, theirs = claims.setdefault(key, (title, content))
        if other != title and theirs != content:
            raise refusal(
                f"sheets {other!r} and {title!r} differ on {raw['stream']} for {raw['period']}; "
                "give their streams different names",
                name,
            )
