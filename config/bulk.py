"""Validating forecasts by the hundred thousand, by the same rules as one alone."""

from datetime import datetime
from typing import Any, cast

from pydantic import TypeAdapter, ValidationError

from .densities import DensitySpec
from .events import Forecast, parse_event

_validate_density = TypeAdapter[DensitySpec](DensitySpec).validator.validate_python
_set = object.__setattr__


class ForecastMaker:
    """Checks each name and time once, and lets forecasts share all that they have in common."""

    def __init__(self) -> None:
        self._streams: dict[str, str] = {}
        self._firsts: dict[tuple[object, ...], Forecast] = {}

    def make(
        self,
        stream: str,
        agent: str,
        period: str,
        horizon: int,
        issued_at: datetime,
        density: dict[str, Any],
    ) -> Forecast:
        """A forecast of one variable, or the InputError of `parse_event`."""
        key = agent, period, horizon, issued_at, *density
        if (first := self._firsts.get(key)) and stream in self._streams:
            try:
                return _like(first, self._streams[stream], _validate_density(density))
            except ValidationError:
                pass
        raw = {"type": "forecast", "stream": stream, "agent": agent, "period": period}
        rest = {"horizon": horizon, "issued_at": issued_at, "density": density}
        self._firsts[key] = forecast = cast(Forecast, parse_event(raw | rest))
        self._streams.setdefault(stream, stream)
        return forecast


def _like(first: Forecast, stream: str, density: DensitySpec) -> Forecast:
    """`model_copy`, without its copies of the sets of given fields, which outweigh the data."""
    _set(density, "__pydantic_fields_set__", first.density.__pydantic_fields_set__)
    forecast = object.__new__(Forecast)
    _set(forecast, "__dict__", first.__dict__ | {"stream": stream, "density": density})
    _set(forecast, "__pydantic_fields_set__", first.__pydantic_fields_set__)
    _set(forecast, "__pydantic_extra__", None)
    _set(forecast, "__pydantic_private__", None)
    return forecast
