"""What each phase's voltage is measured against, and where a plant returns its current: as customers have it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .elements import SPARE
from .grid import NO_CONDUCTOR

if TYPE_CHECKING:
    from .circuit import Circuit

NEUTRAL = 4
# A phase's impedance to earth over that to the next phase. A node that is solidly earthed has less than 1.
POORLY_EARTHED, UNEARTHED = 3.0, 200.0
ROOT_3 = math.sqrt(3)


class Earthing(NamedTuple):
    """By slot. The voltage that the limits hold for is `scale` times that from the slot to the one it is `against`."""

    against: np.ndarray
    scale: np.ndarray
    plant_return: np.ndarray
    reference: np.ndarray  # from which the proof counts: the earth, or one of the conductors that move together


def earthing_of(circuit: Circuit) -> Earthing:
    grid, slots, earth = circuit.grid, circuit.phase_slots, circuit.grid.earth
    against, scale, floats = np.full(earth + 1, earth), np.ones(earth + 1), np.zeros(len(slots), bool)
    nodes = np.flatnonzero((slots >= 0).sum(axis=1) > 1)
    own = slots[nodes]
    following = np.where(own[:, [1, 2, 0]] >= 0, own[:, [1, 2, 0]], own[:, [2, 0, 1]])
    first = own.max(axis=1), following[np.arange(len(nodes)), own.argmax(axis=1)]
    (i, j), z, voltage = (one - grid.first[nodes] for one in first), circuit.thevenin, circuit.unloaded[0]
    to_earth, between = np.abs(z[nodes, i, i]), np.abs(z[nodes, i, i] + z[nodes, j, j] - 2 * z[nodes, i, j])
    one, other = voltage[first[0]], voltage[first[1]]
    floats[nodes] = (to_earth > POORLY_EARTHED * between) & (np.abs(one - other) > 1)

    def link(targets: np.ndarray, chosen: np.ndarray) -> None:
        has = (own >= 0) & chosen[:, None]
        targets[own[has]] = following[has]

    if floats.any():
        top = _tops(circuit, floats)
        link(against, is_between := (floats & ~_has_load_to_earth(circuit, top))[nodes])
        # The two ends of a winding that stands alone may be opposite each other, and not a third of a turn apart.
        are_legs = (slots[top[nodes]] < 0).any(axis=1) & (np.abs(one - other) > (ROOT_3 + 2) / 2)
        scale[own[is_between]] = np.where(are_legs, 1 / 2, 1 / ROOT_3)[is_between, None]
    plant_return = against.copy()
    link(plant_return, floats[nodes] & (to_earth > UNEARTHED * between))

    # A delta that is earthed in the middle of one winding has a high leg.
    sizes = np.abs(voltage[own])
    is_high = (np.abs(sizes / np.maximum(sizes.min(axis=1, keepdims=True), 1e-9) - ROOT_3) < 0.15) & (own >= 0)
    is_high &= ((is_high.sum(axis=1) == 1) & (own >= 0).all(axis=1) & ~floats[nodes])[:, None]
    reference, floating = np.full(earth + 1, earth), np.flatnonzero(floats)
    reference[grid.slots(floating)] = grid.first[floating, None]
    if len(neutrals := _neutrals(circuit)):
        reference[grid.slots(grid.slot_node[neutrals])] = neutrals[:, None]
        phases, neutral = slots[grid.slot_node[neutrals]], neutrals[:, None]
        against[phases], plant_return[phases], scale[phases] = neutral, neutral, 1.0
    scale[own[is_high]] = 1 / ROOT_3
    link(plant_return, is_high.any(axis=1))
    against[earth], plant_return[earth], scale[earth] = earth, earth, 1.0  # where a missing phase's -1 has pointed
    spare = np.flatnonzero((grid.conductor_of > SPARE) & (grid.conductor_of != NO_CONDUCTOR))
    reference[spare] = spare[np.searchsorted(grid.slot_node[spare], grid.slot_node[spare])]
    reference[reference == np.arange(earth + 1)], reference[earth] = earth, earth
    return Earthing(against, scale, plant_return, reference)


def _tops(circuit: Circuit, floats: np.ndarray) -> np.ndarray:
    """By node: the first of the floating part that it is in, or itself."""
    grid, top = circuit.grid, np.arange(len(floats))
    for node in circuit.order[floats[circuit.order]].tolist():
        above = circuit.parent[node]
        if above >= 0 and floats[above] and grid.base_kv[above] == grid.base_kv[node]:
            top[node] = top[above]
    return top


def _has_load_to_earth(circuit: Circuit, top: np.ndarray) -> np.ndarray:
    """By node: its part has one."""
    grid, loads = circuit.grid, circuit.grid.loads
    ends = np.sort([loads["a"][0], loads["b"][0]], axis=0).astype(int)
    to_earth = (ends[1] == grid.earth) & (ends[0] < grid.earth) & loads["y"].any(axis=0)
    has_one = np.zeros(len(top), bool)
    has_one[top[grid.slot_node[ends[0, to_earth]]]] = True
    return np.asarray(has_one[top])


def _neutrals(circuit: Circuit) -> np.ndarray:
    """The slots of those that come with their node's supply. The star point of a load or a capacitor is none."""
    grid = circuit.grid
    if not (grid.conductor_of == NEUTRAL).any():
        return np.zeros(0, int)
    is_fed_end = np.repeat(np.column_stack([~circuit.forwards, circuit.forwards]), grid.width, axis=1)
    is_carried = is_fed_end & (circuit.blocks.diagonal(axis1=1, axis2=2) != 0) & circuit.closed[:, None]
    return np.unique(grid.outer_slots[is_carried & (grid.conductor_of[grid.outer_slots] == NEUTRAL)])
