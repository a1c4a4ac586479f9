"""More agents than `max_regressors`: their pool, and its weights across a group's streams."""

import numpy as np
import pandas as pd
import pytest
from panels import bands, outcomes, rescale, run, simulate

from densecast.daemon import backtest
from densecast.filters import GROUP_COMBINERS, Case, make_combiner
from densecast.filters.arrays import flatten
from densecast.filters.combiners.groups import Alone

SMALL = {"particles": 128, "sweeps": 9}
BPS = make_combiner("bps", **SMALL)
NOISE = (0.1,) * 3 + (2.0,) * 21


def only(case, count):
    return Case(dict([*case.panel.items()][:count]), case.observed)


def test_good_agents_of_a_crowd_gain_the_weight_and_the_intervals_hold():
    cases = simulate(150, noise=NOISE)
    predictions, _ = run(BPS, cases, refit_every=30)
    assert predictions[0].weights[:, 0] == pytest.approx(1 / 24)
    mean, low, high = predictions[-1].weights.T
    assert mean[:3].mean() > 3 * mean[3:].mean()
    assert np.all((mean >= 0) & (low <= mean) & (mean < high))
    (low, _, high), y = bands(predictions[50:]).T, outcomes(cases)[50:]
    assert np.mean((low < y) & (y < high)) > 0.9 - 3 * np.sqrt(0.09 / len(y))
    assert np.median(high - low) < 1.4 * 3.3  # the agents' own are over twice the ideal 3.3


def test_crowds_forecasts_follow_its_units_and_ignore_the_order_of_its_names():
    cases = simulate(25, noise=NOISE)
    moved = [
        Case(
            {f"x{99 - int(name)}": rescale(a, 1e3, 1e6) for name, a in panel.items()}, 1e3 * y + 1e6
        )
        for panel, y in cases
    ]
    ours = (bands(run(BPS, moved)[0]) - 1e6) / 1e3
    assert ours == pytest.approx(bands(run(BPS, cases)[0]), abs=1e-5)


def test_wild_agent_of_a_crowd_has_no_weight():
    cases = simulate(12, noise=NOISE)
    cases[-1].panel["0"] = rescale(cases[-1].panel["0"], 1_000)
    last = run(BPS, cases)[0][-1]
    assert last.weights[0].tolist() == [0, 0, 0]
    assert last.density.mean == pytest.approx(cases[-1].observed, abs=4)


def test_panel_that_grows_into_a_crowd_keeps_what_it_has_learned():
    cases = simulate(90, noise=(0.05, *[0.4] * 10), confidence=3.0)
    _, state = run(BPS, [only(case, 10) for case in cases[:80]])

    def forecasts(state):
        return [run(BPS, [case], state)[0][0] for case in cases[80:]]

    grown, fresh = forecasts(state), forecasts(None)
    widths, fresh_widths = (np.ptp(bands(each), axis=1) for each in (grown, fresh))
    assert np.median(fresh_widths) < 0.8 * np.median(widths)
    assert np.median(widths) == pytest.approx(3.5, rel=0.3)
    assert grown[0].weights[:, 0].argmax() == 0


def test_crowd_has_a_smaller_state_than_five_agents():
    states = [run(BPS, simulate(20, noise=NOISE[:count]))[1] for count in (24, 5)]
    crowd, few = (sum(each.nbytes for each in flatten(state).values()) for state in states)
    assert crowd < few / 2


@pytest.mark.parametrize("agents", [3, 24])
def test_groups_form_with_no_other_stream_is_the_plain_one(agents):
    cases, grouped = simulate(8, noise=NOISE[:agents]), GROUP_COMBINERS["bps"](**SMALL)
    _, state = run(Alone(grouped), cases[:-1])
    assert len(state.ledger.periods) == (7 if agents > 10 else 0)
    [ours], [plain] = (
        run(Alone(grouped), cases[-1:], state)[0],
        run(BPS, cases[-1:], state.inner)[0],
    )
    assert ours.density.to_dict() == plain.density.to_dict()


@pytest.mark.slow
def test_new_stream_of_a_group_starts_with_the_weights_that_the_others_have_learned():
    months, forecasts, observations = pd.period_range("2020-01", periods=20, freq="M"), [], []
    firsts = {"group/a": 0, "group/b": 0, "group/c": 0, "group/new": 19, "alone": 19}
    for seed, (stream, first) in enumerate(firsts.items()):
        for month, (panel, y) in [*zip(months, simulate(20, NOISE, seed=seed), strict=True)][
            first:
        ]:
            place = {"stream": stream, "period": str(month)}
            said = place | {"issued_at": str(month.start_time.date())}
            forecasts += [
                said | {"agent": n, "mean": a.loc, "sd": a.scale} for n, a in panel.items()
            ]
            observations.append(place | {"value": y})
    tables = pd.DataFrame(forecasts), pd.DataFrame(observations)
    weights = backtest(*tables, combiners=["bps"], combiner={"bps": SMALL}).weights
    good = weights[weights.agent.isin([*"012"])].groupby("stream")["mean"].sum()
    assert good["alone"] == pytest.approx(3 / 24)
    assert good["group/new"] > 2 * 3 / 24
