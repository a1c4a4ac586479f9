"""Scoring the agents and combiners of many tasks at once.

A WIS depends on its levels, so every name on a stream is scored at the same ones.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import accumulate, pairwise
from math import nan
from typing import Any, NamedTuple

import numpy as np

from ....config.packing import Packed
from ....filters.arrays import Floats
from ....filters.scores import issued_score_table, score_table
from ....store.entries import Forecasts
from ....store.schema.tables import EarlyScoresRow, ScoreSetRow
from ..methods.densities import PackedMarginals, all_marginals, assemble, marginal
from ..methods.issue import solve
from ..methods.plan import Plan
from ..state.period import Target, Version
from ..state.stream import Stream


class ScoredTask(NamedTuple):
    """A task's outcome, with the agents' forecasts and the final versions to score against it."""

    head: tuple[Any, ...]  # the first columns of its row of scores
    stream: Stream
    ordinal: int
    target: Target
    outcome: float
    forecasts: Forecasts
    finals: Sequence[Version]

    @property
    def names(self) -> tuple[list[str], list[str]]:
        """The names of the agents and combiners that are scored, and their roles."""
        agents = self.forecasts.agents
        roles = roles_of(agents, self.stream.settings.benchmarks) + ["combiner"] * len(self.finals)
        return [*agents, *(version.combiner for version in self.finals)], roles


def roles_of(agents: Sequence[str], benchmarks: Collection[str]) -> list[str]:
    roles = ["agent"] * len(agents)
    for name in benchmarks:
        if name in agents:
            roles[agents.index(name)] = "benchmark"
    return roles


def score_rows(tasks: Sequence[ScoredTask]) -> list[ScoreSetRow]:
    """Return each task's row of scores, and update its stream's record of coverage."""
    rows = []
    for plan, own in _by_plan(tasks).items():
        agents, combiners = _agents_scores(own, plan), _combiners_scores(own, plan)
        for task, first, second in zip(own, agents, combiners, strict=True):
            for version, pit in zip(task.finals, second[:, -1].tolist(), strict=True):
                task.stream.note_coverage(version.combiner, task.target, task.ordinal, pit)
            about = *task.head, task.target.horizon, task.outcome, *task.names
            rows.append(ScoreSetRow._make((*about, *np.concatenate([first, second]).T)))
    return rows


def early_score_rows(tasks: Sequence[ScoredTask]) -> list[EarlyScoresRow]:
    """Return the scores of versions that were not final, which the tasks hold as `finals`."""
    return [
        EarlyScoresRow._make((*task.head, task.outcome, [v.number for v in task.finals], *table.T))
        for plan, own in _by_plan(tasks).items()
        for task, table in zip(own, _combiners_scores(own, plan), strict=True)
    ]


def joint_score_row(head: tuple[Any, ...], tasks: Sequence[ScoredTask]) -> ScoreSetRow:
    """Return the joint log score of all who forecast every observed variable at one horizon."""
    observed = {task.target.variable: task.outcome for task in tasks}
    said: dict[tuple[str, str], dict[str, Packed]] = defaultdict(dict)
    for task in tasks:
        _, _, shapes, numbers = task.forecasts
        densities = [*map(Packed, shapes, numbers), *(version.density for version in task.finals)]
        for name, role, density in zip(*task.names, densities, strict=True):
            said[name, role][task.target.variable] = density
    whole = {who: each for who, each in said.items() if each.keys() == observed.keys()}
    scores = [float(assemble(each).log_density(observed)) for each in whole.values()]
    names, roles, unknown = [n for n, _ in whole], [r for _, r in whole], [nan] * len(whole)
    columns = unknown, scores, unknown, unknown, unknown
    about = *head, tasks[0].target.horizon, None, names, roles
    return ScoreSetRow._make((*about, *map(np.array, columns)))


def _by_plan(tasks: Sequence[ScoredTask]) -> dict[Plan, list[ScoredTask]]:
    plans: dict[Plan, list[ScoredTask]] = defaultdict(list)
    for task in tasks:
        plans[task.stream.plan].append(task)
    return plans


def _agents_scores(tasks: Sequence[ScoredTask], plan: Plan) -> list[Floats]:
    parts = [(*task.forecasts[2:], task.target.variable) for task in tasks]
    densities, observed = all_marginals(parts), _repeated(tasks, parts)
    return _split(score_table(densities, observed, plan.scored, own_levels=False), parts)


def _combiners_scores(tasks: Sequence[ScoredTask], plan: Plan) -> list[Floats]:
    parts = [
        (
            [version.density.shape for version in task.finals],
            [version.density.numbers for version in task.finals],
            task.target.variable,
        )
        for task in tasks
    ]
    issued = [
        _quantiles(each, task.target.variable, plan) for task in tasks for each in task.finals
    ]
    quantiles = np.array(issued).reshape(len(issued), len(plan.levels))[:, plan.scored_places]
    densities, observed = all_marginals(parts), _repeated(tasks, parts)
    return _split(issued_score_table(densities, observed, plan.scored, quantiles), parts)


def _quantiles(version: Version, variable: str, plan: Plan) -> Floats:
    """Return a version's quantiles at the stream's levels, from memory if they are still there."""
    if version.solved and version.solved[0] is plan.levels:
        return version.solved[1]
    return solve([marginal(*version.density, variable)], plan.solved)[0, plan.level_columns]


def _repeated(tasks: Sequence[ScoredTask], parts: Sequence[PackedMarginals]) -> Floats:
    return np.repeat([task.outcome for task in tasks], [len(shapes) for shapes, _, _ in parts])


def _split(table: Floats, parts: Sequence[PackedMarginals]) -> list[Floats]:
    ends = accumulate((len(shapes) for shapes, _, _ in parts), initial=0)
    return [table[start:end] for start, end in pairwise(ends)]
