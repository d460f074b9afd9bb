"""Site studies of many cases, one after another on this machine's cores or side by side on a Dask cluster."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...base.control import Progress, ProgressCallback
from ...base.errors import EngineError
from ...base.language import tr, trn
from ...formats.atomic import write_json
from ...network.model import Network
from ...results.sites import SitesResult
from .hosting import checked_reserve, sites, unstarted
from .run import earlier_result

CONNECT_SECONDS = 20
POLL_SECONDS = 0.1
QUEUED_PER_THREAD = 2  # cases are read only shortly before their turn, so that hundreds never sit in memory together


@dataclass(frozen=True)
class CaseJob:
    read: Callable[[], Network]
    output: Path | None = None  # the JSON file that it is saved to, and resumes from


@dataclass(frozen=True)
class CaseOutcome:
    """A case's network and result, or the error that stopped it."""

    name: str
    network: Network | None = None
    result: SitesResult | None = None
    error: Exception | None = None


def run_locally(
    jobs: Mapping[str, CaseJob], options: dict[str, Any], progress: ProgressCallback, cancel: threading.Event
) -> Iterator[CaseOutcome]:
    """`options` are the keywords of `sites`."""
    for name, job in jobs.items():
        if cancel.is_set():
            return
        try:
            network = job.read()
            result = sites(network, **options, output=job.output, progress=progress, cancel=cancel)
        except Exception as error:  # one bad case must not stop the others
            yield CaseOutcome(name, error=error)
        else:
            yield CaseOutcome(name, network, result)


def run_on_cluster(
    address: str,
    jobs: Mapping[str, CaseJob],
    options: dict[str, Any],
    progress: ProgressCallback,
    cancel: threading.Event,
) -> Iterator[CaseOutcome]:
    """Yields cases as they finish. Files are read and written here, so the workers need ROPF but no shared disk."""
    question = dict(options)
    resume, settings = question.pop("resume"), question["settings"]
    study = {**question, "settings": replace(settings, workers=settings.workers or 1)}  # Dask runs a case per thread
    is_plain = not any([question.pop("by_limit", False), question.pop("both_kinds", False)])
    waiting, began = list(jobs)[::-1], time.perf_counter()
    running: dict[str, tuple[Network, Any]] = {}
    with _connect(address) as client:
        while (waiting or running) and not cancel.is_set():
            threads = sum(client.nthreads().values())
            while waiting and len(running) < QUEUED_PER_THREAD * max(threads, 1) and not cancel.is_set():
                name = waiting.pop()
                try:
                    network = jobs[name].read()
                    reserve = checked_reserve(network, question.get("reserve"))  # the workers may lack the file
                    earlier = earlier_result(jobs[name].output if resume else None, unstarted(network, **question))
                except Exception as error:
                    yield CaseOutcome(name, error=error)
                    continue
                if earlier and earlier.status == "optimal" and is_plain and earlier.reserve == reserve:
                    yield CaseOutcome(name, network, earlier)
                else:
                    running[name] = network, client.submit(_study, network, {**study, "reserve": reserve}, pure=False)
            for name in [name for name, (_, future) in running.items() if future.done()]:
                network, future = running.pop(name)
                try:
                    result = future.result()
                    if output := jobs[name].output:
                        write_json(output, result.to_dict())
                except Exception as error:
                    yield CaseOutcome(name, error=error)
                else:
                    yield CaseOutcome(name, network, result)
            done, seconds = len(jobs) - len(waiting) - len(running), time.perf_counter() - began
            message = (
                trn(
                    "{done} of {total} cases done on {count} thread",
                    "{done} of {total} cases done on {count} threads",
                    threads,
                    done=done,
                    total=len(jobs),
                )
                if threads
                else tr("Waiting for a worker")
            )
            progress(Progress(message, seconds, done / len(jobs), seconds * (len(jobs) / done - 1) if done else None))
            cancel.wait(POLL_SECONDS if running else 0)


def _study(network: Network, options: dict[str, Any]) -> SitesResult:
    return sites(network, **options)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise EngineError(tr("--scheduler needs Dask. Install it with: pip install 'ropf[dask]'")) from error
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EngineError(
            tr("No Dask scheduler answers at {address}: {error}", address=address, error=error)
        ) from error
