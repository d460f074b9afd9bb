"""The elements of a solved OpenDSS circuit: their admittance matrices, and the laws of loads and generators."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.errors import Finding, InputError
from ...base.language import tr
from ...phases.elements import SPARE, Load

Conductor = tuple[str, int]  # bus and node number
# By OpenDSS's load model: the exponents of p and q within the voltage range, those at its edges, and `ramps`.
_LAWS = {
    1: (0, 0, 0, 0, 1),
    2: (2, 2, 2, 2, 0),
    3: (0, 2, 0, 0, 1),
    5: (1, 1, 1, 1, 1),
    6: (0, 0, 0, 2, 0),
    7: (0, 2, 0, 2, 0),
}
CVR, ZIP = 4, 8
JUMPER = 1e5  # times its winding's admittance
ADMITTANCE = 2  # as the whole circuit's load model


def cannot_model(name: str, why: str) -> InputError:
    finding = Finding("error", "not_modelled", why, feature=name, remedy=tr("Disable it, or replace it, in the model."))
    return InputError(tr("Cannot model {name}. {why}", name=name, why=why), [finding])


@dataclass
class Device:
    name: str  # such as line.l1
    conductors: list[Conductor]  # of all its terminals
    y: np.ndarray  # siemens

    @classmethod
    def active(cls, circuit: Any) -> Device:
        element = circuit.ActiveCktElement
        buses, count = [bus.partition(".")[0].lower() for bus in element.BusNames], element.NumConductors
        conductors = [(buses[place // count], int(node)) for place, node in enumerate(element.NodeOrder)]
        if element.Name.lower().startswith("autotrans."):  # its series winding ends where the common one starts
            conductors[count // 2 : count] = conductors[count : count + count // 2]
        y = np.asarray(element.Yprim, float).view(complex).reshape(len(conductors), -1)
        return cls(element.Name.lower(), conductors, y)

    @property
    def buses(self) -> list[str]:
        return list(dict.fromkeys(bus for bus, node in self.conductors if node))

    def on(self, conductors: list[Conductor]) -> np.ndarray:
        """Its matrix between these; the rest of its conductors are earthed."""
        joined = np.array([[own == one for one in conductors] for own in self.conductors], float)
        return np.asarray(joined.T @ self.y @ joined)

    def on_two_buses(self) -> list[Device]:
        """One on three buses, as two on two. The second bus gets spare conductors, with jumpers to the third."""
        third, second = self.buses[2], self.buses[1]
        nodes = self.nodes_at(third)
        own, spare = [(third, node) for node in nodes], [(second, SPARE + node) for node in nodes]
        jumper = JUMPER * np.abs(self.on(own)).max() * np.kron([[1, -1], [-1, 1]], np.eye(len(nodes)))
        moved = [spare[own.index(one)] if one in own else one for one in self.conductors]
        return [Device(self.name, moved, self.y), Device(f"{self.name}.{third}", own + spare, jumper + 0j)]

    def nodes_at(self, bus: str) -> list[int]:
        return sorted({node for own, node in self.conductors if own == bus and node})


def _pairs(device: Device, phases: int, is_delta: bool) -> list[tuple[int, int]]:
    """Places among its conductors."""
    count = len(device.conductors)
    return [(phase, (phase + 1) % count if is_delta else count - 1) for phase in range(phases)]


def _across_kv(kv: float, phases: int, is_delta: bool) -> float:
    return kv if is_delta or phases == 1 else kv / math.sqrt(3)


def loads_of(circuit: Any, device: Device) -> list[Load]:
    """Its matrix holds its nominal power, with every multiplier and allocation applied."""
    circuit.Loads.Name = device.name.partition(".")[2]
    own, element = circuit.Loads, circuit.ActiveCktElement
    model, phases, is_delta = int(own.Model), element.NumPhases, own.IsDelta
    model = 2 if int(circuit.Solution.LoadModel) == ADMITTANCE else model
    kv, pairs = _across_kv(own.kV, phases, is_delta), _pairs(device, phases, is_delta)
    power = -device.y[pairs[0]].conjugate() * kv**2
    parts: list[tuple[float, float, tuple[float, float, float, float, float]]]
    cut_off = 0.0
    if model == ZIP:
        *shares, cut_off = own.ZIPV
        parts = [(shares[place], shares[place + 3], _LAWS[like]) for place, like in enumerate((2, 5, 1))]
    else:
        parts = [(1.0, 1.0, (own.CVRwatts, own.CVRvars, 0, 0, 1) if model == CVR else _LAWS[model])]
    band = float(element.Properties("vlowpu").Val), own.Vminpu, own.Vmaxpu
    return [
        Load(
            device.conductors[a][1],
            device.conductors[b][1],
            p * power.real,
            q * power.imag,
            kv,
            *law[:4],
            *band,
            law[4],
            cut_off,
        )
        for a, b in pairs
        for p, q, law in parts
        if p * power.real or q * power.imag
    ]


def holds_its_output(circuit: Any, device: Device) -> bool:
    """It is a generator whose reactive power follows its voltage in OpenDSS, and is taken as fixed here."""
    return device.name.startswith("generator.") and int(circuit.ActiveCktElement.Properties("model").Val) in (3, 4, 5)


def generation_of(circuit: Any, device: Device) -> list[Load]:
    """A generator, PV system or battery keeps the power at which the model settles."""
    element = circuit.ActiveCktElement

    def value(name: str) -> str:
        return str(element.Properties(name).Val)

    model, phases, is_delta = int(value("model")), element.NumPhases, value("conn").lower()[:2] in ("de", "ll")
    if model not in (1, 2, 7) and not holds_its_output(circuit, device):
        raise cannot_model(
            device.name, tr("Its model is {model}; constant power and constant impedance are modelled.", model=model)
        )
    kv, pairs = _across_kv(float(value("kv")), phases, is_delta), _pairs(device, phases, is_delta)
    low, high, exponent = float(value("vminpu")), float(value("vmaxpu")), 2.0 * (model == 2)
    voltage = np.asarray(element.Voltages, float).view(complex)
    sizes = np.array([abs(voltage[a] - voltage[b]) / 1000 / kv for a, b in pairs])
    shares = float((sizes**2 * np.clip(sizes, low, high) ** (exponent - 2)).sum())
    power = np.asarray(element.Powers, float).view(complex).sum() / 1000 / (shares or 1.0)
    law = exponent, exponent, exponent, exponent, 0.0, low, high
    return [
        Load(device.conductors[a][1], device.conductors[b][1], power.real, power.imag, kv, *law, is_generation=1.0)
        for a, b in pairs
    ]
