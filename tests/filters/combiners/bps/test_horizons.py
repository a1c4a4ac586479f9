"""Forecasts several steps ahead: what their outcomes teach, and how far the parameters drift."""

import bps_reference as reference
import numpy as np
import pytest
from panels import bands, outcomes, run, simulate
from scipy import stats

from densecast.filters import Case, make_combiner
from densecast.filters.combiners.panels import PanelTable, Place
from densecast.filters.combiners.sequence import combine

POINTS = simulate(30, noise=(0.3, 1.0), kinds=("point",))


def ahead(case, steps):
    panel = PanelTable.of(case.panel)
    panel.place = Place(steps, 0, season=0, is_alone=True)
    return Case(panel, case.observed)


def test_parameters_learned_one_step_ahead_drift_for_every_step_of_a_far_forecast():
    bps = make_combiner("bps", priors="paper", particles=32, variance_discount=0.95)
    x = np.array([[agent.mean for agent in case.panel.values()] for case in POINTS])
    belief = reference.forward(bps.settings, x[:-1], outcomes(POINTS[:-1]))[0][-1]
    for _ in range(12):
        belief = reference.discount(belief, bps.settings)
    _, state = run(bps, POINTS[:-1])
    ours = bps.predict(state, ahead(POINTS[-1], 12).panel, np.random.default_rng(0))
    levels = np.array([0.5, 0.05, 0.95])
    expected = stats.t.ppf(levels, *reference.forecast(belief, x[-1]))
    assert ours.density.quantile(levels) == pytest.approx(expected, rel=1e-6)
    scales = np.sqrt(np.diag(belief.C))[1:, None]
    assert ours.weights == pytest.approx(stats.t.ppf(levels, belief.n, belief.m[1:, None], scales))


def test_model_whose_step_is_the_horizon_drifts_only_once():
    bps = make_combiner("bps", particles=32, skip_overlaps=True)
    _, state = run(bps, POINTS[:-1])
    near, far = (
        bps.predict(state, ahead(POINTS[-1], h).panel, np.random.default_rng(0)) for h in (1, 24)
    )
    assert far.density.sd == pytest.approx(near.density.sd)


def test_very_far_forecast_keeps_a_variance():
    bps = make_combiner("bps", particles=32, state_discount=0.5, variance_discount=0.9)
    _, state = run(bps, POINTS[:-1])
    far = bps.predict(state, ahead(POINTS[-1], 5_000).panel, np.random.default_rng(0))
    assert 0.5 < far.density.sd < 10


@pytest.mark.parametrize("refit_every", [0, 7])
@pytest.mark.parametrize(("options", "worth"), [({}, 1 / 4), ({"skip_overlaps": True}, 1)])
def test_outcome_four_steps_ahead_teaches_a_quarter_unless_the_others_are_skipped(
    options, worth, refit_every
):
    fixed = {"state_discount": 1, "variance_discount": 1, "particles": 32, "sweeps": 2}
    bps = make_combiner("bps", **fixed, **options)
    _, state = run(bps, [ahead(case, 4) for case in POINTS], refit_every=refit_every)
    seen, df = state.chains.window, max(10 * worth, 3)
    rows = np.column_stack([np.ones(30), seen.tables[..., 0], seen.outcomes])
    rows[:, -1] -= seen.tables[..., 0].mean(axis=1)
    sums = worth * rows.T @ rows + np.diag([1_000, 20, 20, df])
    sums[-1, -1] -= sums[-1, :-1] @ np.linalg.solve(sums[:-1, :-1], sums[-1, :-1])
    assert state.cloud.blocks[0, :, 0] == pytest.approx(sums[np.tril_indices(4)])
    assert state.cloud.df == pytest.approx(df + 30 * worth)


def test_hours_forecast_together_are_worth_the_same():
    cases = [ahead(case, 1 + t % 6) for t, case in enumerate(simulate(60))]
    _, state = run(make_combiner("bps", particles=32), cases, refit_every=0)
    assert state.chains.window.worths[-12:] == pytest.approx(1 / 3.5, rel=0.05)


@pytest.mark.slow
def test_overlapping_errors_neither_narrow_the_intervals_nor_mislead_the_weights():
    rng, bps = np.random.default_rng(0), make_combiner("bps", particles=256, sweeps=9)
    held, ours, plain = [], 0.0, 0.0
    for seed in range(12):
        shocks = rng.normal(size=(211, 5)) / np.sqrt(12)
        errors = np.lib.stride_tricks.sliding_window_view(shocks, 12, axis=0).sum(axis=2)
        means, y = 0.5 * errors[:, 1:], errors[:, 0]
        low, middle, high = bands(combine(bps, means, np.hypot(1, 0.5), y, seed, steps=12)).T
        held += [(low < y) & (y < high)]
        ours, plain = ours + np.sum((middle - y) ** 2), plain + np.sum((means.mean(1) - y) ** 2)
    assert 0.87 < np.mean(held) < 0.97  # the agents' own spread would cover 93%
    assert ours < 1.06 * plain
