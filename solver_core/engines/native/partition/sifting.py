"""Joins two lists of subtrees in every way, and keeps the joins that could be part of a best feeder."""

from __future__ import annotations

import numpy as np

from ....base.compiled import inlined_kernel, lean_kernel
from .dominance import ALL_SECTORS, COST, FIRST, KEY, SECOND, SIZE, Mild, P, Place, Q, mild_prices, sectors_won

NOTHING = 0  # the row of the empty subtree
_TRIAL = 0  # the row of `kept` in which a join is looked at
_FIRST, _NEAR, _FAR = 5, 2, 8  # among how many neighbours on either side a mix is sought
_SPARSE = 200  # in longer lists, those neighbours are taken further apart


@inlined_kernel
def copy_row(source: np.ndarray, row: int, target: np.ndarray, to: int) -> None:
    for column in range(source.shape[1]):
        target[to, column] = source[row, column]


@inlined_kernel
def join(rows: np.ndarray, one: int, other: int, place: Place, target: np.ndarray, to: int) -> None:
    for column in range(KEY):
        target[to, column] = rows[one, column] + rows[other, column]
    target[to, KEY] = target[to, COST] + place.resistance * (target[to, P] ** 2 + target[to, Q] ** 2)
    target[to, FIRST] = rows[one, FIRST] if other == NOTHING else one
    target[to, SECOND] = rows[one, SECOND] if other == NOTHING else other


@lean_kernel
def find_hull(rows: np.ndarray, ones: range, others: range, place: Place, tilt: np.ndarray, hull: np.ndarray) -> int:
    """The falling part of the joins' lower hull, in SIZE³ and about KEY. Each row has both, and the pair."""
    count = at = 0  # `at` is the first corner to the right
    for one in ones:
        for other in others:
            size = rows[one, SIZE] + rows[other, SIZE]
            p, q = rows[one, P] + rows[other, P], rows[one, Q] + rows[other, Q]
            x, y = (
                (size + tilt[0] * p + tilt[1] * q) ** 3,
                rows[one, COST] + rows[other, COST] + place.resistance * size**2,
            )
            while at < count and hull[at, 0] <= x:
                at += 1
            while at and hull[at - 1, 0] > x:
                at -= 1
            if at and (
                y >= hull[at - 1, 1] or (at < count and _is_above(hull[at - 1], x, y, hull[at, 0], hull[at, 1]))
            ):
                continue
            end = at
            while end < count and hull[end, 1] >= y:
                end += 1
            while end + 1 < count and (hull[end, 1] - y) * (hull[end + 1, 0] - x) >= (hull[end + 1, 1] - y) * (
                hull[end, 0] - x
            ):
                end += 1
            while at and (
                hull[at - 1, 0] == x or (at > 1 and _is_above(hull[at - 2], hull[at - 1, 0], hull[at - 1, 1], x, y))
            ):
                at -= 1
            if end == at and count == len(hull):
                continue
            if end != at + 1:
                for step in range(count - end):
                    corner = count - 1 - step if end == at else end + step
                    copy_row(hull, corner, hull, corner + at + 1 - end)
            count += at + 1 - end
            hull[at, 0], hull[at, 1], hull[at, 2], hull[at, 3] = x, y, one, other
    return count


@inlined_kernel
def _is_above(left: np.ndarray, x: float, y: float, right_x: float, right_y: float) -> bool:
    return bool((y - left[1]) * (right_x - left[0]) >= (right_y - left[1]) * (x - left[0]))


@lean_kernel
def keep_unbeaten(
    rows: np.ndarray, ones: range, others: range, place: Place, kept: np.ndarray, order: np.ndarray, corners: int
) -> int:
    """`order` starts with the hulls' rows in `kept`, and ends with all that stay, by SIZE. −1 if too many do."""
    _sort(kept, order, corners)
    count, at = corners, 0
    for one in ones:
        for other in others:
            join(rows, one, other, place, kept, _TRIAL)
            while at < corners and kept[order[at], SIZE] <= kept[_TRIAL, SIZE]:
                at += 1
            while at and kept[order[at - 1], SIZE] > kept[_TRIAL, SIZE]:
                at -= 1
            if not _is_needless(kept, _TRIAL, order, at, at, corners, _FIRST, 1, place):
                if count + 1 == len(kept):
                    return -1
                order[count], count = count + 1, count + 1
                copy_row(kept, _TRIAL, kept, count)
    _sort(kept, order, count)
    reach, stride = _NEAR, 1
    while True:
        left = 0
        for index in range(count):
            if not _is_needless(kept, order[index], order, left, index + 1, count, reach, stride, place):
                order[left], left = order[index], left + 1
        if left <= 2 or (reach == _FAR and left > 0.8 * count):
            return left
        count, reach, stride = left, _FAR, 1 + left // _SPARSE


@lean_kernel
def _sort(kept: np.ndarray, order: np.ndarray, count: int) -> None:
    """By SIZE."""
    stride = count
    while stride > 1:  # Shell's sort, which compiles in a moment
        stride = stride // 3 + 1 if stride > 2 else 1
        for index in range(stride, count):
            row, at = order[index], index
            while at >= stride and kept[order[at - stride], SIZE] > kept[row, SIZE]:
                order[at], at = order[at - stride], at - stride
            order[at] = row


@lean_kernel
def _is_needless(
    kept: np.ndarray,
    own: int,
    order: np.ndarray,
    left: int,
    right: int,
    end: int,
    reach: int,
    stride: int,
    place: Place,
) -> bool:
    """Its neighbours are order[:left] and order[right:end]."""
    mild, at, step, found = Mild(0.0, 0.0, 0.0, np.inf), left - 1, 1, 0
    while at >= 0 and found <= reach:
        other = mild_prices(kept, own, order[at], place)
        if other.weight == 0:
            return True
        mild, found = other if other.weight < mild.weight else mild, found + (other.weight < np.inf)
        at, step = at - stride - step // 2, step + 1
    if mild.weight < np.inf:
        won = 0
        for dear in range(left - 1, max(left - reach * stride, 0) - 1, -stride):
            for step in range(reach + 1):
                cheap = right + (step - 1) * stride if step else dear
                won |= sectors_won(kept, own, order[dear], order[cheap], mild, place) if cheap < end else 0
                if won == ALL_SECTORS:
                    return True
    return False
