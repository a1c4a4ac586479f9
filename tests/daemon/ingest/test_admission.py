"""Repeats, and events that do not fit their stream."""

import pytest
from feeds import forecast, observation, series

from densecast.config import InputError, parse_events
from densecast.daemon.ingest.requests import Request

DAY = "2020-02-01"


@pytest.mark.parametrize(
    ("events", "accepted"),
    [
        ([observation(1, 1, id="x"), observation(2, 2, id="x")], [1, 0]),
        ([observation(1, 1, id="x"), observation(1, 1, id="y")], [1, 1]),
        (
            [observation(1, 1), observation(1, 1.0), observation(1, 2), observation(1, 1)],
            [1, 0, 1, 1],
        ),
        (
            [observation(1, 1, as_of=DAY), observation(1, 2), observation(1, 1, as_of=DAY)],
            [1, 1, 0],
        ),
        ([observation(1, 1, as_of=DAY), observation(1, 1, as_of="2020-03-01")], [1, 1]),
        ([observation(1, 1, as_of=DAY), observation(1, 1)], [1, 0]),
        ([forecast("a", "2020Q1"), forecast("a", "2020-q1"), forecast("b", "2020Q1")], [1, 0, 1]),
        ([forecast("a", 1), forecast("a", 1, horizon=2), forecast("a", 1, stream="t")], [1, 1, 1]),
    ],
)
def test_a_repeated_event_is_a_no_op(make_rig, events, accepted):
    apart, together = make_rig(combiners="median"), make_rig(combiners="median")
    assert [apart.post(event).accepted for event in events] == accepted
    receipt = together.post(*events)
    assert (receipt.accepted, receipt.duplicates) == (sum(accepted), accepted.count(0))


def test_history_sent_again_after_a_restart_changes_nothing(rig):
    first = rig.load(*series(10))
    rows = rig.engine.writer.last_id
    rig.restart()
    assert rig.load(*series(10))[:3] == (0, first.accepted, first.seq)
    assert rig.engine.writer.last_id == rows


def test_requests_that_share_a_commit_stand_or_fall_alone(rig):
    bodies = [
        [observation("2020Q1", 1)],
        [observation("2020Q2", 1), observation("2020-07", 1)],
        [observation("2020Q1", 1)],
    ]
    answers, _ = rig.admission.admit([Request(parse_events(body)) for body in bodies], 1)
    assert (answers[0].accepted, answers[2].duplicates) == (1, 1)
    [problem] = answers[1].problems
    assert (problem.position, problem.field) == (1, "period")
    assert "quarterly" in problem.message
    assert rig.one("SELECT count(*) FROM raw.log WHERE kind = 'observation'") == 1


@pytest.mark.parametrize(
    ("settings", "event", "words"),
    [
        (
            {"transform": "log"},
            observation(1, 0),
            "value is 0; the log transform needs it to be above 0",
        ),
        ({"lower": 0, "upper": 100}, observation(1, 101), "bounds are 0 and 100"),
        ({"transform": "log"}, forecast("a", 1, -50), "density has no mass"),
    ],
)
def test_an_event_outside_the_streams_domain_is_refused(make_rig, settings, event, words):
    rig = make_rig(**settings)
    with pytest.raises(InputError, match=words):
        rig.post(event)
    assert rig.rows("FROM raw.log") == []
