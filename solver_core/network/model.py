"""The checked network, in the planner's units. Powers are three-phase totals and voltages are line to line.

Tables are columns of equal length. They are immutable: derive a variant with `dataclasses.replace`.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..base.errors import Finding, InputError
from ..base.language import tr
from ..base.limits import LIMITS
from ..base.present_state import AS_IN_THE_DATA, PresentState
from .applications import ReservedPlant
from .schema import FAULT_RATIO

BASE_CASE = "base"
TableT = TypeVar("TableT", bound="Table")


def _column(dtype: type, default: Any = None) -> Any:
    """A column; one with a default may be left out, and any may be given as a single value."""
    return field(default=default, metadata={"dtype": dtype})


@dataclass(frozen=True, eq=False)
class Table:
    id: np.ndarray = _column(object, ())

    def __post_init__(self) -> None:
        for column in fields(self):
            value, dtype = getattr(self, column.name), column.metadata["dtype"]
            if value is None and dtype is not object and len(self.id):
                raise TypeError(f"{type(self).__name__} needs the column {column.name}")
            array = np.empty(len(self.id), dtype)
            if len(array):
                array[:] = value
            array.flags.writeable = False
            object.__setattr__(self, column.name, array)

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def position(self) -> dict[str, int]:
        """The row of each id."""
        return {name: row for row, name in enumerate(self.id)}

    def rows(self, ids: Sequence[str]) -> np.ndarray:
        """The rows of ids that a user gave."""
        unknown = [str(name) for name in ids if str(name) not in self.position]
        if unknown:
            raise InputError(
                tr(
                    "The network's {name} have no id {unknown}.",
                    name=tr(type(self).__name__.lower()),
                    unknown=", ".join(unknown[:10]),
                )
            )
        return np.array([self.position[str(name)] for name in ids], np.int64)

    def take(self: TableT, rows: np.ndarray | Sequence[int]) -> TableT:
        return replace(self, **{column.name: getattr(self, column.name)[rows] for column in fields(self)})

    def extended(self: TableT, more: TableT) -> TableT:
        names = [column.name for column in fields(self)]
        return replace(self, **{name: np.concatenate([getattr(self, name), getattr(more, name)]) for name in names})


@dataclass(frozen=True, eq=False)
class Nodes(Table):
    kv: np.ndarray = _column(float)
    p_mw: np.ndarray = _column(float, 0.0)  # net load; negative is existing generation
    q_mvar: np.ndarray = _column(float, 0.0)
    is_source: np.ndarray = _column(bool, False)
    v_set_pu: np.ndarray = _column(float, 1.0)  # sources only
    v_min_pu: np.ndarray = _column(float, math.nan)  # NaN takes the study's limit
    v_max_pu: np.ndarray = _column(float, math.nan)
    shunt_mw: np.ndarray = _column(float, 0.0)  # drawn at 1 pu
    shunt_mvar: np.ndarray = _column(float, 0.0)  # drawn at 1 pu, so a capacitor is negative
    max_export_mw: np.ndarray = _column(float, math.nan)  # sources only; NaN takes the study's limit
    x: np.ndarray = _column(float, math.nan)  # in the network's CRS
    y: np.ndarray = _column(float, math.nan)
    band_min_pu: np.ndarray = _column(float, math.nan)  # the file's general limits; see voltage_band.py
    band_max_pu: np.ndarray = _column(float, math.nan)
    sk_max_mva: np.ndarray = _column(float, math.nan)  # sources only, as are the next three
    sk_min_mva: np.ndarray = _column(float, math.nan)
    rx: np.ndarray = _column(float, 0.1)
    rx_min: np.ndarray = _column(float, math.nan)  # NaN takes rx
    max_fault_ka: np.ndarray = _column(float, math.nan)
    generation_mw: np.ndarray = _column(float, math.nan)  # the existing generation within p_mw
    generation_mvar: np.ndarray = _column(float, 0.0)
    inverter_mva: np.ndarray = _column(float, math.nan)  # NaN takes the existing generation
    fault_ratio: np.ndarray = _column(float, FAULT_RATIO)
    machine_sk_mva: np.ndarray = _column(float, 0.0)
    machine_rx: np.ndarray = _column(float, 0.1)
    angle_degree: np.ndarray = _column(float, 0.0)  # sources only: the phase angle against the other sources
    phase_model: np.ndarray = _column(object, None)  # JSON; see phases/elements.py
    p_a_mw: np.ndarray = _column(float, 0.0)  # the part of p_mw that is on this phase alone
    p_b_mw: np.ndarray = _column(float, 0.0)
    p_c_mw: np.ndarray = _column(float, 0.0)
    q_a_mvar: np.ndarray = _column(float, 0.0)
    q_b_mvar: np.ndarray = _column(float, 0.0)
    q_c_mvar: np.ndarray = _column(float, 0.0)


@dataclass(frozen=True, eq=False)
class Lines(Table):
    """Lines, switches and transformers: an ideal transformer at the from end, then a symmetric pi section.

    Ohms, siemens and amperes refer to the lower of the two nodes' voltage levels.
    """

    from_node: np.ndarray = _column(np.int64)  # rows of the node table
    to_node: np.ndarray = _column(np.int64)
    r_ohm: np.ndarray = _column(float)
    x_ohm: np.ndarray = _column(float)
    rating_a: np.ndarray = _column(float, math.inf)  # holds at both ends; inf is unrated
    closed: np.ndarray = _column(bool, True)
    switchable: np.ndarray = _column(bool, True)  # False locks the line as it is
    ratio: np.ndarray = _column(float, 1.0)  # off-nominal: at no load, to-voltage = from-voltage / ratio, in pu
    g_us: np.ndarray = _column(float, 0.0)  # shunt conductance of the whole line (no-load losses)
    b_us: np.ndarray = _column(float, 0.0)  # shunt susceptance of the whole line; charging is positive
    open_at: np.ndarray = _column(object, "to")  # "from", "to" or "both"; an end that is not open keeps it energised
    switch_id: np.ndarray = _column(object, None)  # the user's name for the switch, where it is not the line's id
    wkb: np.ndarray = _column(object, None)  # geometry in the network's CRS; None is straight between the nodes
    layer: np.ndarray = _column(object, None)  # the layer and feature that this line came from
    feature: np.ndarray = _column(object, None)
    shift_degree: np.ndarray = _column(float, 0.0)  # at no load, the to end lags the from end by this
    guessed: np.ndarray = _column(bool, False)  # a tie that was joined by its position, and is not confirmed
    tap_position: np.ndarray = _column(float, math.nan)  # NaN is no tap changer; `ratio` and the ohms are those here
    tap_neutral: np.ndarray = _column(float, 0.0)
    tap_min: np.ndarray = _column(float, math.nan)
    tap_max: np.ndarray = _column(float, math.nan)
    tap_step_percent: np.ndarray = _column(float, math.nan)  # what one position adds to the tapped winding's voltage
    tap_side: np.ndarray = _column(object, "from")  # the tapped winding: "from" or "to"
    tap_target_pu: np.ndarray = _column(float, math.nan)  # NaN is no control
    tap_band_percent: np.ndarray = _column(float, math.nan)  # the dead band's whole width; 0 is stepless
    tap_node: np.ndarray = _column(object, None)  # the id of the controlled node; None is the low-voltage or to end
    remote: np.ndarray = _column(bool, False)
    max_reverse_mw: np.ndarray = _column(float, math.nan)  # NaN takes the study's limit for its class
    trip_a: np.ndarray = _column(float, math.nan)  # NaN is no relay
    end_temperature_c: np.ndarray = _column(float, math.nan)
    rated_mva: np.ndarray = _column(float, math.nan)  # NaN takes rating_a
    phase_model: np.ndarray = _column(object, None)
    phases: np.ndarray = _column(object, None)  # such as "AC"; None is all that reach it
    r0_ohm: np.ndarray = _column(float, math.nan)
    x0_ohm: np.ndarray = _column(float, math.nan)


@dataclass(frozen=True, eq=False)
class Generators(Table):
    """The new generators, whose set points a study chooses."""

    node: np.ndarray = _column(np.int64)  # rows of the node table
    s_max_mva: np.ndarray = _column(float)
    p_max_mw: np.ndarray = _column(float)
    min_pf: np.ndarray = _column(float, 0.9)
    p_min_mw: np.ndarray = _column(float, 0.0)
    q_min_mvar: np.ndarray = _column(float, -math.inf)
    q_max_mvar: np.ndarray = _column(float, math.inf)
    fixed_pf: np.ndarray = _column(float, math.nan)  # overrides min_pf; negative absorbs reactive power
    fault_ratio: np.ndarray = _column(float, FAULT_RATIO)
    phases: np.ndarray = _column(object, None)  # None is all three, or else the best one


@dataclass(frozen=True, eq=False)
class LoadCase:
    """A further hour in which the same switching must hold. Arrays follow the node table."""

    name: str
    p_mw: np.ndarray
    q_mvar: np.ndarray
    v_set_pu: np.ndarray
    generation_share: float = 1.0
    variant_of: str | None = None  # an earlier case that a new plant cannot tell from this one, and so has one q in
    plants: tuple[ReservedPlant, ...] = ()  # the reserved ones that its loads include, each as it runs there


@dataclass(frozen=True)
class EasedLimit:
    """A limit that today's switching breaks in one load case, and what takes its place there."""

    limit: str
    element: str
    value: float
    allowed: float
    case: str
    moved_to: float


@dataclass(frozen=True, eq=False)
class Network:
    """A network with its new generators and load cases. `read_case` makes one."""

    nodes: Nodes
    lines: Lines
    generators: Generators = field(default_factory=Generators)
    load_cases: tuple[LoadCase, ...] = ()  # beside the node table's own, which is named BASE_CASE
    name: str = ""
    crs: str | None = None  # an authority id or WKT; None when the coordinates are schematic or missing
    findings: tuple[Finding, ...] = ()  # warnings and notes from reading, repeated in every result
    eased: tuple[EasedLimit, ...] | None = None  # None until a study that tolerates them has looked for broken limits
    present: PresentState = AS_IN_THE_DATA  # what was asked when it was read

    @property
    def hours(self) -> tuple[LoadCase, ...]:
        """Every load case, the node table's own first."""
        return (LoadCase(BASE_CASE, self.nodes.p_mw, self.nodes.q_mvar, self.nodes.v_set_pu), *self.load_cases)

    @cached_property
    def eased_rows(self) -> dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]:
        """By limit and load case: rows of the line or node table, and their new limits."""
        found: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
        for one in self.eased or ():
            row = (self.lines if LIMITS[one.limit].at == "line" else self.nodes).position.get(one.element)
            if row is not None:
                found[one.limit, one.case][row] = one.moved_to
        return {key: (np.array(list(rows)), np.array(list(rows.values()))) for key, rows in found.items()}

    def with_easing(self, limit: str, case: str, allowed: Any) -> Any:
        """`allowed`, which is one value or one for each line or node, with this load case's eased limits in place."""
        if (limit, case) not in self.eased_rows:
            return allowed
        values = np.array(
            np.broadcast_to(allowed, len(self.lines if LIMITS[limit].at == "line" else self.nodes)), float
        )
        rows, moved_to = self.eased_rows[limit, case]
        loosest = np.maximum if LIMITS[limit].sign > 0 else np.minimum  # a limit that has since been lifted stays so
        values[rows] = loosest(values[rows], moved_to)
        return values

    def switch_ids(self, lines: Iterable[str]) -> dict[str, str]:
        """The user's own name for the switch of each of these lines that has one."""
        return {line: switch for line in lines if (switch := self.lines.switch_id[self.lines.position[line]])}

    def part(self, kept: np.ndarray) -> Network:
        """The nodes in the mask `kept`, with the lines between them and the generators at them."""
        rows, lines, units = np.flatnonzero(kept), self.lines, self.generators
        lines, units = (
            lines.take(np.flatnonzero(kept[lines.from_node] & kept[lines.to_node])),
            units.take(np.flatnonzero(kept[units.node])),
        )
        return replace(
            self,
            nodes=self.nodes.take(rows),
            lines=replace(
                lines, from_node=np.searchsorted(rows, lines.from_node), to_node=np.searchsorted(rows, lines.to_node)
            ),
            generators=replace(units, node=np.searchsorted(rows, units.node)),
            load_cases=tuple(
                replace(case, p_mw=case.p_mw[rows], q_mvar=case.q_mvar[rows], v_set_pu=case.v_set_pu[rows])
                for case in self.load_cases
            ),
        )

    def switched(self, opened: Sequence[str], closed: Sequence[str]) -> Network:
        """The same network with these lines opened and closed."""
        state = self.lines.closed.copy()
        state[self.lines.rows(opened)] = False
        state[self.lines.rows(closed)] = True
        return replace(self, lines=replace(self.lines, closed=state))
