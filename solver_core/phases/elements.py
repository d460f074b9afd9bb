"""The `phase_model` of a node or a line, as JSON text, and the model of those that have plain fields only.

Matrices are symmetric, in siemens, and stored as their upper triangles: little-endian doubles in base 64, or in
version 1 a list of numbers. Conductors 1 to 3 are phases; 0 is the earth.
"""

from __future__ import annotations

import json
import math
from base64 import b64encode
from binascii import a2b_base64
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import Finding, InputError
from ..base.language import tr
from ..network.model import Generators, Lines, Network, Nodes
from ..network.phases import phases_in

VERSION = 2
PHASES = (1, 2, 3)
SPARE = 100  # added to the numbers of conductors that a node has for the third winding of a transformer
TURN = np.exp(-2j * np.pi / 3 * np.arange(3))
ZERO_SEQUENCE_RATIO = 3.0  # of a line without r0_ohm and x0_ohm
LEAST_PU = 1e-7  # the impedance of a switch
# The plain fields that sum a stored model up. An edit of one would not reach the model, so it is refused.
SUMMARY = {"nodes": ("kv", "shunt_mw", "shunt_mvar"), "lines": ("r_ohm", "x_ohm", "ratio", "g_us", "b_us")}


class Load(NamedTuple):
    """Between two conductors; `load_flow.LOAD` explains the law. Generation is negative."""

    a: int
    b: int
    p_mw: float  # at kv
    q_mvar: float
    kv: float
    n_p: float = 0.0
    n_q: float = 0.0
    m_p: float = 0.0
    m_q: float = 0.0
    v_low: float = 0.0
    v_min: float = 0.0
    v_max: float = 100.0
    ramps: float = 0.0
    v_off: float = 0.0
    is_generation: float = 0.0  # it stays as it is in a load case


@cache
def triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = np.triu_indices(size)
    return rows, columns


def packed(matrix: np.ndarray) -> str:
    return b64encode(matrix[triangle(len(matrix))].astype("<c16").tobytes()).decode()


def unpacked(matrices: Sequence[Any], size: int) -> np.ndarray:
    """[matrix, row, column]"""
    each = [a2b_base64(one) if isinstance(one, str) else np.array(one, "<f8").tobytes() for one in matrices]
    values, (rows, columns) = np.frombuffer(b"".join(each), "<c16").reshape(len(each), -1), triangle(size)
    if set(map(len, each)) != {16 * len(rows)} or not np.isfinite(values).all():
        raise ValueError(tr("a matrix does not fit its conductors"))
    matrix = np.zeros((*values.shape[:-1], size, size), complex)
    matrix[..., rows, columns] = matrix[..., columns, rows] = values
    return matrix


def model_text(table: str, row: dict[str, Any], **model: Any) -> str:
    summary = [row.get(name, 0.0) for name in SUMMARY[table]]
    return json.dumps({"version": VERSION, "summary": summary, **model}, separators=(",", ":"))


def refusal(table: str, feature: str, field: str, message: str, remedy: str) -> InputError:
    finding = Finding("error", "phase_model", message, table, feature, field, remedy)
    return InputError(str(finding), [finding])


def damaged(table: str, feature: str) -> InputError:
    message = tr("It is cut short or damaged, or was written by a newer release.")
    return refusal(table, feature, "phase_model", message, tr("Import the model again, into a GeoPackage."))


def stored_models(table: Nodes | Lines) -> list[Any]:
    """A dictionary for each row that has one, and else None."""
    name = "nodes" if isinstance(table, Nodes) else "lines"
    models: list[Any] = [None] * len(table)
    shown = np.column_stack([getattr(table, field) for field in SUMMARY[name]])
    stored, decode = shown.tolist(), json.JSONDecoder().raw_decode
    for row, text in enumerate(table.phase_model.tolist()):
        if text:
            try:
                models[row] = model = decode(text.lstrip())[0]
                stored[row] = [*map(float, model["summary"])]
                if model["version"] > VERSION or len(stored[row]) != shown.shape[1]:
                    raise ValueError(model["version"])
            except (ValueError, KeyError, TypeError, AttributeError):
                raise damaged(name, table.id[row]) from None
    stored = np.array(stored).reshape(shown.shape)
    for row, column in np.argwhere(np.abs(shown - stored) > 1e-6 * np.abs(stored) + 1e-12)[:1]:
        message = tr(
            "It was {stored:.10g} when the model by phase was made, which does not follow it.",
            stored=stored[row, column],
        )
        remedy = tr("Put it back and change the OpenDSS model, or empty phase_model to use the plain fields here.")
        raise refusal(name, table.id[row], SUMMARY[name][column], message, remedy)
    return models


def can_be_split(lines: Lines) -> np.ndarray:
    """By line: it has no stored model, or that of a line whose phases keep their numbers and have no neutral."""
    return np.array(
        [
            not one or (one.get("rated_ends") == 2 and one["from"] == one["to"] and set(one["to"]) <= set(PHASES))
            for one in stored_models(lines)
        ],
        bool,
    )


def part_of_line(text: str, share: float) -> str:
    """The stored model of this share of a line's length."""
    model = json.loads(text)
    count = len(model["from"])
    (y,) = unpacked([model["y"]], 2 * count)
    series = -y[:count, count:]
    own = series / share + (y[:count, :count] - series) * share
    model["y"] = packed(np.block([[own, -series / share], [-series / share, own]]))
    model["version"], model["summary"] = (
        VERSION,
        [value * (1 if name == "ratio" else share) for name, value in zip(SUMMARY["lines"], model["summary"])],
    )
    return json.dumps(model, separators=(",", ":"))


def named_phases(lines: Lines | Generators, row: int) -> tuple[int, ...] | None:
    """None where the line or the generator does not say."""
    if not (text := str(lines.phases[row] or "").strip()):
        return None
    if (phases := phases_in(text)) is None:
        message, remedy = (
            tr("'{text}' does not say which phases.", text=text),
            tr("Write them as A, B and C, such as ABC or AN."),
        )
        raise refusal(type(lines).__name__.lower(), lines.id[row], "phases", message, remedy)
    return phases


def plain_matrices(network: Network, rows: np.ndarray, phases: tuple[int, ...]) -> np.ndarray:
    """[line, conductor, conductor] in per unit, the from end first, out of sequence impedances."""
    lines, kv, count = network.lines.take(rows), network.nodes.kv, len(phases)
    start, end = kv[lines.from_node], kv[lines.to_node]
    base, one, mean = np.minimum(start, end) ** 2 / 3, np.eye(count), np.full((count, count), 1 / 3)
    usual = np.where((start != end) | (lines.ratio != 1), 1.0, ZERO_SEQUENCE_RATIO)
    zero = np.where(np.isnan(lines.r0_ohm), usual * lines.r_ohm, lines.r0_ohm) + 0j
    zero += 1j * np.where(np.isnan(lines.x0_ohm), usual * lines.x_ohm, lines.x0_ohm)
    z1, z0 = (
        np.where(np.abs(z) < LEAST_PU, 1j * LEAST_PU, z)[:, None, None]
        for z in ((lines.r_ohm + 1j * lines.x_ohm) / base, zero / base)
    )
    series = np.linalg.inv(z1 * one + (z0 - z1) * mean)
    ends = np.zeros((2, len(rows), count, 2 * count))
    ends[0, :, :, :count], ends[1, :, :, count:] = one / lines.ratio[:, None, None], one
    for row in np.flatnonzero(lines.shift_degree % 360) if count == 3 else ():
        shift = math.radians(lines.shift_degree[row])
        turned = 2 / 3 * (np.exp(-1j * shift) * np.outer(TURN, TURN.conj())).real
        if round(lines.shift_degree[row] / 30) % 2 == 0:  # otherwise the upper winding is a delta
            turned += mean * math.copysign(1, math.cos(3 * shift))
        side = int(start[row] < end[row])
        ends[side, row] = (turned.T if side else turned) @ ends[side, row]
    drop, half = ends[0] - ends[1], ((lines.g_us + 1j * lines.b_us) * 0.5e-6 * base)[:, None, None]
    matrices: np.ndarray = drop.swapaxes(1, 2) @ series @ drop + half * (ends.swapaxes(2, 3) @ ends).sum(axis=0)
    return matrices
