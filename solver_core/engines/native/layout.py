"""The problem as the flat records that the kernels read.

An arc is a branch in one direction: arc 2b feeds branch b's to bus, and arc 2b + 1 its from bus. Its figures refer to
the bus that it feeds. With P + jQ drawn there, ν the squared voltage there and ℓ = (P² + Q²) / ν:

    gain × ν(parent) = ν + 2 (r P + x Q) + (r² + x²) ℓ
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from ...grid.problem import Problem

UNLIMITED = 1e12  # stands for infinity, which would turn differences into NaN
OPEN, CLOSED, ABSENT = 0, 1, 2  # an absent branch is accounted for elsewhere
P, Q, NU = 0, 1, 2
LO, HI = 0, 1
# Voltage floors under this make the intervals of the generators-off state useless.
_LEAST_OFF_VOLTAGE_PU = 0.5


def argument(number: int) -> int:
    """A constant to pass to kernels. For a literal, numba would compile them again."""
    return cast(int, np.int64(number))


def record(floats: str, integers: str = "") -> np.dtype:
    return np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()])


ZERO = argument(0)
# What a bus draws, and what of that is lost: p + p_nu × ν, give or take p_rad. It holds for ν from nu_lo to nu_hi.
DEMAND = record("p p_nu p_rad q q_nu q_rad loss loss_nu loss_rad nu_lo nu_hi")
# The shunts are those at the fed bus.
ARC = record("r x gain l_max closed_p closed_q open_p open_q", "bus first_meter end_meter switchable key")
# |P + jQ + (p_nu + j q_nu) ν|² ≤ l_max ν
METER = record("p_nu q_nu l_max")
UNIT = record("p_min p_max q_min q_max s_max ratio_min ratio_max", "index")
# `block` numbers the cases in which the generators run. `off` is the same case without them, or -1.
CASE = record("share", "block off rated")


class Net(NamedTuple):
    demand: np.ndarray  # [case, bus]
    arcs: np.ndarray
    meters: np.ndarray
    first_out: np.ndarray  # by bus, into `out`
    out: np.ndarray  # the arcs that leave each bus
    units: np.ndarray  # ordered by bus
    first_unit: np.ndarray
    cases: np.ndarray  # the problem's, then the generators-off states of the voltage-change limit
    is_source: np.ndarray
    max_export: np.ndarray
    own_cases: int
    blocks: int
    max_change: float
    generation_weight: float
    loss_weight: float


def flatten(problem: Problem) -> Net:
    """Each branch at a source gets a copy of that source, so that independent feeders share no bus."""
    grid = problem.grid
    ends = np.stack([grid.to_bus, grid.from_bus], axis=1).ravel()
    split = np.flatnonzero((grid.is_source & np.isinf(problem.max_export))[ends])
    origin = np.concatenate([np.arange(grid.bus_count), ends[split]])
    ends[split] = grid.bus_count + np.arange(len(split))
    tails = ends[np.arange(len(ends)) ^ 1]
    cases, demand = _cases(problem, origin)
    arcs, meters = _arcs(problem, ends)
    units, unit_order = np.zeros(len(problem.units), UNIT), np.argsort(problem.units.bus, kind="stable")
    for name in ("p_min", "p_max", "q_min", "q_max", "s_max"):
        units[name] = getattr(problem.units, name)[unit_order]
    units["ratio_min"], units["ratio_max"] = (
        problem.units.q_ratio_min[unit_order],
        problem.units.q_ratio_max[unit_order],
    )
    units["index"] = unit_order
    least_ratio = np.maximum(0, np.maximum(units["ratio_min"], -units["ratio_max"]))
    units["p_max"] = np.minimum(units["p_max"], units["s_max"] / np.hypot(1, least_ratio) + 1e-12)
    buses = np.arange(len(origin) + 1)
    return Net(
        demand=demand,
        arcs=arcs,
        meters=meters,
        first_out=np.searchsorted(np.sort(tails), buses).astype(np.int64),
        out=np.argsort(tails, kind="stable").astype(np.int64),
        units=units,
        first_unit=np.searchsorted(problem.units.bus[unit_order], buses).astype(np.int64),
        cases=cases,
        is_source=grid.is_source[origin],
        max_export=np.minimum(problem.max_export[origin], UNLIMITED),
        own_cases=len(problem.cases),
        blocks=int((cases["share"] > 0).sum()),
        max_change=float(min(problem.max_voltage_change, UNLIMITED)),
        generation_weight=float(problem.generation_weight),
        loss_weight=float(problem.loss_weight),
    )


def _cases(problem: Problem, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grid, own, change = problem.grid, len(problem.cases), problem.max_voltage_change
    running = [index for index, case in enumerate(problem.cases) if case.share > 0]
    mirrored = running if problem.v_min.min() - change >= _LEAST_OFF_VOLTAGE_PU else []
    cases = np.zeros(own + len(mirrored), CASE)
    cases["share"][:own], cases["rated"][:own] = [case.share for case in problem.cases], 1
    cases["block"] = cases["off"] = -1
    cases["block"][running], cases["off"][mirrored] = range(len(running)), range(own, len(cases))

    demand = np.zeros((len(cases), len(origin)), DEMAND)
    for row, index in enumerate([*range(own), *mirrored]):
        case, widening = problem.cases[index], change if row >= own else 0.0
        originals = demand[row, : grid.bus_count]
        originals["p"], originals["q"] = case.load.real, case.load.imag
        originals["p_nu"], originals["q_nu"] = grid.bus_shunt.real, grid.bus_shunt.imag
        low, high = problem.v_min - widening, problem.v_max + widening
        # A source outside its own limits leaves an empty interval.
        low = np.where(grid.is_source, np.maximum(low, case.v_set), low)
        high = np.where(grid.is_source, np.minimum(high, case.v_set), high)
        demand["nu_lo"][row], demand["nu_hi"][row] = low[origin] ** 2, high[origin] ** 2
    return cases, demand


def _arcs(problem: Problem, fed_bus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grid = problem.grid
    arcs = np.zeros(2 * grid.branch_count, ARC)
    z = np.stack([grid.z, grid.z * grid.ratio**2], axis=1).ravel()
    arcs["r"], arcs["x"], arcs["bus"] = z.real, z.imag, fed_bus
    arcs["gain"] = np.stack([grid.ratio**-2, grid.ratio**2], axis=1).ravel()
    arcs["switchable"] = np.repeat(grid.switchable, 2)
    arcs["key"] = np.random.default_rng(0).integers(1, 2**62, len(arcs))
    for state, shunt in (("closed", grid.closed_shunt), ("open", grid.open_shunt)):
        arcs[f"{state}_p"], arcs[f"{state}_q"] = shunt[:, ::-1].ravel().real, shunt[:, ::-1].ravel().imag

    rated = np.flatnonzero(np.isfinite(problem.meter_limit))
    branch, on_v, on_i = grid.meter_branch[rated], grid.meter_v[rated], grid.meter_i[rated]
    arc = np.concatenate([2 * branch, 2 * branch + 1])
    on_i = np.concatenate([on_v * grid.z[branch] + on_i, -on_i * grid.ratio[branch]])
    shift = np.conj(np.concatenate([on_v, on_v / grid.ratio[branch]]) / on_i)
    amperage = np.tile(problem.meter_limit[rated], 2) / np.abs(on_i)
    meters = np.zeros(len(arc), METER)
    meters["p_nu"], meters["q_nu"], meters["l_max"] = shift.real, shift.imag, amperage**2
    first = np.searchsorted(np.sort(arc), np.arange(len(arcs) + 1))
    arcs["first_meter"], arcs["end_meter"] = first[:-1], first[1:]
    l_max = np.full(len(arcs), UNLIMITED)
    np.minimum.at(l_max, arc, (amperage + np.abs(shift) * problem.v_max.max()) ** 2)
    arcs["l_max"] = l_max
    return arcs, meters[np.argsort(arc, kind="stable")]
