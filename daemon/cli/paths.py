"""`densecast paths`, `aggregate` and `probability`: questions about several periods at once."""

import json
from typing import Annotated, Any

import duckdb
from typer import Argument, Option

from ...config import InputError, Settings, load_settings
from ...store import StoreError, log, queries
from ...store.database import FILE, Row
from ...store.schema.migrations import FORMAT_VERSION
from ..client import DaemonError
from ..outlook.choices import Statistic, Values, read_given
from ..outlook.results import StreamResults
from ..rows import dumps
from . import options
from .terminal import Format, print_rows

Stream = Annotated[str, Argument(metavar="STREAM")]
Span = Annotated[
    str | None,
    Argument(
        metavar="[SPAN]",
        help="Such as 2026, 2026-03-01 or 2026Q2..2027Q1.",
        show_default="the open periods",
    ),
]
Combiner = Annotated[
    str | None, Option(metavar="NAME", help="Whose forecasts.", show_default="each one's")
]
Variable = Annotated[
    str | None, Option(metavar="NAME", help="Of a multivariate stream.", show_default="each")
]
Scenario = Annotated[
    list[str] | None,
    Option(metavar="NAME:PATH", help="Fix a variable: rate:0.1 throughout, or rate:0.1,,0.5."),
]
Above = Annotated[float | None, Option(help="Give the probability of being above this.")]
Below = Annotated[float | None, Option(help="Give the probability of being below this.")]
Draws = Annotated[int | None, Option(help="How many paths to draw.", show_default="20000")]
Seed = Annotated[int, Option(help="Of the draws.")]
Printed = Annotated[Format, Option(help="How to print the rows.")]


def paths(
    stream: Stream,
    span: Span = None,
    combiner: Combiner = None,
    variable: Variable = None,
    given: Scenario = None,
    draws: Annotated[int, Option(help="How many paths to draw.")] = 1_000,
    seed: Seed = 0,
    data: options.Data = None,
    config: options.Config = None,
    format: Printed = Format.csv,
) -> None:
    """Draw paths over a stream's open periods, as a table of samples."""
    settings = load_settings(config, data=data)
    found = _ask(
        settings,
        "paths",
        stream,
        span,
        combiner=combiner,
        variable=variable,
        given=read_given(given),
        draws=draws,
        seed=seed,
    )
    if format == Format.json:
        print(json.dumps(found))
        return
    from ..outlook.paths import flatten

    print_rows(*flatten(found), format)


def aggregate(
    stream: Stream,
    span: Span = None,
    statistic: Annotated[Statistic, Option(help="Growth is in percent.")] = Statistic.mean,
    values: Annotated[Values | None, Option(help="For growth: what the values are.")] = None,
    above: Above = None,
    below: Below = None,
    quantile: Annotated[list[float] | None, Option(help="Another level to give.")] = None,
    combiner: Combiner = None,
    variable: Variable = None,
    given: Scenario = None,
    draws: Draws = None,
    seed: Seed = 0,
    data: options.Data = None,
    config: options.Config = None,
    format: Printed = Format.table,
) -> None:
    """Forecast a sum, a mean or growth over a span, with its observed periods filled in."""
    settings = load_settings(config, data=data)
    rows = _ask(
        settings,
        "aggregate",
        stream,
        span,
        statistic=statistic.value,
        values=values and values.value,
        quantiles=quantile or [],
        above=above,
        below=below,
        combiner=combiner,
        variable=variable,
        given=read_given(given),
        draws=draws,
        seed=seed,
    )
    _print(rows, format)


def probability(
    stream: Stream,
    span: Span = None,
    above: Above = None,
    below: Below = None,
    running: Annotated[int, Option(help="In so many periods running.")] = 1,
    combiner: Combiner = None,
    variable: Variable = None,
    given: Scenario = None,
    draws: Draws = None,
    seed: Seed = 0,
    data: options.Data = None,
    config: options.Config = None,
    format: Printed = Format.table,
) -> None:
    """Give the chance of a value above or below a bound, once or for some periods running."""
    settings = load_settings(config, data=data)
    rows = _ask(
        settings,
        "probability",
        stream,
        span,
        above=above,
        below=below,
        running=running,
        combiner=combiner,
        variable=variable,
        given=read_given(given),
        draws=draws,
        seed=seed,
    )
    _print(rows, format)


def _ask(settings: Settings, question: str, stream: str, span: str | None, **asked: Any) -> Any:
    """Answer a question from the store, or from the daemon if one holds the store.

    The published file will not do, since it lacks the whole densities.
    """
    if not (settings.data / FILE).is_file():
        raise InputError(f"there is no {FILE} in {settings.data}; name the folder with --data")
    try:
        connection = queries.connect_store(settings.data)
    except duckdb.Error as error:
        if (url := options.running_at(settings)) is None:
            raise StoreError(f"cannot read the store in {settings.data}: {error}") from None
        with options.client(settings, url, settings.read_token) as client:
            try:
                return getattr(client, question)(stream, span, **asked)
            except DaemonError as refusal:
                raise InputError(str(refusal)) if refusal.status == 404 else refusal from None
    from ..outlook import aggregates, paths

    with connection:
        database = queries.reader(connection)
        if database.execute("SELECT version FROM format") != [(FORMAT_VERSION,)]:
            raise InputError(
                f"another version of densecast wrote {settings.data}; "
                "run the backtest again, or start the daemon on it"
            )
        results = StreamResults.of(database, stream, log.setups(database).get(stream))
        answer = getattr(paths if question == "paths" else aggregates, question)
        return json.loads(dumps(answer(results, span, **asked)))


def _print(rows: list[Row], format: Format) -> None:
    """Print the answer. The nested columns `by_period` and `given` appear only in JSON."""
    names = [
        name for name in rows[0] if format == Format.json or name not in ("by_period", "given")
    ]
    if format == Format.table:
        names = [name for name in names if any(row[name] is not None for row in rows)]
    print_rows(names, [[row[name] for name in names] for row in rows], format)
