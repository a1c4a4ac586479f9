"""Writing forecasts as hubverse submissions, with one file for each round."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from datetime import date
from pathlib import Path

from ...config.errors import InputError
from ...config.periods import parse_period
from ...config.tables import TableSettings
from ...store.files import drafting
from ..engine.methods.densities import marginal
from ..engine.state.issued import Issued
from ..readers.hubs import folders
from ..readers.hubs.hub_config import OutputType, Tasks, load_file_formats, load_tasks
from ..readers.hubs.queries import Loader
from ..readers.hubs.set_aside import UnusableError
from ..readers.hubs.stream_names import OUTPUT_COLUMNS, PERIOD_COLUMNS, ROUND_COLUMNS
from ..readers.hubs.submissions import LABELS
from .hub_tasks import Cells, HubTask, UnknownTaskError, free_task, lacking, listed_task
from .output_types import Row, TaskForecast, output_rows, sample_count
from .rounds import Version
from .samples import Dependence, sample_ranks
from .tables import write_csv, write_parquet

_FOLDER = folders.SUBMISSION_FOLDERS[0]
_ABBREVIATION = "A-Za-z0-9_"  # a hub's schema allows + too, but its check of file names does not
_TYPES = dict.fromkeys((*ROUND_COLUMNS, *PERIOD_COLUMNS), "DATE") | {"horizon": "INTEGER"}
_MODELS_ASKED = 9


def model_id(given: str | None, combiner: str) -> str:
    """Return the `given` model id if it is valid. If none is given, make one from the combiner."""
    if given is None:
        return "densecast-" + re.sub(f"[^{_ABBREVIATION}]", "_", combiner)
    if not re.fullmatch(f"[{_ABBREVIATION}]+-[{_ABBREVIATION}]+", given):
        raise InputError(
            f"--model is {given!r:.60}; write TEAM-MODEL, each of letters, digits and _"
        )
    return given


def write_submissions(
    versions: Sequence[Version],
    model: str,
    out: Path,
    hub: Path | None,
    parquet: bool = False,
    *,
    partial: bool = False,
    fetch: Callable[[set[str]], Mapping[str, Issued]] = lambda _: {},
    dependence: Dependence | None = None,
) -> tuple[dict[Path, int], list[str]]:
    """Write a submission for each round among the versions.

    Args:
        versions: The forecasts, from `round_versions`.
        model: The model id, as TEAM-MODEL.
        out: The folder in which to put `model-output/`.
        hub: The checkout whose rules to follow, if any.
        parquet: Write Parquet even if the hub takes CSV.
        partial: Write even if something that `tasks.json` requires is missing.
        fetch: Gives some streams' whole densities, for output types other than quantiles.
        dependence: Gives correlations across periods. Without it, samples are joined by rank.

    Returns:
        The number of forecasts in each file written, and warnings for the user.
    """
    tasks = load_tasks(hub) if hub else Tasks()
    if hub and not (tasks.rounds or (hub / _FOLDER).is_dir()):
        raise InputError(f"{hub} is not a hubverse hub: it has no {_FOLDER}/ and no tasks.json")
    columns = _usual_columns(hub) if hub and not tasks.rounds else []
    notes: Counter[str] = Counter()
    taken: list[tuple[Version, HubTask]] = []
    for version in versions:
        try:
            task = listed_task(version, tasks) if tasks.rounds else free_task(version, columns)
            taken.append((version, task))
        except UnknownTaskError as error:
            notes[f"were left out, since the hub does not take their {error}"] += 1
    rounds, faults = _rows(taken, fetch, dependence, notes)
    remarks = [f"{count} forecast(s) {what}" for what, count in notes.items()]
    if not rounds:
        raise InputError("\n".join(["there is nothing to submit:", *remarks, *faults]))
    for day, forecasts in rounds.items():
        faults += lacking([task for task, _ in forecasts], tasks, day)
    if faults and not partial:
        head = "nothing is written, as it would break tasks.json; --partial writes it anyway"
        raise InputError("\n".join([head, *faults, *remarks]))
    formats = load_file_formats(hub, tasks) if hub else []
    suffix = "parquet" if parquet or ("parquet" in formats and "csv" not in formats) else "csv"
    written = {}
    for day, forecasts in rounds.items():
        path = out / _FOLDER / model / f"{day}-{model}.{suffix}"
        _write(path, [(task.cells, rows) for task, rows in forecasts], tasks)
        written[path] = len(forecasts)
    return written, remarks + faults


def _rows(
    taken: Sequence[tuple[Version, HubTask]],
    fetch: Callable[[set[str]], Mapping[str, Issued]],
    dependence: Dependence | None,
    notes: Counter[str],
) -> tuple[dict[date, list[tuple[HubTask, list[Row]]]], list[str]]:
    """Return each round's rows, and messages about required output types that are missing."""
    issued = fetch({version.stream for version, task in taken if _needs_density(task)})
    rounds: dict[date, list[tuple[HubTask, list[Row]]]] = defaultdict(list)
    faults: Counter[str] = Counter()
    samples = _joined_samples(taken, dependence, notes)
    for (version, task), (first, ranks) in zip(taken, samples, strict=True):
        packed = issued.get(version.stream, {}).get(version.number)
        density = marginal(*packed, version.variable) if packed else None
        forecast = TaskForecast(
            version=version,
            density=density,
            first_sample=first,
            note=lambda note: notes.update([note]),
            ranks=ranks,
        )
        rows, missing = output_rows(forecast, task.types)
        faults.update(missing)
        if rows:
            rounds[version.round].append((task, rows))
        else:
            notes["were left out, since the hub takes no output type that they have"] += 1
    return rounds, [f"{n} forecast(s) lack the required {what}" for what, n in faults.items()]


def _joined_samples(
    taken: Sequence[tuple[Version, HubTask]], dependence: Dependence | None, notes: Counter[str]
) -> list[tuple[int, Sequence[int]]]:
    """Return, for each task, the id of its first sample and the ranks of its samples.

    Tasks that the hub's `compound_taskid_set` joins share their sample ids.
    """
    sets: dict[tuple[object, ...], list[int]] = defaultdict(list)  # the places of joined tasks
    for place, (version, task) in enumerate(taken):
        rules = task.types.get("sample", OutputType())
        joined = rules.output_type_id_params.get("compound_taskid_set") or task.cells
        sets[version.round, *map(id, task.listed), *map(task.cells.get, joined)].append(place)
    following: Counter[date] = Counter()
    firsts: dict[int, int] = {}
    curves: list[list[int]] = []
    for places in sets.values():
        version, task = taken[places[0]]
        firsts |= dict.fromkeys(places, following[version.round] + 1)
        following[version.round] += sample_count(task.types.get("sample", OutputType()))
        if "sample" in task.types and _needs_density(task):
            own = defaultdict(list)
            for place in sorted(places, key=lambda place: _order(taken[place][0])):
                each = taken[place][0]
                own[(each.stream, each.variable) if dependence else place].append(place)
            curves += [curve for curve in own.values() if len(curve) > 1]
            if others := len(places) - len(next(iter(own.values()))):
                notes["have samples that are joined to another task's by rank"] += others
    ranks: dict[int, Sequence[int]] = {}
    if dependence and curves:
        versions = [[taken[place][0] for place in curve] for curve in curves]
        for curve, said, matrix in zip(curves, versions, dependence(versions), strict=True):
            count = sample_count(taken[curve[0]][1].types["sample"])
            ranks |= zip(curve, sample_ranks(said, matrix, count), strict=True)
    return [(firsts[place], ranks.get(place, ())) for place in range(len(taken))]


def _order(version: Version) -> tuple[int, int]:
    return parse_period(version.period).ordinal, version.horizon


def _needs_density(task: HubTask) -> bool:
    asked = (task.types[name] for name in task.types.keys() & {"sample", "cdf", "pmf"})
    return any(each.is_wanted or "quantile" not in task.types for each in asked)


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
    """Write a missing value as `NA`, except in `location`, where `NA` is a place."""
    return "NA" if value is None and title != "location" else value


def _id_type(title: str, tasks: Tasks) -> str:
    """Return a task id's SQL type from all the values listed for it, so that all files agree."""
    listed = [c for task in tasks.model_tasks if (c := task.task_ids.get(title))]
    kinds = {type(value) for choices in listed for value in choices.given}
    if kinds and str not in kinds:
        return "DOUBLE" if float in kinds else "INTEGER"
    return _TYPES.get(tasks.key(title), "VARCHAR")


def _output_types(tasks: Tasks) -> tuple[str, str]:
    types = [each for task in tasks.model_tasks for each in task.output_type.values()]
    is_text = tasks.output_type_id_datatype == "character" or any(t.has_text_ids for t in types)
    is_whole = types and all(each.value.type == "integer" for each in types)
    return "VARCHAR" if is_text else "DOUBLE", "INTEGER" if is_whole else "DOUBLE"


def _usual_columns(hub: Path) -> list[str]:
    """Return the task id columns that most of the hub's newest submissions have."""
    headers: Counter[tuple[str, ...]] = Counter()
    paths = sorted(folders.submission_files(hub), key=lambda path: path.name)[-_MODELS_ASKED:]
    with closing(Loader(TableSettings())) as loader:
        for path in paths:
            with suppress(UnusableError):
                keys = loader.query(path, path.name, lambda rows: list(rows.columns))
                if set(keys) >= set(OUTPUT_COLUMNS):
                    headers[tuple(k for k in keys if k not in (*OUTPUT_COLUMNS, *LABELS))] += 1
    return list(max(headers, key=headers.__getitem__, default=()))
