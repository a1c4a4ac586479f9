"""Validated events as columns: the form in which files, requests and Kafka reach the log."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from functools import cache, lru_cache
from typing import Any, Self, TypeVar

from pydantic import BaseModel

from ...config import Forecast, Observation, Posted
from ...config.densities import Normal, Point, Quantiles, Samples, StudentT
from ...config.events import EVENT
from ...config.hubs import HubRules
from ...config.packing import Packed, from_numbers, pack, to_numbers, unpack
from ...config.times import to_moment, to_stated

M = TypeVar("M", bound=BaseModel)

_FLAT: dict[str, type[BaseModel]] = {
    "normal": Normal,
    "student_t": StudentT,
    "point": Point,
    "quantiles": Quantiles,
    "samples": Samples,
}
"""The densities that hold no other model, so that their fields are their JSON."""


@dataclass
class EventBatch:
    """One list for each field, with an item for each event.

    A reader that has checked whole columns adds them with `add_forecasts` and `add_observations`,
    and makes no object for any event. Anything else is validated as a model, and given to `add`.
    """

    types: list[str] = field(default_factory=list)
    streams: list[str] = field(default_factory=list)
    periods: list[str | int] = field(default_factory=list)  # as they were spelled
    horizons: list[int] = field(default_factory=list)  # 0 for all but forecasts
    agents: list[str] = field(default_factory=list)  # empty for observations
    times: list[int | None] = field(default_factory=list)  # issued_at or as_of, in microseconds
    ids: list[str | None] = field(default_factory=list)
    variables: list[tuple[str, ...] | None] = field(default_factory=list)  # if any are named
    shapes: list[str] = field(default_factory=list)  # see config.packing; empty but for forecasts
    numbers: list[bytes] = field(default_factory=list)  # of the density, or the observed values
    models: list[Posted | None] = field(default_factory=list)  # of events that were added as such
    hub: dict[str, HubRules] = field(default_factory=dict, compare=False)  # not a column

    @classmethod
    def of(cls, events: "Iterable[Posted] | Self", hub: Mapping[str, HubRules] = {}) -> Self:
        """Return the events as a batch with these hub rules. A batch is updated, and not copied."""
        if isinstance(events, EventBatch):
            events.hub |= hub
            return events
        batch = cls(hub=dict(hub))
        for event in events:
            batch.add(event)
        return batch

    def __len__(self) -> int:
        return len(self.types)

    def add(self, event: Posted) -> None:
        """Add one validated event."""
        shape, numbers, horizon, agent = "", b"", 0, ""
        if event.type == "forecast":
            shape, numbers = pack_density(event.density)
            horizon, agent = event.horizon, event.agent
            time, variables = event.issued_at, event.variables
        elif event.type == "observation":
            time, variables = event.as_of, event.variables
            values = event.values.values() if isinstance(event.value, dict) else [event.value]
            numbers = to_numbers([value + 0.0 for value in values])
        else:
            agent = event.agent or ""
            time = event.issued_at or event.as_of
            variables = None
        self.types.append(event.type)
        self.streams.append(event.stream)
        self.periods.append(event.period)
        self.horizons.append(horizon)
        self.agents.append(agent)
        self.times.append(to_stated(time) if time else None)
        self.ids.append(event.id)
        self.variables.append(tuple(variables) if variables else None)
        self.shapes.append(shape)
        self.numbers.append(numbers)
        self.models.append(event)

    def add_forecasts(
        self,
        *,
        streams: list[str],
        periods: Sequence[str | int],
        horizons: list[int],
        agents: list[str],
        times: Sequence[int | None],
        shapes: list[str],
        numbers: list[bytes],
    ) -> None:
        """Add valid forecasts that have no id and name no variable.

        Each must be packed as `add` would pack it, or a retry would not be seen to be a repeat.
        """
        unset: list[Any] = [None] * len(streams)
        self.types += ["forecast"] * len(streams)
        self.streams += streams
        self.periods += periods
        self.horizons += horizons
        self.agents += agents
        self.times += times
        self.ids += unset
        self.variables += unset
        self.shapes += shapes
        self.numbers += numbers
        self.models += unset

    def add_observations(
        self,
        *,
        streams: list[str],
        periods: Sequence[str | int],
        times: Sequence[int | None],
        values: Iterable[float],
    ) -> None:
        """Add valid observations that have no id and name no variable."""
        first = len(self)
        blank = [""] * len(streams)
        self.add_forecasts(
            streams=streams,
            periods=periods,
            horizons=[0] * len(streams),
            agents=blank,
            times=times,
            shapes=blank,
            numbers=[to_numbers((value + 0.0,)) for value in values],
        )
        self.types[first:] = ["observation"] * len(streams)

    def extend(self, other: "EventBatch") -> None:
        for own, more in zip(self._columns, other._columns, strict=True):
            own += more
        self.hub |= other.hub

    def take(self, positions: Sequence[int]) -> "EventBatch":
        """Return the events at these positions."""
        columns: list[Any] = [[*map(column.__getitem__, positions)] for column in self._columns]
        return replace(EventBatch(*columns), hub=self.hub)

    def clear(self) -> None:
        for column in self._columns:
            column.clear()

    def event(self, position: int) -> Posted:
        """Return one event as a model."""
        if (model := self.models[position]) is not None:
            return model
        time = _moment(self.times[position])
        numbers = self.numbers[position]
        raw: dict[str, Any] = {"id": None, "stream": self.streams[position], "variable": None}
        raw["period"] = self.periods[position]
        raw["type"] = self.types[position]
        if raw["type"] == "observation":
            raw |= {"value": from_numbers(numbers)[0], "as_of": time}
            return _trusted(Observation, raw)
        raw["agent"] = self.agents[position]
        raw["horizon"] = self.horizons[position]
        raw["issued_at"] = time
        spec = unpack(self.shapes[position], numbers)
        if not numbers:
            return EVENT.validate_python(raw | {"density": spec})
        if spec["kind"] == "samples":
            spec["weights"] = None
        elif spec["kind"] == "quantiles":
            spec["levels"] = _shared_levels(self.shapes[position])
        raw["density"] = _trusted(_FLAT[spec["kind"]], spec)
        return _trusted(Forecast, raw)

    @property
    def _columns(self) -> list[list[Any]]:
        return [getattr(self, column.name) for column in fields(self) if column.name != "hub"]


def pack_density(density: BaseModel) -> Packed:
    """Pack the density of a validated forecast."""
    spec = vars(density)
    is_flat = type(density) is _FLAT.get(spec["kind"])
    return pack(spec if is_flat else density.model_dump(exclude_none=True))


def _trusted(model: type[M], values: dict[str, Any]) -> M:
    """Build a model without validation, from valid values for all its fields in order.

    `model_construct` is several times slower, and gives each model its own set of field names,
    which takes more memory than the values do.
    """
    made = object.__new__(model)
    object.__setattr__(made, "__dict__", values)
    object.__setattr__(made, "__pydantic_fields_set__", _field_names(model))
    object.__setattr__(made, "__pydantic_extra__", None)
    object.__setattr__(made, "__pydantic_private__", None)
    return made


@cache
def _field_names(model: type[BaseModel]) -> set[str]:
    return set(model.model_fields)


@lru_cache(maxsize=16)
def _shared_levels(shape: str) -> list[float]:
    """Return one list of levels for all densities of a shape, to save memory on a hub."""
    levels: list[float] = unpack(shape, b"")["levels"]
    return levels


@lru_cache(maxsize=1_024, typed=True)
def _moment(instant: int | None) -> datetime | None:
    return None if instant is None else to_moment(instant)
