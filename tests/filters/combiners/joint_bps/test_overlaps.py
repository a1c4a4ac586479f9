"""Forecasts several steps ahead, whose errors overlap."""

import numpy as np
import pytest
from bps_joint_panels import bands, simulate
from panels import run

from densecast.filters import JointCase, JointNormal, make_joint_combiner
from densecast.filters.combiners.panels import JointPanelTable, Place


def ahead(panel, steps):
    table = JointPanelTable(panel)
    table.place = Place(period=steps, origin=0, season=0, is_alone=True)
    return table


def all_ahead(cases, steps):
    return [JointCase(ahead(panel, steps), observed) for panel, observed in cases]


@pytest.mark.parametrize("refit", [False, True])
def test_outcome_four_steps_ahead_teaches_a_quarter_of_what_it_would(refit):
    bps = make_joint_combiner("bps", particles=32, sweeps=2, state_discount=1, variance_discount=1)
    bps.settings = bps.settings.model_copy(update={"prior_df": 1e26})
    case = simulate(1, kinds=("point",))[0]

    def learned(steps):
        """What the precision of the coefficients gains, by lane."""
        rng, nothing = np.random.default_rng(0), JointCase(case.panel, {})
        before = bps.update(bps.start(), nothing, np.random.default_rng(0))[0]
        state, _ = bps.update(bps.start(), all_ahead([case], steps)[0], rng)
        state = bps.refit(state, rng)[0] if refit else state
        return (state.cloud.beliefs.coefficients - before.cloud.beliefs.coefficients).mean(axis=2)

    # The noise's Student-t mixing variable has an sd of under 0.45, and there are 32 draws.
    assert learned(4) == pytest.approx(learned(1) / 4, rel=0.4 * refit + 1e-9, abs=1e-9)


@pytest.mark.parametrize(("options", "gain"), [({}, 1.5), ({"skip_overlaps": True}, 6)])
@pytest.mark.parametrize("refit_every", [0, 6])
def test_noise_gains_degrees_of_freedom_by_the_outcomes_that_do_not_overlap(
    options, gain, refit_every
):
    bps = make_joint_combiner("bps", particles=32, sweeps=2, variance_discount=1, **options)
    _, state = run(bps, all_ahead(simulate(6), 4), refit_every=refit_every)
    assert state.cloud.beliefs.df == pytest.approx(bps.settings.prior_df + gain)


def test_coefficients_drift_for_every_step_of_a_projection():
    bps = make_joint_combiner("bps", priors="paper", particles=32, state_discount=0.9)
    bps.settings = bps.settings.model_copy(update={"prior_df": 1e26, "residual_variance": 0.8})
    *cases, (panel, _) = simulate(12, kinds=("point",))
    _, state = run(bps, cases, refit_every=0)
    near, far = (
        bps.predict(state, ahead(panel, steps), np.random.default_rng(0)).density.marginal("a")
        for steps in (1, 7)
    )
    assert far.mean == pytest.approx(near.mean)
    assert far.sd**2 - 0.8 == pytest.approx((near.sd**2 - 0.8) / 0.9**6)


@pytest.mark.parametrize("priors", ["scaled", "paper"])
def test_forecast_very_far_ahead_is_finite(priors):
    discounts = {"state_discount": 0.5, "variance_discount": 0.5}
    bps, cases = make_joint_combiner("bps", priors=priors, particles=32, **discounts), simulate(9)
    _, state = run(bps, cases, refit_every=0)
    far = bps.predict(state, ahead(cases[0].panel, 5_000), np.random.default_rng(0))
    assert np.isfinite(bands([far], "a")).all()


@pytest.mark.slow
def test_sound_agents_lose_little_to_errors_that_overlap_unless_those_pass_for_independent():
    rng, steps, length = np.random.default_rng(0), 12, 240
    shocks = rng.normal(size=(3, length + steps - 1))
    errors = np.transpose([np.convolve(each, np.ones(steps), "valid") for each in shocks])
    cases = [
        JointCase(
            {name: JointNormal("abc", rng.normal(0, 0.3, 3), steps * np.eye(3)) for name in "012"},
            dict(zip("abc", row, strict=True)),
        )
        for row in errors.tolist()
    ]
    bps = make_joint_combiner("bps", particles=64, sweeps=3, window=30)

    def loss(given):
        """Of log score a period, against the first agent."""
        state, losses = bps.start(), []
        for t, (case, (panel, y)) in enumerate(zip(given, given[steps:], strict=False), 1):
            state, _ = bps.update(state, case, rng)
            state = state if t % 12 else bps.refit(state, rng)[0]
            ours = bps.predict(state, panel, rng).density
            losses.append(panel["0"].log_density(y) - ours.log_density(y))
        return np.mean(losses)

    assert loss(all_ahead(cases, steps)) < 0.15 < 0.5 < loss(cases)
