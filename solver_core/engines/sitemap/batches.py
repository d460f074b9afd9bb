"""Neighbouring sites that share one search, and all that is known about them so far."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ...base.control import GAP_FLOOR_MW, relative_gap
from ...grid.tree import Tree
from .merged import View
from .search import Searcher, members
from .tables import BATCH, Best, new_best
from .zones import LIMIT_NAMES

FEEDER_DEPTH = 3  # branches from a source to the head of a feeder, at most, through a transformer and its switches
PILOT_EVERY = 6  # sites; one of them looks for good switchings, which the others then try first
# Searches for these sites. The array gives the searcher's branch for each of the whole network's.
Step = Callable[[Searcher, Best, int, np.ndarray], None]


@dataclass(frozen=True)
class SitePlan:
    """A connection that the load flow has confirmed."""

    p: float
    q: tuple[float, ...]  # by case
    changed: tuple[int, ...]  # branches
    limit: str
    element: int  # a row of the line table for loading, otherwise a bus
    case: int
    fails_when_off: bool
    fails_part_way: bool  # a smaller connection, with its q in proportion, breaks a limit


@dataclass(frozen=True)
class Answer:
    plan: SitePlan | None
    bound: float  # -inf proves that nothing fits
    searched: bool  # every topology within the budget is covered
    audited: SitePlan | None = None  # a plan that has passed the audit already, on the feeders that it concerns


def pilots_of(sites: int) -> int:
    """Evenly spaced among these sites, which are in the order of a walk."""
    own = members(sites)
    return sum(1 << site for site in own[(len(own) - 1) % PILOT_EVERY // 2 :: PILOT_EVERY])


def group_sites(tree: Tree, buses: np.ndarray) -> list[np.ndarray]:
    """Runs of a depth-first walk, cut as near the source as their size allows. They never depend on the core count."""
    children: dict[int, list[int]] = defaultdict(list)
    for bus, parent in zip(tree.order.tolist(), tree.parent[tree.order].tolist()):
        children[parent].append(bus)
    wanted, walk, joins = set(buses.tolist()), [], []
    stack, highest = [(bus, 0) for bus in reversed(children[-1])], 0
    while stack:
        bus, depth = stack.pop()
        highest = min(highest, depth)
        if bus in wanted:
            walk.append(bus)
            joins.append(highest)
            highest = depth + 1
        stack.extend((child, depth + 1) for child in reversed(children[bus]))
    groups, start = [], 0
    while start < len(walk):
        end = len(walk)
        if end - start > BATCH:
            end = min(range(start + BATCH, start + BATCH // 3, -1), key=joins.__getitem__)
            if joins[end] > FEEDER_DEPTH:  # within a feeder the sites have the same ties, so a full batch shares most
                end = min(range(start + BATCH, start + BATCH - 8, -1), key=joins.__getitem__)
        groups.append(np.array(walk[start:end], np.int64))
        start = end
    return groups


class Batch:
    """One thread at a time works on a batch, while any other may read its answers."""

    def __init__(
        self,
        buses: np.ndarray,
        view: View | None,
        ceilings: np.ndarray,
        floors: np.ndarray,
        gap: float,
        stop: np.ndarray,
    ) -> None:
        self.buses, self._view, self._ceilings, self._gap, self._stop = buses, view, ceilings[buses], gap, stop
        self._plans: list[list[SitePlan]] = [[] for _ in buses]
        self._bounds: list[np.ndarray] = []  # by number of exchanges, for those that are finished
        self._unproven = floors[buses]
        self._hints: Best | None = None  # for where each site's ramps and fault currents last came nearest to a limit
        self._unmerged = 0  # the sites that a limit which the view lacks has stopped

    def extend_plans(self, whole: Searcher, exchanges: int) -> None:
        """Try one more exchange on the best plans that spend all of the budget before."""

        def extend(searcher: Searcher, best: Best, sites: int, branch: np.ndarray) -> None:
            sharing: dict[tuple[int, ...], int] = defaultdict(int)
            for site in members(sites):
                plan = self._highest(site, exchanges)
                if plan and len(plan.changed) == 2 * exchanges - 2:
                    sharing[plan.changed] |= 1 << site
            for changed, group in sharing.items():
                if not self._stop[0]:
                    with searcher.switched(branch[list(changed)].tolist()):
                        searcher.search(best, pilots_of(group), 1)
            searcher.spread(best, sites)

        self._improve(whole, exchanges, extend)

    def prove(self, whole: Searcher, exchanges: int, advance: Callable[[float], None]) -> None:
        """Cover every topology with this many exchanges, once all with fewer are."""

        def cover(searcher: Searcher, best: Best, sites: int, _: np.ndarray) -> None:
            if exchanges == 1 and sites != pilots_of(sites):
                searcher.search(best, pilots_of(sites), 1)
                searcher.spread(best, sites)
                sites &= ~pilots_of(sites)
            searcher.search(best, sites, exchanges, advance)

        best = self._improve(whole, exchanges, cover)
        if not self._stop[0]:
            self._unproven = best.unproven
            covered = np.where(best.p < 0, -np.inf, best.p + whole.given.gap * np.maximum(best.p, GAP_FLOOR_MW))
            self._bounds.append(np.where(best.unproven > 0, np.maximum(covered, best.unproven), covered))

    def answer(self, site: int, exchanges: int) -> Answer:
        """Of the plans within the gap of the bound, the one with the fewest changes."""
        searched, ceiling = exchanges < len(self._bounds), float(self._ceilings[site])
        bound = min(float(self._bounds[exchanges][site]), ceiling) if searched else ceiling
        plans = [plan for plan in self._plans[site] if len(plan.changed) <= 2 * exchanges]
        equal = [plan for plan in plans if relative_gap(plan.p, bound) <= self._gap]
        plan = min(equal, key=lambda plan: (len(plan.changed), -plan.p)) if equal else self._highest(site, exchanges)
        return Answer(plan, max(bound, plan.p) if plan else bound, searched)

    def _highest(self, site: int, exchanges: int) -> SitePlan | None:
        plans = [plan for plan in self._plans[site] if len(plan.changed) <= 2 * exchanges]
        return max(plans, key=lambda plan: plan.p, default=None)

    def _improve(self, whole: Searcher, exchanges: int, step: Step) -> Best:
        """Take a step on the merged network, and again on the whole one for each site whose plan fails there."""
        whole.forget_tangents()
        best, sites = self._best(whole, exchanges)
        if self._view and (quick := sites & ~self._unmerged):
            merged, searcher = self._view.open()
            trial = self._best(searcher, exchanges)[0]._replace(bus=merged.bus[self.buses])
            step(searcher, trial, quick, merged.branch)
            sharing: dict[tuple[int, ...], list[int]] = defaultdict(list)
            for site in members(quick):
                changed = merged.switch[trial.changed[site, : trial.facts[site]["changes"]]].tolist()
                sharing[tuple(sorted(changed))].append(site)
            for switching, group in sharing.items():
                with whole.switched(switching):
                    for site in group:
                        if trial.p[site] == best.p[site] or whole.adopt(best, site, trial):
                            best.unproven[site] = trial.unproven[site]
                        else:
                            self._unmerged |= 1 << site
            sites &= self._unmerged
        if sites:
            step(whole, best, sites, np.arange(len(whole.given.from_bus)))
        self._keep(best, exchanges)
        return best

    def _best(self, searcher: Searcher, exchanges: int) -> tuple[Best, int]:
        """The kernels' view of the batch, and the sites that have not reached their ceiling."""
        best, sites = new_best(searcher.given, self.buses, 2 * exchanges, self._stop), 0
        best.unproven[:] = self._unproven
        self._hints = self._hints or best
        best = best._replace(parts=self._hints.parts, fault_buses=self._hints.fault_buses)
        for site, ceiling in enumerate(self._ceilings):
            if plan := self._highest(site, exchanges):
                best.p[site], best.first_case[site] = plan.p, plan.case
            if not plan or relative_gap(plan.p, ceiling) > searcher.given.gap:
                sites |= 1 << site
        return best, sites

    def _keep(self, best: Best, exchanges: int) -> None:
        for site, p in enumerate(best.p.tolist()):
            before = self._highest(site, exchanges)
            if p > (before.p if before else -1):
                changes, limit, element, case, *failures, _ = best.facts[site].tolist()
                changed, q = tuple(sorted(best.changed[site, :changes].tolist())), tuple(best.q[site].tolist())
                self._plans[site].append(
                    SitePlan(p, q, changed, LIMIT_NAMES[limit], element, case, *map(bool, failures))
                )
