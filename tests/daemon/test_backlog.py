from densecast.daemon.backlog import Backlog


def test_a_busy_stream_goes_to_the_back_of_the_queue():
    backlog = Backlog()
    backlog.add({"a": 1, "b": 2}, 2)
    taken = backlog.take(1)
    backlog.add({"a": 3}, 3)
    backlog.finish(taken, {})
    assert (taken, backlog.take(1), backlog.take(1)) == ({"a": 1}, {"b": 2}, {"a": 3})


def test_no_two_workers_get_the_same_stream():
    backlog = Backlog()
    backlog.add({"a": 1}, 1)
    first = backlog.take(2)
    backlog.add({"a": 2, "b": 3}, 3)
    assert (first, backlog.take(2)) == ({"a": 1}, {"b": 3})


def test_a_waiter_waits_for_its_own_streams_as_they_were():
    backlog = Backlog()
    backlog.add({"a": 1, "b": 2}, 2)
    waiter = backlog.wait(["a", "idle"])
    backlog.add({"a": 3}, 3)
    assert not waiter.done()
    backlog.finish({"a": 1}, {})
    assert waiter.result(0) == {}


def test_a_failed_stream_is_reported_kept_and_retried():
    backlog = Backlog()
    backlog.add({}, 4)
    backlog.add({"a": 5, "b": 6}, 6)
    waiter = backlog.wait(["a", "b"])
    backlog.finish(backlog.take(2), {"a": "full"})
    assert (waiter.result(0), backlog.is_empty, backlog.caught_up) == ({"a": "full"}, True, 4)
    backlog.retry()
    backlog.finish(backlog.take(2), {})
    assert (backlog.lag(), backlog.caught_up) == ((0, 0), 6)
