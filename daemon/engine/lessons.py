"""What a method is given: panels to combine and outcomes to learn from, on the working scale."""

from collections import defaultdict
from typing import cast

from ...config import limits
from ...config.settings import is_among
from ...filters import (
    Case,
    Density,
    GroupCombiner,
    JointCase,
    JointPanel,
    JointReading,
    Panel,
    Reading,
)
from .contents import assemble
from .records import Holdings, Record
from .state import Stream, TrackName
from .timeline import Placed


def panel_of(stream: Stream, record: Record, variable: str, items: list[Placed]) -> Panel:
    domain = stream.plan.domain
    mapped = {e.agent: record.working_density(e.content, variable, domain) for _, e in items}
    return {agent: density for agent, density in mapped.items() if density is not None}


def joint_panel_of(stream: Stream, record: Record, holdings: Holdings) -> JointPanel:
    if len(holdings) > limits.JOINT_VARIABLES:
        raise ValueError(
            f"{len(holdings)} variables are too many to combine jointly; the limit is "
            f"{limits.JOINT_VARIABLES}, so set by_variable = true for this combiner"
        )
    domain = stream.plan.domain
    said: dict[str, dict[str, str]] = defaultdict(dict)
    for variable, items in holdings.items():
        for _, entry in items:
            if record.working_density(entry.content, variable, domain) is not None:
                said[entry.agent][variable] = entry.content
    panel = {agent: assemble(contents) for agent, contents in sorted(said.items())}
    if domain.transform == "none":
        return panel
    return {
        agent: density.map_marginals(lambda _, each: cast(Density, domain.forward(each)))
        for agent, density in panel.items()
    }


def to_learn(stream: Stream, name: TrackName, ordinals: set[int]) -> set[int]:
    """The periods that a track's own state takes in."""
    method = stream.track(name).method
    if getattr(method.settings, "skip_overlaps", False):
        # Errors less than a horizon apart share their shocks, which misleads some methods.
        stride = max(name.horizon or 1, 1)
        ordinals = {each for each in ordinals if stream.calendar.distance(0, each) % stride == 0}
    if isinstance(method, GroupCombiner):
        cases = {each: lesson(stream, name, each, None) for each in ordinals}
        return {n for n, c in cases.items() if isinstance(c, Case) and method.updates_on(c.panel)}
    return ordinals


def lesson(
    stream: Stream, name: TrackName, ordinal: int, previous: int | None
) -> Reading | JointReading | Case | JointCase | None:
    """What a period teaches a track, if anything. `previous` is the period that it had last."""
    if name.horizon is None:
        return _reading(stream, name, ordinal, previous)
    record, settings = stream.book[ordinal], stream.settings
    observed, holdings = {}, {}
    for target in record.targets:
        if target == (name.horizon, name.variable or target.variable):
            value = _working_value(stream, record.outcome(target, settings, stream.calendar))
            items = record.panel(target, settings)
            if value is not None and (panel := panel_of(stream, record, target.variable, items)):
                if name.variable:
                    return Case(panel, value)
                observed[target.variable], holdings[target.variable] = value, items
    return JointCase(joint_panel_of(stream, record, holdings), observed) if observed else None


def edge_of(stream: Stream, name: TrackName, origin: int, steps: int) -> list[dict[str, float]]:
    """What is known of an agent's predictors after its last period, up to `steps` ahead."""
    if name.name not in stream.plan.predictors or stream.seen.predicted is None:
        return []
    ahead = range(1, min(stream.calendar.distance(origin, stream.seen.predicted), steps) + 1)
    return [_predictors(stream, name, stream.calendar.shift(origin, each)) for each in ahead]


def _reading(
    stream: Stream, name: TrackName, ordinal: int, previous: int | None
) -> Reading | JointReading | None:
    working = {v: _working_value(stream, x) for v, x in stream.book[ordinal].values.items()}
    values = {variable: x for variable, x in sorted(working.items()) if x is not None}
    gap = 1 if previous is None else max(stream.calendar.distance(previous, ordinal), 1)
    rest = gap, _predictors(stream, name, ordinal), stream.calendar.season
    if name.variable is None:
        return JointReading(values, *rest) if values else None
    return Reading(values[name.variable], *rest) if name.variable in values else None


def _predictors(stream: Stream, name: TrackName, ordinal: int) -> dict[str, float]:
    patterns = stream.plan.predictors.get(name.name)
    known = stream.book[ordinal].predictor_values if patterns else {}
    return {each: value for (source, each), value in known.items() if is_among(source, patterns)}


def _working_value(stream: Stream, value: float | None) -> float | None:
    """A value can be older than the stream's transform and bounds, and so outside them."""
    domain = stream.plan.domain
    return None if value is None or domain.objection(value) else domain.forward_value(value)
