"""Compiling every kernel into the cache, once. A process compiles one kernel at a time, so two share the work."""

from __future__ import annotations

import gc
import hashlib
import importlib
import os
import platform
import sys
import threading
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

from .. import __version__
from ..base.cache_folder import cache_root, locked
from ..base.control import COMPILING, Control

if TYPE_CHECKING:
    from .python import Python
    from .remote import Remote

# The tiny jobs that the studies give to `warm_up`, the longest first. The usual ones serve plans and site maps.
USUAL = (
    "solver_core.engines.native.engine:_exercise",
    "solver_core.engines.sitemap.engine:_exercise",
    "solver_core.powerflow.connections:exercise_batch",
)
EXERCISES = (
    *USUAL,
    "solver_core.studies.flexible.run:_exercise",
    "solver_core.engines.native.engine:_exercise_with_faults",
    "solver_core.engines.sitemap.engine:_exercise_faults",
    "solver_core.engines.native.engine:_exercise_routes",
    "solver_core.engines.independent:_exercise",
    "solver_core.engines.native.engine:_exercise_mesh",
    "solver_core.phases.site_search:exercise_proof",
    "solver_core.phases.site_search:exercise_search",
    "solver_core.studies.solve.by_phase:exercise_plans",
    "solver_core.engines.native.engine:_exercise_prices",
)
LINKING_STEPS = 20  # an exercise ends by optimising all its kernels together, which takes as long as so many of them
PROCESSES = 2
POLL_SECONDS = 0.2


class Ahead:
    """`python` is asked only if there is work. `other` names it, unless it is the Python that this process runs on."""

    def __init__(self, python: Callable[[], Python], other: str = "", exercises: Sequence[str] = EXERCISES) -> None:
        self._python, self._other, self._exercises = python, other, exercises
        self._thread: threading.Thread | None = None
        self._remote: Remote | None = None
        self._lock, self._stopped = threading.Lock(), False
        self._compiled: set[str] = set()
        self._waiting_for = set(exercises)
        self._kernels = 0
        self.error: Exception | None = None  # then each study compiles what it needs, and meets the error itself

    @property
    def busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    @property
    def fraction(self) -> float | None:
        """Of the work, by the kernels that are ready. None until they are counted."""
        if not self._waiting_for:
            return 1.0
        steps = self._kernels + LINKING_STEPS * len(self._exercises)
        left = self._kernels - len(self._compiled) + LINKING_STEPS * len(self._waiting_for)
        return 1 - left / steps if self._kernels else None

    def start(self) -> None:
        with self._lock:
            if self._thread is None:
                stamp = self._stamp()
                self._thread = threading.Thread(target=self._run, args=(stamp,), daemon=True)
                if not os.path.exists(stamp):
                    self._thread.start()

    def wait(self, control: Control, exercise: str = "") -> None:
        """Until the usual exercises and this one are done. The others go on behind."""
        self.start()
        needed = {*USUAL, exercise}.intersection(self._exercises) or set(self._exercises)
        while self._thread and self.busy and not control.cancel.is_set():
            if self._waiting_for and needed.isdisjoint(self._waiting_for):  # after the last, it waits for the stamp
                return
            control.report(COMPILING, fraction=self.fraction)
            self._thread.join(POLL_SECONDS)
            control.restart_clock()

    def stop(self) -> None:
        """What has been compiled stays in the cache."""
        with self._lock:
            self._stopped = True
            if self._remote:
                self._remote.close()

    def _stamp(self) -> Path:
        python = self._other or f"{sys.implementation.cache_tag} {_numba_version()}"
        key = f"{__version__} {_this_install()} {python} {platform.machine()} {self._exercises}"
        return cache_root() / f"compiled-{hashlib.sha256(key.encode()).hexdigest()[:16]}"

    def _run(self, stamp: Path) -> None:
        from .remote import Remote

        try:
            with locked(stamp.parent):  # another program may be at it
                if stamp.exists():
                    return
                python, waiting = self._python(), deque(self._exercises)
                with self._lock:
                    if self._stopped:
                        return
                    self._remote = Remote(python)
                count = min(PROCESSES, os.cpu_count() or 1)
                threads = [threading.Thread(target=self._work, args=(waiting,), daemon=True) for _ in range(count)]
                for thread in threads:
                    thread.start()
                for thread in threads:
                    thread.join()
                if self.error is None:
                    stamp.touch()
        except Exception as error:
            self.error = error
        finally:
            self.stop()

    def _work(self, waiting: deque[str]) -> None:
        while self._remote and self.error is None:
            try:
                name = waiting.popleft()
            except IndexError:
                return
            try:
                self._remote.call(exercise, {"name": name, "among": self._exercises, "progress": self._count})
                with self._lock:
                    self._waiting_for = self._waiting_for - {name}
            except Exception as error:
                self.error = error

    def _count(self, state: tuple[list[str], int]) -> None:
        with self._lock:
            self._compiled.update(state[0])
            self._kernels = max(state[1], len(self._compiled))


def exercise(name: str, among: Sequence[str], progress: Callable[[tuple[list[str], int]], None]) -> None:
    """In the other process. Reports the kernels that are ready, and how many there are."""
    from ..base.compiled import KERNELS

    gc.set_threshold(100_000, 100, 100)  # by default, looking for garbage takes an eighth of the time
    jobs, ended = {one: _named(one) for one in among}, threading.Event()

    def report() -> None:
        while True:
            last = ended.wait(POLL_SECONDS)
            progress(([key for key, kernel in list(KERNELS.items()) if kernel.overloads], len(KERNELS)))
            if last:
                return

    reporter = threading.Thread(target=report)
    reporter.start()
    try:
        jobs[name]()
    finally:
        ended.set()
        reporter.join()


def _named(name: str) -> Any:
    module, function = name.split(":")
    return getattr(importlib.import_module(module), function)


def _this_install() -> str:
    """Each install writes its files anew. In a checkout kernels change all the time, and studies compile their own."""
    here = Path(__file__).resolve()
    return "" if (here.parents[2] / "pyproject.toml").exists() else f"{here} {here.stat().st_mtime_ns}"


def _numba_version() -> str:
    if version := getattr(sys.modules.get("numba"), "__version__", ""):
        return str(version)
    from importlib import metadata  # slow to load, and QGIS should not wait for numba as it starts

    return next((one.version for one in metadata.distributions(name="numba")), "")
