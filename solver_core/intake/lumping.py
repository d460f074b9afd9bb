"""Networks of low voltage as loads on their transformers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..base.errors import Finding
from ..base.language import tr, trn
from ..network.model import LoadCase, Network
from .naming import listed


def lumped(network: Network) -> Network:
    """As its present state asks. Call it last, since load cases and generators may name the nodes that go.

    Each transformer stays, with its low-voltage node. That node draws what its network draws today, losses included.
    """
    below_kv, nodes, units = network.present.lump_below, network.nodes, network.generators
    if below_kv is None:
        return network
    station = _stations(network, nodes.kv < below_kv)
    kept = station == np.arange(len(nodes))
    if kept.all():
        message = tr(
            "Nothing is lumped: no network below {below_kv:g} kV reaches beyond its transformer's own node.",
            below_kv=below_kv,
        )
        return replace(network, findings=(*network.findings, Finding("note", "nothing_lumped", message)))
    base, *hours = (_lumped_hour(network, hour, station, kept) for hour in network.hours)
    message = trn(
        "The networks below {below_kv:g} kV are lumped into loads at {count} station. Nodes lumped: {total}."
        " The voltages and currents inside them are not checked.",
        "The networks below {below_kv:g} kV are lumped into loads at {count} stations. Nodes lumped: {total}."
        " The voltages and currents inside them are not checked.",
        len(set(station[~kept])),
        below_kv=below_kv,
        total=(~kept).sum(),
    )
    if len(moved := units.id[~kept[units.node]]):
        message += tr(" These new generators are moved to their stations: {moved}.", moved=listed(moved))
    return replace(
        network,
        nodes=replace(nodes, p_mw=base.p_mw, q_mvar=base.q_mvar),
        generators=replace(units, node=station[units.node]),
        load_cases=tuple(hours),
        findings=(Finding("warning", "lumped", message, assumed=True), *network.findings),
    ).part(kept)


def _stations(network: Network, low: np.ndarray) -> np.ndarray:
    """The node that takes each node's load. Ends are pruned, so a path that leads on to a transformer stays."""
    lines, station = network.lines, np.arange(len(low))
    crossing = low[lines.from_node] != low[lines.to_node]
    may_go = low & _behind_transformers(network, crossing)
    may_go[lines.from_node[crossing]] = may_go[lines.to_node[crossing]] = False
    neighbours: list[set[int]] = [set() for _ in low]
    for start, end in zip(lines.from_node[lines.closed].tolist(), lines.to_node[lines.closed].tolist()):
        neighbours[start].add(end)
        neighbours[end].add(start)
    ends = [node for node in np.flatnonzero(may_go).tolist() if len(neighbours[node]) == 1]
    for node in ends:
        parent = station[node] = neighbours[node].pop()
        neighbours[parent].remove(node)
        if may_go[parent] and len(neighbours[parent]) == 1:
            ends.append(parent)
    for node in reversed(ends):
        station[node] = station[station[node]]
    return station


def _behind_transformers(network: Network, crossing: np.ndarray) -> np.ndarray:
    """The nodes that no source reaches without passing one of the `crossing` lines."""
    lines, count = network.lines, len(network.nodes)
    within = lines.closed & ~crossing
    edges = np.ones(within.sum()), (lines.from_node[within], lines.to_node[within])
    part = connected_components(coo_matrix(edges, shape=(count, count)), directed=False)[1]
    return ~np.isin(part, part[network.nodes.is_source])


def _lumped_hour(network: Network, hour: LoadCase, station: np.ndarray, kept: np.ndarray) -> LoadCase:
    from ..powerflow.meshed import meshed_flow  # SciPy's sparse solvers are slow to load

    nodes, lines, load = network.nodes, network.lines, hour.p_mw + 1j * hour.q_mvar
    if flow := meshed_flow(network, hour):
        ends = np.stack([lines.from_node, lines.to_node], axis=1)
        leads_away = kept[ends] & ~kept[ends[:, ::-1]]
        np.add.at(load, ends[leads_away], flow.entering_mva[leads_away])
    else:  # without a load flow, the losses are unknown
        np.add.at(load, station[~kept], (load + nodes.shunt_mw + 1j * nodes.shunt_mvar)[~kept])
    return replace(hour, p_mw=load.real, q_mvar=load.imag)
