"""Runs the shared search of all sites on a pool of threads, smallest budget first."""

from __future__ import annotations

import threading
from collections.abc import Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ...base.compiled import warm_up
from ...base.control import Control
from ...base.language import tr
from ...base.settings import Settings
from ...grid.problem import Problem, build_problem
from ...network.smallest import smallest_network
from ...powerflow.audit import present_tree
from ...powerflow.short_circuit import FAULT_LIMITS
from .batches import Answer, Batch, group_sites
from .ceilings import any_topology_ceilings
from .given import build_given
from .merged import plan_views
from .search import LARGEST_SET, Searcher

HOLDS = frozenset({"v_min", "v_max", "loading", "voltage_change", "export", "reverse_flow", *FAULT_LIMITS})
FEATURES = frozenset({"shared_q"})
POLL_SECONDS = 0.1
GOLDEN_SHARE = (5**0.5 - 1) / 2
TELLING_SHARE = 0.03  # of the last stage, from which its pace gives the time left
QUICK_EXCHANGES = 2  # beyond this many, a search may outlast its time limit, so good plans are found first


@dataclass
class _Job:
    batch: Batch
    exchanges: int
    proves: bool
    weight: float
    done: float = 0.0

    def advance(self, share: float) -> None:
        self.done = max(self.done, share)


class SiteSearch:
    """The capacity of each of `buses`, for a connection whose q lies between `q_ratios` times its p.

    Outputs up to a bus's place in `floors` are of no interest: no plan need be found for them, and no bound is lower.
    """

    def __init__(
        self, problem: Problem, buses: np.ndarray, sign: float, q_ratios: tuple[float, float],
        floors: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        by_bus = np.zeros(problem.grid.bus_count)
        by_bus[buses] = 0.0 if floors is None else np.maximum(floors, 0.0)
        self._problem, self._given = problem, build_given(problem, sign, q_ratios)
        self._stop, self._local = np.zeros(1, np.int64), threading.local()
        self._most_exchanges = int((problem.grid.switchable & ~problem.grid.closed).sum())
        ceilings, groups = any_topology_ceilings(problem), group_sites(present_tree(problem), buses)
        views = plan_views(problem, self._given, groups)
        self._batches = [
            Batch(group, view, ceilings, by_bus, problem.gap, self._stop) for group, view in zip(groups, views)
        ]
        self._places = {bus: (batch, site) for batch in self._batches for site, bus in enumerate(batch.buses.tolist())}

    def answer(self, bus: int, k: int | None) -> Answer:
        """What is known so far. It may be asked while the search runs."""
        batch, site = self._places[bus]
        return batch.answer(site, self._exchanges(k))

    def run(
        self, k: int | None, control: Control, finished: Collection[int] = (), on_poll: Callable[[], None] | None = None
    ) -> None:
        """Search every budget up to `k`. Batches whose buses are all `finished` are left out."""
        if control.stop_reason():
            return
        scout = Searcher(self._problem, self._given)
        self._given = self._given._replace(suspects=scout.failing_zones())
        batches = [batch for batch in self._batches if not all(bus in finished for bus in batch.buses.tolist())]
        jobs = _plan_jobs(_scattered(batches), self._exchanges(k), scout.exchange_count())
        with ThreadPoolExecutor(self._problem.workers, "ropf-sites") as pool:
            futures: list[Future[None]] = []
            latest: dict[Batch, Future[None]] = {}
            try:
                for job in jobs:
                    latest[job.batch] = pool.submit(self._work, job, latest.get(job.batch))
                    futures.append(latest[job.batch])
                self._watch(jobs, futures, control, on_poll)
            finally:
                self._stop[0] = 1
                pool.shutdown(cancel_futures=True)

    def _exchanges(self, k: int | None) -> int:
        return self._most_exchanges if k is None else min(k // 2, self._most_exchanges)

    def _work(self, job: _Job, previous: Future[None] | None) -> None:
        if previous:
            previous.result()
        if not hasattr(self._local, "searcher"):
            self._local.searcher = Searcher(self._problem, self._given)
        if job.proves:
            job.batch.prove(self._local.searcher, job.exchanges, job.advance)
        else:
            job.batch.extend_plans(self._local.searcher, job.exchanges)
        job.done = 1.0

    def _watch(
        self, jobs: list[_Job], futures: Sequence[Future[None]], control: Control, on_poll: Callable[[], None] | None
    ) -> None:
        total, first, done = sum(job.weight for job in jobs), 0, 0.0
        ahead = 4 * self._problem.workers + len(self._batches)  # no job farther on has begun
        last = max(
            len(jobs) - len({job.batch for job in jobs}), 0
        )  # where the last stage, which is the longest, begins
        last_weight, began = sum(job.weight for job in jobs[last:]), control.seconds
        while first < len(jobs) and not control.stop_reason():
            wait([futures[first if futures[-1].done() else -1]], POLL_SECONDS)
            while first < len(jobs) and futures[first].done():
                futures[first].result()
                first, done = first + 1, done + jobs[first].weight
            fraction = min(1.0, (done + sum(job.weight * job.done for job in jobs[first : first + ahead])) / total)
            share = 1 - (1 - fraction) * total / last_weight
            will_outlast = jobs[-1].exchanges > LARGEST_SET and np.isfinite(control.seconds_left)
            left = control.seconds_left if will_outlast else None
            if share <= 0:
                began = control.seconds
            elif share > TELLING_SHARE or control.seconds > 2 * began + 10:
                left = min((control.seconds - began) * (1 / share - 1), control.seconds_left)
            k = 2 * jobs[min(first, len(jobs) - 1)].exchanges
            control.report(
                tr("Searching sites with {k} switch changes", k=k), fraction=fraction, seconds_left=left, k=k
            )
            if on_poll:
                on_poll()


def _scattered(batches: list[Batch]) -> list[Batch]:
    """Neighbours take about as long as each other, so in this order the first few tell the pace of all."""
    return [batches[place] for place in np.argsort(np.arange(len(batches)) * GOLDEN_SHARE % 1)]


def _plan_jobs(batches: list[Batch], exchanges: int, single_exchanges: int) -> list[_Job]:
    stages = [(level, proves) for level in range(exchanges + 1) for proves in (False, True) if proves or level > 1]
    stages.sort(key=lambda stage: stage[0] > QUICK_EXCHANGES and stage[1])
    # Hulls prune, so each further exchange costs far less than the number of exchanges suggests.
    weights = [1.0]
    for level in range(1, exchanges + 1):
        weights.append(min(1e100, weights[-1] * max(1.0, min(single_exchanges, 1000) / (20 * level))))
    return [
        _Job(batch, level, proves, weights[level if proves else 1] * len(batch.buses))
        for level, proves in stages
        for batch in batches
    ]


def load_kernels(control: Control) -> None:
    warm_up(_exercise, control)


def load_fault_kernels(control: Control) -> None:
    """The search is compiled apart for limits on fault currents, so that other studies do not wait for those."""
    warm_up(_exercise_faults, control)


def _exercise_faults() -> None:
    network = smallest_network()
    network = replace(network, nodes=replace(network.nodes, sk_min_mva=np.full(3, 1e6)))
    problem = build_problem(network, Settings(workers=1, min_sc_ratio=1.0))
    SiteSearch(problem, np.array([2]), 1.0, (0.0, 0.0)).run(2, Control())


def _exercise() -> None:
    problem = build_problem(smallest_network(), Settings(workers=1))
    SiteSearch(problem, np.array([2]), 1.0, (0.0, 0.0)).run(2, Control())
    with Searcher(problem, build_given(problem, 1.0, (0.0, 0.0))).switched([0, 1]):
        pass  # a search of one exchange makes none from Python
