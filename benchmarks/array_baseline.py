"""What a hub's backtest costs as a plain script: DuckDB reads and writes, and NumPy does the rest.

Usage: python benchmarks/array_baseline.py HUB ENSEMBLE OUT

It combines each round with the eight pools of `auto`, blends and stretches them, learns from each
vintage as it appears, scores every agent, and writes OUT/forecasts.duckdb. ENSEMBLE names the
model that is scored but not combined. The hub has one target, and weekly quantiles in Parquet.

It uses nothing of densecast, and does less: it validates nothing, keeps no log or checkpoint,
refreshes no version, works on the hubs' 23 levels, and has no regression for small panels.
"""

import sys
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import duckdb
import numpy as np

LEVELS = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)
MEDIAN, SCORED = 11, slice(2, 21, 2)  # the ten levels 0.05, 0.15 and so on stand in for CRPS
NORMAL = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
PRIORS = np.array([2.0, 1, 1, 1, 1, 1, 1, 1])  # of the members, in the order of `combine`
DISCOUNT, TRIM = 0.9, 0.2
RATES = 0.5 ** np.arange(1, 9)[:, None]  # of Bernstein online aggregation


class Hub(NamedTuple):
    """A task is one place and horizon in one round. Tasks are in order of round."""

    agents: np.ndarray  # (agents,) names
    tasks: dict[str, np.ndarray]  # (tasks,) each: location, horizon, day, and indices from 0
    quantiles: np.ndarray  # (tasks, agents, levels), NaN where an agent is absent
    vintages: dict[
        str, np.ndarray
    ]  # (releases,) each: the task, the first round to know, the value


def read(database, hub):
    database.execute(f"""
        CREATE TEMP TABLE said AS
        SELECT parse_path(filename)[-2] AS agent, reference_date::DATE AS issued, location,
            horizon::INT AS horizon, target_end_date::DATE AS day,
            list_position({LEVELS.tolist()}::DOUBLE[], round(output_type_id::DOUBLE, 3)) AS level,
            value::DOUBLE AS value
        FROM read_parquet('{hub}/model-output/*/*.parquet', filename = true, union_by_name = true)
        WHERE output_type = 'quantile';
        CREATE TEMP TABLE agents AS
        SELECT agent, row_number() OVER (ORDER BY agent) - 1 AS a
        FROM (SELECT DISTINCT agent FROM said);
        CREATE TEMP TABLE tasks AS
        SELECT *, row_number() OVER (ORDER BY issued, location, horizon) - 1 AS task,
            dense_rank() OVER (ORDER BY issued) - 1 AS round,
            dense_rank() OVER (ORDER BY location) - 1 AS place,
            dense_rank() OVER (ORDER BY horizon) - 1 AS step,
            (day - min(day) OVER ()) // 7 AS week
        FROM (SELECT DISTINCT issued, location, horizon, day FROM said)
    """)
    agents = database.sql("SELECT agent FROM agents ORDER BY a").fetchnumpy()["agent"]
    tasks = database.sql("FROM tasks ORDER BY task").fetchnumpy()
    said = database.sql("""
        SELECT task, a, level - 1 AS level, value FROM said
        JOIN agents USING (agent) JOIN tasks USING (issued, location, horizon, day)
        WHERE level NOT NULL
    """).fetchnumpy()
    quantiles = np.full((len(tasks["task"]), len(agents), len(LEVELS)), np.nan)
    quantiles[said["task"], said["a"], said["level"]] = said["value"]
    quantiles[np.isnan(quantiles).any(axis=2)] = np.nan
    vintages = database.sql(f"""
        WITH releases AS (
            SELECT as_of::DATE AS as_of, location, target_end_date::DATE AS day, observation
            FROM '{hub}/target-data/time-series.parquet' WHERE isfinite(observation)
        ), rounds AS (SELECT DISTINCT issued AS since, round + 1 AS known FROM tasks)
        SELECT task, known, arg_max(observation, as_of) AS value
        FROM releases JOIN tasks USING (location, day) ASOF JOIN rounds ON as_of >= since
        WHERE as_of >= issued GROUP BY ALL
    """).fetchnumpy()
    return Hub(agents, tasks, np.sort(quantiles, axis=2), vintages)


def pinball(quantiles, outcome, levels):
    """Twice the mean pinball loss along the last axis."""
    gaps = quantiles - outcome
    return 2 * (gaps * ((gaps > 0) - levels)).mean(axis=-1)


def middle(values):
    """The lower median of each row, without its NaNs."""
    lower = (np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True), 1) - 1) // 2
    return np.take_along_axis(np.sort(values, axis=1), lower, axis=1)


def softmax(scores):
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def stacked(scores):
    """The nearest weights that are not negative and sum to one."""
    totals = np.sort(scores, axis=1)[:, ::-1].cumsum(axis=1)
    levels = (totals - 1) / np.arange(1, scores.shape[1] + 1)
    return np.maximum(scores - levels.max(axis=1, keepdims=True), 0)


def trimmed(table, usable):
    ordered = np.sort(np.where(usable[:, :, None], table, 1e300), axis=1)
    edges = np.arange(table.shape[1] + 1) / usable.sum(axis=1, keepdims=True)
    kept = np.diff(np.clip(edges, TRIM, 1 - TRIM), axis=1) / (1 - 2 * TRIM)
    return np.einsum("ta,tal->tl", kept, ordered)


def pools(table, *weightings):
    """For each weighting, the quantiles of the mean of CDFs that are linear between quantiles."""
    count = len(table)
    knots = table + 1e-6 * LEVELS  # so that tied quantiles make a steep piece, and not an atom
    slopes = np.diff(LEVELS) / np.diff(knots, axis=2)
    bends = np.diff(slopes, axis=2, prepend=0, append=0)
    tails = np.zeros(len(LEVELS))
    tails[[0, -1]] = LEVELS[0]
    order = knots.reshape(count, -1).argsort(axis=1)

    def in_order(values):
        return np.take_along_axis(values.reshape(count, -1), order, axis=1)

    places, apart = in_order(knots), 2 * np.arange(count)[:, None]
    for weights in weightings:
        mass = in_order(weights[:, :, None] * tails)
        density = in_order(weights[:, :, None] * bends).cumsum(axis=1)
        mass[:, 1:] += np.maximum(density[:, :-1], 0) * np.diff(places, axis=1)
        heights = mass.cumsum(axis=1) + apart  # which lets one call serve every task
        inner = LEVELS.clip(LEVELS[0] + 1e-6, LEVELS[-1] - 1e-6)
        yield np.interp(inner + apart, heights.ravel(), places.ravel())


class Learner:
    """Each week's sums of evidence, and what is needed to replace a task's part in them."""

    def __init__(self, hub, ensemble):
        self.week, self.place, self.step = (hub.tasks[key] for key in ("week", "place", "step"))
        self.raw = np.where((hub.agents == ensemble)[:, None], np.nan, hub.quantiles)
        tasks, agents, _ = self.raw.shape
        # The columns of evidence: a count, a ratio of misses, gains, leads and regrets.
        self.gains = slice(2, 2 + len(PRIORS))
        self.leads = slice(self.gains.stop, self.gains.stop + agents)
        self.regrets = slice(self.leads.stop, self.leads.stop + agents)
        self.evidence = np.zeros((tasks, self.regrets.stop))
        self.by_step = np.zeros((self.step.max() + 1, self.week.max() + 1, self.regrets.stop))
        self.by_place = np.zeros((self.place.max() + 1, *self.by_step.shape[1:]))
        self.centre, self.scale, self.stretch = np.zeros((3, tasks, 1))
        self.issued = np.zeros((tasks, 1 + len(PRIORS), len(LEVELS)))  # the blend, and its members
        self.forecasts = np.full((tasks, len(LEVELS)), np.nan)
        self.weights = np.zeros((tasks, agents))

    def standard(self, tasks):
        """The agents' quantiles in units of their panel's spread, and who is not wildly off."""
        table = (self.raw[tasks] - self.centre[tasks, None]) / self.scale[tasks, None]
        usable = np.maximum(-table[:, :, 2], table[:, :, -3]) <= 20 * NORMAL[-3]
        return table, usable

    def learn(self, tasks, observed):
        table, usable = self.standard(tasks)
        table, issued, levels = table[:, :, SCORED], self.issued[tasks, :, SCORED], LEVELS[SCORED]
        outcome = ((observed[:, None] - self.centre[tasks]) / self.scale[tasks])[:, :, None]
        new = np.ones((len(tasks), self.evidence.shape[1]))

        blend = issued[:, 0]
        expected = (blend[:, 5:] - blend[:, :5]).sum(axis=1) / np.abs(NORMAL[SCORED]).sum()
        miss = np.abs(outcome.ravel() - blend[:, 4:6].mean(axis=1))
        ratio = miss / np.maximum(np.sqrt(2 / np.pi) * expected, 1e-12)
        new[:, 1] = np.minimum(ratio, 4 * self.stretch[tasks, 0])

        losses = pinball(issued, outcome, levels)
        new[:, self.gains] = np.clip(losses[:, :1] - losses[:, 1:], -1, 1)

        losses = pinball(table, outcome, levels)
        leads = np.clip(middle(losses) - losses, -4, 4)
        new[:, self.leads] = np.nan_to_num(leads - leads.mean(1, keepdims=True, where=leads > -4))

        own = issued[:, -1:]
        regrets = np.where(usable, 2 * ((own - table) * ((own > outcome) - levels)).mean(axis=2), 0)
        new[:, self.regrets] = regrets / np.abs(regrets).max(axis=1, keepdims=True, initial=1)

        change = new - self.evidence[tasks]
        self.evidence[tasks] = new
        np.add.at(self.by_step, (self.step[tasks], self.week[tasks]), change)
        np.add.at(self.by_place, (self.place[tasks], self.week[tasks]), change)

    @staticmethod
    def total(sums, discount, power=1):
        """The discounted sum of each week's mean. `sums` is (ledgers, weeks, columns)."""
        counts = sums[:, :, 0]
        full = np.maximum(np.maximum(counts, np.roll(counts, 1, axis=1)), 1)
        weeks = np.arange(counts.shape[1])
        ages = np.maximum((weeks * (counts > 0)).max(axis=1, keepdims=True) - weeks, 0)
        return np.einsum("nw,nwc->nc", discount**ages / full**power, sums**power)

    def combine(self, tasks):
        raw = self.raw[tasks]
        self.centre[tasks] = middle(raw[:, :, MEDIAN])
        spreads = (raw[:, :, -3] - raw[:, :, 2]) / (2 * NORMAL[-3])
        apart = middle(np.abs(raw[:, :, MEDIAN] - self.centre[tasks]))
        stated = middle(np.where(spreads > 0, spreads, np.nan))
        self.scale[tasks] = np.fmax(np.fmax(stated, apart), 1e-2)
        table, usable = self.standard(tasks)
        usable |= ~usable.any(axis=1, keepdims=True) & ~np.isnan(table[:, :, 0])
        active = usable.any(axis=0)  # only these agents are worth the arithmetic
        table, usable = np.nan_to_num(table[:, active]), usable[:, active]

        def among(scores):
            return np.where(usable, scores[:, active], -1e9)

        group, long = self.by_step.sum(axis=0, keepdims=True), DISCOUNT**0.2
        usual = self.total(group, DISCOUNT)
        first, second = (self.total(group, long, power)[:, self.regrets] for power in (1, 2))
        bernstein = np.logaddexp.reduce(RATES * first - RATES**2 * second + np.log(RATES))
        weights = [
            usable / usable.sum(axis=1, keepdims=True),
            softmax(among(0.5 * usual[:, self.leads])),
            softmax(among(2 * usual[:, self.leads])),
            *[stacked(among(usual[:, self.leads] / (usual[0, 0] + 2) / 0.6))] * 2,
            softmax(among(4 * self.total(group, DISCOUNT**3)[:, self.leads])),
            softmax(among(0.5 * self.total(self.by_place, long)[self.place[tasks], self.leads])),
            softmax(among(bernstein[None])),
        ]
        means = (np.einsum("ta,tal->tl", each, table) for each in weights[4:])
        members = np.stack([trimmed(table, usable), *pools(table, *weights[1:4]), *means], axis=1)

        noise = np.sqrt(self.total(self.by_step, DISCOUNT, 2)[:, self.gains] + 0.01)
        gains = self.total(self.by_step, DISCOUNT**0.5)[:, self.gains] / noise
        shares = softmax(np.log(PRIORS) + gains)[self.step[tasks]]
        blend = np.einsum("tm,tml->tl", shares, members)
        weeks, ratios = self.total(self.by_step, DISCOUNT)[:, :2].T
        fault = np.log((ratios + 2) / (weeks + 2))
        t_squared = fault**2 * weeks / (np.pi / 2 - 1)
        self.stretch[tasks, 0] = np.exp(fault * t_squared / (t_squared + 4))[self.step[tasks]]

        median = blend[:, [MEDIAN]]
        stretched = median + self.stretch[tasks] * (blend - median)
        self.issued[tasks] = np.concatenate([blend[:, None], members], axis=1)
        self.forecasts[tasks] = np.maximum(self.centre[tasks] + self.scale[tasks] * stretched, 0)
        self.weights[np.ix_(tasks, active)] = np.einsum("tm,mta->ta", shares, weights)


def play(hub, ensemble):
    """Returns the learner after the last round, and each task's last outcome."""
    learner, rounds = Learner(hub, ensemble), hub.tasks["round"]
    answerable = ~np.isnan(learner.raw[:, :, 0]).all(axis=1)
    observed = np.full(len(rounds), np.nan)
    for number in range(rounds.max() + 2):
        released = hub.vintages["known"] == number
        tasks, values = hub.vintages["task"][released], hub.vintages["value"][released]
        news = (observed[tasks] != values) & answerable[tasks]
        observed[tasks] = values
        if news.any():
            learner.learn(tasks[news], values[news])
        if (due := np.flatnonzero((rounds == number) & answerable)).size:
            learner.combine(due)
    return learner, observed


def score(quantiles, observed):
    """The scores of (forecasts, levels). Quantiles are joined by lines against normal scores."""
    below = np.clip((quantiles < observed[:, None]).sum(axis=1) - 1, 0, len(LEVELS) - 2)
    low, high = (quantiles[np.arange(len(below)), below + side] for side in (0, 1))
    slope = np.diff(NORMAL)[below] / np.maximum(high - low, 1e-3)
    z = NORMAL[below] + slope * (observed - low)
    return {
        "observed": observed,
        "error": observed - quantiles[:, SCORED].mean(axis=1),
        "log_score": np.log(slope) - z**2 / 2 - np.log(2 * np.pi) / 2,
        "crps": pinball(quantiles[:, SCORED], observed[:, None], LEVELS[SCORED]),
        "wis": pinball(quantiles, observed[:, None], LEVELS),
        "pit": np.interp(z, NORMAL, LEVELS, 0, 1),
    }


def write(database, hub, learner, observed):
    everyone = np.concatenate([hub.quantiles, learner.forecasts[:, None]], axis=1)
    task, name = np.nonzero(~np.isnan(everyone[:, :, 0] + observed[:, None]))
    scores = {"task": task, "a": name} | score(everyone[task, name], observed[task])
    task, name = np.nonzero(~np.isnan(learner.raw[:, :, 0]))
    weights = {"task": task, "a": name, "weight": learner.weights[task, name]}
    columns = {f"q{n}": column.copy() for n, column in enumerate(learner.forecasts.T)}
    database.register("new_scores", scores)
    database.register("new_weights", weights)
    database.register("new_forecasts", {"task": hub.tasks["task"]} | columns)
    key = "location AS stream, day::TEXT AS period, horizon"
    database.execute(f"""
        CREATE TABLE final_forecasts AS
        SELECT {key}, 'auto' AS combiner, {LEVELS.tolist()}::DOUBLE[] AS levels,
            [{", ".join(columns)}] AS quantiles
        FROM new_forecasts JOIN tasks USING (task) WHERE isfinite(q0);
        CREATE TABLE weights AS SELECT {key}, agent, weight
        FROM new_weights JOIN tasks USING (task) JOIN agents USING (a);
        CREATE TABLE scores AS
        SELECT {key}, coalesce(agent, 'auto') AS name, new_scores.* EXCLUDE (task, a)
        FROM new_scores JOIN tasks USING (task) LEFT JOIN agents USING (a)
    """)


def main(folder, ensemble, out):
    Path(out).mkdir(parents=True, exist_ok=True)
    with duckdb.connect(Path(out, "forecasts.duckdb")) as database:
        hub = read(database, folder)
        write(database, hub, *play(hub, ensemble))


if __name__ == "__main__":
    main(*sys.argv[1:])
