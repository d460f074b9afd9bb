"""The best switching that closes a given set of ties: branch and bound over families of topologies.

A family gives each loop a range of lines, one of which is open. It is bounded as one tree, and split by halving a range.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiled import inner_kernel, kernel
from ...control import GAP_FLOOR_MW
from .contract import Relaxation, contract, new_relaxation
from .layout import ABSENT, CLOSED, HI, LO, OPEN, Net, P, Q
from .loops import Loops, find_loops, fold_laterals, next_choice
from .ranges import OPTION, attach, fits, list_options
from .topology import new_memory, solve_topology
from .tree import Tree, copy_into, grow, walk

MOST_TIES = 62  # each loop is one bit of an integer


class Aim(NamedTuple):
    """Only plans above `cutoff` matter. Once a plan is known, others must beat it by `margin` × |its value + `rest`|."""

    cutoff: float
    margin: float
    rest: float
    feeder_gap: float


class _Tables(NamedTuple):
    options: np.ndarray  # [loop, line, end, case]
    listed: np.ndarray  # [loop, LO | HI]: the range that `options` describes


@kernel
def search_ties(
    net: Net,
    state: np.ndarray,
    roots: np.ndarray,
    ties: np.ndarray,
    aim: Aim,
    stop: np.ndarray,
    opened: np.ndarray,
    set_points: np.ndarray,
    tune: np.ndarray,
    tally: np.ndarray,
) -> tuple[float, float]:
    """(value, ceiling) of the feeders at `roots` with all `ties` closed. The plan goes to `opened` and `set_points`."""
    memory, trial_points = new_memory(net), np.zeros(set_points.shape)
    if len(ties) == 0:
        return solve_topology(net, state, roots, aim.cutoff, aim.feeder_gap, memory, stop, set_points)
    loops = find_loops(net, state, roots, ties)
    folding = fold_laterals(net, state, loops)
    if folding == -np.inf:
        return -np.inf, -np.inf
    longest, segments, path = 1, loops.segments, loops.path
    for segment in range(len(segments)):
        longest = max(longest, segments[segment, HI] - segments[segment, LO] + 1)
    tables = _Tables(np.empty((len(ties), longest, 2, len(net.cases)), OPTION), np.full((len(ties), 2), -1, np.int64))
    choice, reduced = np.full(len(ties), -1, np.int64), np.zeros(len(ties), np.int64)
    visits, no_box = np.empty((len(loops.core), 3), np.int64), np.empty((0, 0, 3, 2))
    value, settled, cutoff = -np.inf, -np.inf, aim.cutoff

    while next_choice(segments, choice, reduced):
        ranges = np.empty((len(ties), 2), np.int64)
        for loop in range(len(ties)):
            ranges[loop, LO], ranges[loop, HI] = segments[choice[loop], LO], segments[choice[loop], HI]
        waiting = [(np.inf, ranges, no_box)]
        tally[0] += 1
        while len(waiting):
            if stop[0]:
                return value, np.inf
            ceiling, ranges, box = waiting.pop()
            if ceiling <= cutoff or (folding == 0 and not _trim(net, loops, tables, ranges)):
                settled = max(settled, ceiling) if ceiling <= cutoff else settled
                continue
            split, upper_first = _widest(ranges), False
            if folding == 0:
                tally[1] += 1
                tree = _family_tree(net, loops, tables, roots, ranges, box, visits)
                work = new_relaxation(tree)
                rounds = np.int64(tune[0] if split >= 0 else tune[2]) if cutoff > -np.inf else np.int64(0)
                ceiling = min(
                    ceiling, contract(net, tree, work, cutoff, rounds, tune[1], 1e-7 if cutoff > -np.inf else 1e-3)
                )
                if ceiling <= cutoff:
                    settled = max(settled, ceiling)
                    continue
                settled = max(settled, cutoff)  # the box has lost points up to the cutoff
                if split >= 0:
                    split, upper_first = _narrow(tree, work, tables, ranges)
                    if split == _NOTHING_FITS:
                        continue
                    box = _keep_box(loops, tree)
                    if split < 0:
                        waiting.append((ceiling, ranges, box))
                        continue
            if split >= 0:
                middle = (ranges[split, LO] + ranges[split, HI]) // 2
                for side in (HI, LO) if upper_first else (LO, HI):
                    half = ranges.copy()
                    half[split, side] = middle + (side == LO)
                    while not loops.openable[half[split, side]]:
                        half[split, side] += 1 if side == LO else -1
                    waiting.append((ceiling, half, box))
                continue

            trial = state.copy()
            tally[2] += 1
            for loop in range(len(ties)):
                trial[ties[loop]], trial[path[ranges[loop, LO]] >> 1] = CLOSED, OPEN
            found, exact = solve_topology(net, trial, roots, cutoff, aim.feeder_gap, memory, stop, trial_points)
            settled = max(settled, min(ceiling, exact))
            if found > value:
                value = found
                cutoff = max(cutoff, value + aim.margin * max(abs(value + aim.rest), GAP_FLOOR_MW))
                copy_into(set_points, trial_points)
                for loop in range(len(ties)):
                    opened[loop] = path[ranges[loop, LO]] >> 1
    return value, max(settled, value)


@inner_kernel
def _widest(ranges: np.ndarray) -> int:
    """-1 when every loop's open line is decided."""
    widest, width = -1, 0
    for loop in range(len(ranges)):
        if ranges[loop, HI] - ranges[loop, LO] > width:
            widest, width = loop, ranges[loop, HI] - ranges[loop, LO]
    return widest


@inner_kernel
def _trim(net: Net, loops: Loops, tables: _Tables, ranges: np.ndarray) -> bool:
    """Lists each range's options, and shortens it until both outer ones are possible. False when one has none."""
    listed = tables.listed
    for loop in range(len(ranges)):
        options = tables.options[loop]
        while ranges[loop, LO] < ranges[loop, HI]:
            low, high = ranges[loop, LO], ranges[loop, HI]
            if listed[loop, LO] != low or listed[loop, HI] != high:
                list_options(net, loops.demand, loops.path[low : high + 1], loops.openable[low : high + 1], options)
                listed[loop, LO], listed[loop, HI] = low, high
            first, last = 0, high - low
            while first <= last and not options[first, 0, 0].possible:
                first += 1
            if first > last:
                return False
            while not options[last, 0, 0].possible:
                last -= 1
            if last - first == high - low:
                break
            ranges[loop, LO], ranges[loop, HI] = low + first, low + last
    return True


@inner_kernel
def _family_tree(
    net: Net, loops: Loops, tables: _Tables, roots: np.ndarray, ranges: np.ndarray, box: np.ndarray, visits: np.ndarray
) -> Tree:
    """`box` is that of a family that holds this one, by place in the core."""
    state, path, ends, count = loops.state, loops.path, np.empty((len(ranges), 2), np.int64), 0
    for loop in range(len(ranges)):
        low, high = ranges[loop, LO], ranges[loop, HI]
        for line in range(low, high + 1):
            state[path[line] >> 1] = OPEN if low == high else ABSENT
        if low < high:
            ends[count, 0], ends[count, 1] = net.arcs[path[low] ^ 1].bus, net.arcs[path[high]].bus
            count += 1
    tree = grow(net, loops.demand, state, visits[: walk(net, state, roots, visits)], len(net.cases), ends[:count])
    count = 0
    for loop in range(len(ranges)):
        low, high = ranges[loop, LO], ranges[loop, HI]
        for line in range(low, high + 1):
            state[path[line] >> 1] = CLOSED
        if low < high:
            attach(tree, count, tables.options[loop, : high - low + 1])
            count += 1
    nodes, flows, place = tree.nodes, tree.flows, loops.place
    for case in range(len(box)):
        for index in range(len(nodes)):
            for kind in range(3):
                flows[case, index, kind, LO] = max(
                    flows[case, index, kind, LO], box[case, place[nodes[index].bus], kind, LO]
                )
                flows[case, index, kind, HI] = min(
                    flows[case, index, kind, HI], box[case, place[nodes[index].bus], kind, HI]
                )
    return tree


@inner_kernel
def _keep_box(loops: Loops, tree: Tree) -> np.ndarray:
    nodes, flows, place = tree.nodes, tree.flows, loops.place
    box = np.empty((len(flows), len(loops.core), 3, 2))
    flat = box.reshape(-1)
    for index in range(len(flat)):
        flat[index] = np.inf if index & 1 else -np.inf
    for case in range(len(flows)):
        for index in range(len(nodes)):
            for kind in range(3):
                for side in range(2):
                    box[case, place[nodes[index].bus], kind, side] = flows[case, index, kind, side]
    return box


_NOTHING_FITS = -2


@inner_kernel
def _narrow(tree: Tree, work: Relaxation, tables: _Tables, ranges: np.ndarray) -> tuple[int, bool]:
    """Drops the outer options that the box rules out. Returns the loop to split, and whether its upper half looks best."""
    number, split, heaviest, upper_first, cases = 0, -1, -1.0, False, len(tree.flows)
    for loop in range(len(ranges)):
        low, high = ranges[loop, LO], ranges[loop, HI]
        if low == high:
            continue
        options, first, last = tables.options[loop], 0, high - low
        while first <= last and not fits(tree, number, options, first):
            first += 1
        if first > last:
            return _NOTHING_FITS, False
        while not fits(tree, number, options, last):
            last -= 1
        ranges[loop, LO], ranges[loop, HI] = low + first, low + last
        weight = 0.0
        for injection in tree.injections[2 * number * cases : 2 * (number + 1) * cases]:
            prices = work.prices[injection.case, injection.node]
            weight += prices[P] * abs(injection.p) + prices[Q] * abs(injection.q)
        least, most = options[first, 0, 0].share, options[last, 0, 0].share
        if first < last and not weight * (most - least) <= heaviest:
            split, heaviest = loop, weight * (most - least)
            upper_first = work.best[tree.injections[2 * number * cases].variable] > 0.5 * (least + most)
        number += 1
    return split, upper_first
