"""Lists a zone without the laterals that a site hardly moves, so that finding a plan costs little in a large zone.

A lateral is a subtree with no tie, which no switching changes. A load flow takes it as its tangent at an idle state,
and a proof as its lump. A load flow that this leaves in doubt is run again on the whole zone.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.compiled import lean_kernel
from .polygon import LEAST_NU
from .subtrees import add_children, arc_to, lift, start_lump
from .tables import EXPORT, LOADING, READINGS, REVERSE, ROUNDING, VOLTAGE_BAND_PU, Given, LiveTree, Zone

LIKELY_ERROR_PU = 3e-9  # the most that one lateral is expected to cause, if it is to be left out
HARMLESS_PU, HARMLESS_SHARE, HARMLESS_MW = 3e-7, 3e-6, 3e-7  # errors that are well within the audit's tolerances
CURVATURE = 3.0  # a tangent's error over a lump's, at the end of the lump's domain
FARTHEST_NU, NEAR_NU = 0.3, 1e-4
LIKELY_MOVE_NU = 0.05  # of a site's own bus
STILL_NU = 2e-3  # a lateral that has moved less keeps its tangent


@lean_kernel
def take_tangents(given: Given, tree: LiveTree, zone: Zone, first: int, end: int, case: int) -> None:
    """Of the laterals at these places of the zone's order, which must hold each in full, at the `idle` voltages."""
    for place in range(end - 1, first - 1, -1):
        bus = zone.order[place]
        if given.is_lateral[bus]:
            lump, limits, nu = zone.lump[0], given.limits[case, bus], zone.idle[case, bus] ** 2
            start_lump(lump, given.load[case, bus], tree.shunt[case, bus], limits.lo, limits.hi, 0.0)
            links = given.links[given.link_start[bus] : given.link_start[bus + 1]]
            add_children(lump, zone.tangents[case], links, tree.feed, bus)
            arc = given.arcs[case, arc_to(given.from_bus, tree.feed, bus)]
            lift(lump, arc, given.meters, nu, nu, zone.tangents[case, bus])
            zone.tangents[case, bus].least = zone.idle[case, tree.parent[bus]] ** 2


@lean_kernel
def move_tangents(given: Given, tree: LiveTree, zone: Zone, size: int, case: int) -> None:
    """Take the tangents of the laterals that are left out again, at the last load flow, where that has moved them."""
    order, count = zone.order, size
    for child in zone.left_out[: zone.prepared[0].left_out]:
        voltage = zone.voltage[tree.parent[child]]
        nu = voltage.real**2 + voltage.imag**2
        if STILL_NU < abs(nu - zone.tangents[case, child].least) < FARTHEST_NU:
            zone.idle[case, tree.parent[child]], order[count], count = math.sqrt(nu), child, count + 1
    done = size
    while done < count:
        bus, done = order[done], done + 1
        tangent, above = zone.tangents[case, bus], zone.idle[case, tree.parent[bus]]
        zone.idle[case, bus] = math.sqrt(max(tangent.child + tangent.child_nu * above * above, LEAST_NU))
        for link in range(given.link_start[bus], given.link_start[bus + 1]):
            if tree.feed[given.links[link, 1]] == given.links[link, 0]:
                order[count], count = given.links[link, 1], count + 1
    take_tangents(given, tree, zone, size, count, case)


@lean_kernel
def _room(given: Given, zone: Zone, child: int) -> float:
    """How far the ν above a lateral may move from its tangents before a limit inside it is met."""
    room = np.inf
    for case in range(len(given.load)):
        tangent = zone.tangents[case, child]
        room = min(room, tangent.nu_hi - tangent.least, tangent.least - tangent.nu_lo)
    return room


@lean_kernel
def list_zone(given: Given, tree: LiveTree, zone: Zone, top: int, site_bus: int) -> int:
    """Fill `zone.order` with the zone's source and buses, parents first, and return their number.

    Laterals that are far from `site_bus` and from their limits go into `zone.left_out`. With a bus of -1, none does.
    """
    order, known, shared = zone.order, zone.prepared[0], zone.shared_z
    count = done = known.left_out = known.in_doubt = 0
    is_partial, own_z = site_bus >= 0 and len(given.is_lateral) > 0, 0.0
    while is_partial and tree.parent[site_bus] >= 0:
        zone.on_path[site_bus], own_z = 1, own_z + math.sqrt(given.arcs[0, 2 * tree.feed[site_bus]].z2)
        site_bus = tree.parent[site_bus]
    zone.on_path[top], shared[top] = 0, 0.0
    if tree.parent[top] >= 0:
        order[0], count, done, shared[top] = tree.parent[top], 1, 1, math.sqrt(given.arcs[0, 2 * tree.feed[top]].z2)
    order[count] = top
    count += 1
    while done < count and (done > 0 or given.joint[top]):
        bus, done = order[done], done + 1
        for link in range(given.link_start[bus], given.link_start[bus + 1]):
            branch, child = given.links[link, 0], given.links[link, 1]
            if tree.feed[child] != branch:
                continue
            if is_partial:
                lump, shared[child] = tree.lifted[0, child], shared[bus]
                if zone.on_path[child]:
                    zone.on_path[child], shared[child] = 0, shared[bus] + math.sqrt(given.arcs[0, 2 * branch].z2)
                elif zone.tangents[0, child].least > 0:
                    # The site moves the lateral's ν by the share of its impedance that the two have in common.
                    is_exact = (lump.p_rad + lump.q_rad) * shared[bus] ** 3 <= LIKELY_ERROR_PU * own_z**2
                    if is_exact and (_room(given, zone, child) - 2 * NEAR_NU) * own_z >= LIKELY_MOVE_NU * shared[bus]:
                        zone.left_out[known.left_out], known.left_out = child, known.left_out + 1
                        continue
            order[count], count = child, count + 1
    return count


@lean_kernel
def add_tangents(given: Given, tree: LiveTree, zone: Zone, size: int, case: int) -> None:
    """Give the listed buses their demand and shunt, with those of the laterals that are left out."""
    for bus in zone.order[:size]:
        zone.demand[bus], zone.shunt[bus] = given.load[case, bus], tree.shunt[case, bus]
    for child in zone.left_out[: zone.prepared[0].left_out]:
        tangent = zone.tangents[case, child]
        zone.demand[tree.parent[child]] += complex(tangent.p, tangent.q)
        zone.shunt[tree.parent[child]] += complex(tangent.p_nu, tangent.q_nu)


@lean_kernel
def is_in_doubt(given: Given, tree: LiveTree, zone: Zone, size: int, case: int, row: int, is_idle: bool) -> bool:
    """Whether, in the last load flow, a lateral that was left out may be at a limit, or its error may decide one.

    In an idle one any error counts, as the tangents are then taken again for all the sites that follow.
    """
    order, error_mva, error_pu = zone.order[:size], zone.error_mva, zone.shared_z
    for bus in order:
        error_mva[bus] = 0.0
    for child in zone.left_out[: zone.prepared[0].left_out]:
        bus, tangent, lump = tree.parent[child], zone.tangents[case, child], tree.lifted[case, child]
        nu, limits = zone.voltage[bus].real ** 2 + zone.voltage[bus].imag ** 2, given.limits[case, bus]
        moved, domain = nu - tangent.least, given.domain[case, child]
        share = CURVATURE * (2 * moved / (domain.hi - domain.lo)) ** 2
        error_mva[bus] += share * (lump.p_rad + lump.q_rad)
        blur = share * (lump.witness_rad + lump.child_rad)
        low, high, near = tangent.nu_lo + blur, tangent.nu_hi - blur, NEAR_NU + moved**2
        if not (abs(moved) < FARTHEST_NU and error_mva[bus] < np.inf and low <= high):
            return True
        if (nu < low + near and low > limits.lo + ROUNDING) or (nu > high - near and high < limits.hi - ROUNDING):
            return True
    for place in range(size - 1, 0, -1):
        error_mva[tree.parent[order[place]]] += error_mva[order[place]]
    for bus in order:
        error_pu[bus] = share = 0.0
        if tree.parent[bus] >= 0:
            arc = given.arcs[case, arc_to(given.from_bus, tree.feed, bus)]
            error_pu[bus] = error_pu[tree.parent[bus]] + math.sqrt(arc.z2) * error_mva[bus]
            for index in range(arc.first_meter, arc.end_meter):
                share = max(share, error_mva[bus] / given.meters[index].reach + error_pu[bus])
        if is_idle and error_pu[bus] > HARMLESS_PU:
            return True
        for kind in range(READINGS):
            error, harmless = error_pu[bus] / VOLTAGE_BAND_PU, HARMLESS_PU / VOLTAGE_BAND_PU
            if kind == LOADING:
                error, harmless = share, HARMLESS_SHARE
            elif kind == EXPORT or kind == REVERSE:
                error, harmless = error_mva[bus], HARMLESS_MW
            if error > harmless and zone.readings[row, bus, kind] > -error:
                return True
    return False
