from itertools import count

import pytest

from densecast.daemon.engine import queue as module
from densecast.daemon.engine.queue import Backlog
from densecast.store.entries import Entry
from densecast.store.log import Batch


class Fed(Backlog):
    def __init__(self):
        super().__init__()
        self.seqs = count(1)

    def post(self, *streams):
        """As one batch. A stream's group is its first letter."""
        seqs = [next(self.seqs) for _ in streams]
        self.add(
            Entry(seq, seqs[0], name, "forecast", 0, False, "{}", group=name[0])
            for seq, name in zip(seqs, streams, strict=True)
        )


@pytest.fixture
def backlog():
    return Fed()


def _seqs(work):
    return {work.group: [entry.seq for entry in work.entries]}


def test_a_busy_group_gets_a_short_turn_and_goes_to_the_back(backlog, monkeypatch):
    monkeypatch.setattr(module, "_EVENTS_AT_ONCE", 2)
    for streams in (["a1", "a2", "a1"], ["a1"], ["b"]):
        backlog.post(*streams)
    backlog.finish(first := backlog.take())
    turns = first, backlog.take(), backlog.take()
    assert [*map(_seqs, turns)] == [{"a": [1, 2, 3]}, {"b": [5]}, {"a": [4]}]


def test_no_two_workers_get_the_same_group(backlog):
    backlog.post("a1")
    first = backlog.take()
    backlog.post("a2", "b")
    assert (_seqs(first), _seqs(backlog.take())) == ({"a": [1]}, {"b": [3]})


def test_entries_that_do_not_fit_in_memory_are_left_to_the_log(backlog, monkeypatch):
    monkeypatch.setattr(module, "_HELD_BYTES", 1_000)
    for _ in range(3):
        backlog.post("a")
    work = backlog.take()
    assert (work.until, work.entries) == (3, None)
    backlog.finish(work)
    backlog.post("a", "a")
    assert _seqs(backlog.take()) == {"a": [4, 5]}


def test_a_waiter_waits_for_its_own_groups_as_they_were(backlog):
    backlog.post("a", "b")
    waiter, a = backlog.wait({"a": "a", "idle": "i"}), backlog.take()
    backlog.post("a")
    assert not waiter.done()
    backlog.finish(a)
    assert waiter.result(0) == {}


def test_a_failed_group_is_reported_kept_and_retried(backlog):
    backlog.recover([Batch("a", 5, 5, 1, ("a",)), Batch("b", 6, 6, 1, ("b",))], 6)
    waiter = backlog.wait({"a": "a", "b": "b"})
    backlog.finish(backlog.take(), "full")
    backlog.finish(backlog.take())
    assert (waiter.result(0), backlog.is_empty, backlog.caught_up) == ({"a": "full"}, True, 4)
    assert backlog.wait({"a": "a"}).result(0) == {"a": "full"}
    backlog.retry()
    backlog.finish(backlog.take())
    assert (backlog.lag(), backlog.caught_up) == ((0, 0), 6)


def test_a_failed_group_does_not_keep_the_backlog_deep(backlog):
    backlog.post("a", "a", "b")
    assert backlog.depth == 3
    backlog.finish(backlog.take(), "broken")
    backlog.post("a")
    assert backlog.depth == 2
    backlog.take()
    assert (_seqs(backlog.take()), backlog.depth) == ({"a": [1, 2, 4]}, 0)


def test_recovery_adds_only_what_is_not_yet_known(backlog):
    backlog.post("a")
    backlog.recover([Batch("a", 1, 1, 1, ("a",)), Batch("a", 2, 3, 2, ("a",))], 3)
    assert (backlog.depth, backlog.take().until) == (3, 3)


def test_the_spare_thread_neither_delays_the_others_nor_takes_what_may_replay(backlog, monkeypatch):
    backlog.post("a")
    backlog.finish(backlog.take())
    monkeypatch.setattr(module, "_LONG_TURN", 0)
    monkeypatch.setattr(module, "_PATIENCE", 3_600)
    backlog.add([Entry(9, 9, "b", "settings", 0, False, "{}", group="b")])
    backlog.post("c")
    assert backlog.take_light().group == "c"
    monkeypatch.setattr(backlog._changed, "wait", lambda _: pytest.fail("it waited"))
    assert backlog.take().group == "b"
