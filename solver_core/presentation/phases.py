"""How a network by phase is told."""

from __future__ import annotations

from collections.abc import Sequence

from ..base.language import tr
from ..network.phases import LETTERS
from ..results.plans import LineState, NodeState
from .document import Column, Table


def phase_letter(phase: int | None) -> str | None:
    return LETTERS[phase - 1] if phase else None


def phase_words(phase: int | None) -> list[str]:
    return [tr("It connects to phase {phase_letter} alone.", phase_letter=phase_letter(phase))] if phase else []


def each_phase(figures: dict[str, float] | None) -> list[float | None]:
    return [(figures or {}).get(phase) for phase in "123"]


def phase_tables(nodes: Sequence[NodeState], lines: Sequence[LineState]) -> list[Table]:
    """None for a balanced network."""
    if not any(node.v_pu_by_phase for node in nodes):
        return []
    voltages = (
        Column(tr("Node")),
        *(Column(tr("Phase {one} (pu)", one=one), 4) for one in LETTERS),
        Column(tr("Unbalance (%)"), 2),
    )
    currents = Column(tr("Line")), *(Column(tr("Phase {one} (A)", one=one), 1) for one in LETTERS)
    by_node = [(node.id, *each_phase(node.limited_by_phase), node.unbalance_percent) for node in nodes]
    by_line = [(line.id, *each_phase(line.current_a_by_phase)) for line in lines]
    return [
        Table("voltages_by_phase", tr("Voltages by phase"), voltages, by_node, 0),
        Table("currents_by_phase", tr("Currents by phase"), currents, by_line, 0),
    ]
