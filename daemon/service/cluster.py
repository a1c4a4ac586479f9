"""The executors that run refits and backtests' groups: threads, processes or a Dask cluster."""

import gc
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from ...config import Settings
from ..extras import import_extra
from . import heap

LOCAL = "local"


class Workers(NamedTuple):
    """An executor, with functions that report its current capacity and health."""

    executor: Executor
    size: Callable[[], int]  # how many tasks would now keep them busy
    problem: Callable[[], str | None] = lambda: None  # why a cluster cannot work now


@contextmanager
def workers(settings: Settings, prepare: Callable[[], None] | None = None) -> Iterator[Workers]:
    """Yield a thread pool, or a Dask cluster if the settings name one.

    `prepare` is called once on each local worker thread.
    """
    with ExitStack() as stack:
        pool = ThreadPoolExecutor(settings.threads, "worker", prepare)
        stack.callback(pool.shutdown, cancel_futures=True)
        if settings.dask is None:
            yield Workers(pool, lambda: settings.threads)
            return
        from .dask_executor import DaskExecutor

        distributed = import_extra("distributed", "dask")
        address = settings.dask
        if address == LOCAL:
            address = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=settings.threads,
                    threads_per_worker=1,
                    memory_limit=0,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # opened even so
                )
            ).scheduler_address
        dask = stack.enter_context(DaskExecutor(address, pool, settings.threads))
        yield Workers(dask, lambda: max(dask.threads, settings.threads), lambda: dask.problem)


@contextmanager
def processes(count: int) -> Iterator[Workers]:
    """Yield a pool of processes. It uses loky, which does not run the caller's script again."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, initializer=_prepare, env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        yield Workers(pool, lambda: count)
    finally:
        pool.shutdown(kill_workers=True)


def give_way() -> None:
    """Lower this thread's priority. Only Linux can do so for a single thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(10)


def _prepare() -> None:
    gc.set_threshold(500_000)  # a replay makes many rows and few cycles
    heap.reuse()
