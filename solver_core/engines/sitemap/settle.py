"""Settles one site in one topology: branch and bound until nothing is left above the site's target."""

from __future__ import annotations

import numpy as np

from ...base.compiled import lean_kernel, plain_int
from ...base.control import GAP_FLOOR_MW
from ...grid.faults import Faults
from ...powerflow.short_circuit import REACH
from .climb import climb, confirm, keep_if_safe
from .fault_caps import blind_relay, exact_cap
from .forms import in_outputs, swing
from .laterals import list_zone, take_tangents
from .path import measure, shrink, split, trace
from .screen import NOTHING, find_path, limit_change, open_case, pass_ratios, start_turns, target_of
from .subtrees import arc_to, head_of, zone_of
from .tables import (
    BROKEN,
    CHANGES,
    CLOCK,
    FIRST_FAULT,
    MOST_BOXES,
    UNLIMITED_MW,
    UNUSED,
    Best,
    Given,
    Hull,
    LiveTree,
    Path,
    Zone,
)
from .zones import FAILS, HOLDS, IN_DOUBT, TOLERANCE, UNSOLVED, others_hold, refine, worst_limit

MOST_GENERATIONS, MOST_BISECTIONS = 80, 24
WHOLE_FROM = 4  # the generation from which no lateral is left out, so that all errors go to zero
# A plan replaces the best only when it gains nearly the whole gap, so that no switch is moved for less. The sliver
# that remains keeps a topology whose optimum sits right on the target from being neither a plan nor ruled out.
WORTHWHILE = 0.95
DIVISION_ERROR = 1e-14
FAILS_ITSELF, FAILS_ELSEWHERE, UNDECIDED = -1, -2, -3


@lean_kernel
def _worthwhile(p: float, gap: float) -> float:
    return NOTHING if p < 0 else p + WORTHWHILE * gap * max(p, GAP_FLOOR_MW)


@lean_kernel
def _shrink_all(
    given: Given, path: Path, zone: Zone, depth: int, first: int, bottom: float, top: float
) -> tuple[float, float]:
    """Shrink every case's boxes, and return the range of p that all cases leave; an empty one is a proof."""
    for turn in range(len(given.cases)):
        case = (first + turn) % len(given.cases)
        boxes, share, leader, kept = path.boxes[case], path.turns[case].share, path.turns[given.cases[case].leader], 0
        if share == UNUSED:
            continue
        low, high = np.inf, -np.inf
        for index in range(zone.box_count[case]):
            box = boxes[index]
            box.p_lo, box.p_hi = max(box.p_lo, share * bottom), min(box.p_hi, share * top)
            box.ratio_lo, box.ratio_hi = max(box.ratio_lo, leader.ratio_lo), min(box.ratio_hi, leader.ratio_hi)
            if box.p_lo <= box.p_hi and box.ratio_lo <= box.ratio_hi and shrink(given, path, case, depth, box):
                low, high = min(low, box.p_lo), max(high, box.p_hi)
                boxes[kept], kept = box, kept + 1
        zone.box_count[case] = kept
        if kept == 0:
            return bottom, NOTHING
        if share > 0:
            pass_ratios(leader, boxes[:kept])
            # The range may be a single output, which rounding must not turn into an empty one.
            bottom, top = max(bottom, low / share * (1 - DIVISION_ERROR)), min(top, high / share * (1 + DIVISION_ERROR))
    return bottom, top


@lean_kernel
def _prepare(given: Given, faults: Faults | None, tree: LiveTree, zone: Zone, bus: int) -> int:
    """Run the load flows that do not depend on the output, and list the site's zone. Returns its size."""
    top, known = zone_of(tree.parent, given.joint, bus), zone.prepared[0]
    if known.clock == tree.counts[CLOCK] and known.top == top:
        return known.outcome if known.outcome < 0 else list_zone(given, tree, zone, top, bus)
    known.clock, known.top, known.outcome, known.fails_when_off = tree.counts[CLOCK], top, FAILS_ELSEWHERE, 0
    verdict = others_hold(given, faults, tree, zone, top)
    if verdict == FAILS:
        return FAILS_ELSEWHERE
    size = list_zone(given, tree, zone, top, bus)
    may_fail = not given.holds_off and tree.counts[CHANGES] + len(given.suspects) > 0
    for case in range(len(given.load)):
        is_off, is_needed = given.cases[case].share == 0, given.cases[case].change < np.inf
        if is_off or is_needed or may_fail or len(given.is_lateral):
            excess, kind, _ = worst_limit(given, tree, zone, size, case, plain_int(-1), 0j, plain_int(0))
            if excess > TOLERANCE and known.left_out:  # only the whole zone may fail
                size = list_zone(given, tree, zone, top, plain_int(-1))
                excess, kind, _ = worst_limit(given, tree, zone, size, case, plain_int(-1), 0j, plain_int(0))
            if len(given.is_lateral) and excess < np.inf and not known.left_out:
                take_tangents(given, tree, zone, plain_int(1), size, case)
            if kind == UNSOLVED:
                verdict = IN_DOUBT if is_off or is_needed else verdict
            elif (is_off and excess > TOLERANCE) or (is_needed and excess == np.inf):
                known.outcome = FAILS_ITSELF
                return FAILS_ITSELF
            elif excess > TOLERANCE and may_fail:
                known.fails_when_off = 1
    known.outcome = 0 if verdict == HOLDS else UNDECIDED
    return list_zone(given, tree, zone, top, bus) if verdict == HOLDS else UNDECIDED


@lean_kernel
def _list_whole(given: Given, tree: LiveTree, zone: Zone, bus: int) -> int:
    return list_zone(given, tree, zone, zone_of(tree.parent, given.joint, bus), plain_int(-1))


@lean_kernel
def _fault_cap(
    given: Given, faults: Faults, tree: LiveTree, zone: Zone, best: Best, site: int
) -> tuple[float, int, int]:
    """The most that fault currents allow the site, or −inf; and the kind and element of that limit."""
    bus = best.bus[site]
    order = zone.order[: _list_whole(given, tree, zone, bus)]
    most, limit, where, relay = exact_cap(faults, order, tree.parent, tree.feed, bus if given.sign > 0 else -1)
    if 0 <= most < np.inf:
        best.fault_buses[site, limit] = where
    if limit == REACH:
        where = given.arcs[0, arc_to(given.from_bus, tree.feed, relay)].line
    return most, FIRST_FAULT + limit, where


@lean_kernel
def _start_climb(given: Given, path: Path, zone: Zone, p: float) -> None:
    """Start at `p`, or, when that is NOTHING, in each case's highest box."""
    for case in range(len(given.cases)):
        point, boxes, highest = zone.point[case], path.boxes[case], 0
        if path.turns[case].share == UNUSED:
            continue
        for index in range(zone.box_count[case]):
            if boxes[index].p_hi > boxes[highest].p_hi:
                highest = index
        point.p, point.q, point.nu = measure(boxes[highest])[0]
        if p >= 0:
            point.p = path.turns[case].share * p
            point.q, point.nu = 0.5 * (given.q_ratio_min + given.q_ratio_max) * point.p, 1.0


@lean_kernel
def _refine_all(given: Given, tree: LiveTree, path: Path, zone: Zone, size: int, depth: int, passes: int) -> bool:
    """Rebuild each case's lumps for the voltages that its remaining boxes can have."""
    for case in range(len(given.cases)):
        if path.turns[case].share <= 0:
            continue
        lumps, origin = path.lumps[case], given.cases[case].origin
        held = given.v_set[origin, path.buses[depth]] ** 2
        for place in range(depth + 1):
            zone.span[path.buses[place]].lo, zone.span[path.buses[place]].hi = np.inf, -np.inf
        for index in range(zone.box_count[case]):
            centre, radius = measure(path.boxes[case, index])
            site = trace(given.arcs[origin], path, lumps, depth, held, given.sign, 1.0, centre, radius, 1.0)
            for place in range(depth + 1):
                span, limits = zone.span[path.buses[place]], given.limits[origin, path.buses[place]]
                nu = in_outputs(path.forms[place].nu, site)
                low, high = nu.at - swing(nu, radius) - nu.error, nu.at + swing(nu, radius) + nu.error
                span.lo = min(span.lo, low if low > limits.lo else limits.lo)  # NaN gives the limit
                span.hi = max(span.hi, high if high < limits.hi else limits.hi)
        if not refine(given, tree, path, zone, size, origin, depth, lumps, passes, 1.0):
            return False
    return True


@lean_kernel
def _split_all(given: Given, path: Path, zone: Zone) -> bool:
    """False when there is no room for more boxes."""
    grown = False
    for case in range(len(given.cases)):
        if path.turns[case].share > 0:
            for index in range(min(zone.box_count[case], MOST_BOXES - zone.box_count[case])):
                split(path.boxes[case], index, zone.box_count[case])
                zone.box_count[case] += 1
                grown = True
    return grown


@lean_kernel
def _open_all(
    given: Given, tree: LiveTree, hull: Hull, path: Path, zone: Zone, depth: int, first: int, bottom: float, top: float
) -> bool:
    """Give each case from the `first` on its lumps and one box. False proves that nothing holds."""
    for case in range(first, len(given.cases)):
        if path.turns[case].share != UNUSED:
            if not open_case(given, tree, hull, path, case, depth, depth + 1, bottom, top):
                return False
            if not limit_change(given, tree, path, case, depth, depth + 1, plain_int(1)):
                return False
            zone.box_count[case] = 1
    return True


@lean_kernel
def adopt(
    given: Given, faults: Faults | None, tree: LiveTree, zone: Zone, best: Best, site: int, p: float, q: np.ndarray
) -> bool:
    """Make an output that was found elsewhere the site's plan, if it holds here. Its fault currents are not checked."""
    size = _prepare(given, faults, tree, zone, best.bus[site])
    for case in range(len(given.load)):
        zone.point[case].p, zone.point[case].q = given.cases[case].share * p, q[case]
    while size >= 0:
        if keep_if_safe(given, tree, zone, best, site, size, p, plain_int(0)) <= TOLERANCE:
            return True
        size = _list_whole(given, tree, zone, best.bus[site]) if zone.prepared[0].left_out else -1
    return False


@lean_kernel
def settle(
    given: Given, faults: Faults | None, tree: LiveTree, hull: Hull, path: Path, zone: Zone, best: Best, site: int
) -> bool:
    """Raise the site's plan, or failing that its open ceiling, until its target covers this topology.

    True says that the proof used the site's own zone alone, and so holds whatever is switched elsewhere.
    """
    bus, bottom, top = best.bus[site], target_of(best, site, given.gap), UNLIMITED_MW
    depth = find_path(given.from_bus, tree.parent, tree.feed, path, bus)
    start_turns(given, path, best.parts[site])
    if bottom > top or not _open_all(given, tree, hull, path, zone, depth, plain_int(0), bottom, top):
        return True
    top = cap = min(top, path.boxes[0, 0].p_hi / given.cases[0].share)
    fault_mw, fault_kind, fault_element = np.inf, 0, 0
    size, ramps = 0, given.holds_ramp  # the size of the zone, once it is listed
    for generation in range(MOST_GENERATIONS):
        # Where every output below one that holds must hold too, it is enough to rule out the target itself.
        low, high = _shrink_all(given, path, zone, depth, best.first_case[site], bottom, bottom if ramps else top)
        if low > high:
            return True
        if not ramps:
            bottom, top, cap = low, high, high
        if tree.counts[BROKEN] > tree.broken[head_of(tree.parent, bus)]:
            return False
        if faults is not None:
            if generation == 0:
                if blind_relay(given, tree, path.chain) >= 0:
                    return False
                fault_mw, fault_kind, fault_element = _fault_cap(given, faults, tree, zone, best, site)
                top = cap = min(top, fault_mw)
                if bottom > top:
                    return True
        least = _worthwhile(best.p[site], given.gap)
        _start_climb(given, path, zone, bottom if generation == 0 else NOTHING)
        hope = NOTHING if generation == 1 else climb(given, path, zone, path.lumps, depth, cap)
        if size == 0 and (hope > least or generation >= 2):
            size = _prepare(given, faults, tree, zone, bus)
            if size == UNDECIDED:
                best.unproven[site] = top
            if size < 0:
                return size != FAILS_ELSEWHERE
        if generation == WHOLE_FROM:
            size = _list_whole(given, tree, zone, bus)
        improved = False
        while hope > least:
            improved = confirm(given, tree, path, zone, best, site, size, depth, cap, least)
            if not zone.prepared[0].in_doubt:
                break
            size = _list_whole(given, tree, zone, bus)
        if improved and best.p[site] > (1 - 1e-5) * fault_mw - 1e-12:
            best.facts[site].limit, best.facts[site].element, best.facts[site].case = fault_kind, fault_element, 0
        improved = improved and generation < MOST_GENERATIONS - 1
        if improved:
            bottom, best.first_case[site] = max(bottom, target_of(best, site, given.gap)), best.facts[site].case
        if ramps and generation != 1:  # a climb may have leapt over a voltage peak, so the next is shorter
            cap = max(cap, 2 * bottom) if improved else bottom + 0.4 * ((hope if hope > bottom else cap) - bottom)
            cap = min(cap, top)
        if ramps and hope > least:  # the target or the ramps have moved, and their boxes are of other outputs
            start_turns(given, path, best.parts[site])
            first = 0 if improved else len(given.load)
            if bottom > top or not _open_all(given, tree, hull, path, zone, depth, first, bottom, top):
                return True
        if improved:
            continue
        if size and not _refine_all(given, tree, path, zone, size, depth, min(1 + generation // 4, 4)):
            return True
        if not _split_all(given, path, zone) and not (ramps and cap > 1.001 * bottom):
            break

    best.unproven[site] = top  # the ceiling lies where no load flow settles, so bisect for the most that one confirms
    for _ in range(MOST_BISECTIONS):
        start, least = max(best.p[site], 0.0), _worthwhile(best.p[site], given.gap)
        middle = 0.5 * (start + top)
        if not middle > least:
            break
        _start_climb(given, path, zone, start)
        if not confirm(given, tree, path, zone, best, site, size, depth, middle, least):
            top = middle
    return True
