"""A stream's settings, in the form that the log records."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...config.errors import InputError, Problem
from ...config.settings import Settings, StreamSettings, locate
from ...filters import make_agent, make_combiner
from ...filters.densities import Domain
from ...filters.methods import Method

_SHAPE_LEARNING = {
    *("agents", "agent", "horizons", "benchmarks", "max_age"),
    *("transform", "lower", "upper", "outcome", "seed"),
}


def make_method(settings: StreamSettings, role: str, name: str) -> Method[Any, Any]:
    if role == "combiner":
        return make_combiner(name, **settings.combiner.get(name, {}))
    return make_agent(name, **settings.agent.get(name, {}))


def spell_out(settings: StreamSettings) -> StreamSettings:
    """Write out each method's defaults, so that a log means the same after they have changed."""
    tables = {}
    for role, names in (("combiner", settings.combiners), ("agent", settings.agents)):
        given = getattr(settings, role)
        tables[role] = {
            name: {"method": given.get(name, {}).get("method", name)}
            | make_method(settings, role, name).settings.model_dump(mode="json")
            for name in names
        }
    return settings.model_copy(update=tables)


def domain_of(settings: StreamSettings) -> Domain:
    return Domain(settings.transform, settings.lower, settings.upper)


def changed_combiners(old: StreamSettings, new: StreamSettings) -> set[str]:
    """The combiners whose state would not be the same under the new settings."""
    if old.model_dump(include=_SHAPE_LEARNING) != new.model_dump(include=_SHAPE_LEARNING):
        return set(new.combiners)
    return {name for name in new.combiners if new.combiner[name] != old.combiner.get(name)}


def check_methods(settings: Settings, path: Path | None = None) -> None:
    """Refuse an unknown method, or a bad option, wherever in the settings it stands."""
    problems = dict.fromkeys(locate(problem, path) for problem in _method_problems(settings))
    if problems:
        raise InputError(problems)


def _method_problems(settings: Settings) -> Iterator[Problem]:
    for each in [settings, *map(settings.for_stream, settings.stream)]:
        methods = [("combiner", name) for name in [*each.combiners, *each.combiner]]
        for role, name in methods + [("agent", name) for name in [*each.agents, *each.agent]]:
            try:
                make_method(each, role, name)
            except InputError as error:
                yield from error.problems
