"""Requests to connect, as the queue holds them. Plain values only."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Union

from .schema import FAULT_RATIO

APPLIED, GRANTED, CONNECTED = STATES = ("applied", "granted", "connected")
KINDS = ("generation", "load", "battery")

IF_GIVEN = {"written": "if given"}  # the metadata of a field that is left out while it is None


@dataclass(frozen=True)
class Application:
    """The fields of a new generator, with a date and a state. Pass them by keyword."""

    id: str
    node: str
    date: str  # ISO 8601, so that text sorts by time
    p_max_mw: float
    s_max_mva: float | None = None  # None is whatever `p_max_mw` needs
    min_pf: float = 0.9
    p_min_mw: float = 0.0  # the least size that the applicant accepts
    state: str = APPLIED
    unit_mw: float | None = None  # the size of one turbine or other unit; a grant is then a whole number of them
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    fixed_pf: float | None = None
    fault_ratio: float = FAULT_RATIO
    kind: str = "generation"  # one of KINDS
    grant_mvar: float = 0.0  # what it gives at full output, by the plan that it was last granted or kept in
    tee_line: str | None = None  # the line that it is teed off, of which `node` is an end
    tee_along: float | None = None  # the tee's share of that line, from its from node
    cable_r_ohm: float = 0.0  # of its own cable, from the node or the tee
    cable_x_ohm: float = 0.0
    cable_a: float | None = None
    phases: str | None = None  # in a network by phase: ABC or one; None is all three, or else the node's best


@dataclass(frozen=True)
class ReservedPlant:
    """A plant that is not in the network's data. It runs at `p_max_mw` and `grant_mvar`, or is off."""

    id: str
    node: str
    p_max_mw: float
    state: str = GRANTED  # one that is only applied for takes no capacity, and stands beside it
    s_max_mva: float | None = None  # its rating, by which it feeds a fault; None is `p_max_mw`
    fault_ratio: float = FAULT_RATIO
    kind: str = "generation"  # one of KINDS; a load draws `p_max_mw`, and a battery may do either
    origin: str = ""  # where it was read, for people
    grant_mvar: float = 0.0  # negative is absorbed; 0 is a power factor of 1
    tee_line: str | None = None  # the line that it is teed off, of which `node` is an end
    tee_along: float | None = None  # the tee's share of that line, from its from node
    cable_r_ohm: float = 0.0  # of its own cable, from the node or the tee
    cable_x_ohm: float = 0.0
    cable_a: float | None = None
    phases: str | None = field(default=None, metadata=IF_GIVEN)  # in a network by phase; None is all of its node's

    def given_mva(self, generation_share: float) -> complex:
        """While it runs, in a load case with this share. Not for a battery: see `reserved_units`."""
        return -self.p_max_mw if self.kind == "load" else generation_share * complex(self.p_max_mw, self.grant_mvar)

    def at_share(self, generation_share: float) -> ReservedPlant:
        given = self.given_mva(generation_share)
        return replace(self, p_max_mw=abs(given.real), grant_mvar=given.imag)

    @property
    def counts(self) -> bool:
        return self.state != APPLIED


Plant = Union[Application, ReservedPlant]
OWN_PARTS = ("tee_line", "tee_along", "cable_r_ohm", "cable_x_ohm", "cable_a")


def own_node(plant: Plant) -> str:
    """Where it feeds in: a new node if it has a tee or a cable of its own."""
    has_parts = plant.tee_line is not None or plant.cable_r_ohm or plant.cable_x_ohm or plant.cable_a
    return f"{plant.id} (connection)" if has_parts else plant.node


def reserved_units(reserve: Iterable[ReservedPlant]) -> list[ReservedPlant]:
    """Those that take capacity, each at its `own_node`, with a battery as a generator and a load."""
    units: list[ReservedPlant] = []
    for one in (one for one in reserve if one.counts):
        one = replace(one, node=own_node(one), tee_line=None, cable_r_ohm=0.0, cable_x_ohm=0.0, cable_a=None)
        both = replace(one, kind="generation"), replace(one, id=f"{one.id} (charging)", kind="load")
        units += both if one.kind == "battery" else [one]
    return units
