"""The compiled load flow by phase: what the matrix lacks of loads, plants and moved taps is iterated as currents.

It runs one load flow in each lane.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.compiled import Record, inlined_kernel, kernel, lean_entry, lean_kernel, record
from . import lanes
from .blocks import Factors, sweep
from .lanes import (
    LANES,
    Lanes,
    add,
    at,
    conj,
    every,
    exp,
    get,
    lane_numbers,
    larger,
    length,
    log,
    paired,
    put,
    rounded_down,
    set_lane,
    smaller,
    some,
    spread,
    squared,
    take_lane,
    where,
)

SETTLED_PU, ROUGHLY_PU = 1e-8, 2e-6
MOST_ITERATIONS, MOST_ROUNDS, FREE_ROUNDS = 200, 30, 6
HIGHEST, LOWEST, FROM_SAVED, HELD = 1, -1, 0, 2  # which of the taps where a control could rest is wanted
LEAST_MOVE = 5e-5  # of a step
LEAST_GAIN = 0.2  # of a step: a tap that moves the watched voltage less is fed from its other side

# A load between the slots a and b. Its power follows v^n from v_min to v_max, in its own per unit. Outside, it is the
# admittance that v^m gives at that edge; with `ramps`, its current runs straight from there to that of `y` at v_low.
# The matrix has `in_matrix` times its voltage, and `in_mirror` times the conjugate of that.
LAW = ("per_base", "n_p", "n_q", "m_p", "m_q", "v_low", "v_min", "v_max", "ramps", "v_off")
_PHASORS = [(name, "c16") for name in ("y", "in_matrix", "in_mirror")]
LOAD = np.dtype([("a", "u8"), ("b", "u8"), *_PHASORS, *((name, "f8") for name in LAW)])
# Positions count from the saved one, in the direction that raises the watched voltage.
CONTROL = record("least most low high slack")  # an extreme tap counts if it would rest within `slack` of the band
PLUS, MINUS, ACTIVE, REACTIVE = range(4)  # of a feed: the two slots that a plant lies between, and its power there


class Controls(NamedTuple):
    """A tapped winding has slots of its own, for the voltage that the saved tap would need to act as the moved one."""

    control: np.ndarray  # by winding
    step: np.ndarray  # what a position adds to its turns
    block: np.ndarray  # [winding, conductor, conductor] of its line
    inner: np.ndarray  # [winding, conductor]: the slots that the block sees
    outer: np.ndarray  # those of the line's nodes
    drop: np.ndarray  # what each conductor's current adds to the watched voltage
    ranges: np.ndarray  # by control, from the sources outwards
    watch_slots: np.ndarray  # [control, conductor]
    watch: np.ndarray
    effects: np.ndarray  # [watched, moved]: pu for each position


class System(NamedTuple):
    factors: Factors
    source: np.ndarray  # [hour, slot]
    loads: np.ndarray  # [hour, load]
    controls: Controls


class Room(NamedTuple):
    """What load flows work in. All is by lane."""

    feeds: np.ndarray  # [feed, 4]
    taps: np.ndarray  # [3, control]: the positions, and two rows for work
    work: np.ndarray  # [3, slot], complex


def room_for(system: System, feeds: int = 3) -> Room:
    controls, slots = len(system.controls.ranges), system.source.shape[1]
    return Room(lanes.zeros(feeds, 4), lanes.zeros(3, controls), lanes.zeros(3, slots, 2))


@lean_kernel
def _raised(v: Lanes, n: float) -> Lanes:
    """v^n. Near 1, two series give it to the last digits, and unlike the C library they take all lanes at once."""
    z, series, power = (v - 1) / (v + 1), every(0.0), every(1.0)
    for k in range(8, -1, -1):
        series = series * (z * z) + 1 / (2 * k + 1)
    eighth = n / 4 * z * series
    for k in range(10, 0, -1):
        power = 1 + power * (eighth * (1 / k))
    power, is_far = squared(squared(squared(power))), (abs(z) > 0.18) | (abs(eighth) > 0.2)
    return where(is_far, exp(n * log(v)), power) if some(is_far) else power


@inlined_kernel
def _per_nominal(v: Lanes, n: float) -> Lanes:
    """The admittance of a power that follows v^n."""
    return 1 / (v * v) if n == 0 else every(1.0) if n == 2 else 1 / v if n == 1 else v if n == 3 else _raised(v, n - 2)


@lean_kernel
def admittance(load: Record, v: Lanes) -> Lanes:
    """At `v` times its own nominal voltage."""
    edge, is_outside = smaller(larger(v, load.v_min), load.v_max), (v <= load.v_min) | (v > load.v_max)
    g, b = _per_nominal(edge, load.n_p), _per_nominal(edge, load.n_q)
    if some(is_outside):
        g, b = where(is_outside, _per_nominal(edge, load.m_p), g), where(is_outside, _per_nominal(edge, load.m_q), b)
        if load.ramps and some(v <= load.v_min):
            along = (v - load.v_low) / (load.v_min - load.v_low)
            g = where(v <= load.v_min, (load.v_low + along * (g * edge - load.v_low)) / v, g)
            b = where(v <= load.v_min, (load.v_low + along * (b * edge - load.v_low)) / v, b)
    y = paired(g * load.y.real, b * load.y.imag)
    if load.v_off > 0 and some(v < load.v_off + 0.04):  # above that, the factor is 1 to the last digit
        y = y / (1 + exp(1000 * (load.v_off - v)))
    return where(v <= load.v_low, load.y, y)


@lean_kernel
def admittance_at(load: Record, v: float) -> complex:
    own: complex = at(admittance(load, every(v)), 0)
    return own


@lean_kernel
def half_slope(load: Record, v: float) -> complex:
    """Half the derivative of the admittance by the logarithm of the voltage."""
    y = admittance_at(load, v)
    if v <= load.v_low or v > load.v_max or (v <= load.v_min and not load.ramps):
        return 0j
    if v > load.v_min:
        return complex((load.n_p / 2 - 1) * y.real, (load.n_q / 2 - 1) * y.imag)
    return ((admittance_at(load, load.v_min) * load.v_min - load.y * load.v_low) / (load.v_min - load.v_low) - y) / 2


@kernel
def set_tangents(loads: np.ndarray, voltage: np.ndarray) -> None:
    """So that the matrix has all of each load's first-order response at these voltages."""
    for index in range(len(loads)):
        load = loads[index]
        across = voltage[load.a] - voltage[load.b]
        size = length(across)
        half = half_slope(load, size * load.per_base)
        load.in_matrix = admittance_at(load, size * load.per_base) + half
        load.in_mirror = half * (across * (1 / size)) * (across * (1 / size)) if size > 0 else 0j


@lean_entry
def add_loads(own: np.ndarray, loads: np.ndarray, slot_node: np.ndarray, first: np.ndarray) -> None:
    """What the matrix has of them, into the nodes' blocks."""
    for index in range(len(loads)):
        load = loads[index]
        for one in (np.int64(load.a), np.int64(load.b)):
            for other in (np.int64(load.a), np.int64(load.b)):
                if max(one, other) < len(slot_node) and load.a != load.b:
                    node, sign = slot_node[one], 1 if one == other else -1
                    pair = own[node, one - first[node], other - first[node]]
                    pair[0] += sign * (load.in_matrix + load.in_mirror)
                    pair[1] += sign * 1j * (load.in_matrix - load.in_mirror)


@lean_kernel
def _winding_current(controls: Controls, winding: int, place: int, voltage: np.ndarray) -> Lanes:
    current = 0j
    for other in range(controls.inner.shape[1]):
        current += controls.block[winding, place, other] * get(voltage, controls.inner[winding, other])
    return current


@lean_kernel
def _add_taps(controls: Controls, position: np.ndarray, voltage: np.ndarray, current: np.ndarray) -> None:
    """A moved tap is a voltage in series with its winding, and a share of its current. `current` keeps the former."""
    for winding in range(len(controls.step)):
        more = 1 / (1 + controls.step[winding] * get(position, controls.control[winding])) - 1
        inner, outer = controls.inner[winding], controls.outer[winding]
        for place in range(len(inner)):
            if inner[place] != outer[place]:
                series = more * get(voltage, outer[place])
                put(current, inner[place], series)
                add(current, outer[place], -more * _winding_current(controls, winding, place, voltage))
                for other in range(len(inner)):
                    add(current, outer[other], -controls.block[winding, other, place] * series)


@lean_kernel
def _settle(system: System, hour: int, room: Room, voltage: np.ndarray, within: Lanes, busy: Lanes) -> Lanes:
    """Iterates the busy lanes to the load flow in which each feed gives its power. Returns those that settle."""
    current, fresh, loads, controls = room.work[0], room.work[1], system.loads[hour], system.controls
    before, settled = every(0.0), busy & ~busy
    for _ in range(MOST_ITERATIONS):
        if not some(busy):
            break
        spread(current, system.source[hour])
        for index in range(len(loads)):
            load = loads[index]
            across = get(voltage, load.a) - get(voltage, load.b)
            drawn = (admittance(load, length(across) * load.per_base) - load.in_matrix) * across
            drawn -= load.in_mirror * conj(across)
            add(current, load.a, -drawn)
            add(current, load.b, drawn)
        for index in range(len(room.feeds)):
            feed = room.feeds[index]
            a, b, power = get(feed, PLUS), get(feed, MINUS), paired(get(feed, ACTIVE), get(feed, REACTIVE))
            across = get(voltage, a) - get(voltage, b)
            fed = where(squared(power) > 0, conj(power) * across / squared(across), 0.0)
            add(current, a, fed)
            add(current, b, -fed)
        _add_taps(controls, room.taps[0], voltage, current)
        sweep(system.factors, hour, current, fresh)
        for winding in range(len(controls.step)):
            for place in range(controls.inner.shape[1]):
                inner, outer = controls.inner[winding, place], controls.outer[winding, place]
                if inner != outer:
                    put(fresh, inner, get(fresh, outer) + get(current, inner))
        moved, total = every(0.0), every(0.0)
        for slot in range(len(voltage)):
            old, new = get(voltage, slot), get(fresh, slot)
            put(voltage, slot, where(busy, new, old))
            total, moved = total + squared(new - old), larger(moved, squared(new - old))
        busy &= total < 1e6
        # Where the steps shrink fast, what is left is less than the next two of them.
        settled |= busy & (moved * where(before > 0, smaller(4 * total / before, 1.0), 1.0) <= within * within)
        busy, before = busy & ~settled, total
    return settled


@lean_entry
def watched(controls: Controls, control: int, position: np.ndarray, voltage: np.ndarray) -> Lanes:
    seen = 0j
    for place in range(controls.watch.shape[1]):
        seen += controls.watch[control, place] * get(voltage, controls.watch_slots[control, place])
    for winding in range(len(controls.step)):
        for place in range(controls.inner.shape[1] if controls.control[winding] == control else 0):
            if controls.drop[winding, place] != 0:
                is_tapped = controls.inner[winding, place] != controls.outer[winding, place]
                turns = 1 + controls.step[winding] * is_tapped * get(position, control)
                current = _winding_current(controls, winding, place, voltage)
                seen += controls.drop[winding, place] * current * (1 / turns)
    return length(seen)


@lean_kernel
def _move_taps(
    controls: Controls, sides: np.ndarray, is_ramped: bool, is_free: bool, taps: np.ndarray, busy: Lanes
) -> Lanes:
    """One turn for each control. Returns the lanes in which one moved."""
    position, seen, has_left, moved = taps[0], taps[1], taps[2], busy & ~busy
    for control in range(len(sides)):
        own, side, gain = controls.ranges[control], sides[control], controls.effects[control, control]
        now, v = get(position, control), get(seen, control)
        if side == HELD or (side == FROM_SAVED and not is_free):
            continue
        if side == FROM_SAVED:
            short = smaller(larger(v, own.low), own.high) - v
            wanted = now - where(short > 0, 1.0, -1.0) * rounded_down(-abs(short) / max(gain, 1e-9))
        elif gain <= 0:
            wanted = every(own.most if side == HIGHEST else own.least)
        else:
            edge = now + ((own.high if side == HIGHEST else own.low) + side * own.slack - v) / gain
            wanted = smaller(larger(side * rounded_down(side * edge), own.least), own.most)
            if is_ramped:
                leaves = busy & ((get(has_left, control) > 0) | ~(wanted == now))
                add(has_left, control, where(leaves, 1.0, 0.0))
                wanted = where(leaves, edge, wanted)
            elif not is_free:  # one that hunts stays on the side where it can rest
                wanted = side * smaller(side * wanted, side * now)
        move = smaller(larger(wanted, own.least), own.most) - now
        moves = busy & (abs(move) > LEAST_MOVE)
        moved, move = moved | moves, where(moves, move, 0.0)
        add(position, control, move)
        for other in range(len(sides)):
            add(seen, other, controls.effects[other, control] * move)
    return moved


@lean_kernel
def rest(
    system: System,
    hour: int,
    sides: np.ndarray,
    is_ramped: bool,
    room: Room,
    voltage: np.ndarray,
    within: Lanes,
    busy: Lanes,
) -> Lanes:
    """`_settle`, with the positions in `room` run to where `sides` asks.

    If the plants have `is_ramped` up from off, a tap that has left its start was at the edge of its band on the way.
    It is put there, between two positions.
    """
    controls, taps, settled = system.controls, room.taps, busy & ~busy
    for control in range(len(sides)):
        put(taps[2], control, 0.0)
    tolerance = larger(within, ROUGHLY_PU) if len(sides) else within
    for round_ in range(MOST_ROUNDS):
        busy = _settle(system, hour, room, voltage, tolerance, busy)
        for control in range(len(sides)):
            put(taps[1], control, watched(controls, control, taps[0], voltage))
        moved = _move_taps(controls, sides, is_ramped, round_ < FREE_ROUNDS, taps, busy)
        settled |= busy & ~moved & (tolerance == within)
        busy &= ~settled
        if not some(busy):
            break
        tolerance = where(moved, tolerance, within) if round_ < FREE_ROUNDS else within
    return settled


@lean_kernel
def connect(feeds: np.ndarray, lane: int, first: int, terminals: np.ndarray, earth: int, power: complex) -> int:
    """A plant's feeds in one lane, from the `first` on. Returns the next that is free."""
    count = 0
    for pair in range(len(terminals)):
        count += terminals[pair, 0] != earth
    for pair in range(len(terminals)):
        if terminals[pair, 0] != earth:
            feed, first = feeds[first], first + 1
            feed[PLUS, lane], feed[MINUS, lane] = terminals[pair, 0], terminals[pair, 1]
            feed[ACTIVE, lane], feed[REACTIVE, lane] = power.real / count, power.imag / count
    return first


@lean_kernel
def disconnect(feeds: np.ndarray, earth: int) -> None:
    for index in range(len(feeds)):
        for row in range(4):
            put(feeds[index], row, earth if row < ACTIVE else 0)


@lean_entry
def rest_points(
    system: System,
    hour: int,
    sides: np.ndarray,
    is_ramped: bool,
    room: Room,
    terminals: np.ndarray,
    output: np.ndarray,
    position: np.ndarray,
    voltage: np.ndarray,
    settled: np.ndarray,
) -> None:
    """The last four have a row for each point. `room` has the feeds for the plants that run at any one of them."""
    own, taps, earth = room.work[2], room.taps[0], voltage.shape[1] - 1
    for first in range(0, len(output), LANES):
        count = min(LANES, len(output) - first)
        disconnect(room.feeds, earth)
        spread(own, voltage[first])
        for lane in range(count):
            point, free = first + lane, 0
            if lane:
                set_lane(own, lane, voltage[point])
            for control in range(len(sides)):
                taps[control, lane] = position[point, control]
            for plant in range(len(terminals)):
                if output[point, plant] != 0:
                    free = connect(room.feeds, lane, free, terminals[plant], earth, output[point, plant])
        done = rest(system, hour, sides, is_ramped, room, own, every(SETTLED_PU), lane_numbers() < count)
        for lane in range(count):
            settled[first + lane] = at(done, lane)
            take_lane(voltage[first + lane], own, lane)
            for control in range(len(sides)):
                position[first + lane, control] = taps[control, lane]
