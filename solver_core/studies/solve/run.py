"""The reconfiguration study: run an engine, check its plans by load flow, and say what is proven."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Callable

import numpy as np

from ...base.control import Control, ProgressCallback, relative_gap
from ...base.errors import Finding
from ...base.language import tr
from ...base.options import ordered_budgets
from ...base.settings import EXACT_MODELS, Settings
from ...engines.interface import Outcome, limits_held
from ...engines.plant_rules.plans import held_by_load_flow, with_plant_rules
from ...engines.taps.plans import engine_with_taps, held_with_taps
from ...engines.taps.stations import stations_kept
from ...grid.nose import SPARE
from ...grid.problem import Plan, Problem, build_problem
from ...grid.taps import moving_taps
from ...network.model import Network
from ...network.phases import is_by_phase
from ...powerflow.audit import Audit, idle_violations, not_held, share_that_holds
from ...powerflow.existing import tolerated, with_existing_tolerated
from ...powerflow.lines import closed_lines, node_states
from ...powerflow.part_load import audit_with_states, what_was_checked
from ...results.plans import SetPoint, SolveResult
from .by_phase import solve_by_phase
from .remarks import heavy_losses, noting_no_generators

# Solvers keep their constraints to about this, relatively, so a bound may fall that far below a confirmed plan.
BOUND_TOLERANCE = 1e-6


def solve(
    network: Network,
    k: int | None | Sequence[int | None] = 2,
    *,
    settings: Settings | None = None,
    progress: ProgressCallback | None = None,
    cancel: threading.Event | None = None,
) -> SolveResult:
    """Find the best switching and set points within `k` switch changes, and a proven bound.

    `k` is a number, None for any, or a list of them; the result is the largest one's, with all of them in `steps`.
    Setting `cancel`, or reaching the time limit, keeps the best plan so far.
    """
    settings = settings or Settings()
    control = Control(settings.time_limit, progress, cancel)
    network = noting_no_generators(network, settings)
    if is_by_phase(network, settings):
        steps = solve_by_phase(network, settings, ordered_budgets(k), control)
    else:
        network = with_existing_tolerated(network, settings)
        steps = solve_problem(network, settings, build_problem(network, settings), ordered_budgets(k), control)
    return replace(steps[-1], steps=tuple(steps) if len(steps) > 1 else ())


def solve_problem(
    network: Network, settings: Settings, problem: Problem, budgets: Sequence[int | None], control: Control
) -> list[SolveResult]:
    """One result for each budget. With a cutoff that no plan beats, the status is infeasible and `bound` is kept."""
    held = limits_held(settings) | held_by_load_flow(settings) | held_with_taps(network, settings, problem)
    unheld = not_held(network, settings, problem, held)
    engine = with_plant_rules(lambda own: engine_with_taps(network, own, problem), network, settings)
    outcomes = engine(problem, budgets, control)
    stopped = control.stop_reason()
    return [_result(network, settings, problem, k, outcome, stopped, unheld) for k, outcome in zip(budgets, outcomes)]


def _result(
    network: Network,
    settings: Settings,
    problem: Problem,
    k: int | None,
    outcome: Outcome,
    stopped: str | None,
    unheld: Sequence[Finding],
) -> SolveResult:
    exact, plan, bound = settings.model in EXACT_MODELS, outcome.plan, float(outcome.bound)
    findings = [*network.findings, *unheld, *_locked_parallel_lines(network, problem)]
    findings += stations_kept(moving_taps(network, settings, problem))
    findings += [Finding("note", "engine", note) for note in outcome.notes]
    check = partial(audit_with_states, network, settings, problem, outcome.states)
    checked = check(plan) if plan and _allowed(problem, plan, k) else None
    if plan and checked and exact and checked.violations and unheld:
        plan = _scaled_to_hold(plan, partial(check, idle=True))
        checked = check(plan)
    if plan and checked and exact and not checked.violations and checked.is_at_nose:
        plan = _clear_of_nose(plan, problem, check)
        checked = check(plan)
    if plan and (checked is None or (exact and checked.violations)):
        reason = checked.violations[0] if checked else tr("its switching is not allowed")
        findings.append(
            Finding("warning", "plan_refused", tr("The engine's plan failed its check: {reason}.", reason=reason))
        )
        plan = checked = None
    if plan and problem.independent and len(problem.units):
        findings.append(what_was_checked(searched=not unheld))
    objective = None if checked is None or checked.objective is None else float(checked.objective)
    if exact and objective is not None:
        if bound < objective - BOUND_TOLERANCE * max(1.0, abs(objective)):
            message = tr("The engine's bound is below a plan that the load flow confirms, so it proves nothing.")
            findings.append(Finding("warning", "bound_refused", message))
            bound = math.inf
        bound = max(bound, objective)
    proves = exact and not unheld and math.isfinite(bound)
    gap = relative_gap(objective, bound) if proves and objective is not None else None
    if gap is not None and gap <= problem.gap:
        status = "optimal"
    elif exact and not unheld and plan is None and bound <= problem.cutoff:
        status = "infeasible"
    else:
        status = stopped or "unproven"

    believed = outcome.believed_voltage
    result = SolveResult(
        status=status,
        k=k,
        total_mw=None,
        losses_mw=None,
        objective=objective,
        bound=bound if proves else None,
        gap=gap,
        opened=(),
        closed=(),
        switch_ids={},
        generators=(),
        violations=(),
        binding=(),
        holds_without_generators=None,
        violations_without_generators=(),
        nodes=(),
        lines=(),
        believed_objective=outcome.believed_objective,
        believed_nodes=() if believed is None else node_states(network, problem.grid, believed),
        findings=tuple(findings),
        settings=settings,
        solve_seconds=outcome.seconds,
        tolerated=tolerated(network),
    )
    if plan is None or checked is None:
        return replace(result, violations=idle_violations(network, settings, problem, problem.grid.closed))
    return _with_plan(result, network, problem, plan, checked)


def _scaled_to_hold(plan: Plan, check: Callable[[Plan], Audit | None]) -> Plan:
    def scaled(share: np.ndarray) -> Plan:
        return replace(plan, p=share[0] * plan.p, q=share[0] * plan.q)

    return scaled(share_that_holds(lambda share: _holds(check(scaled(share))))[0])


def _clear_of_nose(plan: Plan, problem: Problem, check: Callable[..., Audit | None]) -> Plan:
    """Just enough less, as a rule. A plant at its least output stays there, if the others can make the room."""
    for share in (1 / (1 + 1.01 * SPARE), 1 - 10 * SPARE, 1 - 100 * SPARE):
        p = np.maximum(share * plan.p, problem.units.p_min)
        lower = replace(plan, p=p, q=plan.q * np.divide(p, plan.p, out=np.ones(len(p)), where=plan.p > 0))
        if _holds(check(lower)):
            return lower
    return _scaled_to_hold(plan, partial(check, idle=True))


def _holds(checked: Audit | None) -> bool:
    return checked is not None and not checked.violations and not checked.is_at_nose


def _allowed(problem: Problem, plan: Plan, k: int | None) -> bool:
    changed = plan.closed != problem.grid.closed
    return not (changed & ~problem.grid.switchable).any() and (k is None or changed.sum() <= k)


def _with_plan(result: SolveResult, network: Network, problem: Problem, plan: Plan, checked: Audit) -> SolveResult:
    grid, lines, flow, total = problem.grid, network.lines, checked.flows[0], float(plan.p.sum())
    closed = closed_lines(grid, plan.closed)
    changed = closed != lines.closed
    running = [(index, case.name) for index, case in enumerate(problem.cases) if case.share > 0]
    set_points = tuple(
        SetPoint(
            name,
            float(plan.p[unit]),
            float(plan.q[0, unit]),
            {case: float(plan.q[index, unit]) for index, case in running} if len(running) > 1 else None,
        )
        for unit, name in enumerate(network.generators.id)
    )
    without = idle_violations(network, result.settings, problem, plan.closed)
    findings = result.findings + heavy_losses(network, result.settings, problem, plan, checked)
    return replace(
        result,
        total_mw=total,
        losses_mw=flow.losses if flow else None,
        opened=tuple(lines.id[changed & ~closed]),
        closed=tuple(lines.id[changed & closed]),
        switch_ids=network.switch_ids(lines.id[changed]),
        generators=set_points,
        violations=checked.violations,
        binding=checked.binding,
        holds_without_generators=not without,
        violations_without_generators=without,
        nodes=node_states(network, grid, flow.voltage) if flow else (),
        lines=checked.lines(),
        taps=checked.taps,
        findings=findings,
    )


def _locked_parallel_lines(network: Network, problem: Problem) -> list[Finding]:
    in_branch = np.bincount(problem.grid.line_branch + 1)[problem.grid.line_branch + 1]
    locked = network.lines.id[network.lines.switchable & ((problem.grid.line_branch < 0) | (in_branch > 1))]
    message = tr(
        "Parallel lines and the couplers between them stay closed in every plan: {locked}.",
        locked=", ".join(locked[:20]),
    )
    return [Finding("note", "parallel_lines", message)] if len(locked) else []
