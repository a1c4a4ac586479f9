"""A backtest's versions as arrays: each one's panel and outcome, and when those were known."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densecast.config.settings import HUB_LEVELS
from densecast.daemon.engine.methods.densities import marginals
from densecast.filters.densities import quantile_table
from densecast.store.publishing import published

from .fields import Field

LEVELS = np.array(HUB_LEVELS)
MEDIAN, Q05, Q95 = 11, 2, 20

_VERSIONS = """
    WITH outcomes AS (
        SELECT stream, period, epoch_us(min(as_of)) AS released, arg_min(value, vintage) AS first,
            arg_max(value, vintage) AS latest
        FROM vintages GROUP BY ALL
    )
    SELECT stream, period, ordinal, horizon, issued_at, released, first, latest, agents, said,
        {judged} AS is_judged
    FROM raw.forecasts JOIN outcomes USING (stream, period)
    WHERE combiner = 'equal_pool' AND cause = 'forecast' AND stream GLOB $streams
    QUALIFY version = max(version) OVER (PARTITION BY stream, period, horizon, issued_at)
    ORDER BY issued_at, stream, ordinal, horizon
"""
_QUANTILES = """
    SELECT stream, period, horizon, said::VARCHAR AS held, combiner,
        arg_min(list_select(quantiles, [list_position(levels, x) FOR x IN $levels]), version) AS q
    FROM raw.forecasts WHERE cause = 'forecast' GROUP BY ALL
"""


class Tasks(NamedTuple):
    """In order of issue."""

    table: pd.DataFrame  # the columns of `_VERSIONS`, and `series` for a stream and horizon
    panels: NDArray[np.float64]  # (tasks, agents, levels), NaN where an agent is absent
    issued: dict[str, NDArray[np.float64]]  # (tasks, levels), by combiner; and the official one


def read_tasks(folder: Path, field: Field) -> Tasks:
    with published.connect(folder) as results:
        sql = _VERSIONS.format(judged=field.judged)
        table = results.execute(sql, {"streams": field.streams or "*"}).df()
        made = results.execute(_QUANTILES, {"levels": LEVELS.tolist()}).df()
        sets = results.sql(
            "SELECT stream, period, horizon, seqs, agents, shapes, numbers FROM raw.forecast_sets "
            "WHERE stream NOTNULL AND NOT late"
        ).df()
    said, official = _agents_quantiles(sets, field.official)
    names = {name: n for n, name in enumerate(sorted(set().union(*table.agents)))}
    panels = np.full((len(table), len(names), len(LEVELS)), np.nan)
    for panel, agents, references in zip(panels, table.agents, table.said, strict=True):
        panel[[names[agent] for agent in agents]] = [said[each] for each in references]
    task, absent = ["stream", "period", "horizon"], np.full(len(LEVELS), np.nan)
    table["held"] = [str(each.tolist()) for each in table.said]
    keys, issued = [*table[[*task, "held"]].itertuples(index=False, name=None)], {}
    for combiner, own in made.groupby("combiner"):
        found = own.set_index([*task, "held"]).q.to_dict()
        issued[combiner] = np.array([found.get(key, absent) for key in keys])
    if field.official:
        issued["official"] = np.array([official.get(key[:3], absent) for key in keys])
        table["is_judged"] &= ~np.isnan(issued["official"][:, 0])
    table["series"] = table.groupby(["stream", "horizon"]).ngroup()
    return Tasks(table.drop(columns=["agents", "said", "held"]), panels, issued)


def _agents_quantiles(sets: pd.DataFrame, ensemble: str | None) -> tuple[dict, dict]:
    """Of each forecast by its reference, and of the official ensemble by task."""
    said, official = {}, {}
    for stream, period, horizon, seqs, agents, shapes, numbers in sets.itertuples(index=False):
        shapes = [*shapes] * (len(agents) // len(shapes))
        packed = [np.asarray(each, float).tobytes() for each in numbers]
        rows = quantile_table(marginals(shapes, packed, "value"), LEVELS)
        said.update(zip(seqs, rows, strict=True))
        if ensemble in agents:
            official[stream, period, horizon] = rows[[*agents].index(ensemble)]
    return said, official
