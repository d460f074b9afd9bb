"""Whether a network is studied phase by phase, and the refusal of all that holds for balanced networks only."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.language import tr
from ..base.settings import Settings
from .model import Network, Nodes
from .schema import name_key

PHASE_LOADS = (("p_a_mw", "q_a_mvar"), ("p_b_mw", "q_b_mvar"), ("p_c_mw", "q_c_mvar"))
PHASE_FIELDS = frozenset({"phases", "r0_ohm", "x0_ohm", *(name for pair in PHASE_LOADS for name in pair)})
LETTERS, SINGLE_PHASE = "ABC", "single_phase"  # the code of a warning that a balanced study is an approximation
_THREE_PHASES = {"3", "3p", "3ph", "3phase", "three", "threephase", "uvw", "ryb"}
_MARKS = {mark: phase for marks in ("abc", "rst", "123") for phase, mark in enumerate(marks, 1)}


@lru_cache(1024)
def phases_in(text: str) -> tuple[int, ...] | None:
    """Of ABC, AN, L1-L3, RST or 3. None if it names none: a bare 1 or 2 may be how many there are."""
    key = name_key(text)
    if key in _THREE_PHASES or "".join(sorted(key.replace("n", ""))) in _THREE_PHASES:
        return 1, 2, 3
    marks = [mark for mark in key if mark not in "ln"]
    if key.isdigit() and len(key) == 1 or not marks or any(mark not in _MARKS for mark in marks):
        return None
    return tuple(sorted({_MARKS[mark] for mark in marks}))


def has_unbalance(network: Network) -> bool:
    """In its plain fields."""
    nodes, texts = network.nodes, set(network.lines.phases.tolist()) - {None, ""}
    on_one_phase = any(getattr(nodes, name).any() for pair in PHASE_LOADS for name in pair)
    return on_one_phase or any(phases_in(text) != (1, 2, 3) for text in texts)


def has_phase_model(network: Network) -> bool:
    return any(network.nodes.phase_model) or any(network.lines.phase_model)


def as_studied(network: Network, settings: Settings) -> Settings:
    """To show: a network with a model by phase is studied so, whatever was asked."""
    return replace(settings, by_phase=is_by_phase(network, settings))


def is_by_phase(network: Network, settings: Settings | None) -> bool:
    return bool(settings and settings.by_phase) or has_phase_model(network)


def with_loads(nodes: Nodes, p_mw: np.ndarray, q_mvar: np.ndarray) -> Nodes:
    """The parts on one phase keep their shares, as they do in a load case."""
    columns: dict[str, Any] = {"p_mw": p_mw, "q_mvar": q_mvar}
    for (whole, new), names in zip(list(columns.items()), zip(*PHASE_LOADS)):
        old = getattr(nodes, whole)
        factor = np.maximum(np.divide(new, old, out=np.ones(len(old)), where=np.abs(old) > 1e-9), 0.0)
        columns.update({name: getattr(nodes, name) * factor for name in names})
    return replace(nodes, **columns)


def as_balanced(network: Network) -> Network:
    """With only the plain fields, which sum up a model by phase. Its answers do not hold for that model."""
    none: Any = None
    return replace(
        network, nodes=replace(network.nodes, phase_model=none), lines=replace(network.lines, phase_model=none)
    )


def refuse_by_phase(network: Network, settings: Settings | None) -> None:
    if is_by_phase(network, settings):
        raise InputError(
            tr(
                "This needs a balanced network, and this one is modelled by phase. A balanced answer would not hold for"
                " it. By phase there are check, flow, sites, connect, solve and queue, without hourly profiles"
                " or reinforcements."
            )
        )
