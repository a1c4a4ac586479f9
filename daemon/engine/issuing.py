"""Asking a method for a forecast, and making of it what is stored and published."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ...filters import Agent, Combiner, Density, Joint, JointCombiner
from ...filters.arrays import Floats
from ...filters.densities import Domain
from ...filters.randomness import keyed_generator
from .contents import marginal
from .lessons import joint_panel_of, panel_of
from .output import Output, describe, task
from .records import Holdings, Target, Version, basis
from .setup import domain_of, usage_of
from .state import Stream, TrackName
from .timeline import Key, Placed

_SURE_OF_COUNTS = 8  # whole observations, after which it does not matter what the agents say


class Occasion(NamedTuple):
    """When and why a version is issued."""

    cause: str
    key: Key
    time: int
    history: bool
    live: Sequence[str]  # the variables whose outcome is not yet in the log


class _Combined(NamedTuple):
    density: Density | Joint
    weights: dict[str, tuple[list[str], Floats]]  # by variable: the agents, and their weights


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
        if (combined := _combine(stream, ordinal, name, holdings)) is None:
            return
        density = combined.density
        content = json.dumps(density.to_dict(), allow_nan=False)
        for variable in (each for each in variables if each in combined.weights):
            agents, weights = combined.weights[variable]
            if not np.isfinite(weights).all():
                raise FloatingPointError("the weights are not finite")
            own = density.marginal(variable) if isinstance(density, Joint) else density
            row = describe(own, stream.settings.levels) | task(stream, ordinal, variable)
            rows.append(row | {"agents": agents, "weights": weights.tolist()})
    except Exception as failure:
        track.fail("predict", ordinal, failure)
        return
    track.succeed("predict")
    for row in rows:
        stream.versions += 1
        target, (cause, key, time, history, live) = Target(horizon, row["variable"]), occasion
        row |= {"ordinal": ordinal, "horizon": horizon, "combiner": name.name, "cause": cause}
        row |= {"version": stream.versions, "issued_at": time, "live": target.variable in live}
        output.rows.append(("forecasts", row))
        output.densities.setdefault((ordinal, *target), {})[name.name] = content
        if cause == "forecast":
            made = name.variable is None, basis(holdings), stream.versions, key, history, content
            stream.book.edit(ordinal).versions.append(Version(target, name.name, *made))


def agent_forecast(stream: Stream, name: TrackName, ordinal: int, steps: int) -> str | None:
    """A built-in agent's density as JSON, unless it abstains or fails."""
    track = stream.track(name)
    try:
        rng = keyed_generator(*track.key, ordinal, steps)
        if (working := cast(Agent[object], track.method).predict(track.state, steps, rng)) is None:
            return None
        density = domain_of(stream.settings).backward(working)
        describe(density, [])
        content = json.dumps(density.to_dict(), allow_nan=False)
    except Exception as failure:
        track.fail("predict", ordinal, failure)
        return None
    track.succeed("predict")
    return content


def _combine(stream: Stream, ordinal: int, name: TrackName, holdings: Holdings) -> _Combined | None:
    rng = keyed_generator(*stream.track(name).key, ordinal, "predict")
    direct = usage_of(stream.settings, "combiner", name.name).projection == "direct"
    source = stream.track(name._replace(horizon=1) if direct else name)

    def publish(variable: str, working: Density) -> Density:
        return _published_domain(stream, variable, holdings[variable], working).backward(working)

    if name.variable:
        if not (panel := panel_of(stream, name.variable, holdings[name.variable])):
            return None
        one, weights = cast(Combiner[object], source.method).predict(source.state, panel, rng)
        return _Combined(publish(name.variable, one), {name.variable: (list(panel), weights)})
    if not (joint := joint_panel_of(stream, holdings)):
        return None
    density, shares = cast(JointCombiner[object], source.method).predict(source.state, joint, rng)
    marginals = {variable: density.marginal(variable) for variable in density.variables}
    if any(publish(variable, each) is not each for variable, each in marginals.items()):
        density = density.map_marginals(publish)
    covering = {v: [agent for agent in joint if v in joint[agent].variables] for v in marginals}
    return _Combined(density, {v: (agents, shares[v]) for v, agents in covering.items()})


def _published_domain(
    stream: Stream, variable: str, items: list[Placed], working: Density
) -> Domain:
    """The stream's domain, with a lower bound of 0 if the variable has looked like counts."""
    domain, whole = domain_of(stream.settings), stream.seen.counts.get(variable, 0)
    if not stream.settings.infer_counts or whole <= 0:
        return domain
    lowest = [marginal(entry.content, variable).stated_minimum for _, entry in items]
    agreed = all(value is not None and value >= 0 for value in lowest)
    unbounded = domain.bounds[0] == -np.inf and domain.bounds[1] > 0
    if unbounded and (agreed or whole >= _SURE_OF_COUNTS) and working.cdf(0.0) > 1e-6:
        return replace(domain, lower=0.0)
    return domain
