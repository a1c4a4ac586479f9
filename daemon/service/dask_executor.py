"""An `Executor` on a Dask cluster that may have no workers, or go away, at any time."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from ..client import DaemonError
from ..extras import import_extra

_START_PATIENCE = 30  # seconds for the scheduler to answer at first
_PATIENCE = 10  # seconds for it to answer later
_STOP_PATIENCE = 1  # seconds
_PACE = 1  # seconds between counts of the workers

_Result = TypeVar("_Result")

logger = logging.getLogger(__name__)


class DaskExecutor(Executor):
    """Runs tasks on Dask, or on the local `spare` executor while `problem` says why it cannot.

    Dask's own executor would wait for workers for ever. Here a task is offered to both, and the
    first result counts, so tasks must be pure. One that `spare` has begun stays with the scheduler
    too, since a cluster that scales with demand starts workers only for tasks that it can see.
    """

    def __init__(self, address: str, spare: Executor, spare_size: int) -> None:
        self.address = address
        self.problem: str | None = None
        self.threads = 0  # of all the workers, at the last count
        self._distributed = import_extra("distributed", "dask")
        logging.getLogger("distributed.client").addFilter(_is_no_cancellation)
        self._spare = spare
        self._spare_room = asyncio.Semaphore(spare_size)
        self._unusable, self._stopping = asyncio.Event(), asyncio.Event()
        started: Future[asyncio.AbstractEventLoop] = Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._live(started)], daemon=True)
        self._thread.start()
        try:
            self._loop = started.result()
        except (OSError, ValueError) as error:
            raise DaemonError(f"cannot reach the Dask scheduler at {address}: {error}") from None

    def submit(self, fn: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        return asyncio.run_coroutine_threadsafe(self._run(partial(fn, *args, **kwargs)), self._loop)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Disconnect, and cancel whatever has not finished."""
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(3 * _STOP_PATIENCE if wait else 0)

    async def _live(self, started: Future[asyncio.AbstractEventLoop]) -> None:
        """Connect, report the outcome to `started`, and watch the cluster until shutdown."""
        try:
            await self._connect(_START_PATIENCE)
        except Exception as failure:
            await self._disconnect()
            started.set_exception(failure)
            return
        await self._count_workers()
        watch = asyncio.create_task(self._watch())
        started.set_result(asyncio.get_running_loop())
        await self._stopping.wait()
        watch.cancel()
        await asyncio.wait([watch])
        await self._disconnect()

    async def _connect(self, patience: float) -> None:
        self._client = self._distributed.Client(
            self.address, timeout=patience, set_as_default=False, asynchronous=True
        )
        await self._client

    async def _disconnect(self) -> None:
        with suppress(Exception):
            await self._client.close(timeout=_STOP_PATIENCE)

    @property
    def _connected(self) -> bool:
        """Whether the scheduler is reachable. Dask's own status stays `running` after it closes."""
        return self._client.status == "running" and not self._client.scheduler_comm.closed()

    async def _watch(self) -> None:
        while not self._stopping.is_set():  # since Dask may swallow a cancellation
            await asyncio.sleep(_PACE)
            await self._count_workers()
            if self._client.status == "closed":
                with suppress(Exception):  # `problem` goes on saying so
                    await self._connect(_PATIENCE)
            if not self._connected:
                await self._disconnect()

    async def _count_workers(self) -> None:
        counts = None
        if self._connected:
            with suppress(Exception):
                counts = await asyncio.wait_for(self._client.nthreads(), _PATIENCE)
        self.threads = sum((counts or {}).values())
        problem = None
        if self.threads:
            self._unusable.clear()
        else:
            self._unusable.set()
            state = "does not answer" if counts is None else "has no workers"
            problem = f"the Dask scheduler at {self.address} {state}, so its work runs here for now"
        if problem != self.problem:
            if problem:
                logger.warning("%s", problem)
            else:
                logger.info("the Dask scheduler at %s has workers now", self.address)
        self.problem = problem

    async def _run(self, work: Callable[[], _Result]) -> _Result:
        tries = [asyncio.create_task(each(work)) for each in (self._run_there, self._run_here)]
        try:
            done, _ = await asyncio.wait(tries, return_when=asyncio.FIRST_COMPLETED)
            return done.pop().result()
        finally:
            for each in tries:
                each.cancel()

    async def _run_there(self, work: Callable[[], _Result]) -> _Result:
        """Run a task on the cluster, and resend it whenever the cluster caused its failure."""
        while not self._stopping.is_set():
            if self._connected:
                client = self._client
                try:
                    return await _result_from(client, work)
                except CancelledError:
                    pass
                except Exception:
                    await self._count_workers()
                    if self.threads and client is self._client:
                        raise
            await asyncio.sleep(_PACE)
        raise asyncio.CancelledError

    async def _run_here(self, work: Callable[[], _Result]) -> _Result:
        """Run a task locally, once the cluster is unusable and a spare thread is free."""
        while True:
            await self._unusable.wait()
            async with self._spare_room:
                if self._unusable.is_set():  # workers may have joined while it queued
                    return await asyncio.wrap_future(self._spare.submit(work))


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """Filter out the traceback that Dask logs when a client is closed while reconnecting."""
    return not (record.exc_info and record.exc_info[0] is asyncio.CancelledError)


async def _result_from(client: Any, work: Callable[[], _Result]) -> _Result:
    # Unless told that it is not pure, Dask would hash the task. Pickling a large one takes a while.
    remote = await asyncio.to_thread(client.submit, work, pure=False)
    try:
        return await remote
    finally:
        remote.release()
