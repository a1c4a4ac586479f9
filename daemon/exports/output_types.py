"""Turning a combined forecast into rows of the output types that a hub asks for."""

from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...config.errors import InputError
from ...filters.densities import Density, Quantiles
from ...filters.evaluation import probability
from ..readers.hubs.hub_config import OutputType, ValueRule
from ..readers.hubs.outputs import INTERVAL
from .rounds import Version

Note = Callable[[str], None]
Values = list[tuple[float | str | None, float]]  # by output_type_id
Row = tuple[str, float | str | None, float]  # output_type, output_type_id and value

_SAMPLES = 100  # where the hub does not say


class UnwritableError(Exception):
    """A forecast cannot give an output type. The message completes the clause "since ..."."""


class TaskForecast(NamedTuple):
    """One task's forecast, with all that is needed to write its rows."""

    version: Version
    density: Density | None  # the whole density, if it was fetched
    first_sample: int  # tasks that share it are joined sample by sample
    note: Note
    ranks: Sequence[int] = ()  # the order of its samples, which by default rise

    def whole(self) -> Density:
        """Return the whole density if it was fetched, or else one made from the quantiles."""
        if self.density is None:
            self.note("have samples or probabilities from their quantiles, as the store is away")
        return self.density or Quantiles(self.version.levels, self.version.quantiles)


def output_rows(
    forecast: TaskForecast, types: Mapping[str, OutputType]
) -> tuple[list[Row], list[str]]:
    """Return a forecast's rows, and the reason for each required output type that is missing.

    The rows are of every type that the hub requires, and of the first in `_WRITERS` that it takes.
    So quantiles are written whenever it takes them.
    """
    required = [name for name, each in types.items() if each.is_wanted]
    rows: list[Row] = []
    faults = [f"{name}, which is not a known type" for name in required if name not in _WRITERS]
    for name in (name for name in _WRITERS if name in types):
        if name in required or not rows:
            try:
                rows += [(name, *pair) for pair in _WRITERS[name](forecast, types[name])]
            except UnwritableError as error:
                faults += [f"{name}, since {error}"] * (name in required)
    fitted = [(name, label, _fit(value, types[name].value)) for name, label, value in rows]
    if fitted != rows:
        forecast.note("were rounded or bounded, as the hub requires")
    return fitted, faults


def sample_count(rules: OutputType) -> int:
    given = rules.output_type_id_params
    least, most = given.get("min_samples_per_task", 1), given.get("max_samples_per_task", inf)
    return int(min(max(_SAMPLES, least), most))


def _quantiles(forecast: TaskForecast, rules: OutputType) -> Values:
    """Return the levels that the hub takes.

    Unpublished ones are interpolated on the normal scale.
    """
    version, ids = forecast.version, rules.output_type_id
    known = dict(zip(version.levels, version.quantiles, strict=True))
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
        forecast.note(
            "have interpolated levels; for exact ones, add the hub's to `levels` in the config"
        )
        scores = np.clip(ndtri(version.levels), -10, 10)  # a level of 0 or 1 has none
        known |= zip(
            absent, np.interp(ndtri(absent), scores, version.quantiles).tolist(), strict=True
        )
    taken = required | optional or known.keys()
    return [(level, known[level]) for level in sorted(known) if level in taken]


def _median(forecast: TaskForecast, _: OutputType) -> Values:
    return [(None, forecast.version.median)]


def _mean(forecast: TaskForecast, _: OutputType) -> Values:
    if forecast.version.mean is None:
        raise UnwritableError("the tails are too heavy to have one")
    return [(None, forecast.version.mean)]


def _samples(forecast: TaskForecast, rules: OutputType) -> Values:
    """Return evenly spaced quantiles as samples, which have no sampling error."""
    count = sample_count(rules)
    values = (
        forecast.whole().quantile((np.array(forecast.ranks or range(count)) + 0.5) / count).tolist()
    )
    labels = range(forecast.first_sample, forecast.first_sample + count)
    return [(str(label), value) for label, value in zip(labels, values, strict=True)]


def _cdf(forecast: TaskForecast, rules: OutputType) -> Values:
    ids = rules.output_type_id.given
    points = _numbers(ids)
    density = forecast.whole()
    below = [1 - probability(density, above=point) if point < inf else 1.0 for point in points]
    return sorted(zip(ids, below, strict=True), key=lambda pair: float(pair[0]))


def _pmf(forecast: TaskForecast, rules: OutputType) -> Values:
    """Give each listed number the mass nearest to it, or each interval the mass within it.

    The outer ones also take all the mass beyond them.
    """
    ids = rules.output_type_id.required or rules.output_type_id.given
    intervals = [INTERVAL.fullmatch(str(each).strip()) for each in ids]
    if ids and all(intervals):
        starts = _numbers([found[1] for found in intervals if found])
    else:
        starts = _numbers(ids)
    order = np.argsort(starts)
    rising = np.array(starts)[order]
    density = forecast.whole()
    if all(intervals):
        is_closed = [str(ids[place]).strip().startswith("[") for place in order[1:]]
        below = [
            probability(density, below=edge) if closed else 1 - probability(density, above=edge)
            for edge, closed in zip(rising[1:].tolist(), is_closed, strict=True)
        ]
    else:
        below = density.cdf((rising[1:] + rising[:-1]) / 2).tolist()
    masses = np.diff(np.maximum.accumulate([0.0, *below, 1.0])).tolist()
    return [(ids[place], mass) for place, mass in zip(order, masses, strict=True)]


def _numbers(ids: list[object]) -> list[float]:
    try:
        if ids:
            return [float(str(each)) for each in ids]
    except ValueError:
        pass
    raise UnwritableError("its output_type_ids are not numbers")


def _fit(value: float, rule: ValueRule) -> float:
    if rule.minimum is not None:
        value = max(value, rule.minimum)
    if rule.maximum is not None:
        value = min(value, rule.maximum)
    return round(value) if rule.type == "integer" else value


_WRITERS: dict[str, Callable[[TaskForecast, OutputType], Values]] = {
    "quantile": _quantiles,
    "sample": _samples,
    "cdf": _cdf,
    "pmf": _pmf,
    "median": _median,
    "mean": _mean,
}
"""The writer of each output type, in order of preference."""
