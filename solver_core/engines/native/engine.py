"""The default engine. docs/method.md explains how it works, and why its bounds hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.compiled import warm_up
from ...base.control import Control
from ...base.limits import GENERATOR_LIMITS, PER_UNIT
from ...base.settings import Settings
from ...grid.faults import build_faults
from ...grid.merge import has_much_to_merge, merge_segments
from ...grid.problem import Plan, Problem, build_problem
from ...grid.tree import radial_tree
from ...network.smallest import smallest_network
from ...powerflow.short_circuit import FAULT_LIMITS
from ...powerflow.sweep import load_flow
from ..interface import Engine, Outcome
from .layout import flatten
from .least_losses import LeastLosses, exercise_prices, may_need_prices, suits
from .routes.search import FEWEST_TIES, Routes
from .runner import Runner
from .scale import power_scale
from .search import Search

HOLDS = GENERATOR_LIMITS | {"v_min", "v_max", "loading", "voltage_change", "export", "reverse_flow", *FAULT_LIMITS}
FEATURES = frozenset({"shared_q"})


def holds(settings: Settings) -> frozenset[str]:
    return HOLDS


def make_engine(settings: Settings) -> Engine:
    return solve_natively


def solve_natively(problem: Problem, budgets: Sequence[int | None], control: Control) -> list[Outcome]:
    assert problem.max_reverse is None, "see with_gauges"
    warm_up(_exercise if problem.faults is None else _exercise_with_faults, control)
    if suits(problem):
        warm_up(_exercise_mesh, control)
    if problem.generation_weight > 0 and any(budget is None or budget >= 2 * FEWEST_TIES for budget in budgets):
        warm_up(_exercise_routes, control)
    if may_need_prices(problem):
        warm_up(_exercise_prices, control)
    if control.cancel.is_set():
        return [Outcome(None, np.inf, control.seconds) for _ in budgets]
    if not has_much_to_merge(problem):
        return _search(problem, budgets, control)
    # Merging drops the voltage limits of empty buses. That keeps the bound valid, but a plan may break one of them.
    keep: set[int] = set()
    while True:
        merged = merge_segments(problem, sorted(keep))
        outcomes = _search(merged.problem, budgets, control)
        outcomes = [replace(outcome, plan=outcome.plan and merged.expand(outcome.plan)) for outcome in outcomes]
        broken = {bus for outcome in outcomes if outcome.plan for bus in _buses_out_of_limits(problem, outcome.plan)}
        if broken <= keep or control.stop_reason():
            return outcomes
        keep |= broken


def _search(problem: Problem, budgets: Sequence[int | None], control: Control) -> list[Outcome]:
    """Each feeder is solved to a share of its own value. Where those nearly cancel, that takes a second, finer run."""
    with Runner(problem.workers, control) as runner:
        outcomes, gaps = Search(problem, problem.gap, control, runner, power_scale(problem)).run(budgets)
        if runner.stopped() or not any(problem.gap < gap < 1 for gap in gaps) or any(o.notes for o in outcomes):
            return outcomes
        size_mw = min(abs(outcome.bound) for outcome in outcomes if outcome.plan)
        scale = max(power_scale(problem), power_scale(problem, size_mw))
        finer, _ = Search(problem, problem.gap * problem.gap / max(gaps) / 4, control, runner, scale).run(budgets)
        return outcomes if runner.stopped() else finer


def _buses_out_of_limits(problem: Problem, plan: Plan) -> set[int]:
    broken, slack = set(), PER_UNIT.tolerance / 2
    for case, reactive in zip(problem.cases, plan.q):
        grid, bounds, demand = problem.grid_of(case), problem.bounds_of(case), case.load.copy()
        tree = radial_tree(grid, plan.closed)
        np.subtract.at(demand, problem.units.bus, case.output(plan.p, reactive))
        on, off = (tree and load_flow(grid, tree, drawn, case.v_set) for drawn in (demand, case.load))
        if on:
            voltage = np.abs(on.voltage)
            outside = (voltage < bounds.v_min - slack) | (voltage > bounds.v_max + slack)
            if off and case.limits_change:
                outside |= np.abs(voltage - np.abs(off.voltage)) > problem.max_voltage_change + slack
            broken.update(np.flatnonzero(outside).tolist())
    return broken


def _exercise_mesh() -> None:
    problem = build_problem(smallest_network(), Settings(workers=1, loss_weight=0.5))
    LeastLosses(problem, {}, lambda closed: 0.0, lambda: False).run(0)


def _exercise_routes() -> None:
    problem = build_problem(smallest_network(), Settings())
    with Runner(1, Control()) as runner:
        Routes(flatten(problem), problem.grid.closed.astype(np.int8), 0).advance(0.0, 0.0, runner)


def _exercise_prices() -> None:
    exercise_prices(build_problem(smallest_network(), Settings(loss_weight=1)))


def _exercise_with_faults() -> None:
    _exercise(with_faults=True)


def _exercise(*, with_faults: bool = False) -> None:
    network, settings = smallest_network(), Settings(workers=1, loss_weight=0.5)
    problem = build_problem(network, settings)
    if with_faults:
        problem = replace(problem, faults=build_faults(network, settings, problem.grid))
    plan = _search(problem, [0], Control())[0].plan
    if plan:
        _buses_out_of_limits(problem, plan)
