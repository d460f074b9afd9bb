"""A ceiling on every site that holds in any topology, for the budgets that a stopped search has not covered."""

from __future__ import annotations

import numpy as np

from ...grid.problem import Problem
from .tables import ROUNDING


def any_topology_ceilings(problem: Problem) -> np.ndarray:
    """MW by bus. A connection's current is at most what its branches can carry, plus what its own bus draws."""
    problem = problem.in_case(problem.cases[0])
    grid, v_max = problem.grid, problem.v_max
    ends, tap = np.stack([grid.from_bus, grid.to_bus], axis=1), np.maximum(grid.ratio, 1 / grid.ratio)
    behind_tap = v_max[grid.from_bus] / grid.ratio
    with np.errstate(divide="ignore"):
        series = (behind_tap + v_max[grid.to_bus]) / np.abs(grid.z)
    metered = (problem.meter_limit + np.abs(grid.meter_v) * behind_tap[grid.meter_branch]) / np.abs(grid.meter_i)
    np.minimum.at(series, grid.meter_branch, metered)
    carried = series * tap

    shunt = np.abs(grid.bus_shunt)
    np.add.at(shunt, ends, np.maximum(np.abs(grid.closed_shunt), np.abs(grid.open_shunt)))
    current = np.abs(problem.cases[0].load) / np.maximum(problem.v_min, 0.01) + shunt * v_max
    usable = (grid.closed | grid.switchable) & (grid.from_bus != grid.to_bus)
    counts, sums = np.zeros((2, grid.bus_count), np.int64)
    np.add.at(counts, ends[usable], 1)
    np.add.at(sums, ends[usable], np.flatnonzero(usable)[:, None])  # at a tip, this is its one branch

    # A lateral with no tie takes only its own load's current, whatever its rating.
    laterals, tips = [], np.flatnonzero(counts == 1).tolist()
    count, only, both, taken = counts.tolist(), sums.tolist(), ends.sum(axis=1).tolist(), current.tolist()
    most, turns, is_source = carried.tolist(), tap.tolist(), grid.is_source.tolist()
    for bus in tips:
        if count[bus] == 1 and not is_source[bus]:
            branch, parent = only[bus], both[only[bus]] - bus
            count[bus], count[parent], only[parent] = 0, count[parent] - 1, only[parent] - branch
            taken[parent] += min(most[branch], turns[branch] * taken[bus])
            laterals.append((bus, branch, parent))
            tips.append(parent)
    usable[[branch for _, branch, _ in laterals]] = False
    current = np.array(taken)
    np.add.at(current, ends[usable], carried[usable, None])
    taken = np.where(grid.is_source, np.inf, current).tolist()
    for bus, branch, parent in reversed(laterals):
        taken[bus] += min(most[branch], turns[branch] * taken[parent])
    return np.array(taken) * v_max * (1 + 10 * ROUNDING)
