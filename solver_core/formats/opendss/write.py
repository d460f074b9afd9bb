"""A plan as a short script, to run after the OpenDSS model that the network was read from."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ...base.language import tr
from ...network.model import Network
from ...network.phases import has_phase_model
from ...phases.circuit import Circuit
from ...phases.earthing import NEUTRAL
from ...phases.elements import stored_models
from ...phases.grid import PhaseGrid
from ...phases.plants import terminals_of
from ...results.plans import SetPoint
from ..atomic import replacing

HEADING = "! A plan by ROPF. Run it after the model's master file: Redirect THIS_FILE"
_UNSAFE = re.compile(r"[^\w-]", re.ASCII)


def write_opendss(network: Network, path: Path, set_points: Sequence[SetPoint]) -> list[str]:
    if not has_phase_model(network):
        raise InputError(
            tr("A .dss file holds a plan for a network that was read from OpenDSS. Choose another format.")
        )
    if path.is_file() and not path.read_bytes().startswith(HEADING.encode()):
        raise InputError(
            tr("{path} is no plan by ROPF, and may be part of your model. Choose another name.", path=path.name)
        )
    commands = [
        HEADING,
        "Set MaxIterations=1000 MaxControlIter=1000",
        "Solve",
        "! Taps and capacitors stay where they have settled. Leave the next line out for a plan with moving taps.",
        "Set ControlMode=Off",
        *_switching(network),
        *_generators(network, set_points),
        "Solve",
    ]
    with replacing(path) as draft:
        draft.write_text("\n".join(commands) + "\n", encoding="utf-8")
    return [tr("The script has only the switching and the new generators, in the base case. The rest is in the model.")]


def _name(text: str) -> str:
    """Of an element that the model has. Layers can be edited, so it must not end a command or start one."""
    if re.search(r"""[\s,=!"'()\[\]{}]|//""", text):
        raise InputError(
            tr("'{text}' is no name that OpenDSS can read. Give it back the name that it has in the model.", text=text)
        )
    return text


def _switching(network: Network) -> Iterator[str]:
    lines = network.lines
    for name, closed, end, model in zip(lines.id, lines.closed, lines.open_at, stored_models(lines)):
        if not model:
            raise InputError(
                tr("The line '{name}' is not in the OpenDSS model. Add it there, and read that again.", name=name)
            )
        if closed and not model.get("closed", True):
            yield from (f"Enable {_name(name)}", f"Close {name} 1", f"Close {name} 2")
        elif not closed and model.get("closed", True):
            yield from (f"Open {_name(name)} {side}" for side in {"from": [1], "to": [2]}.get(end, [1, 2]))


def _generators(network: Network, set_points: Sequence[SetPoint]) -> Iterator[str]:
    circuit = Circuit(PhaseGrid(network), network.lines.closed)
    grid, rows = circuit.grid, network.generators.rows([unit.id for unit in set_points])
    conductor = np.where(np.arange(grid.earth + 1) == grid.earth, 0, grid.conductor_of)
    for number, (unit, row, terminals) in enumerate(zip(set_points, rows, terminals_of(circuit, set_points)), 1):
        node, pairs = network.generators.node[row], conductor[terminals[terminals[:, 0] != grid.earth]]
        is_delta, kv = pairs[0, 1] not in (0, NEUTRAL), network.nodes.kv[node]
        ends = [*pairs[:, 0], *pairs[:1, 1][: int(len(pairs) == 1 or not is_delta)]]
        yield (
            f"New Generator.ropf_{number}_{_UNSAFE.sub('_', unit.id)}"
            f" Bus1={'.'.join(map(str, [_name(network.nodes.id[node]), *ends]))} Phases={len(pairs)}"
            f" Conn={'delta' if is_delta else 'wye'} kV={kv if is_delta or len(pairs) == 3 else kv / math.sqrt(3):.8g}"
            f" kW={1000 * unit.p_mw:.10g} kvar={1000 * unit.q_mvar:.10g} Model=1 Vminpu=0.5 Vmaxpu=1.5"
        )
