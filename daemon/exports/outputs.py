"""A forecast as the output types that a hub asks for."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.special import ndtri

from ...config.errors import InputError
from ..readers.hubs.tasks import OutputType, ValueRule
from .rounds import Version

Note = Callable[[str], None]
Row = tuple[str, float | None, float]  # output_type, output_type_id and value

_WRITTEN = ("quantile", "median", "mean")


def output_rows(version: Version, types: Mapping[str, OutputType], note: Note) -> list[Row]:
    """The best type that the hub takes, and any other that it requires."""
    taken = [name for name in _WRITTEN if name in types]
    required = [name for name, each in types.items() if each.is_wanted]
    for name in required:
        if name not in _WRITTEN:
            note(f"lack the {name} output that the hub requires, which is never written")
    rows = [
        (name, level, value)
        for name in dict.fromkeys(taken[:1] + [name for name in taken if name in required])
        for level, value in _values(version, name, types[name], note)
    ]
    fitted = [(name, level, _fit(value, types[name].value)) for name, level, value in rows]
    if fitted != rows:
        note("were rounded or bounded, as the hub requires")
    return fitted


def _values(
    version: Version, name: str, rules: OutputType, note: Note
) -> Iterator[tuple[float | None, float]]:
    if name == "quantile":
        yield from _quantiles(version, rules, note)
    elif (value := version.mean if name == "mean" else version.median) is not None:
        yield None, value
    else:
        note("lack a mean, since their tails are too heavy to have one")


def _quantiles(version: Version, rules: OutputType, note: Note) -> list[tuple[float, float]]:
    ids, known = rules.output_type_id, dict(zip(version.levels, version.quantiles, strict=True))
    required, optional = (
        {round(float(level), 10) for level in levels or ()}
        for levels in (ids.required, ids.optional)
    )
    if absent := sorted(required - known.keys()):
        if absent[0] < version.levels[0] or absent[-1] > version.levels[-1]:
            raise InputError(
                f"the hub requires levels beyond those published for {version.stream}; "
                f"set levels = {sorted(required)} in the config, and run again"
            )
        note("have interpolated levels; for exact ones, add the hub's to `levels` in the config")
        scores = np.clip(ndtri(version.levels), -10, 10)  # a level of 0 or 1 has none
        known |= zip(
            absent, np.interp(ndtri(absent), scores, version.quantiles).tolist(), strict=True
        )
    wanted = required | optional or known.keys()
    return [(level, known[level]) for level in sorted(known) if level in wanted]


def _fit(value: float, rule: ValueRule) -> float:
    if rule.minimum is not None:
        value = max(value, rule.minimum)
    if rule.maximum is not None:
        value = min(value, rule.maximum)
    return round(value) if rule.type == "integer" else value
