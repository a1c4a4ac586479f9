"""What a combiner is given: panels to combine and outcomes to learn from, on the working scale."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, cast

from ....config import limits
from ....config.packing import Packed
from ....filters import Case, Density, JointCase, JointPanel
from ....filters.combiners.panels import JointPanelTable, PanelTable, steps_ahead
from ..state.period import Holdings, Lineup, Period, Target
from ..state.stream import Stream
from ..state.track import TrackName
from .densities import assemble, marginals
from .leads import freshness_of
from .readings import reading_of


def panel_of(lineup: Lineup, variable: str, stream: Stream) -> PanelTable:
    """Return a lineup's densities on the working scale, without any that cannot be put on it."""
    if lineup.panel is None:
        plan, (agents, _, shapes, numbers) = stream.plan, lineup.forecasts
        panel = PanelTable(agents, marginals(shapes, numbers, variable))
        if plan.domain.transform != "none":
            mapped = {agent: plan.domain.forward(each) for agent, each in panel.items()}
            panel = PanelTable.of({a: each for a, each in mapped.items() if each is not None})
        lineup.panel = panel
        if lineup.sources:
            entry = lineup.sources[0].entry
            panel.place = stream.place(entry.ordinal, Target(entry.horizon, variable))
        if panel and plan.settings.by_lead:
            if len(panel) < len(lineup):
                lineup = lineup.take([n for n, agent in enumerate(agents) if agent in panel])
            panel.freshness = freshness_of(lineup, stream.calendar)
        return panel
    return lineup.panel


def joint_panel_of(holdings: Holdings, stream: Stream) -> JointPanel:
    """Return each agent's joint density of the variables in `holdings`, on the working scale."""
    if len(holdings) > limits.JOINT_VARIABLES:
        raise ValueError(
            f"{len(holdings)} variables are too many to combine jointly; the limit is "
            f"{limits.JOINT_VARIABLES}, so set by_variable = true for this combiner"
        )
    domain = stream.plan.domain
    said: dict[str, dict[str, Packed]] = defaultdict(dict)
    for variable, lineup in holdings.items():
        for agent, _, shape, numbers in zip(*lineup.forecasts, strict=True):
            if domain.transform == "none" or agent in panel_of(lineup, variable, stream):
                said[agent][variable] = Packed(shape, numbers)
    panel = JointPanelTable((agent, assemble(each)) for agent, each in sorted(said.items()))
    if domain.transform != "none":
        for agent, joint in panel.items():
            panel[agent] = joint.map_marginals(lambda _, each: cast(Density, domain.forward(each)))
    by_variable = [panel_of(lineup, variable, stream) for variable, lineup in holdings.items()]
    if by_variable:
        panel.place = max(by_variable, key=steps_ahead).place
    return panel


def learning_inputs(
    stream: Stream, name: TrackName, ordinals: Sequence[int], previous: int | None
) -> list[Any]:
    """Return what a track's `update` is given for each period, or None if it has nothing.

    A combiner gets a panel with its outcome, and an agent gets a reading. `previous` is the last
    period that the track has learned.
    """
    _, _, horizon, variable = name
    if horizon is None:
        pairs = zip(ordinals, [previous, *ordinals], strict=False)
        return [reading_of(stream, name, ordinal, before) for ordinal, before in pairs]
    if variable is None:
        return [_joint_case(stream, stream.periods[ordinal], horizon) for ordinal in ordinals]
    target = Target(horizon, variable)
    return [case_of(stream, stream.periods[ordinal], target) for ordinal in ordinals]


def case_of(stream: Stream, period: Period, target: Target) -> Case | None:
    """Return a task's panel with its outcome, or None if it lacks either."""
    if (task := period.tasks.get(target)) is None:
        return None
    if task.case is None:
        plan = stream.plan
        value = plan.working_value(task.outcome(target.variable, plan.settings, stream.calendar))
        if value is not None and (
            panel := panel_of(task.eligible(plan.settings), target.variable, stream)
        ):
            task.case = Case(panel, value)
    return task.case


def _joint_case(stream: Stream, period: Period, horizon: int) -> JointCase | None:
    observed, holdings = {}, {}
    for target, task in period.tasks.items():
        if target.horizon == horizon and (case := case_of(stream, period, target)):
            observed[target.variable] = case.observed
            holdings[target.variable] = task.eligible(stream.settings)
    return JointCase(joint_panel_of(holdings, stream), observed) if observed else None
