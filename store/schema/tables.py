"""The type of a row in each table of results, without the id that the writer adds.

Results are only ever appended. In a table whose rows have a `key`, a row replaces the earlier ones
with its stream, variable, period and key, and one that is `gone` withdraws them. Agents' forecasts
and scores have a row for each task, with lists that the public views unnest.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

Numbers = Any
"""A sequence or an array of floats. One that is not finite is stored as NULL."""


class ForecastRow(NamedTuple):
    """One version of a combined forecast. Times are in microseconds since the epoch."""

    stream: str
    variable: str
    ordinal: int
    period: str
    period_start: int | None
    horizon: int
    combiner: str
    version: int
    issued_at: int
    cause: str
    live: bool
    mean: float
    sd: float
    q05: float
    q25: float
    q50: float
    q75: float
    q95: float
    levels: Numbers
    quantiles: Numbers
    agents: Sequence[str]
    weights: Numbers  # (agents, 3)
    members: Sequence[str]
    shares: Numbers
    period_end: int | None  # the first instant after the period
    said: Sequence[int]  # which forecast of each agent it holds, as in `ForecastSetRow.seqs`
    learned: int  # a mark that changes whenever its combiner learns


class FinalRow(NamedTuple):
    """A pointer to the version that is scored, for one horizon and combiner."""

    stream: str
    period: str
    key: str
    gone: bool
    variable: str | None
    period_start: int | None
    version: int | None = None


class ScoreSetRow(NamedTuple):
    """The scores of every agent and combiner on one task."""

    stream: str
    period: str
    key: str
    gone: bool
    variable: str | None  # None for the joint log scores of a multivariate stream
    period_start: int | None
    horizon: int | None = None
    observed: float | None = None
    names: Sequence[str] = ()
    roles: Sequence[str] = ()
    errors: Numbers = ()
    log_scores: Numbers = ()
    crps: Numbers = ()
    wis: Numbers = ()
    pits: Numbers = ()


class EarlyScoresRow(NamedTuple):
    """The scores of a task's versions that came before the final ones."""

    stream: str
    period: str
    key: str
    gone: bool
    variable: str | None
    period_start: int | None
    observed: float | None = None
    versions: Sequence[int] = ()
    errors: Numbers = ()
    log_scores: Numbers = ()
    crps: Numbers = ()
    wis: Numbers = ()
    pits: Numbers = ()


class VintageRow(NamedTuple):
    """One observed value of a period."""

    stream: str
    period: str
    key: str
    gone: bool
    variable: str | None
    period_start: int | None
    seq: int | None = None
    vintage: int | None = None
    value: float | None = None
    as_of: int | None = None


class ForecastSetRow(NamedTuple):
    """The agents' forecasts in one entry of the log."""

    stream: str
    period: str
    key: str
    gone: bool
    variable: str | None
    period_start: int | None
    horizon: int | None = None
    issued_at: int | None = None
    late: bool | None = None
    seqs: Sequence[int] = ()  # for a built-in agent, a negative digest of what it said
    agents: Sequence[str] = ()
    roles: Sequence[str] = ()
    kinds: Sequence[str] = ()  # one for all, or one for each
    shapes: Sequence[str] = ()  # likewise
    numbers: Sequence[bytes] = ()
    means: Numbers = ()
    sds: Numbers = ()
    q05: Numbers = ()
    q25: Numbers = ()
    q50: Numbers = ()
    q75: Numbers = ()
    q95: Numbers = ()


class AgentNewsRow(NamedTuple):
    """Why a built-in agent's forecast of a period differs from its last one, at any horizon."""

    stream: str
    variable: str
    period: str
    before: int  # the two forecasts, as in `ForecastSetRow.seqs`
    after: int
    kinds: Sequence[str]  # release, revision or learning
    sources: Sequence[str]  # a predictor's stream or, for learning, the agent
    source_periods: Sequence[str | None]
    actuals: Numbers
    expecteds: Numbers  # of a revision, the value that it replaces
    impacts: Numbers  # they sum to the change in the agent's mean


class DiagnosticRow(NamedTuple):
    """A method's report of one filter step, refit or failure."""

    stream: str
    variable: str | None
    period: str
    horizon: int | None
    name: str
    role: str
    time: int
    kind: str
    status: str
    step: int
    ess: float | None
    diversity: float | None
    acceptance: float | None
    rhat: float | None
    message: str | None
    figures: Any  # structs of period, variable, figure, agent, other, its variable and value


class WithdrawalRow(NamedTuple):
    """One variable of an event that was withdrawn."""

    stream: str
    variable: str
    period: str
    period_start: int | None
    seq: int
    kind: str
    horizon: int | None
    agent: str | None
    density: str | None
    value: float | None
    withdrawn_at: int
    reason: str | None


TABLES: dict[str, Any] = {
    "forecasts": ForecastRow,
    "finals": FinalRow,
    "score_sets": ScoreSetRow,
    "early_scores": EarlyScoresRow,
    "vintages": VintageRow,
    "forecast_sets": ForecastSetRow,
    "agent_news": AgentNewsRow,
    "diagnostics": DiagnosticRow,
    "withdrawals": WithdrawalRow,
}
"""Each table in the schema `raw`, and the type of its rows."""
