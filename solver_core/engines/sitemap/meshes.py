"""One bound for a set of closed ties, wherever their loops are opened.

The mesh is those loops, with the branches that lead from them to a source. Nothing outside it changes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.compiled import Record, inlined_kernel, lean_kernel, plain_int, record
from .screen import NOTHING, screen
from .slides import widen
from .subtrees import add_children, add_lump, arc_to, lift, meeting_bus, start_lump
from .tables import LUMP, Best, Given, Hull, LiveTree, Path

NO_TIE = -1
WIDEST_MVA = 1e6  # errors square from branch to branch, and must not overflow
# A bus of the mesh, and the `sites` that join it there. A walk that has taken it `came` by one arc and goes `ahead` by
# another.
STOP = record("", "first_arc is_taken came ahead sites")
WAY = record("", "next_arc bus may_open")  # an arc of the mesh, and the bus that it leads to


class Mesh(NamedTuple):
    """Scratch space."""

    buses: np.ndarray
    stops: np.ndarray  # STOP by bus
    ways: np.ndarray  # WAY by arc
    feed: np.ndarray  # as the tree's, but -1 within the mesh
    own: np.ndarray  # LUMP by [case, bus]: the bus with all that it feeds outside the mesh
    total: np.ndarray  # the same with what it may feed within the mesh
    lifted: np.ndarray  # that, seen from the bus before it on the walk
    either: np.ndarray  # a branch to this bus, open or closed


def new_mesh(given: Given) -> Mesh:
    cases, buses = given.load.shape
    stops = np.zeros(buses, STOP)
    stops["first_arc"] = -1
    return Mesh(
        np.zeros(buses, np.int64),
        stops,
        np.zeros(2 * len(given.from_bus), WAY),
        np.zeros(buses, np.int64),
        *(np.zeros((cases, buses), LUMP) for _ in range(4)),
    )


@lean_kernel
def _join(mesh: Mesh, count: int, arc: int, one: int, other: int) -> int:
    """Add the branch of the arc from `one` to `other`. Returns the number of buses."""
    for _ in range(2):
        stop, way = mesh.stops[one], mesh.ways[arc]
        if stop.first_arc < 0:
            mesh.buses[count], count = one, count + 1
        way.next_arc, way.bus, way.may_open, stop.first_arc = stop.first_arc, other, 0, arc
        one, other, arc = other, one, arc ^ 1
    return count


@inlined_kernel
def _lay_out(given: Given, tree: LiveTree, mesh: Mesh, free: np.ndarray, ties: np.ndarray) -> int:
    """Join the ties, and all branches above their ends, to the mesh. Returns its number of buses."""
    count = plain_int(0)
    for tie in ties:
        if tie != NO_TIE:
            one, other = given.from_bus[tie], given.to_bus[tie]
            count, meeting = _join(mesh, count, 2 * tie, one, other), meeting_bus(tree.parent, one, other)
            for bus in (one, other):
                is_on_loop = True
                while tree.parent[bus] >= 0:
                    arc, is_on_loop = arc_to(given.from_bus, tree.feed, bus), is_on_loop and bus != meeting
                    if mesh.feed[bus] >= 0:
                        mesh.feed[bus], count = -1, _join(mesh, count, arc, tree.parent[bus], bus)
                    if is_on_loop:
                        mesh.ways[arc].may_open = mesh.ways[arc ^ 1].may_open = free[arc >> 1]
                    bus = tree.parent[bus]
    return count


@inlined_kernel
def _start(given: Given, tree: LiveTree, mesh: Mesh, case: int, bus: int, skip: int, lump: Record) -> None:
    """The bus, with the mesh's ties closed, and with all that it feeds outside the mesh except through `skip`."""
    shunt, arc, limits = tree.shunt[case, bus], mesh.stops[bus].first_arc, given.limits[case, bus]
    while arc >= 0:
        if not tree.closed[arc >> 1]:
            shunt += given.end_shunt[case, arc >> 1, 1, arc & 1] - given.end_shunt[case, arc >> 1, 0, arc & 1]
        arc = mesh.ways[arc].next_arc
    start_lump(lump, given.load[case, bus], shunt, limits.lo, limits.hi, given.domain[case, bus].lo)
    if tree.parent[bus] >= 0 or given.joint[bus]:
        links = given.links[given.link_start[bus] : given.link_start[bus + 1]]
        add_children(lump, tree.lifted[case], links, mesh.feed, skip)


@inlined_kernel
def _hang(given: Given, tree: LiveTree, mesh: Mesh, case: int, top: int, onward: int) -> bool:
    """Add to the `total` of a bus of the path whatever it may feed within the mesh. False if that is too wide to use.

    Every walk that avoids the path and itself is followed, and each branch on it is taken as open or closed.
    """
    bus, arc = top, mesh.stops[top].first_arc if tree.parent[top] >= 0 or given.joint[top] else -1
    is_narrow = True
    while arc >= 0 or bus != top:
        if arc < 0:  # all that the bus may feed is known, so carry it back
            child, arc, span = bus, mesh.stops[bus].came, given.domain[case, bus]
            bus, mesh.stops[child].is_taken, out = mesh.ways[arc ^ 1].bus, 0, mesh.lifted[case, child]
            lift(mesh.total[case, child], given.arcs[case, arc], given.meters, span.lo, span.hi, out)
            is_narrow = is_narrow and out.p_rad + out.q_rad < WIDEST_MVA
        elif arc == onward or arc ^ 1 == mesh.stops[bus].came:
            arc = mesh.ways[arc].next_arc
            continue
        else:
            child = mesh.ways[arc].bus
            if tree.parent[child] >= 0 and not mesh.stops[child].is_taken:
                bus, stop, mesh.total[case, child] = child, mesh.stops[child], mesh.own[case, child]
                stop.is_taken, stop.came, arc = 1, arc, stop.first_arc
                continue
            mesh.lifted[case, child].nu_lo, mesh.lifted[case, child].nu_hi = np.inf, -np.inf
        if mesh.ways[arc].may_open:
            shunt = given.end_shunt[case, arc >> 1, 0, arc & 1] - given.end_shunt[case, arc >> 1, 1, arc & 1]
            start_lump(mesh.either[case, child], 0j, shunt, -np.inf, np.inf, 0.0)
            widen(mesh.either, mesh.lifted, case, child, given.domain[case, bus])
        add_lump(mesh.total[case, bus], (mesh.either if mesh.ways[arc].may_open else mesh.lifted)[case, child])
        arc = mesh.ways[arc].next_arc
    return is_narrow


@inlined_kernel
def _screen_path(
    given: Given, tree: LiveTree, hull: Hull, path: Path, mesh: Mesh, best: Best, entry: int, source: int, sites: int
) -> int:
    """The sites that may gain by the path in hand, which they all join at `entry`."""
    for case in range(len(given.load)):
        bus, onward = source, -1
        while True:
            if bus == entry:
                start_lump(mesh.total[case, bus], 0j, 0j, -np.inf, np.inf, 0.0)
            else:
                mesh.total[case, bus] = mesh.own[case, bus]
            if not _hang(given, tree, mesh, case, bus, onward):
                return sites
            if mesh.total[case, bus].nu_lo > mesh.total[case, bus].nu_hi:
                return 0
            if bus == entry:
                break
            onward = mesh.stops[bus].came
            hull.beside[case, mesh.ways[onward ^ 1].bus], bus = mesh.total[case, bus], mesh.ways[onward ^ 1].bus
    alive = 0
    for site in range(len(best.bus)):
        if sites >> site & 1:
            bus, depth, below = best.bus[site], 0, -1
            while bus != entry:
                path.buses[depth], path.arcs[depth] = bus, arc_to(given.from_bus, tree.feed, bus)
                below, bus, depth = bus, tree.parent[bus], depth + 1
            exact = depth
            for case in range(len(given.load)):
                lump = hull.beside[case, below] if exact else hull.whole[case, entry]
                _start(given, tree, mesh, case, entry, below, lump)
                add_lump(lump, mesh.total[case, entry])
            while bus != source:
                arc = mesh.stops[bus].ahead
                path.buses[depth], path.arcs[depth] = bus, arc ^ 1
                bus, depth = mesh.ways[arc].bus, depth + 1
            path.buses[depth] = source
            if screen(given, tree, hull, path, best, site, depth, exact) != NOTHING:
                alive |= 1 << site
    return alive


@inlined_kernel
def _screen_paths(given: Given, tree: LiveTree, hull: Hull, path: Path, mesh: Mesh, best: Best, entry: int) -> int:
    """Of the sites that join the mesh at `entry`, those that may gain by some path from there to a source."""
    bus, stop = entry, mesh.stops[entry]
    left, stop.is_taken, stop.came, stop.ahead = stop.sites, 1, -1, stop.first_arc
    while True:
        stop = mesh.stops[bus]
        if tree.parent[bus] < 0:
            left &= ~_screen_path(given, tree, hull, path, mesh, best, entry, bus, left)
        if tree.parent[bus] < 0 or stop.ahead < 0 or not left:
            stop.is_taken = 0
            if bus == entry:
                return stop.sites & ~left
            bus = mesh.ways[stop.came ^ 1].bus
            mesh.stops[bus].ahead = mesh.ways[stop.came].next_arc
        elif mesh.stops[mesh.ways[stop.ahead].bus].is_taken:
            stop.ahead = mesh.ways[stop.ahead].next_arc
        else:
            bus = mesh.ways[stop.ahead].bus
            following = mesh.stops[bus]
            following.is_taken, following.came, following.ahead = 1, stop.ahead, following.first_arc


@lean_kernel
def sift(
    given: Given, tree: LiveTree, hull: Hull, path: Path, mesh: Mesh, best: Best, free: np.ndarray,
    ties: np.ndarray, sites: np.ndarray,
) -> None:  # fmt: skip
    """Leave in `sites`, for each row of `ties`, those that may gain when just these close and `free` branches open."""
    for bus in range(len(tree.feed)):
        mesh.feed[bus] = tree.feed[bus]
    for row in range(len(ties)):
        if not sites[row] or best.stop[0]:
            continue
        count = _lay_out(given, tree, mesh, free, ties[row])
        for bus in mesh.buses[:count]:
            for case in range(len(given.load)):
                _start(given, tree, mesh, case, bus, plain_int(-1), mesh.own[case, bus])
        entries, alive = count, 0
        for site in range(len(best.bus)):
            if sites[row] >> site & 1:
                bus = best.bus[site]
                while mesh.feed[bus] >= 0:
                    bus = tree.parent[bus]
                if mesh.stops[bus].first_arc < 0 and not mesh.stops[bus].sites:  # a source outside the mesh
                    mesh.buses[entries], entries = bus, entries + 1
                mesh.stops[bus].sites |= 1 << site
        for bus in mesh.buses[:entries]:
            if mesh.stops[bus].sites:
                alive |= _screen_paths(given, tree, hull, path, mesh, best, bus)
        sites[row] = alive
        for bus in mesh.buses[:entries]:
            mesh.feed[bus], mesh.stops[bus].first_arc, mesh.stops[bus].sites = tree.feed[bus], -1, 0
