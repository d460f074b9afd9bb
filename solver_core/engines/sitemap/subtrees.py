"""Encloses each subtree's exact load flow in one lump, and keeps the lumps current as branches are exchanged."""

from __future__ import annotations

import math

import numpy as np

from ...base.compiled import Record, inlined_kernel, lean_entry, lean_kernel, plain_int
from .fault_rows import refer, sum_below
from .tables import BROKEN, CHANGES, CLOCK, Given, LiveTree

FLATTEST_SLOPE = 0.1


@lean_kernel
def arc_to(from_bus: np.ndarray, feed: np.ndarray, bus: int) -> int:
    return 2 * feed[bus] + (1 if from_bus[feed[bus]] == bus else 0)


@lean_kernel
def head_of(parent: np.ndarray, bus: int) -> int:
    """The first bus of the feeder; a source is its own."""
    while parent[bus] >= 0 and parent[parent[bus]] >= 0:
        bus = parent[bus]
    return bus


@lean_kernel
def zone_of(parent: np.ndarray, joint: np.ndarray, bus: int) -> int:
    """The top of all that a connection at `bus` affects: its feeder, or its source when that is `joint`."""
    head = head_of(parent, bus)
    return parent[head] if parent[head] >= 0 and joint[parent[head]] else head


@lean_kernel
def start_lump(lump: Record, load: complex, shunt: complex, low: float, high: float, least: float) -> None:
    lump.p, lump.p_nu, lump.p_rad = load.real, shunt.real, 0.0
    lump.q, lump.q_nu, lump.q_rad = load.imag, shunt.imag, 0.0
    lump.nu_lo, lump.nu_hi, lump.least = low, high, least
    lump.witness, lump.witness_nu, lump.witness_rad = 0.0, 1.0, 0.0


@lean_kernel
def add_lump(lump: Record, part: Record) -> None:
    lump.p, lump.p_nu, lump.p_rad = lump.p + part.p, lump.p_nu + part.p_nu, lump.p_rad + part.p_rad
    lump.q, lump.q_nu, lump.q_rad = lump.q + part.q, lump.q_nu + part.q_nu, lump.q_rad + part.q_rad
    lump.nu_lo, lump.nu_hi = max(lump.nu_lo, part.nu_lo), min(lump.nu_hi, part.nu_hi)


@lean_kernel
def add_children(lump: Record, lifted: np.ndarray, links: np.ndarray, feed: np.ndarray, skip: int) -> None:
    for link in range(len(links)):
        child = links[link, 1]
        if feed[child] != links[link, 0] or child == skip:
            continue
        part = lifted[child]
        add_lump(lump, part)
        constant, slope = part.witness, part.witness_nu
        if slope * slope * (lump.witness + lump.witness_nu) > lump.witness_nu * lump.witness_nu * (constant + slope):
            lump.witness, lump.witness_nu, lump.witness_rad = constant, slope, part.witness_rad


@lean_kernel
def lift(lump: Record, arc: Record, meters: np.ndarray, low: float, high: float, out: Record) -> None:
    """Carry `lump` across its feeding branch. The result holds while the child's ν is between `low` and `high`."""
    r, x = arc.r, arc.x
    middle, radius = 0.5 * (low + high), 0.5 * (high - low)
    inverse = 1 / middle
    u, w = (lump.p + lump.p_nu * middle) * inverse, (lump.q + lump.q_nu * middle) * inverse
    # ℓ = 2uP + 2wQ − (u² + w²) ν + ((P − uν)² + (Q − wν)²) / ν for any u and w; the last term is the error.
    off_p, off_q = abs(lump.p_nu - u) * radius + lump.p_rad, abs(lump.q_nu - w) * radius + lump.q_rad
    rest = 0.5 * (off_p * off_p + off_q * off_q) / low
    current = 2 * (u * lump.p + w * lump.q) + rest
    current_nu = 2 * (u * lump.p_nu + w * lump.q_nu) - (u * u + w * w)
    current_rad = 2 * (abs(u) * lump.p_rad + abs(w) * lump.q_rad) + rest
    above = arc.inverse_gain * (2 * (r * lump.p + x * lump.q) + arc.z2 * current)
    above_nu = arc.inverse_gain * (1 + 2 * (r * lump.p_nu + x * lump.q_nu) + arc.z2 * current_nu)
    above_rad = arc.inverse_gain * (2 * (abs(r) * lump.p_rad + abs(x) * lump.q_rad) + arc.z2 * current_rad)

    least, most = lump.nu_lo, lump.nu_hi
    for index in range(arc.first_meter, arc.end_meter):
        meter = meters[index]
        p_nu, q_nu = lump.p_nu + meter.p_nu, lump.q_nu + meter.q_nu
        p, q, reach = lump.p + p_nu * middle, lump.q + q_nu * middle, meter.reach
        if p * p + q * q <= 0.5 * meter.l_max * low:  # far from its rating
            continue
        size, root = math.sqrt(p * p + q * q), math.sqrt(middle)
        constant = (p * lump.p + q * lump.q - abs(p) * lump.p_rad - abs(q) * lump.q_rad) / size - 0.5 * reach * root
        slope = (p * p_nu + q * q_nu) / size - 0.5 * reach / root
        if slope < 0:
            least = max(least, -constant / slope)
        elif slope > 0:
            most = min(most, -constant / slope)
    if least > most:
        out.nu_lo, out.nu_hi = np.inf, -np.inf
    else:
        out.nu_lo = above + min(above_nu * least, above_nu * most) - above_rad
        out.nu_hi = above + max(above_nu * least, above_nu * most) + above_rad

    own, own_nu, own_rad = middle, 0.0, radius
    if above_nu > FLATTEST_SLOPE:
        own_nu = 1 / above_nu
        own, own_rad = -above * own_nu, above_rad * own_nu
    out.child, out.child_nu, out.child_rad = own, own_nu, own_rad
    p_nu, q_nu = lump.p_nu + r * current_nu, lump.q_nu + x * current_nu
    out.p, out.q = lump.p + r * current + p_nu * own, lump.q + x * current + q_nu * own
    out.p_nu, out.q_nu, out.witness_nu = p_nu * own_nu, q_nu * own_nu, lump.witness_nu * own_nu
    out.p_rad = lump.p_rad + abs(r) * current_rad + abs(p_nu) * own_rad
    out.q_rad = lump.q_rad + abs(x) * current_rad + abs(q_nu) * own_rad
    out.witness, out.witness_rad = lump.witness + lump.witness_nu * own, lump.witness_rad + lump.witness_nu * own_rad
    if arc.reverse < np.inf:
        spare, slope = out.p + out.p_rad + arc.reverse, out.p_nu + arc.near_shunt  # spare + slope × ν ≥ 0
        if slope > 0:
            out.nu_lo = max(out.nu_lo, -spare / slope)
        elif slope < 0:
            out.nu_hi = min(out.nu_hi, -spare / slope)
        elif spare < 0:
            out.nu_lo, out.nu_hi = np.inf, -np.inf


@lean_kernel
def refresh(given: Given, tree: LiveTree, bus: int, stop: int) -> None:
    """Rebuild the lumps of `bus` and of the buses above it, up to but without `stop`."""
    while bus != stop:
        parent, links = tree.parent[bus], given.links[given.link_start[bus] : given.link_start[bus + 1]]
        broken = 0
        for case in range(len(given.load)):
            lump, out, limits = tree.whole[case, bus], tree.lifted[case, bus], given.limits[case, bus]
            low, high = given.domain[case, bus].lo, given.domain[case, bus].hi
            start_lump(lump, given.load[case, bus], tree.shunt[case, bus], limits.lo, limits.hi, low)
            if parent >= 0 or given.joint[bus]:
                add_children(lump, tree.lifted[case], links, tree.feed, bus)
            if parent >= 0:
                lift(lump, given.arcs[case, arc_to(given.from_bus, tree.feed, bus)], given.meters, low, high, out)
                held = given.v_set[case, parent] ** 2
                if tree.parent[parent] < 0 and (held < out.nu_lo or held > out.nu_hi):
                    broken = 1
        if len(given.fault_buses):
            sum_below(given.fault_buses, given.fault_arcs, tree.below, links, tree.feed, bus)
        tree.counts[BROKEN] += broken - tree.broken[bus]
        tree.broken[bus], tree.version[bus] = broken, tree.counts[CLOCK]
        bus = parent


@inlined_kernel
def update_beside(given: Given, tree: LiveTree, case: int, child: int) -> None:
    """Renew the lump of all else that hangs on the parent of `child`. Other feeders count only for export."""
    bus, lump = tree.parent[child], tree.beside[case, child]
    if tree.beside_version[case, child] != tree.version[bus]:
        tree.beside_version[case, child] = tree.version[bus]
        limits, links = given.limits[case, bus], given.links[given.link_start[bus] : given.link_start[bus + 1]]
        start_lump(lump, given.load[case, bus], tree.shunt[case, bus], limits.lo, limits.hi, given.domain[case, bus].lo)
        if tree.parent[bus] >= 0 or given.joint[bus]:
            add_children(lump, tree.lifted[case], links, tree.feed, child)


@inlined_kernel
def _sum_shunts(given: Given, tree: LiveTree, bus: int) -> None:
    for case in range(len(given.load)):
        total = given.bus_shunt[case, bus]
        for link in range(given.link_start[bus], given.link_start[bus + 1]):
            branch = given.links[link, 0]
            ends = given.end_shunt[case, branch, tree.closed[branch]]
            if given.links[link, 1] == bus:  # listed once for each end
                total += 0.5 * (ends[0] + ends[1])
            else:
                total += ends[0] if given.from_bus[branch] == bus else ends[1]
        tree.shunt[case, bus] = total


@lean_entry
def build_lumps(given: Given, tree: LiveTree, order: np.ndarray) -> None:
    for bus in order[: len(tree.queue)]:
        refer(given.fault_buses, given.fault_arcs, tree.below, tree.parent, tree.feed, bus)
    for place in range(len(order) - 1, -1, -1):
        bus = order[place]
        _sum_shunts(given, tree, bus)
        refresh(given, tree, bus, tree.parent[bus])


@lean_kernel
def meeting_bus(parent: np.ndarray, one: int, other: int) -> int:
    """Where the paths of two buses to their sources join, or -1."""
    first, second = one, other
    while first != second:  # each walks its own path and then the other's, so both arrive after as many steps
        first = other if first < 0 else parent[first]
        second = one if second < 0 else parent[second]
    return first


@lean_kernel
def _refer_moved(given: Given, tree: LiveTree, top: int) -> None:
    """An inverter feeds at the angle of the impedance behind it, which changes for all that an exchange moves."""
    buses, arcs, queue, count, done = given.fault_buses, given.fault_arcs, tree.queue, 1, 0
    queue[0] = top
    while done < count:
        bus, done = queue[done], done + 1
        refer(buses, arcs, tree.below, tree.parent, tree.feed, bus)
        for link in range(given.link_start[bus], given.link_start[bus + 1]):
            if tree.feed[given.links[link, 1]] == given.links[link, 0]:
                queue[count], count = given.links[link, 1], count + 1
    for place in range(count - 1, -1, -1):
        bus = queue[place]
        sum_below(
            buses, arcs, tree.below, given.links[given.link_start[bus] : given.link_start[bus + 1]], tree.feed, bus
        )


@lean_entry
def exchange(given: Given, tree: LiveTree, closing: int, opening: int) -> None:
    """Close one branch and open another on the loop that this makes."""
    cut = given.to_bus[opening] if tree.feed[given.to_bus[opening]] == opening else given.from_bus[opening]
    left = tree.parent[cut]
    inside, outside = given.from_bus[closing], given.to_bus[closing]
    bus = inside
    while bus >= 0 and bus != cut:
        bus = tree.parent[bus]
    if bus < 0:
        inside, outside = outside, inside
    bus, parent, feed = inside, outside, closing
    while parent != cut:
        next_bus, next_feed = tree.parent[bus], tree.feed[bus]
        tree.parent[bus], tree.feed[bus] = parent, feed
        bus, parent, feed = next_bus, bus, next_feed

    for branch in (closing, opening):
        tree.closed[branch] = 1 - tree.closed[branch]
        count, place = tree.counts[CHANGES], 0
        while place < count and tree.changed[place] != branch:
            place += 1
        tree.changed[place] = branch if place == count else tree.changed[count - 1]
        tree.counts[CHANGES] += 1 if place == count else -1
        if given.is_charged[branch]:
            for bus in (given.from_bus[branch], given.to_bus[branch]):
                _sum_shunts(given, tree, bus)
    tree.counts[CLOCK] += 1
    if len(tree.queue):
        _refer_moved(given, tree, inside)
    refresh(given, tree, left, meeting_bus(tree.parent, left, outside))
    refresh(given, tree, cut, plain_int(-1))
