"""With point agents nothing is latent, so every particle and chain is the same conjugate DLM."""

import bps_reference as reference
import numpy as np
import pytest
from panels import outcomes, run, simulate
from scipy import stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from densecast.filters import Case, make_combiner

CASES = simulate(40, noise=(0.3, 0.6, 1.0), kinds=("point",))
X = np.array([[agent.mean for agent in case.panel.values()] for case in CASES])
Y = outcomes(CASES)
GRID = np.array([-3.0, 0.0, 0.5])  # around the outcome
ROUNDING = 1e-7  # the precision matrix has a condition number of about 1e5


def textbook_beliefs(settings):
    posteriors = reference.forward(settings, X, Y)[0]
    return [reference.prior(settings, 3), *(reference.discount(p, settings) for p in posteriors)]


@pytest.mark.parametrize(
    ("refit_every", "window"), [(0, 120), (1, 120), (3, 7), (1, 1)], ids="{}".format
)
@pytest.mark.parametrize("discounts", [(0.95, 0.99), (0.9, 0.8), (1.0, 1.0)], ids=str)
def test_forecasts_match_the_textbook_discount_dlm(discounts, refit_every, window):
    options = dict(zip(["state_discount", "variance_discount"], discounts, strict=True))
    bps = make_combiner("bps", priors="paper", particles=64, sweeps=2, window=window, **options)
    predictions, _ = run(bps, CASES, refit_every=refit_every)
    for ours, belief, x, y in zip(predictions, textbook_beliefs(bps.settings), X, Y, strict=False):
        expected = stats.t.logpdf(y + GRID, *reference.forecast(belief, x))
        assert ours.density.log_density(y + GRID) == pytest.approx(expected, rel=ROUNDING)


def test_weights_and_their_bands_match_the_textbook_discount_dlm():
    bps = make_combiner("bps", priors="paper", particles=64)
    for ours, belief in zip(run(bps, CASES)[0], textbook_beliefs(bps.settings), strict=False):
        scales = np.sqrt(np.diag(belief.C))
        expected = stats.t.ppf([0.5, 0.05, 0.95], belief.n, belief.m[1:, None], scales[1:, None])
        assert ours.weights == pytest.approx(expected, abs=ROUNDING)


@pytest.mark.parametrize("refit_every", [0, 1])
def test_undiscounted_forecasts_match_the_kalman_filter_of_statsmodels(refit_every):
    bps = make_combiner(
        "bps", priors="paper", state_discount=1, variance_discount=1, particles=32, sweeps=1
    )
    kalman = KalmanFilter(1, 4, transition=np.eye(4), obs_cov=[[1.0]], tolerance=0)
    kalman.bind(Y.copy())
    kalman["design"] = reference.with_intercept(X).T[None]
    kalman.initialize_known(np.array([0, 1 / 3, 1 / 3, 1 / 3]), np.eye(4) / 0.01)
    fit = kalman.filter()
    variances, df = fit.forecasts_error_cov[0, 0], 10 + np.arange(len(Y))
    squares = 0.1 + np.append(0, np.cumsum(fit.forecasts_error[0] ** 2 / variances))[:-1]
    densities = [each.density for each in run(bps, CASES, refit_every=refit_every)[0]]
    assert [each.mean for each in densities] == pytest.approx(fit.forecasts[0], rel=ROUNDING)
    expected = np.sqrt(variances * squares / (df - 2))
    assert [each.sd for each in densities] == pytest.approx(expected, rel=ROUNDING)


@pytest.mark.parametrize("refit_every", [0, 1])
def test_scaled_priors_restore_a_tenth_of_the_prior_precision_that_discounting_takes(refit_every):
    bps = make_combiner("bps", state_discount=0.9, particles=32, sweeps=1)
    predictions, state = run(bps, CASES, refit_every=refit_every)
    seen, belief = state.chains.window, reference.prior(bps.settings, 3)
    centre, floor = belief.m, 0.1 * (1 - 0.9) * np.linalg.inv(belief.C)
    for t, (x, y) in enumerate(zip(seen.tables[..., 0], seen.outcomes, strict=True)):
        if t > 0:  # the first period's units are settled only by its outcome
            pit = stats.t.cdf(y, *reference.forecast(belief, x))
            assert predictions[t].density.cdf(Y[t]) == pytest.approx(pit, abs=ROUNDING)
        m, C, n, s = reference.discount(reference.condition(belief, x, y), bps.settings)
        gain = C @ np.linalg.inv(C + s * np.linalg.inv(floor))  # on seeing theta = centre
        belief = reference.Belief(m + gain @ (centre - m), C - gain @ C, n, s)


def test_agent_that_joins_late_starts_at_its_prior_and_leaves_the_others_as_they_were():
    bps = make_combiner("bps", priors="paper", particles=32, sweeps=1)
    early = [Case({name: case.panel[name] for name in "01"}, case.observed) for case in CASES[:20]]
    _, state = run(bps, early)
    m, C, n, s = reference.discount(
        reference.forward(bps.settings, X[:20, :2], Y[:20])[0][-1], bps.settings
    )
    C = np.pad(C, (0, 1))
    C[3, 3] = s / 0.01
    belief = reference.Belief(np.append(m - [0, 1 / 6, 1 / 6], 1 / 3), C, n, s)
    predictions, _ = run(bps, CASES[20:], state, first=20, refit_every=3)
    for ours, x, y in zip(predictions, X[20:], Y[20:], strict=True):
        expected = stats.t.logpdf(y, *reference.forecast(belief, x))
        assert ours.density.log_density(y) == pytest.approx(expected, abs=ROUNDING)
        belief = reference.discount(reference.condition(belief, x, y), bps.settings)
