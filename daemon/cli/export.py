"""`densecast export`: write a combiner's forecasts to files."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from ...config import InputError, load_settings
from ...store.publishing import published
from ..outlook.results import stream_zones
from . import options
from .terminal import warn


class FileFormat(StrEnum):
    hub = "hub"
    hub_parquet = "hub-parquet"
    csv = "csv"
    parquet = "parquet"
    jsonl = "jsonl"


_BY_SUFFIX = {".csv": FileFormat.csv, ".parquet": FileFormat.parquet, ".jsonl": FileFormat.jsonl}


def export(
    data: options.Data = None,
    config: options.Config = None,
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="A file, or a folder to put model-output/ in."),
    ] = None,
    format: Annotated[
        FileFormat | None,
        Option(help="What to write.", show_default="as --out ends; hub for a folder"),
    ] = None,
    hub: Annotated[
        Path | None, Option(metavar="DIR", help="A hub to follow, and the default for --out.")
    ] = None,
    model: Annotated[
        str | None,
        Option(metavar="NAME", help="The forecasts' author.", show_default="densecast-COMBINER"),
    ] = None,
    combiner: Annotated[
        str | None, Option(metavar="NAME", help="Whose forecasts.", show_default="auto")
    ] = None,
    round: Annotated[str, Option(metavar="DATE", help="A date, latest or all.")] = "latest",
    streams: options.Streams = None,
    partial: Annotated[
        bool, Option("--partial", help="Write a submission that lacks what the hub requires.")
    ] = False,
) -> None:
    """Write a combiner's forecasts as a hub submission, or as CSV, Parquet or JSON Lines."""
    from .. import exports
    from ..evaluation.issued import fetch_issued
    from ..readers import hubs

    form = _format(format, out, hub)
    settings = load_settings(config, data=data)
    with published.connect(settings.data) as connection:
        combiner = exports.choose_combiner(connection, combiner)
        zones = stream_zones(connection, settings)
        versions = exports.round_versions(connection, combiner, round, streams, zones)
        day, is_latest = versions[-1].round, round == "latest"
        lines, warnings = exports.review(connection, combiner, versions, settings, is_latest)
        if hub:
            lines += exports.set_aside_in(hub, day, settings.tables)
            own = exports.model_id(model, combiner)
            warnings += exports.unread_in(connection, hub, day, own, settings, is_latest)
    for line in [*lines, *(f"warning: {each}" for each in warnings)]:
        warn(line)
    if mended := sum(each.issued_at > exports.round_end(each, zones) for each in versions):
        warn(f"note: {mended} forecasts were issued after their round, to leave out withdrawn ones")
    if form not in (FileFormat.hub, FileFormat.hub_parquet):
        exports.write_table(versions, model or combiner, form, out)
        if out:
            print(f"{out}: {len(versions)} forecasts by {combiner}")
        return
    folder, model = out or hub or Path(), exports.model_id(model, combiner)
    hub = hub or (folder if (folder / hubs.TASKS_FILE).is_file() or hubs.is_hub(folder) else None)
    parquet = form == FileFormat.hub_parquet
    written, remarks = exports.write_submissions(
        versions,
        model,
        folder,
        hub,
        parquet,
        partial=partial,
        fetch=lambda names: fetch_issued(settings.data, names, settings) if names else {},
        dependence=lambda curves: exports.correlations(settings.data, combiner, curves, zones),
    )
    for path, count in written.items():
        print(f"{path}: {count} forecasts by {combiner}")
    for remark in remarks:
        warn(f"warning: {remark}")
    others = [path for path in folder.glob("model-output/*/") if path.name != model]
    if others and model not in settings.benchmarks:
        warn(f"note: when densecast reads this hub, name {model} as a benchmark, or it is combined")


def _format(given: FileFormat | None, out: Path | None, hub: Path | None) -> FileFormat:
    """Choose the file format from the flags, and refuse flags that contradict each other."""
    named = _BY_SUFFIX.get(out.suffix.lower()) if out and not out.is_dir() else None
    form = given or named or (FileFormat.hub if out or hub else FileFormat.csv)
    if form in (FileFormat.hub, FileFormat.hub_parquet):
        if named or (out and out.is_file()):
            raise InputError(f"a submission's name is fixed, so --out must be a folder, not {out}")
    elif hub:
        raise InputError("--hub is for a submission; use --format hub or hub-parquet")
    elif (out and out.is_dir()) or (not out and form == FileFormat.parquet):
        raise InputError(f"name the file to write, as in --out forecasts.{form}")
    elif named and named != form:
        raise InputError(f"--format is {form}, but {out} would be read as {named}")
    return form
