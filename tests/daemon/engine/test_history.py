"""The order of history, and the absence of look-ahead."""

import random

import pytest
from feeds import forecast, month, observation, series

from densecast.config import InputError


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("agents", ["", "dlm"])
def test_changing_future_observations_moves_no_earlier_forecast(make_rig, timed, agents):
    events = series(40, timed=timed, horizons=(1, 3))
    changed = [
        event | {"value": -50 * event["value"]}
        if "value" in event and event["period"] >= month(26)
        else event
        for event in events
    ]
    one, other = make_rig(agents=agents), make_rig(agents=agents)
    one.load(*events)
    other.load(*changed)
    release = one.one(f"SELECT as_of FROM observations WHERE period = '{month(26)}'")
    earlier = f"SELECT * EXCLUDE (id) FROM forecasts WHERE issued_at < '{release}' ORDER BY version"
    assert one.rows(earlier) == other.rows(earlier)
    assert len(one.rows(earlier)) > 100
    for horizon, first_moved in ((1, 27), (3, 29)):
        where = f"combiner = 'bps' AND horizon = {horizon} AND period"
        assert one.finals(f"{where} < '{month(first_moved)}'") == other.finals(
            f"{where} < '{month(first_moved)}'"
        )
        assert one.finals(f"{where} = '{month(first_moved)}'") != other.finals(
            f"{where} = '{month(first_moved)}'"
        )


def _by_kind(events):
    return [[e for e in events if "agent" in e], [e for e in events if "value" in e]]


def _shuffled(events):
    events = random.Random(1).sample(events, len(events))
    return [events[start::4] for start in range(4)]


SPLITS = {
    "forecasts first": _by_kind,
    "observations first": lambda events: _by_kind(events)[::-1],
    "by agent": lambda events: [
        [e for e in events if e.get("agent") == a] for a in ("b", None, "a", "c")
    ],
    "in order": lambda events: [events[start : start + 45] for start in range(0, len(events), 45)],
    "newest first": lambda events: [events[100:], events[:100]],
    "shuffled": _shuffled,
}


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.slow
def test_history_in_pieces_teaches_what_it_would_have_in_order(make_rig, split, timed):
    events = series(26, timed=timed, horizons=(1, 2))
    whole, pieces = make_rig(agents="random_walk"), make_rig(agents="random_walk")
    whole.load(*events)
    issued = []
    for piece in SPLITS[split](events):
        pieces.load(*piece)
        pieces.restart()
        now = pieces.rows("FROM forecasts ORDER BY id")
        assert now[: len(issued)] == issued
        issued = now
    # By agent, b's first round has been scored before the others come, so it is a record.
    rest = f"(period, horizon) NOT IN (('{month(0)}', 1), ('{month(1)}', 2))"
    where = rest if split == "by agent" else "true"
    assert pieces.finals(where) == whole.finals(where)
    if split == "by agent":
        assert {n_agents for *_, n_agents, _ in pieces.finals(f"NOT {rest}")} == {1}
    for view in (
        f"scores WHERE role = 'agent' OR {where}",
        "observations",
        f"weights WHERE {where}",
    ):
        assert pieces.rows(f"FROM {view} ORDER BY ALL") == whole.rows(f"FROM {view} ORDER BY ALL")
    latest = "SELECT period, horizon, combiner, quantiles FROM latest_forecasts ORDER BY ALL"
    assert pieces.rows(latest) == whole.rows(latest)
    assert pieces.problems() == []


def test_an_observation_without_a_time_waits_for_its_period_and_its_forecasts(rig):
    rig.load(
        observation("2020-01", 1),
        observation("2020-02", 1),
        forecast("a", "2020-01", issued_at="2020-02-10T12:00:00Z"),
    )
    days = rig.column("SELECT as_of::DATE::TEXT FROM observations ORDER BY period")
    assert days == ["2020-02-10", "2020-02-29"]
    assert rig.one("SELECT count(*) FROM scores") == 3


@pytest.mark.parametrize(
    ("horizon", "day"), [(0, "2020-05-20"), (1, "2020-05-20"), (3, "2020-03-20")]
)
def test_a_forecast_without_a_time_follows_the_observation_that_it_could_use(rig, horizon, day):
    released = [observation(f"2020-0{m}", m, as_of=f"2020-0{m + 1}-20") for m in range(1, 6)]
    rig.load(*released, forecast("a", "2020-05", horizon=horizon))
    assert set(rig.column("SELECT issued_at::DATE::TEXT FROM final_forecasts")) == {day}


def test_a_forecast_comes_first_on_a_tie_and_is_late_just_after(rig):
    rig.load(
        observation("2020-01", 1, as_of="2020-02-05T08:30:00Z"),
        forecast("tie", "2020-01", issued_at="2020-02-05T09:30:00+01:00"),
        forecast("after", "2020-01", issued_at="2020-02-05T08:30:01Z"),
    )
    assert rig.column("SELECT name FROM scores WHERE role = 'agent'") == ["tie"]


def test_a_forecast_without_a_time_can_only_fill_an_empty_slot_after_the_outcome(rig):
    rig.load(forecast("a", "2020-01", 0), observation("2020-01", 3))
    rig.load(forecast("a", "2020-01", 3), forecast("b", "2020-01", 2))
    errors = rig.rows("SELECT name, error FROM scores WHERE name != 'bps' ORDER BY 1")
    assert errors == [("a", 3), ("b", 1), ("equal_pool", 2)]


def test_only_what_is_computed_before_its_outcome_is_logged_is_live(rig):
    rig.load(forecast("a", "2020-01"), observation("2020-01", 1), forecast("a", "2020-02"))
    found = rig.rows("SELECT DISTINCT period, live FROM forecasts ORDER BY 1")
    assert found == [("2020-01", False), ("2020-02", True)]


def test_older_history_teaches_a_live_stream_and_leaves_its_finals_alone(rig):
    rig.post(*(forecast(agent, month(40)) for agent in "abc"))
    rig.post(observation(month(40), 0.5))
    rig.post(
        *(forecast(agent, month(41), mean) for agent, mean in zip("abc", (1, 0, -1), strict=True))
    )
    live = rig.finals()
    untaught = rig.one("SELECT mean FROM latest_forecasts WHERE combiner = 'bps'")
    rig.load(*series(40))
    assert rig.finals(f"period >= '{month(40)}'") == live
    assert rig.one("SELECT mean FROM latest_forecasts WHERE combiner = 'bps'") > untaught + 0.1
    assert rig.problems() == []


@pytest.mark.parametrize("first", [1, -5, 1_700_000_000_000])
def test_integer_periods_are_learned_in_order(make_rig, first):
    numbered, dated = make_rig(combiners="bps"), make_rig(combiners="bps")
    events = series(8)
    number = {month(t): first + t for t in range(8)}
    numbered.load(*(event | {"period": number[event["period"]]} for event in reversed(events)))
    dated.load(*events)
    means = "SELECT mean FROM final_forecasts ORDER BY version"
    assert numbered.column(means) == pytest.approx(dated.column(means), abs=0.2)
    steps = numbered.column("SELECT period FROM diagnostics WHERE kind = 'step' ORDER BY id")
    assert steps == [str(first + t) for t in range(8)]
    assert numbered.one("SELECT count(*) FROM scores") == 32


def test_dates_in_a_file_become_the_periods_that_their_spacing_shows(rig):
    rig.load(*(observation(f"2020-{m:02}-01", m) for m in (1, 4, 7)), forecast("a", "2020Q4"))
    assert rig.column("SELECT period FROM observations ORDER BY 1") == [
        "2020Q1",
        "2020Q2",
        "2020Q3",
    ]


def test_live_dates_keep_their_spelling_and_gain_a_frequency_from_the_second(make_rig):
    rig = make_rig(agents="random_walk")
    for day, value in (("2025-01-04", 1.0), ("2025-01-11", 1.5)):
        rig.post(observation(day, value))
    assert set(rig.column("SELECT period FROM latest_forecasts")) == {"2025-01-18"}
    assert rig.engine.progress["s"].summary["frequency"] == "weekly"


def test_an_observation_without_a_time_follows_the_live_forecasts_before_it(rig):
    rig.post(forecast("a", "2029Q4"))
    rig.load(observation("2029Q4", 1))
    assert rig.rows("SELECT count(*), bool_and(live) FROM final_forecasts") == [(2, True)]
    assert rig.one("SELECT count(*) FROM scores") == 3


def test_a_forecast_without_a_time_is_not_dated_after_its_receipt(make_rig):
    rig = make_rig(combiners="equal_pool")
    rig.load(forecast("a", "2030Q2", 0.5))
    rig.post(forecast("a", "2030Q2", 9, issued_at="2030-01-01T00:00:02Z"))
    assert rig.rows("SELECT second(issued_at), mean FROM forecasts") == [(1, 0.5), (2, 9)]


def test_an_integer_period_is_not_known_to_a_forecast_that_could_not_have_used_it(make_rig):
    forecasts = [
        forecast("a", t + 4, horizon=4, issued_at=f"2020-01-{t + 1:02}") for t in range(20)
    ]
    rigs = make_rig(), make_rig()
    for rig, value in zip(rigs, (0.5, 3.0), strict=True):
        rig.load(*forecasts, *(observation(t, value if t == 10 else 0.5) for t in range(20)))
    assert rigs[0].finals("period::INT < 14") == rigs[1].finals("period::INT < 14")
    assert rigs[0].finals("period = '14'") != rigs[1].finals("period = '14'")


def test_dates_of_a_finer_frequency_are_refused_and_overwrite_nothing(rig):
    rig.load(observation("2020-01-01", 1), observation("2020-04-01", 1))
    assert rig.load(observation("2020-09-30", 1), observation("2020-10-02", 1)).accepted == 2
    with pytest.raises(InputError, match="2020-02-01 lies inside 2020Q1"):
        rig.load(observation("2020-02-01", 2))


def test_two_saturdays_do_not_make_a_stream_monthly(rig):
    rig.load(observation("2025-02-01", 1), observation("2025-03-01", 1))
    rig.load(observation("2025-02-08", 1))
    assert rig.engine.progress["s"].summary["frequency"] == "weekly"


def test_a_built_in_forecast_is_withdrawn_if_history_shows_that_its_outcome_was_known(make_rig):
    rig = make_rig(agents="random_walk")
    rig.post(observation("2020-01", 1), observation("2020-02", 2.5))
    rig.load(forecast("a", "2020-03", issued_at="2020-03-05"), observation("2020-03", 2))
    scored = rig.column("SELECT name FROM scores WHERE period = '2020-03' ORDER BY 1")
    assert scored == ["a", "bps", "equal_pool"]


@pytest.mark.parametrize("restarts", [False, True])
def test_late_history_reaches_a_built_in_forecast_that_was_made_live(make_rig, restarts):
    late, ordered = (make_rig(combiners="equal_pool", agents="mean") for _ in range(2))
    *past, live = [event for event in series(12, timed=True) if event["type"] == "observation"]
    revision = past[5] | {"value": 120.0, "as_of": "2000-09-01"}
    ordered.load(*past, revision)
    ordered.post(live)
    late.load(*past)
    late.post(live)
    issued = late.rows("FROM forecasts")
    late.load(revision)
    assert late.rows("FROM forecasts")[: len(issued)] == issued
    if restarts:
        late.restart()
    sql = f"SELECT quantiles FROM {{}} WHERE period = '{month(12)}'"
    assert late.one(sql.format("latest_forecasts")) == ordered.one(sql.format("latest_forecasts"))
    for rig in late, ordered:
        rig.post(observation(month(12), 0.0))
    assert late.one(sql.format("final_forecasts")) == ordered.one(sql.format("final_forecasts"))
    assert late.problems() == []
