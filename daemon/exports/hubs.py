"""Forecasts as hubverse submissions: a file for each round."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from datetime import date
from functools import partial
from pathlib import Path

from ...config.errors import InputError
from ...config.tables import TableSettings
from ...store.files import drafting
from ..readers.hubs import layout
from ..readers.hubs.streams import OUTPUT_COLUMNS, PERIOD_COLUMNS, ROUND_COLUMNS
from ..readers.hubs.submissions import LABELS
from ..readers.hubs.tables import Loader
from ..readers.hubs.tally import UnusableError
from ..readers.hubs.tasks import Tasks, load_file_formats, load_tasks, spell
from .files import write_csv, write_parquet
from .outputs import Row, output_rows
from .rounds import Version
from .tasks import Cells, RefusedError, free_task, listed_task

_FOLDER = layout.SUBMISSION_FOLDERS[0]
_ABBREVIATION = "A-Za-z0-9_+"
_TYPES = dict.fromkeys((*ROUND_COLUMNS, *PERIOD_COLUMNS), "DATE") | {"horizon": "INTEGER"}
_MODELS_ASKED = 9


def model_id(given: str | None, combiner: str) -> str:
    if given is None:
        return "densecast-" + re.sub(f"[^{_ABBREVIATION}]", "_", combiner)
    if not re.fullmatch(f"[{_ABBREVIATION}]+-[{_ABBREVIATION}]+", given):
        raise InputError(
            f"--model is {given!r:.60}; write TEAM-MODEL, each of letters, digits, _ and +"
        )
    return given


def write_submissions(
    versions: Sequence[Version], model: str, out: Path, hub: Path | None, parquet: bool = False
) -> tuple[dict[Path, int], list[str]]:
    """Returns each file's number of forecasts, and what the user should know of them."""
    tasks = load_tasks(hub) if hub else Tasks()
    if hub and not (tasks.rounds or (hub / _FOLDER).is_dir()):
        raise InputError(f"{hub} is not a hubverse hub: it has no {_FOLDER}/ and no tasks.json")
    columns = _usual_columns(hub) if hub and not tasks.rounds else []
    notes: Counter[str] = Counter()
    rounds: dict[date, list[tuple[Cells, list[Row]]]] = defaultdict(list)
    for version in versions:
        try:
            task = listed_task(version, tasks) if tasks.rounds else free_task(version, columns)
        except RefusedError as error:
            notes[f"were left out, since the hub does not take their {error}"] += 1
            continue
        if rows := output_rows(version, task.types, partial(_count, notes)):
            rounds[version.round].append((task.cells, rows))
        else:
            notes["were left out, since the hub takes no quantile, median or mean for them"] += 1
    remarks = [f"{count} forecast(s) {what}" for what, count in notes.items()]
    if not rounds:
        raise InputError("\n".join(["there is nothing to submit:", *remarks]))
    formats = load_file_formats(hub, tasks) if hub else []
    suffix = "parquet" if parquet or ("parquet" in formats and "csv" not in formats) else "csv"
    written = {}
    for day, forecasts in rounds.items():
        path = out / _FOLDER / model / f"{day}-{model}.{suffix}"
        _write(path, forecasts, tasks)
        written[path] = len(forecasts)
        remarks += _lacking([cells for cells, _ in forecasts], tasks, day)
    return written, remarks


def _count(notes: Counter[str], note: str) -> None:
    notes[note] += 1


def _write(path: Path, forecasts: list[tuple[Cells, list[Row]]], tasks: Tasks) -> None:
    ids = list(dict.fromkeys(title for cells, _ in forecasts for title in cells))
    rows = [(*map(cells.get, ids), *row) for cells, own in forecasts for row in own]
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafting(path) as draft:
        if path.suffix == ".csv":
            with draft.open("w", encoding="utf-8", newline="") as file:
                header = [*ids, *OUTPUT_COLUMNS]
                write_csv(file, header, (list(map(_csv_cell, header, row)) for row in rows))
        else:
            outputs = zip(OUTPUT_COLUMNS, ("VARCHAR", *_output_types(tasks)), strict=True)
            write_parquet(draft, {key: _id_type(key, tasks) for key in ids} | dict(outputs), rows)


def _csv_cell(title: str, value: object) -> object:
    """`NA` marks what is missing, except as a location, where it is a place."""
    return "NA" if value is None and title != "location" else value


def _id_type(title: str, tasks: Tasks) -> str:
    """A hub's Parquet files must agree on types, which follow from all that it lists."""
    listed = [c for task in tasks.model_tasks if (c := task.task_ids.get(title))]
    kinds = {type(value) for choices in listed for value in choices.given}
    if kinds and str not in kinds:
        return "DOUBLE" if float in kinds else "INTEGER"
    return _TYPES.get(title, "VARCHAR")


def _output_types(tasks: Tasks) -> tuple[str, str]:
    types = [each for task in tasks.model_tasks for each in task.output_type.values()]
    is_text = tasks.output_type_id_datatype == "character" or any(t.has_text_ids for t in types)
    is_whole = types and all(each.value.type == "integer" for each in types)
    return "VARCHAR" if is_text else "DOUBLE", "INTEGER" if is_whole else "DOUBLE"


def _lacking(forecasts: Iterable[Cells], tasks: Tasks, day: date) -> Iterator[str]:
    """The values that the round requires of a task id, and that no forecast has."""
    present = {pair for cells in forecasts for pair in cells.items()}
    for task in tasks.of_round(day):
        required = {title: choices.required or [] for title, choices in task.task_ids.items()}
        target = task.task_ids.get("target")
        if (
            target
            and not target.required
            and not any(("target", t) in present for t in target.allowed)
        ):
            continue
        for title, values in required.items():
            absent = [spell(value) for value in values if (title, spell(value)) not in present]
            if absent and title not in (*ROUND_COLUMNS, *PERIOD_COLUMNS):
                yield f"the hub requires {title} {', '.join(absent)}, and {day} has no forecast"


def _usual_columns(hub: Path) -> list[str]:
    """The task ids of most of the hub's newest submissions."""
    headers: Counter[tuple[str, ...]] = Counter()
    paths = sorted(layout.submission_files(hub), key=lambda path: path.name)[-_MODELS_ASKED:]
    with closing(Loader(TableSettings())) as loader:
        for path in paths:
            with suppress(UnusableError):
                keys = loader.query(path, path.name, lambda rows: list(rows.columns))
                if set(keys) >= set(OUTPUT_COLUMNS):
                    headers[tuple(k for k in keys if k not in (*OUTPUT_COLUMNS, *LABELS))] += 1
    return list(max(headers, key=headers.__getitem__, default=()))
