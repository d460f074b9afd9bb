"""The cheapest feeders when each bus pays a prize, by lists of the subtrees that can hang from each arc.

A subtree never turns back along a line, but may reach a bus twice. That only adds feeders, so their least is a floor.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....base.compiled import lean_entry, lean_kernel, record
from .dominance import COST, DEGREE, FIRST, KEY, SECOND, SIZE, TERMS, P, Place, Q
from .sifting import NOTHING, copy_row, find_hull, join, keep_unbeaten

SETTLED, PAUSED, UNSETTLED, FULL = 0, 1, 2, 3
NODE = record("p q prize resistance", "first_out end_out")  # the least resistance to a source
# `toll` is added to the cost. An arc that is `forced` is taken whenever its tail is fed by another line.
LINK = record("r x toll", "fed forced start count is_stale")
_MOST_JOINS = 20_000_000
_P, _Q, _SQUARE, _CURRENT, _DROP, _WEIGHT = range(6)  # series in `Lists.series`; the weight's powers follow it
SERIES = (_WEIGHT + TERMS - 1, DEGREE + 1)


class Lists(NamedTuple):
    """Impedances are in units of the source's ν. An arc that is not in `turn` has an empty list."""

    nodes: np.ndarray
    links: np.ndarray
    out: np.ndarray  # as in a mesh
    turn: np.ndarray  # the arcs in use, in the order in which their lists are renewed
    sizes: np.ndarray  # what each term adds to SIZE
    tilts: np.ndarray  # [hull, P | Q]: what those add besides, in each of the hulls that exact lists start from
    least_x_per_r: float
    x_per_r: float
    q_per_p: float
    rows: np.ndarray
    progress: np.ndarray  # the rows in use, and the arcs visited
    kept: np.ndarray  # scratch from here on
    order: np.ndarray
    hull: np.ndarray
    series: np.ndarray


@lean_entry
def settle(lists: Lists, is_exact: bool, most_rounds: int, most_joins: int) -> int:
    """Renews lists until none changes. Unless `is_exact`, they keep only their hulls, and may miss the best feeder."""
    links, turn, progress, fresh = lists.links, lists.turn, lists.progress, 0
    while fresh < len(turn):
        if progress[1] >= most_rounds * len(turn):
            return UNSETTLED
        if most_joins <= 0:
            return PAUSED
        arc = turn[progress[1] % len(turn)]
        progress[1], fresh = progress[1] + 1, fresh + 1
        if links[arc].is_stale:
            links[arc].is_stale = fresh = 0
            joins = _renew(lists, arc, is_exact)
            if joins < 0:
                return FULL
            most_joins -= joins
    return SETTLED


@lean_kernel
def _renew(lists: Lists, arc: int, is_exact: bool) -> int:
    """Gives the number of joins tried, or −1 when there is no room."""
    rows, links, link, start = lists.rows, lists.links, lists.links[arc], lists.progress[0]
    node, tail = lists.nodes[link.fed], lists.nodes[links[arc ^ 1].fed]
    if start + 2 > len(rows):
        return -1
    copy_row(rows, NOTHING, rows, start)
    rows[start, P], rows[start, Q], rows[start, COST] = node.p, node.q, link.toll - node.prize
    rows[start, SIZE], rows[start, SECOND] = lists.sizes[P] * node.p + lists.sizes[Q] * node.q, -1 - arc
    count, joins = 1, 0
    for index in range(node.first_out, node.end_out + 1):
        ones, is_last = range(start, start + count), index == node.end_out
        if is_last:
            for row in ones:
                _send(lists, row, link.r, link.x)
            copy_row(rows, NOTHING, rows, start + count)
            ones, others = range(start, start + count + 1 - link.forced), range(NOTHING, NOTHING + 1)
        else:
            below = links[lists.out[index]]
            if lists.out[index] == arc ^ 1 or not (below.count or below.forced):
                continue
            start, others = start + count, range(below.start, below.start + below.count)
        resistance = tail.resistance + (0.0 if is_last else link.r)
        place = Place(resistance, resistance * lists.least_x_per_r, lists.x_per_r, lists.q_per_p)
        count, joins = (
            _join_lists(lists, ones, others, place, is_exact, is_last, start),
            joins + len(ones) * len(others),
        )
        if count < 0:
            return -1
    is_same = count == link.count
    for row in range(count if is_same else 0):
        for column in range(KEY):
            is_same &= rows[start + row, column] == rows[link.start + row, column]
    if not is_same:
        link.start, link.count, lists.progress[0] = start, count, start + count
        for index in range(tail.first_out, tail.end_out):
            links[lists.out[index] ^ 1].is_stale |= lists.out[index] != arc
    return joins


@lean_kernel
def _join_lists(
    lists: Lists, ones: range, others: range, place: Place, is_exact: bool, is_last: bool, start: int
) -> int:
    """Writes the joins that are kept from row `start`, and counts them."""
    rows, kept, order, count = lists.rows, lists.kept, lists.order, len(ones) * len(others)
    if count > _MOST_JOINS or start + len(kept) + 1 > len(rows):
        return -1
    if not is_last and min(len(ones), len(others)) <= 1:
        for one in ones:
            for other in others:
                join(rows, one, other, place, rows, start)
                start += 1
        return count
    count = 0
    for tilt in range(len(lists.tilts) if is_exact and not is_last else 1):
        for corner in range(find_hull(rows, ones, others, place, lists.tilts[tilt], lists.hull)):
            order[count], count = count + 1, count + 1
            join(rows, int(lists.hull[corner, 2]), int(lists.hull[corner, 3]), place, kept, count)
    if is_exact:
        count = keep_unbeaten(rows, ones, others, place, kept, order, count)
    for index in range(count):
        copy_row(kept, order[index], rows, start + index)
    return count


@lean_kernel
def _send(lists: Lists, row: int, r: float, x: float) -> None:
    """Takes a subtree to the far end of its line, by the DistFlow equations degree by degree.

    At a squared voltage ν it draws Σ term[n] / ν^n. The weight is the ν at the far end over that at the near end.
    """
    rows, series = lists.rows, lists.series
    for power in range(TERMS - 1):
        series[_WEIGHT + power, 0] = 1.0
    for degree in range(1, DEGREE + 1):
        p, q = (rows[row, P], rows[row, Q]) if degree == 1 else (0.0, 0.0)
        square = current = weight = 0.0
        for term in range(1, min(degree, TERMS)):
            p += rows[row, P + term] * series[_WEIGHT + term - 1, degree - 1 - term]
            q += rows[row, Q + term] * series[_WEIGHT + term - 1, degree - 1 - term]
        for part in range(1, degree):
            square += series[_P, part] * series[_P, degree - part] + series[_Q, part] * series[_Q, degree - part]
        series[_P, degree], series[_Q, degree], series[_SQUARE, degree] = p, q, square
        for part in range(2, degree + 1):
            current += series[_SQUARE, part] * series[_WEIGHT, degree - part]
        series[_DROP, degree] = 2 * (r * p + x * q) + (r * r + x * x) * current
        for part in range(1, degree + 1):
            weight += series[_DROP, part] * series[_WEIGHT, degree - part]
        series[_WEIGHT, degree] = weight
        for power in range(1, DEGREE - degree - 1):
            weight = 0.0
            for part in range(degree + 1):
                weight += series[_WEIGHT + power - 1, part] * series[_WEIGHT, degree - part]
            series[_WEIGHT + power, degree] = weight
        series[_CURRENT, degree] = current
    rows[row, COST] += series[_P, DEGREE] + r * series[_CURRENT, DEGREE]
    for term in range(1, TERMS):
        more_p = series[_P, term + 1] + r * series[_CURRENT, term + 1] - rows[row, P + term]
        more_q = series[_Q, term + 1] + x * series[_CURRENT, term + 1] - rows[row, Q + term]
        rows[row, P + term] += more_p
        rows[row, Q + term] += more_q
        rows[row, COST] += more_p
        rows[row, SIZE] += lists.sizes[P + term] * more_p + lists.sizes[Q + term] * more_q


@lean_entry
def list_arcs(rows: np.ndarray, row: int, arcs: np.ndarray, waiting: np.ndarray) -> int:
    """Writes a subtree's arcs, each before those below it, and counts them. −1 if they are too many."""
    waiting[0], left, count = row, 1, 0
    while left:
        left -= 1
        first, second = int(rows[waiting[left], FIRST]), int(rows[waiting[left], SECOND])
        if count == len(arcs) or left + 2 > len(waiting):
            return -1
        if second < 0:
            arcs[count], count = -1 - second, count + 1
        elif second > 0:
            waiting[left], waiting[left + 1], left = second, first, left + 2
    return count
