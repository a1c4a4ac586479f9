"""The public views. They use only SQL that DuckDB 1.1 reads.

A row of results with no stream is padding (see `store/padding.py`). It is also `gone`.
"""

import re

from . import news

_TASK = "stream, variable, period, make_timestamp(period_start) AS period_start"
_SUMMARY = "mean, sd, q05, q25, q50, q75, q95"
_FORECAST = f"""
    {_TASK}, horizon, combiner, make_timestamp(issued_at) AS issued_at, cause, live,
    len(agents)::INTEGER AS n_agents, {_SUMMARY}, levels, quantiles, version
"""
# A density's JSON, from its shape and its numbers `n` (see config.packing).
_DENSITY = """
    CASE WHEN len(n) = 0 THEN rtrim(shape) ELSE left(shape, -1) || CASE kind
        WHEN 'normal' THEN concat(',"mean":', n[1], ',"sd":', n[2])
        WHEN 'student_t' THEN concat(',"loc":', n[1], ',"scale":', n[2], ',"df":', n[3])
        WHEN 'point' THEN concat(',"value":', n[1])
        ELSE concat(',"values":', replace(n::VARCHAR, ' ', ''))
    END || '}' END
"""


def _current_rows(table: str) -> str:
    """Return a subquery of a table's rows that have been neither replaced nor withdrawn."""
    return f"""(
        SELECT * FROM raw.{table}
        QUALIFY row_number() OVER (PARTITION BY stream, variable, period, key ORDER BY id DESC) = 1
            AND NOT gone
    )"""


_FINAL = f"raw.forecasts SEMI JOIN {_current_rows('finals')} AS finals USING (stream, version)"

# Where forecasts were withdrawn: the time of the newest one that still stands.
_LAST_SAID = f"""
    SELECT stream, variable, period, horizon, max(issued_at) AS last_said
    FROM {_current_rows("forecast_sets")} AS sets
    SEMI JOIN raw.withdrawals AS withdrawn USING (stream, variable, period, horizon)
    WHERE list_contains(roles, 'agent') GROUP BY ALL
"""
_NONE_SAID = "SELECT stream, variable, period, horizon, 0 AS last_said FROM raw.forecasts LIMIT 0"

# A refresh of an old horizon's forecast is newer by its number, but not by what it holds. So the
# horizon that counts is the one that agents forecast last or, on a tie, the shortest.
_OPEN = f"""
    SELECT {_FORECAST}, id FROM raw.forecasts SEMI JOIN (
        SELECT id FROM (
            SELECT id, stream, variable, period, combiner, horizon, version,
                max(CASE WHEN cause = 'forecast' THEN issued_at END)
                    OVER (PARTITION BY stream, variable, period, combiner, horizon) AS informed
            FROM (SELECT *, horizon || ' ' || combiner AS key FROM raw.forecasts) AS issued
            SEMI JOIN (
                SELECT * FROM {_current_rows("finals")} AS finals
                ANTI JOIN {_current_rows("vintages")} AS vintages USING (stream, variable, period)
            ) AS waiting USING (stream, variable, period, key)
            SEMI JOIN raw.latest AS latest ON issued.stream = latest.stream
                AND issued.combiner = latest.combiner AND issued.variable = latest.variable
                AND issued.ordinal <= latest.ordinal
        ) LEFT JOIN ({_LAST_SAID}) AS said USING (stream, variable, period, horizon)
        QUALIFY 1 = row_number() OVER (
            PARTITION BY stream, variable, period, combiner
            ORDER BY CASE WHEN last_said < informed THEN last_said ELSE informed END
                DESC NULLS LAST, horizon, version DESC
        )
    ) AS newest USING (id)
"""
_SCORES = """
    observed, unnest(errors) AS error, unnest(log_scores) AS log_score, unnest(crps) AS crps,
    unnest(wis) AS wis, unnest(pits) AS pit
"""
_VERSION_SCORES = f"""
    SELECT {_TASK}, horizon, combiner AS name, 'combiner' AS role, observed, error, log_score, crps,
        wis, pit, version, (period_end - issued_at) / 86400e6 AS lead_days,
        make_timestamp(issued_at) AS issued_at
    FROM raw.forecasts JOIN (
        SELECT stream, version, observed, error, log_score, crps, wis, pit, true AS is_final
        FROM (
            SELECT stream, variable, period, horizon || ' ' || unnest(names) AS key,
                unnest(roles) AS role, {_SCORES}
            FROM {_current_rows("score_sets")}
        ) AS scored JOIN {_current_rows("finals")} AS finals USING (stream, variable, period, key)
        WHERE role = 'combiner'
        UNION ALL
        SELECT stream, unnest(versions), {_SCORES}, false FROM {_current_rows("early_scores")}
    ) AS scored USING (stream, version)
    WHERE is_final OR cause = 'forecast'
"""

VIEWS = {
    "forecasts": f"SELECT {_FORECAST}, id FROM raw.forecasts",
    "latest_forecasts": f"SELECT {_FORECAST}, id FROM raw.latest",
    "final_forecasts": f"SELECT {_FORECAST}, id FROM {_FINAL}",
    "open_forecasts": _OPEN,
    "news": news.query(),
    "scores": f"""
        SELECT {_TASK}, horizon, unnest(names) AS name, unnest(roles) AS role, {_SCORES}
        FROM {_current_rows("score_sets")}
    """,
    "version_scores": _VERSION_SCORES,
    "weights": f"""
        SELECT {_TASK}, horizon, combiner, agent, w[1] AS mean, w[2] AS q05, w[3] AS q95
        FROM (SELECT *, unnest(agents) AS agent, unnest(weights) AS w FROM {_FINAL})
    """,
    "members": f"""
        SELECT {_TASK}, horizon, combiner, unnest(members) AS member, unnest(shares) AS share
        FROM {_FINAL}
    """,
    "observations": f"""
        SELECT {_TASK}, value, make_timestamp(as_of) AS as_of FROM {_current_rows("vintages")}
        QUALIFY row_number() OVER (PARTITION BY stream, variable, period ORDER BY vintage DESC) = 1
    """,
    "vintages": f"""
        SELECT {_TASK}, vintage, value, make_timestamp(as_of) AS as_of, seq
        FROM {_current_rows("vintages")}
    """,
    "agent_forecasts": f"""
        SELECT {_TASK}, horizon, agent, role, make_timestamp(issued_at) AS issued_at, late, kind,
            {_SUMMARY}, {_DENSITY} AS density, CASE WHEN seq > 0 THEN seq END AS seq
        FROM (
            SELECT *, kinds[least(place, len(kinds))] AS kind,
                shapes[least(place, len(shapes))] AS shape
            FROM (
                SELECT stream, variable, period, period_start, horizon, issued_at, late, kinds,
                    shapes, unnest(range(1, len(agents) + 1)) AS place, unnest(seqs) AS seq,
                    unnest(agents) AS agent, unnest(roles) AS role, unnest(numbers) AS n,
                    unnest(means) AS mean, unnest(sds) AS sd, unnest(q05) AS q05,
                    unnest(q25) AS q25, unnest(q50) AS q50, unnest(q75) AS q75, unnest(q95) AS q95
                FROM {_current_rows("forecast_sets")}
            )
        )
    """,
    "withdrawals": f"""
        SELECT {_TASK}, kind, horizon, agent, density, value, seq,
            make_timestamp(withdrawn_at) AS withdrawn_at, reason
        FROM raw.withdrawals WHERE stream IS NOT NULL
    """,
    "diagnostics": """
        SELECT stream, variable, period, horizon, name, role, make_timestamp(time) AS time, kind,
            status, step, ess, diversity, acceptance, rhat, message, id
        FROM raw.diagnostics WHERE stream IS NOT NULL
    """,
    "figures": """
        SELECT stream, f.variable, f.period, horizon, name AS combiner, f.figure, f.agent, f.other,
            f.other_variable, arg_max(f.value, id) AS value,
            make_timestamp(arg_max(time, id)) AS time
        FROM (SELECT id, stream, horizon, name, time, unnest(figures) AS f FROM raw.diagnostics)
        GROUP BY ALL
    """,
}

CREATE_VIEWS = ";".join(f"CREATE OR REPLACE VIEW {name} AS {sql}" for name, sql in VIEWS.items())


def narrowed(view: str, where: str, in_format_1: bool = False) -> str:
    """Return a view's query, with the condition `where` on each table that it reads.

    DuckDB does not carry a condition across every join, and would read all of the other streams.
    `where` may name `stream` and `variable` and, except for `open_forecasts`, `period`.
    With `in_format_1`, `open_forecasts` does without the table that such a published file lacks.
    """
    query = VIEWS[view].replace(_LAST_SAID, _NONE_SAID) if in_format_1 else VIEWS[view]
    return re.sub(r"raw\.\w+", lambda table: f"(FROM {table[0]} WHERE {where})", query)
