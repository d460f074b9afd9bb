"""The check that every answer passes before anyone sees it: a full load flow, held against each limit in the table."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np

from ..base.errors import Finding, InputError
from ..base.language import tr
from ..base.limits import LIMITS, NO_LOAD_FLOW, Limit
from ..base.settings import Settings
from ..grid.curves import BY_POWER
from ..grid.problem import Case, Plan, Problem, without_generators
from ..grid.taps import MOVING_TAPS, moving_taps
from ..grid.tree import Tree, radial_tree
from ..network.model import Network
from ..results.plans import LimitState, LineState
from ..results.taps import TapState
from .batch import Demand
from .lines import line_states
from .plant_rules import on_power_curve, without_generation
from .resting import Regulation, Rest, regulation_of
from .state import State
from .sweep import Flow
from .tap_ramps import every_rest

BISECTIONS = 24


@dataclass(frozen=True, eq=False)
class Audit:
    tree: Tree
    flows: tuple[Flow | None, ...]  # by case
    demand: np.ndarray  # net, by node, in the first case
    objective: float | None  # None when the first case has no load flow
    violations: tuple[LimitState, ...]  # worst first
    binding: tuple[LimitState, ...]
    states: tuple[State, ...]  # by case; their networks and grids have the taps where their flows have them
    taps: tuple[TapState, ...] = ()

    @property
    def is_at_nose(self) -> bool:
        """Shunts can bring it before the rules of `grid/nose.py` do."""
        return any(state.collapses_with_more(0) for state in self.states)

    def lines(self) -> tuple[LineState, ...]:
        first, flow = self.states[0], self.flows[0]
        return line_states(first.network, first.problem.grid, self.tree, flow, self.demand) if flow else ()


def present_tree(problem: Problem) -> Tree:
    tree = radial_tree(problem.grid, problem.grid.closed)
    if tree is None:
        raise InputError(
            tr("The closed lines form a loop or leave nodes without supply. Check the network to see where.")
        )
    return tree


def idle_plan(problem: Problem, closed: np.ndarray) -> Plan:
    return Plan(closed, np.zeros(len(problem.units)), np.zeros((len(problem.cases), len(problem.units))))


def audit(network: Network, settings: Settings, problem: Problem, plan: Plan, *, idle: bool = False) -> Audit | None:
    """None unless the plan is radial. With `idle`, the generators' own limits do not count."""
    tree = radial_tree(problem.grid, plan.closed)
    if tree is None:
        return None
    states: list[State] = []
    broken: list[LimitState] = []
    binding: list[LimitState] = []
    taps: list[TapState] = []
    for case, q in zip(problem.cases, plan.q):
        state = case_state(network, settings, problem, tree, case, network.generators.node, plan.p[:, None], q[:, None])
        if case.share > 0 and not idle:
            state = replace(state, are_generators=True, set_point_mw=None if states else plan.p[:, None])
        if regulation := regulation_of(state):
            found, state = _judge_rests(every_rest(regulation), case.name, False), regulation.rests[0].state
            taps += regulation.tap_states(case.name)[0]
        else:
            found = judge(state, case.name)
        states.append(state)
        broken, binding = broken + found[0], binding + found[1]
    flows = tuple(state.flow(0) for state in states)
    losses = flows[0].losses if flows[0] else None
    objective = None if losses is None else problem.generation_weight * plan.p.sum() - problem.loss_weight * losses
    tree, demand = states[0].tree, states[0].node_demand(0)
    return Audit(tree, flows, demand, objective, worst_first(broken), tuple(binding), tuple(states), tuple(taps))


def idle_violations(
    network: Network, settings: Settings, problem: Problem, closed: np.ndarray
) -> tuple[LimitState, ...]:
    """What a switching breaks, in any load case, with the new generators off."""
    idle = without_generators(problem)
    checked = audit(network, settings, idle, idle_plan(idle, closed), idle=True)
    return checked.violations if checked else ()


def case_state(
    network: Network,
    settings: Settings,
    problem: Problem,
    tree: Tree,
    case: Case,
    plant_nodes: np.ndarray,
    p: np.ndarray,
    q: np.ndarray,
) -> State:
    """One load case, with plants at the set points `p` and this case's `q`, both [plant, point]."""
    if case.grid:
        network, problem = replace(network, lines=case.lines or network.lines), replace(problem, grid=case.grid)
        tree = radial_tree(case.grid, tree.closed) or tree
    hour, count = network.hours[case.hour], len(network.nodes)
    load = Demand(np.arange(count), hour.p_mw + 1j * hour.q_mvar, np.zeros(count, np.int64), np.ones((1, 1)))
    output = (case.share * p + 1j * q) * (case.share > 0)
    if settings.inverter_curve == BY_POWER:
        output = on_power_curve(network, problem, plant_nodes, output, case.share)
    own = next((one for one in network.hours if one.name == hour.variant_of), None) if hour.variant_of else None
    bare = without_generation(network, load.bus, own.p_mw + 1j * own.q_mvar) if own else None
    v_set = case.v_set[problem.grid.is_source, None]
    return State(network, settings, problem, tree, load, v_set, plant_nodes, output, hour.name, bare_power=bare)


def holds(state: State, *, no_worse: bool = False) -> np.ndarray:
    """By point, whether every limit is kept. With `no_worse`, one that is broken with the plants off may stay so."""
    if regulation := _regulation(state, no_worse):
        kept = np.ones(state.points, bool)
        for rest in every_rest(regulation):
            kept[rest.points[~holds(rest.state, no_worse=no_worse)]] = False
        return kept
    kept = _solved(state)
    for limit, value, allowed in readings(state):
        within = _within(limit, value, allowed).all(axis=0)
        if no_worse and not within.all():
            within = _within(limit, value, _eased(limit, state, allowed)).all(axis=0)
        kept = kept & within
    return kept


def judge(state: State, case: str, *, no_worse: bool = False) -> tuple[list[LimitState], list[LimitState]]:
    """The limits that are broken, and those that bind, in a state with one point."""
    if regulation := _regulation(state, no_worse):
        return _judge_rests(every_rest(regulation), case, no_worse)
    if not _solved(state)[0]:
        return [LimitState(NO_LOAD_FLOW, "", np.nan, np.nan, case)], []
    broken: list[LimitState] = []
    binding: list[LimitState] = []
    for limit, value, allowed in readings(state, no_worse):
        excess = limit.sign * (value - allowed)[:, 0]
        if len(rows := np.flatnonzero(~(excess <= -limit.scale.near))):
            ids, allowed = state.ids(limit), np.broadcast_to(allowed, value.shape)
            for row in rows:
                found = LimitState(limit.name, ids[row], float(value[row, 0]), float(allowed[row, 0]), case)
                (binding if excess[row] <= limit.scale.tolerance else broken).append(found)
    return broken, binding


def _judge_rests(rests: list[Rest], case: str, no_worse: bool) -> tuple[list[LimitState], list[LimitState]]:
    """Each limit once, at the taps where it is worst."""
    broken: list[LimitState] = []
    binding: list[LimitState] = []
    for state in (one for rest in rests for one in rest.one_by_one()):
        found = judge(state, case, no_worse=no_worse)
        broken, binding = broken + found[0], binding + found[1]
    worst = {(one.limit, one.element): one for one in reversed(worst_first(broken))}
    nearest = {(one.limit, one.element): one for one in worst_first(binding) if (one.limit, one.element) not in worst}
    return list(worst.values()), list(nearest.values())


def _regulation(state: State, no_worse: bool) -> Regulation | None:
    regulation = regulation_of(state)
    return regulation.against_plants_off() if regulation and no_worse else regulation


def worst_first(broken: Collection[LimitState]) -> tuple[LimitState, ...]:
    return tuple(sorted(broken, key=lambda state: -state.severity))


def share_that_holds(keeps: Callable[[np.ndarray], Any], points: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """For outputs that fail the audit: by point, a share of them that `keeps` it (or 0), and one just above."""
    low, high = np.zeros(points), np.ones(points)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        kept = keeps(middle)
        low, high = np.where(kept, middle, low), np.where(kept, high, middle)
    return low, high


def limits_in_force(network: Network, settings: Settings, problem: Problem, but: Collection[str] = ()) -> list[Limit]:
    idle, nodes = np.zeros((len(problem.units), 1)), network.generators.node
    state = case_state(network, settings, problem, present_tree(problem), problem.cases[0], nodes, idle, idle)
    measured = (limit for limit in LIMITS.values() if limit.measure and limit.name not in but)
    return [limit for limit in measured if np.isfinite(state.allowed(limit)).any()]


def not_held(network: Network, settings: Settings, problem: Problem, held: Collection[str]) -> list[Finding]:
    """A warning for each limit in force that an engine leaves to the audit. Its answer is then not called proven."""
    message = tr("{}: the search does not hold this limit. The answer is checked against it, but is not proven best.")
    titles = [limit.title for limit in limits_in_force(network, settings, problem, but=held)]
    titles += [tr("Moving taps")] * bool(MOVING_TAPS not in held and moving_taps(network, settings, problem))
    return [Finding("warning", "limit_not_held", message.format(title)) for title in titles]


def _solved(state: State) -> np.ndarray:
    solved = state.flows.converged
    if state.settings.max_total_voltage_change is not None:
        solved = solved & state.without_generation.flows.converged
    return solved if state.settings.max_voltage_change is None else solved & state.off.flows.converged


def readings(state: State, no_worse: bool = False) -> Iterator[tuple[Limit, np.ndarray, Any]]:
    for limit in LIMITS.values():
        if limit.measure is None or (limit.at == "generator" and not state.are_generators):
            continue
        allowed = state.allowed(limit)
        if np.isfinite(allowed).any() and (value := limit.measure(state)) is not None:
            yield limit, value, _eased(limit, state, allowed) if no_worse and limit.at != "generator" else allowed


def _eased(limit: Limit, state: State, allowed: Any) -> Any:
    assert limit.measure
    without = state.worst_off(limit) if state.worst_off else limit.measure(state.off)
    return (np.maximum if limit.sign > 0 else np.minimum)(allowed, without)


def _within(limit: Limit, value: np.ndarray, allowed: Any) -> np.ndarray:
    edge = allowed + limit.sign * limit.scale.tolerance
    return value <= edge if limit.sign > 0 else value >= edge
