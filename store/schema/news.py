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

SOURCES = {
    "forecasts": "* EXCLUDE (levels, quantiles, members, shares)",
    "forecast_sets": "stream, variable, period, seqs, means, q50",
    "agent_news": "*",
}
"""The tables that the query reads, with enough of their columns."""


def query(where: str = "true", among: str = "true") -> str:
    """Return the view's SQL. `where` filters early, on `stream`, `variable` or `period`.

    `among` chooses versions, each of which is then compared with the chosen one before it.
    """
    return f"""
    WITH versions AS NOT MATERIALIZED (
        SELECT * FROM (
            SELECT id, stream, variable, period, period_start, horizon, combiner, version,
                issued_at, agents, said, weights, coalesce(mean, q50) AS centre,
                lag(agents) OVER own AS old_agents, lag(said) OVER own AS old_said,
                lag(weights) OVER own AS old_weights,
                lag(coalesce(mean, q50)) OVER own AS old_centre,
                learned <> lag(learned) OVER own AS has_learned
            FROM raw.forecasts WHERE ({where}) AND ({among})
            WINDOW own AS (PARTITION BY stream, variable, period, combiner ORDER BY version)
        ) WHERE has_learned IS NOT NULL
    ), centres AS (
        SELECT stream, variable, period, said, any_value(coalesce(mean, q50)) AS centre FROM (
            SELECT stream, variable, period, unnest(seqs) AS said, unnest(means) AS mean,
                unnest(q50) AS q50
            FROM raw.forecast_sets WHERE {where}
        ) GROUP BY ALL
    ), changed AS (
        SELECT {_KEY}, old_centre, factor, agent,
            said[list_position(agents, agent)] AS after,
            old_said[list_position(old_agents, agent)] AS before,
            weights[list_position(agents, agent)][1] AS weight,
            old_weights[list_position(old_agents, agent)][1] AS old_weight
        FROM (
            SELECT *, unnest(list_distinct(agents || old_agents)) AS agent FROM (
                SELECT *, {_kept("weights", "agents", "old_agents")}
                    / nullif({_kept("old_weights", "old_agents", "agents")}, 0) AS factor
                FROM versions
            )
        ) WHERE after IS DISTINCT FROM before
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
    ), listed AS (
        SELECT {_KEY}, list(direct) AS directs,
            list(struct_pack(kind, source, source_period, agent, actual, expected, weight, direct))
                AS parts
        FROM (SELECT *, coalesce(weight * impact, whole, 0) AS direct FROM moves) GROUP BY ALL
    ), summed AS (
        -- Sums are taken in order, so that they agree to the last bit on any number of threads.
        SELECT {_KEY}, period_start, horizon, combiner, version, issued_at, has_learned, parts,
            len(directs) AS count,
            centre - old_centre - coalesce(list_sum(list_sort(directs)), 0) AS rest,
            list_sum(list_sort([abs(x) for x in directs])) AS size
        FROM versions LEFT JOIN listed USING ({_KEY})
    )
    SELECT stream, variable, period, make_timestamp(period_start) AS period_start, horizon,
        combiner, version, make_timestamp(issued_at) AS issued_at,
        coalesce(part.kind, 'learning') AS kind, part.source AS source,
        CASE WHEN part.kind IS NULL THEN rest WHEN has_learned THEN part.direct
            ELSE part.direct + rest * coalesce(abs(part.direct) / nullif(size, 0), 1 / count)
        END AS change,
        part.source_period AS source_period, part.actual AS actual, part.expected AS expected,
        part.agent AS agent, part.weight AS weight
    FROM (SELECT * EXCLUDE (parts), unnest(list_append(parts, NULL)) AS part FROM summed)
    WHERE part.kind NOTNULL OR has_learned OR count IS NULL
    """


def _kept(weights: str, agents: str, others: str) -> str:
    """Return SQL for one version's total weight on the agents that the other version has too."""
    both = f"for n in range(1, len({agents}) + 1) if list_contains({others}, {agents}[n])"
    return f"list_sum([{weights}[n][1] {both}])"


def _same(other: str) -> str:
    return " AND ".join(
        f"{other}.{key} = changed.{key}" for key in ("stream", "variable", "period")
    )
