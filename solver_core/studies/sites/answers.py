"""From the site search's answers, by bus and branch, to the planner's ids and words."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from ...base.control import relative_gap
from ...base.language import marked, tr
from ...base.limits import LIMITS, UNLIMITED, VOLTAGE_COLLAPSE
from ...base.settings import Settings
from ...base.terms import term
from ...engines.plant_rules.relaxations import has_plant_rules
from ...engines.sitemap.batches import Answer, SitePlan
from ...engines.sitemap.tables import SMALLEST_GAP, UNLIMITED_MW
from ...grid.faults import line_impedances, relay_amperes
from ...grid.problem import Problem
from ...network.model import Network
from ...powerflow.connections import Connection, ConnectionAudit
from ...results.plans import LimitState
from ...results.sites import Site

NEGLIGIBLE_MW = 1e-4
MOST_SECONDS_SCALING = 2.0
MOST_MW = 0.99 * UNLIMITED_MW
SCALED_DOWN = marked(
    "The plan is scaled down to a limit that the search does not hold, such as a coupler between parallel lines."
)
NEAR_COLLAPSE = marked(
    "More could be neither confirmed nor ruled out, as happens near voltage collapse on unrated lines."
)
EASIER_BOUND = marked("A load flow confirms it. The bound is that of an easier rule for the plant, so more may fit.")
ALREADY_BROKEN = marked("It is stopped by a limit that the network already breaks, and that may get no worse.")
NO_LIMIT = marked(
    "Nothing in the data limits a connection here below 100,000 MW: between it and the source, no rating is that low"
    " and the impedance is next to none."
)
ONLY_WHILE_RUNNING = marked(
    "The limits hold only while this connection runs: with it off, its feeder breaks one. Small plants do not fit,"
    " and neither does this one at a low output."
)
NOT_PART_WAY = marked(
    "Some smaller plants do not fit at this power factor, and neither does this one at part of its output: a limit"
    " is broken on the way up."
)
AT_NOSE = marked("No rating or voltage limit stops it, but more would be at the edge of voltage collapse.")
NONE_FITS = marked("No connection here keeps every limit, with any switching allowed.")
NO_PLAN = marked("No plan was confirmed.")
STOPPED = marked("The study stopped before it found a plan.")


def _no_worse(earlier: Site, site: Site) -> Site:
    """A plan that was scaled down or dropped gives way to a better one of the same node's smaller budget."""
    if earlier.node != site.node or site.is_settled or (earlier.capacity_mw or 0.0) <= (site.capacity_mw or 0.0):
        return site
    return replace(earlier, k=site.k, status=site.status, bound_mw=site.bound_mw)


class SiteWriter:
    def __init__(
        self,
        network: Network,
        settings: Settings,
        problem: Problem,
        kind: str,
        violations: Sequence[LimitState],
        *,
        proves: bool,
    ) -> None:
        self._network, self._settings, self._problem, self._proves = network, settings, problem, proves
        self._sign = 1.0 if kind == "generation" else -1.0
        self._why_open = EASIER_BOUND if has_plant_rules(settings) else NEAR_COLLAPSE
        grid, lines = problem.grid, network.lines
        self._line = dict(zip(grid.line_branch.tolist(), lines.id))  # a branch that can be switched is one line
        self._node = dict(zip(grid.node_bus[::-1].tolist(), network.nodes.id[::-1]))
        self._already = tr("As the network stands, {violations}.", violations=violations[0]) if violations else None
        self._audit = ConnectionAudit(network, settings, problem, violations, by_feeder=proves)
        self._tolerated = {(one.limit, one.element, one.case) for one in network.eased or ()}
        self._audited: dict[tuple[str, SitePlan], SitePlan | None] = {}

    def sites(
        self,
        asked: Sequence[tuple[str, int | None, Answer]],
        stopped: str,
        advance: Callable[[float], None] | None = None,
    ) -> list[Site]:
        """Each plan passes the audit first, or is scaled down until it does. A stopped study soon drops it instead."""
        if self._proves:
            self._audited |= {(node, answer.audited): answer.audited for node, _, answer in asked if answer.audited}
        plans = dict.fromkeys(
            (node, answer.plan) for node, _, answer in asked if answer.plan and answer.plan.p < MOST_MW
        )
        fresh = [key for key in plans if key not in self._audited]
        connections = [self._connection(*key) for key in fresh]
        verdicts, dropped = self._audit.holds(connections, advance), []
        deadline = math.inf if stopped == "unproven" else time.perf_counter() + MOST_SECONDS_SCALING
        for key, connection, holds in zip(fresh, connections, verdicts):
            if holds or time.perf_counter() < deadline:
                self._audited[key] = key[1] if holds else self._scaled_down(key[1], connection)
            else:
                self._audited[key] = None
                dropped.append(key)
        found = list(accumulate((self._site(*question, stopped) for question in asked), _no_worse))
        for key in dropped:  # the study may only have been saved
            del self._audited[key]
        return found

    def _site(self, node: str, k: int | None, answer: Answer, stopped: str) -> Site:
        plan = answer.plan and self._audited.get((node, answer.plan), answer.plan)
        if not self._proves:
            answer = replace(answer, bound=math.inf)
        bound = answer.bound if math.isfinite(answer.bound) else None
        unfinished = "unproven" if answer.searched else stopped
        if plan is None:
            if answer.bound == -math.inf:
                reason = f"{tr(NONE_FITS)} {self._already}" if self._already else NONE_FITS
                return Site(node, k, "infeasible", None, None, None, reason=reason)
            reason = NO_PLAN if answer.searched else STOPPED
            reason = f"{tr(reason)} {self._already}" if self._already else reason
            return Site(node, k, unfinished, None, bound, None, reason=reason)
        if plan.p >= MOST_MW:
            return Site(node, k, "unproven", None, None, None, limit=UNLIMITED, reason=NO_LIMIT)

        cases, closed = self._problem.cases, self._problem.grid.closed
        running = {case.name: q for case, q in zip(cases, plan.q) if case.share > 0}
        element = self._line_of(plan) if LIMITS[plan.limit].at == "line" else self._node[plan.element]
        gap = relative_gap(plan.p, answer.bound)
        at_tolerated = (plan.limit, element, self._network.hours[cases[plan.case].hour].name) in self._tolerated
        remark = ALREADY_BROKEN if at_tolerated else self._reason(plan, element)
        if (
            remark is None
            and answer.searched
            and (self._proves or plan != answer.plan)
            and gap > max(self._problem.gap, SMALLEST_GAP)
        ):
            remark = SCALED_DOWN if plan != answer.plan else self._why_open
        return Site(
            node=node,
            k=k,
            status="optimal" if gap <= self._problem.gap else unfinished,
            capacity_mw=plan.p,
            bound_mw=bound,
            q_mvar=plan.q[0],
            opened=tuple(self._line[branch] for branch in plan.changed if closed[branch]),
            closed=tuple(self._line[branch] for branch in plan.changed if not closed[branch]),
            limit=plan.limit,
            limit_element=element,
            limit_case=cases[plan.case].name,
            q_mvar_by_case=running if len(running) > 1 else None,
            reason=remark,
            limit_tolerated=at_tolerated,
            fails_when_off=bool(plan.fails_when_off),
        )

    def _line_of(self, plan: SitePlan) -> str:
        """The search names a branch's first line. Of parallel ones, the relay that needs the most is the limit."""
        network, grid, faults, line = self._network, self._problem.grid, self._problem.faults, plan.element
        lines = network.lines
        if faults and plan.limit == "protection_reach":
            own = np.flatnonzero(grid.line_branch == grid.line_branch[line])
            if len(own) == 1:
                return str(lines.id[line])
            carried = relay_amperes(network, grid, faults.z_min, line_impedances(network, self._settings)[1])
            line = own[np.nan_to_num(lines.trip_a[own] / carried[own], nan=-1).argmax()]
        return str(lines.id[line])

    def _reason(self, plan: SitePlan, element: str) -> str | None:
        if plan.p < NEGLIGIBLE_MW:
            return tr(
                "Nothing more fits: {at} {element} is already at its limit.",
                at=term(LIMITS[plan.limit].at),
                element=element,
            )
        if plan.fails_when_off:
            return ONLY_WHILE_RUNNING
        if plan.fails_part_way:
            return NOT_PART_WAY
        if plan.limit == VOLTAGE_COLLAPSE:
            return AT_NOSE
        return None

    def _connection(self, node: str, plan: SitePlan) -> Connection:
        q = tuple(self._sign * one for one in plan.q)
        return Connection(self._network.nodes.position[node], plan.changed, self._sign * plan.p, q)

    def _scaled_down(self, plan: SitePlan, connection: Connection) -> SitePlan | None:
        share, stop = self._audit.share_that_holds(connection)
        if share is None:
            return None
        plan = replace(plan, p=share * plan.p, q=tuple(share * q for q in plan.q))
        if not stop.kind.at:
            return plan
        network, case = self._network, [case.name for case in self._problem.cases].index(stop.case)
        if stop.kind.at == "line":
            return replace(plan, limit=stop.limit, element=network.lines.position[stop.element], case=case)
        bus = int(self._problem.grid.node_bus[network.nodes.position[stop.element]])
        return replace(plan, limit=stop.limit, element=bus, case=case)
