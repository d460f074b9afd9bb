"""A family of topologies gives each loop a range of lines, one of which is open. It is bounded as a single tree."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.compiled import inner_kernel, lean_kernel
from .contract import SPARE_COLUMNS, Relaxation, contract, new_relaxation
from .layout import ABSENT, CLOSED, HI, LO, OPEN, ZERO, Flat, P, Q
from .loops import Loops
from .piece import Piece, grow, walk
from .ranges import OPTION, attach, fits, list_options

NO_SPLIT, NOTHING_FITS = -1, -2
_ROUNDS = 4
# Its ceiling, its ranges along the loops' path, and a box by place in the core (empty at first).
Family = tuple[float, np.ndarray, np.ndarray]


class Tables(NamedTuple):
    options: np.ndarray  # [loop, line, end, case]
    listed: np.ndarray  # [loop, LO | HI]: the range that `options` describes


@inner_kernel
def new_tables(flat: Flat, loops: Loops, count: int) -> Tables:
    longest = 1
    for segment in range(len(loops.segments)):
        longest = max(longest, loops.segments[segment, HI] - loops.segments[segment, LO] + 1)
    return Tables(np.empty((count, longest, 2, len(flat.cases)), OPTION), np.full((count, 2), -1, np.int64))


@inner_kernel
def divide(
    flat: Flat,
    loops: Loops,
    tables: Tables,
    roots: np.ndarray,
    family: Family,
    rows: np.ndarray,
    wanted: int,
    cutoff: float,
    waiting: list[Family],
    stop: np.ndarray,
) -> float:
    """Bounds a trimmed family, and puts what may beat `cutoff` on `waiting`, halved along one of the `wanted` loops.

    Returns a ceiling on what was dropped. With no loops wanted, it only takes a first ceiling.
    """
    ceiling, ranges, box = family
    piece = _family_piece(flat, loops, tables, roots, ranges, rows)
    apply_box(loops, box, piece)
    finite = cutoff > -np.inf
    precision = 1e-7 if finite else 1e-4
    if not wanted or len(box) == 0:  # most new families fall to the small program
        ceiling = min(ceiling, contract(flat, piece, new_relaxation(piece, ZERO), cutoff, ZERO, precision, stop))
        if ceiling <= cutoff or not wanted:
            return ceiling
    work = new_relaxation(piece, SPARE_COLUMNS if finite else ZERO)
    ceiling = min(ceiling, contract(flat, piece, work, cutoff, _ROUNDS * finite, precision, stop))
    if ceiling <= cutoff:
        return ceiling
    split, upper_first = _narrow(piece, work, tables, ranges, wanted)
    if split == NO_SPLIT:
        waiting.append((ceiling, ranges, _keep_box(loops, piece)))
    elif split != NOTHING_FITS:
        line, box = (ranges[split, LO] + ranges[split, HI]) // 2, _keep_box(loops, piece)
        for side in (HI, LO) if upper_first else (LO, HI):
            half = ranges.copy()
            half[split, side] = line + (side == LO)
            while not loops.openable[half[split, side]]:
                half[split, side] += 1 if side == LO else -1
            waiting.append((ceiling, half, box))
    return cutoff


@lean_kernel
def toggle_ranges(loops: Loops, ranges: np.ndarray) -> None:
    """Takes the ranges out of the core's state. A second call puts them back."""
    for loop in range(len(ranges)):
        low, high = ranges[loop, LO], ranges[loop, HI]
        for line in range(low, high + 1):
            branch = loops.path[line] >> 1
            loops.state[branch] = CLOSED if loops.state[branch] != CLOSED else OPEN if low == high else ABSENT


@lean_kernel
def range_ends(flat: Flat, loops: Loops, low: int, high: int) -> tuple[int, int]:
    return flat.arcs[loops.path[low] ^ 1].bus, flat.arcs[loops.path[high]].bus


@inner_kernel
def _family_piece(
    flat: Flat, loops: Loops, tables: Tables, roots: np.ndarray, ranges: np.ndarray, rows: np.ndarray
) -> Piece:
    ends, visits, count = np.empty((len(ranges), 2), np.int64), np.empty((len(loops.core), 3), np.int64), 0
    for loop in range(len(ranges)):
        if ranges[loop, LO] < ranges[loop, HI]:
            ends[count, 0], ends[count, 1] = range_ends(flat, loops, ranges[loop, LO], ranges[loop, HI])
            count += 1
    toggle_ranges(loops, ranges)
    visits = visits[: walk(flat, loops.state, roots, visits)]
    piece = grow(flat, loops.demand, loops.state, visits, len(flat.cases), ends[:count], rows, ZERO)
    toggle_ranges(loops, ranges)
    count = 0
    for loop in range(len(ranges)):
        if ranges[loop, LO] < ranges[loop, HI]:
            attach(piece, count, tables.options[loop, : ranges[loop, HI] - ranges[loop, LO] + 1])
            count += 1
    return piece


@lean_kernel
def apply_box(loops: Loops, box: np.ndarray, piece: Piece) -> None:
    """A family's box holds for all its members, since a bus outside the ranges has the same subtree in each."""
    nodes, flows = piece.nodes[0], piece.flows
    for case in range(min(len(box), len(flows))):
        for index in range(len(nodes)):
            place = loops.place[nodes[index].bus]
            for kind in range(3 if place >= 0 else 0):
                flows[case, index, kind, LO] = max(flows[case, index, kind, LO], box[case, place, kind, LO])
                flows[case, index, kind, HI] = min(flows[case, index, kind, HI], box[case, place, kind, HI])


@lean_kernel
def trim(flat: Flat, loops: Loops, tables: Tables, ranges: np.ndarray) -> bool:
    """Lists each range's options, and shortens it until both outer ones are possible. False when one has none."""
    listed = tables.listed
    for loop in range(len(ranges)):
        options = tables.options[loop]
        while ranges[loop, LO] < ranges[loop, HI]:
            low, high = ranges[loop, LO], ranges[loop, HI]
            if listed[loop, LO] != low or listed[loop, HI] != high:
                list_options(flat, loops.demand, loops.path[low : high + 1], loops.openable[low : high + 1], options)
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
def _keep_box(loops: Loops, piece: Piece) -> np.ndarray:
    nodes, flows, place = piece.nodes[0], piece.flows, loops.place
    box = np.empty((len(flows), len(loops.core), 3, 2))
    sides = box.reshape(-1)
    for index in range(len(sides)):
        sides[index] = np.inf if index & 1 else -np.inf
    for case in range(len(flows)):
        for index in range(len(nodes)):
            for kind in range(3):
                for side in range(2):
                    box[case, place[nodes[index].bus], kind, side] = flows[case, index, kind, side]
    return box


@inner_kernel
def _narrow(piece: Piece, work: Relaxation, tables: Tables, ranges: np.ndarray, wanted: int) -> tuple[int, bool]:
    """Drops the outer options that the box rules out.

    Returns which of the `wanted` loops to split, and whether its upper half looks best.
    """
    number, split, heaviest, upper_first, cases = 0, -1, -1.0, False, len(piece.flows)
    for loop in range(len(ranges)):
        low, high = ranges[loop, LO], ranges[loop, HI]
        if low == high:
            continue
        options, first, last = tables.options[loop], 0, high - low
        while first <= last and not fits(piece, number, options, first):
            first += 1
        if first > last:
            return NOTHING_FITS, False
        while not fits(piece, number, options, last):
            last -= 1
        ranges[loop, LO], ranges[loop, HI] = low + first, low + last
        weight = 0.0
        for injection in piece.injections[2 * number * cases : 2 * (number + 1) * cases]:
            prices = work.prices[injection.case, injection.node]
            weight += prices[P] * abs(injection.p) + prices[Q] * abs(injection.q)
        least, most = options[first, 0, 0].share, options[last, 0, 0].share
        if first < last and wanted >> loop & 1 and not weight * (most - least) <= heaviest:
            split, heaviest = loop, weight * (most - least)
            upper_first = work.best[piece.injections[2 * number * cases].variable] > 0.5 * (least + most)
        number += 1
    return split, upper_first
