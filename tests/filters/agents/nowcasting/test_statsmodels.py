"""`dfm` against statsmodels' DynamicFactorMQ, at the same parameters."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from economies import economy, taught
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

from densecast.filters.agents.nowcasting import dfm, kalman
from densecast.filters.agents.nowcasting.agent import Fit, FittedView
from densecast.filters.agents.nowcasting.factors import Factors, Layout, cells
from densecast.filters.agents.nowcasting.panel import Frame, lay_out, shapes
from densecast.filters.agents.parts import PartTable

QUARTERS, NAMES = 30, ["x0", "x1", "x2", "x3"]
SLOPES = np.array([[0.5, 0.1, 0.2, 0.0], [-0.2, 0.3, 0.1, 0.1]])
ROOT = np.array([[0.8, 0.0], [0.3, 0.6]])
LOADINGS = np.array([[0.3, 0.1], [0.9, 0.2], [0.5, -0.6], [1.1, 0.0], [0.2, 0.7]])  # gdp first
RHO, SHOCKS = np.array([0.3, 0.5, -0.4, 0.0, 0.8]), np.array([0.1, 0.5, 0.9, 0.7, 0.4])
FRAME = Frame(
    3, np.array(["", *NAMES]), np.array([3, 1, 1, 1, 1]), np.zeros(5, bool), np.zeros(5), np.ones(5)
)


@cache
def vintages():
    """The second has a quarter and several months more, and some revisions, new and old."""
    y, x = economy(QUARTERS + 2, 4)
    new = np.column_stack(
        [np.repeat((y - 2) / 3, 3), *((v - v.mean()) / v.std() for v in x.values())]
    )
    new[np.arange(len(new)) % 3 < 2, 0] = new[:20, 1] = new[40:42, 2] = new[55, 4] = np.nan
    new[-6:, 0] = new[-1:, 1:] = new[-4:, 3] = np.nan
    old = new.copy()
    old[-7:, 0] = old[-3:, 1] = old[-2:, 2] = old[-5:, 3] = np.nan
    old[-10, 0] += 0.5
    old[-5, 1] -= 0.7
    old[-30, 4] += 0.4
    return old, new


def table(values):
    rows, columns = np.nonzero(~np.isnan(values))
    starts, ends = np.where(columns, rows % 3 / 3, 0), (rows % 3 + 1) / 3
    return PartTable(FRAME.names, 3, rows // 3, columns, starts, ends, values[rows, columns])


def ours(values):
    """statsmodels weighs a quarter's months by 1, 2, 3, 2, 1, which is 9 times our weights."""
    loadings = np.hstack([LOADINGS, np.zeros((5, 8))])
    loadings[0] = np.kron(9 * shapes(3, 5)[0], LOADINGS[0])
    variances = SHOCKS / (1 - RHO**2) * [81, 1, 1, 1, 1]
    factors = Factors(SLOPES, ROOT @ ROOT.T, loadings, RHO, variances, drift=0.0)
    panel = lay_out(table(values), FRAME, 0, QUARTERS + 1)
    return Fit(dfm.prepare(factors, FRAME, panel.rows(0, 3 * QUARTERS - 3)), FRAME), panel


def theirs(values):
    months = pd.period_range("2000-01", periods=len(values), freq="M")
    quarterly = pd.DataFrame({"gdp": values[2::3, 0]}, months[2::3].asfreq("Q"))
    model = DynamicFactorMQ(
        pd.DataFrame(values[:, 1:], months, NAMES),
        endog_quarterly=quarterly,
        factors=1,
        factor_multiplicities=2,
        factor_orders=2,
        standardize=False,
    )
    order = [1, 2, 3, 4, 0]
    parts = LOADINGS[order].ravel(), SLOPES.ravel(), ROOT[np.tril_indices(2)]
    return model.smooth(np.concatenate([*parts, RHO[order], SHOCKS[order]]))


@pytest.mark.parametrize("vintage", [0, 1])
def test_likelihood_and_smoothed_factors_match(vintage):
    values = vintages()[vintage]
    (fit, panel), peer = ours(values), theirs(values)
    factors, system, _ = fit.parameters
    data = cells(factors, FRAME, panel).data
    filtered = kalman.run_filter(system, data, panel.crisis)
    assert filtered.log_likelihood == pytest.approx(peer.llf, abs=1e-6)
    now = Layout.of(factors, FRAME).f.start + np.arange(2)
    means = kalman.smooth_means(system, data, filtered)[:, now]
    assert means == pytest.approx(peer.smoothed_state[:2].T, abs=1e-7)
    covariances = kalman.smooth_covariances(system, data, filtered, now)
    assert covariances == pytest.approx(peer.smoothed_state_cov[:2, :2].T, abs=1e-7)


@pytest.mark.parametrize("vintage", [0, 1])
@pytest.mark.parametrize("steps", [1, 2])
def test_nowcast_and_its_variance_match(vintage, steps):
    """The filter goes on from its head for the first vintage, and starts again for the second."""
    values, origin = vintages()[vintage], 3 * (QUARTERS - 1 + vintage) - 1
    fit, panel = ours(vintages()[0])[0], ours(values)[1]
    assert (dfm.run(fit.parameters, FRAME, panel, origin).first > 0) != vintage
    agent = dfm.Dfm()
    view = FittedView(agent, fit, table(values), origin // 3, range(QUARTERS + 2))
    found = agent.project(view, steps)
    wanted, row = theirs(values).get_prediction(information_set="smoothed"), origin + 3 * steps
    assert found.mean == pytest.approx(wanted.predicted_mean["gdp"].iloc[row], abs=1e-7)
    assert found.stretch == pytest.approx(wanted.se_mean["gdp"].iloc[row], abs=1e-7)


def test_news_matches_item_by_item():
    (old, new), agent = vintages(), dfm.Dfm()
    fit = ours(old)[0]
    [before] = agent.look(fit, table(old), QUARTERS - 2, [3])
    [after] = agent.look(fit, table(new), QUARTERS - 1, [2])
    items = agent.explain_move(before.outlook, after.outlook)
    asked = {"impact_date": "2007-12", "impacted_variable": "gdp", "revisions_details_start": 0}
    peer = theirs(new).news(theirs(old), comparison_type="previous", **asked)

    def said(kind):
        found = {}
        for item in (each for each in items if each.kind == kind):
            month = 3 * (QUARTERS + 1 - item.back) + (round(3 * item.start) if item.name else 2)
            label = str(pd.Period("2000-01") + month), item.name or "gdp"
            found[label] = pytest.approx([item.actual, item.expected, item.impact], abs=1e-7)
        return found

    def listed(details, *columns):
        return {(str(key[2]), key[3]): row[[*columns]].tolist() for key, row in details.iterrows()}

    assert len(items) == 8
    assert said("release") == listed(
        peer.details_by_impact, "observed", "forecast (prev)", "impact"
    )
    assert said("revision") == listed(
        peer.revision_details_by_impact, "revised", "observed (prev)", "impact"
    )


@pytest.mark.slow
def test_em_finds_the_parameters_that_made_the_data():
    """With 900 months, a correlation has a standard error of about 0.03."""
    y, x = economy(300, seed=1)
    options = {"factors": 1, "lags": 1, "least_noise": 0, "window": 300, "refit_every": 100}
    factors = taught("dfm", y, x, **options)[1][299].fit.parameters.factors
    assert factors.slopes[0, 0] == pytest.approx(0.7, abs=0.08)
    assert factors.persistence[1:] == pytest.approx([0.2] * 6, abs=0.12)
    assert factors.variances[1:] == pytest.approx([1.04 / 2.0] * 6, abs=0.1)
