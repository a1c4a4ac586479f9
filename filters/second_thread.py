"""A `map` that shares long kernels with a second thread, if the caller has provided one."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextvars import ContextVar
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_WORTH_SHARING = 16  # tasks

helper: ContextVar[Executor | None] = ContextVar("helper", default=None)
"""The second thread. A caller sets it for the methods that it calls. It changes no result."""


def shared_map(function: Callable[..., _Result], *columns: Sequence[Any]) -> list[_Result]:
    """Map a pure function that spends its time in a `long_kernel`, on up to two threads.

    Each thread takes the next task as it comes free, so a helper that is busy holds nothing up.
    """
    if (executor := helper.get()) is None or len(columns[0]) < _WORTH_SHARING:
        return [*map(function, *columns)]
    tasks = iter([*enumerate(zip(*columns, strict=True))])

    def work() -> dict[int, _Result]:
        return {place: function(*given) for place, given in tasks}

    theirs = executor.submit(work)
    results = work() | ({} if theirs.cancel() else theirs.result())
    return [results[place] for place in range(len(results))]
