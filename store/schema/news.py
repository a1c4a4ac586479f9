"""The query behind the view `news`: why each version differs from the one before it.

A version's row says which forecast of each agent it holds (`said`), and carries a mark of what its
combiner had learned. So news costs nothing until it is asked for. With w for a weight, m for an
agent's mean and M for the last version's, an agent's direct part of a move is

    w (m - m')    if it has revised,    w (m - M)    if it has joined,    -c w' (m' - M)    if gone,

where ' marks the last version, and c is the factor by which the others' weights have changed. For
an equal pool these add up exactly. What they leave over is `learning` if the combiner has learned
meanwhile. If it has not, only the agents can be the cause, and they share it by their parts' sizes.
"""

# The id is enough, but with the rest DuckDB can apply a reader's condition before it reads.
_KEY = "id, stream, variable, period"


def query(where: str = "true") -> str:
    """`where` may name `stream`, `variable` and `period`. It is applied before anything is read."""
    return f"""
    WITH versions AS NOT MATERIALIZED (
        SELECT * FROM (
            SELECT id, stream, variable, period, period_start, horizon, combiner, version,
                issued_at, agents, said, weights, coalesce(mean, q50) AS centre,
                lag(agents) OVER own AS old_agents, lag(said) OVER own AS old_said,
                lag(weights) OVER own AS old_weights,
                lag(coalesce(mean, q50)) OVER own AS old_centre,
                learned <> lag(learned) OVER own AS has_learned
            FROM raw.forecasts WHERE {where}
            WINDOW own AS (PARTITION BY stream, variable, period, combiner ORDER BY version)
        ) WHERE has_learned IS NOT NULL
    ), centres AS (
        SELECT stream, variable, period, said, any_value(coalesce(mean, q50)) AS centre FROM (
            SELECT stream, variable, period, unnest(seqs) AS said, unnest(means) AS mean,
                unnest(q50) AS q50
            FROM raw.forecast_sets WHERE {where}
        ) GROUP BY ALL
    ), sides AS (
        SELECT id, stream, variable, period, old_centre, agent,
            said[list_position(agents, agent)] AS after,
            old_said[list_position(old_agents, agent)] AS before,
            weights[list_position(agents, agent)][1] AS weight,
            old_weights[list_position(old_agents, agent)][1] AS old_weight
        FROM (SELECT *, unnest(list_distinct(agents || old_agents)) AS agent FROM versions)
    ), changed AS (
        SELECT *, sum(CASE WHEN before NOTNULL THEN weight END) OVER own
            / nullif(sum(CASE WHEN after NOTNULL THEN old_weight END) OVER own, 0) AS factor
        FROM sides WINDOW own AS (PARTITION BY {_KEY}) QUALIFY after IS DISTINCT FROM before
    ), told AS (
        SELECT stream, variable, period, before, after, unnest(kinds) AS kind,
            unnest(sources) AS source, unnest(source_periods) AS source_period,
            unnest(actuals) AS actual, unnest(expecteds) AS expected, unnest(impacts) AS impact
        FROM (
            SELECT * FROM raw.agent_news WHERE {where}
            QUALIFY id = max(id) OVER (PARTITION BY stream, variable, period, before, after)
        )
    ), moves AS (
        SELECT changed.id, changed.stream, changed.variable, changed.period, changed.agent, weight,
            coalesce(told.kind, 'agent') AS kind, coalesce(told.source, changed.agent) AS source,
            source_period, impact,
            CASE WHEN told.kind IS NULL THEN newer.centre ELSE told.actual END AS actual,
            CASE WHEN told.kind IS NULL THEN older.centre ELSE told.expected END AS expected,
            CASE WHEN changed.after IS NULL THEN -factor * old_weight * (older.centre - old_centre)
                ELSE weight * (newer.centre - coalesce(older.centre, old_centre)) END AS whole
        FROM changed
        LEFT JOIN centres AS newer ON {_same("newer")} AND newer.said = changed.after
        LEFT JOIN centres AS older ON {_same("older")} AND older.said = changed.before
        LEFT JOIN told ON {_same("told")}
            AND told.before = changed.before AND told.after = changed.after
    ), parts AS NOT MATERIALIZED (
        SELECT *, sum(direct) OVER own AS total,
            coalesce(abs(direct) / nullif(sum(abs(direct)) OVER own, 0), 1 / count(*) OVER own)
                AS share
        FROM (SELECT *, coalesce(weight * impact, whole, 0) AS direct FROM moves)
        WINDOW own AS (PARTITION BY {_KEY})
    ), changes AS (
        SELECT {_KEY}, kind, source, source_period, agent, actual, expected, weight,
            direct + CASE WHEN has_learned THEN 0 ELSE share * (centre - old_centre - total) END
                AS change
        FROM parts JOIN versions USING ({_KEY})
        UNION ALL BY NAME
        SELECT {_KEY}, 'learning' AS kind, centre - old_centre - coalesce(total, 0) AS change
        FROM versions
        LEFT JOIN (SELECT {_KEY}, max(total) AS total FROM parts GROUP BY ALL) USING ({_KEY})
        WHERE has_learned OR total IS NULL
    )
    SELECT stream, variable, period, make_timestamp(period_start) AS period_start, horizon,
        combiner, version, make_timestamp(issued_at) AS issued_at, kind, source, change,
        source_period, actual, expected, agent, weight
    FROM changes JOIN versions USING ({_KEY})
    """


def _same(other: str) -> str:
    return " AND ".join(
        f"{other}.{key} = changed.{key}" for key in ("stream", "variable", "period")
    )
