"""The limits of one switching as rows for the compiled search. Each row is a number whose size has a range."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack

from ..base.compiled import lean_entry
from ..base.limits import LIMITS
from ..base.settings import Settings
from ..network.model import Network
from .circuit import Circuit
from .elements import TURN
from .lanes import add, conj, dot, get, larger, length, put, squared
from .load_flow import System
from .state import phase_state

POWER_OFFSET_MW = 1e5  # added to a power, so that its size grows with it in either direction
GROSS_PU, GROSS_SHARE = 0.01, 0.1  # beyond a voltage limit or a rating, and beyond today's value
FORWARDS, BACKWARDS = complex(TURN[1]), complex(TURN[2])


class Meters(NamedTuple):
    """Rows are: each slot's voltage, the rated currents, each node's unbalance, and then the limited powers."""

    against: np.ndarray  # these two are those of the `Earthing`
    scale: np.ndarray
    starts: np.ndarray  # a sparse matrix of currents: the rated ones, and then `width` for each power
    slots: np.ndarray
    weights: np.ndarray
    currents: int
    triples: np.ndarray  # the phases of the nodes whose unbalance is limited
    power_slots: np.ndarray  # [power, width]
    power_offsets: np.ndarray  # [hour, power, width]: the current of a source


class Task(NamedTuple):
    """Arrays are by scene, of those in which the plant runs."""

    system: System
    meters: Meters
    hours: np.ndarray
    shares: np.ndarray
    sides: np.ndarray
    starts: np.ndarray  # the taps' positions
    is_ramped: bool
    idle: np.ndarray
    idle_rows: np.ndarray
    low: np.ndarray  # [scene, row]
    high: np.ndarray


@lean_entry
def measure(meters: Meters, hour: int, voltage: np.ndarray, rows: np.ndarray) -> None:
    against, scale, starts, slots, weights, currents, triples, power_slots, power_offsets = meters
    count, width = len(voltage), power_slots.shape[1]
    for slot in range(count):
        put(rows, slot, scale[slot] * length(get(voltage, slot) - get(voltage, against[slot])))
    first_power = count + currents + len(triples)
    for power in range(len(power_slots)):
        put(rows, first_power + power, POWER_OFFSET_MW)
    for meter in range(len(starts) - 1):
        current = 0j
        for entry in range(starts[meter], starts[meter + 1]):
            current += weights[entry] * get(voltage, slots[entry])
        if meter < currents:
            put(rows, count + meter, current)
        else:
            power, place = divmod(meter - currents, width)
            current += power_offsets[hour, power, place]
            add(rows, first_power + power, dot(get(voltage, power_slots[power, place]), current))
    for node in range(len(triples)):
        a, b, c = get(voltage, triples[node, 0]), get(voltage, triples[node, 1]), get(voltage, triples[node, 2])
        one, other = a + FORWARDS * b + BACKWARDS * c, a + BACKWARDS * b + FORWARDS * c
        put(rows, count + currents + node, one * conj(other) * (1 / larger(squared(one), squared(other))))


class Gauges:
    """They only guide the search and carry the proof. The audit measures every answer through the table of limits."""

    def __init__(self, network: Network, settings: Settings, circuit: Circuit) -> None:
        grid, lines, width = circuit.grid, network.lines, circuit.grid.width
        self._network, self._grid = network, grid
        scenes = [one for one in circuit.scenes if network.hours[one.hour].generation_share > 0]
        # Voltage change is judged with the taps still, so where they move it has scenes of its own.
        apart = bool(settings.max_voltage_change and len(circuit.regulators))
        still = [one for one in circuit.as_saved if apart and network.hours[one.hour].generation_share > 0]
        is_still = np.repeat([False, True], [len(scenes), len(still)])[:, None]
        self.scenes = scenes = scenes + still
        hours, states = [one.hour for one in scenes], [phase_state(network, settings, circuit, one) for one in scenes]

        def allowed(name: str) -> np.ndarray:
            """[scene, element]"""
            count = len(states[0].ids(LIMITS[name]))
            own = np.array([np.broadcast_to(np.ravel(one.allowed(LIMITS[name])), count) for one in states], float)
            return np.where(is_still, LIMITS[name].sign * np.inf, own)

        def tolerance(name: str) -> float:
            return LIMITS[name].scale.tolerance

        idle, (against, scale, *_) = np.array([one.voltage for one in scenes]), circuit.earthing
        change = np.where(is_still == apart, (settings.max_voltage_change or np.inf) / 100, np.inf)
        live, node, size = circuit.is_live, np.append(grid.slot_node, 0), scale * np.abs(idle - idle[:, against])
        self._own_band = allowed("v_min")[:, node], allowed("v_max")[:, node]
        floor = np.where(live, np.maximum(self._own_band[0], size - change), 0.0)
        ceiling = np.where(live, np.minimum(self._own_band[1], size + change), np.inf)
        ceiling[:, -1] = 0.0

        rated = np.flatnonzero(np.isfinite(lines.rating_a[grid.meters[0]]))
        line = grid.meters[0][rated]
        per_percent = (lines.rating_a / grid.amperes)[line] / 100
        unbalance, reverse, export = allowed("unbalance"), allowed("reverse_flow"), allowed("export")
        whole = np.flatnonzero((circuit.phase_slots >= 0).all(axis=1) & np.isfinite(unbalance).any(axis=0))
        backwards = np.flatnonzero(np.isfinite(reverse).any(axis=0) & circuit.closed)
        limited = np.flatnonzero(np.isfinite(export).any(axis=0))
        sources = np.flatnonzero(network.nodes.is_source)[limited]
        matrix, power_slots = (
            circuit.meters if len(rated) == len(grid.meters[0]) else circuit.meters[rated],
            np.zeros((0, width), np.int64),
        )
        offsets = np.zeros((len(network.hours), len(backwards) + len(sources), width), complex)
        if offsets.size:
            into_lines, line_slots = circuit.power_meters(backwards, circuit.forwards[backwards])
            own, slots = grid.source_blocks[limited], grid.slots(sources)
            places = np.repeat(np.arange(slots.size), width), np.repeat(slots, width, axis=0).ravel()
            matrix = vstack(
                [matrix, -into_lines, csr_matrix((own.ravel(), places), (slots.size, grid.earth + 1))], "csr"
            )
            power_slots = np.vstack([line_slots.reshape(-1, width), slots])
            offsets[:, len(backwards) :] = -circuit.system.source[:, slots]
        meters = Meters(
            against,
            scale,
            matrix.indptr.astype(np.uint32),
            matrix.indices.astype(np.uint32),
            matrix.data,
            len(rated),
            circuit.phase_slots[whole],
            power_slots,
            offsets,
        )
        parts = [
            ("v_max", node, ceiling, tolerance("v_max")),
            ("loading", line, allowed("loading")[:, line] * per_percent, tolerance("loading") * per_percent),
            ("unbalance", whole, unbalance[:, whole] / 100, tolerance("unbalance") / 100),
            ("reverse_flow", backwards, POWER_OFFSET_MW + reverse[:, backwards], tolerance("reverse_flow")),
            ("export", sources, POWER_OFFSET_MW + export[:, limited], tolerance("export")),
        ]
        self._names, self._ends = [part[0] for part in parts], np.cumsum([len(part[1]) for part in parts])
        self._elements = np.concatenate([part[1] for part in parts])
        high = np.ascontiguousarray(np.hstack([part[2] for part in parts]))
        low = np.zeros(high.shape)
        low[:, : len(node)] = floor
        self.slack = np.concatenate([np.broadcast_to(part[3], len(part[1])) for part in parts])
        shares = np.array([network.hours[hour].generation_share for hour in hours], float)
        idle_rows = np.zeros(high.shape, complex)
        for hour, voltage, rows in zip(hours, idle, idle_rows):
            measure(meters, hour, voltage, rows)
        taps = np.array([one.sides for one in scenes]), np.array([one.position for one in scenes])
        is_ramped = bool(settings.independent_plants)
        self.task = Task(circuit.system, meters, np.array(hours), shares, *taps, is_ramped, idle, idle_rows, low, high)

    @cached_property
    def gross(self) -> tuple[np.ndarray, np.ndarray]:
        """The range of each row that no plant may leave on its way up, even if more output would bring it back."""
        task, (voltages, currents) = self.task, self._ends[:2]
        low, high = np.minimum(task.low, np.abs(task.idle_rows)), np.maximum(task.high, np.abs(task.idle_rows))
        high[:, :voltages] += GROSS_PU
        high[:, voltages:currents] *= 1 + GROSS_SHARE
        high[:, currents:] = np.inf
        return np.maximum(low - GROSS_PU, 0.0), high

    def limit(self, stop: int) -> tuple[str, str, str]:
        """The names of the limit, the element and the load case of a stop, as `climb.crossing` numbers them."""
        (scene, row), is_floor = divmod(stop // 2, len(self.slack)), stop % 2
        name = self._names[int(np.searchsorted(self._ends, row, "right"))]
        if name == "v_max":
            in_force = (self.task.low if is_floor else self.task.high)[scene, row]
            is_own = in_force == self._own_band[not is_floor][scene, row]
            name = "voltage_change" if not is_own else "v_min" if is_floor else "v_max"
        table = self._network.lines if LIMITS[name].at == "line" else self._network.nodes
        return name, table.id[self._elements[row]], self._network.hours[self.scenes[scene].hour].name
