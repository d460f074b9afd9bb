"""Work on every bus of a zone: the load flow that confirms a plan, and rows rebuilt for narrow voltage ranges."""

from __future__ import annotations

import math

import numpy as np

from ...powerflow.sweep import sweep
from .inner import inner, lean, plain_int
from .subtrees import add_children, arc_to, lift, start_row, zone_of
from .tables import (
    CHANGES,
    CHILD_SCALE,
    COLLAPSE,
    END_METER,
    EXPORT,
    FIRST_METER,
    HI,
    LINE,
    LO,
    LOADING,
    MC,
    ME,
    MS,
    REACH,
    ROUNDING,
    SHIFT_P,
    SHIFT_Q,
    V_MAX,
    V_MIN,
    VOLTAGE_CHANGE,
    Net,
    Path,
    Tree,
    Zone,
)  # fmt: skip

# An excess is a share of a rating, MW of export, or voltage in units of this band.
VOLTAGE_BAND_PU = 0.05
TOLERANCE = 1e-7


@inner
def list_zone(net: Net, tree: Tree, order: np.ndarray, top: int) -> int:
    """Fill `order` with the zone's source and buses, parents first, and return their number."""
    count = done = 0
    if tree.parent[top] >= 0:
        order[0], count, done = tree.parent[top], 1, 1
    order[count] = top
    count += 1
    while done < count and (done > 0 or net.export[top] < np.inf):
        for link in range(net.link_start[order[done]], net.link_start[order[done] + 1]):
            if tree.feed[net.links[link, 1]] == net.links[link, 0]:
                order[count] = net.links[link, 1]
                count += 1
        done += 1
    return count


@inner
def worst_limit(
    net: Net, tree: Tree, zone: Zone, size: int, case: int, site_bus: int, output: complex
) -> tuple[float, int, int]:
    """Run the listed zone's load flow, and return the excess, kind and element of its tightest limit.

    A `site_bus` of -1 is the idle state, whose voltages are kept for the voltage change.
    """
    order, source, demand = zone.order[:size], zone.order[0], zone.demand[case]
    zone.voltage[source] = net.v_set[case, source]
    if site_bus >= 0:
        demand[site_bus] -= net.sign * output
    settled = sweep(
        order, tree.parent, tree.feed, net.from_bus, net.z, net.ratio, tree.shunt, demand, zone.voltage, zone.drawn,
        zone.current,
    )  # fmt: skip
    if site_bus >= 0:
        demand[site_bus] = net.load[case, site_bus]
    if not settled:
        return np.inf, COLLAPSE, source
    worst = -(zone.voltage[source] * zone.drawn[source].conjugate()).real - net.export[source], EXPORT, source
    for bus in order:
        squared = zone.voltage[bus].real ** 2 + zone.voltage[bus].imag ** 2
        voltage = math.sqrt(squared)
        if site_bus < 0:
            zone.idle[case, bus] = voltage
        high, low = (squared - net.limits[bus, 1]) / (2 * voltage), (net.limits[bus, 0] - squared) / (2 * voltage)
        change = abs(voltage - zone.idle[case, bus]) - net.change
        is_held = abs(voltage - net.v_set[case, source]) < 1e-13  # so it may sit on a limit, but stops nothing
        for excess, kind in ((high, V_MAX), (low, V_MIN), (change, VOLTAGE_CHANGE)):
            if excess > worst[0] * VOLTAGE_BAND_PU and (excess > 0 or not is_held):
                worst = excess / VOLTAGE_BAND_PU, kind, bus
        if bus == source:
            continue
        arc = net.arcs[arc_to(net.from_bus, tree.feed, bus)]
        power, squared = zone.voltage[bus] * zone.drawn[bus].conjugate(), squared * arc[CHILD_SCALE]
        for index in range(int(arc[FIRST_METER]), int(arc[END_METER])):
            meter = net.meters[index]
            p, q = power.real + meter[SHIFT_P] * squared, power.imag + meter[SHIFT_Q] * squared
            excess = math.sqrt((p * p + q * q) / squared) / meter[REACH] - 1
            if excess > worst[0]:
                worst = (excess, LOADING, int(meter[LINE])) if meter[LINE] >= 0 else (excess, COLLAPSE, bus)
    return worst


@lean
def holds_idle(net: Net, tree: Tree, zone: Zone, top: int) -> bool:
    """Whether a zone keeps its limits in every case, with no connection."""
    size = list_zone(net, tree, zone.order, top)
    for case in range(len(net.share)):
        if worst_limit(net, tree, zone, size, case, plain_int(-1), 0j)[0] > TOLERANCE:
            return False
    return True


@inner
def others_hold(net: Net, tree: Tree, zone: Zone, own: int) -> bool:
    """Whether all zones but `own` keep their limits. One that held at the start and is untouched still does."""
    ends, last = 2 * tree.counts[CHANGES], own
    for index in range(ends + len(net.suspects)):
        if index < ends:
            bus = (net.to_bus if index % 2 else net.from_bus)[tree.changed[index // 2]]
        else:
            bus = net.suspects[index - ends]
        top = zone_of(tree.parent, net.export, bus)
        if top != own and top != last:
            last = top
            if not holds_idle(net, tree, zone, top):
                return False
    return True


@inner
def _start(net: Net, tree: Tree, zone: Zone, case: int, bus: int, row: np.ndarray) -> None:
    low, high = net.limits[bus, 0], net.limits[bus, 1]
    if net.change < np.inf:
        low = max(low, max(zone.idle[case, bus] - net.change - ROUNDING, 0.0) ** 2)
        high = min(high, (zone.idle[case, bus] + net.change + ROUNDING) ** 2)
    start_row(row, net.load[case, bus], tree.shunt[bus], low, high, net.limits[bus, 0])


@inner
def refine(
    net: Net,
    tree: Tree,
    path: Path,
    zone: Zone,
    size: int,
    case: int,
    depth: int,
    rows: np.ndarray,
    passes: int,
    rigour: float,
) -> bool:
    """Rebuild the path's `rows` for the ranges of ν in `zone.span`. False when some limit cannot hold within them.

    Errors fall with the square of the ranges. With a `rigour` of 0 the ranges are points, and the rows tangents.
    """
    for place in range(depth + 1):
        zone.on_path[path.buses[place]] = 1
    for turn in range(passes):
        maps = zone.lifted if turn else tree.lifted[case]
        for bus in zone.order[:size]:
            if not zone.on_path[bus]:
                above, error = zone.span[tree.parent[bus]], rigour * maps[bus, ME]
                low, high = (
                    maps[bus, MC] + maps[bus, MS] * above[0] - error,
                    maps[bus, MC] + maps[bus, MS] * above[1] + error,
                )
                zone.span[bus, 0] = min(max(low, net.limits[bus, 0]), net.limits[bus, 1])
                zone.span[bus, 1] = max(min(high, net.limits[bus, 1]), net.limits[bus, 0])
        for index in range(size - 1, 0, -1):
            bus = zone.order[index]
            if not zone.on_path[bus]:
                _start(net, tree, zone, case, bus, zone.row)
                add_children(
                    zone.row, zone.lifted, net.links[net.link_start[bus] : net.link_start[bus + 1]], tree.feed, bus
                )
                arc = net.arcs[arc_to(net.from_bus, tree.feed, bus)]
                lift(zone.row, arc, net.meters, zone.span[bus, 0], zone.span[bus, 1], zone.lifted[bus])
    possible = True
    for place in range(depth + 1):
        bus = path.buses[place]
        zone.on_path[bus] = 0
        _start(net, tree, zone, case, bus, rows[place])
        if place < depth or net.export[bus] < np.inf:
            links = net.links[net.link_start[bus] : net.link_start[bus + 1]]
            add_children(rows[place], zone.lifted, links, tree.feed, path.buses[max(place - 1, 0)])
        possible = possible and not rows[place, LO] > rows[place, HI]
    return possible
