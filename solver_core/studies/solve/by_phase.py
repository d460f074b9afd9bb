"""The switching plan of a network by phase. Its load flow confirms each plan, and none is proven the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.compiled import warm_up
from ...base.control import Control
from ...base.errors import Finding, InputError
from ...base.language import marked, tr
from ...base.settings import Settings
from ...network.model import Network
from ...network.smallest import smallest_network
from ...phases.audit import PhaseAudit, audit_of_today
from ...phases.curves import refuse_curve
from ...phases.plan_search import PhasePlan, PlanSearch
from ...phases.set_points import EVERY_CORNER
from ...powerflow.existing import tolerated
from ...results.plans import SetPoint, SolveResult

NOT_PROVEN = marked("The network is modelled by phase. Its load flow confirms the plan, but a better one may exist.")


def exercise_plans() -> None:
    PlanSearch(audit_of_today(smallest_network(), Settings()), Control()).run(0)


def solve_by_phase(
    network: Network, settings: Settings, budgets: Sequence[int | None], control: Control
) -> list[SolveResult]:
    if (settings.engine, settings.model) != (Settings().engine, Settings().model):
        raise InputError(
            tr("A network by phase has a search of its own. Leave the engine and the model at their defaults.")
        )
    refuse_curve(settings)
    warm_up(exercise_plans, control)
    today = audit_of_today(network, settings)
    search = PlanSearch(today, control)
    return [
        _result(today, k, None if control.cancel.is_set() and not search.best else search.run(k), control)
        for k in budgets
    ]


def _result(today: PhaseAudit, k: int | None, plan: PhasePlan | None, control: Control) -> SolveResult:
    network, lines, settings = today.network, today.network.lines, today.settings
    empty: dict[str, Any] = dict.fromkeys(("total_mw", "losses_mw", "objective", "bound", "gap", "believed_objective"))
    empty |= dict.fromkeys(("opened", "closed", "generators", "binding", "nodes", "lines", "believed_nodes"), ())
    result = SolveResult(
        **empty,
        status=control.stop_reason() or "unproven",
        k=k,
        switch_ids={},
        violations=today.idle_violations,
        holds_without_generators=None,
        violations_without_generators=(),
        findings=network.findings,
        settings=settings,
        solve_seconds=control.seconds,
        tolerated=tolerated(network),
    )
    if plan is None:
        return result
    audit, output = plan.search.audit, plan.point.output
    states = list(audit.states(plan.search.terminals, output[:, None], plan.search.units))
    broken, binding = audit.judged(plan.search.states(output))
    if broken:
        refusal = Finding(
            "warning", "plan_refused", tr("The engine's plan failed its check: {broken}.", broken=broken[0])
        )
        return replace(result, findings=(*result.findings, refusal))
    shares = {hour.name: hour.generation_share for hour in network.hours if hour.generation_share > 0}
    set_points = tuple(
        SetPoint(
            name,
            own.real,
            own.imag + 0.0,
            {case: share * own.imag + 0.0 for case, share in shares.items()} if len(shares) > 1 else None,
            phase or None,
        )
        for name, own, phase in zip(network.generators.id, output.tolist(), plan.search.phases.tolist())
    )
    total, losses, changed = float(output.real.sum()), float(states[0].losses_mw[0]), np.array(plan.change, int)
    on_generation, on_losses = settings.weights()
    return replace(
        result,
        total_mw=total,
        losses_mw=losses,
        objective=on_generation * total - on_losses * losses,
        opened=tuple(lines.id[changed[lines.closed[changed]]]),
        closed=tuple(lines.id[changed[~lines.closed[changed]]]),
        switch_ids=network.switch_ids(lines.id[changed]),
        generators=set_points,
        violations=(),
        binding=binding,
        holds_without_generators=not audit.idle_violations,
        violations_without_generators=audit.idle_violations,
        nodes=states[0].node_states(),
        lines=states[0].line_states(),
        taps=audit.tap_states(states),
        findings=(
            *result.findings,
            Finding("note", "search_by_phase", tr(NOT_PROVEN)),
            *_corners_checked(settings, np.count_nonzero(output)),
        ),
    )


def _corners_checked(settings: Settings, running: int) -> list[Finding]:
    message = (
        tr("The limits were checked with every mix of the plants on and off, and on the way up to each.")
        if running <= EVERY_CORNER
        else tr("The limits were checked with each plant alone, with each off, and with the mixes that look worst.")
    )
    return [Finding("note", "independent_plants", message)] * bool(settings.independent_plants and running)
