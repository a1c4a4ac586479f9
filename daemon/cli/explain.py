"""`densecast explain`: print why a forecast moved."""

from collections.abc import Sequence
from datetime import datetime
from math import floor, fsum, log10
from typing import Annotated

import duckdb
from typer import Argument, Option

from ...config import InputError, load_settings
from ...config.names import VALUE
from ...config.times import to_instant
from ...config.zones import local_time
from ...store import queries
from ...store.database import Row
from ...store.publishing import published
from ..outlook import news
from ..outlook.results import StreamResults, stream_zones
from ..rows import dumps
from . import options
from .terminal import Format, print_rows, print_table

_COLUMNS = "kind", "source", "period", "expected", "actual", "change", "when"


def explain(
    stream: Annotated[str, Argument(metavar="STREAM")],
    period: Annotated[
        str | None, Argument(metavar="[PERIOD]", show_default="the first open one that has moved")
    ] = None,
    since: Annotated[
        str | None,
        Option(metavar="TIME", help="Start from the version of then.", show_default="the first"),
    ] = None,
    until: Annotated[
        str | None, Option(metavar="TIME", help="End at the version of then.", show_default="now")
    ] = None,
    combiner: Annotated[
        str | None, Option(metavar="NAME", help="Whose forecast.", show_default="auto")
    ] = None,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="Of a multivariate stream.", show_default="each")
    ] = None,
    top: Annotated[int, Option(min=1, help="Parts that a table lists. It sums the rest.")] = 20,
    data: options.Data = None,
    config: options.Config = None,
    format: Annotated[Format, Option(help="How to print the parts.")] = Format.table,
) -> None:
    """Say why a forecast moved: the agents, releases, revisions and learning, largest first."""
    settings = load_settings(config, data=data)
    with published.connect(settings.data) as connection:
        zone = stream_zones(connection, settings).get(stream)
        results = StreamResults(queries.reader(connection), stream, zone)
        try:
            moves = news.explain(
                results, period, since=since, until=until, combiner=combiner, variable=variable
            )
        except (duckdb.BinderException, duckdb.CatalogException):
            raise InputError(
                f"{settings.data} was written by an older densecast, which kept no news; "
                "run the backtest again, or start the daemon on it"
            ) from None
    if format == Format.json:
        print(dumps(moves))
    elif format == Format.csv:
        print_rows(*news.flatten(moves), format)
    else:
        for place, move in enumerate(moves):
            print("\n" * bool(place), end="")
            _tell(move, top, zone)


def _tell(move: Row, top: int, zone: str | None) -> None:
    """Print one variable's move as a sentence, and its `top` largest parts as a table."""
    parts: Sequence[Row] = move["parts"]
    sizes = [abs(part["change"]) for part in parts]
    # Three digits of the largest part, and the same decimal places throughout.
    level, largest = abs(move["after"]), max(sizes, default=0)
    size = (largest if largest > level * 1e-9 else level / 10) or 1
    places = max(2 - floor(log10(size)), 0)
    name = move["stream"] + ("" if move["variable"] == VALUE else f" ({move['variable']})")
    subject = f"{name} for {move['period']}, by {move['combiner']},"
    before = f"{move['before']:.{places}f} on {_when(move['since'], zone)}"
    if not parts:
        print(f"{subject} has not moved from {before}.")
        return
    after = f"{move['after']:.{places}f} on {_when(move['until'], zone)}"
    print(f"{subject} moved by {move['change']:+z.{places}f}:\nfrom {before} to {after}.\n")

    width = len(f"{fsum(sizes):+.{places}f}")

    def signed(change: float) -> str:
        return f"{change:+z{width}.{places}f}"

    rows = [
        (
            *(part[key] for key in ("kind", "source", "source_period", "expected", "actual")),
            signed(part["change"]),
            part["issued_at"] and _when(part["issued_at"], zone),
        )
        for part in parts[:top]
    ]
    if rest := parts[top:]:
        others = signed(fsum(part["change"] for part in rest))
        rows.append((f"{len(rest)} more", None, None, None, None, others, None))
    rows.append(("total", None, None, None, None, signed(move["change"]), None))
    used = [n for n in range(len(_COLUMNS)) if any(row[n] is not None for row in rows)]
    print_table([_COLUMNS[n] for n in used], [[row[n] for n in used] for row in rows])


def _when(time: datetime, zone: str | None) -> str:
    """Format a time in the stream's zone. A day's last instant is printed as the bare date."""
    local = local_time(to_instant(time), zone or "UTC")
    is_bare = f"{local:%H:%M:%S.%f}" == "23:59:59.999999"
    return f"{local:%Y-%m-%d}" if is_bare else f"{local:%Y-%m-%d %H:%M:%S %Z}"
