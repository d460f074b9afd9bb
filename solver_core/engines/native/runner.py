"""Runs kernels on threads in a way that gives the same answer for any number of cores."""

from __future__ import annotations

import os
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
# By their number of workers. Starting threads would take a tenth of a small search.
_idle_pools: dict[int, ThreadPoolExecutor] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_pools.clear)


class Runner:
    def __init__(self, workers: int, control: Control) -> None:
        idle = _idle_pools.pop(workers, None)
        self._pool = idle or ThreadPoolExecutor(workers, thread_name_prefix="ropf")
        self._workers, self._unfinished_runs = workers, 0
        self._control = control
        self._reported = -np.inf
        self.stop = np.zeros(1, np.int64)  # the kernels poll this
        self.report: Callable[[], None] = lambda: None

    def __enter__(self) -> Runner:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.stop[0] = 1
        if error or self._unfinished_runs or _idle_pools.setdefault(self._workers, self._pool) is not self._pool:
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
        self._unfinished_runs += 1
        for drawn, job in enumerate(jobs):
            flying.append(self._pool.submit(job))
            if len(flying) > min(_MOST_IN_FLIGHT, 1 + drawn // 2):
                self._land(flying.popleft())
            if self.stopped():
                break
        while flying:
            self._land(flying.popleft())
        self._unfinished_runs -= 1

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
