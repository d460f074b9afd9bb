"""An OpenDSS model as tables. Each row keeps its model by phase, and its plain fields sum that up."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import Finding, InputError
from ...base.hosting import delegated
from ...base.language import tr, trn
from ...intake.raw import CaseTables, RawTable
from ...network.model import Lines, Network, Nodes
from ...phases.circuit import NO_OUTPUT, NO_TERMINALS, Circuit
from ...phases.elements import SPARE, TURN, Load, model_text, packed
from ...phases.grid import PhaseGrid, node_tree
from .devices import Device, cannot_model, generation_of, holds_its_output, loads_of
from .regulators import read_controls
from .script import MOST_ITERATIONS, Script

AGREES_PU, DEAD_PU = 1e-4, 0.05
UNRATED_A = 99999.0  # what models write for no limit
_PASSIVE = {"line", "transformer", "autotrans", "capacitor", "reactor", "fault"}
_GENERATING = {"generator", "pvsystem", "storage"}
_WITHOUT_CURRENT = set(
    "monitor energymeter sensor regcontrol capcontrol swtcontrol fuse relay recloser invcontrol expcontrol"
    " storagecontroller gendispatcher".split()
)
Row = dict[str, Any]


def read_opendss(path: Path, own_generators: bool = True) -> CaseTables:
    script = Script()
    from dss import DSSException

    script.run(path)
    try:
        reader = _Reader(script, path)
        nodes, lines = reader.rows()
    except DSSException as error:
        raise InputError(
            tr("OpenDSS cannot solve {path}: {split}", path=path.name, split=" ".join(str(error.args[-1]).split()))
        ) from None
    script.findings += _check_agreement(nodes, lines, reader.voltage_pu, reader.phasors)
    return CaseTables(
        RawTable("nodes", pd.DataFrame(nodes)),
        RawTable("lines", pd.DataFrame(lines)),
        name=reader.circuit.Name,
        findings=tuple(dict.fromkeys(script.findings)),
        has_spare_nodes=True,
    )


def settled(script: Script, name: str) -> Any:
    """The circuit, solved closely with its controls at rest, and then held there."""
    engine = script.engine
    if not engine.NumCircuits:
        raise InputError(tr("{name} defines no circuit. Choose the model's master file.", name=name))
    solution = engine.ActiveCircuit.Solution
    solution.MaxIterations = solution.MaxControlIterations = MOST_ITERATIONS
    solution.Solve()
    engine.Text.Command = "set controlmode=off tolerance=1e-9"
    solution.Solve()
    if not solution.Converged:  # rounding in a stiff model may keep it from the closer tolerance
        engine.Text.Command = "set tolerance=1e-6"
        solution.Solve()
    if not solution.Converged:
        raise InputError(
            tr("The load flow of {name} does not converge in OpenDSS. Mend the model there first.", name=name)
        )
    return engine.ActiveCircuit


class _Reader:
    def __init__(self, script: Script, path: Path) -> None:
        self._script, self._path, self.circuit = script, path, settled(script, path.name)
        self.voltage_pu = dict(zip(self.circuit.AllNodeNames, self.circuit.AllBusVmagPu))
        volts = np.asarray(self.circuit.AllBusVolts, float).view(complex)
        self.phasors = dict(zip(self.voltage_pu, (volts / 1000).tolist()))  # in kV
        self._buses = self._read_buses()
        self._taps, self._held = read_controls(self.circuit, lambda bus: self._buses[bus]["kv"])
        self._loads: dict[str, list[Load]] = defaultdict(list)
        self._shunts: dict[str, list[Device]] = defaultdict(list)
        self._held_outputs: list[str] = []
        self._sources: dict[str, tuple[Device, float, np.ndarray]] = {}

    def rows(self) -> tuple[list[Row], list[Row]]:
        circuit, lines, ties = self.circuit, [], {}
        for name in circuit.AllElementNames:
            circuit.SetActiveElement(name)
            element, kind = circuit.ActiveCktElement, name.partition(".")[0].lower()
            if kind in ("line", "transformer") and (end := self._open_end(element, kind)):
                ties[name] = end
            elif element.Enabled and kind not in _WITHOUT_CURRENT:
                lines += self._read_element(Device.active(circuit), kind)
        for name in ties:  # only a closed line has its matrix
            circuit.SetActiveElement(name)
            circuit.ActiveCktElement.Enabled = True
            for terminal in (1, 2):
                circuit.ActiveCktElement.Close(terminal, 0)
        if ties:
            self._script.engine.Text.Command = "makebuslist"
            circuit.Solution.BuildYMatrix(1, True)
        for name, end in ties.items():
            circuit.SetActiveElement(name)
            device = Device.active(circuit)
            if len(device.buses) == 2 and all(bus in self._buses for bus in device.buses):
                lines.append({**self._line(device, closed=False), "open_at": end})
        has_switches = any(row["switchable"] and row["closed"] for row in lines)
        for row in lines:
            row["switchable"] |= not row["closed"] or (not has_switches and row["id"].startswith("line."))
        if not has_switches:
            message = tr("No closed line is marked as a switch, so a plan may open any line.")
            self._script.findings.append(Finding("warning", "no_switches", message, assumed=bool(ties)))
        self._script.findings += self._warnings()
        return [self._node(name) for name in self._buses], lines

    def _warnings(self) -> Iterator[Finding]:
        if self._held_outputs:
            message = tr(
                "These generators keep the power at which the model settles, whatever their voltage does: {names}.",
                names=", ".join(self._held_outputs[:20]),
            )
            yield Finding("warning", "output_held", message, assumed=True)
        sizes: dict[str, list[float]] = defaultdict(list)
        for name, size in self.voltage_pu.items():
            bus, _, node = name.rpartition(".")
            sizes[bus] += [size] * (int(node) <= 3)
        off = [bus for bus, own in sizes.items() if own and (DEAD_PU < max(own) < 0.75 or min(own) > 1.3)]
        if off:
            message = trn(
                "{count} bus is far from its base voltage, so the voltage limits do not fit it. It is {name}, at"
                " {size:.2f} pu.",
                "{count} buses are far from their base voltage, so the voltage limits do not fit them. One is {name},"
                " at {size:.2f} pu.",
                len(off),
                name=off[0],
                size=max(sizes[off[0]]),
            )
            remedy = tr("Add their voltage, line to line, to Set VoltageBases in the model.")
            yield Finding("warning", "base_voltage_off", message, remedy=remedy, assumed=True, elements=tuple(off))

    def _read_buses(self) -> dict[str, Row]:
        circuit = self.circuit
        buses = range(circuit.NumBuses)
        if not any(circuit.Buses[index].Coorddefined for index in buses):
            for path in sorted(one for one in self._path.parent.iterdir() if one.stem.lower() == "buscoords")[:1]:
                with suppress(Exception):  # the script does not ask for it, so it must not stop the reading
                    self._script.coordinates(path.resolve())
                    self._script.findings.append(
                        Finding("note", "coordinates", tr("Coordinates are from {path}.", path=path.name))
                    )
        found = {}
        for index in buses:
            bus = circuit.Buses[index]
            if not bus.kVBase and max(bus.VMagAngle[::2], default=0.0) > 1:
                raise InputError(
                    tr(
                        "Bus {name} has no base voltage. End the model with Set VoltageBases and CalcVoltageBases.",
                        name=bus.Name,
                    )
                )
            x, y = (bus.x, bus.y) if bus.Coorddefined else (math.nan, math.nan)
            kv = float(f"{(bus.kVBase or 1.0) * math.sqrt(3):.10g}")
            found[bus.Name.lower()] = {"kv": kv, "x": x, "y": y, "conductors": {int(node) for node in bus.Nodes}}
        return found

    def _open_end(self, element: Any, kind: str) -> str | None:
        if not element.Enabled:
            return "both" if kind == "line" else None
        phases = range(1, element.NumPhases + 1)
        ends = [name for end, name in ((1, "from"), (2, "to")) if all(element.IsOpen(end, one) for one in phases)]
        return "both" if len(ends) == 2 else ends[0] if ends else None

    def _read_element(self, device: Device, kind: str) -> list[Row]:
        buses = device.buses
        if not buses:
            return []
        if kind == "load" or kind in _GENERATING:
            if not self.circuit.ActiveCktElement.IsOpen(1, 0):
                self._loads[buses[0]] += (loads_of if kind == "load" else generation_of)(self.circuit, device)
                self._held_outputs += [device.name] * holds_its_output(self.circuit, device)
        elif kind == "vsource" and len(buses) == 1 and buses[0] not in self._sources:
            self._sources[buses[0]] = self._source(device)
        elif kind not in _PASSIVE:
            raise cannot_model(device.name, tr("No element of this kind, or connected in this way, is modelled."))
        elif len(buses) == 1:
            self._shunts[buses[0]].append(device)
        elif len(buses) == 2:
            return [self._line(device)]
        elif len(buses) == 3 and kind == "transformer":
            main, jumper = device.on_two_buses()
            return [self._line(main), self._line(jumper, share=self._share_of_winding(device, buses[2]))]
        else:
            raise cannot_model(
                device.name, tr("It joins {count} buses, and a transformer may join only three.", count=len(buses))
            )
        return []

    def _share_of_winding(self, device: Device, bus: str) -> float:
        """The rated amperes of the winding at this bus, over those of the first."""
        own, amperes = self.circuit.Transformers, dict[str, float]()
        own.Name = device.name.partition(".")[2]
        for own.Wdg, name in enumerate(self.circuit.ActiveCktElement.BusNames, 1):
            amperes.setdefault(name.partition(".")[0].lower(), own.kVA / own.kV)
        return float(amperes[bus] / amperes[device.buses[0]])

    def _source(self, device: Device) -> tuple[Device, float, np.ndarray]:
        sources = self.circuit.Vsources
        sources.Name = device.name.partition(".")[2]
        count, kv = sources.Phases, self._buses[device.buses[0]]["kv"]
        to_earth = sources.BasekV / (1.0 if count == 1 else 2 * math.sin(math.pi / count))
        angles = np.radians(sources.AngleDeg - 360 / count * np.arange(count))
        return device, sources.pu, to_earth * math.sqrt(3) / kv * np.exp(1j * angles)

    def _line(self, device: Device, closed: bool = True, share: float = 1.0) -> Row:
        element, (start, end), is_line = self.circuit.ActiveCktElement, device.buses, device.name.startswith("line.")
        here, there = device.nodes_at(start), device.nodes_at(end)
        y = device.on([(start, node) for node in here] + [(end, node) for node in there])
        if np.abs(y - y.T).max() > 1e-9 * np.abs(y).max():
            raise cannot_model(device.name, tr("Its admittance matrix is not symmetric."))
        for bus, nodes in ((start, here), (end, there)):
            self._buses[bus]["conductors"].update(nodes)
        kv = self._buses[start]["kv"], self._buses[end]["kv"]
        ohm, ratio = _positive_sequence(y, here, there, kv, is_line)
        is_wound = device.name.startswith(("transformer.", "autotrans."))
        row = {
            "id": device.name,
            "from_node": start,
            "to_node": end,
            "r_ohm": max(ohm.real, 0.0),
            "x_ohm": ohm.imag,
            "ratio": ratio,
            "rating_a": share * element.NormalAmps * kv[0] / min(kv)
            if 0 < element.NormalAmps < UNRATED_A
            else math.inf,
            "closed": closed,
            "is_transformer": float(is_wound),
            "switchable": is_line and element.Properties("switch").Val.lower()[:1] in ("y", "t"),
            "open_at": "both",
            "phases": "".join("ABC"[node - 1] for node in here if node <= 3),
        }
        model: dict[str, Any] = {"from": here, "to": there, "rated_ends": 1 if is_wound else 2, "y": packed(y)}
        model |= {} if closed else {"closed": False}
        model |= {"tap": self._taps[device.name]._asdict()} if device.name in self._taps else {}
        return {**row, "phase_model": model_text("lines", row, **model)}

    def _node(self, name: str) -> Row:
        bus, loads = self._buses[name], self._loads[name]
        nodes = sorted(bus["conductors"])
        conductors = [(name, node) for node in nodes]
        model: dict[str, Any] = {"conductors": nodes}
        row = {
            "id": name,
            **{field: bus[field] for field in ("kv", "x", "y")},
            "p_mw": sum(load.p_mw for load in loads),
            "q_mvar": sum(load.q_mvar for load in loads),
            "generation_mw": max(0.0, -sum(load.p_mw for load in loads if load.is_generation)),
            "is_source": name in self._sources,
            "v_set_pu": 1.0,
            "shunt_mw": 0.0,
            "shunt_mvar": 0.0,
        }
        if loads:
            model["loads"] = [
                [float(value) if place > 1 else value for place, value in enumerate(one)] for one in loads
            ]
        if self._shunts[name]:
            y, nominal = sum(device.on(conductors) for device in self._shunts[name]), _nominal(nodes)
            drawn = complex(nominal @ np.conj(y @ nominal)) * bus["kv"] ** 2 / 3
            model["y"] = packed(np.asarray(y))
            row.update(shunt_mw=drawn.real, shunt_mvar=drawn.imag)
        if name in self._sources:
            model["held"] = self._held
            device, row["v_set_pu"], phases = self._sources[name]
            behind = np.zeros(len(nodes), complex)
            for (_, node), voltage in zip(device.conductors, phases):
                behind[nodes.index(node)] = voltage
            model.update(source_y=packed(device.on(conductors)), source_pu=behind.view(float).tolist())
        return {**row, "phase_model": model_text("nodes", row, **model)}


def _nominal(nodes: list[int]) -> np.ndarray:
    return np.array([TURN[node - 1] if node <= 3 else 0.0 for node in nodes], complex)


def _positive_sequence(
    y: np.ndarray, here: list[int], there: list[int], kv: tuple[float, float], is_line: bool
) -> tuple[complex, float]:
    """Ohms and ratio of the balanced line that stands for it in the tables. No study by phase reads them."""
    if there[0] > SPARE:
        return 1e-4j, 1.0
    there = [node for node in there if node < SPARE]
    count, kept = len(here), len(here) + len(there)
    y = (
        y[:kept, :kept] - y[:kept, kept:] @ np.linalg.pinv(y[kept:, kept:], 1e-5) @ y[kept:, :kept]
        if kept < len(y)
        else y
    )
    start = _nominal(here)
    end = _nominal(there) if is_line else -np.linalg.pinv(y[count:, count:], 1e-5) @ y[count:, :count] @ start
    size = float(np.abs(end).max())
    if size < 1e-9:
        return 0j, 1.0
    end = end / size
    siemens = complex(end.conj() @ y[count:, count:] @ end) / max(1, sum(node <= 3 for node in here))
    ratio = 1.0 if is_line else min(max(round(kv[1] / kv[0] / size, 5), 0.5), 2.0)
    return ((min(kv) / kv[1]) ** 2 / siemens if abs(siemens) > 1e-5 else 0j), ratio


@delegated
def _check_agreement(
    nodes: list[Row], lines: list[Row], voltage_pu: dict[str, float], phasors: dict[str, complex]
) -> list[Finding]:
    """Whatever was misunderstood shows as a difference from the library's own load flow."""
    live = {name.rpartition(".")[0] for name, size in voltage_pu.items() if size > 1e-6}
    nodes = [row for row in nodes if row["id"] in live]
    rows = {row["id"]: index for index, row in enumerate(nodes)}
    lines = [
        {**row, "from_node": rows[row["from_node"]], "to_node": rows[row["to_node"]]}
        for row in lines
        if row["from_node"] in rows and row["to_node"] in rows
    ]
    if not lines:
        raise InputError(tr("The model has no line or transformer in supply."))
    columns: list[Any] = [{name: [row[name] for row in own] for name in own[0]} for own in (nodes, lines)]
    del columns[1]["is_transformer"]
    network = Network(Nodes(**columns[0]), Lines(**columns[1]))
    if node_tree(network, network.lines.closed) is None:
        return []  # the checks of the tables name the loop
    grid = PhaseGrid(network)
    circuit = Circuit(grid, network.lines.closed)
    voltage, converged = circuit.as_saved[0].voltage, circuit.as_saved[0].settled
    names = [f"{network.nodes.id[node]}.{one}" for node, one in zip(grid.slot_node, grid.conductor_of)]
    apart = np.abs(np.abs(voltage[:-1]) - [voltage_pu.get(name, 0.0) for name in names]) * circuit.is_live[:-1]
    if not converged:
        raise InputError(tr("The model solves in OpenDSS, but the load flow by phase does not settle on it."))
    if apart.max() <= AGREES_PU:
        return []
    theirs = np.append(np.array([phasors.get(name, 0j) for name in names]) / grid.base_kv[grid.slot_node], 0j)
    again = circuit.flows(circuit.as_saved[0], NO_TERMINALS, NO_OUTPUT, start=theirs[None])
    if not again.converged[0] or (np.abs(again.voltage[0] - theirs) * circuit.is_live).max() > AGREES_PU / 10:
        raise InputError(
            tr(
                "The model has something that is not modelled here: at bus {names}, the voltage is {apart:.4f} pu from"
                " that of OpenDSS. Look at the elements near that bus.",
                names=names[apart.argmax()],
                apart=apart.max(),
            )
        )
    message = tr(
        "Loads that change their law in a step give the model more than one load flow. At bus {name}, the one that is"
        " used here is {apart:.4f} pu from that of OpenDSS.",
        name=names[apart.argmax()],
        apart=apart.max(),
    )
    remedy = tr("Move vminpu and vmaxpu of the loads near that bus away from their voltage.")
    return [Finding("warning", "several_load_flows", message, remedy=remedy, assumed=True)]
