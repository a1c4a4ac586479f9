import pytest
from feeds import forecast, observation

from densecast.config import InputError, parse_events
from densecast.daemon.ingest.requests import Request


def _refused(rig, *events):
    seq = rig.admission.seq
    with pytest.raises(InputError) as caught:
        rig.post(*events)
    assert rig.admission.seq == seq
    return [(problem.position, problem.field) for problem in caught.value.problems]


@pytest.mark.parametrize(
    ("field", "event"),
    [
        ("stream", lambda n, period: observation(period, 1, f"s{n}")),
        ("agent", lambda n, period: forecast(f"a{n}", period)),
        ("horizon", lambda n, period: forecast("a", period, horizon=n)),
        ("variable", lambda n, period: observation(period, {f"v{n}": 1})),
    ],
)
@pytest.mark.slow
def test_the_first_to_come_keep_their_places_across_restarts(make_rig, field, event):
    rig = make_rig(combiners="equal_pool", **{f"max_{field}s": 2})
    rig.post(event(1, 1))
    assert _refused(rig, event(2, 1), event(3, 1), event(1, 2), event(3, 2)) == [
        (1, field),
        (3, field),
    ]
    rig.post(event(4, 1))  # the refused request has taken no place
    rig.restart(**{f"max_{field}s": 1})
    assert _refused(rig, event(2, 3)) == [(0, field)]
    assert rig.post(event(1, 3), event(4, 3)).accepted == 2


def test_requests_that_share_a_commit_share_the_quota(make_rig):
    rig = make_rig(combiners="equal_pool", max_agents=1, max_streams=1)
    events = forecast("a", 1), forecast("b", 1), observation(1, 1), observation(1, 1, "other")
    answers, _ = rig.admission.admit([Request(parse_events([each])) for each in events], 1)
    assert [isinstance(each, InputError) for each in answers] == [False, True, False, True]


def test_a_period_must_be_near_another_of_its_stream(make_rig):
    rig = make_rig(combiners="equal_pool", max_gap=8)

    def quarters(*periods):
        return [observation(period, 1) for period in periods]

    assert _refused(rig, *quarters("2205Q1", "2025Q1", "2025Q2")) == [(0, "period")]
    rig.post(*quarters("2025Q1"))
    rig.restart()
    assert _refused(rig, *quarters("2027Q2", "2022Q4", "2027Q3")) == [
        (n, "period") for n in range(3)
    ]
    assert rig.post(*quarters("2029Q1", "2027Q1", "2023Q1")).accepted == 3


def test_times_at_odd_intervals_may_be_a_year_apart(make_rig):
    rig = make_rig(combiners="equal_pool")
    times = "2020-01-01T00:00:00Z", "2020-01-01T00:00:01Z", "2020-12-01T00:00:00Z"
    assert rig.post(*(observation(time, 1) for time in times)).accepted == 3
    assert _refused(rig, observation("2022-01-01T00:00:00Z", 1)) == [(0, "period")]
