"""The loads of every load case, conductor by conductor."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.language import tr
from ..network.model import Network
from ..network.phases import LETTERS, PHASE_LOADS, phases_in
from .elements import PHASES, Load, damaged, refusal
from .load_flow import LAW, LOAD

if TYPE_CHECKING:
    from .circuit import Circuit

NEGLIGIBLE_MW = 1e-9


def load_table(
    network: Network, models: list[Any], conductors: list[tuple[int, ...]], first: np.ndarray, earth: int
) -> np.ndarray:
    """[hour, load]. A node's loads keep their proportions, and are scaled so that its net load is the hour's.

    What no scaling can give is a constant power, spread evenly over the node's phases.
    """
    nodes = network.nodes
    base_kv, rows, owners = nodes.kv / math.sqrt(3), [], []

    first_slots = first.tolist()

    def add(node: int, load: Load) -> None:
        a, b, own = load[0], load[1], conductors[node]
        rows.append(
            (
                first_slots[node] + own.index(a) if a else earth,
                first_slots[node] + own.index(b) if b else earth,
                *map(float, load[2:]),
            )
        )
        owners.append(node)

    by_phase = np.column_stack([getattr(nodes, p) + 1j * getattr(nodes, q) for p, q in PHASE_LOADS])
    for node, model in enumerate(models):
        try:
            for load in model.get("loads", ()) if model else ():
                add(node, Load(*load))
        except (ValueError, TypeError):
            raise damaged("nodes", nodes.id[node]) from None
    for node in np.flatnonzero(by_phase.any(axis=1)).tolist():
        if not models[node]:
            for phase, own in _own_loads(network, node, conductors[node], by_phase[node]):
                add(node, Load(phase, 0, own.real, own.imag, base_kv[node]))

    table = np.array(rows).reshape(-1, len(Load._fields))
    given, owner, stays = table[:, 2:4], np.array(owners, int), table[:, -1:] != 0
    scaled, fixed = np.zeros((2, len(nodes), 2))
    np.add.at(scaled, owner, given * ~stays)
    np.add.at(fixed, owner, given * stays)
    wanted = np.array([np.column_stack([hour.p_mw, hour.q_mvar]) for hour in network.hours]) - fixed
    for own, hour in zip(wanted, network.hours):
        for plant in hour.plants:  # these have loads of their own
            own[nodes.position[plant.node]] += plant.given_mva(1.0).real, plant.given_mva(1.0).imag
    can_scale = np.abs(scaled) > NEGLIGIBLE_MW
    factor = np.where(can_scale, np.maximum(wanted / np.where(can_scale, scaled, 1.0), 0.0), 1.0)
    power, rest = [np.where(stays, given, given * factor[:, owner])], wanted - factor * scaled
    for node in np.flatnonzero((np.abs(rest) > NEGLIGIBLE_MW).any(axis=(0, 2))).tolist():
        phases = [one for one in conductors[node] if one in PHASES] or conductors[node]
        for phase in phases:
            add(node, Load(phase, 0, 0.0, 0.0, base_kv[node]))
            power.append(rest[:, node, None] / len(phases))

    table = np.concatenate([table, np.array(rows[len(table) :]).reshape(-1, len(Load._fields))])
    columns = dict(zip(Load._fields, table.T))
    columns["per_base"] = base_kv[np.array(owners, int)] / columns["kv"]
    loads, powers = np.zeros((len(wanted), len(rows)), (np.record, LOAD)), np.concatenate(power, axis=1)
    for name in ("a", "b", *LAW):
        loads[name] = columns[name]
    loads["y"] = y = (powers[..., 0] - 1j * powers[..., 1]) * columns["per_base"] ** 2
    # The part of a load's response that an admittance can give goes into the matrix. A neutral may have no other path.
    linear = (y.real * columns["n_p"] + 1j * y.imag * columns["n_q"]) / 2
    is_neutral = np.zeros(earth + 1, bool)
    is_neutral[: first[-1] + len(conductors[-1])] = [one not in PHASES for own in conductors for one in own]
    loads["in_matrix"] = np.where(is_neutral[loads["b"][0].astype(int)], y, linear)
    return loads


def reserved_loads(circuit: Circuit) -> np.ndarray:
    """[hour, load]: the reserved plants that run in load cases, as constant powers."""
    network, earth = circuit.grid.network, circuit.grid.earth
    plants, rows = {one.id: one for hour in network.hours for one in hour.plants}, []
    for plant in plants.values():
        node = network.nodes.rows([plant.node])
        live = tuple((np.flatnonzero(circuit.phase_slots[node[0]] >= 0) + 1).tolist())
        phases = phases_in(plant.phases) if plant.phases else live if len(live) != 2 else None
        if not phases or not set(phases) <= set(live):
            message = tr(
                "Its node has the phases {live}. Say which of them it is on.",
                live=", ".join(LETTERS[one - 1] for one in live),
            )
            raise refusal("reserve", plant.id, "phases", message, tr("Write them as A, B and C, such as ABC or AN."))
        pairs = circuit.terminals(node, np.zeros(1, int))[0, np.array(phases) - 1]
        given = [sum(one.given_mva(1.0) for one in hour.plants if one.id == plant.id) for hour in network.hours]
        rows += [(a, b, np.array(given, complex) / len(pairs)) for a, b in pairs if a != earth]
    loads = np.zeros((len(network.hours), len(rows)), (np.record, LOAD))
    for own, (a, b, given) in zip(loads.T, rows):
        per_base = 1 / abs(circuit.unloaded[0, a] - circuit.unloaded[0, b])
        own["a"], own["b"], own["per_base"], own["y"] = a, b, per_base, -given.conj() * per_base**2
    loads["v_max"] = 100.0
    return loads


def _own_loads(network: Network, node: int, phases: tuple[int, ...], given: np.ndarray) -> list[tuple[int, complex]]:
    """What the fields by phase leave of the node's load is spread evenly."""
    nodes = network.nodes
    for phase, power, fields in zip(PHASES, given, PHASE_LOADS):
        if power and phase not in phases:
            remedy = tr("Move the load to a phase that the node has, or correct the phases of the lines that feed it.")
            raise refusal(
                "nodes", nodes.id[node], fields[not power.real], tr("This phase does not reach the node."), remedy
            )
    rest = (complex(nodes.p_mw[node], nodes.q_mvar[node]) - given.sum()) / len(phases)
    return [(phase, given[phase - 1] + rest) for phase in phases]
