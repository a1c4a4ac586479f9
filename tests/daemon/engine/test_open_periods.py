"""Every open period follows new settings and withdrawals, and not only the newest."""

import pytest
from feeds import forecast, month, observation

MEANS = {"a": 1, "b": 2, "c": 9}
READ = (
    "SELECT period, horizon, combiner, n_agents, quantiles FROM open_forecasts ORDER BY ALL",
    "SELECT period, horizon, combiner, n_agents, quantiles FROM latest_forecasts ORDER BY ALL",
    "SELECT ordinal, horizon, combiner, density, numbers FROM raw.densities ORDER BY ALL",
)


def panel(period, **fields):
    return [forecast(agent, month(period), mean, 2.0, **fields) for agent, mean in MEANS.items()]


def withdrawal(period, **terms):
    return {"type": "withdrawal", "stream": "s", "period": month(period)} | terms


def assert_alike(rig, twin):
    for sql in READ:
        assert rig.rows(sql) == twin.rows(sql)
    assert rig.problems() == []


@pytest.mark.parametrize(
    "changes",
    [
        [{"lower": 0}],
        [{"min_agents": 4}],
        [{"min_agents": 4}, {"min_agents": 1}],
        [{"benchmarks": [*MEANS]}],
        [{"benchmarks": ["c"]}, {"benchmarks": []}],
        [{"combiners": "equal_pool"}, {"combiners": "equal_pool,median"}],
    ],
)
def test_after_new_settings_they_are_as_if_those_had_always_held(make_rig, changes):
    first = {"combiners": "equal_pool,median"}
    rig, twin = make_rig(**first), make_rig(**first | changes[-1])
    for each in rig, twin:
        each.post(*panel(3), observation(month(3), 1.5))
        each.post(*panel(4))
        each.post(*panel(5))
    for change in changes:
        rig.restart(**change)
    assert_alike(rig, twin)


def test_none_keeps_what_a_withdrawn_outcome_taught(make_rig):
    rig, twin = (make_rig(combiners="skill_pool") for _ in range(2))
    for each in rig, twin:
        each.post(*panel(2), *panel(3), observation(month(3), 1.5))
    rig.post(observation(month(2), 9.0))
    for each in rig, twin:
        each.post(*panel(4))
        each.post(*panel(5))
    rig.post(withdrawal(2))
    sql = f"SELECT period, quantiles FROM open_forecasts WHERE period > '{month(3)}' ORDER BY ALL"
    assert rig.rows(sql) == twin.rows(sql) != []


def test_one_that_a_withdrawal_leaves_too_few_agents_is_no_longer_published(make_rig):
    rig, twin = (make_rig(combiners="equal_pool", min_agents=3) for _ in range(2))
    rig.post(*panel(4), *panel(5))
    twin.post(*panel(4), *panel(5)[:2])
    rig.post(withdrawal(5, agent="c"))
    assert_alike(rig, twin)


def test_a_withdrawal_at_one_horizon_does_not_judge_another_by_its_stated_times(make_rig):
    rig = make_rig(combiners="equal_pool")
    rig.post(*panel(5, horizon=2, issued_at="2000-05-10"))
    rig.post(*panel(5, horizon=1, issued_at="2000-05-09"))
    before = rig.rows(READ[0])
    rig.post(forecast("z", month(5), horizon=2, issued_at="2000-05-11"))
    rig.post(withdrawal(5, agent="z"))
    assert rig.rows(READ[0]) == before
