import contextvars
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from densecast.filters import second_thread


def with_helper(function, *columns):
    def run():
        with ThreadPoolExecutor(1) as executor:
            second_thread.helper.set(executor)
            return second_thread.shared_map(function, *columns)

    return contextvars.copy_context().run(run)


def test_two_threads_share_the_tasks_and_the_results_keep_their_order():
    both = threading.Barrier(2, timeout=60)

    def add(a, b):
        if a < 2:
            both.wait()
        return a + b

    assert with_helper(add, range(40), range(40)) == [*range(0, 80, 2)]


def test_failure_of_any_task_is_raised():
    with pytest.raises(ZeroDivisionError):
        with_helper(lambda n: 1 / (n - 39), range(40))
