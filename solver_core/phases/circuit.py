"""One switching of a network by phase, factored and ready for load flows."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ..base.errors import InputError
from ..base.language import tr
from ..results.plans import LIVE_PU
from .blocks import Factors, factor, sweep
from .controls import Regulators
from .earthing import Earthing, earthing_of
from .grid import NOT_RADIAL, PhaseGrid, node_tree
from .load_flow import HELD, LEAST_GAIN, System, add_loads, rest_points, room_for, set_tangents, watched
from .loads import reserved_loads
from .sizes import Groups

NO_TERMINALS = np.zeros((0, 3, 2), np.int64)
NO_OUTPUT = np.zeros((0, 1), complex)


class Scene(NamedTuple):
    """A load case without new plants, and one of the places where the taps could rest in it."""

    hour: int
    sides: np.ndarray  # by control
    position: np.ndarray
    voltage: np.ndarray
    settled: bool


class Flows(NamedTuple):
    converged: np.ndarray
    voltage: np.ndarray  # [point, slot]
    position: np.ndarray  # [point, control]


class Circuit:
    def __init__(self, grid: PhaseGrid, closed: np.ndarray) -> None:
        network, width = grid.network, grid.width
        if (tree := node_tree(network, closed)) is None:
            raise InputError(tr(NOT_RADIAL))
        self.grid, self.closed, self.blocks = grid, closed, grid.blocks_when(closed)
        self.order, self.parent = tree
        start, end, sources = network.lines.from_node, network.lines.to_node, np.flatnonzero(network.nodes.is_source)
        self.forwards, blocks = self.parent[end] == start, self.blocks
        self._diagonal = grid.shunts + self._summed(start, blocks[:, :width, :width])
        self._diagonal += self._summed(end, blocks[:, width:, width:])
        self._diagonal[sources] += grid.source_blocks
        across = np.where(self.forwards[:, None, None], blocks[:, width:, :width], blocks[:, :width, width:])
        self._coupling = self._summed(np.where(self.forwards, end, start), across)
        above = self.parent[self.order]
        columns = (
            self.order,
            grid.first[self.order],
            grid.size[self.order],
            grid.first[above],
            grid.size[above] * (above >= 0),
        )
        self._tree = np.column_stack(columns)
        self.regulators = Regulators(grid, blocks, self.order)

        source = np.zeros((len(network.hours), grid.earth + 1), complex)
        fed = np.einsum("sij,sj->si", grid.source_blocks, grid.source_voltage)
        for own, hour in zip(source, network.hours):
            own[grid.slots(sources)] = fed * hour.v_set_pu[sources, None]
        factors, self.thevenin = self._factored(grid.loads)
        self._plain = System(factors, source, grid.loads, self.regulators.controls)
        self.unloaded = np.zeros_like(source)
        for index, voltage in enumerate(self.unloaded):
            sweep(factors, index, source[index].copy(), voltage)
        self.is_live = (np.abs(self.unloaded[0]) > LIVE_PU) & (grid.conductor_of <= 3)
        self.unloaded[:, self._plain.controls.inner] = self.unloaded[:, self._plain.controls.outer]
        if any(hour.plants for hour in network.hours):
            self._plain = self._plain._replace(
                loads=np.hstack([grid.loads, reserved_loads(self)]).astype(grid.loads.dtype)
            )

    def _summed(self, nodes: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        count, cells = len(self.parent), 2 * self.grid.width**2
        places = (nodes[:, None] * cells + np.arange(cells)).ravel()
        total = np.bincount(places, np.ascontiguousarray(blocks).view(float).ravel(), count * cells)
        return total.astype(float, copy=False).view(complex).reshape(count, *blocks.shape[1:])

    def _factored(self, loads: np.ndarray) -> tuple[Factors, np.ndarray]:
        """With each hour's loads in its matrix. Also the impedances within each node, in the first hour."""
        grid, order, parent = self.grid, self.order, self.parent
        own = np.tile(self._diagonal[..., None] * np.array([1, 1j]), (len(loads), 1, 1, 1, 1))
        up, down, thevenin = np.zeros((3, *own.shape), complex)
        for hour in range(len(loads)):
            add_loads(own[hour], loads[hour], grid.slot_node, grid.first)
            factor(own[hour], self._coupling, order, parent, grid.size, up[hour], down[hour], thevenin[hour])

        return Factors(self._tree, up, down, own), thevenin[0, ..., 0]

    @cached_property
    def as_saved(self) -> list[Scene]:
        """By hour, with the taps held."""
        held, saved = np.full(len(self.regulators), HELD, np.int64), np.zeros(len(self.regulators))
        starts = [Scene(hour, held, saved, voltage, True) for hour, voltage in enumerate(self.unloaded)]
        found = [self._at_rest(self._plain, start) for start in starts]
        if all(scene.settled for scene in found):
            return found
        # A load on a dead phase is its only path to earth, and must be in the matrix.
        system = self.with_tangents(self._plain.loads.copy(), dict(enumerate(self.unloaded)))
        return [scene if scene.settled else self._at_rest(system, start) for scene, start in zip(found, starts)]

    @cached_property
    def system(self) -> System:
        """With the loads' tangents in the matrix, so that a load flow with plants takes few iterations."""
        settled = {scene.hour: scene.voltage for scene in self.as_saved if scene.settled}
        return self.with_tangents(self._plain.loads.copy(), settled)

    def with_tangents(self, loads: np.ndarray, voltages: dict[int, np.ndarray]) -> System:
        """Of these loads, which get the tangents at the voltages of these hours."""
        for hour, voltage in voltages.items():
            set_tangents(loads[hour], voltage)
        return self._plain._replace(factors=self._factored(loads)[0], loads=loads)

    @cached_property
    def scenes(self) -> list[Scene]:
        """All in which the limits must hold. An hour's first is where the controls go from the saved taps."""
        if not len(self.regulators):
            return self.as_saved
        controls, start = self.regulators.controls, next((one for one in self.as_saved if one.settled), None)
        for control, position in enumerate(np.eye(len(self.regulators)) if start else ()):
            assert start
            moved = self._at_rest(self.system, start._replace(position=position))
            controls.effects[:, control] = self.watched(moved) - self.watched(start)
            if (
                controls.effects[control, control]
                < LEAST_GAIN * np.abs(controls.step[controls.control == control]).min()
            ):
                controls.effects[control, control] = 0.0
        every = self.regulators.sides()
        return [self._at_rest(self.system, one._replace(sides=sides)) for one in self.as_saved for sides in every]

    def watched(self, scene: Scene) -> np.ndarray:
        controls = self.regulators.controls
        return np.array([watched(controls, one, scene.position, scene.voltage) for one in range(len(self.regulators))])

    def _at_rest(self, system: System, start: Scene) -> Scene:
        (settled,), (voltage,), (position,) = self.flows(start, NO_TERMINALS, NO_OUTPUT, system=system)
        return start._replace(position=position, voltage=voltage, settled=bool(settled))

    def flows(
        self,
        scene: Scene,
        terminals: np.ndarray,
        output: np.ndarray,
        is_ramped: bool = False,
        start: np.ndarray | None = None,
        system: System | None = None,
    ) -> Flows:
        """`output` is [plant, point]. Each point is iterated from its voltages in `start`, or from the scene's."""
        points, system = output.shape[1], system or self.system
        first = scene.voltage if scene.settled else self.unloaded[scene.hour]
        voltage = np.tile(first, (points, 1)) if start is None else start.copy()
        position, settled = np.tile(scene.position, (points, 1)), np.zeros(points, bool)
        room = room_for(system, 3 * int((output != 0).sum(axis=0).max(initial=0)))
        plants = np.ascontiguousarray(terminals), np.ascontiguousarray(output.T, complex)
        with np.errstate(all="ignore"):  # without numba, NumPy would warn of the lanes that are not used
            rest_points(system, scene.hour, scene.sides, is_ramped, room, *plants, position, voltage, settled)
        voltage[~settled] = 0.0
        return Flows(settled, voltage, position)

    @cached_property
    def phase_slots(self) -> np.ndarray:
        """[node, phase]: the slot of each live phase, or -1."""
        slots, live = np.full((len(self.parent), 3), -1), np.flatnonzero(self.is_live)
        slots[self.grid.slot_node[live], self.grid.conductor_of[live] - 1] = live
        return slots

    @cached_property
    def earthing(self) -> Earthing:
        return earthing_of(self)

    @cached_property
    def meters(self) -> csr_matrix:
        return self.grid.currents(self.blocks, *self.grid.meters)

    @cached_property
    def line_currents(self) -> Groups:
        """In amperes."""
        meters, line, grid = self.meters, self.grid.meters[0], self.grid
        firsts, amperes = np.searchsorted(line, np.arange(len(self.closed) + 1)), grid.amperes[line]
        return Groups.of(
            firsts, meters.indptr, meters.indices, meters.data * np.repeat(amperes, np.diff(meters.indptr))
        )

    @cached_property
    def node_voltages(self) -> Groups:
        """Of the live phases, as the limits hold for them."""
        live, (against, scale, *_) = np.flatnonzero(self.is_live), self.earthing
        firsts = np.searchsorted(self.grid.slot_node[live], np.arange(len(self.parent) + 1))
        slots, weights = np.column_stack([live, against[live]]), scale[live, None] * np.array([1, -1], complex)
        return Groups.of(firsts, 2 * np.arange(len(live) + 1), slots.ravel(), weights.ravel())

    def power_meters(self, lines: np.ndarray, at_start: np.ndarray) -> tuple[csr_matrix, np.ndarray]:
        """The currents into every conductor at one end of these lines, and the slots of their voltages."""
        width = self.grid.width
        line, place = np.repeat(lines, width), (np.where(at_start, 0, width)[:, None] + np.arange(width)).ravel()
        return self.grid.currents(self.blocks, line, place), self.grid.line_slots[line, place]

    def terminals(self, nodes: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """[plant, 3, 2]: the pairs of slots that a plant feeds, in equal parts. Phase 0 is all. The earth pads."""
        slots = self.phase_slots[nodes]
        pairs = np.stack([slots, self.earthing.plant_return[slots]], axis=2)
        pairs[(slots < 0) | ((phase[:, None] != 0) & (phase[:, None] != np.arange(1, 4)))] = self.grid.earth
        return pairs
