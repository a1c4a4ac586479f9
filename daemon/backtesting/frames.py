"""A backtest from Python: DataFrames or files in, and DataFrames out."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol, TypeAlias

import duckdb
import pandas as pd
import pyarrow as pa

from ...config import InputError, Problem, Settings, load_settings
from ...config.caching import cached_property
from ...store import log, queries
from ...store.database import OFFLINE
from ...store.log import Setup
from ...store.publishing import published
from ...store.queries import Densities
from ...store.schema.news import SOURCES, query
from ..engine.methods.plan import check_methods
from ..engine.state.issued import Issued, read_issued
from ..evaluation.ranking import leaderboard
from ..evaluation.spans import parse_bound
from ..outlook import aggregates, news, paths
from ..outlook.frames import frame_results, register_raw
from ..readers import EventColumns, read_frame_columns, read_path_columns
from .mismatches import mismatches
from .running import closing_notes, look_ahead, run, select


class ArrowStream(Protocol):
    """Any table that gives its rows as an Arrow stream, such as a Polars DataFrame."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Table: TypeAlias = "pd.DataFrame | pd.Series[Any] | ArrowStream"
Source: TypeAlias = "Table | str | os.PathLike[str]"

_PATHS = str, os.PathLike
_VIEWS = (
    "forecasts",
    "latest_forecasts",
    "final_forecasts",
    "scores",
    "weights",
    "members",
    "observations",
    "vintages",
    "agent_forecasts",
    "diagnostics",
    "figures",
    "open_forecasts",
    "version_scores",
)


@dataclass(frozen=True)
class Backtest:
    """The results of `backtest`.

    Each DataFrame but `leaderboard` is the view of that name in `forecasts.duckdb`. `set_aside`
    lists the input that was not used, and `failed` the streams that could not be replayed.
    """

    forecasts: pd.DataFrame
    latest_forecasts: pd.DataFrame
    final_forecasts: pd.DataFrame
    scores: pd.DataFrame
    weights: pd.DataFrame
    members: pd.DataFrame
    observations: pd.DataFrame
    vintages: pd.DataFrame
    agent_forecasts: pd.DataFrame
    diagnostics: pd.DataFrame
    figures: pd.DataFrame
    leaderboard: pd.DataFrame
    set_aside: list[Problem]
    failed: dict[str, str]  # the error of each stream that could not be replayed
    issued: Mapping[str, Issued] = field(default_factory=dict, repr=False)  # whole densities
    open_forecasts: pd.DataFrame = field(default_factory=pd.DataFrame)
    version_scores: pd.DataFrame = field(default_factory=pd.DataFrame)
    setups: Mapping[str, Setup] = field(default_factory=dict, repr=False)  # calendars and settings
    open_densities: Mapping[tuple[str, str], Densities] = field(default_factory=dict, repr=False)
    news_sources: Mapping[str, Any] = field(default_factory=dict, repr=False)  # Arrow tables

    def __repr__(self) -> str:
        board = self.leaderboard.to_string() if len(self.leaderboard) else "Nothing was scored."
        counts = f"{len(self.set_aside)} note(s) in set_aside, {len(self.failed)} stream(s) failed"
        return f"Backtest of {len(self.forecasts):,} combined forecasts: {counts}\n{board}"

    @cached_property
    def news(self) -> pd.DataFrame:
        """The view `news`, computed when first asked for, since a hub's has millions of rows."""
        with duckdb.connect(config=OFFLINE) as connection:
            register_raw(connection, self.news_sources)
            return connection.sql(f"FROM ({query()}) ORDER BY ALL").df()

    def explain(
        self,
        stream: str,
        period: str | int | None = None,
        *,
        since: str | date | None = None,
        until: str | date | None = None,
        combiner: str | None = None,
        variable: str | None = None,
    ) -> pd.DataFrame:
        """The parts of a forecast's move, largest first, as `densecast explain` gives them.

        Args:
            stream: The stream's name.
            period: The period that was forecast. The default is the first open one that has moved.
            since: Start from the version that stood at this time, rather than the first.
            until: End at the version that stood at this time, rather than the current one.
            combiner: Whose forecast to explain. The default is `auto`, if it was run.
            variable: Only this variable.

        Returns:
            A row for each part, with its `change`, and no rows if the forecast has not moved.
        """
        with frame_results(self, stream) as results:
            moves = news.explain(
                results, period, since=since, until=until, combiner=combiner, variable=variable
            )
        columns, rows = news.flatten(moves)
        return pd.DataFrame(rows, columns=columns)

    def paths(self, stream: str, span: str | int | None = None, **asked: Any) -> pd.DataFrame:
        """Paths over the open periods, a row for each draw of each.

        Args:
            stream: The stream's name.
            span: A period such as `2026`, or a range such as `2026Q2..2027Q1`. The default is all
                the open periods.
            asked: `combiner` or `variable`, to keep only that one; `given`, a scenario such as
                `{"rate": [0.1, None, 0.5]}`; the number of `draws`; and their `seed`.
        """
        with frame_results(self, stream) as results:
            columns, rows = paths.flatten(paths.paths(results, span, **asked))
        return pd.DataFrame(rows, columns=columns)

    def aggregate(
        self, stream: str, span: str | int | None = None, statistic: str = "mean", **asked: Any
    ) -> pd.DataFrame:
        """A sum, a mean or growth over a span, a row for each combiner.

        Args:
            stream: The stream's name.
            span: The periods, as in `paths`. Those that have been observed are filled in.
            statistic: `mean`, `sum`, `min`, `max`, or in percent `growth` or `average_growth`.
            asked: For growth, what the `values` are: `percent`, `fraction`, `annualised`, `log`,
                `log_percent`, `log_annualised` or `level`. `above` and `below` add the statistic's
                `probability`, and `quantiles` further levels. The keywords of `paths` apply too.
        """
        with frame_results(self, stream) as results:
            return pd.DataFrame(aggregates.aggregate(results, span, statistic, **asked))

    def probability(self, stream: str, span: str | int | None = None, **asked: Any) -> pd.DataFrame:
        """The chance of a run of values, a row for each combiner.

        Args:
            stream: The stream's name.
            span: The periods, as in `paths`. With none, a run may begin among the last outcomes.
            asked: The value must be strictly `above` or `below` a bound, or both, for `running`
                periods in a row (1 by default). The keywords of `paths` apply too.
        """
        with frame_results(self, stream) as results:
            return pd.DataFrame(aggregates.probability(results, span, **asked))


def backtest(
    *inputs: Source,
    forecasts: "Source | None" = None,
    observations: "Source | None" = None,
    out: str | os.PathLike[str] | None = None,
    config: str | os.PathLike[str] | None = None,
    single_stream: str | None = None,
    streams: str | None = None,
    start: str | int | None = None,
    **settings: Any,
) -> Backtest:
    """Replay forecasts and observations in the order in which they became known.

    Args:
        inputs: Tables, files or folders, whose columns say what they hold. A table is a pandas
            DataFrame or Series, a Polars DataFrame, or anything else that gives an Arrow stream.
        forecasts: An input that holds forecasts.
        observations: An input that holds observations.
        out: A folder to keep the results in, as `densecast backtest --out` does.
        config: A TOML file of settings.
        single_stream: The name of the one stream, if the tables name none.
        streams: A pattern of the streams to keep.
        start: The leaderboard's first period. Learning uses everything.
        settings: Any setting, as in `combiners=["bps"]`.

    Returns:
        The forecasts, scores, weights and leaderboard, as DataFrames in a `Backtest`.

    Raises:
        InputError: If an input or a setting cannot be used. It names the place.

    >>> said = pd.DataFrame({"agent": ["a", "b"], "period": "2026Q3", "mean": [0.6, 0.2], "sd": 1})
    >>> result = backtest(said, single_stream="gdp", combiners=["equal_pool"])
    >>> result.latest_forecasts["mean"].round(2).tolist()
    [0.4]
    """
    path = None if config is None else Path(config)
    try:
        chosen = load_settings(path, **settings).about(single_stream)
    except InputError as error:  # a keyword is not a flag
        problems = (p._replace(source=p.source and p.source.lstrip("-")) for p in error.problems)
        raise InputError(problems) from None
    check_methods(chosen, path)
    first = parse_bound("start", start)
    named = {"forecasts": forecasts, "observations": observations}
    given = {f"table {n}": each for n, each in enumerate(inputs, 1)}
    given |= {name: each for name, each in named.items() if each is not None}
    parts = [_read(f, name, chosen) for name, f in given.items() if not isinstance(f, _PATHS)]
    if files := [Path(each) for each in given.values() if isinstance(each, _PATHS)]:
        parts.append(read_path_columns(files, chosen.tables, chosen.zone_of))
    data = select(parts, streams, chosen)
    cautions = mismatches(data.batch, chosen, is_whole=streams is None)
    cautions += look_ahead(data.batch, chosen)
    for caution in cautions + [
        str(note) for note in data.set_aside if note.kind.startswith("clock_change")
    ]:
        warnings.warn(caution, stacklevel=2)
    with TemporaryDirectory() as scratch:
        folder = Path(out or scratch)
        failed = run(data, chosen, folder)
        with published.connect(folder) as connection:
            views = {name: connection.sql(f"FROM {name} ORDER BY ALL").df() for name in _VIEWS}
            sources = {
                name: connection.sql(f"SELECT {columns} FROM raw.{name}").to_arrow_table()
                for name, columns in SOURCES.items()
            }
            for note in closing_notes(connection):
                warnings.warn(note, stacklevel=2)
        issued = read_issued(folder, views["forecasts"]["stream"].unique().tolist())
        with queries.connect_store(folder) as connection:
            store = queries.reader(connection)
            setups, densities = log.setups(store), queries.open_densities(store)
    return Backtest(
        **views,
        leaderboard=leaderboard(views["scores"], first),
        set_aside=data.set_aside,
        failed=failed,
        issued=issued or {},
        setups=setups,
        news_sources=sources,
        open_densities=densities,
    )


def _as_pandas(table: Table, name: str) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame | pd.Series):
        return pd.DataFrame(table)
    with suppress(pa.ArrowInvalid):  # as for a single column
        if hasattr(table, "__arrow_c_stream__"):
            return pa.table(table).to_pandas(integer_object_nulls=True)
    advice = "call its collect()" if hasattr(table, "collect") else "give a table or a path"
    raise InputError(f"{name} is a {type(table).__name__}; {advice}")


def _read(table: Table, name: str, settings: Settings) -> EventColumns:
    data = read_frame_columns(_as_pandas(table, name), name, settings.tables, settings.zone_of)
    if name == "forecasts" and "forecast" not in data.batch.types:
        advice = 'give single_stream="NAME" if each column is an agent'
        raise InputError(f"forecasts has no column named agent; add one, or {advice}")
    return data
