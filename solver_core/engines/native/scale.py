"""The kernels' tolerances suit powers of a few units. A problem of kilowatts is put on a smaller base than 1 MVA."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...base.control import GAP_FLOOR_MW
from ...grid.model import Grid
from ...grid.problem import Bounds, Case, Problem

_SMALL_MW, _AIM = 0.5, 2.0
_MOST_POWER = 4e3  # in all; beyond it the padding would not cover rounding
_USUAL_RISE_PU = 0.1


def power_scale(problem: Problem, size_mw: float | None = None) -> float:
    """A power of two, so that nothing is rounded. `size_mw` is that of the objective, where it is known."""
    grid, units = problem.grid, problem.units
    load_mw = max(float(np.abs(case.load).sum()) for case in problem.cases)
    with np.errstate(divide="ignore"):
        rated = np.full(grid.branch_count, np.inf)
        np.minimum.at(rated, grid.meter_branch, problem.meter_limit / np.abs(grid.meter_i))
        by_line = np.minimum(rated, np.array([[_USUAL_RISE_PU], [2 * problem.v_max.max()]]) / np.abs(grid.z))
    ends = np.concatenate([grid.from_bus, grid.to_bus])
    by_bus = np.transpose([np.bincount(ends, np.concatenate([one, one]), grid.bus_count) for one in by_line])
    usual_mw, most_mw = np.minimum(units.s_max[:, None], by_bus[units.bus]).sum(axis=0)
    if size_mw is None:
        size_mw = usual_mw if len(units) and problem.generation_weight else load_mw
    if size_mw >= _SMALL_MW:
        return 1.0
    wanted = min(_AIM / max(size_mw, GAP_FLOOR_MW), _MOST_POWER / max(load_mw + most_mw, GAP_FLOOR_MW))
    return 2.0 ** math.floor(math.log2(max(wanted, 1.0)))


def rescaled(problem: Problem, scale: float) -> Problem:
    """The same problem, with every power and current `scale` times as large."""
    if scale == 1:
        return problem

    def of_grid(grid: Grid) -> Grid:
        names = "bus_shunt", "closed_shunt", "open_shunt", "meter_v", "meter_rating"
        return replace(grid, z=grid.z / scale, **{name: getattr(grid, name) * scale for name in names})

    def of_bounds(bounds: Bounds) -> Bounds:
        return bounds._replace(meter_limit=bounds.meter_limit * scale, max_export=bounds.max_export * scale)

    def of_case(case: Case) -> Case:
        terms = None if case.gauges is None else case.gauges.copy()
        if terms is not None:
            for name, power in (("nu_re", 1), ("nu_im", 1), ("least", 1), ("l_max", 2)):
                terms[name] *= scale**power
        grid, bounds = case.grid and of_grid(case.grid), case.bounds and of_bounds(case.bounds)
        return replace(case, load=case.load * scale, grid=grid, bounds=bounds, gauges=terms)

    sizes = {name: getattr(problem.units, name) * scale for name in ("p_min", "p_max", "q_min", "q_max", "s_max")}
    if faults := problem.faults:  # fault currents keep their base, so only their figures for each MW change
        faults = faults._replace(unit_infeed=faults.unit_infeed / scale, least_ratio=faults.least_ratio / scale)
    return replace(
        problem,
        grid=of_grid(problem.grid),
        cases=tuple(map(of_case, problem.cases)),
        units=replace(problem.units, **sizes),
        meter_limit=problem.meter_limit * scale,
        max_export=problem.max_export * scale,
        cutoff=problem.cutoff * scale,
        faults=faults,
    )
