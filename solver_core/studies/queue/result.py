"""The result of sharing out a queue. Field names are public."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...network.applications import APPLIED, GRANTED, Application
from ...results.plans import LimitState, SolveResult

ORDER, PRO_RATA, MOST = "order", "pro-rata", "most"
HELD, FULL, PART, NOTHING = "held", "full", "part", "nothing"


@dataclass(frozen=True)
class Blocker:
    id: str
    frees_mw: float  # how much more would fit without this grant alone


@dataclass(frozen=True)
class Grant:
    id: str
    outcome: str  # held (granted or connected before), full, part or nothing
    size_mw: float  # the most that it can be granted: its size, within its rating and in whole units
    p_mw: float
    q_mvar: float = 0.0  # at full output, in the load case where it absorbs most
    unswitched_mw: float | None = None  # its grant with K = 0; None where there is no such answer
    # The rest is known for one that is cut short, if time allowed.
    room_mw: float | None = None  # what fits beside the other grants, were any size acceptable
    alone_mw: float | None = None  # what fits as the only plant, within K
    limit: LimitState | None = None  # what a little more than `room_mw` breaks
    blockers: tuple[Blocker, ...] = ()


@dataclass(frozen=True)
class QueueResult(SolveResult):
    """`generators`, `applications` and `grants` are in date order. `total_mw` counts what was granted before."""

    sharing: str = ORDER
    hold_back: float = 0.0
    least_grant_mw: float = 0.0
    applications: tuple[Application, ...] = ()
    grants: tuple[Grant, ...] = ()
    overcommitted: tuple[str, ...] = ()  # granted or connected, and on a feeder that no longer carries them
    unswitched_status: str | None = None  # of the same queue with K = 0; None if that was not studied

    @property
    def safe(self) -> bool:
        return super().safe and not self.overcommitted

    @property
    def applied(self) -> list[Grant]:
        return [one for one in self.grants if one.outcome != HELD]

    @property
    def served(self) -> int:
        return sum(one.p_mw > 0 for one in self.applied)

    @property
    def new_mw(self) -> float:
        return sum((one.p_mw for one in self.applied), 0.0)

    def after_granting(self) -> tuple[Application, ...]:
        """The queue with each new grant as a granted plant of that size. Those that got nothing go on waiting.

        Each plant that runs gets the plan's reactive power, without which its grant may not hold.
        """
        from ...presentation.phases import phase_letter  # the table of studies loads without NumPy

        points = {one.id: one for one in self.generators if one.p_mw > 0}
        after = []
        for one, grant in zip(self.applications, self.grants):
            if point := points.get(one.id):
                one = replace(one, grant_mvar=grant.q_mvar, phases=phase_letter(point.phase) or one.phases)
                if one.state == APPLIED:
                    one = replace(one, state=GRANTED, p_max_mw=point.p_mw, p_min_mw=min(one.p_min_mw, point.p_mw))
            after.append(one)
        return tuple(after)
