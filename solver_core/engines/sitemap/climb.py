"""Finds a site's best output in one topology, by stepping from tangent to tangent. It proves nothing."""

from __future__ import annotations

import math

import numpy as np

from .inner import inner
from .path import Plane, outline, trace
from .polygon import cut_circles, extent
from .screen import NOTHING
from .subtrees import head_of
from .tables import CHANGES, COLLAPSE, P_HI, P_LO, Q_HI, Q_LO, V_HI, V_LO, Best, Net, Path, Tree, Zone
from .zones import TOLERANCE, refine, worst_limit

MOST_STEPS = 30
NOT_BINDING = -1e-2


@inner
def _tangent(net: Net, path: Path, rows: np.ndarray, case: int, depth: int, point: np.ndarray) -> Plane:
    held, centre = net.v_set[case, path.buses[depth]] ** 2, (point[0], point[1], point[2])
    return trace(net.arcs, path.arcs[:depth], rows, path.forms, net.sign, held, centre, (0.0, 0.0, 0.0), 0.0)


@inner
def climb(net: Net, path: Path, zone: Zone, rows: np.ndarray, depth: int, cap: float) -> float:
    """Move `zone.point` to a local optimum of at most `cap` under `rows`, and return its p, or NOTHING."""
    margin, polygon, box = min(1e-6, 0.01 * net.gap), path.polygon, zone.row
    box[V_LO], box[V_HI] = 0.0, 4.0
    for case in range(len(net.share)):
        zone.point[case, 3], zone.point[case, 4] = 0.0, np.inf
    for _ in range(MOST_STEPS):
        p, arrived = cap, True
        for choosing_q in range(2):  # first the largest p that all cases allow, then each one's q for it
            for case in range(len(net.share)):
                share, point = net.share[case], zone.point[case]
                if share == 0:
                    continue
                site = _tangent(net, path, rows[case], case, depth, point)
                held = net.v_set[case, path.buses[depth]] ** 2
                box[P_LO], box[P_HI] = share * p * choosing_q, share * p
                box[Q_LO] = min(net.q_ratio_min, 0.0) * share * p
                box[Q_HI] = max(net.q_ratio_max, 0.0) * share * p
                if net.q_ratio_min < net.q_ratio_max:
                    box[Q_LO], box[Q_HI] = max(box[Q_LO], point[1] - point[4]), min(box[Q_HI], point[1] + point[4])
                count, circles = outline(net, path, rows[case], depth, held, site, (point[0], point[1], point[2]), box)
                count = cut_circles(polygon, count, path.circles[:circles], 1.0 - choosing_q, 1.0 * choosing_q, 40.0)
                count = cut_circles(polygon, count, path.circles[:circles], 0.0, -1.0, 40.0 * choosing_q)
                if count == 0:
                    return NOTHING
                if not choosing_q:
                    p = min(p, max(point[0] + extent(polygon, count, 1.0, 0.0)[1], 0.0) / share * (1 - margin))
                    continue
                low, high = extent(polygon, count, 0.0, 1.0)
                step_q = min(max(-point[1], low + 0.25 * (high - low)), high - 0.25 * (high - low))  # small, yet inside
                step_p = share * p - point[0]
                step_v = site[0] + site[1] * step_p + site[2] * step_q
                if step_q * point[3] < 0 and abs(step_q) > 0.5 * abs(point[3]):  # swinging around a smooth optimum
                    point[4] = 0.5 * abs(step_q)
                point[0], point[2], point[3] = share * p, min(max(point[2] + step_v, 0.1), 3.0), step_q
                point[1] = min(max(point[1] + step_q, net.q_ratio_min * point[0]), net.q_ratio_max * point[0])
                if (abs(step_p) + abs(step_q)) / max(point[0], 1e-3) + abs(step_v) > 0.5 * math.sqrt(margin):
                    arrived = False
        if arrived:
            break
    return p


@inner
def confirm(
    net: Net, tree: Tree, path: Path, zone: Zone, best: Best, site: int, size: int, depth: int, cap: float, least: float
) -> bool:
    """Polish `zone.point` on exact tangents, and keep it if it beats `least` and the load flow agrees."""
    for attempt in range(4):
        for case in range(len(net.share)):
            if net.share[case] > 0:
                _tangent(net, path, (zone.tangent_rows if attempt else path.rows)[case], case, depth, zone.point[case])
                for place in range(depth + 1):
                    zone.span[path.buses[place], 0] = zone.span[path.buses[place], 1] = path.forms[place, 0, 0]
                if not refine(net, tree, path, zone, size, case, depth, zone.tangent_rows[case], 1 + attempt, 0.0):
                    return False
        p = climb(net, path, zone, zone.tangent_rows, depth, cap)
        if not p > least:
            return False
        worst = keep_if_safe(net, tree, zone, best, site, size, p)
        if worst <= TOLERANCE or worst == np.inf:
            return worst <= TOLERANCE
    return False


@inner
def keep_if_safe(net: Net, tree: Tree, zone: Zone, best: Best, site: int, size: int, p: float) -> float:
    """Run the load flows of `zone.point`, and make it the site's plan if they hold. Returns the worst excess."""
    bus = best.bus[site]
    worst, kind, element, binding = -np.inf, COLLAPSE, bus, 0
    for case in range(len(net.share)):
        if net.share[case] > 0:
            found = worst_limit(net, tree, zone, size, case, bus, complex(zone.point[case, 0], zone.point[case, 1]))
            if found[0] > worst:
                (worst, kind, element), binding = found, case
    if worst <= TOLERANCE:
        if worst < NOT_BINDING:
            kind, element = COLLAPSE, bus
        best.p[site], facts = p, best.facts[site]
        for case in range(len(net.share)):
            best.q[site, case] = zone.point[case, 1] if net.share[case] > 0 else 0.0
        for change in range(tree.counts[CHANGES]):
            best.changed[site, change] = tree.changed[change]
        facts[0], facts[1], facts[2], facts[3] = tree.counts[CHANGES], kind, element, binding
        facts[4] = tree.broken[head_of(tree.parent, bus)]
    return worst
