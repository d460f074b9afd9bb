"""Which solution of the load-flow equations counts: the one on the upper side of the nose.

A stretch of line delivers the most power when it drops as much voltage as it leaves. Past that, more current gives less
power, and a device that holds its power runs away. So, with drops as phasors, a solution counts when

1. no branch drops more than the highest voltage in the network, leaving out what series capacitors could cancel, and
2. the drop from the source to each new connection is at most NOSE times the voltage there.
"""

from __future__ import annotations

import numpy as np

from .model import Grid
from .tree import Tree

NOSE = 0.98  # short of 1, so that a plan at this edge still has a load flow that other tools find
SPARE = 5e-5  # a plan has a load flow at this much more output; without shunts or other loads, NOSE leaves twice that


def uncancelled_impedance(grid: Grid) -> np.ndarray:
    """|z| by branch, without as much of its reactance as all those of the other sign add up to."""
    x = grid.z.imag
    opposed = np.where(x < 0, x[x > 0].sum(), -x[x < 0].sum())
    return np.hypot(grid.z.real, np.maximum(np.abs(x) - opposed, 0.0))


def most_series_current(grid: Grid, highest_voltage: float) -> np.ndarray:
    """By branch, under the first rule; inf where it says nothing."""
    with np.errstate(divide="ignore"):
        return highest_voltage / uncancelled_impedance(grid)


def drop_ratio(grid: Grid, tree: Tree, voltage: np.ndarray, bus: int) -> float:
    """|E − V| / |V| at a bus, where E is its source's voltage through the taps between them."""
    own, taps = voltage[bus], 1.0
    while tree.parent[bus] >= 0:
        branch = tree.feed[bus]
        taps *= grid.ratio[branch] if grid.from_bus[branch] == bus else 1 / grid.ratio[branch]
        bus = tree.parent[bus]
    return float(abs(taps * voltage[bus] - own) / abs(own))


def counts(grid: Grid, tree: Tree, voltage: np.ndarray, series_current: np.ndarray, connections: np.ndarray) -> bool:
    """Whether a solution, with complex `voltage` by bus and new connections at these buses, keeps both rules."""
    if (np.abs(series_current) > most_series_current(grid, np.abs(voltage).max())).any():
        return False
    return all(drop_ratio(grid, tree, voltage, bus) <= NOSE + 1e-6 for bus in set(connections.tolist()))
