"""What the combiners report, at parameters whose answer is known."""

import numpy as np
import pytest

from densecast.filters import Normal, make_combiner


def reported(name, regime):
    law = make_combiner(name).law(3)
    figures = law.figures(law.centre(), np.zeros(4, int), np.full(4, regime), 1.0)
    return {figure.name: figure.value for figure in figures}


@pytest.mark.parametrize(("regime", "speed"), [(0, 0.1), (1, 0.8)])
def test_half_life_and_probability_are_those_of_the_current_regime(regime, speed):
    expected = {"half_life": np.log(0.5) / np.log(1 - speed), "regime_probability": regime}
    assert reported("vecm_ms", regime) == pytest.approx(expected)


def test_regime_lasts_as_long_as_its_prior_counts_say():
    assert reported("ims", 0) == pytest.approx({"regime_duration": (500 + 15) / (15 * 29 / 30)})


def test_first_weights_are_as_uncertain_as_their_prior():
    """Three weights of variance 0.25 / 9, less their mean, since the sum starts held at one."""
    ssm = make_combiner("ssm", particles=8_000)
    panel = dict.fromkeys("abc", Normal(0.0, 1.0))
    weights = ssm.predict(ssm.start(), panel, np.random.default_rng(0)).weights
    width = 3.29 * np.sqrt(0.25 / 9 * 2 / 3)
    assert weights[:, 2] - weights[:, 1] == pytest.approx(width, rel=0.06)
