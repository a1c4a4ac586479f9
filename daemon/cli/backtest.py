"""`densecast backtest`: replay files with no daemon, and print a leaderboard."""

import gc
import shlex
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from ...store.publishing import published
from . import options
from .terminal import print_table, progress_bar, remind_of_config, report_set_aside, warn

_LATE = "SELECT sum(len(agents)) FROM raw.forecast_sets WHERE late"  # a backtest replaces no row
_FAILED = """
    SELECT name, count(*), arg_min(stream, id), arg_min(period, id), arg_min(message, id)
    FROM diagnostics WHERE status = 'failed' AND kind = 'predict' GROUP BY name ORDER BY name
"""


def backtest(
    paths: options.Paths,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write forecasts.duckdb.")],
    config: options.Config = None,
    combiners: options.Combiners = None,
    benchmarks: options.Benchmarks = None,
    agents: options.Agents = None,
    horizons: options.Horizons = None,
    single_stream: options.SingleStream = None,
    streams: options.Streams = None,
    start: Annotated[str | None, Option(metavar="PERIOD", help="First period to rank.")] = None,
    seed: Annotated[int | None, Option(help="Of the random numbers.", show_default="0")] = None,
    threads: Annotated[
        int | None, Option(help="Cores to use. Changes no result.", show_default="2")
    ] = None,
    timezone: options.Timezone = None,
    day_ahead: options.DayAhead = None,
) -> None:
    """Replay files in the order in which they became known, and rank the results."""
    gc.set_threshold(5_000_000)  # it keeps nearly all that it makes, and makes few cycles
    from ..backtesting.mismatches import mismatches
    from ..backtesting.running import closing_notes, look_ahead, run, select
    from ..evaluation.ranking import read_leaderboard
    from ..evaluation.spans import parse_bound
    from ..readers import read_path_columns

    remind_of_config(config)
    settings = options.checked_settings(
        config,
        seed=seed,
        threads=threads,
        combiners=combiners,
        agents=agents,
        benchmarks=benchmarks,
        horizons=horizons,
        timezone=timezone,
        day_ahead=day_ahead,
    )
    first = parse_bound("start", start)
    tables = settings.about(single_stream).tables
    data = select([read_path_columns(paths, tables, settings.zone_of)], streams, settings)
    report_set_aside(data.set_aside)
    cautions = mismatches(data.batch, settings, is_whole=streams is None)
    for caution in cautions + look_ahead(data.batch, settings):
        warn(f"warning: {caution}")
    with progress_bar() as bar:
        task = bar.add_task("groups", total=None)
        failed = run(data, settings, out, lambda total: bar.update(task, total=total, advance=1))
    with published.connect(out) as connection:
        table = read_leaderboard(connection, first)
        [(late,)] = connection.execute(_LATE).fetchall()
        failures = connection.execute(_FAILED).fetchall()
        notes = closing_notes(connection)
    for note in notes:
        warn(f"note: {note}")
    for name, count, stream, period, why in failures:
        warn(
            f"warning: {name} gave no forecast {count} time(s), as of {stream} for {period}: {why}"
        )
    if late:
        warn(f"{late} forecasts were issued after their outcome, and were not used")
    charts = f"densecast report --data {shlex.quote(str(out))}"
    print(f"The results are in {out / published.FILE}. For charts, run: {charts}\n")
    if not table["name"]:
        print("Nothing was scored: no period in range has both a forecast and an observation.")
    else:
        print_table(list(table), zip(*table.values(), strict=True))
    for name, error in failed.items():
        warn(f"error: stream {name!r} failed: {error}")
    if failed:
        raise Exit(1)
