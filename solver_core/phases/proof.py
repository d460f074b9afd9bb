"""The bounds on one switching. Where tubes do not hold with the loads as they are, smoother loads take them on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import lanes
from .circuit import Circuit
from .climb import points_for
from .earthing import Earthing
from .enclosure import cover_all, excess_at
from .gauges import Gauges, Task
from .lanes import LANES
from .tube import BOUND, Bounds, load_bounds

MOST_FLOWS = 24  # in one turn
FAR = 1.5  # times the output from which a proof starts
HEADWAY = 1.1  # the least growth of the output that is ruled out for which a turn has been of use


class _Model(NamedTuple):
    task: Task
    bounds: Bounds


class Proof:
    def __init__(self, circuit: Circuit, gauges: Gauges, unit: complex) -> None:
        self._circuit, self._gauges, self._task, self._unit = circuit, gauges, gauges.task, unit
        self._models: dict[tuple[int, bool], _Model] = {}

    def excess(self, terminals: np.ndarray, mw: np.ndarray) -> np.ndarray:
        """[plant, scene]: above 0 where a limit is broken, with every tap at a position where it could rest."""
        task, found = self._task._replace(is_ramped=False), np.zeros((len(mw), len(self._task.hours)))
        excess_at(task, points_for(task, 1), terminals, self._unit * mw, found)
        return found

    def ceilings(self, terminals: np.ndarray, from_mw: np.ndarray, may_return: np.ndarray) -> np.ndarray:
        """For each plant, an output from which nothing fits: `from_mw`, a larger one, or inf.

        A high voltage ends nothing for those whose voltage `may_return` into its band.
        """
        task, start, reached, is_done = self._task, from_mw.copy(), from_mw.copy(), np.zeros(len(from_mw), bool)
        room = points_for(task, 1), lanes.zeros(4, task.idle.shape[1])

        def cover(rows: np.ndarray, is_smoothed: bool, most_flows: int, least_busy: int = 1) -> np.ndarray:
            """Returns those of the rows that have made headway."""
            if not len(rows := rows[~is_done[rows]]):
                return rows
            scenes = self.excess(terminals[rows], reached[rows]).argmax(axis=1) if len(task.hours) > 1 else 0
            kinds, before = 2 * scenes + may_return[rows], reached[rows]
            for kind in np.unique(kinds).tolist():
                (scene, returns), own = divmod(kind, 2), rows[kinds == kind]
                model, found = self._model(scene, is_smoothed), (start[own], reached[own], is_done[own])
                known = model.task, task, is_smoothed, model.bounds, self._gross(scene, returns), scene
                cover_all(*known, *room, terminals[own], self._unit, most_flows, least_busy, *found)
                start[own], reached[own], is_done[own] = found
            return rows[reached[rows] > HEADWAY * before]

        rows = np.argsort(from_mw, kind="stable")  # plants that are alike take as many load flows
        cover(rows, False, 6, LANES // 2)
        cover(rows, False, 4)
        if is_done.all():
            return start
        cover(rows, True, MOST_FLOWS)
        # Far out on a long way, the loads as they are would only fail where the smoothed ones did.
        far = may_return & (reached > FAR * from_mw)
        cover(cover(rows[~far[rows]], False, MOST_FLOWS), True, MOST_FLOWS)
        return np.where(is_done, start, np.inf)

    def _model(self, scene: int, is_smoothed: bool) -> _Model:
        if (scene, is_smoothed) not in self._models:
            self._models[scene, is_smoothed] = self._made(scene, is_smoothed)
        return self._models[scene, is_smoothed]

    def _made(self, scene: int, is_smoothed: bool) -> _Model:
        task, circuit, grid = self._task, self._circuit, self._circuit.grid
        hour, anchor, earth, reference = task.hours[scene], task.idle[scene], grid.earth, circuit.earthing.reference
        true, bounds = task.system.loads[hour], np.zeros(task.system.loads.shape[1], BOUND)
        a, b = true["a"].astype(int), true["b"].astype(int)
        bounds["a"] = np.where(a == reference[b], earth, np.where(a == earth, reference[b], a))
        bounds["b"] = np.where(b == reference[a], earth, np.where(b == earth, reference[a], b))
        if is_smoothed:
            low, high, per = task.low[scene, : earth + 1], task.high[scene, : earth + 1], true["per_base"]
            size = np.where(circuit.is_live, task.idle_rows[scene, : earth + 1].real, 1.0)
            anchor, usual = anchor * np.where(circuit.is_live, np.clip(size, low, high), 1.0) / size, anchor / size
            usual = np.abs(usual[a] - usual[b]) * per
            bounds["is_smoothed"] = chosen = (np.maximum(true["v_min"], true["v_low"]) < usual) & (
                usual < true["v_max"]
            )
            bounds["bottom"], bounds["top"] = np.array(_allowed_between(circuit.earthing, low, high, a, b)) * per
            bounds["least"] = np.where(chosen, true["v_low"] * (1 + 1e-9), 0.0)
            loads = task.system.loads.copy()
            for name, value in (("v_low", 0.0), ("v_min", 0.0), ("v_max", 100.0), ("ramps", 0.0)):
                loads[hour][name][chosen] = value
            task = task._replace(system=circuit.with_tangents(loads, {hour: anchor}))
        load_bounds(task.system.loads[hour], bounds)
        factors = task.system.factors
        counted, lift = np.flatnonzero(reference != earth), np.zeros((len(grid.size), grid.width, grid.width))
        node = grid.slot_node[counted]
        lift[node, counted - grid.first[node], reference[counted] - grid.first[node]] = 1.0
        norms = (factors.counted_from(lift, circuit.parent) if len(counted) else factors).norms()
        return _Model(task, Bounds(reference, norms, factors.transposed(), anchor, bounds, true))

    def _gross(self, scene: int, may_return: int) -> np.ndarray:
        """[low or high, row]"""
        gross = np.array([one[scene] for one in self._gauges.gross])
        if may_return:
            gross[1, : self._task.idle.shape[1]] = np.inf
        return gross


def _allowed_between(
    earthing: Earthing, low: np.ndarray, high: np.ndarray, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most voltage between these slots in any state that keeps the limits."""
    against, low, high = earthing.against, low / earthing.scale, high / earthing.scale
    cases = [against[a] == b, against[b] == a, against[a] == against[b]]
    return np.select(cases, [low[a], low[b], 0.0], 0.0), np.select(cases, [high[a], high[b], high[a] + high[b]], np.inf)
