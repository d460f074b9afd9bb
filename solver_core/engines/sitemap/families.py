"""Bounds all single exchanges of a topology, for a batch of sites, and names the few pairs that may still gain."""

from __future__ import annotations

import numpy as np

from .inner import inner, lean, plain_int
from .screen import NOTHING, find_path, floor_of, screen
from .settle import settle
from .subtrees import exchange, head_of, meeting_bus, update_beside, zone_of
from .tables import BROKEN, HI, LO, MC, PC, QC, WC, WE, WS, Best, Family, Net, Path, Tree, Zone

# An exchange closes TIE and opens OPENED. The subtree under MOVED leaves the bus LEFT and joins the bus JOINED.
TIE, OPENED, MOVED, LEFT, JOINED, NEAR = range(6)


@inner
def _mark(parent: np.ndarray, under: np.ndarray, buses: np.ndarray, sites: int, keep: int) -> None:
    for site in range(len(buses)):
        if sites >> site & 1:
            bus = buses[site]
            while bus >= 0:
                under[bus] = (under[bus] | 1 << site) * keep
                bus = parent[bus]


@lean
def survey(net: Net, tree: Tree, family: Family, best: Best, sites: int, ties: np.ndarray, out: np.ndarray) -> int:
    """For each tie: the sites whose zone it touches, how much path it shares with them, and if it may mend a feeder.

    That feeder is the first one that is proven to break a limit. Returns the sites that need it mended by a tie.
    """
    _mark(tree.parent, family.under, best.bus, sites, plain_int(1))
    broken = -1
    if tree.counts[BROKEN]:
        broken = 0
        while not tree.broken[broken]:
            broken += 1
    for index in range(len(ties)):
        near = closeness = mends = 0
        for bus in (net.from_bus[ties[index]], net.to_bus[ties[index]]):
            top = zone_of(tree.parent, net.export, bus)
            if tree.parent[top] >= 0 or net.export[top] < np.inf:
                near |= family.under[top]
            mends |= head_of(tree.parent, bus) == broken
            while near and bus >= 0:
                fed = family.under[bus]
                while fed:
                    fed, closeness = fed & (fed - 1), closeness + 1
                bus = tree.parent[bus]
        out[index, 0], out[index, 1], out[index, 2] = near, closeness, mends
    waiting = sites & ~family.under[broken] if broken >= 0 else 0
    _mark(tree.parent, family.under, best.bus, sites, plain_int(0))
    return waiting


@lean
def list_exchanges(net: Net, tree: Tree, free: np.ndarray, ties: np.ndarray, near: np.ndarray, out: np.ndarray) -> int:
    """Every exchange of one of `ties` for a free branch. Returns their number, even if `out` is too short for it."""
    count = 0
    for index in range(len(ties)):
        one, other = net.from_bus[ties[index]], net.to_bus[ties[index]]
        meeting = meeting_bus(tree.parent, one, other)
        for bus, joined in ((one, other), (other, one)):
            while bus != meeting and tree.parent[bus] >= 0:
                if free[tree.feed[bus]]:
                    if count < len(out):
                        row = out[count]
                        row[TIE], row[OPENED], row[MOVED] = ties[index], tree.feed[bus], bus
                        row[LEFT], row[JOINED], row[NEAR] = tree.parent[bus], joined, near[index]
                    count += 1
                bus = tree.parent[bus]
    return count


@inner
def _widen(hull: np.ndarray, row: np.ndarray, low: float, high: float) -> None:
    """Make `hull` hold whatever `row` holds, for ν from `low` to `high`."""
    if row[LO] > row[HI]:
        return
    if hull[LO] > hull[HI]:
        for field in range(MC):
            hull[field] = row[field]
        return
    for centre in (PC, QC):
        shift, tilt = row[centre] - hull[centre], row[centre + 1] - hull[centre + 1]
        least = min(-hull[centre + 2], shift + min(tilt * low, tilt * high) - row[centre + 2])
        most = max(hull[centre + 2], shift + max(tilt * low, tilt * high) + row[centre + 2])
        hull[centre], hull[centre + 2] = hull[centre] + 0.5 * (least + most), 0.5 * (most - least)
    hull[LO], hull[HI] = min(hull[LO], row[LO]), max(hull[HI], row[HI])
    hull[WC], hull[WS], hull[WE] = 0.0, 1.0, 0.0


@inner
def _absorb(net: Net, tree: Tree, family: Family, move: np.ndarray) -> None:
    """Widen the family's rows by the exchange in hand, at the buses that keep their path."""
    meeting = meeting_bus(tree.parent, move[LEFT], move[JOINED])
    for bus, last in ((move[LEFT], meeting), (move[JOINED], plain_int(-1))):
        came_from = -1
        while bus >= 0:
            if family.under[bus]:
                low, high = net.domain[bus, 0], net.domain[bus, 1]
                for case in range(len(net.share) * family.seen[bus]):
                    _widen(family.whole[case, bus], tree.whole[case, bus], low, high)
                for link in range(net.link_start[bus], net.link_start[bus + 1]):
                    branch, child = net.links[link, 0], net.links[link, 1]
                    if (
                        family.under[child]
                        and tree.feed[child] == branch
                        and child != came_from
                        and branch != move[TIE]
                    ):
                        for case in range(len(net.share)):
                            update_beside(net, tree, case, child)
                            _widen(family.beside[case, child], tree.beside[case, child], low, high)
            bus, came_from = -1 if bus == last else tree.parent[bus], bus


@inner
def _go(net: Net, tree: Tree, moves: np.ndarray, now: int, wanted: int) -> int:
    """From one exchange to another; -1 is none. Along one tie's loop the open point just slides."""
    if now >= 0 and wanted >= 0 and moves[now, TIE] == moves[wanted, TIE]:
        exchange(net, tree, moves[now, OPENED], moves[wanted, OPENED])
        return wanted
    if now >= 0:
        exchange(net, tree, moves[now, OPENED], moves[now, TIE])
    if wanted >= 0:
        exchange(net, tree, moves[wanted, TIE], moves[wanted, OPENED])
    return wanted


@lean
def bound_family(
    net: Net, tree: Tree, family: Family, path: Path, best: Best, sites: int, moves: np.ndarray, watched: np.ndarray
) -> int:
    """Prove each site for all exchanges that leave the lower part of its path, and all that hangs there, as it is.

    `watched` gets the top bus of that part, or -1 when no exchange but those that move the site can matter.
    Returns the sites for which not even the whole path was enough.
    """
    _mark(tree.parent, family.under, best.bus, sites, plain_int(1))
    for site in range(len(best.bus)):
        if sites >> site & 1:
            bus = best.bus[site]
            family.seen[bus] = 1
            for case in range(len(net.share)):
                for field in range(MC):
                    family.whole[case, bus, field] = tree.whole[case, bus, field]
            while tree.parent[bus] >= 0 and not family.watchers[bus]:
                family.watchers[bus] = 1
                for case in range(len(net.share)):
                    update_beside(net, tree, case, bus)
                    for field in range(MC):
                        family.beside[case, bus, field] = tree.beside[case, bus, field]
                bus = tree.parent[bus]
    now = plain_int(-1)
    for move in range(len(moves)):
        if moves[move, NEAR]:
            now = _go(net, tree, moves, now, move)
            _absorb(net, tree, family, moves[move])
    _go(net, tree, moves, now, plain_int(-1))

    unproven = 0
    for site in range(len(best.bus)):
        if sites >> site & 1:
            family.seen[best.bus[site]] = 0
            depth = find_path(net.from_bus, tree.parent, tree.feed, path, best.bus[site])
            fails, holds, exact = -1, depth + 1, min(best.last_exact[site], depth)
            for step in range(1, depth + 2):  # the site's last answer is mostly right again, so look near it first
                if screen(net, tree, family, path, best, site, depth, exact) == NOTHING:
                    holds, exact = exact, max(exact - step, (fails + exact + 1) // 2 if fails >= 0 else 0)
                else:
                    fails, exact = exact, min(exact + step, (exact + holds) // 2 if holds <= depth else depth)
                if holds - fails <= 1:
                    break
            best.last_exact[site] = holds
            if holds > depth:
                unproven |= 1 << site
                holds = depth + 1 if net.export[path.buses[depth]] < np.inf else depth
            watched[site] = path.buses[holds - 1] if holds else -1
    _mark(tree.parent, family.under, best.bus, sites, plain_int(0))
    _mark(tree.parent, family.watchers, best.bus, sites, plain_int(0))
    return unproven


@lean
def screen_exchanges(
    net: Net, tree: Tree, family: Family, path: Path, best: Best, sites: int, moves: np.ndarray, watched: np.ndarray,
    always: int, survivors: np.ndarray,
) -> int:  # fmt: skip
    """Screen each exchange for the sites that the family's proof left out. Lists (ceiling, move, site) of survivors."""
    _mark(tree.parent, family.under, best.bus, sites, plain_int(1))
    for site in range(len(best.bus)):
        if sites >> site & 1 and watched[site] >= 0:
            family.watchers[watched[site]] |= 1 << site
    for move in range(len(moves)):
        concerned = always | family.under[moves[move, MOVED]]
        for bus in (moves[move, LEFT], moves[move, JOINED]):
            while bus >= 0:
                concerned |= family.watchers[bus]
                bus = tree.parent[bus]
        moves[move, NEAR] &= concerned
    now, count = plain_int(-1), 0
    for move in range(len(moves)):
        concerned = moves[move, NEAR]
        if not concerned or best.stop[0]:
            continue
        now = _go(net, tree, moves, now, move)
        for site in range(len(best.bus)):
            if concerned >> site & 1:
                depth = find_path(net.from_bus, tree.parent, tree.feed, path, best.bus[site])
                if tree.counts[BROKEN] > tree.broken[path.buses[max(depth - 1, 0)]]:
                    continue
                ceiling = screen(net, tree, family, path, best, site, depth, depth + 1)
                if ceiling != NOTHING:
                    survivors[count, 0], survivors[count, 1], survivors[count, 2] = ceiling, move, site
                    count += 1
    _go(net, tree, moves, now, plain_int(-1))
    _mark(tree.parent, family.under, best.bus, sites, plain_int(0))
    _mark(tree.parent, family.watchers, best.bus, sites, plain_int(0))
    return count


@lean
def settle_survivors(
    net: Net, tree: Tree, family: Family, path: Path, zone: Zone, best: Best, moves: np.ndarray, survivors: np.ndarray
) -> None:
    """With the highest ceilings first, the first plan found for a site mostly rules out its other survivors."""
    now = plain_int(-1)
    for index in range(len(survivors)):
        move, site = int(survivors[index, 1]), int(survivors[index, 2])
        if survivors[index, 0] >= floor_of(best, site, net.gap) and not best.stop[0]:
            if move != now:
                now = _go(net, tree, moves, now, move)
            settle(net, tree, family, path, zone, best, site)
    _go(net, tree, moves, now, plain_int(-1))
