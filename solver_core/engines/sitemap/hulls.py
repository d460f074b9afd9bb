"""Bounds all single exchanges of a topology, for a batch of sites, and names the few pairs that may still gain."""

from __future__ import annotations

import numpy as np

from ...base.compiled import inlined_kernel, lean_entry, lean_kernel, plain_int
from ...grid.faults import Faults
from .fault_caps import blind_relay
from .screen import NOTHING, find_path, screen, target_of
from .settle import settle
from .slides import absorb_paths, widen
from .subtrees import exchange, head_of, meeting_bus, update_beside, zone_of
from .tables import BROKEN, CLOCK, Best, Given, Hull, LiveTree, Path, Zone

# An exchange closes TIE and opens OPENED. The subtree under MOVED leaves the bus LEFT and joins the bus JOINED.
TIE, OPENED, MOVED, LEFT, JOINED, NEAR = range(6)
PATH_ONLY = -1  # as `exact`: every lump is the slide's
SHORTEN_EVERY = 8  # hulls of one site, after which its exact part is tried shorter


@lean_kernel
def _mark(parent: np.ndarray, under: np.ndarray, buses: np.ndarray, sites: int, keep: int) -> None:
    for site in range(len(buses)):
        if sites >> site & 1:
            bus = buses[site]
            while bus >= 0:
                under[bus] = (under[bus] | 1 << site) * keep
                bus = parent[bus]


@lean_entry
def survey(given: Given, tree: LiveTree, hull: Hull, best: Best, sites: int, ties: np.ndarray, out: np.ndarray) -> int:
    """For each tie: the sites whose zone it touches, how much path it shares with them, and if it may mend a feeder.

    That feeder is the first one that is proven to break a limit. Then come the zones at the tie's two ends. Returns the
    sites that need that feeder mended by a tie.
    """
    _mark(tree.parent, hull.under, best.bus, sites, plain_int(1))
    broken = -1
    if tree.counts[BROKEN]:
        broken = 0
        while not tree.broken[broken]:
            broken += 1
    for index in range(len(ties)):
        near = closeness = mends = 0
        for end in range(2):
            bus = (given.to_bus if end else given.from_bus)[ties[index]]
            top = out[index, 3 + end] = zone_of(tree.parent, given.joint, bus)
            if tree.parent[top] >= 0 or given.joint[top]:
                near |= hull.under[top]
            mends |= head_of(tree.parent, bus) == broken
            while near and bus >= 0:
                fed = hull.under[bus]
                while fed:
                    fed, closeness = fed & (fed - 1), closeness + 1
                bus = tree.parent[bus]
        out[index, 0], out[index, 1], out[index, 2] = near, closeness, mends
    waiting = sites & ~hull.under[broken] if broken >= 0 else 0
    _mark(tree.parent, hull.under, best.bus, sites, plain_int(0))
    return waiting


@lean_entry
def list_exchanges(
    given: Given, tree: LiveTree, free: np.ndarray, ties: np.ndarray, near: np.ndarray, out: np.ndarray
) -> int:
    """Every exchange of one of `ties` for a free branch. Returns their number, even if `out` is too short for it."""
    count = 0
    for index in range(len(ties)):
        one, other = given.from_bus[ties[index]], given.to_bus[ties[index]]
        meeting = meeting_bus(tree.parent, one, other)
        for bus, joined in ((one, other), (other, one)):
            while bus != meeting and tree.parent[bus] >= 0:
                if free[tree.feed[bus]]:
                    if count < len(out):
                        move = out[count]
                        move[TIE], move[OPENED], move[MOVED] = ties[index], tree.feed[bus], bus
                        move[LEFT], move[JOINED], move[NEAR] = tree.parent[bus], joined, near[index]
                    count += 1
                bus = tree.parent[bus]
    return count


@inlined_kernel
def _absorb(given: Given, tree: LiveTree, hull: Hull, move: np.ndarray) -> None:
    """Widen the hull's lumps by the exchange in hand, at the buses that keep their path."""
    meeting = meeting_bus(tree.parent, move[LEFT], move[JOINED])
    for bus, last in ((move[LEFT], meeting), (move[JOINED], plain_int(-1))):
        came_from = -1
        while bus >= 0:
            if hull.under[bus]:
                if len(tree.queue):
                    span, phasor = hull.infeed[bus], tree.below[bus].phasor
                    span.real_lo, span.real_hi = min(span.real_lo, phasor.real), max(span.real_hi, phasor.real)
                    span.imag_lo, span.imag_hi = min(span.imag_lo, phasor.imag), max(span.imag_hi, phasor.imag)
                for case in range(len(given.load) * hull.seen[bus]):
                    widen(hull.whole, tree.whole, case, bus, given.domain[case, bus])
                for link in range(given.link_start[bus], given.link_start[bus + 1]):
                    branch, child = given.links[link, 0], given.links[link, 1]
                    if hull.under[child] and tree.feed[child] == branch and child != came_from and branch != move[TIE]:
                        for case in range(len(given.load)):
                            update_beside(given, tree, case, child)
                            widen(hull.beside, tree.beside, case, child, given.domain[case, bus])
            bus, came_from = -1 if bus == last else tree.parent[bus], bus


@lean_kernel
def _go(given: Given, tree: LiveTree, moves: np.ndarray, now: int, wanted: int) -> int:
    """From one exchange to another; -1 is none. Along one tie's loop the open point just slides."""
    if now >= 0 and wanted >= 0 and moves[now, TIE] == moves[wanted, TIE]:
        exchange(given, tree, moves[now, OPENED], moves[wanted, OPENED])
        return wanted
    if now >= 0:
        exchange(given, tree, moves[now, OPENED], moves[now, TIE])
    if wanted >= 0:
        exchange(given, tree, moves[wanted, TIE], moves[wanted, OPENED])
    return wanted


@lean_kernel
def _touches(parent: np.ndarray, move: np.ndarray, top: int) -> bool:
    """Whether the exchange changes the subtree under `top`, or its path."""
    for bus, above in ((move[LEFT], top), (move[JOINED], top), (top, move[MOVED])):
        while bus >= 0 and bus != above:
            bus = parent[bus]
        if bus >= 0:
            return True
    return False


@lean_kernel
def bound_hull(
    given: Given, tree: LiveTree, hull: Hull, path: Path, best: Best, sites: int, moves: np.ndarray, watched: np.ndarray
) -> int:
    """Prove each site for all exchanges that leave the lower part of its path, and all that hangs there, as it is.

    `watched` gets the top bus of that part, or -1 when no exchange but those that move the site can matter.
    Returns the sites for which not even the whole path was enough.
    """
    _mark(tree.parent, hull.under, best.bus, sites, plain_int(1))
    for site in range(len(best.bus)):
        if sites >> site & 1:
            bus = best.bus[site]
            hull.seen[bus] = 1
            for case in range(len(given.load)):
                hull.whole[case, bus] = tree.whole[case, bus]
            while tree.parent[bus] >= 0 and not hull.watchers[bus]:
                hull.watchers[bus] = 1
                for case in range(len(given.load)):
                    update_beside(given, tree, case, bus)
                    hull.beside[case, bus] = tree.beside[case, bus]
                bus = tree.parent[bus]
    for bus in range(len(tree.queue)):
        span, phasor = hull.infeed[bus], tree.below[bus].phasor
        span.real_lo, span.real_hi, span.imag_lo, span.imag_hi = phasor.real, phasor.real, phasor.imag, phasor.imag
    now, blind = plain_int(-1), blind_relay(given, tree, path.chain)
    for move in range(len(moves)):
        if blind >= 0 and not _touches(tree.parent, moves[move], blind):
            moves[move, NEAR] = 0
        if moves[move, NEAR]:
            now = _go(given, tree, moves, now, move)
            if len(tree.below) and blind_relay(given, tree, path.chain) >= 0:
                moves[move, NEAR] = 0
            else:
                _absorb(given, tree, hull, moves[move])
    _go(given, tree, moves, now, plain_int(-1))

    unproven = 0
    for site in range(len(best.bus)):
        if sites >> site & 1:
            hull.seen[best.bus[site]] = 0
            depth = find_path(given.from_bus, tree.parent, tree.feed, path, best.bus[site])
            fails, holds, exact = -1, depth + 1, min(best.last_exact[site], depth)
            for step in range(1, depth + 2):  # the site's last answer is mostly right again, so look near it first
                if screen(given, tree, hull, path, best, site, depth, exact) == NOTHING:
                    holds, exact = exact, max(exact - step, (fails + exact + 1) // 2 if fails >= 0 else 0)
                else:
                    fails, exact = exact, min(exact + step, (exact + holds) // 2 if holds <= depth else depth)
                if holds - fails <= 1 or (step == 1 and fails < 0 and best.facts[site].hulls % SHORTEN_EVERY):
                    break
            best.facts[site].hulls += 1
            best.last_exact[site] = holds
            if holds > depth:
                unproven |= 1 << site
                holds = depth + 1 if given.joint[path.buses[depth]] else depth
            watched[site] = path.buses[holds - 1] if holds else -1
    _mark(tree.parent, hull.under, best.bus, sites, plain_int(0))
    _mark(tree.parent, hull.watchers, best.bus, sites, plain_int(0))
    return unproven


@inlined_kernel
def _slide(given: Given, tree: LiveTree, hull: Hull, path: Path, best: Best, moves: np.ndarray) -> None:
    """Slide each open point down towards its tie, and screen a site once for each run of moves that give it one path.

    The site is struck from all the moves of a run that has a proof.
    """
    now, began, first, waiting, again = plain_int(-1), 0, 0, 0, 0
    for move in range(len(moves) - 1, -1, -1):
        own, after = moves[move], moves[max(move - 1, 0)]
        is_last = move == 0 or after[TIE] != own[TIE] or after[JOINED] != own[JOINED]
        if not waiting:
            began, first = tree.counts[CLOCK] + 1, move
        ending = -1 if is_last else hull.under[own[MOVED]] ^ hull.under[after[MOVED]]
        sites = own[NEAR] & (waiting | ~ending)  # a run of one move is left to its own screen
        ending &= waiting | sites
        if (sites or ending) and not best.stop[0]:
            now = _go(given, tree, moves, now, move)
            if len(tree.below) and blind_relay(given, tree, path.chain) >= 0:
                own[NEAR] = sites = 0
            for site in range(len(best.bus) if tree.counts[BROKEN] else 0):
                if tree.counts[BROKEN] > tree.broken[head_of(tree.parent, best.bus[site])]:
                    own[NEAR], sites = own[NEAR] & ~(1 << site), sites & ~(1 << site)
            absorb_paths(given, tree, hull, best.bus, sites, began)
            again, waiting, proven = again | (waiting & sites), waiting | sites, 0
            for site in range(len(best.bus)):
                if (ending & again) >> site & 1:
                    depth = find_path(given.from_bus, tree.parent, tree.feed, path, best.bus[site])
                    if screen(given, tree, hull, path, best, site, depth, plain_int(PATH_ONLY)) == NOTHING:
                        proven |= 1 << site
            for earlier in range(move, first + 1):
                moves[earlier, NEAR] &= ~proven | (hull.under[moves[earlier, MOVED]] ^ hull.under[own[MOVED]])
        waiting, again = waiting & ~ending, again & ~ending
    _go(given, tree, moves, now, plain_int(-1))


@lean_kernel
def screen_exchanges(
    given: Given, tree: LiveTree, hull: Hull, path: Path, best: Best, sites: int, moves: np.ndarray,
    watched: np.ndarray, always: int, survivors: np.ndarray,
) -> int:  # fmt: skip
    """Screen each exchange for the sites that the hull's proof left out. Lists (ceiling, move, site) of survivors."""
    _mark(tree.parent, hull.under, best.bus, sites, plain_int(1))
    for site in range(len(best.bus)):
        if sites >> site & 1 and watched[site] >= 0:
            hull.watchers[watched[site]] |= 1 << site
    for move in range(len(moves)):
        concerned = always | hull.under[moves[move, MOVED]]
        for bus in (moves[move, LEFT], moves[move, JOINED]):
            while bus >= 0:
                concerned |= hull.watchers[bus]
                bus = tree.parent[bus]
        moves[move, NEAR] &= concerned
    _slide(given, tree, hull, path, best, moves)
    now, count = plain_int(-1), 0
    for move in range(len(moves)):
        concerned = moves[move, NEAR]
        if not concerned or best.stop[0]:
            continue
        now = _go(given, tree, moves, now, move)
        if len(tree.below) and blind_relay(given, tree, path.chain) >= 0:
            continue
        for site in range(len(best.bus)):
            if concerned >> site & 1:
                depth = find_path(given.from_bus, tree.parent, tree.feed, path, best.bus[site])
                if tree.counts[BROKEN] > tree.broken[path.buses[max(depth - 1, 0)]]:
                    continue
                ceiling = screen(given, tree, hull, path, best, site, depth, depth + 1)
                if ceiling != NOTHING:
                    survivors[count, 0], survivors[count, 1], survivors[count, 2] = ceiling, move, site
                    count += 1
    _go(given, tree, moves, now, plain_int(-1))
    _mark(tree.parent, hull.under, best.bus, sites, plain_int(0))
    _mark(tree.parent, hull.watchers, best.bus, sites, plain_int(0))
    return count


@lean_kernel
def settle_survivors(
    given: Given,
    faults: Faults | None,
    tree: LiveTree,
    hull: Hull,
    path: Path,
    zone: Zone,
    best: Best,
    moves: np.ndarray,
    survivors: np.ndarray,
) -> int:
    """Settle each (ceiling, move, site); a move of -1 is none. Returns the sites whose proof rests on another zone.

    With the highest ceilings first, the first plan found for a site mostly rules out its other survivors.
    """
    now, dependent = plain_int(-1), 0
    for index in range(len(survivors)):
        move, site = int(survivors[index, 1]), int(survivors[index, 2])
        if survivors[index, 0] >= target_of(best, site, given.gap) and not best.stop[0]:
            if move != now:
                now = _go(given, tree, moves, now, move)
            if not settle(given, faults, tree, hull, path, zone, best, site):
                dependent |= 1 << site
    _go(given, tree, moves, now, plain_int(-1))
    return dependent
