"""Forecasts that are made in bulk."""

from datetime import UTC, datetime

import pytest

from densecast.config import InputError
from densecast.config.bulk import ForecastMaker
from densecast.config.events import parse_event

TASK = {"agent": "a", "period": "2025-01-04", "horizon": 0}
TASK["issued_at"] = datetime(2025, 1, 1, tzinfo=UTC)


def quantiles(*values, levels=(0.9, 0.1)):
    return {"kind": "quantiles", "levels": list(levels), "values": list(values)}


@pytest.fixture
def maker():
    maker = ForecastMaker()
    for stream in "xy":
        maker.make(stream, **TASK, density=quantiles(2, 1))
    return maker


@pytest.mark.parametrize("density", [quantiles(5, 3), {"kind": "point", "value": 1}])
def test_a_later_forecast_is_what_validation_alone_gives(maker, density):
    alone = parse_event({"type": "forecast", "stream": "x", **TASK, "density": density})
    made = maker.make("x", **TASK, density=density)
    assert (made, made.model_dump_json()) == (alone, alone.model_dump_json())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stream": " "}, "stream: a name cannot be empty"),
        ({"horizon": 10**6}, "horizon is"),
        ({"density": quantiles(1, 2)}, "cross"),
        ({"density": quantiles(1, 1, levels=(0.5, 0.5))}, "0.5 twice"),
    ],
)
def test_a_later_forecast_is_refused_as_it_would_be_alone(maker, changes, message):
    with pytest.raises(InputError, match=message):
        maker.make(**{"stream": "x", **TASK, "density": quantiles(2, 1)} | changes)


def test_forecasts_share_their_levels_and_not_their_values(maker):
    one, other = (maker.make("x", **TASK, density=quantiles(n, 1)).density for n in (2, 3))
    assert one.levels is other.levels
    assert (one.values, other.values) == ([1, 2], [1, 3])
