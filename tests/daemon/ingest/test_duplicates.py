"""Repeats of events that are in memory, or not yet in the log."""

import pytest
from feeds import forecast, series

from densecast.config import parse_events
from densecast.daemon.ingest import logged_events
from densecast.daemon.ingest.requests import Request


@pytest.mark.parametrize("held", [0, 2_000, 10**6])
@pytest.mark.slow
def test_a_repeat_is_known_whether_or_not_its_period_is_in_memory(make_rig, monkeypatch, held):
    monkeypatch.setattr(logged_events, "_HELD_BYTES", held)
    rig, events = make_rig(combiners="median"), series(3)
    assert [rig.post(event).accepted for event in events * 2] == [1] * 12 + [0] * 12


def test_requests_that_share_a_commit_know_each_others_ids_and_events(rig):
    events = forecast("a", 1, id="x"), forecast("a", 2, id="x"), forecast("a", 1)
    answers, _ = rig.admission.admit([Request(parse_events([each])) for each in events], rig.now)
    assert [answer.accepted for answer in answers] == [1, 0, 0]
