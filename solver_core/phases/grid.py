"""A network as conductors, admittance blocks and meters, whatever its switching."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..base.errors import Finding, InputError
from ..base.language import marked, tr, trn
from ..grid.faults import C_MAX
from ..network.model import Network
from .blocks import walk
from .controls import taps_of
from .elements import (
    PHASES,
    TURN,
    ZERO_SEQUENCE_RATIO,
    damaged,
    named_phases,
    plain_matrices,
    refusal,
    stored_models,
    unpacked,
)
from .loads import load_table

MOST_CONDUCTORS, NO_CONDUCTOR = 8, 10**9
SOURCE_PU = 1e-8  # the impedance of an ideal source
NOT_RADIAL = marked("The closed lines form a loop or leave nodes without supply. Check the network to see where.")
_DAMAGE = (ValueError, KeyError, TypeError, IndexError)


def node_tree(network: Network, closed: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The nodes from the sources outwards, and each one's parent or -1. None unless radial; parallel lines are one."""
    start, end = network.lines.from_node[closed], network.lines.to_node[closed]
    order, parent = walk(start.astype(np.int64), end.astype(np.int64), network.nodes.is_source.copy())
    is_radial = len(order) == len(parent) and ((parent[start] == end) | (parent[end] == start)).all()
    return (order, parent) if is_radial else None


class PhaseGrid:
    """A slot is one conductor of one node. Make it before any switching: today's decides which phases a node has."""

    def __init__(self, network: Network, taps_move: bool = False) -> None:
        self.network, self.findings = network, list[Finding]()
        nodes = network.nodes
        self._node_models, self._line_models = stored_models(nodes), stored_models(network.lines)
        self.conductors = self._conductors()
        self.size = np.array([len(own) for own in self.conductors], np.int64)
        self.width = int(self.size.max())
        self.first = np.cumsum(self.size) - self.size
        self.taps = taps_of(network, self._line_models, self.conductors) if taps_move else {}
        tapped = [(network.lines.from_node, network.lines.to_node)[tap.end][row] for row, tap in self.taps.items()]
        owners = np.append(np.arange(len(nodes)), np.array(tapped, np.int64))
        self.slot_node = np.repeat(owners, self.size[owners])  # those of the tapped windings come last
        self.earth = len(self.slot_node)
        self.conductor_of = np.full(self.earth + 1, NO_CONDUCTOR)
        self.conductor_of[: self.size.sum()] = [one for own in self.conductors for one in own]
        self.base_kv = nodes.kv / math.sqrt(3)
        self.blocks, self._is_metered = self._line_blocks()
        self.shunts, self.source_blocks, self.source_voltage = self._node_blocks()
        self.loads = load_table(network, self._node_models, self.conductors, self.first, self.earth)

    @property
    def held_controls(self) -> list[str]:
        """Those of an OpenDSS model that stay as it settled them, even when taps move."""
        names = (str(name) for model in self._node_models if model for name in model.get("held", ()))
        return list(dict.fromkeys(names))

    def slots(self, nodes: np.ndarray) -> np.ndarray:
        """[node, width]; the earth pads."""
        places = np.arange(self.width)
        return np.where(places < self.size[nodes, None], self.first[nodes, None] + places, self.earth)

    @cached_property
    def outer_slots(self) -> np.ndarray:
        """[line, conductor]: those of its two nodes."""
        return np.hstack([self.slots(self.network.lines.from_node), self.slots(self.network.lines.to_node)])

    @cached_property
    def line_slots(self) -> np.ndarray:
        """The same, but a tapped winding has its own."""
        slots, free = self.outer_slots.copy(), int(self.size.sum())
        for row, tap in self.taps.items():
            own = slots[row, tap.end * self.width : (tap.end + 1) * self.width]
            count = int((own != self.earth).sum())
            own[:count], free = free + np.arange(count), free + count
        return slots

    @cached_property
    def meters(self) -> tuple[np.ndarray, np.ndarray]:
        """The line of each current that its rating holds for, and that conductor's row in the line's block."""
        line, place = np.nonzero(self._is_metered)
        return line, place

    def currents(self, blocks: np.ndarray, line: np.ndarray, place: np.ndarray) -> csr_matrix:
        """Times the voltages, the currents into these conductors of lines."""
        values = blocks[line, place]
        row, column = np.nonzero(values)
        entries = (
            values[row, column],
            self.line_slots[line[row], column],
            np.searchsorted(row, np.arange(len(line) + 1)),
        )
        return csr_matrix(entries, (len(line), self.earth + 1))

    @cached_property
    def amperes(self) -> np.ndarray:
        """Of 1 pu in each line, at the lower of its voltage levels."""
        lines = self.network.lines
        return np.asarray(1000 / np.minimum(self.base_kv[lines.from_node], self.base_kv[lines.to_node]))

    def blocks_when(self, closed: np.ndarray) -> np.ndarray:
        """An open line keeps only the charging of the end that stays connected."""
        blocks, ends = self.blocks.copy(), (slice(self.width), slice(self.width, None))
        blocks[~closed] = 0.0
        for name, (kept, cut) in (("to", ends), ("from", ends[::-1])):
            if len(rows := np.flatnonzero(~closed & (self.network.lines.open_at == name))):
                own = self.blocks[rows]
                behind = np.linalg.pinv(own[:, cut, cut], 1e-13) @ own[:, cut, kept]
                blocks[rows, kept, kept] = own[:, kept, kept] - own[:, kept, cut] @ behind
        return blocks

    def _conductors(self) -> list[tuple[int, ...]]:
        network, lines = self.network, self.network.lines
        found: list[Any] = [None] * len(network.nodes)
        for node, model in enumerate(self._node_models):
            try:
                found[node] = model and tuple(sorted({int(one) for one in model["conductors"]}))
            except _DAMAGE:
                raise damaged("nodes", network.nodes.id[node]) from None
            if model and not 0 < len(found[node]) <= MOST_CONDUCTORS:
                message = tr(
                    "It has {count} conductors, and 1 to {most_conductors} can be modelled.",
                    count=len(found[node]),
                    most_conductors=MOST_CONDUCTORS,
                )
                raise refusal("nodes", network.nodes.id[node], "phase_model", message, tr("Split the bus."))
        if all(found):
            return found
        if (tree := node_tree(network, lines.closed)) is None:
            raise InputError(tr(NOT_RADIAL))
        order, parent = tree
        feeding = defaultdict(list)
        for row in np.flatnonzero(lines.closed).tolist():
            start, end = lines.from_node[row], lines.to_node[row]
            feeding[end if parent[end] == start else start].append(row)
        for node in (node for node in order.tolist() if not found[node]):
            above = set(PHASES).intersection(found[parent[node]] if parent[node] >= 0 else PHASES)
            carried = {one for row in feeding[node] for one in named_phases(lines, row) or PHASES} or above
            found[node] = tuple(sorted(above & carried))
            if not found[node]:
                message = tr(
                    "None of its phases reaches it: node {nodes} has only {letters}.",
                    nodes=network.nodes.id[parent[node]],
                    letters=_letters(above),
                )
                remedy = tr("Correct the phases of this line, or of those that feed it.")
                raise refusal("lines", lines.id[feeding[node][0]], "phases", message, remedy)
        return found

    def _line_blocks(self) -> tuple[np.ndarray, np.ndarray]:
        lines, width = self.network.lines, self.width
        blocks, metered = np.zeros((len(lines), 2 * width, 2 * width), complex), np.zeros((len(lines), 2 * width), bool)
        alike: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        lacking = []
        for row, (model, start, end) in enumerate(
            zip(self._line_models, lines.from_node.tolist(), lines.to_node.tolist())
        ):
            here, there = self.conductors[start], self.conductors[end]
            try:
                if model:
                    alike[here, there, tuple(model["from"]), tuple(model["to"]), int(model["rated_ends"])].append(row)
                    continue
            except _DAMAGE:
                raise damaged("lines", lines.id[row]) from None
            named = named_phases(lines, row)
            phases = tuple(one for one in named or PHASES if one in here and one in there)
            lacking += [lines.id[row]] * bool(named and phases != named and lines.closed[row])
            alike[here, there, phases, phases, 0].append(row)
        for (here, there, start, end, rated_ends), members in alike.items():
            rows = np.array(members)
            try:
                places = np.array([here.index(one) for one in start] + [width + there.index(one) for one in end], int)
                matrices = (
                    unpacked([self._line_models[row]["y"] for row in members], len(places)) if rated_ends else None
                )
            except _DAMAGE:
                message = tr("It is damaged, or its conductors are not those of the line's nodes.")
                raise refusal(
                    "lines", lines.id[rows[0]], "phase_model", message, tr("Import the model again.")
                ) from None
            if len(places):
                blocks[rows[:, None, None], places[:, None], places] = (
                    plain_matrices(self.network, rows, start) if matrices is None else matrices
                )
                metered[rows[:, None], places[: len(start) if rated_ends == 1 else None]] = True
        is_stored = np.array([bool(model) for model in self._line_models], bool)[:, None]
        base = np.where(is_stored, self.base_kv[np.column_stack([lines.from_node, lines.to_node])], 1.0).repeat(
            width, 1
        )
        blocks *= base[:, :, None] * base[:, None, :]  # stored ones are in siemens
        self._note_assumptions(lacking, ~is_stored[:, 0])
        return blocks, metered

    def _note_assumptions(self, lacking: list[str], is_plain: np.ndarray) -> None:
        lines = self.network.lines
        if lacking:
            message = trn(
                "{count} line names a phase that does not reach it, and goes without it. It is {lacking}.",
                "{count} lines name a phase that does not reach them, and go without it. One is {lacking}.",
                len(lacking),
                lacking=lacking[0],
            )
            self.findings.append(Finding("warning", "phase_missing", message, assumed=True, elements=tuple(lacking)))
        plain = is_plain & (lines.r_ohm + np.abs(lines.x_ohm) > 0)
        if count := int((plain & np.isnan(lines.r0_ohm + lines.x0_ohm)).sum()):
            message = trn(
                "{count} line has no zero-sequence impedance. It is taken as {zero_sequence_ratio:g} times the"
                " positive-sequence one in a line, and as equal to it in a transformer.",
                "{count} lines have no zero-sequence impedance. It is taken as {zero_sequence_ratio:g} times the"
                " positive-sequence one in a line, and as equal to it in a transformer.",
                count,
                zero_sequence_ratio=ZERO_SEQUENCE_RATIO,
            )
            remedy = tr("Give r0_ohm and x0_ohm.")
            self.findings.append(Finding("warning", "zero_sequence_assumed", message, remedy=remedy, assumed=True))
        kv, is_star = self.network.nodes.kv, np.round(lines.shift_degree / 30) % 2 == 0
        if len(ids := lines.id[is_plain & is_star & (kv[lines.from_node] != kv[lines.to_node])]):
            message = trn(
                "{count} transformer has no phase shift of a delta winding, and is taken as earthed on both sides. It"
                " is {name}.",
                "{count} transformers have no phase shift of a delta winding, and are taken as earthed on both sides."
                " One is {name}.",
                len(ids),
                name=ids[0],
            )
            remedy = tr("Give a delta-wye transformer its shift_degree, such as 150 for Dyn5.")
            self.findings.append(Finding("warning", "windings_assumed", message, remedy=remedy, assumed=True))

    def _plain_source(self, node: int) -> np.ndarray:
        """It holds the positive sequence, as in a balanced study. Unbalance meets the impedance of its fault level."""
        nodes, positive = self.network.nodes, np.outer(TURN, TURN.conj()) / 3
        mva, rx = nodes.sk_max_mva[node], nodes.rx[node]
        if not 0 < mva < np.inf:
            return np.eye(3) / (1j * SOURCE_PU)
        others = max(3 * C_MAX / mva, SOURCE_PU) * complex(rx, 1) / math.hypot(rx, 1)
        return np.asarray(positive / (1j * SOURCE_PU) + (np.eye(3) - positive) / others)

    def _node_blocks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Shunts by node; and by source, its admittance and the voltage behind that at a set point of 1."""
        nodes, width = self.network.nodes, self.width
        shunts = np.zeros((len(nodes), width, width), complex)
        sources = np.cumsum(nodes.is_source) - 1
        blocks, behind = np.zeros((sources[-1] + 1, width, width), complex), np.zeros((sources[-1] + 1, width), complex)
        for node in np.flatnonzero(nodes.is_source | (nodes.shunt_mw != 0) | (nodes.shunt_mvar != 0)).tolist():
            model, size, base = self._node_models[node] or {}, self.size[node], self.base_kv[node] ** 2
            phases = [one for one in self.conductors[node] if one in PHASES]
            own = np.arange(len(phases))
            if not model:
                shunts[node, own, own] = complex(nodes.shunt_mw[node], -nodes.shunt_mvar[node]) / len(phases)
            if nodes.is_source[node] and "source_y" not in model:
                blocks[sources[node], own, own] = 1 / (1j * SOURCE_PU)
                if len(phases) == 3:
                    blocks[sources[node], :3, :3] = self._plain_source(node)
                behind[sources[node], own] = TURN[np.array(phases) - 1] * np.exp(
                    1j * np.radians(nodes.angle_degree[node])
                )
            elif nodes.is_source[node]:
                try:
                    blocks[sources[node], :size, :size] = unpacked([model["source_y"]], size)[0] * base
                    behind[sources[node], :size] = np.array(model["source_pu"], float).view(complex)
                except _DAMAGE:
                    raise damaged("nodes", nodes.id[node]) from None
        for node, model in enumerate(self._node_models):
            if model and "y" in model:
                size = self.size[node]
                try:
                    shunts[node, :size, :size] = unpacked([model["y"]], size)[0] * self.base_kv[node] ** 2
                except _DAMAGE:
                    raise damaged("nodes", nodes.id[node]) from None
        return shunts, blocks, behind


def _letters(phases: set[int]) -> str:
    return "".join("ABC"[one - 1] for one in sorted(phases))
