"""The bounds on one switching. Where tubes do not hold with the loads as they are, smoother loads take them on."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import lanes
from .circuit import Circuit
from .climb import points_for
from .enclosure import cover_all, excess_at
from .gauges import Gauges, Task
from .tube import BOUND, Bounds, load_bounds

# Whether the loads are smoothed, and the most load flows. Few come first, since all lanes wait for the slowest.
PASSES = (False, 2), (False, 4), (True, 24), (False, 32), (True, 32)
NO_VOLTAGES = np.zeros((0, 0), complex)


class _Model(NamedTuple):
    task: Task
    bounds: Bounds
    gross: np.ndarray  # [low or high, row]


class Proof:
    def __init__(self, circuit: Circuit, gauges: Gauges, unit: complex) -> None:
        self._circuit, self._gauges, self._task, self._unit = circuit, gauges, gauges.task, unit
        self._models: dict[tuple[int, bool], _Model] = {}

    def excess(self, terminals: np.ndarray, mw: np.ndarray) -> np.ndarray:
        """[plant, scene]: above 0 where a limit is broken, with every tap at a position where it could rest."""
        task, found = self._task._replace(is_ramped=False), np.zeros((len(mw), len(self._task.hours)))
        excess_at(task, points_for(task, 1), terminals, self._unit * mw, found, NO_VOLTAGES)
        return found

    def ceilings(self, terminals: np.ndarray, from_mw: np.ndarray, may_return: np.ndarray) -> np.ndarray:
        """For each plant, an output from which nothing fits: `from_mw`, a larger one, or inf.

        A high voltage ends nothing for those whose voltage `may_return` into its band.
        """
        task, start, reached, is_done = self._task, from_mw.copy(), from_mw.copy(), np.zeros(len(from_mw), bool)
        room = points_for(task, 1), lanes.zeros(4, task.idle.shape[1])
        for is_smoothed, most_flows in PASSES:
            if not len(rows := np.flatnonzero(~is_done)):
                break
            scenes = self.excess(terminals[rows], reached[rows]).argmax(axis=1) if len(task.hours) > 1 else 0
            kinds = 2 * scenes + may_return[rows]
            for kind in np.unique(kinds).tolist():
                (scene, returns), own = divmod(kind, 2), rows[kinds == kind]
                model, found = self._model(scene, is_smoothed), (start[own], reached[own], is_done[own])
                gross = model.gross.copy() if returns else model.gross
                if returns:
                    gross[1, : task.idle.shape[1]] = np.inf
                known = model.task, task, is_smoothed, model.bounds, gross, scene
                cover_all(*known, *room, terminals[own], self._unit, most_flows, *found)
                start[own], reached[own], is_done[own] = found
        return np.where(is_done, start, np.inf)

    def _model(self, scene: int, is_smoothed: bool) -> _Model:
        if (scene, is_smoothed) not in self._models:
            self._models[scene, is_smoothed] = self._made(scene, is_smoothed)
        return self._models[scene, is_smoothed]

    def _made(self, scene: int, is_smoothed: bool) -> _Model:
        task, circuit, reference = self._task, self._circuit, self._circuit.references
        hour, anchor, earth = task.hours[scene], task.idle[scene], len(reference) - 1
        true, bounds = task.system.loads[hour], np.zeros(task.system.loads.shape[1], BOUND)
        a, b = true["a"].astype(int), true["b"].astype(int)
        bounds["a"] = np.where(a == reference[b], earth, np.where(a == earth, reference[b], a))
        bounds["b"] = np.where(b == reference[a], earth, np.where(b == earth, reference[a], b))
        if is_smoothed:
            low, high, per, size = task.low[scene], task.high[scene], true["per_base"], np.abs(anchor)
            in_band = np.clip(size, low[: earth + 1], high[: earth + 1]) / np.maximum(size, 1e-9)
            anchor, usual = anchor * in_band, np.where(circuit.is_live, anchor / np.maximum(size, 1e-9), anchor)
            usual = np.abs(usual[a] - usual[b]) * per
            bounds["is_smoothed"] = chosen = (np.maximum(true["v_min"], true["v_low"]) < usual) & (
                usual < true["v_max"]
            )
            bounds["bottom"], bounds["top"] = (low[a] - high[b]) * per, (high[a] + high[b]) * per
            bounds["least"] = np.where(chosen, true["v_low"] * (1 + 1e-9), 0.0)
            loads = task.system.loads.copy()
            for name, value in (("v_low", 0.0), ("v_min", 0.0), ("v_max", 100.0), ("ramps", 0.0)):
                loads[hour][name][chosen] = value
            task = task._replace(system=circuit.with_tangents(loads, {hour: anchor}))
        load_bounds(task.system.loads[hour], bounds)
        factors = task.system.factors
        own = Bounds(reference, factors.counted_from(reference).norms(), factors.transposed(), anchor, bounds, true)
        return _Model(task, own, np.ascontiguousarray(self._gross[:, scene]))

    @cached_property
    def _gross(self) -> np.ndarray:
        return np.array(self._gauges.gross())
