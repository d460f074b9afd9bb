"""Between two load flows, the voltages stay within a tube about the straight line that joins them.

Each lane has a pair of load flows, and a tube, of its own. docs/phases.md has the argument.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.compiled import Record, inlined_kernel, kernel, lean_kernel
from .blocks import Factors, sweep_sizes
from .climb import feed_power
from .gauges import Task
from .lanes import Lanes, add, clear, every, get, larger, length, put, root, smaller, some, squared, where
from .load_flow import MINUS, PLUS, admittance, admittance_at, half_slope

MOST_WIDENINGS, WIDENING = 8, 1.5
LEAST_V, MOST_V = 0.3, 2.0  # of a load's own nominal voltage: the range in which its bounds hold
# By load. `bend` times max(1, v^-3) bounds the second derivative of its current. At each edge of its law, the first
# derivative jumps by at most `kink`, and the admittance by `step`. Where the limits hold, it has `bottom` to `top`.
BOUND = np.dtype(
    [
        *((name, "i8") for name in ("a", "b", "is_smoothed")),
        *((name, "f8") for name in ("bend", "least", "bottom", "top")),
        *((name, "f8", 3) for name in ("edge", "kink", "step")),
    ]
)
RADIUS, TRIED, SPARE, ERROR = range(4)  # rows of the real work array


class Bounds(NamedTuple):
    """Of one scene. Radii and errors count from each slot's `reference`, and so do `norms` and the slots of `loads`."""

    reference: np.ndarray  # the earth, or at a node that has no earth, its first conductor
    norms: Factors
    transposed: Factors
    anchor: np.ndarray  # the voltages at which the matrix has the loads' tangents
    loads: np.ndarray  # of BOUND
    true_loads: np.ndarray  # of which the task may have smoothed ones


@kernel
def load_bounds(loads: np.ndarray, bounds: np.ndarray) -> None:
    for index in range(len(loads)):
        load, own = loads[index], bounds[index]
        radial = around = 0.0
        for part, n in ((load.y.real, load.n_p), (load.y.imag, load.n_q)):
            scale = abs(part) * abs(n - 2) * MOST_V ** max(n - 3, 0.0) if n >= 0 else np.inf
            radial, around = radial + (scale * (n / 2 + abs(n / 2 - 1))) ** 2, around + scale**2
        radial, around = np.sqrt(radial), np.sqrt(around)
        if load.ramps and load.v_min > load.v_low:
            ramp = 2 * length(half_slope(load, load.v_min)) * load.v_min
            radial, around = max(radial, ramp), max(around, ramp)
        own.bend = np.sqrt(radial**2 + around**2) * load.per_base
        own.least = max(own.least, LEAST_V, load.v_off + 0.05)
        own.edge[0], own.edge[1], own.edge[2] = load.v_low, load.v_min, load.v_max
        for which in range(3):
            if 0 < own.edge[which] <= MOST_V:
                v = own.edge[which]
                step = length(admittance_at(load, v * (1 + 1e-12)) - admittance_at(load, v * (1 - 1e-12)))
                kink = length(half_slope(load, v * (1 + 1e-12)) - half_slope(load, v * (1 - 1e-12)))
                own.step[which], own.kink[which] = step if step > 1e-9 * length(load.y) else 0.0, 2 * (kink + step)


@inlined_kernel
def _counted(reference: np.ndarray, slot: Lanes, other: Lanes) -> Lanes:
    """What stands for `slot` in its voltage to the `other`, where voltages count from their references."""
    earth, own = len(reference) - 1, get(reference, other)
    return where(slot == earth, own, where(slot == own, earth, slot))


@lean_kernel
def radius_between(bounds: Bounds, real: np.ndarray, slot: Lanes, other: Lanes) -> Lanes:
    """The tube's, of the voltage between two slots of a node, or one and the earth."""
    one, other = _counted(bounds.reference, slot, other), _counted(bounds.reference, other, slot)
    return get(real[RADIUS], one) + get(real[RADIUS], other)


@lean_kernel
def _most_apart(load: Record, true: Record, low: Lanes, high: Lanes) -> Lanes:
    """Two laws' currents, in a range where each part of each admittance only rises or only falls."""
    g, b = every(0.0), every(0.0)
    for one in (admittance(load, low), admittance(load, high)):
        for other in (admittance(true, low), admittance(true, high)):
            g, b = larger(g, abs(one.real - other.real)), larger(b, abs(one.imag - other.imag))
    return where(low <= high, root(g * g + b * b) * high / load.per_base, 0.0)


@inlined_kernel
def _load_error(
    load: Record, true: Record, own: Record, anchor: complex, a: Lanes, b: Lanes, radius: Lanes
) -> tuple[Lanes, Lanes]:
    """How far its current can be from the straight line, beyond what the matrix has: its smooth part, and its steps."""
    per, chord, at_anchor = load.per_base, length(b - a), length(anchor) * load.per_base
    lowest = root(larger(smaller(squared(a), squared(b)) - chord * chord / 4, 0.0)) * per
    highest = root(larger(squared(a), squared(b))) * per
    low, high = lowest - radius * per, highest + radius * per
    least, most = smaller(low, at_anchor), larger(high, at_anchor)
    bend = own.bend / smaller(least * least * least, 1.0)
    slope = bend * (root(larger(squared(a - anchor), squared(b - anchor))) + radius)
    swing, steps = bend * chord / 2, every(0.0)
    for which in range(3):
        edge = own.edge[which]
        slope += where((least <= edge) & (most >= edge), own.kink[which], 0.0)
        swing += where((lowest <= edge) & (highest >= edge), own.kink[which], 0.0)
        steps += where((low <= edge) & (high >= edge), own.step[which] / per * high, 0.0)
    if own.is_smoothed:  # the true law counts only where the limits can hold
        low, high = larger(low, own.bottom), smaller(high, own.top)
        if some((low <= high) & (high > true.v_max)):
            steps = larger(steps, _most_apart(load, true, larger(low, true.v_max * (1 + 1e-12)), high))
        if some((low <= high) & (low <= true.v_min)):
            steps = larger(steps, _most_apart(load, true, low, smaller(high, true.v_min)))
    smooth = where((least >= own.least) & (most <= MOST_V), slope * radius + swing * chord / 4, np.inf)
    is_linear = most <= (load.v_low if load.v_off <= 0 else -1.0)
    return where(is_linear, 0.0, smooth), where(is_linear, 0.0, steps)


@lean_kernel
def _plant_error(at_a: Lanes, at_b: Lanes, a: Lanes, b: Lanes, radius: Lanes) -> Lanes:
    """The same for the current of a plant that goes from one power to another."""
    chord, most = length(b - a), root(larger(squared(at_a), squared(at_b)))
    lowest = root(larger(smaller(squared(a), squared(b)) - chord * chord / 4, 0.0))
    # Power over voltage along a line has the second derivative -2 (b - a) (at_b a - at_a b) / v^3.
    bow = chord * length(at_b * a - at_a * b) / (4 * lowest * lowest * lowest)
    return where(most > 0, where(lowest > radius, most * radius / (lowest * (lowest - radius)) + bow, np.inf), 0.0)


@lean_kernel
def tube(
    task: Task,
    bounds: Bounds,
    scene: int,
    feeds: np.ndarray,
    at_a: Lanes,
    at_b: Lanes,
    a: np.ndarray,
    b: np.ndarray,
    real: np.ndarray,
    busy: Lanes,
) -> tuple[Lanes, Lanes]:
    """real[RADIUS] becomes the tube's, and real[ERROR] the currents that cause it.

    Returns the lanes that have one, and those where no load's step keeps it from narrowing to nothing at both ends.
    """
    hour, anchor, reference, earth = task.hours[scene], bounds.anchor, bounds.reference, len(a) - 1
    loads, radius, tried, error, spare = task.system.loads[hour], real[RADIUS], real[TRIED], real[ERROR], real[SPARE]
    found, stepped = busy & ~busy, every(0.0)
    clear(tried)
    for _ in range(MOST_WIDENINGS):
        clear(error)
        stepped, total = every(0.0), every(0.0)
        for index in range(len(loads)):
            load, own = loads[index], bounds.loads[index]
            ends = get(a, load.a) - get(a, load.b), get(b, load.a) - get(b, load.b)
            wide, rest = get(tried, own.a) + get(tried, own.b), anchor[load.a] - anchor[load.b]
            smooth, steps = _load_error(load, bounds.true_loads[index], own, rest, ends[0], ends[1], wide)
            add(error, own.a, smooth + steps)
            add(error, own.b, smooth + steps)
            stepped, total = stepped + steps, total + smooth
        for index in range(len(feeds)):
            k, m = get(feeds[index], PLUS), get(feeds[index], MINUS)
            powers = feed_power(task, scene, feeds, at_a, index), feed_power(task, scene, feeds, at_b, index)
            i, j = _counted(reference, k, m), _counted(reference, m, k)
            wide = get(tried, i) + get(tried, j)
            smooth = _plant_error(powers[0], powers[1], get(a, k) - get(a, m), get(b, k) - get(b, m), wide)
            add(error, i, smooth)
            add(error, j, smooth)
            total += smooth
        put(error, earth, 0.0)
        for slot in range(len(radius)):
            put(spare, slot, get(error, slot))
        sweep_sizes(bounds.norms, hour, spare, radius)
        busy &= total < 1e9
        fits, widest = busy, every(0.0)
        for slot in range(earth):
            fits, widest = fits & (get(radius, slot) < get(tried, slot)), larger(widest, get(radius, slot))
        found, busy = found | fits, busy & ~fits
        if not some(busy):
            break
        for slot in range(earth):
            put(tried, slot, where(busy, WIDENING * get(radius, slot) + (1e-15 + 0.01 * widest), get(tried, slot)))
    return found, stepped == 0
