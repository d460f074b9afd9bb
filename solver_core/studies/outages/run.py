"""The outage study: for each line out of service, can switching restore all supply, and how much generation stays on?

A radial state that supplies everyone must close at least one tie into the area that the outage cuts off. Closing one
makes the network radial again, so the states within n changes are those within n − 1 of these restorations, and each
restoration is an ordinary `solve`.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.control import Control, ProgressCallback, relative_gap
from ...base.errors import Finding, InputError
from ...base.language import tr, trn
from ...base.options import one_budget
from ...base.settings import Settings
from ...formats.plans import Plan, planned_network, read_plan
from ...grid.part import without_nodes
from ...network.model import Network
from ...powerflow.existing import with_existing_tolerated
from ...results.plans import LimitState, SetPoint, SolveResult
from ..flow.run import flow
from ..solve.run import solve
from ..solve.variants import Solver, most_generation
from .networks import cut_off, feeders_concerned, restorations, without_line
from .result import Outage, OutagesResult
from .tripping import solve_with_trips

RUNNING_MW = 1e-9

_Start = tuple[tuple[str, ...], Network]  # a radial network, after the tie (if any) that was closed to make it so


def outages(
    network: Network,
    plan: Plan | None = None,
    *,
    max_changes: int | None = 3,
    lines: Sequence[str] | None = None,
    settings: Settings | None = None,
    progress: ProgressCallback | None = None,
    cancel: threading.Event | None = None,
) -> OutagesResult:
    """Test `plan`, a result of `solve` on `network`, against the outage of each line on the feeders that it concerns.

    Without a plan, the network is tested as it stands, with the most generation that it takes. After an outage there
    may be `max_changes` switch changes (None for any), and no generator goes above its set point.
    """
    settings = most_generation(settings or (plan.settings if isinstance(plan, SolveResult) else None))
    if one_budget(max_changes) == 0:
        raise InputError(tr("Restoring supply takes at least one switch change, so max_changes must be 1 or more."))
    solver = Solver(settings, control := Control(settings.time_limit, progress, cancel))
    solver.warm_up()
    network = with_existing_tolerated(network, settings)
    findings = list(network.findings)
    if plan is None:
        control.report(tr("Finding the generation that the network takes as it stands"))
        plan = solver.solve(network, 0)[0]
        if plan.total_mw is None:
            message = tr(
                "No set points were found that keep the limits before any outage, so the new generators are off."
            )
            findings.append(Finding("warning", "no_plan", message))
    elif broken := flow(planned_network(network, plan), settings=settings, generators=plan.generators).violations:
        message = tr("The plan breaks a limit before any outage: {broken}.", broken=broken[0])
        findings.append(
            Finding("warning", "plan_unsafe", message, remedy=tr("Use the limits that it was solved with."))
        )

    opened, closed = tuple(plan.opened), tuple(plan.closed)
    running = tuple(unit for unit in plan.generators if unit.p_mw > RUNNING_MW)
    planned = _held_to(network.switched(opened, closed), running)
    chosen = feeders_concerned(planned, opened + closed) if lines is None else planned.lines.rows(lines)
    if unswitched := int((~planned.lines.switchable[chosen]).sum()):
        message = tr(
            "{unswitched} of the lines have no switch, but each is taken to be isolated at its own two ends. Until that"
            " is done, all load between the nearest switches is without supply too.",
            unswitched=unswitched,
        )
        findings.append(Finding("note", "isolation_assumed", message))
    searches = [_Search(planned, row, running, max_changes) for row in dict.fromkeys(chosen.tolist())]
    # Every outage gets its simplest answer first, so that a stopped study has something to say about each.
    rounds = _rounds(max_changes)
    for depth, changes in enumerate(rounds):
        waiting, started = [search for search in searches if not search.finished], control.seconds
        for done, search in enumerate(waiting):
            if control.stop_reason():
                break
            control.report(
                tr("Outage of line {line}, up to any number of switch changes", line=search.line)
                if changes is None
                else trn(
                    "Outage of line {line}, up to {count} switch change",
                    "Outage of line {line}, up to {count} switch changes",
                    changes,
                    line=search.line,
                ),
                fraction=(depth + done / len(waiting)) / len(rounds),
                seconds_left=(control.seconds - started) * (len(waiting) / done - 1) if done else None,
            )
            search.deepen(solver, changes)

    stopped = control.stop_reason()
    found = [search.outage(solver.gap, stopped) for search in searches]
    switched = [*opened, *closed, *(line for one in found for line in one.opened + one.closed)]
    return OutagesResult(
        status="optimal" if all(one.status == "optimal" for one in found) else stopped or "unproven",
        max_changes=max_changes,
        opened=opened,
        closed=closed,
        total_mw=sum(unit.p_mw for unit in running),
        outages=tuple(sorted(found, key=lambda one: one.severity, reverse=True)),
        switch_ids=network.switch_ids(switched),
        findings=(*findings, *(finding for search in searches for finding in search.findings)),
        settings=settings,
        solve_seconds=control.seconds,
    )


def outages_of_best_plan(
    network: Network,
    *,
    state: str,
    k: int | None,
    plan: Plan | str | None,
    settings: Settings,
    lines: Sequence[str] | None,
    max_changes: int | None,
    **control: Any,
) -> OutagesResult:
    """Without a plan or its file, solve for one first. The time limit is for both."""
    if plan and state == "today":
        raise InputError(
            tr("A saved plan cannot be tested as switched today. Leave out either --plan or --state today.")
        )
    network.lines.rows(lines or ())  # refuses an unknown id before the plan is solved for
    if isinstance(plan, str):
        plan = read_plan(plan)
    if plan is None and state == "plan":
        plan = best = solve(network, k, settings=settings, **control)
        if not best.safe:
            return OutagesResult(
                best.status, max_changes, (), (), 0.0, (), {}, best.findings, settings, best.solve_seconds, best
            )
        if settings.time_limit:
            settings = replace(settings, time_limit=max(settings.time_limit - best.solve_seconds, 1e-9))
    return outages(
        network, plan if state == "plan" else None, max_changes=max_changes, lines=lines, settings=settings, **control
    )


def _held_to(network: Network, running: Sequence[SetPoint]) -> Network:
    """Generators may turn down, to zero, but not up."""
    generators = network.generators.take(network.generators.rows([unit.id for unit in running]))
    most = np.array([unit.p_mw for unit in running])
    return replace(network, generators=replace(generators, p_max_mw=most, p_min_mw=np.zeros(len(most))))


def _rounds(max_changes: int | None) -> list[int | None]:
    return [*(changes for changes in (1, 3) if max_changes is None or changes < max_changes), max_changes]


class _Best:
    """The best state among some radial networks and what lies within a budget of them, with a ceiling."""

    def __init__(self) -> None:
        self.plan: SolveResult | None = None
        self.tie: tuple[str, ...] = ()
        self.bound = math.inf
        self.refusals: list[tuple[LimitState, ...]] = []

    @property
    def total_mw(self) -> float | None:
        return self.plan.total_mw if self.plan else None

    def search(self, solver: Solver, starts: Sequence[_Start], changes: int | None) -> float:
        """Returns the ceiling for these `changes`."""
        bound = -math.inf
        for tie, network in starts:
            ceiling, cutoff = float(network.generators.p_max_mw.sum()), solver.worth_beating(self.total_mw)
            if ceiling > cutoff and not solver.control.stop_reason():
                plan, proven = solve_with_trips(
                    solver, network, None if changes is None else changes - len(tie), cutoff
                )
                ceiling = min(ceiling, proven)
                if plan.total_mw is not None and plan.total_mw > cutoff:
                    self.plan, self.tie = plan, tie
                elif plan.total_mw is None and plan.violations:
                    self.refusals.append(plan.violations)
            bound = max(bound, ceiling)
        return bound


class _Search:
    """One outage, searched with more and more switch changes."""

    def __init__(self, planned: Network, row: int, running: Sequence[SetPoint], max_changes: int | None) -> None:
        self.line: str = planned.lines.id[row]
        self.finished = False
        self.findings: list[Finding] = []
        self._planned, self._row, self._max_changes = planned, row, max_changes
        self._total_mw = sum(unit.p_mw for unit in running)
        self._dark = cut_off(planned, row)
        loads = [(planned.nodes.p_mw + 1j * planned.nodes.q_mvar)[self._dark]]
        loads += [(case.p_mw + 1j * case.q_mvar)[self._dark] for case in planned.load_cases]
        self._interrupted_mw = max(float(np.maximum(load.real, 0).sum()) for load in loads)
        self._has_customers = any(load.any() for load in loads)
        lines = planned.lines
        crosses = (self._dark[lines.from_node] != self._dark[lines.to_node]) & ~lines.closed & lines.switchable
        self._ties: list[str] = list(lines.id[crosses])
        self._supplied, self._left_dark = _Best(), _Best()

    def deepen(self, solver: Solver, changes: int | None) -> None:
        try:
            self._deepen(solver, changes)
        except InputError as error:  # such as parallel transformers that are meshed once their coupler is out
            message = tr("The outage of line {line} is not studied. {message}", line=self.line, message=error.message)
            self.findings.append(Finding("warning", "outage_not_studied", message))
            self.finished = True

    def _deepen(self, solver: Solver, changes: int | None) -> None:
        faulted = without_line(self._planned, self._row)
        starts: list[_Start] = [((tie,), restored) for tie, restored in restorations(faulted, self._ties)]
        if not self._has_customers:
            starts.insert(0, ((), without_nodes(faulted, self._dark)))
        last = changes == self._max_changes
        self.finished = self._advance(self._supplied, solver, starts, changes, last)
        if self._has_customers and self._supplied.plan is None and (last or not starts):
            rest = [((), without_nodes(faulted, self._dark))]
            self.finished = self._advance(self._left_dark, solver, rest, changes, last)

    @staticmethod
    def _advance(best: _Best, solver: Solver, starts: Sequence[_Start], changes: int | None, last: bool) -> bool:
        """Whether more changes can gain nothing. A ceiling from fewer changes than the last says nothing about that."""
        bound = best.search(solver, starts, changes)
        everything = max((float(network.generators.p_max_mw.sum()) for _, network in starts), default=-math.inf)
        best.bound = bound if last else everything
        return best.bound <= solver.worth_beating(best.total_mw)

    def outage(self, gap: float, stopped: str | None) -> Outage:
        supplied = self._supplied
        no_tie = self._has_customers and not self._ties
        restored = True if supplied.plan else False if no_tie or supplied.bound == -math.inf else None
        best = supplied if restored or not self._has_customers else self._left_dark
        total, plan = best.total_mw, best.plan
        bound = min(best.bound if restored is not None else math.inf, self._total_mw)
        proven = bound == -math.inf if total is None else relative_gap(total, bound) <= gap
        dark = self._dark & (not best.tie)
        outage = Outage(
            line=self.line,
            status="optimal" if restored is not None and proven else stopped or "unproven",
            restored=restored,
            reason=None if restored is not False else "no_tie" if no_tie else "limits",
            interrupted_mw=self._interrupted_mw,
            unsupplied_mw=0.0 if restored else self._interrupted_mw,
            unsupplied_nodes=tuple(self._planned.nodes.id[dark]),
            generation_mw=total,
            bound_mw=max(bound, total or 0.0) if math.isfinite(bound) else None,
            generation_lost_mw=None if total is None else _lost(self._total_mw, total, gap),
            violations=min(supplied.refusals, key=lambda broken: broken[0].severity, default=())
            if restored is False
            else (),
        )
        if plan is None:
            return outage
        return replace(
            outage,
            opened=plan.opened,
            closed=best.tie + plan.closed,
            generators=plan.generators,
            tripped=tuple(sorted(set(self._planned.generators.id).difference(unit.id for unit in plan.generators))),
            binding=tuple(plan.network_binding),
            holds_without_generators=plan.holds_without_generators,
        )


def _lost(planned_mw: float, kept_mw: float, gap: float) -> float:
    """A difference within the gap is the search's tolerance, and no loss."""
    return planned_mw - kept_mw if relative_gap(kept_mw, planned_mw) > gap else 0.0
