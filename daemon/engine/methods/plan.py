"""Turning a stream's settings into methods, and spelling the settings out for the log."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from inspect import isabstract
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
from pydantic import ValidationError

from ....config.errors import InputError, Problem
from ....config.hubs import HubRules
from ....config.methods import DirectSettings, PredictorSettings, Usage
from ....config.settings import Settings, StreamSettings, locate
from ....filters import (
    AGENTS,
    COMBINERS,
    GROUP_COMBINERS,
    JOINT_AGENTS,
    JOINT_COMBINERS,
    Agent,
    Combiner,
)
from ....filters.densities import Domain
from ....filters.methods import Method, bad_options, build

SUMMARY_LEVELS = 0.05, 0.25, 0.5, 0.75, 0.95
"""The levels of the columns q05 to q95."""


class Plan:
    """A stream's settings, and what follows from them for the engine."""

    def __init__(self, settings: StreamSettings) -> None:
        self.settings = settings
        self.domain = Domain(settings.transform, settings.lower, settings.upper)
        self.is_plain = self.domain == Domain()
        self.limits = _within(self.domain, settings.hub)  # of what is published
        lower, upper = self.limits.bounds
        self.infers_counts = settings.infer_counts and lower == -np.inf and upper > 0
        self.usages = {name: usage_of(settings, "combiner", name) for name in settings.combiners}
        # The role and name of each method that takes all variables at once.
        self.joint = {method for method in _methods(settings) if _is_joint(settings, *method)}
        # The combiners that learn across the group.
        self.sharing = [
            name
            for name, use in self.usages.items()
            if use.method in GROUP_COMBINERS and ("combiner", name) not in self.joint
        ]
        patterns = {
            name: settings.agent.get(name, {}).get("predictors") for name in settings.agents
        }
        self.predictors = {name: tuple(each) for name, each in patterns.items() if each}
        hub = settings.hub or HubRules()
        scored = hub.levels or settings.levels
        self.levels, self.scored = np.union1d(settings.levels, scored), np.array(scored, float)
        self.scored_places = self.levels.searchsorted(self.scored)
        self.scoring_mark = zlib.crc32(repr((scored, settings.benchmarks)).encode())
        # The levels at which a version is solved, and its columns in the table that `solve` gives.
        self.solved = np.union1d(self.levels, SUMMARY_LEVELS)
        self.level_columns = 2 + self.solved.searchsorted(self.levels)
        self.summary_columns = np.append([0, 1], 2 + self.solved.searchsorted(SUMMARY_LEVELS))

    def working_value(self, value: float | None) -> float | None:
        """Return a value on the working scale, or None if it has no place there.

        That can happen to a value that is older than the stream's transform and bounds.
        """
        if value is None or self.is_plain:
            return value
        return None if self.domain.objection(value) else self.domain.forward_value(value)


def _within(domain: Domain, hub: HubRules | None) -> Domain:
    """Return the domain with a hub's bounds, where they narrow it and leave something of it."""
    lower, upper = domain.bounds
    if hub and hub.lower is not None and lower < hub.lower < upper:
        domain = replace(domain, lower=hub.lower)
    if hub and hub.upper is not None and lower < hub.upper < upper:
        domain = replace(domain, upper=hub.upper)
    return domain


@lru_cache(maxsize=256)
def plan_of(text: str) -> Plan:
    """Return the plan for some settings, given as the JSON that the log holds."""
    return Plan(StreamSettings.model_validate_json(text))


def usage_of(settings: StreamSettings, role: str, name: str) -> Usage:
    """Return the options of a method that the engine reads, such as which class it is."""
    given = getattr(settings, role).get(name, {})
    try:
        return Usage.model_validate(
            {"method": name} | {k: given[k] for k in Usage.model_fields if k in given}
        )
    except ValidationError as error:
        raise bad_options(role, name, error) from None


def make_method(settings: StreamSettings, role: str, name: str) -> Method[Any, Any]:
    """Build the combiner or agent that has this name in a stream's settings."""
    joint, given = _is_joint(settings, role, name), getattr(settings, role).get(name, {})
    engines = Usage.model_fields.keys() - {"method"} if role == "combiner" else {"by_variable"}
    options = {key: value for key, value in given.items() if key not in engines}
    registry: Any = JOINT_COMBINERS if joint else COMBINERS | GROUP_COMBINERS
    if role == "agent":
        registry = JOINT_AGENTS if joint else AGENTS
    if ":" in (path := str(options.get("method", name))):
        registry = {path: _imported(role, name, path)}
    if role == "agent":
        kind = build(role, registry, name, options).settings
        if isinstance(kind, DirectSettings):
            options.setdefault("steps", sorted({max(each, 1) for each in settings.horizons}) or [1])
        if isinstance(kind, PredictorSettings):
            options.setdefault("predictors", settings.predictors)
    return build(role, registry, name, options)


def spell_out(settings: StreamSettings) -> StreamSettings:
    """Write out each method's defaults, so that a log means the same after they have changed."""
    settings = settings.with_group_agents()
    tables: dict[str, dict[str, Any]] = {"combiner": {}, "agent": {}}
    for role, name in _methods(settings):
        used = None if role == "combiner" else {"method", "by_variable"}
        method = make_method(settings, role, name)
        table = usage_of(settings, role, name).model_dump(include=used, exclude={"revision"})
        if role == "combiner" and method.revision > 1:
            table["revision"] = method.revision
        tables[role][name] = table | method.settings.model_dump(mode="json")
    return settings.model_copy(update=tables)


def check_methods(settings: Settings, path: Path | None = None) -> None:
    """Refuse an unknown method, or a bad option, wherever in the settings it stands."""
    problems = dict.fromkeys(locate(problem, path) for problem in _method_problems(settings))
    if problems:
        raise InputError(problems)


def _imported(role: str, name: str, path: str) -> type:
    """Import the class of a user's own method, which `path` names as `module:Class`."""
    base = Agent if role == "agent" else Combiner
    try:
        found = resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        why = f"cannot import {path} ({error}); install its module, or set PYTHONPATH"
    except Exception as error:
        why = f"cannot import {path}, as its module fails ({type(error).__name__}: {error})"
    else:
        if isinstance(found, type) and issubclass(found, base) and not isabstract(found):
            return found
        why = f"{path} must be a subclass of {base.__name__} with start, update and predict"
    raise InputError([Problem(f"for {role} {name}, {why}", f"{role}.{name}.method")])


def _methods(settings: StreamSettings) -> list[tuple[str, str]]:
    roles = {"combiner": settings.combiners, "agent": settings.agents}
    return [(role, name) for role, names in roles.items() for name in names]


def _is_joint(settings: StreamSettings, role: str, name: str) -> bool:
    usage = usage_of(settings, role, name)
    forms = JOINT_COMBINERS if role == "combiner" else JOINT_AGENTS
    return bool(settings.multivariate) and usage.method in forms and not usage.by_variable


def _method_problems(settings: Settings) -> Iterator[Problem]:
    for given in [settings, *map(settings.for_stream, settings.stream)]:
        each = given.with_group_agents()
        tables = [(role, name) for role in ("combiner", "agent") for name in getattr(each, role)]
        for role, name in _methods(each) + tables:
            try:
                make_method(each, role, name)
            except InputError as error:
                yield from error.problems
