"""Keeping one task's failure from stopping the others of its round."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


class LoggedError(Exception):
    """A failure whose message has been worded already, such as one that the log recorded."""


def describe(failure: BaseException) -> str:
    """Return a failure's message, as the log and the results give it."""
    return str(failure) if type(failure) is LoggedError else f"{type(failure).__name__}: {failure}"


def isolated(
    tasks: Sequence[_Task],
    work: Callable[[Sequence[_Task]], _Result],
    fail: Callable[[_Task, Exception], None],
) -> Iterator[tuple[Sequence[_Task], _Result]]:
    """Do pure work on all the tasks in one call or, if that fails, on each alone.

    Yields the tasks of each call that succeeds, with its result. `fail` is told of the others.
    """
    try:
        result = work(tasks)
    except Exception as failure:
        if len(tasks) == 1:
            fail(tasks[0], failure)
        else:
            for task in tasks:
                yield from isolated([task], work, fail)
    else:
        yield tasks, result
