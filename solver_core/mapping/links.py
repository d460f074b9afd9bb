"""The table of everything between two nodes: pieces of line, and the equipment that joins them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..base.language import tr
from ..intake.draft import Columns
from ..network.wkb import line_wkb
from .conductors import ZERO_SEQUENCE, line_values
from .equipment import may_be_operated
from .features import Features, Origin, stacked
from .profile import Profile
from .topology import Topology

SHARED_BY_LENGTH = ("r_ohm", "x_ohm", "g_us", "b_us", *ZERO_SEQUENCE.values())
_ONE_OF = {"switches": "switch", "transformers": "transformer", "regulators": "regulator"}


class Links:
    """The pieces of line come first. `columns` has the schema's line fields, and `ends` the nodes."""

    def __init__(
        self,
        topology: Topology,
        lines: Sequence[Features],
        conductors: Sequence[Features],
        profile: Profile,
        locked: bool,
    ) -> None:
        """With `locked`, lines cannot be switched unless a field says so."""
        self.topology, self.pieces = topology, topology.pieces()
        line, paths = self.pieces.line, topology.paths
        self.origins = [topology.lines[row] for row in line.tolist()]
        self.ends = self.pieces.ends
        piece_m = paths.along_m(self.pieces.end) - paths.along_m(self.pieces.start)
        line_m = np.bincount(line, piece_m, len(topology.lines))
        by_layer = np.split(line_m, np.cumsum([len(features) for features in lines]))
        whole = stacked([_line_columns(*pair, conductors, profile, locked) for pair in zip(lines, by_layer)])
        self.columns = {name: values[line] for name, values in whole.items()}
        self._share_out(np.divide(piece_m, line_m[line], out=np.ones(len(line)), where=line_m[line] > 0))

    def __len__(self) -> int:
        return len(self.origins)

    def _share_out(self, share: np.ndarray) -> None:
        """A line that is cut keeps its total impedance, its ratio at the start, and its switch at its open end."""
        columns, line = self.columns, self.pieces.line
        is_first, is_last = np.diff(line, prepend=-1) > 0, np.diff(line, append=-1) != 0
        for name in SHARED_BY_LENGTH:
            columns[name] = columns[name] * share
        columns["ratio"][~is_first] = 1.0
        columns["shift_degree"][~is_first] = 0.0
        has_switch = np.where(columns["open_at"] == "from", is_first, is_last)
        for piece in np.flatnonzero(is_last & ~is_first & (columns["closed"] == 0)).tolist():
            at_start = columns["open_at"][piece] == "from"
            message = (
                tr("Other features join this open line along its way. It is taken as open at its start.")
                if at_start
                else tr("Other features join this open line along its way. It is taken as open at its end.")
            )
            self.origins[piece].report("warning", "open_point", message, "closed", tr("Split it at the switch if not."))
        anywhere = columns.pop("anywhere") & (columns["closed"] == 1)  # no field puts a switch on the line
        columns["switchable"] &= has_switch | anywhere
        columns["closed"][~has_switch] = 1.0
        for piece in np.flatnonzero(~(is_first & is_last) & ~anywhere).tolist():
            named = has_switch[piece] and columns["switchable"][piece]
            columns["switch_id"][piece] = (columns["switch_id"][piece] or self.origins[piece].id) if named else None

    def add(self, features: Features, rows: np.ndarray, ends: np.ndarray, values: Columns) -> np.ndarray:
        """Add these features of a layer, whose `values` are for all of its features. Returns their rows here."""
        first = len(self)
        self.origins += [Origin(features, row) for row in rows.tolist()]
        self.ends = np.concatenate([self.ends, ends.reshape(-1, 2)])
        values = {**dict.fromkeys(ZERO_SEQUENCE.values(), np.full(len(features), np.nan)), **values}
        self.columns = stacked([self.columns, {name: column[rows] for name, column in values.items()}])
        return np.arange(first, len(self))

    def degrees(self) -> np.ndarray:
        return np.bincount(self.ends.ravel(), minlength=len(self.topology))

    def in_role(self, role: str) -> np.ndarray:
        return np.array([origin.features.role == role for origin in self.origins], bool)

    def ids(self) -> list[str]:
        """The user's ids, numbered where a line is cut, and with their layer or kind where layers share an id."""
        users: dict[str, set[Features]] = defaultdict(set)
        for origin in self.origins:
            users[origin.id].add(origin.features)
        line = self.pieces.line
        number = (np.arange(len(line)) - np.searchsorted(line, line) + 1) * (np.bincount(line)[line] > 1)
        ids = []
        for origin, piece in zip(self.origins, number.tolist() + [0] * (len(self) - len(line))):
            name, rivals = origin.id, users[origin.id] - {origin.features}
            role = origin.features.role
            if any(other.role == role for other in rivals):
                name = f"{origin.features.key}:{name}"
            elif rivals and role != "lines":
                name = f"{_ONE_OF[role]}:{name}"
            while piece and f"{name}/{piece}" in users:
                name += "'"
            ids.append(f"{name}/{piece}" if piece else name)
        return ids

    def wkb(self) -> list[bytes | None]:
        """Equipment is drawn from its from node, through its own place, to its to node."""
        shapes = list(map(self.topology.paths.wkb, self.pieces.start.tolist(), self.pieces.end.tolist()))
        for link in range(len(shapes), len(self)):
            start, end = self.topology.xy[self.ends[link]]
            xy = np.array([start, self.origins[link].features.xy[self.origins[link].row], end])
            shapes.append(line_wkb(xy) if np.isfinite(xy).all() else None)
        return shapes


def _line_columns(
    lines: Features, drawn_m: np.ndarray, conductors: Sequence[Features], profile: Profile, locked: bool
) -> Columns:
    count = len(lines)
    if not locked and not lines.gives("closed"):
        message = tr("No field says which lines are open. Taken as closed: {}.")
        lines.report_rows("note", "default_used", message, np.ones(count, bool), "closed")
    lines.require("id", np.equal(lines.texts("id"), np.array(None)) & lines.gives("id"))
    return {
        **line_values(lines, conductors, drawn_m, profile),
        "ratio": lines.numbers_or("ratio", 1),
        "shift_degree": np.nan_to_num(lines.numbers("shift")),
        "guessed": lines.flags("guessed", False) == 1,
        "closed": lines.flags("closed", None if lines.gives("closed") and not locked else True),
        "switchable": may_be_operated(lines, profile, not locked),
        "anywhere": np.full(count, not any(map(lines.gives, ("switchable", "switch_id", "remote")))),
        "open_at": np.array([(text or "to").casefold() for text in lines.texts("open_at")], object),
        "switch_id": lines.texts("switch_id"),
        "kv": lines.numbers("kv"),
        "hv_kv": np.full(count, np.nan),
        "lv_kv": np.full(count, np.nan),
    }
