"""`densecast evaluate`: print one table of `Evaluation`."""

import warnings
from collections.abc import Callable
from enum import StrEnum
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ...config import InputError, load_settings
from . import options
from .terminal import Format, print_rows, warn

if TYPE_CHECKING:
    import pandas as pd

_PEAKS = (
    "note: probability is that of a peak in the series as it is given, so on growth rates it is "
    "high when a boom slows; two_negative is that of this period and the last both being below 0. "
    "For the periods ahead, run: densecast probability STREAM --below 0 --running 2"
)
_INVESTING = "For positions and portfolio"


class TableName(StrEnum):
    """The tables that can be printed. Each is a method of `Evaluation`."""

    leaderboard = "leaderboard"
    accuracy = "accuracy"
    compare = "compare"
    cumulative = "cumulative"
    calibration = "calibration"
    pit_histogram = "pit-histogram"
    probabilities = "probabilities"
    recessions = "recessions"
    positions = "positions"
    portfolio = "portfolio"


def _investing(help: str, default: str) -> Any:
    return Option(help=help, show_default=default, rich_help_panel=_INVESTING)


def evaluate(
    table: Annotated[TableName, Argument(help="What to print.")] = TableName.leaderboard,
    data: options.Data = None,
    config: options.Config = None,
    streams: options.Streams = None,
    horizons: Annotated[str | None, Option(metavar="A,B", help="Such as 0,1.")] = None,
    start: Annotated[str | None, Option(metavar="PERIOD", help="The first period.")] = None,
    end: Annotated[str | None, Option(metavar="PERIOD", help="The last period.")] = None,
    baseline: Annotated[str | None, Option(metavar="NAME", help="To compare with.")] = None,
    score: Annotated[
        str | None, Option(help="To compare: crps, wis, log_score or squared_error.")
    ] = None,
    pooled: Annotated[bool, Option("--pooled", help="Join the streams.")] = False,
    by: Annotated[
        str | None, Option(metavar="lead", help="Judge every version, by its time to go.")
    ] = None,
    steps: Annotated[int | None, Option(help="Periods over which errors overlap.")] = None,
    bins: Annotated[int | None, Option(help="Of the PIT histogram.", show_default="10")] = None,
    above: Annotated[float | None, Option(help="An event's lower threshold.")] = None,
    below: Annotated[float | None, Option(help="An event's upper threshold.")] = None,
    format: Annotated[Format, Option(help="How to print the rows.")] = Format.table,
    risk_aversion: Annotated[float | None, _investing("Of power utility.", "5")] = None,
    min_weight: Annotated[float | None, _investing("Below 0 allows short sales.", "0")] = None,
    max_weight: Annotated[float | None, _investing("Above 1 allows borrowing.", "1")] = None,
    cost: Annotated[float | None, _investing("For each unit of wealth moved.", "0")] = None,
    risk_free: Annotated[str | None, _investing("A log return, or a stream of them.", "0")] = None,
    percent: Annotated[
        bool, Option("--percent", help="Returns are in percent.", rich_help_panel=_INVESTING)
    ] = False,
    per_year: Annotated[float | None, _investing("Periods in a year, to annualise.", "1")] = None,
) -> None:
    """Judge the forecasts of a backtest or a daemon, whether or not it is running."""
    from ..evaluation import Evaluation, Investor

    preferences = _given(
        risk_aversion=risk_aversion, min_weight=min_weight, max_weight=max_weight, cost=cost
    )
    try:
        investor = Investor(**preferences) if preferences else None
    except ValueError as error:
        raise InputError(str(error)) from None
    method = getattr(Evaluation, table.name)
    given = _given(baseline=baseline, score=score, pooled=pooled, bins=bins, investor=investor)
    given |= _given(above=above, below=below, percent=percent, per_year=per_year, by=by)
    given |= _given(risk_free=risk_free and _number_or_name(risk_free))
    _check(table, method, given)
    settings = load_settings(config, data=data)
    results = Evaluation(
        settings.data,
        streams=streams,
        horizons=_whole_numbers(horizons),
        start=start,
        end=end,
        steps=steps,
        settings=settings,
    )
    with warnings.catch_warnings(record=True) as caught:
        rows = method(results, **given)
    for each in caught:
        warn(f"warning: {each.message}")
    if table == TableName.recessions:
        warn(_PEAKS)
    if rows.empty:
        warn("no rows: nothing in these streams, horizons and periods has what this table needs")
    _print(rows, format)


def _given(**flags: object) -> dict[str, Any]:
    return {
        name: value for name, value in flags.items() if value is not None and value is not False
    }


def _check(table: TableName, method: Callable[..., object], given: dict[str, Any]) -> None:
    """Refuse a missing baseline, and any flag that the table would silently ignore."""
    taken = signature(method).parameters
    for name in sorted(given.keys() - taken.keys()):
        flag = "an investor" if name == "investor" else f"--{name.replace('_', '-')}"
        raise InputError(f"the table {table} has no use for {flag}; leave it out")
    if "baseline" in taken.keys() - given.keys() and taken["baseline"].default is Parameter.empty:
        raise InputError(f"the table {table} needs --baseline NAME")


def _whole_numbers(horizons: str | None) -> list[int] | None:
    try:
        return None if horizons is None else [int(each) for each in horizons.split(",")]
    except ValueError:
        raise InputError(f"--horizons is {horizons!r}; write whole numbers, such as 0,1") from None


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _print(table: "pd.DataFrame", format: Format) -> None:
    rows = table.astype(object).mask(table.isna(), None).to_numpy().tolist()
    print_rows(list(table.columns), rows, format)
