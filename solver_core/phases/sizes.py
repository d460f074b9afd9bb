"""The least and the most size among groups of phasors, at many operating points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.compiled import lean_entry
from . import lanes
from .lanes import LANES, every, get, larger, put, root, set_lane, smaller, squared


class Groups(NamedTuple):
    """A sparse matrix that turns voltages into the phasors. Each group's rows stand together."""

    firsts: np.ndarray  # each group's first row, and the end
    starts: np.ndarray  # each row's first entry, and the end
    slots: np.ndarray
    weights: np.ndarray

    @staticmethod
    def of(firsts: np.ndarray, starts: np.ndarray, slots: np.ndarray, weights: np.ndarray) -> Groups:
        return Groups(firsts.astype(np.uint32), starts.astype(np.uint32), slots.astype(np.uint32), weights)


def least_and_most(groups: Groups, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[group, point], for voltages by [point, slot]. A group without rows has 0."""
    count, sets = len(groups.firsts) - 1, -(-len(voltage) // LANES)
    least, most = np.empty((2, count * sets, LANES))
    _fill(groups, voltage, lanes.zeros(voltage.shape[1], 2), least, most)
    return least.reshape(count, sets * LANES)[:, : len(voltage)], most.reshape(count, sets * LANES)[:, : len(voltage)]


@lean_entry
def _fill(groups: Groups, voltage: np.ndarray, own: np.ndarray, least: np.ndarray, most: np.ndarray) -> None:
    (firsts, starts, slots, weights), sets = groups, (len(voltage) + LANES - 1) // LANES
    for number in range(sets):
        for lane in range(min(LANES, len(voltage) - number * LANES)):
            set_lane(own, lane, voltage[number * LANES + lane])
        for group in range(len(firsts) - 1):
            low, high = every(np.inf), every(0.0)
            for row in range(firsts[group], firsts[group + 1]):
                phasor = every(0j)
                for entry in range(starts[row], starts[row + 1]):
                    phasor += weights[entry] * get(own, slots[entry])
                low, high = smaller(low, squared(phasor)), larger(high, squared(phasor))
            put(least, group * sets + number, root(smaller(low, high)))
            put(most, group * sets + number, root(high))
