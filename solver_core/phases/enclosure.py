"""The proof that no larger plant fits, at a fixed power factor. Each lane has a plant of its own.

A limit that is broken in all of the tube between two load flows is broken at every output in between. Tubes follow
each other until a limit is broken grossly.
"""

from __future__ import annotations

import numpy as np

from ..base.compiled import inlined_kernel, lean_entry, lean_kernel
from .blocks import norm, sweep
from .climb import FRESH, NEWER, OLDER, Points, crossing, place_plants, run_scene
from .gauges import BACKWARDS, FORWARDS, POWER_OFFSET_MW, Task
from .lanes import (
    LANES,
    Lanes,
    add,
    at,
    blend,
    clear,
    conj,
    dot,
    every,
    get,
    how_many,
    larger,
    length,
    put,
    root,
    smaller,
    some,
    spread,
    squared,
    where,
)
from .load_flow import PLUS, ROUGHLY_PU, SETTLED_PU
from .tube import ERROR, Bounds, radius_between, tube

FIRST_MOVE_PU, PROBE_MW = 0.04, 1e-5
STALLED = 0.02  # of the output: with smoothed loads, a shorter range that fails is left to other means
FINELY_PU = 5e-10  # the tolerance where a limit is barely broken. Much less would be lost in rounding.
ROUNDING = 2.0  # times its tolerance is allowed for the error of a load flow


@lean_kernel
def _weigh(task: Task, bounds: Bounds, hour: int, meter: Lanes, real: np.ndarray, work: np.ndarray) -> Lanes:
    """The most that the tube's errors move a meter."""
    meters, earth = task.meters, real.shape[1] - 1
    for part in range(2):
        clear(work[0])
        entry, end = get(meters.starts, meter), get(meters.starts, meter + 1)
        while some(entry < end):
            own = where(entry < end, entry, 0)
            weight = conj(get(meters.weights, own)) * (1j if part else 1.0)
            add(work[0], get(meters.slots, own), where(entry < end, weight, 0.0))
            entry += 1
        sweep(bounds.transposed, hour, work[0], work[1 + part])
    total = every(0.0)
    for slot in range(earth):
        x, y = (
            get(work[1], slot) - get(work[1], bounds.reference[slot]),
            get(work[2], slot) - get(work[2], bounds.reference[slot]),
        )
        total += norm(x, y) * get(real[ERROR], slot)
    return total


@lean_kernel
def _reading(task: Task, meter: Lanes, voltage: np.ndarray) -> Lanes:
    meters, current = task.meters, every(0j)
    entry, end = get(meters.starts, meter), get(meters.starts, meter + 1)
    while some(entry < end):
        own = where(entry < end, entry, 0)
        current += where(entry < end, get(meters.weights, own) * get(voltage, get(meters.slots, own)), 0.0)
        entry += 1
    return current


@inlined_kernel
def _share(at_a: Lanes, at_b: Lanes, error: Lanes, narrows: Lanes, rounding: Lanes) -> Lanes:
    """How many times the error would fit into a row's excess, which is given at both ends. Above 1, it is broken."""
    at_a, at_b = at_a - rounding, at_b - rounding
    # Where the tube narrows, the error is 4 t (1 - t) times that in the middle.
    excess = where(narrows, squared(root(at_a) + root(at_b)) / 4, smaller(at_a, at_b))
    return where((at_a > 0) & (at_b > 0), excess / (error + 1e-300), 0.0)


@inlined_kernel
def _along(a: Lanes, b: Lanes) -> Lanes:
    return dot(a, b) / length(a)


@lean_kernel
def _worst_of(rows: np.ndarray, high: np.ndarray, first: int, last: int, busy: Lanes) -> tuple[Lanes, Lanes]:
    """The row that is broken at both ends, and farthest at the second, and the lanes that have one."""
    found, worst = every(first), every(0.0)
    for row in range(first, last if some(busy) else first):
        is_broken = busy & (squared(get(rows[NEWER, 0], row)) > high[row] ** 2)
        if some(is_broken):
            excess = where(is_broken, _along(get(rows[NEWER, 0], row), get(rows[OLDER, 0], row)) / high[row] - 1, 0.0)
            found, worst = where(excess > worst, row, found), larger(worst, excess)
    return found, worst > 0


@lean_kernel
def _broken_share(
    task: Task,
    bounds: Bounds,
    scene: int,
    points: Points,
    narrows: Lanes,
    rounding: Lanes,
    real: np.ndarray,
    busy: Lanes,
) -> Lanes:
    """The best `_share` of the rows tried."""
    meters, hour, work, best = task.meters, task.hours[scene], points.room.work, every(0.0)
    low, high = task.low[scene], task.high[scene]
    a, b, rows_a, rows_b = (
        points.voltage[NEWER, 0],
        points.voltage[OLDER, 0],
        points.rows[NEWER, 0],
        points.rows[OLDER, 0],
    )
    count = len(a)
    for slot in range(count):
        at_a, at_b = get(rows_a, slot).real, get(rows_b, slot).real
        if some(busy & ((at_a > high[slot]) | (at_a < low[slot]))):
            other, scale = meters.against[slot], meters.scale[slot]
            error = scale * radius_between(bounds, real, every(slot), every(other))
            beyond = scale * _along(get(a, slot) - get(a, other), get(b, slot) - get(b, other)) - high[slot]
            best = larger(best, _share(at_a - high[slot], beyond, error, narrows, rounding))
            best = larger(best, _share(low[slot] - at_a, low[slot] - at_b, error, narrows, rounding))
    first_triple = count + meters.currents
    first_power = first_triple + len(meters.triples)
    row, has_one = _worst_of(points.rows, high, count, first_triple, busy & (best <= 1))
    if some(has_one):
        error, most = _weigh(task, bounds, hour, row - count, real, work), get(high, row)
        at_a, at_b = length(get(rows_a, row)) - most, _along(get(rows_a, row), get(rows_b, row)) - most
        best = larger(best, where(has_one, _share(at_a, at_b, error, narrows, rounding * most), 0.0))
    row, has_one = _worst_of(points.rows, high, first_triple, first_power, busy & (best <= 1))
    if some(has_one):
        triples, first, most = meters.triples.reshape(-1), 3 * (row - first_triple), get(high, row)
        i, j, k = get(triples, first), get(triples, first + 1), get(triples, first + 2)
        one = get(a, i) + FORWARDS * get(a, j) + BACKWARDS * get(a, k)
        other = get(a, i) + BACKWARDS * get(a, j) + FORWARDS * get(a, k)
        turn = where(squared(one) > squared(other), BACKWARDS, FORWARDS)
        lesser = get(a, i) + turn * get(a, j) + conj(turn) * get(a, k)
        at_a = length(lesser) - most * root(larger(squared(one), squared(other)))
        at_b = _along(lesser, get(b, i) + turn * get(b, j) + conj(turn) * get(b, k))
        at_b -= most * length(get(b, i) + conj(turn) * get(b, j) + turn * get(b, k))
        base = get(bounds.reference, k)  # what all three phases have in common is in neither sequence
        error = radius_between(bounds, real, j, base) + radius_between(bounds, real, k, base)
        error = (1 + most) * (error + where(i == base, 0.0, radius_between(bounds, real, i, base)))
        best = larger(best, where(has_one, _share(at_a, at_b, error, narrows, 3 * rounding), 0.0))
    row, has_one = _worst_of(points.rows, high, first_power, len(high), busy & (best <= 1))
    if some(has_one):
        width, error, most = meters.power_slots.shape[1], every(0.0), get(high, row)
        for place in range(width):
            own = (row - first_power) * width + place
            meter, node = meters.currents + own, get(meters.power_slots.reshape(-1), own)
            offset, v_a, v_b = get(meters.power_offsets[hour].reshape(-1), own), get(a, node), get(b, node)
            from_a, from_b = _reading(task, meter, a) + offset, _reading(task, meter, b) + offset
            error += length(v_b - v_a) * length(from_b - from_a) / 4
            radius = radius_between(bounds, real, node, every(count - 1))
            error += radius * larger(length(from_a), length(from_b))
            most_v = larger(length(v_a), length(v_b)) + radius
            error += most_v * _weigh(task, bounds, hour, meter, real, work)
        at_a, at_b = get(rows_a, row).real - most, get(rows_b, row).real - most
        best = larger(best, where(has_one, _share(at_a, at_b, error, narrows, rounding), 0.0))
    return where(busy, best, 0.0)


@lean_kernel
def _excess(low: np.ndarray, high: np.ndarray, rows: np.ndarray) -> Lanes:
    """Of the worst row, or 0."""
    worst = every(0.0)
    for row in range(len(rows)):
        size = squared(get(rows, row))
        if some((size > high[row] ** 2) | (size < low[row] ** 2)):
            scale = high[row] if 0 < high[row] < POWER_OFFSET_MW / 2 else 1.0
            worst = larger(worst, larger(root(size) - high[row], low[row] - root(size)) / scale)
    return worst


@lean_kernel
def _first_flow(task: Task, scene: int, points: Points, power: Lanes, busy: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Into the newer point. Returns the lanes that settle, their excess, and how much of it may be rounding."""
    voltage, rows, low, high = points.voltage[NEWER, 0], points.rows[NEWER, 0], task.low[scene], task.high[scene]
    spread(voltage, task.idle[scene])
    busy = run_scene(task, scene, points.room, power, voltage, rows, every(SETTLED_PU), busy)
    excess = _excess(low, high, rows)
    is_fine = busy & (excess > 0) & (excess < 10 * ROUNDING * SETTLED_PU)
    if some(is_fine):
        is_fine = run_scene(task, scene, points.room, power, voltage, rows, every(FINELY_PU), is_fine)
        excess = _excess(low, high, rows)
    return busy, excess, ROUNDING * where(is_fine, FINELY_PU, SETTLED_PU)


@lean_entry
def excess_at(task: Task, points: Points, terminals: np.ndarray, power: np.ndarray, found: np.ndarray) -> None:
    """`found` is [plant, scene]: above 0 where the load flow breaks a limit by more than rounding."""
    for first in range(0, len(found), LANES):
        place, busy = place_plants(task, points.room, terminals, first)
        for scene in range(len(task.idle)):
            settled, excess, rounding = _first_flow(task, scene, points, get(power, place), busy)
            for lane in range(min(LANES, len(found) - first)):
                found[first + lane, scene] = at(where(settled, excess - rounding, -1.0), lane)


@lean_kernel
def _swap(kept: np.ndarray, swaps: Lanes) -> None:
    older, newer = kept[OLDER, 0], kept[NEWER, 0]
    for row in range(len(older)):
        one, other = get(older, row), get(newer, row)
        put(older, row, where(swaps, other, one))
        put(newer, row, where(swaps, one, other))


@lean_kernel
def _cover(
    task: Task,
    true_task: Task,
    is_smoothed: bool,
    bounds: Bounds,
    gross: np.ndarray,
    scene: int,
    points: Points,
    real: np.ndarray,
    unit: complex,
    start: Lanes,
    p: Lanes,
    most_flows: int,
    least_busy: int,
    busy: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """The newer point is at `p`, and the older is the far end of the range. Returns as `cover_all` keeps them."""
    room, low, high, zero = points.room, task.low[scene], task.high[scene], every(0.0)
    here, there, spare = points.voltage[NEWER, 0], points.voltage[OLDER, 0], points.voltage[FRESH, 0]
    rows, far_rows, spare_rows = points.rows[NEWER], points.rows[OLDER], points.rows[FRESH, 0]
    busy, worst, rounding = _first_flow(task, scene, points, unit * p, busy)
    # The line through the last two load flows aims and starts the next one.
    spread(there, task.idle[scene])
    spread(far_rows[0], task.idle_rows[scene])
    other_mw, is_small, done, most_growth = (
        where(p < PROBE_MW, 2 * PROBE_MW, 0.0),
        p < PROBE_MW,
        busy & ~busy,
        every(10.0),
    )
    if some(busy & is_small):
        busy &= ~is_small | run_scene(
            task, scene, room, unit * other_mw, there, far_rows[0], every(SETTLED_PU), busy & is_small
        )
    slot = get(room.feeds[0], PLUS)
    span = FIRST_MOVE_PU * abs(other_mw - p) / (length(get(there, slot) - get(here, slot)) + 1e-12)
    for flows in range(most_flows + 1):
        reach, _, is_mild = crossing(
            gross[:1], gross[1:], rows, far_rows, far_rows, 1 / (other_mw - p), zero, span, busy
        )
        ends = busy & ~is_mild
        if is_smoothed and some(ends):  # it is the true load flow that must be broken grossly
            blend(spare, here, here, zero)
            ends = run_scene(true_task, scene, room, unit * p, spare, spare_rows, every(ROUGHLY_PU), ends)
            ends &= _excess(gross[0], gross[1], spare_rows) > 0
        done, busy = done | ends, busy & ~ends
        if flows == most_flows or not some(busy) or (flows > 1 and how_many(busy) < least_busy):
            break
        span = smaller(span, where(is_mild, 1.15 * reach + 0.02 * p, 0.1 * p))
        # A load flow that barely breaks a limit needs the closest tolerance, and so does its neighbour.
        to, within = p + span, where(worst < 100 * ROUGHLY_PU, smaller(rounding / ROUNDING, SETTLED_PU), ROUGHLY_PU)
        blend(there, here, there, span / (other_mw - p))
        solved = run_scene(task, scene, room, unit * to, there, far_rows[0], within, busy)
        other_mw, far_rounding, excess = to, ROUNDING * within, _excess(low, high, far_rows[0])
        is_broken, is_far_broken, share = worst > rounding, excess > far_rounding, zero
        busy &= solved
        if some(busy & is_broken & is_far_broken):
            tried = busy & is_broken & is_far_broken
            has_tube, narrows = tube(task, bounds, scene, room.feeds, unit * p, unit * to, here, there, real, tried)
            share = _broken_share(task, bounds, scene, points, narrows, larger(rounding, far_rounding), real, has_tube)
        is_covered = share > 1
        # Where a range cannot be ruled out, the bound moves past it, by as little as it can.
        closes_in = ~is_broken & is_far_broken & (span > p + PROBE_MW)
        skips = ~is_covered & ~closes_in & (~is_broken | ~is_far_broken | (span < 1e-3 * p))
        if is_smoothed:
            busy &= is_covered | (~skips & ~closes_in & (span > STALLED * p))
        goes_on = busy & (is_covered | skips)
        _swap(points.voltage, goes_on)
        _swap(points.rows, goes_on)
        growth = where(is_covered, smaller(larger(0.8 * root(share), 1.0), most_growth), 3.0)
        growth = where(goes_on, growth, where(share > 0, larger(0.7 * share, 0.1), 0.3))
        span = where(closes_in, larger(span / 30, p + PROBE_MW / 2), span * growth)
        most_growth = where(goes_on | closes_in, most_growth, 2.0)
        start, other_mw, p = where(busy & skips, to, start), where(goes_on, p, to), where(goes_on, to, p)
        worst, rounding = where(goes_on, excess, worst), where(goes_on, far_rounding, rounding)
    return start, p, done


@lean_entry
def cover_all(
    task: Task,
    true_task: Task,
    is_smoothed: bool,
    bounds: Bounds,
    gross: np.ndarray,
    scene: int,
    points: Points,
    real: np.ndarray,
    terminals: np.ndarray,
    unit: complex,
    most_flows: int,
    least_busy: int,
    start: np.ndarray,
    reached: np.ndarray,
    is_done: np.ndarray,
) -> None:
    """Nothing fits from `start` to `reached`, and where that `is_done`, nothing beyond counts. This takes them on.

    No plant counts that on its way up gets beyond `gross`, which is [low or high, row]. All lanes wait for the
    slowest, so they stop once fewer than `least_busy` are at work.
    """
    for first in range(0, len(start), LANES):
        place, busy = place_plants(task, points.room, terminals, first)
        low, high, done = _cover(
            task,
            true_task,
            is_smoothed,
            bounds,
            gross,
            scene,
            points,
            real,
            unit,
            get(start, place),
            get(reached, place),
            most_flows,
            least_busy,
            busy,
        )
        for lane in range(min(LANES, len(start) - first)):
            start[first + lane], reached[first + lane] = at(low, lane), at(high, lane)
            is_done[first + lane] = at(done, lane)
