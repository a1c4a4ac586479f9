"""Taking back wrong events, without rewriting what was issued."""

import pytest
from feeds import forecast, joint, joint_series, month, observation, series
from processes import Daemon, densecast

from densecast.config import InputError, parse_events
from densecast.daemon.ingest.requests import Request

LENGTH = 14
NOW = month(LENGTH)
NEXT = [forecast(agent, NOW, mean) for agent, mean in zip("abc", (1, 0, -1), strict=True)]
LATEST = "SELECT period, combiner, n_agents, quantiles FROM latest_forecasts ORDER BY ALL"


def withdrawal(period, stream="s", **fields):
    return {"type": "withdrawal", "stream": stream, "period": period} | fields


@pytest.fixture
def make(make_rig):
    return lambda **settings: make_rig(**{"combiners": "bps,skill_pool"} | settings)


@pytest.mark.parametrize(
    ("wrong", "terms"),
    [
        (forecast("d", NOW, 1e6), {"agent": "d"}),
        (
            forecast("a", NOW, 1e6, issued_at="2031-01-01"),
            {"agent": "a", "issued_at": "2031-01-01"},
        ),
        (forecast("a", "2062-01"), {"agent": "a"}),
        (forecast("a", NOW, horizon=9), {"agent": "a", "horizon": 9}),
        (observation(NOW, 1e6), {}),
        (observation("2062-01", 1.0), {}),
        (observation(month(9), 1e6, as_of="2029-01-01"), {"as_of": "2029-01-01"}),
    ],
)
@pytest.mark.slow
def test_a_stream_goes_on_as_if_the_wrong_event_had_never_come(make, wrong, terms):
    mended, clean = make(agents="random_walk"), make(agents="random_walk")
    for rig in (mended, clean):
        rig.load(*series(LENGTH), *NEXT)
    mended.post(wrong)
    issued = mended.rows("FROM forecasts")
    assert (mended.rows(LATEST) == clean.rows(LATEST)) == (wrong["period"] == "2062-01")
    mended.restart()
    assert mended.post(withdrawal(wrong["period"], reason="a typo", **terms)).accepted == 1
    assert mended.rows(LATEST) == clean.rows(LATEST)
    assert mended.rows("FROM forecasts")[: len(issued)] == issued
    assert mended.rows("SELECT period, kind, reason FROM withdrawals") == [
        (wrong["period"], wrong["type"], "a typo")
    ]
    for rig in (mended, clean):
        rig.post(observation(NOW, 0.5), *(e | {"period": month(LENGTH + 1)} for e in NEXT))
    for sql in (LATEST, "FROM scores ORDER BY ALL", "SELECT value FROM observations ORDER BY ALL"):
        assert mended.rows(sql) == clean.rows(sql)
    assert mended.problems() == []


def test_a_scored_forecast_is_unlearned_and_the_final_version_that_held_it_stays(make):
    mended, clean, wrong = make(), make(), forecast("d", month(5), 50.0)
    mended.load(*series(LENGTH), *NEXT, wrong)
    clean.load(*series(LENGTH), *NEXT)
    finals = mended.finals(f"period < '{NOW}'")
    mended.post(withdrawal(month(5), agent="d"))
    assert mended.finals(f"period < '{NOW}'") == finals
    assert mended.rows(LATEST) == clean.rows(LATEST)
    assert mended.rows("FROM scores WHERE name = 'd'") == []
    added = "SELECT DISTINCT period, year(issued_at) FROM forecasts WHERE cause = 'withdrawal'"
    assert mended.rows(added) == [(NOW, 2030)]


def test_forecasts_that_a_wrong_observation_made_late_count_again(make):
    rig = make()
    rig.post(NEXT[0], observation(NOW, 9.0), NEXT[1])
    assert rig.column("SELECT agent FROM agent_forecasts WHERE late") == ["b"]
    rig.post(withdrawal(NOW))
    assert rig.column("SELECT DISTINCT n_agents FROM final_forecasts") == [2]
    assert rig.rows("FROM scores") == rig.rows("FROM agent_forecasts WHERE late") == []


def test_a_withdrawal_and_its_correction_may_share_a_request(make):
    rig = make()
    rig.post(*NEXT, observation(NOW, 9.0))
    assert rig.post(withdrawal(NOW), observation(NOW, 9.0), observation(NOW, 0.9)).accepted == 3
    assert rig.column("SELECT value FROM vintages ORDER BY vintage") == [9.0, 0.9]
    assert rig.problems() == []


def test_repeats_undo_nothing(make):
    rig, wrong = make(), observation(NOW, 9.0, as_of="2001-04-01")
    rig.post(*NEXT, wrong, withdrawal(NOW))
    assert rig.post(withdrawal(NOW), wrong)[:2] == (0, 2)
    assert rig.rows("FROM observations") == []


def test_withdrawing_all_that_a_stream_has_leaves_no_latest_forecast(make):
    rig = make()
    rig.post(NEXT[0])
    rig.post(withdrawal(NOW, agent="a"))
    assert rig.errors == {}
    assert rig.rows(LATEST) == rig.finals() == rig.rows("FROM raw.densities") == []
    assert rig.one("SELECT count(*) FROM forecasts") == 2


def test_one_variable_may_be_withdrawn_alone(make):
    rig = make(combiners="equal_pool")
    rig.load(
        *joint_series(3),
        joint("a", month(3), {"x": 0, "y": 0}),
        joint("b", month(3), {"x": 1, "y": 9}),
    )
    rig.post(withdrawal(month(2), variable="x"), withdrawal(month(3), agent="b", variable="y"))
    assert rig.column(f"SELECT variable FROM observations WHERE period = '{month(2)}'") == ["y"]
    assert dict(rig.rows("SELECT variable, n_agents FROM latest_forecasts")) == {"x": 2, "y": 1}
    assert rig.problems() == []


@pytest.mark.slow
def test_a_withdrawn_observation_leaves_the_streams_that_it_predicts(make):
    settings = {"combiners": "equal_pool", "stream": {"s": {"agents": "dlm", "predictors": "x"}}}
    mended, clean = make(**settings), make(**settings)
    history = [e for n, name in enumerate("sx") for e in series(30, n, name) if "value" in e]
    for rig in (mended, clean):
        rig.load(*history)
    mended.post(observation(month(29), 99.0, "x", as_of="2029-01-01"))
    assert mended.rows(LATEST) != clean.rows(LATEST)
    mended.post(withdrawal(month(29), "x", as_of="2029-01-01"))
    assert mended.rows(LATEST) == clean.rows(LATEST)
    assert mended.problems() == []


def test_a_group_unlearns_a_wrong_observation(make):
    rig, debut = make(combiners="skill_pool"), [e | {"stream": "flu/new"} for e in NEXT]
    rig.post(*(e | {"stream": "flu/old", "period": month(0)} for e in NEXT))
    rig.post(observation(month(0), 1.0, "flu/old"))
    rig.post(withdrawal(month(0), "flu/old"), *debut)
    assert rig.column("SELECT mean FROM weights WHERE stream = 'flu/new'") == pytest.approx(
        [1 / 3] * 3
    )


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (withdrawal(NOW, "other"), "there is no stream 'other'"),
        (withdrawal(NOW), "no such observation"),
        (withdrawal(NOW, agent="a", horizon=2), "no such forecast"),
        (withdrawal(NOW, horizon=1), "agent is needed too"),
        (withdrawal(NOW, agent="a", as_of="2001-01-01"), "give issued_at"),
    ],
)
def test_a_withdrawal_that_names_nothing_is_refused(make, event, message):
    rig = make(combiners="equal_pool")
    rig.post(*NEXT)
    with pytest.raises(InputError, match=message):
        rig.post(event)


def test_an_agent_cannot_withdraw_its_way_out_of_a_bad_score(make):
    rig = make(combiners="equal_pool")
    rig.post(*NEXT)
    assert rig.submit(Request(parse_events([withdrawal(NOW, agent="a")]), by_agent=True)).accepted
    rig.post(observation(NOW, 9.0))
    with pytest.raises(InputError, match="the outcome is known"):
        rig.submit(Request(parse_events([withdrawal(NOW, agent="b")]), by_agent=True))


def test_the_command_withdraws_from_a_running_daemon(tmp_path):
    with Daemon(tmp_path / "data", "--combiners", "equal_pool") as daemon:
        daemon.post(*NEXT)
        done = densecast("withdraw", "s", NOW, "--agent", "a", "--url", daemon.url)
        assert (done.returncode, done.stdout) == (0, "Withdrawn.\n")
        [latest] = daemon.get("/v1/forecasts/latest")
        assert (latest["cause"], latest["n_agents"]) == ("withdrawal", 2)


def test_a_withdrawn_outcome_no_longer_counts_toward_coverage(make):
    rig = make(combiners="equal_pool")
    rig.post(forecast("a", 1), observation(1, 0), forecast("a", 2), observation(2, 99))
    rig.post(withdrawal(2))
    [coverage] = rig.engine.progress["s"].summary["coverage"]
    assert (coverage["outcomes"], coverage["covered"]) == (1, 1)


def test_an_agent_that_is_left_too_little_history_loses_its_forecast(make):
    rig = make(combiners="equal_pool", agents="mean")
    rig.post(observation(month(0), 999.0), observation(month(1), 1.0))
    assert rig.one("SELECT mean FROM latest_forecasts") == 500
    rig.post(withdrawal(month(0)))
    assert (rig.rows(LATEST), rig.rows("FROM open_forecasts"), rig.problems()) == ([], [], [])


def test_a_variable_that_is_left_too_little_history_loses_its_forecast(make):
    rig = make(combiners="equal_pool", agents="mean", multivariate=True)
    rig.post(observation(month(0), {"x": 1.0, "y": 999.0}), observation(month(1), {"x": 2, "y": 1}))
    rig.post(withdrawal(month(0), variable="y"))
    assert rig.rows("SELECT variable, mean FROM latest_forecasts") == [("x", 1.5)]
