"""Runs kernels on threads in a way that gives the same answer for any number of cores."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Callable

import numpy as np

from ...base.control import Control

# Runs on a worker, and returns what the calling thread must then do with its result.
Job = Callable[[], Callable[[], None]]
_POLL_SECONDS = 0.05
_MOST_IN_FLIGHT = 128


class Runner:
    def __init__(self, workers: int, control: Control) -> None:
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="ropf")
        self._control = control
        self._reported = -np.inf
        self.stop = np.zeros(1, np.int64)  # the kernels poll this
        self.report: Callable[[], None] = lambda: None

    def __enter__(self) -> Runner:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop[0] = 1
        self._pool.shutdown(cancel_futures=True)

    def stopped(self) -> bool:
        if self._control.stop_reason():
            self.stop[0] = 1
        if self._control.seconds > self._reported + 4 * _POLL_SECONDS:
            self.report()
            self._reported = self._control.seconds
        return bool(self.stop[0])

    def run(self, jobs: Iterable[Job]) -> None:
        """Results are taken in order, and each job is drawn after a fixed number of them, whichever finished first.

        Few run ahead at first, while the best plan still improves quickly and each result spares the others work.
        """
        flying: deque[Future[Callable[[], None]]] = deque()
        for drawn, job in enumerate(jobs):
            flying.append(self._pool.submit(job))
            if len(flying) > min(_MOST_IN_FLIGHT, 1 + drawn // 2):
                self._land(flying.popleft())
            if self.stopped():
                break
        for future in flying:
            self._land(future)

    def call(self, job: Callable[[], float]) -> float:
        """One job that polls `stop`, while this thread goes on reporting."""
        future = self._pool.submit(job)
        while not wait([future], _POLL_SECONDS).done:
            self.stopped()
        return future.result()

    def _land(self, future: Future[Callable[[], None]]) -> None:
        while not future.done() and not (self.stopped() and future.cancel()):
            wait([future], _POLL_SECONDS)
        if not future.cancelled():
            future.result()()
