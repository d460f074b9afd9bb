"""The largest plant at one place on one switching: secants between full load flows, up to the first limit.

Each lane has a place of its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.compiled import lean_entry, lean_kernel, record
from . import lanes
from .gauges import Task, measure
from .lanes import (
    LANES,
    Lanes,
    at,
    blend,
    dot,
    every,
    get,
    lane_numbers,
    larger,
    length,
    paired,
    put,
    root,
    smaller,
    some,
    spread,
    squared,
    take_lane,
    where,
)
from .load_flow import ACTIVE, PLUS, REACTIVE, ROUGHLY_PU, SETTLED_PU, Room, connect, disconnect, rest, room_for

MOST_MW, LEAST_MW = 1e5, 1e-7
CLOSE = 1e-4  # the share of its output by which a plant may stop short of a limit
LEAP = 1.15  # times an output without a load flow: the first of the growing leaps by which one is looked for
GROWTH, MOST_STEPS, MOST_TURNS, GOLDEN_STEPS = 10.0, 60, 5, 18
OLDER, NEWER, FRESH = range(3)  # the operating points that are kept
COLLAPSE, NO_STOP = -1, -2
FOUND = record("p_mw ratio", "stop")  # `p_mw` is negative where nothing holds


class Points(NamedTuple):
    """Three operating points, and the room to find them in."""

    room: Room
    voltage: np.ndarray  # [point, scene, slot], complex lanes
    rows: np.ndarray


def points_for(task: Task, scenes: int) -> Points:
    voltage, rows = (lanes.zeros(3, scenes, one.shape[1], 2) for one in (task.idle, task.idle_rows))
    return Points(room_for(task.system), voltage, rows)


@lean_kernel
def place_plants(task: Task, room: Room, terminals: np.ndarray, first: int) -> tuple[Lanes, Lanes]:
    """One in each lane, from the `first` on. Returns the lanes' places, and which lanes have one of their own."""
    earth, place = task.idle.shape[1] - 1, first + lane_numbers()
    disconnect(room.feeds, earth)
    for lane in range(LANES):
        connect(room.feeds, lane, 0, terminals[min(first + lane, len(terminals) - 1)], earth, 0j)
    return smaller(place, len(terminals) - 1), place < len(terminals)


@lean_kernel
def feed_power(task: Task, scene: int, feeds: np.ndarray, power: Lanes, index: int) -> Lanes:
    """One feed's part of that of a whole plant."""
    earth = task.idle.shape[1] - 1
    each = where(get(feeds[1], PLUS) < earth, 1 / 3, 1.0)
    return where(get(feeds[index], PLUS) < earth, power * (task.shares[scene] * each), 0.0)


@lean_kernel
def run_scene(
    task: Task, scene: int, room: Room, power: Lanes, voltage: np.ndarray, rows: np.ndarray, within: Lanes, busy: Lanes
) -> Lanes:
    """Returns the lanes that settle."""
    for index in range(len(room.feeds)):
        own = feed_power(task, scene, room.feeds, power, index)
        put(room.feeds[index], ACTIVE, own.real)
        put(room.feeds[index], REACTIVE, own.imag)
    spread(room.taps[0], task.starts[scene])
    settled = rest(task.system, task.hours[scene], task.sides[scene], task.is_ramped, room, voltage, within, busy)
    measure(task.meters, task.hours[scene], voltage, rows)
    return settled


@lean_kernel
def _run_all(task: Task, points: Points, power: Lanes, within: Lanes, busy: Lanes) -> Lanes:
    voltage, rows = points.voltage[FRESH], points.rows[FRESH]
    for scene in range(len(voltage)):
        busy = run_scene(task, scene, points.room, power, voltage[scene], rows[scene], within, busy)
    return busy


@lean_kernel
def _keep_fresh(kept: np.ndarray, moves: Lanes) -> None:
    for scene in range(kept.shape[1]):
        older, newer, fresh = kept[OLDER, scene], kept[NEWER, scene], kept[FRESH, scene]
        for row in range(len(older)):
            own = get(newer, row)
            put(older, row, where(moves, own, get(older, row)))
            put(newer, row, where(moves, get(fresh, row), own))


@lean_kernel
def crossing(
    lows: np.ndarray,
    highs: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    on_y: Lanes,
    on_z: Lanes,
    t: Lanes,
    busy: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """How far up to `t` the line x + t (on_y (y - x) + on_z (z - y)) keeps every row's range, and whether x does.

    Between these comes the stop: twice the row's number, counted through the scenes, and 1 more for its floor.
    """
    stop, holds = every(NO_STOP), busy
    for scene in range(len(x)):
        own_x, own_y, own_z = x[scene], y[scene], z[scene]
        for row in range(len(own_x)):
            start, other, low, high = get(own_x, row), get(own_y, row), lows[scene, row], highs[scene, row]
            slope = on_y * (other - start) + on_z * (get(own_z, row) - other)
            size, there = squared(start), start + t * slope
            holds &= (size >= low * low) & (size <= high * high)
            is_over, number = busy & (squared(there) > high * high), 2 * (scene * len(own_x) + row)
            if some(is_over):
                bend, half = squared(slope), dot(start, slope)
                edge = (root(larger(half * half + bend * (high * high - size), 0.0)) - half) / bend
                is_first = is_over & (edge < t)
                t, stop = where(is_first, edge, t), where(is_first, number, stop)
            if low > 0:
                is_under = busy & ~is_over & (there.real < low) & (slope.real < 0)
                if some(is_under):
                    t, stop = where(is_under, (low - start.real) / slope.real, t), where(is_under, number + 1, stop)
    return t, stop, holds


@lean_kernel
def _mends(broken: np.ndarray, x: np.ndarray, y: np.ndarray, share: Lanes, leeway: float, busy: Lanes) -> Lanes:
    """Where the rows that are broken without the plant hold, but for `leeway` of their excess, on the way to y."""
    for index in range(len(broken)):
        scene, row, spare = int(broken[index, 0]), int(broken[index, 1]), leeway * broken[index, 4]
        start = get(x[scene], row)
        size = length(start + share * (get(y[scene], row) - start))
        busy &= (size >= broken[index, 2] - spare) & (size <= broken[index, 3] + spare)
        if not some(busy):
            break
    return busy


@lean_kernel
def _climb(
    task: Task, broken: np.ndarray, points: Points, unit: Lanes, p: Lanes, floor: Lanes, busy: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """From a first try at `p`, with the newer voltages. Returns the output, its stop, and the newer point's output."""
    voltage, rows, zero = points.voltage, points.rows, every(0.0)
    for scene in range(len(task.idle)):
        blend(voltage[FRESH, scene], voltage[NEWER, scene], voltage[NEWER, scene], zero)
        for kept in range(FRESH):
            spread(voltage[kept, scene], task.idle[scene])
            spread(rows[kept, scene], task.idle_rows[scene])
    p_older, p_newer, low, high, failed_at = zero, zero, zero, every(np.inf), every(np.inf)
    found, stop = every(0.0 if len(broken) == 0 else -1.0), every(COLLAPSE)
    for step in range(MOST_STEPS):
        share = where(p_newer > 0, (p - p_newer) / (p_older - p_newer), 0.0)
        for scene in range(len(task.idle) if step else 0):
            blend(voltage[FRESH, scene], voltage[NEWER, scene], voltage[OLDER, scene], share)
        solved = _run_all(task, points, unit * p, where(floor + step > 0, SETTLED_PU, ROUGHLY_PU), busy)
        _keep_fresh(voltage, solved)
        _keep_fresh(rows, solved)
        p_older, p_newer = where(solved, p_newer, p_older), where(solved, p, p_newer)
        per_mw, newer, older = 1 / (p_older - p), rows[NEWER], rows[OLDER]
        t, ahead, holds = crossing(task.low, task.high, newer, older, older, per_mw, zero, GROWTH * p, solved)
        edge, is_stopped = where(solved, p + t, -1.0), solved & (ahead >= 0)
        stop = where(is_stopped & ((edge < high) | ~holds), ahead, where(busy & ~solved, COLLAPSE, stop))
        found = where(holds, where(_mends(broken, newer, older, zero, 0.0, holds), p, -1.0), found)
        # Where a load's law has a step, a narrow range of outputs may have no load flow. That is no collapse.
        failed_at = where(solved, np.inf, smaller(failed_at, p))
        beyond = LEAP * p * p / failed_at
        leaps = ~solved & (beyond < smaller(GROWTH * failed_at, smaller(high, MOST_MW)))
        low, high = where(holds, p, low), where(holds | leaps, high, smaller(p, failed_at))
        failed_at = where(leaps, failed_at, np.inf)
        busy &= ~(holds & ((p >= MOST_MW) | (t < 2 * CLOSE * p)))
        busy &= ~is_stopped | _mends(broken, newer, older, t * per_mw, 0.6, is_stopped)
        busy &= (high > larger(floor, LEAST_MW)) & (low <= (1 - where(stop == COLLAPSE, 50, 2) * CLOSE) * high)
        if not some(busy):
            break
        p = smaller(edge * (1 - CLOSE), MOST_MW)
        halves = ~((low < p) & (p < high))
        if step > 6 and step % 2 == 1:
            halves |= high < np.inf
        p = where(leaps, beyond, where(halves, where(low > 0, (low + high) / 2, high / GROWTH), p))
    return found, stop, p_newer


@lean_kernel
def _best_ratio(
    task: Task, rows: np.ndarray, least: float, most: float, ratio: Lanes, turn: Lanes, last_mw: Lanes, busy: Lanes
) -> tuple[Lanes, Lanes]:
    """With its output, on the planes through three points: off, the last one, and that with its ratio turned."""
    left, right, best, p, per_mw = every(least), every(most), every(least), every(-1.0), 1 / last_mw
    for step in range(GOLDEN_STEPS + 2):
        far = where(right - best > best - left, right, left)
        probe = every(least) if step == 0 else every(most) if step == 1 else best + 0.382 * (far - best)
        on_turned, off, last = per_mw * (probe - ratio) / turn, rows[OLDER], rows[NEWER]
        reach = crossing(task.low, task.high, off, last, rows[FRESH], per_mw, on_turned, GROWTH * last_mw, busy)[0]
        gains, is_right = reach > p, probe > best
        if step >= 2:
            left = where(gains, where(is_right, best, left), where(is_right, left, probe))
            right = where(gains, where(is_right, right, best), where(is_right, probe, right))
        best, p = where(gains, probe, best), where(gains, reach, p)
    return best, p


@lean_entry
def climb_all(
    task: Task,
    broken: np.ndarray,
    points: Points,
    terminals: np.ndarray,
    sign: float,
    least_ratio: float,
    most_ratio: float,
    first_ratio: np.ndarray,
    first_mw: np.ndarray,
    floors: np.ndarray,
    results: np.ndarray,
    near: np.ndarray,
) -> None:
    """For each place, the best output above its floor, and its ratio of q to p.

    `near` gets voltages from which its load flow soon settles.
    """
    voltage, rows, scenes = points.voltage, points.rows, len(task.idle)
    for first in range(0, len(results), LANES):
        place, busy = place_plants(task, points.room, terminals, first)
        ratio, p, floor, best = get(first_ratio, place), get(first_mw, place), get(floors, place), every(-np.inf)
        for scene in range(scenes):
            spread(voltage[NEWER, scene], task.idle[scene])
        for _ in range(MOST_TURNS):
            found, stop, last_mw = _climb(task, broken, points, sign * paired(1, ratio), p, larger(floor, best), busy)
            gains = busy & (found > best)
            for lane in range(LANES):
                if at(gains, lane):
                    own = results[first + lane]
                    own.p_mw, own.ratio, own.stop = at(found, lane), at(ratio, lane), int(at(stop, lane))
                    for scene in range(scenes if own.p_mw >= floors[first + lane] else 0):
                        take_lane(near[first + lane, scene], voltage[NEWER, scene], lane)
            best = where(gains, found, best)
            busy &= (last_mw > 0) & (best < MOST_MW)
            if least_ratio == most_ratio or not some(busy):
                break
            # One more load flow, with other reactive power, makes each row a plane, on which the ratio is chosen.
            turn = (most_ratio - least_ratio) * where(2 * ratio > least_ratio + most_ratio, -0.1, 0.1)
            for scene in range(scenes):
                blend(voltage[FRESH, scene], voltage[NEWER, scene], voltage[NEWER, scene], every(0.0))
                spread(rows[OLDER, scene], task.idle_rows[scene])
            busy = _run_all(task, points, sign * last_mw * paired(1, ratio + turn), every(SETTLED_PU), busy)
            ratio, p = _best_ratio(task, rows, least_ratio, most_ratio, ratio, turn, last_mw, busy)
            busy &= p >= larger(larger(floor, best) * (1 + 5 * CLOSE), LEAST_MW)
            busy, p = _mends(broken, rows[OLDER], rows[NEWER], p / last_mw, 0.8, busy), p * (1 - CLOSE)
            if not some(busy):
                break
