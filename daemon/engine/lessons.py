"""What a method is given: panels to combine and outcomes to learn from, on the working scale."""

from collections import defaultdict
from typing import cast

from ...config import limits
from ...filters import Case, Density, JointCase, JointPanel, Panel, Reading
from .contents import assemble, working_marginal
from .records import Holdings, Target
from .setup import domain_of
from .state import Stream, TrackName
from .timeline import Placed


def panel_of(stream: Stream, variable: str, items: list[Placed]) -> Panel:
    domain = domain_of(stream.settings)
    mapped = {e.agent: working_marginal(e.content, variable, domain) for _, e in items}
    return {agent: density for agent, density in mapped.items() if density is not None}


def joint_panel_of(stream: Stream, holdings: Holdings) -> JointPanel:
    if len(holdings) > limits.JOINT_VARIABLES:
        raise ValueError(
            f"{len(holdings)} variables are too many to combine jointly; the limit is "
            f"{limits.JOINT_VARIABLES}, so set by_variable = true for this combiner"
        )
    domain = domain_of(stream.settings)
    said: dict[str, dict[str, str]] = defaultdict(dict)
    for variable, items in holdings.items():
        for _, entry in items:
            if working_marginal(entry.content, variable, domain) is not None:
                said[entry.agent][variable] = entry.content
    panel = {agent: assemble(contents) for agent, contents in sorted(said.items())}
    if domain.transform == "none":
        return panel
    return {
        agent: density.map_marginals(lambda _, each: cast(Density, domain.forward(each)))
        for agent, density in panel.items()
    }


def to_learn(stream: Stream, name: TrackName, ordinals: set[int]) -> set[int]:
    """Errors less than a horizon apart share their shocks, which misleads some methods."""
    if not getattr(stream.track(name).method.settings, "skip_overlaps", False):
        return ordinals
    stride = max(name.horizon or 1, 1)
    return {each for each in ordinals if stream.calendar.distance(0, each) % stride == 0}


def lesson(
    stream: Stream, name: TrackName, ordinal: int, previous: int | None
) -> Reading | Case | JointCase | None:
    """What a period teaches a track, if anything. `previous` is the period that it had last."""
    record, settings = stream.book[ordinal], stream.settings
    if name.horizon is None:
        value = _working_value(stream, record.values[str(name.variable)])
        gap = 1 if previous is None else stream.calendar.distance(previous, ordinal)
        return None if value is None else Reading(value, max(gap, 1))
    observed, holdings = {}, {}
    for target in record.targets:
        if target == Target(name.horizon, name.variable or target.variable):
            value = _working_value(stream, record.outcome(target, settings, stream.calendar))
            items = record.panel(target, settings)
            if value is not None and (panel := panel_of(stream, target.variable, items)):
                if name.variable:
                    return Case(panel, value)
                observed[target.variable], holdings[target.variable] = value, items
    return JointCase(joint_panel_of(stream, holdings), observed) if observed else None


def _working_value(stream: Stream, value: float | None) -> float | None:
    """A value can be older than the stream's transform and bounds, and so outside them."""
    domain = domain_of(stream.settings)
    return None if value is None or domain.objection(value) else domain.forward_value(value)
