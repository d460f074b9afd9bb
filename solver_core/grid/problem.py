"""The optimisation problem that every engine solves, and the plan that answers it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.compiled import record
from ..base.options import MIN_PF
from ..base.settings import SOLVE_GAP, Settings
from ..network.equipment import most_reverse_mw
from ..network.model import Generators, Lines, Network
from ..network.phases import refuse_by_phase
from ..network.schema import FAULT_RATIO
from .build import build_grid
from .curves import BY_POWER, HALF_OUTPUT, KNEE_SHARE
from .faults import Faults, limited_faults
from .model import Grid

# A gauge G sums (re + j im) S + (nu_re + j nu_im) ν over those of its terms whose `arc` feeds a bus, with S the power
# that arrives there. It keeps |G|² ≤ l_max ν, or Re G ≥ least if l_max is infinite. Engines fill in `node`.
TERM = record("re im nu_re nu_im least l_max", "gauge arc node")


class Running(NamedTuple):
    """A case that is an earlier one but for the generators, each of which gives only a part of its p and q."""

    of: int
    part: np.ndarray


class Bounds(NamedTuple):
    """As the fields of the same names in `Problem`."""

    v_min: np.ndarray
    v_max: np.ndarray
    meter_limit: np.ndarray
    max_export: np.ndarray
    max_reverse: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Case:
    """One hour. Generator g gives share × p[g] in it, with a reactive power of this case's own (none at share 0)."""

    name: str
    load: np.ndarray  # complex, by bus
    v_set: np.ndarray  # pu, by bus; read at sources
    share: float
    hour: int = 0  # its place among the network's `hours`
    bounds: Bounds | None = None  # its own limits, where the cases differ; the problem's are then the loosest
    grid: Grid | None = None  # the problem's buses, branches and meters at other tap positions; see `with_lines_of`
    lines: Lines | None = None  # the line table that `grid` was built from
    q_of: int | None = None  # an earlier case; this one has its ratio of reactive to active power
    limits_change: bool = True  # whether `max_voltage_change` applies in it
    at_knee: bool = False  # its hour again, at the most output for which cos φ(P) absorbs nothing
    running: Running | None = None  # with `q_of`
    gauges: np.ndarray | None = None  # limits on sums of flows, as TERM; every case has the same terms

    def output(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Complex, by generator, from the set points and this case's reactive power."""
        return np.asarray((self.share * p + 1j * q) * (1.0 if self.running is None else self.running.part))


@dataclass(frozen=True, eq=False)
class Units:
    """Generator limits. With p the output in a case: q_ratio_min p ≤ q ≤ q_ratio_max p, and p² + q² ≤ s_max²."""

    bus: np.ndarray
    p_min: np.ndarray  # on the set point, before a case's share
    p_max: np.ndarray
    q_min: np.ndarray  # finite
    q_max: np.ndarray
    s_max: np.ndarray
    q_ratio_min: np.ndarray
    q_ratio_max: np.ndarray

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise generation_weight × Σ p − loss_weight × (losses in the first case), with all limits kept in every case.

    The first case has a share of 1. "Holds without the generators" appears as further cases with a share of 0.
    In each case with a share above 0, no voltage may differ by more than `max_voltage_change` from the load flow of
    the same case with the generators off. That load flow must exist, but need not keep the limits itself.
    """

    grid: Grid
    cases: tuple[Case, ...]
    units: Units
    v_min: np.ndarray  # pu, by bus, sources included
    v_max: np.ndarray
    meter_limit: np.ndarray  # the rating times the loading allowed
    max_export: np.ndarray  # MW out through each source bus, its own load and generators counted; inf is none
    max_voltage_change: float  # pu; inf is none
    generation_weight: float
    loss_weight: float
    gap: float
    workers: int
    cutoff: float = -np.inf  # plans up to this objective are of no interest, and an engine may stop at that bound
    is_merged: bool = False  # a branch may stand for several, so the first rule of `nose.py` does not apply to it
    # By branch: MW towards the source at the end nearer to it, that end's shunt counted; inf is none, and None is none
    # anywhere. Parallel lines have the sum of their limits, which is a relaxation unless they are alike.
    max_reverse: np.ndarray | None = None
    faults: Faults | None = None  # None unless a limit on fault currents is in force
    independent: bool = False  # the limits hold with each plant anywhere from off to its set point, q in proportion
    plant_pf: float = MIN_PF.default  # the least power factor of plants other than the network's new generators

    def bounds_of(self, case: Case) -> Bounds:
        return case.bounds or Bounds(self.v_min, self.v_max, self.meter_limit, self.max_export, self.max_reverse)

    def grid_of(self, case: Case) -> Grid:
        return case.grid or self.grid

    def in_case(self, case: Case) -> Problem:
        """One case's view: it is the only case, and its grid and limits are the problem's."""
        alone = replace(case, bounds=None, grid=None)
        return replace(self, grid=self.grid_of(case), cases=(alone,), **self.bounds_of(case)._asdict())


@dataclass(frozen=True, eq=False)
class Plan:
    closed: np.ndarray  # by branch
    p: np.ndarray  # by generator
    q: np.ndarray  # [case, generator]


def build_problem(network: Network, settings: Settings, default_gap: float = SOLVE_GAP) -> Problem:
    refuse_by_phase(network, settings)
    assert settings.tolerate_existing is None or network.eased is not None, "see with_existing_tolerated"
    grid = build_grid(network)
    cases = _cases(network, grid, settings.hold_without_generators or settings.independent_plants)
    if settings.inverter_curve == BY_POWER:
        above = (case for case in cases if case.share > KNEE_SHARE)
        cases += tuple(replace(one, name=one.name + HALF_OUTPUT, share=KNEE_SHARE, at_knee=True) for one in above)
    own = [_bounds(network, grid, settings, hour.name) for hour in network.hours[: None if network.eased else 1]]
    loosest = own[0]
    if not all(np.all(one == other) for bounds in own[1:] for one, other in zip(bounds, loosest)):
        v_min, *ceilings = zip(*own)
        loosest = Bounds(np.min(v_min, axis=0), *(np.max(ceiling, axis=0) for ceiling in ceilings[:-1]))
        if own[0].max_reverse is not None:
            loosest = loosest._replace(max_reverse=np.max(ceilings[-1], axis=0))
        cases = tuple(replace(case, bounds=own[case.hour]) for case in cases)
    generation_weight, loss_weight = settings.weights()
    return Problem(
        grid=grid,
        cases=cases,
        units=generator_units(network.generators, grid.node_bus, settings.fixed_pf),
        **loosest._asdict(),
        max_voltage_change=np.inf if settings.max_voltage_change is None else settings.max_voltage_change / 100,
        generation_weight=generation_weight,
        loss_weight=loss_weight,
        gap=default_gap if settings.gap is None else settings.gap,
        workers=settings.worker_count(),
        faults=limited_faults(network, settings, grid),
        independent=settings.independent_plants,
    )


def _bounds(network: Network, grid: Grid, settings: Settings, hour: str) -> Bounds:
    nodes = network.nodes

    def tightest(limit: str, own: np.ndarray, default: float, pick: np.ufunc, loosest: float) -> np.ndarray:
        by_bus = np.full(grid.bus_count, loosest)
        pick.at(by_bus, grid.node_bus, network.with_easing(limit, hour, np.where(np.isnan(own), default, own)))
        return by_bus

    export = np.inf if settings.max_export_mw is None else settings.max_export_mw
    loading = network.with_easing("loading", hour, np.full(len(network.lines), settings.max_loading))
    return Bounds(
        tightest("v_min", nodes.v_min_pu, settings.v_min, np.maximum, 0.0),
        tightest("v_max", nodes.v_max_pu, settings.v_max, np.minimum, np.inf),
        grid.meter_rating * loading[grid.meter_line] / 100,
        tightest("export", np.where(nodes.is_source, nodes.max_export_mw, np.inf), export, np.minimum, np.inf),
        _reverse_limits(network, grid, settings, hour),
    )


def _reverse_limits(network: Network, grid: Grid, settings: Settings, hour: str) -> np.ndarray | None:
    by_line = network.with_easing("reverse_flow", hour, most_reverse_mw(network, settings))
    if np.isinf(by_line).all():
        return None
    return np.bincount(grid.line_branch + 1, by_line, grid.branch_count + 1)[1:]


def with_plants_at(problem: Problem, min_pf: float) -> Problem:
    """For plants other than the network's new generators: their rating is their MW over this power factor."""
    faults = problem.faults and problem.faults._replace(plant_infeed=FAULT_RATIO / min_pf)
    return replace(problem, faults=faults, plant_pf=min_pf)


def with_lines_of(case: Case, network: Network) -> Case:
    """The case on a network that differs from the problem's only in its ratios, impedances and charging."""
    return replace(case, grid=build_grid(network), lines=network.lines)


def generators_off(case: Case) -> Case:
    return replace(case, name=f"{case.name}, generators off", share=0.0, q_of=None)


def without_generators(problem: Problem) -> Problem:
    """Each of the network's hours once, under its own name, with the new generators off."""
    hours = {case.hour: replace(case, share=0.0, q_of=None) for case in reversed(problem.cases)}
    return replace(problem, cases=tuple(hours[hour] for hour in sorted(hours)))


def _cases(network: Network, grid: Grid, hold_without_generators: bool) -> tuple[Case, ...]:
    nodes, cases = network.nodes, list[Case]()
    for index, hour in enumerate(network.hours):
        load, v_set = np.zeros(grid.bus_count, complex), np.ones(grid.bus_count)
        np.add.at(load, grid.node_bus, hour.p_mw + 1j * hour.q_mvar)
        v_set[grid.node_bus[nodes.is_source]] = hour.v_set_pu[nodes.is_source]
        q_of = next((one.hour for one in cases if one.name == hour.variant_of and one.share > 0), None)
        cases.append(Case(hour.name, load, v_set, float(hour.generation_share), index, q_of=q_of))
    if hold_without_generators:
        cases += [generators_off(case) for case in cases if case.share > 0]
    return tuple(cases)


def generator_units(generators: Generators, node_bus: np.ndarray, fixed_pf: float | None) -> Units:
    fixed = generators.fixed_pf
    if fixed_pf is not None:
        fixed = np.where(np.isnan(fixed), fixed_pf, fixed)
    widest = np.tan(np.arccos(generators.min_pf))
    fixed_ratio = np.sign(fixed) * np.tan(np.arccos(np.abs(fixed)))
    p_max = np.minimum(generators.p_max_mw, generators.s_max_mva)
    q_ratio_min = np.where(np.isnan(fixed), -widest, fixed_ratio)
    q_ratio_max = np.where(np.isnan(fixed), widest, fixed_ratio)
    s_max = np.minimum(generators.s_max_mva, p_max * np.hypot(1, np.maximum(-q_ratio_min, q_ratio_max)))
    return Units(
        bus=node_bus[generators.node],
        p_min=np.array(generators.p_min_mw),
        p_max=p_max,
        q_min=np.maximum(generators.q_min_mvar, -s_max),
        q_max=np.minimum(generators.q_max_mvar, s_max),
        s_max=s_max,
        q_ratio_min=q_ratio_min,
        q_ratio_max=q_ratio_max,
    )
