"""Work on every bus of a zone: the load flow that confirms a plan, and lumps rebuilt for narrow voltage ranges."""

from __future__ import annotations

import math

import numpy as np

from ...base.compiled import Record, lean_kernel, plain_int
from ...grid.faults import Faults
from ...grid.nose import NOSE, SPARE
from ...powerflow.newton import COLLAPSED, SOLVED
from ...powerflow.short_circuit import FAULT_LIMITS
from ...powerflow.sweep import solve_flow
from .fault_caps import exact_cap
from .laterals import add_tangents, is_in_doubt, list_zone, move_tangents
from .subtrees import add_children, arc_to, lift, start_lump, zone_of
from .tables import (
    CHANGES,
    COLLAPSE,
    EXPORT,
    LOADING,
    READINGS,
    REVERSE,
    ROUNDING,
    V_MAX,
    V_MIN,
    VOLTAGE_BAND_PU,
    VOLTAGE_CHANGE,
    Given,
    LiveTree,
    Path,
    Zone,
)

TOLERANCE = 1e-7
LIMIT_NAMES = (
    "loading",
    "v_max",
    "v_min",
    "voltage_change",
    "export",
    "reverse_flow",
    "voltage_collapse",
    *FAULT_LIMITS,
)
UNSOLVED = -1
FAR_FROM_NOSE = 0.3  # a drop ratio
HOLDS, FAILS, IN_DOUBT = range(3)


@lean_kernel
def worst_limit(
    given: Given, tree: LiveTree, zone: Zone, size: int, case: int, site_bus: int, output: complex, row: int
) -> tuple[float, int, int]:
    """Run the listed zone's load flow, and return the excess, kind and element of its tightest limit.

    A `site_bus` of -1 is the idle state, whose voltages are kept for the voltage change. Every excess goes into that
    `row` of the readings. UNSOLVED, unlike COLLAPSE, does not say that there is no load flow.
    """
    for turn in range(2):
        worst = _read_limits(given, tree, zone, size, case, site_bus, output, row)
        if worst[0] == np.inf or not zone.prepared[0].left_out:
            return worst
        if not is_in_doubt(given, tree, zone, size, case, row, site_bus < 0):
            return worst
        if turn == 0:
            move_tangents(given, tree, zone, size, case)
    zone.prepared[0].in_doubt = 1
    return np.inf, UNSOLVED, zone.order[0]


@lean_kernel
def _read_limits(
    given: Given, tree: LiveTree, zone: Zone, size: int, case: int, site_bus: int, output: complex, row: int
) -> tuple[float, int, int]:
    order, source, known = zone.order[:size], zone.order[0], zone.prepared[0]
    add_tangents(given, tree, zone, size, case)
    zone.voltage[source] = given.v_set[case, source]
    if site_bus >= 0:
        zone.demand[site_bus] -= given.sign * output
    outcome = solve_flow(
        order, tree.parent, tree.feed, given.from_bus, given.z[case], given.ratio[case], zone.shunt, zone.demand,
        zone.voltage, zone.drawn, zone.current,
    )  # fmt: skip
    if outcome != SOLVED:
        known.in_doubt = known.left_out
        return np.inf, COLLAPSE if outcome == COLLAPSED and not known.left_out else UNSOLVED, source
    worst = -np.inf, COLLAPSE, source
    if site_bus >= 0 and output != 0:
        worst = drop_ratio(given, tree, zone, case, site_bus) / NOSE - 1, COLLAPSE, site_bus
    for bus in order:
        squared, limits = zone.voltage[bus].real ** 2 + zone.voltage[bus].imag ** 2, given.limits[case, bus]
        voltage, power, own = (
            math.sqrt(squared),
            zone.voltage[bus] * zone.drawn[bus].conjugate(),
            zone.readings[row, bus],
        )
        if site_bus < 0:
            zone.idle[case, bus] = voltage
        scale, line, own_line = 0.5 / (VOLTAGE_BAND_PU * voltage), -1, -1
        own[V_MAX], own[V_MIN] = (squared - limits.hi) * scale, (limits.lo - squared) * scale
        own[VOLTAGE_CHANGE] = (abs(voltage - zone.idle[case, bus]) - given.cases[case].change) / VOLTAGE_BAND_PU
        own[LOADING] = own[EXPORT] = own[REVERSE] = -np.inf
        if bus == source:
            own[EXPORT] = -power.real - given.export[case, source]
        else:
            arc, above = given.arcs[case, arc_to(given.from_bus, tree.feed, bus)], zone.voltage[tree.parent[bus]]
            for index in range(arc.first_meter, arc.end_meter):
                meter = given.meters[index]
                p, q = power.real + meter.p_nu * squared, power.imag + meter.q_nu * squared
                excess = math.sqrt((p * p + q * q) / squared) / meter.reach - 1
                if excess > own[LOADING]:
                    own[LOADING], line = excess, meter.line
            if arc.reverse < np.inf:
                sent = power.real + arc.r * (power.real**2 + power.imag**2) / squared
                sent, own_line = sent + arc.near_shunt * (above.real**2 + above.imag**2), arc.line
                own[REVERSE] = -sent - arc.reverse if sent != 0 else -1.0  # a dead end sits on a limit of 0
        is_held = abs(voltage - given.v_set[case, source]) < 1e-13  # so it may sit on a limit, but stops nothing
        for kind in range(READINGS):
            if own[kind] > worst[0] and (own[kind] > 0 or not (is_held and V_MAX <= kind <= VOLTAGE_CHANGE)):
                worst = own[kind], kind, line if kind == LOADING else own_line if kind == REVERSE else bus
    return worst


@lean_kernel
def drop_ratio(given: Given, tree: LiveTree, zone: Zone, case: int, bus: int) -> float:
    """As in `grid/nose.py`, for the last load flow."""
    own, gain = zone.voltage[bus], 1.0
    while tree.parent[bus] >= 0:
        gain *= given.arcs[case, arc_to(given.from_bus, tree.feed, bus)].gain
        bus = tree.parent[bus]
    return float(abs(math.sqrt(gain) * zone.voltage[bus] - own) / abs(own))


@lean_kernel
def is_too_near_nose(given: Given, tree: LiveTree, zone: Zone, size: int, case: int, bus: int, output: complex) -> bool:
    """For the plan of the last load flow: a branch breaks the first rule of `grid/nose.py`, or a little more collapses.

    Taps can bring the one and shunts the other before the second rule, which is all that the bounds hold.
    """
    if drop_ratio(given, tree, zone, case, bus) < FAR_FROM_NOSE:
        return False
    highest, drop = abs(zone.voltage[zone.order[0]]), 0.0
    for own in zone.order[1:size]:
        highest = max(highest, abs(zone.voltage[own]))
        drop = max(drop, given.uncancelled[case, tree.feed[own]] * abs(zone.current[tree.feed[own]]))
    more = (1 + SPARE) * output
    return drop > highest or worst_limit(given, tree, zone, size, case, bus, more, plain_int(0))[0] == np.inf


@lean_kernel
def holds_idle(given: Given, faults: Faults | None, tree: LiveTree, zone: Zone, top: int) -> int:
    """HOLDS, FAILS or IN_DOUBT: whether a zone keeps its limits in every case, with no connection."""
    size, verdict = list_zone(given, tree, zone, top, plain_int(-1)), HOLDS
    if faults is not None:
        if exact_cap(faults, zone.order[:size], tree.parent, tree.feed, plain_int(-1))[0] < 0:
            return FAILS
    for case in range(len(given.load)):
        excess, kind, _ = worst_limit(given, tree, zone, size, case, plain_int(-1), 0j, plain_int(0))
        if kind == UNSOLVED:
            verdict = IN_DOUBT
        elif excess > TOLERANCE:
            return FAILS
    return verdict


@lean_kernel
def others_hold(given: Given, faults: Faults | None, tree: LiveTree, zone: Zone, own: int) -> int:
    """Whether all zones but `own` keep their limits. One that held at the start and is untouched still does."""
    ends, last, verdict = 2 * tree.counts[CHANGES], own, HOLDS
    for index in range(ends + len(given.suspects)):
        if index < ends:
            bus = (given.to_bus if index % 2 else given.from_bus)[tree.changed[index // 2]]
        else:
            bus = given.suspects[index - ends]
        top = zone_of(tree.parent, given.joint, bus)
        if top != own and top != last:
            last, found = top, holds_idle(given, faults, tree, zone, top)
            if found == FAILS:
                return FAILS
            verdict = max(verdict, found)
    return verdict


@lean_kernel
def _start(given: Given, tree: LiveTree, zone: Zone, case: int, bus: int, lump: Record) -> None:
    limits, change = given.limits[case, bus], given.cases[case].change
    low, high = limits.lo, limits.hi
    if change < np.inf:
        low = max(low, max(zone.idle[case, bus] - change - ROUNDING, 0.0) ** 2)
        high = min(high, (zone.idle[case, bus] + change + ROUNDING) ** 2)
    start_lump(lump, given.load[case, bus], tree.shunt[case, bus], low, high, limits.lo)


@lean_kernel
def refine(
    given: Given, tree: LiveTree, path: Path, zone: Zone, size: int, case: int, depth: int, lumps: np.ndarray,
    passes: int, rigour: float,
) -> bool:  # fmt: skip
    """Rebuild the path's `lumps` for the ranges of ν in `zone.span`. False when some limit cannot hold within them.

    Errors fall with the square of the ranges. With a `rigour` of 0 the ranges are points, and the lumps tangents.
    """
    for place in range(depth + 1):
        zone.on_path[path.buses[place]] = 1
    for child in zone.left_out[: zone.prepared[0].left_out]:
        zone.lifted[child] = tree.lifted[case, child] if rigour else zone.tangents[case, child]
    for turn in range(passes):
        maps = zone.lifted if turn else tree.lifted[case]
        for bus in zone.order[:size]:
            if not zone.on_path[bus]:
                above, lifted, limits = zone.span[tree.parent[bus]], maps[bus], given.limits[case, bus]
                low = lifted.child + lifted.child_nu * above.lo - rigour * lifted.child_rad
                high = lifted.child + lifted.child_nu * above.hi + rigour * lifted.child_rad
                zone.span[bus].lo = min(max(low, limits.lo), limits.hi)
                zone.span[bus].hi = max(min(high, limits.hi), limits.lo)
        for index in range(size - 1, 0, -1):
            bus, lump = zone.order[index], zone.lump[0]
            if not zone.on_path[bus]:
                _start(given, tree, zone, case, bus, lump)
                links = given.links[given.link_start[bus] : given.link_start[bus + 1]]
                add_children(lump, zone.lifted, links, tree.feed, bus)
                arc = given.arcs[case, arc_to(given.from_bus, tree.feed, bus)]
                lift(lump, arc, given.meters, zone.span[bus].lo, zone.span[bus].hi, zone.lifted[bus])
    possible = True
    for place in range(depth + 1):
        bus = path.buses[place]
        zone.on_path[bus] = 0
        _start(given, tree, zone, case, bus, lumps[place])
        if place < depth or given.joint[bus]:
            links = given.links[given.link_start[bus] : given.link_start[bus + 1]]
            add_children(lumps[place], zone.lifted, links, tree.feed, path.buses[max(place - 1, 0)])
        possible = possible and not lumps[place].nu_lo > lumps[place].nu_hi
    return possible
