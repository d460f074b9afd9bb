"""Operating points of one switching, in the quantities that limits are set on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Callable, Protocol

import numpy as np

from ..base.cached import cached_property
from ..base.limits import Limit
from ..base.settings import Settings
from ..grid.curves import BY_VOLTAGE, NO_CURVE, ratio_by_voltage
from ..grid.nose import SPARE, counts
from ..grid.problem import Problem
from ..grid.tree import Tree
from ..network.equipment import most_reverse_mw
from ..network.model import Network
from .batch import Demand, Flows
from .fault_state import FaultState
from .lines import line_flows
from .plant_rules import settled, voltage_slopes, widest_ratios, with_ratio, without_generation
from .reverse import reverse_mw
from .sweep import Flow, load_flow, meter_currents


class Sweeper(Protocol):
    def run(self, demand: Demand, v_set: np.ndarray) -> Flows: ...


@dataclass(frozen=True, eq=False)
class State:
    """Quantities are [element, point], and are computed when a limit first asks for them.

    A point is an hour, or one of several plants tried in the same hour. `load` and `v_set` may have one for all.
    """

    network: Network
    settings: Settings
    problem: Problem
    tree: Tree
    load: Demand  # its places are rows of the node table
    v_set: np.ndarray  # [source, point], in bus order
    plant_nodes: np.ndarray
    output: np.ndarray  # complex, [plant, point]
    hour: str = ""  # the load case whose eased limits apply
    are_generators: bool = False  # the plants are the network's new generators, whose own limits then count
    set_point_mw: np.ndarray | None = None  # theirs, [plant, 1], in the first case only
    batch: Sweeper | None = None  # sweeps many points at once
    idle: tuple[State, np.ndarray] | None = None  # a state with the plants off, and its point for each of these
    worst_off: Callable[[Limit], np.ndarray] | None = None  # with the plants off, where taps would then be elsewhere
    bare_power: np.ndarray | None = None  # `load.power` without any generation, where reserved plants are part of it

    @property
    def points(self) -> int:
        return self.output.shape[1]

    @cached_property
    def off(self) -> State:
        """The same with the plants off."""
        if self.idle:
            idle, points = self.idle
            off = replace(self, plant_nodes=idle.plant_nodes, output=idle.output[:, points], idle=None)
            vars(off)["flows"] = idle.flows.of_hours(points)
            return off
        if not self.output.any():
            return self
        return replace(
            self,
            plant_nodes=self.plant_nodes[:0],
            output=np.zeros((0, self.load.series.shape[1]), complex),
        )

    @cached_property
    def without_generation(self) -> State:
        """The same with the plants off, and the existing generation too."""
        load, bare = self.load, self.bare_power
        load = replace(load, power=without_generation(self.network, load.bus, load.power) if bare is None else bare)
        none = np.zeros((0, load.series.shape[1]), complex)
        return replace(self, load=load, plant_nodes=self.plant_nodes[:0], output=none, idle=None)

    @cached_property
    def given(self) -> np.ndarray:
        """`output`, with the reactive power at which Q(U) settles, where that curve applies."""
        if self.settings.inverter_curve != BY_VOLTAGE or not self.output.any():
            return self.output
        plain, grid, nodes = replace(self.settings, inverter_curve=NO_CURVE), self.problem.grid, self.plant_nodes
        return settled(
            self.settings,
            self.output,
            widest_ratios(self.network, self.problem, nodes),
            voltage_slopes(grid, self.tree, grid.node_bus[nodes]),
            lambda output: replace(self, settings=plain, output=output).voltage_pu[nodes],
        )

    @property
    def off_curve_mvar(self) -> np.ndarray:
        """By node: how far from Q(U) its plants have settled."""
        missed, nodes = np.zeros((len(self.network.nodes), self.points)), self.plant_nodes
        if self.settings.inverter_curve == BY_VOLTAGE:
            widest = widest_ratios(self.network, self.problem, nodes)
            wanted = with_ratio(self.output, ratio_by_voltage(self.settings, widest, self.voltage_pu[nodes]))
            np.add.at(missed, nodes, np.abs(wanted - self.given))
        return missed

    def with_plants(self, points: np.ndarray, nodes: np.ndarray, output: np.ndarray) -> State:
        """Some points of a state without plants, with these running."""
        load, v_set = replace(self.load, series=self.load.series[:, points]), self.v_set[:, points]
        return replace(self, load=load, v_set=v_set, plant_nodes=nodes, output=output, idle=(self, points))

    def ids(self, limit: Limit) -> np.ndarray:
        return self.column(limit, "id")

    def column(self, limit: Limit, name: str) -> np.ndarray:
        """A field of the elements that a limit is about."""
        network = self.network
        table = (
            network.lines if limit.at == "line" else network.generators if limit.at == "generator" else network.nodes
        )
        values: np.ndarray = getattr(table, name)
        return values[network.nodes.is_source] if limit.at == "source" else values

    def allowed(self, limit: Limit) -> Any:
        allowed = self._own_limit(limit)
        if (limit.name, self.hour) not in self.network.eased_rows:
            return allowed
        if limit.at != "source":
            return self.network.with_easing(limit.name, self.hour, np.ravel(allowed))[:, None]
        by_node = np.zeros(len(self.network.nodes))
        by_node[self.network.nodes.is_source] = np.ravel(allowed)
        return self.network.with_easing(limit.name, self.hour, by_node)[self.network.nodes.is_source, None]

    def _own_limit(self, limit: Limit) -> Any:
        if limit.allowed:
            return limit.allowed(self)
        setting = getattr(self.settings, limit.setting) if limit.setting else None
        usual = limit.sign * np.inf if setting is None else setting
        if not limit.field:
            return usual
        own = self.column(limit, limit.field)
        return np.where(np.isnan(own), usual, own)[:, None]

    @cached_property
    def voltage_pu(self) -> np.ndarray:
        return self.flows.voltage.take(self.problem.grid.node_bus, axis=0)

    @property
    def lowest_pu(self) -> np.ndarray:
        """Of a node's phases, which here are alike."""
        return self.voltage_pu

    @property
    def highest_pu(self) -> np.ndarray:
        return self.voltage_pu

    @property
    def change_percent(self) -> np.ndarray:
        return np.asarray(100 * abs(self.voltage_pu - self.off.voltage_pu))

    @property
    def most_unbalance(self) -> float:
        return np.inf

    @cached_property
    def loading_percent(self) -> np.ndarray:
        grid, lines = self.problem.grid, self.network.lines
        meters = np.arange(len(grid.meter_line))
        loading = self._loading_at(meters)
        if (grid.meter_line[1:] == grid.meter_line[:-1]).any():  # the two ends of one line
            np.maximum(loading, self._loading_at(meters[::-1]), out=loading)
        if (couplers := (grid.line_branch < 0) & np.isfinite(lines.rating_a)).any():
            loading[couplers] = 100 * self._line_flows[0][couplers].real / lines.rating_a[couplers, None]
        return loading

    def _loading_at(self, meters: np.ndarray) -> np.ndarray:
        """By line, at the last of these meters that it has. In place, as a site map's arrays are large."""
        grid, count = self.problem.grid, len(self.network.lines)
        if not len(meters):
            return np.zeros((count, self.points))
        meter, scale = np.zeros(count, np.int64), np.zeros((count, 1))
        meter[grid.meter_line[meters]], scale[grid.meter_line[meters], 0] = meters, 100 / grid.meter_rating[meters]
        loading = self.flows.current.take(meter, axis=0)
        np.abs(loading, out=loading)
        loading *= scale
        return loading

    @cached_property
    def export_mw(self) -> np.ndarray:
        grid = self.problem.grid
        return self.flows.export[np.cumsum(grid.is_source)[grid.node_bus[self.network.nodes.is_source]] - 1]

    @cached_property
    def most_reverse_mw(self) -> Any:
        return np.inf if self.problem.max_reverse is None else most_reverse_mw(self.network, self.settings)[:, None]

    @cached_property
    def reverse_mw(self) -> np.ndarray:
        return self.reverse_mw_in(self.flows)

    def reverse_mw_in(self, flows: Flows) -> np.ndarray:
        limited = np.isfinite(self.most_reverse_mw[:, 0])
        return reverse_mw(self.network, self.problem.grid, self.tree, self._demand(), flows.voltage, limited)

    @cached_property
    def faults(self) -> FaultState:
        return FaultState(self.network, self.settings, self.problem, self.tree, self.plant_nodes, self.output.real)

    @property
    def line_power(self) -> np.ndarray:
        """Complex, into each line at its from end."""
        return self._line_flows[1]

    @property
    def reactive_range(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the new generators, at their present output."""
        units, p = self.problem.units, self.output.real.T
        return np.maximum(units.q_min, units.q_ratio_min * p).T, np.minimum(units.q_max, units.q_ratio_max * p).T

    def node_demand(self, point: int) -> np.ndarray:
        load, demand = self.load, np.zeros(len(self.network.nodes), complex)
        np.add.at(demand, load.bus, load.power * load.series[load.row, point % load.series.shape[1]])
        np.subtract.at(demand, self.plant_nodes, self.given[:, point])
        return demand

    def flow(self, point: int) -> Flow | None:
        """One point's load flow, with its phasors. None if there is no solution that counts."""
        if point not in self._single_flows:
            grid, flow = self.problem.grid, self._flow_of(self.node_demand(point), point)
            connections = grid.node_bus[self.plant_nodes[(self.output[:, point] != 0) | self.are_generators]]
            is_upper = flow and counts(grid, self.tree, flow.voltage, flow.series_current, connections)
            self._single_flows[point] = flow if is_upper else None
        return self._single_flows[point]

    def collapses_with_more(self, point: int) -> bool:
        """Whether a little more of the plants' output has no load flow at all."""
        by_node = self.node_demand(point)
        np.subtract.at(by_node, self.plant_nodes, SPARE * self.given[:, point])
        return bool(self.given[:, point].any()) and self._flow_of(by_node, point) is None

    def _flow_of(self, by_node: np.ndarray, point: int) -> Flow | None:
        grid = self.problem.grid
        demand = np.bincount(grid.node_bus, by_node.real) + 1j * np.bincount(grid.node_bus, by_node.imag)
        v_set = np.ones(grid.bus_count)
        v_set[grid.is_source] = self.v_set[:, point % self.v_set.shape[1]]
        return load_flow(grid, self.tree, demand, v_set)

    def quick_flows(self) -> Flows:
        """The points that the batch settles."""
        return self.batch.run(self._demand(), self.v_set) if self.batch else Flows.empty(self.problem.grid, self.points)

    @cached_property
    def flows(self) -> Flows:
        """The single sweep is the more patient, and so has the last word on whether a point has a load flow."""
        grid = self.problem.grid
        flows = self.quick_flows()
        for point in np.flatnonzero(~flows.converged).tolist():
            flows.state[:, point] = 0.0
            if flow := self.flow(point):
                flows.converged[point], flows.voltage[:, point] = True, np.abs(flow.voltage)
                flows.current[:, point] = meter_currents(grid, self.tree, flow)
                flows.export[:, point] = -flow.supply[grid.is_source].real
        return flows

    @cached_property
    def _single_flows(self) -> dict[int, Flow | None]:
        return {}

    @cached_property
    def _line_flows(self) -> np.ndarray:
        """Amperes and power by line, from the phasors of one point after another."""
        found = np.zeros((2, len(self.network.lines), self.points), complex)
        for point in range(self.points):
            if flow := self.flow(point):
                found[:, :, point] = line_flows(
                    self.network, self.problem.grid, self.tree, flow, self.node_demand(point)
                )
        return found

    def _demand(self) -> Demand:
        load, plants = self.load, len(self.plant_nodes)
        hours = np.broadcast_to(load.series, (len(load.series), self.points))
        return Demand(
            self.problem.grid.node_bus[np.concatenate([load.bus, self.plant_nodes, self.plant_nodes])],
            np.concatenate([load.power, np.repeat([-1, -1j], plants)]),
            np.concatenate([load.row, len(hours) + np.arange(2 * plants)]),
            np.concatenate([hours, self.given.real, self.given.imag]),
        )
