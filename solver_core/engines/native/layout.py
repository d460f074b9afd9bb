"""The problem as the flat records that the kernels read. `grid/arcs.py` describes the arcs and meters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.compiled import plain_int, record
from ...grid.arcs import arcs_leaving, build_arcs
from ...grid.problem import TERM, Case, Problem

UNLIMITED = 1e12  # stands for infinity, which would turn differences into NaN
OPEN, CLOSED, ABSENT = 0, 1, 2  # an absent branch is accounted for elsewhere
P, Q, NU = 0, 1, 2
LO, HI = 0, 1
# Lower voltage limits under this make the intervals of the generators-off state useless.
_LEAST_OFF_VOLTAGE_PU = 0.5
ZERO, ONE = plain_int(0), plain_int(1)
# What a bus draws, and what of that is lost: p + p_nu × ν, give or take p_rad. It holds for ν from nu_lo to nu_hi.
DEMAND = record("p p_nu p_rad q q_nu q_rad loss loss_nu loss_rad nu_lo nu_hi")
UNIT = record("p_min p_max q_min q_max s_max ratio_min ratio_max", "index")
# An arc in one case. It delivers at least `p_lo`, and drops at most `drop` pu as a phasor. `tap` is √gain.
LINE = record("closed_p closed_q open_p open_q l_max gain r x p_lo drop tap", "first_meter end_meter")
# `block` numbers the sets of reactive powers, and the first case to use one `owns` it. Another has `q_share` of them.
# With `limits_change`, `off` is the same case without the generators, or -1.
CASE = record("share q_share", "block owns off limits_change")
# A root whose flows have prices: the objective gains on_p P + on_q Q + on_nu (ν − nu_ref). Its ν may be `free`
# within its limits. A piece fills in its `node`, and the `variable` of that ν.
PORT = record("on_p on_q on_nu nu_ref p_lo p_hi q_lo q_hi", "free node variable")
LEAST_TOLERANCE_MW = 2e-8
_ROUNDING = 1e-12


class Flat(NamedTuple):
    demand: np.ndarray  # [case, bus]
    arcs: np.ndarray  # read for the topology only
    lines: np.ndarray  # [case, arc]
    meters: np.ndarray
    terms: np.ndarray  # [own case, term], of the gauges that are more than a `p_lo`
    first_out: np.ndarray  # by bus, into `out`
    out: np.ndarray  # the arcs that leave each bus
    units: np.ndarray  # ordered by bus
    first_unit: np.ndarray
    running: np.ndarray  # [case, generator]
    cases: np.ndarray  # the problem's, then the generators-off states of the voltage-change limit
    is_source: np.ndarray
    max_export: np.ndarray  # [case, bus]
    origin: np.ndarray  # the problem's bus for each of these
    own_cases: int
    blocks: int
    max_change: float
    generation_weight: float
    loss_weight: float
    ports: np.ndarray  # [own case, port]
    port_of: np.ndarray  # by bus, or -1
    tolerance: float  # no feeder is solved more finely
    start: np.ndarray  # set points; unless empty, feeders only climb from these, and prove nothing


def flatten(problem: Problem) -> Flat:
    """Each branch at a source gets a copy of that source, so that independent feeders share no bus."""
    grid, own = problem.grid, len(problem.cases)
    arcs, lines, meters = _lines(problem)
    exports = np.array([problem.bounds_of(case).max_export for case in problem.cases])
    ends = arcs["bus"]
    share_no_level = problem.faults is None or np.isinf(problem.faults.most_level).all()
    split = np.flatnonzero((grid.is_source & np.isinf(exports).all(axis=0) & share_no_level)[ends])
    origin = np.concatenate([np.arange(grid.bus_count), ends[split]])
    ends[split] = grid.bus_count + np.arange(len(split))
    first_out, out = arcs_leaving(ends, len(origin))
    cases, mirrored = _cases(problem)
    terms = _gauge_terms(problem, lines)
    lines = lines.take([*range(own), *mirrored], axis=0)
    lines["l_max"][own:], lines["p_lo"][own:], lines["end_meter"][own:] = UNLIMITED, -UNLIMITED, 0
    max_export, running = np.full((len(cases), len(origin)), UNLIMITED), np.ones((len(cases), len(problem.units)))
    max_export[:own] = np.minimum(exports[:, origin], UNLIMITED)
    demand = np.zeros(max_export.shape, DEMAND)
    for place, index in enumerate([*range(own), *mirrored]):
        case = problem.cases[index]
        _fill_demand(demand[place], problem, case, origin, problem.max_voltage_change if place >= own else 0.0)
        running[place] = 1.0 if case.running is None else case.running.part
    units = _units(problem)
    return Flat(
        demand=demand,
        arcs=arcs,
        lines=lines,
        meters=meters,
        terms=terms,
        first_out=first_out,
        out=out,
        units=units,
        first_unit=np.searchsorted(problem.units.bus[units["index"]], np.arange(len(origin) + 1)).astype(np.int64),
        running=running,
        cases=cases,
        is_source=grid.is_source[origin],
        max_export=max_export,
        origin=origin.astype(np.int64),
        own_cases=own,
        blocks=int(cases["owns"].sum()),
        max_change=float(min(problem.max_voltage_change, UNLIMITED)),
        generation_weight=float(problem.generation_weight),
        loss_weight=float(problem.loss_weight),
        ports=np.zeros((own, 0), PORT),
        port_of=np.full(len(origin), -1, np.int64),
        tolerance=LEAST_TOLERANCE_MW,
        start=np.zeros((0, 0)),
    )


def _units(problem: Problem) -> np.ndarray:
    units, order = np.zeros(len(problem.units), UNIT), np.argsort(problem.units.bus, kind="stable")
    for name in ("p_min", "p_max", "q_min", "q_max", "s_max"):
        units[name] = getattr(problem.units, name)[order]
    for name in ("ratio_min", "ratio_max"):
        units[name] = getattr(problem.units, f"q_{name}")[order]
    units["index"] = order
    least_ratio = np.maximum(0, np.maximum(units["ratio_min"], -units["ratio_max"]))
    units["p_max"] = np.minimum(units["p_max"], units["s_max"] / np.hypot(1, least_ratio) + _ROUNDING)
    return units


def _lines(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arcs, their figures in each of the problem's cases, and the meters of them all."""
    lines = np.zeros((len(problem.cases), 2 * problem.grid.branch_count), LINE)
    meters: list[np.ndarray] = []
    first_alike: dict[tuple[int, int], int] = {}
    for index, case in enumerate(problem.cases):
        if (first := first_alike.setdefault((id(case.grid), id(case.bounds)), index)) < index:
            lines[index] = lines[first]
            continue
        (arcs, own_meters), own = build_arcs(problem.in_case(case), up_to_nose=not problem.is_merged), lines[index]
        for name in ("closed_p", "closed_q", "open_p", "open_q", "gain", "r", "x"):
            own[name] = arcs[name]
        for name in ("first_meter", "end_meter"):
            own[name] = arcs[name] + sum(map(len, meters))
        own["l_max"], own["p_lo"] = np.minimum(arcs["l_max"], UNLIMITED), -UNLIMITED
        own["drop"], own["tap"] = np.sqrt(arcs["z2"] * own["l_max"]), np.sqrt(arcs["gain"])
        meters.append(own_meters)
    arcs["switchable"] = np.repeat(problem.grid.switchable, 2)
    return arcs, lines, np.concatenate(meters) if len(meters) > 1 else meters[0]


def _gauge_terms(problem: Problem, lines: np.ndarray) -> np.ndarray:
    """A gauge that is a floor on one P goes to `lines`, where families of switchings meet it too. Returns the rest."""
    if problem.cases[0].gauges is None:
        return np.zeros((len(problem.cases), 0), TERM)
    terms = np.array([case.gauges for case in problem.cases])
    plain = np.isinf(terms["l_max"]) & (terms["re"] > 0) & (np.abs(terms["im"]) + np.abs(terms["nu_re"]) < _ROUNDING)
    plain = plain.all(axis=0) & (np.bincount(terms["gauge"][0])[terms["gauge"][0]] == 1)
    for floors, own in zip(lines["p_lo"], terms[:, plain]):
        np.maximum.at(floors, own["arc"], own["least"] / own["re"])
    return np.ascontiguousarray(terms[:, ~plain])


def _cases(problem: Problem) -> tuple[np.ndarray, list[int]]:
    """The cases, and which of the problem's are repeated after them with the generators off."""
    rows: list[tuple[float, float, int, bool, int, bool]] = []
    mirrored: list[int] = []
    for index, case in enumerate(problem.cases):
        owns, limited, off = case.share > 0 and case.q_of is None, case.share > 0 and case.limits_change, -1
        q_share, block = (1.0, sum(row[3] for row in rows)) if owns else (0.0, -1)
        if case.share > 0 and case.q_of is not None:
            share, q_share, block = rows[case.q_of][:3]
            q_share *= case.share / share
        if limited and case.running and _is_alike_when_off(problem, case, problem.cases[case.running.of]):
            off = rows[case.running.of][4]
        elif limited and problem.bounds_of(case).v_min.min() - problem.max_voltage_change >= _LEAST_OFF_VOLTAGE_PU:
            off = len(problem.cases) + len(mirrored)
            mirrored.append(index)
        rows.append((case.share, q_share, block, owns, off, limited))
    return np.array(rows + [(0.0, 0.0, -1, False, -1, False)] * len(mirrored), CASE), mirrored


def _is_alike_when_off(problem: Problem, one: Case, other: Case) -> bool:
    return one.hour == other.hour and np.array_equal(problem.grid_of(one).ratio, problem.grid_of(other).ratio)


def _fill_demand(demand: np.ndarray, problem: Problem, case: Case, origin: np.ndarray, widening: float) -> None:
    grid, bounds = problem.grid_of(case), problem.bounds_of(case)
    originals = demand[: grid.bus_count]
    originals["p"], originals["q"] = case.load.real, case.load.imag
    originals["p_nu"], originals["q_nu"] = grid.bus_shunt.real, grid.bus_shunt.imag
    low, high = bounds.v_min - widening, bounds.v_max + widening
    # A source outside its own limits leaves an empty interval.
    low = np.where(grid.is_source, np.maximum(low, case.v_set), low)
    high = np.where(grid.is_source, np.minimum(high, case.v_set), high)
    demand["nu_lo"], demand["nu_hi"] = low[origin] ** 2, high[origin] ** 2
