"""Overlapping horizons and periods that are passed over, in `tvw` and Fan's combiners."""

import numpy as np
import pytest
from cointegrated_model import draw_periods
from panels import run, simulate
from scipy import stats

from densecast.filters import Case, Normal, joint, make_combiner, make_joint_combiner
from densecast.filters.arrays import take
from densecast.filters.combiners.cointegrated import chains, cloud
from densecast.filters.combiners.overlaps import LONGEST_GAP, NEVER, pace
from densecast.filters.combiners.panels import JointPanelTable, PanelTable, Place
from densecast.filters.combiners.protocol import JointCase


def placed(panel, period, steps=1):
    is_joint = isinstance(next(iter(panel.values())), joint.Joint)
    table = JointPanelTable(panel) if is_joint else PanelTable.of(dict(panel))
    table.place = Place(period, period - steps, season=0, is_alone=True)
    return table


@pytest.mark.parametrize(
    ("last", "steps", "gap", "power"),
    [
        (NEVER, 4, 1, 0.25),
        (999, 4, 1, 0.25),
        (996, 4, 4, 1),
        (990, 1, 10, 1),
        (0, 1, LONGEST_GAP, 1),
    ],
)
def test_outcome_counts_for_the_share_of_its_shocks_that_are_new(last, steps, gap, power):
    found = pace(last, placed({"a": Normal(0, 1)}, 1_000, steps))
    assert (found.gap, found.power) == (gap, power)


@pytest.mark.parametrize("is_joint", [False, True])
def test_tvw_learns_from_h_outcomes_h_steps_ahead_what_one_teaches(is_joint):
    """Against quadrature over the residual's variance, with the weights held still."""
    settings = {"priors": "paper", "learning": "off", "step_variance": 1e-12, "particles": 20_000}
    make = make_joint_combiner if is_joint else make_combiner
    tvw, rng = make("tvw", residual_variance=1, **settings), np.random.default_rng(0)
    state = tvw.start()
    for t in range(4):
        if is_joint:
            case = JointCase(placed({"a": joint.JointNormal("x", [0], [[1]])}, t, 4), {"x": 4.0})
        else:
            case = Case(placed({"a": Normal(0, 1)}, t, 4), 4.0)
        state, _ = tvw.update(state, case, rng)
    scores = np.linspace(-6, 6, 601)
    odds = stats.norm.pdf(scores) * stats.norm.pdf(4, 0, np.sqrt(1 + np.exp(2 * scores)))
    expected = np.average(scores, weights=odds)
    assert state.cloud.particles.variances[:, 0, 0].mean() == pytest.approx(expected, abs=0.03)


def test_tvw_weighs_by_the_losses_that_were_known_when_it_forecast():
    tvw = make_combiner("tvw", priors="paper", learning_decay=0.5, particles=32)
    panel = {"a": Normal(0, 1), "b": Normal(1, 1)}
    cases = [Case(placed(panel, t, 3), 0.0) for t in range(5)]
    tilts = run(tvw, cases, refit_every=0)[1].window.periods.tilts[:, 0, 0]
    assert np.log(tilts[:, 0] / tilts[:, 1]) == pytest.approx(
        [0, 0, 0, 0.5 / 3, 0.75 / 3], abs=1e-4
    )


@pytest.mark.parametrize("name", ["tvw", "ssm"])
def test_weights_spread_for_as_many_periods_as_lie_ahead(name):
    """From a known start, as a random walk. The state has learned at one step, as if direct."""
    still = {"step_variance": 1e-4, "persistence": 1, "variance_uncertainty": 0, "learning": "off"}
    settings = still if name == "tvw" else {"weight_variance": 1e-12}
    combiner = make_combiner(name, particles=4_096, **settings)
    panel, rng = dict.fromkeys("ab", Normal(0, 1)), np.random.default_rng(0)
    state, _ = combiner.update(combiner.start(), Case(placed(panel, 0), 0.0), rng)
    near, far = (
        np.diff(combiner.predict(state, placed(panel, h, h), rng).weights[0, 1:]) for h in (1, 16)
    )
    assert far / near == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("name", ["tvw", "vecm_ms", "ims"])
def test_periods_passed_over_take_their_place_in_the_window(name):
    combiner = make_combiner(name, particles=64, sweeps=4, window=3)
    cases = [Case(placed(panel, 6 * t, 6), y) for t, (panel, y) in enumerate(simulate(5))]
    state = run(combiner, cases, refit_every=2)[1]
    periods = state.window.periods if name == "tvw" else state.chains.window
    assert periods.powers.tolist() == [0, 0, 0, 0, 0, 1] * 2
    info = combiner.refit(state, np.random.default_rng(0))[1]
    assert {each.back for each in info.figures} <= {0, 1}


@pytest.mark.slow
def test_fans_filter_and_sampler_match_importance_sampling_when_outcomes_count_in_part():
    """With weights that cannot move, only the intercept and the volatility are unknown."""
    still = {"weight_variance": 1e-12, "weight_drift": 1e-8, "intercept_drift": 1e-12}
    ssm = make_combiner("ssm", particles=20_000, sweeps=400, intercept_variance=1, **still)
    law, rng = ssm.law(1), np.random.default_rng(0)
    law.draws, powers = 20_000, np.array([0.25, 0, 0.25, 1, 0.5])
    periods = draw_periods(5, 1, rng)._replace(
        usual=np.sign(powers), outcomes=np.array([4.0, 0, -3, 2, 5]), powers=powers
    )
    state, particles = chains.draw_prior(law, ssm.settings, rng)
    (mean, persistence, variance), logs = particles.draws.volatility.T, particles.logs
    intercepts, fits = rng.normal(size=20_000), 0.0
    for t in range(5):
        logs = rng.normal(mean + persistence * (logs - mean), np.sqrt(variance))
        fits += powers[t] * stats.norm.logpdf(periods.outcomes[t], intercepts, np.exp(logs / 2))
        particles, _ = cloud.update(particles, take(periods, [t]), rng)
        state = chains.extend(state, law, take(periods, [t]), particles, 5)
    expected = np.average([logs, intercepts], axis=1, weights=np.exp(fits))
    for found in particles, chains.run(state, law, ssm.settings, rng)[1]:
        # Each has a posterior sd of about 0.6, and over 1,000 effective draws.
        assert [found.logs.mean(), found.moments.means[:, 0].mean()] == pytest.approx(
            expected, abs=4 * 0.6 / np.sqrt(1_000)
        )


def test_overlaps_may_be_ignored_as_in_fans_paper():
    ssm, cases = make_combiner("ssm", particles=64, ignore_overlaps=True), simulate(4)
    far = [Case(placed(panel, t, 12), y) for t, (panel, y) in enumerate(cases)]
    assert run(ssm, far)[0][-1].weights == pytest.approx(run(ssm, cases)[0][-1].weights)
