"""Plans under the rules of `relaxations`: searches name switchings and bound them, and load flows set the outputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Callable

import numpy as np

from ...base.control import Control, relative_gap
from ...base.errors import InputError
from ...base.language import marked, tr
from ...base.limits import MVAR
from ...base.settings import EXACT_MODELS, Settings
from ...grid.curves import NO_CURVE
from ...grid.problem import Plan, Problem
from ...grid.tree import Tree, radial_tree
from ...network.model import Network
from ...powerflow.audit import audit, case_state, readings, share_that_holds
from ...powerflow.plant_rules import widest_ratios
from ...powerflow.resting import regulation_of
from ...powerflow.state import State
from ..interface import Engine, Outcome
from .relaxations import (
    bounded_limits,
    has_plant_rules,
    ratio_range,
    with_change_of_new,
    with_present_bands,
    without_knees,
    without_plant_rules,
    without_total_change,
)

MOST_STEPS = 30
NUDGE_MW = 1e-4
SMALLEST_STEP_MW = 1e-6
PENALTY_MW = 1e3  # for each MW that a limit asks the plants to move
NOTE = marked(
    "Under an inverter curve, or the voltage change of all generation, the search bounds an easier problem. The plan is"
    " confirmed by load flow, and is proven only where it reaches that bound."
)
NOT_EXACT = marked(
    "The model {} holds neither an inverter curve nor the voltage change of all generation. Use distflow."
)
TOGETHER = marked(
    "The plants follow their curves only where they run together. Their other states are checked without."
)


def held_by_load_flow(settings: Settings) -> frozenset[str]:
    """The load flows here have all plants running together."""
    return frozenset() if settings.independent_plants else bounded_limits(settings)


def with_plant_rules(engine_of: Callable[[Settings], Engine], network: Network, settings: Settings) -> Engine:
    if not has_plant_rules(settings):
        return engine_of(settings)
    if settings.model not in EXACT_MODELS:
        raise InputError(tr(NOT_EXACT, settings.model))

    def run(problem: Problem, budgets: Sequence[int | None], control: Control) -> list[Outcome]:
        engine, relaxed = engine_of(without_plant_rules(settings)), _relaxed(network, settings, problem)
        relaxed = without_total_change(network, settings, relaxed)
        outcomes = engine(relaxed, budgets, control)
        bounds, found = [outcome.bound for outcome in outcomes], list(outcomes)
        guesses = [] if settings.inverter_curve == NO_CURVE else [_without_reactive_power(network, relaxed)]
        if settings.max_total_voltage_change is not None:
            banded = with_present_bands(network, settings, relaxed)
            guesses = [banded, with_change_of_new(settings, relaxed)]
            found += engine(banded, [0], control)
            can_switch = (problem.grid.switchable & ~problem.grid.closed).any()
            for index, k in enumerate(budgets):
                if not settings.regulate and (k in (0, 1) or not can_switch):
                    bounds[index] = min(bounds[index], found[-1].bound)
        best = _Best(network, settings, problem, control)
        best.offer(found)
        if not all(_settles(best.within(k)[0], bound, problem.gap) for k, bound in zip(budgets, bounds)):
            for guess in guesses:
                best.offer(guessed := engine(replace(guess, gap=max(problem.gap, 0.01)), budgets, control))
                found += guessed
            best.offer(engine(guesses[0], [0], control))
            switchings = {one.plan.closed.tobytes(): one.plan.closed for one in found if one.plan}
            for closed in switchings.values() if settings.max_total_voltage_change is not None else ():
                switched = replace(relaxed, grid=replace(relaxed.grid, closed=closed))
                best.offer(engine(with_present_bands(network, settings, switched), [0], control))
        notes = (tr(NOTE), tr(TOGETHER))[: 1 + (settings.independent_plants and settings.inverter_curve != NO_CURVE)]
        return [Outcome(best.within(k)[1], bound, control.seconds, notes=notes) for k, bound in zip(budgets, bounds)]

    return run


def _settles(objective: float, bound: float, gap: float) -> bool:
    """Without a plan, only a proof that none exists does."""
    return bound == -np.inf if objective == -np.inf else relative_gap(objective, bound) <= gap


def _relaxed(network: Network, settings: Settings, problem: Problem) -> Problem:
    if settings.inverter_curve == NO_CURVE:
        return problem
    units, widest = problem.units, widest_ratios(network, problem, network.generators.node)[:, 0]
    low, high = ratio_range(settings, problem, widest, units.bus)
    low, high = np.where(np.isnan(low), units.q_ratio_min, low), np.where(np.isnan(high), units.q_ratio_max, high)
    return replace(without_knees(problem), units=replace(units, q_ratio_min=low, q_ratio_max=high))


def _without_reactive_power(network: Network, problem: Problem) -> Problem:
    follows, units = np.isnan(network.generators.fixed_pf), problem.units
    ratio = np.where(follows, 0.0, units.q_ratio_min)
    return replace(problem, units=replace(units, q_ratio_min=ratio, q_ratio_max=ratio))


class _Best:
    """The plans that the audit has passed, with their objectives."""

    def __init__(self, network: Network, settings: Settings, problem: Problem, control: Control) -> None:
        self._network, self._settings, self._problem, self._control = network, settings, problem, control
        self._passed: list[tuple[float, Plan]] = []

    def within(self, k: int | None) -> tuple[float, Plan | None]:
        today = self._problem.grid.closed
        allowed = (pair for pair in self._passed if k is None or (pair[1].closed != today).sum() <= k)
        return max(allowed, key=lambda pair: pair[0], default=(-np.inf, None))

    def offer(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            if outcome.plan is None or (tree := radial_tree(self._problem.grid, outcome.plan.closed)) is None:
                continue
            p, q = outcome.plan.p, np.zeros((len(self._problem.cases), len(outcome.plan.p)))
            q[: len(outcome.plan.q)] = outcome.plan.q
            for index, case in enumerate(self._problem.cases):
                q[index] = case.share * q[0] if case.at_knee else q[index]
            ratios = np.divide(q, p, np.outer([case.share for case in self._problem.cases], self._usual), where=p > 0)
            if not self._keep(tree, p, ratios) or self._settings.inverter_curve != NO_CURVE:
                self._mend(tree, self._climbed(tree, p, ratios) if len(p) else p, ratios)

    @property
    def _usual(self) -> np.ndarray:
        return np.asarray(np.clip(0.0, self._problem.units.q_ratio_min, self._problem.units.q_ratio_max))

    def _states(self, tree: Tree, p: np.ndarray, ratios: np.ndarray) -> list[State]:
        """By case, for set points that are [plant, point]."""
        given = self._network, self._settings, self._problem, tree
        return [
            replace(
                case_state(*given, case, self._network.generators.node, p, ratio[:, None] * p),
                are_generators=case.share > 0,
            )
            for case, ratio in zip(self._problem.cases, ratios)
        ]

    def _keep(self, tree: Tree, p: np.ndarray, ratios: np.ndarray) -> bool:
        states = self._states(tree, p[:, None], ratios)
        resting = [rests.rests[0].state if (rests := regulation_of(state)) else state for state in states]
        if any(state.off_curve_mvar.max() > MVAR.tolerance for state in resting):
            return False
        plan = Plan(tree.closed, p, np.array([state.given.imag[:, 0] for state in resting]))
        checked = audit(self._network, self._settings, self._problem, plan)
        if checked is None or checked.violations or checked.objective is None:
            return False
        self._passed.append((checked.objective, plan))
        return True

    def _mend(self, tree: Tree, p: np.ndarray, ratios: np.ndarray) -> None:
        least = self._problem.units.p_min
        if not any(self._keep(tree, least + share * (p - least), ratios) for share in (1.0, 1 - 1e-5)):
            self._keep(tree, least, ratios)
            share_that_holds(lambda share: self._keep(tree, least + share[0] * (p - least), ratios))

    def _climbed(self, tree: Tree, p: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """Linear programs on the load flow's own slopes, in a box that shrinks whenever a step turns back."""
        from scipy.optimize import linprog  # slow to load

        units, count = self._problem.units, len(p)
        most = p if self._settings.independent_plants else units.p_max  # the search has proven the states below it
        box, last = np.full(count, 0.5 * max(float(p.max()), 0.1)), np.zeros(count)
        for _ in range(MOST_STEPS):
            if self._control.stop_reason():
                break
            states = self._states(tree, p[:, None] + NUDGE_MW * np.eye(count, count + 1, 1), ratios)
            if not all(state.flows.converged.all() for state in states):
                p = np.maximum(0.5 * p, units.p_min)
                continue
            excess = np.concatenate(
                [one.sign * (value - allowed) for state in states for one, value, allowed in readings(state)]
            )
            excess = excess[np.isfinite(excess).all(axis=1)]
            slopes = (excess[:, 1:] - excess[:, :1]) / NUDGE_MW
            size = np.abs(slopes).max(axis=1)
            rows = (size > 1e-4) & (excess[:, 0] + np.abs(slopes) @ box > 0)
            exported = states[0].flows.export.sum(axis=0)
            losing = 1 - (exported[1:] - exported[0]) / NUDGE_MW
            gain = self._problem.generation_weight - self._problem.loss_weight * losing
            solved = linprog(
                np.append(-gain, PENALTY_MW),
                np.column_stack([slopes[rows] / size[rows, None], -np.ones(rows.sum())]),
                -excess[rows, 0] / size[rows],
                bounds=[*zip(np.maximum(units.p_min - p, -box), np.minimum(most - p, box)), (0, None)],
            )
            if solved.x is None:
                break
            step = solved.x[:-1]
            p, box, last = np.clip(p + step, units.p_min, most), np.where(step * last < 0, box / 2, box), step
            if np.abs(step).max() < SMALLEST_STEP_MW:
                break
        return p
