"""Asking a combiner for a forecast, and making of it what is stored and published."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ...filters import Combiner, Density, GroupCombiner, Joint, JointCombiner
from ...filters.arrays import Floats
from ...filters.densities import Domain
from ...filters.randomness import keyed_generator
from .commons import Commons
from .contents import content_of
from .lessons import joint_panel_of, panel_of
from .output import Output, describe, task
from .records import Holdings, Target, Version, basis
from .sharing import shared
from .state import Stream, TrackName
from .timeline import Key

_SURE_OF_COUNTS = 8  # whole observations, after which it does not matter what the agents say

FINAL_CAUSES = ("forecast", "withdrawal")  # of the versions that can be final


class Occasion(NamedTuple):
    """When and why a version is issued."""

    cause: str
    key: Key
    time: int
    history: bool
    live: Sequence[str]  # the variables whose outcome is not yet in the log
    commons: Commons  # what the group had learned


class _Combined(NamedTuple):
    density: Density | Joint
    weights: dict[str, tuple[list[str], Floats]]  # by variable: the agents, and their weights
    memo: list[float] | None = None  # of a combiner that learns with its group
    members: Mapping[str, float] | None = None


def issue(
    stream: Stream,
    ordinal: int,
    name: TrackName,
    variables: Sequence[str],
    holdings: Holdings,
    occasion: Occasion,
    output: Output,
) -> None:
    """Issue a version of each variable from one forecast. A failure is noted, and stops nothing."""
    track, horizon, rows = stream.track(name), cast(int, name.horizon), []
    try:
        if (combined := _combine(stream, ordinal, name, holdings, occasion.commons)) is None:
            return
        density = combined.density
        content = content_of(density)
        for variable in (each for each in variables if each in combined.weights):
            agents, weights = combined.weights[variable]
            if not np.isfinite(weights).all():
                raise FloatingPointError("the weights are not finite")
            own = density.marginal(variable) if isinstance(density, Joint) else density
            row = describe(own, stream.settings.levels) | task(stream, ordinal, variable)
            members = combined.members or {}
            row |= {"members": list(members), "shares": [*map(float, members.values())]}
            rows.append(row | {"agents": agents, "weights": weights.tolist()})
    except Exception as failure:
        track.fail("predict", ordinal, failure)
        return
    track.succeed("predict")
    cause, key, time, history, live, commons = occasion
    if combined.memo is not None:
        time = max(time, commons.known.time)  # another stream's outcome may be the last it used
        if cause in FINAL_CAUSES:
            stream.book.edit(ordinal).memos[name.label] = basis(holdings), combined.memo
    for row in rows:
        stream.versions += 1
        target = Target(horizon, row["variable"])
        row |= {"ordinal": ordinal, "horizon": horizon, "combiner": name.name, "cause": cause}
        row |= {"version": stream.versions, "issued_at": time, "live": target.variable in live}
        output.rows.append(("forecasts", row))
        output.densities.setdefault((ordinal, *target), {})[name.name] = content
        if cause in FINAL_CAUSES:
            made = name.variable is None, basis(holdings), stream.versions, key, history, content
            stream.book.edit(ordinal).versions.append(Version(target, name.name, *made))


def rehearse(
    stream: Stream, ordinal: int, name: TrackName, holdings: Holdings, commons: Commons
) -> None:
    """Keep the memo of a forecast that is not issued, because its version stands already."""
    try:
        if combined := _combine(stream, ordinal, name, holdings, commons):
            stream.book.edit(ordinal).memos[name.label] = basis(holdings), combined.memo or []
    except Exception as failure:
        stream.track(name).fail("predict", ordinal, failure)


def _combine(
    stream: Stream, ordinal: int, name: TrackName, holdings: Holdings, commons: Commons
) -> _Combined | None:
    rng, record = keyed_generator(*stream.track(name).key, ordinal, "predict"), stream.book[ordinal]
    if stream.plan.usages[name.name].projection == "direct":
        name = name._replace(horizon=1)
    method, state = stream.track(name).method, stream.track(name).state

    def publish(variable: str, working: Density) -> Density:
        said = (record.density(entry.content, variable) for _, entry in holdings[variable])
        return _published_domain(stream, variable, said, working).backward(working)

    if name.variable:
        if not (panel := panel_of(stream, record, name.variable, holdings[name.variable])):
            return None
        if not isinstance(method, GroupCombiner):
            one, weights = cast(Combiner[object], method).predict(state, panel, rng)
            return _Combined(publish(name.variable, one), {name.variable: (list(panel), weights)})
        one, weights, memo, members = method.predict(
            state, panel, shared(stream, name, commons), rng
        )
        if not np.isfinite([*memo, *members.values()]).all():
            raise FloatingPointError("the members' forecasts are not finite")
        by_agent = {name.variable: (list(panel), weights)}
        return _Combined(publish(name.variable, one), by_agent, memo.tolist(), members)
    if not (joint := joint_panel_of(stream, record, holdings)):
        return None
    density, shares = cast(JointCombiner[object], method).predict(state, joint, rng)
    marginals = {variable: density.marginal(variable) for variable in density.variables}
    if any(publish(variable, each) is not each for variable, each in marginals.items()):
        density = density.map_marginals(publish)
    covering = {v: [agent for agent in joint if v in joint[agent].variables] for v in marginals}
    return _Combined(density, {v: (agents, shares[v]) for v, agents in covering.items()})


def _published_domain(
    stream: Stream, variable: str, said: Iterable[Density], working: Density
) -> Domain:
    """The stream's domain, with a lower bound of 0 if the variable has looked like counts."""
    domain, whole = stream.plan.domain, stream.seen.counts.get(variable, 0)
    if not stream.settings.infer_counts or whole <= 0:
        return domain
    lowest = (density.stated_minimum for density in said)
    sure = whole >= _SURE_OF_COUNTS or all(value is not None and value >= 0 for value in lowest)
    unbounded = domain.bounds[0] == -np.inf and domain.bounds[1] > 0
    return replace(domain, lower=0.0) if unbounded and sure and working.cdf(0.0) > 1e-6 else domain
