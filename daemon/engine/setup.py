"""A stream's settings, in the form that the log records."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...config.errors import InputError, Problem
from ...config.methods import Usage
from ...config.settings import Settings, StreamSettings, locate
from ...filters import AGENTS, COMBINERS, JOINT_COMBINERS
from ...filters.densities import Domain
from ...filters.methods import Method, bad_options, build

_SHAPE_LEARNING = {
    *("agents", "agent", "horizons", "benchmarks", "max_age", "min_agents"),
    *("transform", "lower", "upper", "outcome", "seed"),
}


def usage_of(settings: StreamSettings, role: str, name: str) -> Usage:
    given = getattr(settings, role).get(name, {})
    try:
        return Usage.model_validate(
            {"method": name} | {k: given[k] for k in Usage.model_fields if k in given}
        )
    except ValidationError as error:
        raise bad_options(role, name, error) from None


def is_joint(settings: StreamSettings, combiner: str) -> bool:
    usage = usage_of(settings, "combiner", combiner)
    return bool(settings.multivariate) and usage.method in JOINT_COMBINERS and not usage.by_variable


def make_method(settings: StreamSettings, role: str, name: str) -> Method[Any, Any]:
    registry: Any = AGENTS
    if role == "combiner":
        registry = JOINT_COMBINERS if is_joint(settings, name) else COMBINERS
    given = getattr(settings, role).get(name, {})
    engines = Usage.model_fields.keys() - {"method"} if role == "combiner" else set()
    return build(role, registry, name, {k: v for k, v in given.items() if k not in engines})


def spell_out(settings: StreamSettings) -> StreamSettings:
    """Write out each method's defaults, so that a log means the same after they have changed."""
    tables = {}
    for role, names in (("combiner", settings.combiners), ("agent", settings.agents)):
        used = None if role == "combiner" else {"method"}
        tables[role] = {
            name: usage_of(settings, role, name).model_dump(include=used)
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
