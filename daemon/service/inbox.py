"""The thread that writes the log. It commits together all that came during its last commit."""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from ...store import StoreError
from ..engine.failures import describe
from ..ingest.requests import Order, Receipt

_Admit = Callable[[Sequence[Order]], Sequence[Receipt | Exception]]
_Then = Callable[[Receipt | Exception], None]


def resolve(future: Any, outcome: object) -> None:
    """Give a future its result or its error, unless it was cancelled. It may be asyncio's."""
    if not future.done():
        (future.set_exception if isinstance(outcome, Exception) else future.set_result)(outcome)


class Inbox(threading.Thread):
    """A queue of orders to log, and the thread that passes them to `admit` in groups."""

    def __init__(self, admit: _Admit, failed: Callable[[Exception], None]) -> None:
        super().__init__(daemon=True)
        self._admit, self._failed = admit, failed
        self._jobs: queue.SimpleQueue[tuple[Order, _Then] | None] = queue.SimpleQueue()

    def put(self, order: Order, then: _Then) -> None:
        """Queue an order. The inbox's thread calls `then` once it is durable or refused."""
        self._jobs.put((order, then))

    def submit(self, order: Order) -> Future[Receipt]:
        """Queue an order, and return a future that resolves once it is durable."""
        future: Future[Receipt] = Future()
        future.set_running_or_notify_cancel()  # a client that hangs up cancels nothing
        self.put(order, partial(resolve, future))
        return future

    def close(self) -> None:
        self._jobs.put(None)
        self.join()

    def run(self) -> None:
        while True:
            taken = [self._jobs.get()]
            with suppress(queue.Empty):
                while True:
                    taken.append(self._jobs.get_nowait())
            jobs = [job for job in taken if job]
            answers = self._answer([order for order, _ in jobs]) if jobs else []
            for (_, then), answer in zip(jobs, answers, strict=True):
                then(answer)
            if None in taken:
                return

    def _answer(self, orders: Sequence[Order]) -> Sequence[Receipt | Exception]:
        """Admit orders together or, if that fails, one by one so that only the culprit fails."""
        try:
            return self._admit(orders)
        except Exception as failure:
            if len(orders) > 1:  # so that one order's failure is its own
                return [self._answer([order])[0] for order in orders]
            self._failed(failure)
            why = str(failure) if isinstance(failure, StoreError) else describe(failure)
            return [StoreError(f"cannot store events now, so send them again: {why}")]
