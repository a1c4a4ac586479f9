"""Streams of several variables, and what methods report."""

import random

import numpy as np
import pytest
from feeds import forecast, joint, joint_series, month, observation, series
from scipy.stats import multivariate_normal, norm

from densecast.config import InputError
from densecast.filters.combiners.joint_bps.combiner import JointBps
from densecast.filters.combiners.panels import steps_ahead

JOINT_SCORES = "SELECT name, log_score FROM scores WHERE variable IS NULL"
EACH = "SELECT variable, period, combiner, quantiles FROM final_forecasts ORDER BY ALL"
COV = [[1, 0.8], [0.8, 1]]


def test_a_joint_forecast_gives_a_row_for_each_variable_and_a_joint_score(make_rig):
    rig = make_rig(combiners="equal_pool,median")
    rig.post(joint("a", 1, {"y": 5, "x": 0}), joint("b", 1, {"x": 2, "y": 5}))
    found = rig.rows("SELECT variable, round(q50, 6), n_agents FROM latest_forecasts ORDER BY 1")
    assert found == [("x", 1, 2)] * 2 + [("y", 5, 2)] * 2
    rig.post(observation(1, {"x": 1.5, "y": 4.5}))
    a, b = (multivariate_normal([x, 5], COV).logpdf([1.5, 4.5]) for x in (0, 2))
    apart = rig.one("SELECT sum(log_score) FROM scores WHERE name = 'median' AND variable NOT NULL")
    expected = {"a": a, "b": b, "equal_pool": np.logaddexp(a, b) - np.log(2), "median": apart}
    assert dict(rig.rows(JOINT_SCORES)) == pytest.approx(expected)
    assert rig.rows("SELECT variable, value FROM observations ORDER BY 1") == [
        ("x", 1.5),
        ("y", 4.5),
    ]
    assert rig.engine.progress["s"].summary["variables"] == ["x", "y"]


def test_a_missing_variable_is_left_out_of_the_joint_score_until_it_comes(make_rig):
    rig = make_rig(combiners="equal_pool")
    rig.post(joint("a", 1, {"x": 0, "y": 0}), observation(1, {"x": 1, "y": None}))
    assert dict(rig.rows(JOINT_SCORES))["equal_pool"] == pytest.approx(norm.logpdf(1))
    rig.post(observation(1, 2, variable="y"))
    whole = multivariate_normal([0, 0], COV).logpdf([1, 2])
    assert dict(rig.rows(JOINT_SCORES)) == pytest.approx({"a": whole, "equal_pool": whole})
    assert rig.post(observation(1, {"x": 1, "y": 2})).duplicates == 1


@pytest.mark.parametrize("send", ["post", "load"])
def test_each_variable_closes_at_its_own_release(make_rig, send):
    rig = make_rig(combiners="equal_pool,median")
    getattr(rig, send)(
        joint("a", "2020Q1", {"cpi": 1, "gdp": 1}, issued_at="2020-04-01"),
        observation("2020Q1", 1.5, variable="cpi", as_of="2020-04-10"),
        joint("a", "2020Q1", {"cpi": 1.5, "gdp": 3}, issued_at="2020-04-15"),
        observation("2020Q1", 2.5, variable="gdp", as_of="2020-04-28"),
    )
    errors = rig.rows("SELECT DISTINCT variable, round(error, 6) FROM scores WHERE error NOT NULL")
    assert sorted(errors) == [("cpi", 0.5), ("gdp", -0.5)]
    assert rig.one("SELECT count(*) FROM scores") == 9
    assert rig.column("SELECT variable FROM agent_forecasts WHERE late") == ["cpi"]


def test_agents_may_forecast_one_variable_or_several(make_rig):
    rig = make_rig(combiners="equal_pool")
    rig.post(joint("a", 1, {"x": 0, "y": 0}), forecast("b", 1, 4, variable="y"))
    rig.post(forecast("a", 1, 1, variable="x"), observation(1, {"x": 0, "y": 0}))
    found = rig.rows("SELECT variable, n_agents, mean FROM final_forecasts ORDER BY 1")
    assert found == [("x", 1, pytest.approx(1)), ("y", 2, pytest.approx(2))]
    assert rig.rows("SELECT variable, agent FROM weights ORDER BY ALL") == [
        ("x", "a"),
        ("y", "a"),
        ("y", "b"),
    ]
    assert dict(rig.rows(JOINT_SCORES)).keys() == {"a", "equal_pool"}


def test_a_combiner_for_one_variable_runs_on_each_as_on_a_stream_of_its_own(make_rig):
    several, alone = make_rig(combiners="bma"), make_rig(combiners="bma")
    several.load(*joint_series(20))
    alone.load(*series(20, seed=1))
    sql = "SELECT quantiles FROM final_forecasts WHERE variable != 'x' ORDER BY period"
    assert np.array(several.column(sql)) == pytest.approx(np.array(alone.column(sql)))


@pytest.mark.slow
def test_history_of_several_variables_may_come_in_any_order(make_rig):
    events = [e for e in joint_series(15) if "agent" in e] + [
        observation(e["period"], value, variable=name)
        for e in joint_series(15)
        for name, value in e.get("value", {}).items()
    ]
    settings = {"combiners": "bps,apart", "agents": "random_walk"}
    settings["combiner"] = {"apart": {"method": "bps", "by_variable": True, "sweeps": 4}}
    whole, pieces = make_rig(**settings), make_rig(**settings)
    whole.load(*events)
    random.Random(0).shuffle(events)
    for start in range(3):
        pieces.load(*events[start::3])
        pieces.restart()
    assert pieces.rows(EACH) == whole.rows(EACH)
    assert pieces.rows("FROM scores ORDER BY ALL") == whole.rows("FROM scores ORDER BY ALL")
    steps = (
        "SELECT name, variable, count(*) FROM diagnostics WHERE kind = 'step' AND role = 'combiner'"
    )
    assert whole.rows(f"{steps} GROUP BY ALL ORDER BY ALL") == [
        ("apart", "x", 15),
        ("apart", "y", 15),
        ("bps", None, 15),
    ]
    assert pieces.problems() == []


@pytest.mark.slow
def test_a_joint_combiner_learns_the_same_from_variables_that_come_apart(make_rig):
    together, apart = (
        make_rig(combiners="bps", combiner={"bps": {"min_diversity": 0}}) for _ in "12"
    )
    for event in [*joint_series(5), joint("a", month(5), {"x": 0, "y": 0})]:
        together.post(event)
        for part in (
            [event]
            if "agent" in event
            else [event | {"value": {k: v}} for k, v in event["value"].items()]
        ):
            apart.post(part)
    assert apart.rows(EACH) == together.rows(EACH)


def test_a_transform_applies_to_every_variable(make_rig):
    rig = make_rig(transform="log", combiners="bps,equal_pool")
    rig.post(joint("a", 1, {"x": 10, "y": 1000}), observation(1, {"x": 11, "y": 1001}))
    assert rig.column("SELECT q50 FROM forecasts ORDER BY variable") == pytest.approx(
        [10, 10, 1000, 1000], rel=0.01
    )
    scores = dict(rig.rows(JOINT_SCORES))
    assert scores["equal_pool"] == pytest.approx(scores["a"], abs=0.1)
    with pytest.raises(InputError, match=r"value\.y is -1"):
        rig.post(observation(2, {"x": 1, "y": -1}))


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (observation(1, {"x": 1}), observation(2, 1), "variable is missing"),
        (observation(1, 1), joint("a", 2, {"x": 0, "y": 0}), "this stream has only one"),
    ],
)
def test_an_event_must_agree_with_its_stream_on_having_variables(rig, first, second, words):
    rig.post(first)
    rig.restart()
    with pytest.raises(InputError, match=words):
        rig.post(second)


def test_too_many_variables_fail_the_joint_combiner_alone_and_say_what_to_do(make_rig):
    rig = make_rig(combiners="bps,median")
    rig.post(joint("a", 1, dict.fromkeys(map(str, range(21)), 0)))
    assert rig.rows("SELECT combiner, count(*) FROM forecasts GROUP BY 1") == [("median", 21)]
    assert "set by_variable = true" in rig.one("SELECT message FROM diagnostics")


def test_direct_projection_combines_each_horizon_as_horizon_one_has_learned(make_rig):
    direct = {"direct": {"method": "bma", "projection": "direct"}}
    rig = make_rig(combiners="bma,direct", combiner=direct)
    swapped = {"a": "c", "b": "b", "c": "a"}
    events = series(40, horizons=(1, 3))
    rig.load(*(e | {"agent": swapped[e["agent"]]} if e.get("horizon") == 3 else e for e in events))
    best = f"SELECT combiner, arg_max(agent, mean) FROM weights WHERE period = '{month(41)}'"
    assert dict(rig.rows(f"{best} GROUP BY 1")) == {"bma": "c", "direct": "a"}


def test_figures_are_filed_under_the_period_that_they_are_about(make_rig):
    rig = make_rig(combiner={"bps": {"min_diversity": 0, "window": 10}})
    rig.load(*series(26))
    periods = "SELECT period FROM figures WHERE agent = 'a' AND figure = '{}' ORDER BY 1"
    assert rig.column(periods.format("coefficient")) == [month(t) for t in range(26)]
    assert rig.column(periods.format("retrospective_coefficient")) == [
        month(t) for t in [*range(2, 12), *range(14, 24)]
    ]
    assert (
        rig.column("SELECT ess > 1 AND rhat > 0.5 FROM diagnostics WHERE kind = 'refit'")
        == [True] * 2
    )
    assert rig.problems() == []


def test_forecasts_made_before_any_outcome_count_for_as_little_as_later_ones(make_rig, monkeypatch):
    steps, update = [], JointBps.update

    def noted(self, state, case, rng):
        steps.append(steps_ahead(case.panel))
        return update(self, state, case, rng)

    monkeypatch.setattr(JointBps, "update", noted)
    rig = make_rig(combiners="bps")
    rig.load(
        *(joint("a", month(t), {"x": 0, "y": 0}, horizon=3) for t in range(6)),
        *(observation(month(t), {"x": t, "y": -t}) for t in range(6)),
    )
    assert steps == [3] * 6


def test_a_combiner_that_skips_overlaps_learns_from_periods_a_horizon_apart(make_rig):
    rig = make_rig(combiners="bps", combiner={"bps": {"skip_overlaps": True}})
    rig.load(*series(10, horizons=(1, 3)))
    steps = "SELECT period FROM diagnostics WHERE kind = 'step' AND horizon = {} ORDER BY id"
    assert rig.column(steps.format(1)) == [month(t) for t in range(10)]
    assert rig.column(steps.format(3)) == [month(3), month(6), month(9)]
    assert rig.one("SELECT count(*) FROM scores WHERE name = 'bps' AND horizon = 3") == 8
