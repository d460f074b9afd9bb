"""A load flow and a switching plan, as plain data. Field names are public."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ..base.errors import Finding
from ..base.language import tr
from ..base.limits import LIMITS, Limit
from ..base.settings import Settings
from .codec import IF_GIVEN, Result
from .taps import TapState

LIVE_PU = 0.6  # a conductor that no phase reaches picks up less than this from its neighbours
MOST_LOAD_PERCENT = 1000  # a margin is not followed further


@dataclass(frozen=True)
class LimitState:
    """A limit that binds or is broken. `value` and `allowed` are in that limit's unit."""

    limit: str  # a key of LIMITS
    element: str  # the id of the node, line or generator
    value: float
    allowed: float
    case: str

    @property
    def kind(self) -> Limit:
        return LIMITS[self.limit]

    @property
    def of_generator(self) -> bool:
        return self.kind.at == "generator"

    @property
    def severity(self) -> float:
        """How far it is broken, on one scale for all limits: 0.01 pu of voltage counts as 10% of a rating."""
        excess = abs(self.value - self.allowed) / self.kind.scale.near
        return excess if math.isfinite(excess) else math.inf

    def __str__(self) -> str:
        words = self.kind.sentence(self.element, self.value, self.allowed)
        return words if self.case == "base" else tr("{words} (case: {case})", words=words, case=self.case)


@dataclass(frozen=True)
class NodeState:
    id: str
    v_pu: float  # by phase, that of the phase farthest from nominal
    v_pu_by_phase: dict[str, float] | None = field(default=None, metadata=IF_GIVEN)
    unbalance_percent: float | None = field(default=None, metadata=IF_GIVEN)
    # `v_pu_by_phase` is to earth. Where the limits hold to the neutral or between phases, this has those voltages.
    supplied_pu_by_phase: dict[str, float] | None = field(default=None, metadata=IF_GIVEN)

    @property
    def limited_by_phase(self) -> dict[str, float] | None:
        """The voltages that the limits hold for."""
        return self.supplied_pu_by_phase or self.v_pu_by_phase

    @property
    def live_pu(self) -> list[float]:
        """Of each phase in supply."""
        return [v_pu for v_pu in (self.limited_by_phase or {}).values() if v_pu > LIVE_PU] or [self.v_pu]


@dataclass(frozen=True)
class LineState:
    id: str
    closed: bool
    current_a: float  # the larger of the two ends
    loading_percent: float | None  # None when unrated
    p_mw: float  # into the line at its from end
    q_mvar: float
    current_a_by_phase: dict[str, float] | None = field(default=None, metadata=IF_GIVEN)


@dataclass(frozen=True)
class SetPoint:
    id: str
    p_mw: float
    q_mvar: float
    q_mvar_by_case: dict[str, float] | None = None  # with several load cases
    phase: int | None = field(default=None, metadata=IF_GIVEN)  # of a plant on one phase


@dataclass(frozen=True)
class LoadRange:
    """The loads, in percent of those studied, between which a switching keeps every limit."""

    low_percent: int
    high_percent: int
    below: LimitState | None  # what breaks one point lower; None at 0
    above: LimitState | None  # one point higher; None at MOST_LOAD_PERCENT


@dataclass(frozen=True)
class Margin:
    """Each range is None where none of the loads tried keeps the limits."""

    plan: LoadRange | None  # the plan's switching, with its set points
    plan_off: LoadRange | None  # with the new generators off
    today: LoadRange | None  # today's switching, with the same set points
    today_off: LoadRange | None


@dataclass(frozen=True)
class FlowResult(Result):
    """The load flow of the base case. `nodes` and `lines` follow the network's tables, and are empty if it diverged."""

    converged: bool
    losses_mw: float | None
    nodes: tuple[NodeState, ...]
    lines: tuple[LineState, ...]
    violations: tuple[LimitState, ...]  # in every load case, worst first
    findings: tuple[Finding, ...]
    solve_seconds: float
    opened: tuple[str, ...] = ()  # the switching that was asked for
    closed: tuple[str, ...] = ()
    settings: Settings = field(default_factory=Settings)
    taps: tuple[TapState, ...] = ()  # those that move, in every load case


@dataclass(frozen=True)
class SolveResult(Result):
    """The best plan for the largest budget asked for. `steps` has every budget's result when there are several."""

    status: str  # optimal, time_limit, cancelled, infeasible or unproven
    k: int | None
    total_mw: float | None
    losses_mw: float | None
    objective: float | None
    bound: float | None
    gap: float | None
    opened: tuple[str, ...]  # line ids
    closed: tuple[str, ...]
    switch_ids: dict[str, str]  # the user's switch id for each of those lines that has one
    generators: tuple[SetPoint, ...]
    violations: tuple[LimitState, ...]  # of the plan; without a plan, of the network as it stands
    binding: tuple[LimitState, ...]
    holds_without_generators: bool | None
    violations_without_generators: tuple[LimitState, ...]
    nodes: tuple[NodeState, ...]  # the base case's load flow under the plan
    lines: tuple[LineState, ...]
    believed_objective: float | None  # the model's own figures, for a model other than distflow
    believed_nodes: tuple[NodeState, ...]
    findings: tuple[Finding, ...]
    settings: Settings
    solve_seconds: float
    steps: tuple[SolveResult, ...] = ()
    tolerated: tuple[LimitState, ...] = ()  # broken as the network stands, and held at that value plus the margin
    margin: Margin | None = None  # of a safe plan: see `with_margin`
    taps: tuple[TapState, ...] = ()  # those that move, in every load case

    DERIVED = ("safe",)

    @property
    def safe(self) -> bool:
        """There is a plan, and its load flow keeps every limit."""
        return self.total_mw is not None and not self.violations

    @property
    def network_binding(self) -> list[LimitState]:
        """What binds, beside the generators' own limits."""
        return [state for state in self.binding if not state.of_generator]

    @property
    def tolerated_binding(self) -> list[LimitState]:
        """What binds, among the limits that were already broken."""
        already = {(state.limit, state.element, state.case) for state in self.tolerated}
        return [state for state in self.binding if (state.limit, state.element, state.case) in already]

    @property
    def binding_cases(self) -> list[str]:
        return list(dict.fromkeys(state.case for state in self.network_binding))
