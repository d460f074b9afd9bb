"""The tap controls of a network by phase: those of an OpenDSS model, and those in the lines' tap fields."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.errors import Finding
from ..base.language import tr
from ..network.taps import has_control
from .elements import TURN, damaged
from .load_flow import CONTROL, FROM_SAVED, HIGHEST, LOWEST, Controls

if TYPE_CHECKING:
    from ..network.model import Network

# With several controls, a tap also counts if it would rest within this share of a step. The others' taps move it so.
NEARLY_RESTS = 0.1
TAPS_TOGETHER = "taps_together"  # the code of the warning that not all their combinations are tried


class Tap(NamedTuple):
    """Of one line, as its `phase_model` stores it. Positions are the user's."""

    end: int  # of the tapped winding: 0 is from, and 1 is to
    position: float
    least: float
    most: float
    step: float  # the share by which one position up adds to the winding's present turns; negative takes away
    watched_end: int
    node: str  # the watched one
    low_pu: float
    high_pu: float
    watch: list[list[float]]  # conductor, and the real and imaginary weight of its voltage
    drop: list[list[float]]  # the same for its current into the line at the watched end, in per unit


def taps_of(network: Network, models: list[Any], conductors: list[tuple[int, ...]]) -> dict[int, Tap]:
    """By row of the line table."""
    lines, found = network.lines, {}
    for row, model in enumerate(models):
        if model and "tap" in model:
            try:
                found[row] = tap = Tap(**model["tap"])
                own = conductors[network.nodes.position[tap.node]]
                if not all(int(one[0]) in own for one in tap.watch) or not abs(tap.step) > 0:
                    raise ValueError(tap)
            except (ValueError, KeyError, TypeError, IndexError):
                raise damaged("lines", lines.id[row]) from None
    for row in np.flatnonzero(has_control(lines)).tolist():
        if not models[row]:
            found[row] = _plain_tap(network, row, conductors)
    return found


def _plain_tap(network: Network, row: int, conductors: list[tuple[int, ...]]) -> Tap:
    """It watches the positive sequence."""
    nodes, lines = network.nodes, network.lines
    ends = [int(lines.from_node[row]), int(lines.to_node[row])]
    lower = int(nodes.kv[ends[0]] >= nodes.kv[ends[1]])
    node = nodes.position.get(lines.tap_node[row], ends[lower])
    step, position = lines.tap_step_percent[row] / 100, lines.tap_position[row]
    band = lines.tap_band_percent[row] / 100
    band = abs(step) + 0.002 if math.isnan(band) else band
    phases = [one for one in conductors[node] if one <= 3]
    return Tap(
        end=int(lines.tap_side[row] == "to"),
        position=position,
        least=lines.tap_min[row],
        most=lines.tap_max[row],
        step=step / (1 + step * (position - lines.tap_neutral[row])),
        watched_end=ends.index(node) if node in ends else lower,
        node=nodes.id[node],
        low_pu=lines.tap_target_pu[row] - band / 2,
        high_pu=lines.tap_target_pu[row] + band / 2,
        watch=[[one, TURN[one - 1].real / len(phases), -TURN[one - 1].imag / len(phases)] for one in phases],
        drop=[],
    )


class Regulators:
    """The controls on one switching, from the sources outwards. Parallel ones that watch alike move in step."""

    def __init__(self, grid: Any, blocks: np.ndarray, order: np.ndarray) -> None:
        network, width, rank = grid.network, grid.width, np.argsort(order)
        lines, groups = network.lines, dict[Any, list[int]]()
        for row in sorted(grid.taps, key=lambda row: max(rank[lines.from_node[row]], rank[lines.to_node[row]])):
            tap = grid.taps[row]
            ends = frozenset((lines.from_node[row], lines.to_node[row]))
            groups.setdefault((ends, tap.node, str(tap.watch)), []).append(row)
        self.rows = np.array([row for rows in groups.values() for row in rows], np.int64)
        self._taps: list[Tap] = [grid.taps[row] for row in self.rows.tolist()]
        self._ids = lines.id[self.rows]
        control = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups.values()]).astype(np.int64)
        self._up = np.array(
            [math.copysign(1, one.step) * (1 if one.end == one.watched_end else -1) for one in self._taps]
        )
        ranges, drop = np.zeros(len(groups), (np.record, CONTROL)), np.zeros((len(self.rows), 2 * width), complex)
        slots, watch = np.full((len(groups), width), grid.earth), np.zeros((len(groups), width), complex)
        ranges["least"], ranges["most"], ranges["low"] = -np.inf, np.inf, np.inf
        self._phase = np.zeros(len(groups), int)
        for winding, (row, tap, index) in enumerate(zip(self.rows.tolist(), self._taps, control.tolist())):
            own, node = ranges[index], network.nodes.position[tap.node]
            least, most = sorted(self._up[winding] * (end - tap.position) for end in (tap.least, tap.most))
            own["slack"] = NEARLY_RESTS * abs(tap.step) * (len(groups) > 1)
            own["least"] = max(own["least"], min(math.ceil(least - 1e-6), 0))
            own["most"] = min(own["most"], max(math.floor(most + 1e-6), 0))
            own["low"], own["high"] = min(own["low"], tap.low_pu), max(own["high"], tap.high_pu)
            slots[index] = grid.slots(np.array([node]))[0]
            for conductor, *weight in tap.watch:
                watch[index, grid.conductors[node].index(conductor)] = complex(*weight)
            at_end = grid.conductors[(lines.from_node, lines.to_node)[tap.watched_end][row]]
            for conductor, *weight in tap.drop:
                drop[winding, tap.watched_end * width + at_end.index(conductor)] = complex(*weight)
            if (
                (blocks[row].diagonal()[:width] != 0) & (grid.conductor_of[grid.outer_slots[row, :width]] <= 3)
            ).sum() < 3:
                self._phase[index] = tap.watch[0][0]
        self.controls = Controls(
            control,
            self._up * np.array([one.step for one in self._taps]),
            blocks[self.rows],
            grid.line_slots[self.rows],
            grid.outer_slots[self.rows],
            drop,
            ranges,
            slots,
            watch,
            np.zeros((len(groups), len(groups))),
        )

    def __len__(self) -> int:
        return len(self._phase)

    def sides(self) -> list[np.ndarray]:
        """Where the controls go from the saved taps, and then each phase's all at their highest or their lowest."""
        phases = np.unique(self._phase[self._phase > 0])
        corners = []
        for chosen in itertools.product((HIGHEST, LOWEST), repeat=max(len(phases), 1)) if len(self) else ():
            together = HIGHEST if sum(chosen) >= 0 else LOWEST
            own = dict(zip(phases.tolist(), chosen))
            corners.append(np.array([own.get(phase, together) for phase in self._phase.tolist()], np.int64))
        return [np.full(len(self), FROM_SAVED, np.int64), *corners]

    def positions(self, moved: np.ndarray) -> Iterator[tuple[str, int, np.ndarray]]:
        """For each line: its id, its control, and the user's positions for these [scene, control]."""
        for name, tap, up, control in zip(self._ids, self._taps, self._up, self.controls.control.tolist()):
            yield name, control, (tap.position + up * moved[:, control]).round(6)

    def findings(self) -> list[Finding]:
        message = tr(
            "The {count} tap controls have too many combinations to try. Those on one phase are tried together, at"
            " their highest and their lowest taps. No answer is called proven.",
            count=len(self),
        )
        return [Finding("warning", TAPS_TOGETHER, message, assumed=True)] * (len(self) > 1)
