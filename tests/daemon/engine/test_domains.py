"""Units, transforms and bounds."""

import math

import numpy as np
import pytest
from feeds import forecast, month, observation, series

BPS = "SELECT quantiles FROM final_forecasts WHERE combiner = 'bps' ORDER BY period"


def _moved(event, scale, shift):
    if "value" in event:
        return event | {"value": event["value"] * scale + shift}
    mean, sd = event["density"]["mean"], event["density"]["sd"]
    return event | {"density": {"kind": "normal", "mean": mean * scale + shift, "sd": sd * scale}}


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
@pytest.mark.slow
def test_a_change_of_units_changes_the_forecasts_by_just_that(make_rig, scale, shift):
    plain, moved = make_rig(agents="dlm"), make_rig(agents="dlm")
    plain.load(*series(30))
    moved.load(*(_moved(event, scale, shift) for event in series(30)))
    back = (np.array(moved.column(BPS)) - shift) / scale
    assert back == pytest.approx(np.array(plain.column(BPS)), abs=1e-5)


def test_a_transformed_stream_is_combined_on_its_working_scale(make_rig):
    levels, scores = [0.1, 0.5, 0.9], [-1.28155, 0, 1.28155]
    rig = make_rig(transform="log", combiners="bps,median")
    for agent, centre in (("a", 10), ("b", 1000)):
        values = [centre * math.exp(0.1 * score) for score in scores]
        rig.post(
            forecast(agent, 1, density={"kind": "quantiles", "levels": levels, "values": values})
        )
    assert rig.column("SELECT q50 FROM latest_forecasts") == pytest.approx([100, 100], rel=0.01)
    rig.post(observation(1, 120))
    assert set(rig.column("SELECT observed FROM scores")) == {120}


@pytest.mark.parametrize("settings", [{"transform": "logit"}, {"lower": 0, "upper": 1}])
def test_no_quantile_leaves_the_bounds(make_rig, settings):
    rig = make_rig(agents="random_walk", **settings)
    for t, value in enumerate([0.02, 0.97, 0.5, 0.01]):
        rig.post(forecast("a", t, 0.5, 2), observation(t, value))
    quantiles = np.array(rig.column("SELECT quantiles FROM forecasts"))
    assert 0 <= quantiles.min() < 0.05
    assert 0.95 < quantiles.max() <= 1


@pytest.mark.parametrize(("values", "floored"), [([0, 2, 1] * 4, True), ([0, 2, 0.5] * 4, False)])
def test_counts_get_no_negative_quantile(rig, values, floored):
    rig.load(
        *(observation(month(t), v) for t, v in enumerate(values)), forecast("a", month(12), 1, 2)
    )
    lowest = rig.column("SELECT quantiles[1] FROM latest_forecasts")
    assert [value == 0 for value in lowest] == [floored] * 2
    assert max(lowest) <= 0


def test_counts_are_not_inferred_from_later_observations(rig):
    rig.load(forecast("a", month(0), 1, 2), *(observation(month(t), t % 3) for t in range(12)))
    assert max(rig.column("SELECT quantiles[1] FROM final_forecasts")) < 0


def test_settings_apply_to_the_streams_that_match_their_pattern(make_rig):
    rig = make_rig(stream={"flu/*": {"lower": 0, "combiners": ["median"], "levels": [0.01, 0.5]}})
    rig.post(forecast("a", 1, stream="flu/ny"), forecast("a", 1, stream="gdp"))
    found = rig.rows("SELECT stream, combiner, len(levels), q05 < 0 FROM forecasts ORDER BY ALL")
    assert found == [
        ("flu/ny", "median", 2, False),
        ("gdp", "bps", 23, True),
        ("gdp", "equal_pool", 23, True),
    ]
