"""Operating points by phase, in the quantities that limits are set on: each node's and each line's worst phase."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..base.cached import cached_property
from ..base.limits import Limit
from ..base.settings import Settings
from ..grid.curves import BY_POWER, BY_VOLTAGE, ratio_by_power, ratio_by_voltage
from ..grid.problem import Units
from ..network.equipment import most_reverse_mw
from ..network.model import Network
from ..powerflow.plant_rules import with_ratio
from ..powerflow.state import State
from ..results.plans import LineState, NodeState
from .circuit import NO_OUTPUT, NO_TERMINALS, Circuit, Flows, Scene
from .curves import settled_ratios
from .elements import TURN
from .load_flow import HELD
from .sizes import least_and_most


class Phasors(NamedTuple):
    converged: np.ndarray
    voltage: np.ndarray  # [slot, point]


class _Generators(NamedTuple):
    """All that the limits read of a Problem."""

    units: Units | None


@dataclass(frozen=True, eq=False)
class PhaseState(State):
    """`phase_state` makes one. The balanced grid, tree and loads of a State are absent."""

    circuit: Circuit = None  # type: ignore[assignment]
    scene: Scene = None  # type: ignore[assignment]
    terminals: np.ndarray = None  # type: ignore[assignment]
    near: tuple[np.ndarray, np.ndarray] | None = None  # set points, and voltages close to their load flows
    # Where a curve applies, each point has one plant, and only the active part of its `output` counts.
    widest: float | None = None  # q over p at its least power factor
    full_mw: np.ndarray | None = None  # by point

    @cached_property
    def given(self) -> np.ndarray:
        """`output`, with the reactive power of the curve."""
        if (widest := self.widest) is None or not (self.output.real > 0).any():
            return self.output
        if self.settings.inverter_curve == BY_POWER:
            assert self.full_mw is not None
            share = self.output.real.sum(axis=0) / np.maximum(self.full_mw, 1e-300)
            return with_ratio(self.output, ratio_by_power(widest, share))

        def asked_at(ratio: np.ndarray) -> np.ndarray:
            return replace(self, output=with_ratio(self.output, ratio), widest=None)._asked_ratio(widest)

        return with_ratio(self.output, settled_ratios(asked_at, widest, self.points))

    @property
    def _plant_slots(self) -> np.ndarray:
        """[point, 3], of the plant that runs there. The earth pads."""
        return np.asarray(self.terminals[self.output.real.argmax(axis=0), :, 0])

    def _asked_ratio(self, widest: float) -> np.ndarray:
        """By point: Q(U) at the mean voltage of the plant's phases."""
        slots = self._plant_slots
        used, own = slots != self.circuit.grid.earth, self._magnitude[slots, np.arange(self.points)[:, None]]
        mean = (own * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
        return np.asarray(ratio_by_voltage(self.settings, widest, mean))

    @property
    def off_curve_mvar(self) -> np.ndarray:
        missed = np.zeros((len(self.network.nodes), self.points))
        if self.widest is not None and self.settings.inverter_curve == BY_VOLTAGE and (self.output.real > 0).any():
            wanted = with_ratio(self.output, self._asked_ratio(self.widest))
            nodes = self.circuit.grid.slot_node[self._plant_slots.min(axis=1)]
            missed[nodes, np.arange(self.points)] = np.abs(wanted - self.given).sum(axis=0)
        return missed

    @cached_property
    def solved(self) -> Flows:
        scene = self.scene
        if self.output.any():
            start = None
            if self.near:
                full = self.network.hours[scene.hour].generation_share * np.abs(self.near[0]).sum(axis=0)
                part = np.abs(self.output).sum(axis=0) / np.maximum(full, 1e-300)
                start = (
                    self.near[1]
                    if (np.abs(part - 1) < 1e-9).all()
                    else scene.voltage + part[:, None] * (self.near[1] - scene.voltage)
                )
            return self.circuit.flows(scene, self.terminals, self.given, self.settings.independent_plants, start)
        return Flows(*(np.repeat([one], self.points, 0) for one in (scene.settled, scene.voltage, scene.position)))

    @cached_property
    def flows(self) -> Phasors:  # type: ignore[override]
        return Phasors(self.solved.converged, self.solved.voltage.T)

    @cached_property
    def off(self) -> PhaseState:  # type: ignore[override]
        """With the taps still."""
        if not self.output.any():
            return self
        if (self.solved.position == self.scene.position).all():
            return replace(self, output=np.zeros((len(self.output), 1), complex))
        off = replace(self, output=np.zeros_like(self.output))
        held = self.scene._replace(sides=np.full_like(self.scene.sides, HELD), position=self.solved.position)
        vars(off)["solved"] = self.circuit.flows(held, self.terminals, off.output)
        return off

    def quick_flows(self) -> Any:
        return self.flows

    def allowed(self, limit: Limit) -> Any:
        return super().allowed(limit) if limit.by_phase else limit.sign * np.inf

    @cached_property
    def _magnitude(self) -> np.ndarray:
        """By slot, as the limits hold for it."""
        against, scale, *_ = self.circuit.earthing
        return np.asarray(_sizes(self.flows.voltage - self.flows.voltage[against]) * scale[:, None])

    @cached_property
    def _voltage_range(self) -> tuple[np.ndarray, np.ndarray]:
        return least_and_most(self.circuit.node_voltages, self.solved.voltage)

    @property
    def lowest_pu(self) -> np.ndarray:
        return self._voltage_range[0]

    @property
    def highest_pu(self) -> np.ndarray:
        return self._voltage_range[1]

    @cached_property
    def voltage_pu(self) -> np.ndarray:
        """The phase that is farthest from nominal."""
        return np.where(self.highest_pu - 1 > 1 - self.lowest_pu, self.highest_pu, self.lowest_pu)

    @property
    def change_percent(self) -> np.ndarray:
        """The worst of each node's phases. One that is not live reads as the earth."""
        slots, change = self.circuit.phase_slots, np.abs(self._magnitude - self.off._magnitude)
        return np.asarray(100 * np.maximum(np.maximum(change[slots[:, 0]], change[slots[:, 1]]), change[slots[:, 2]]))

    @property
    def most_unbalance(self) -> float:
        return np.inf if self.settings.max_unbalance is None else self.settings.max_unbalance

    @cached_property
    def unbalance_percent(self) -> np.ndarray:
        """The lesser sequence over the greater, so that the order in which the phases are numbered does not count."""
        slots = self.circuit.phase_slots
        whole, found = (slots >= 0).all(axis=1), np.zeros((len(slots), self.points))
        one, other = (np.abs(turn @ self.flows.voltage[slots[whole]]) for turn in (TURN, TURN.conj()))
        found[whole] = 100 * np.minimum(one, other) / np.maximum(np.maximum(one, other), 1e-12)
        return found

    def _meter_a(self, meters: np.ndarray) -> np.ndarray:
        circuit, controls = self.circuit, self.circuit.regulators.controls
        line, place = (one[meters] for one in circuit.grid.meters)
        found = _sizes(circuit.meters[meters] @ self.flows.voltage) * circuit.grid.amperes[line, None]
        for row, step, control in zip(circuit.regulators.rows, controls.step, controls.control):
            tapped = (line == row) & (place // circuit.grid.width == circuit.grid.taps[row].end)
            found[tapped] /= 1 + step * self.solved.position[:, control]
        return found

    @cached_property
    def current_a(self) -> np.ndarray:
        circuit, line = self.circuit, self.circuit.grid.meters[0]
        found = least_and_most(circuit.line_currents, self.solved.voltage)[1]
        if len(tapped := circuit.regulators.rows):
            found[tapped], meters = 0.0, np.flatnonzero(np.isin(line, tapped))
            np.maximum.at(found, line[meters], self._meter_a(meters))
        return found

    @cached_property
    def loading_percent(self) -> np.ndarray:
        return np.asarray(self.current_a * (100 / self.network.lines.rating_a)[:, None])

    @cached_property
    def export_mw(self) -> np.ndarray:
        grid, sources = self.circuit.grid, np.flatnonzero(self.network.nodes.is_source)
        voltage, v_set = self.flows.voltage[grid.slots(sources)], grid.network.hours[self.scene.hour].v_set_pu[sources]
        current = grid.source_blocks @ (voltage - (grid.source_voltage * v_set[:, None])[:, :, None])
        return np.asarray((voltage * current.conj()).real.sum(axis=1))

    @cached_property
    def most_reverse_mw(self) -> Any:
        return most_reverse_mw(self.network, self.settings)[:, None]

    @cached_property
    def reverse_mw(self) -> np.ndarray:
        """Of all phases together."""
        rows = np.flatnonzero(np.isfinite(self.most_reverse_mw[:, 0]) & self.circuit.closed)
        found = np.full((len(self.network.lines), self.points), -1e9)  # an open line is free of the limit
        found[rows] = -self._power(rows, self.circuit.forwards[rows]).real
        return found

    def _power(self, lines: np.ndarray, at_start: np.ndarray) -> np.ndarray:
        meters, slots = self.circuit.power_meters(lines, at_start)
        power = self.flows.voltage[slots] * (meters @ self.flows.voltage).conj()
        return np.asarray(power.reshape(len(lines), self.circuit.grid.width, self.points).sum(axis=1))

    @cached_property
    def line_power(self) -> np.ndarray:
        return self._power(np.arange(len(self.network.lines)), np.ones(len(self.network.lines), bool))

    @property
    def losses_mw(self) -> np.ndarray:
        """By point, in the lines and transformers."""
        count = len(self.network.lines)
        return np.asarray((self.line_power + self._power(np.arange(count), np.zeros(count, bool))).real.sum(axis=0))

    def node_states(self) -> tuple[NodeState, ...]:
        """Every phase that a node has, also a dead one."""
        grid, (against, scale, *_), found = self.circuit.grid, self.circuit.earthing, []
        to_earth, limited = _sizes(self.flows.voltage[:, 0]).tolist(), self._magnitude[:, 0].tolist()
        whole, differs = (self.circuit.phase_slots >= 0).all(axis=1), (against != grid.earth) | (scale != 1)
        others = set(grid.slot_node[differs[:-1]].tolist())
        for node, (name, first) in enumerate(zip(self.network.nodes.id, grid.first.tolist())):
            slots = {str(one): first + place for place, one in enumerate(grid.conductors[node]) if one <= 3}
            phases, supplied = ({key: own[slot] for key, slot in slots.items()} for own in (to_earth, limited))
            unbalance = float(self.unbalance_percent[node, 0]) if whole[node] else None
            v_pu = float(self.voltage_pu[node, 0])
            found.append(NodeState(name, v_pu, phases, unbalance, supplied if node in others else None))
        return tuple(found)

    def line_states(self) -> tuple[LineState, ...]:
        grid, lines = self.circuit.grid, self.network.lines
        line, place = grid.meters
        phases: list[dict[str, float]] = [{} for _ in lines.id]
        amperes = self._meter_a(np.arange(len(line)))[:, 0].tolist()
        for row, conductor, current in zip(line.tolist(), grid.conductor_of[grid.outer_slots[line, place]], amperes):
            phases[row][str(conductor)] = max(current, phases[row].get(str(conductor), 0.0))
        columns = self.circuit.closed, self.current_a[:, 0], self.loading_percent[:, 0], self.line_power[:, 0]
        return tuple(
            LineState(name, closed, current, loading if rated else None, power.real, power.imag, own)
            for name, rated, own, closed, current, loading, power in zip(
                lines.id, np.isfinite(lines.rating_a), phases, *(column.tolist() for column in columns)
            )
        )


def _sizes(phasors: np.ndarray) -> np.ndarray:
    """Several times faster than `abs`, which guards against overflow."""
    return np.asarray(np.sqrt(phasors.real**2 + phasors.imag**2))


@lru_cache(16)
def _still(settings: Settings) -> Settings:
    """Without what would send the audit into the balanced load flow."""
    return replace(settings, regulate=False, max_total_voltage_change=None)


def phase_state(
    network: Network,
    settings: Settings,
    circuit: Circuit,
    scene: Scene,
    terminals: np.ndarray | None = None,
    output: np.ndarray | None = None,
    units: Units | None = None,
) -> PhaseState:
    """`output` is complex, [plant, point]. With `units`, the plants are the network's new generators."""
    absent: Any = None
    return PhaseState(
        network,
        _still(settings),
        _Generators(units),  # type: ignore[arg-type]
        absent,
        absent,
        absent,
        network.generators.node,
        NO_OUTPUT if output is None else output,
        network.hours[scene.hour].name,
        are_generators=units is not None,
        circuit=circuit,
        scene=scene,
        terminals=NO_TERMINALS if terminals is None else terminals,
    )
