"""The audit by phase: a full load flow in every case, held against each limit in the table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import Finding
from ..base.language import tr
from ..base.settings import Settings
from ..grid.curves import BY_POWER, BY_VOLTAGE, HALF_OUTPUT, KNEE_SHARE, NO_CURVE
from ..grid.problem import Units
from ..network.model import Network
from ..network.phases import SINGLE_PHASE
from ..network.voltage_band import with_band_applied
from ..powerflow.audit import holds, judge, worst_first
from ..powerflow.existing import with_tolerated
from ..powerflow.ramp import on_the_way
from ..powerflow.unchecked import NOT_CHECKED, with_gaps_told
from ..results.plans import LimitState
from ..results.taps import TapState
from .circuit import Circuit, Scene
from .curves import refuse_curve, refuse_curve_by_voltage
from .grid import PhaseGrid
from .state import PhaseState, phase_state

Limits = tuple[LimitState, ...]


@dataclass(frozen=True, eq=False)
class PhaseAudit:
    """Of one switching."""

    network: Network
    settings: Settings
    circuit: Circuit
    widest: float | None = None  # q over p at the least power factor of a lone plant that follows the curve

    def for_one_plant(self, min_pf: float) -> PhaseAudit:
        """Of one plant at a time, which follows the inverter curve if there is one."""
        if self.settings.inverter_curve == NO_CURVE:
            return self
        if self.settings.inverter_curve == BY_VOLTAGE and len(self.circuit.regulators):
            refuse_curve_by_voltage()
        return replace(self, widest=math.tan(math.acos(min_pf)))

    def idle(self, scene: Scene) -> PhaseState:
        return phase_state(self.network, self.settings, self.circuit, scene)

    @cached_property
    def idle_states(self) -> list[PhaseState]:
        return [self.idle(scene) for scene in self.circuit.scenes]

    @cached_property
    def idle_violations(self) -> Limits:
        """In every load case, with the plants off."""
        return _each_once(one for state in self.idle_states for one in judge(state, state.hour)[0])

    @cached_property
    def forbidding(self) -> Limits:
        """Those of them that no plant can mend, since the answer must hold with it off."""
        every = self.settings.hold_without_generators or self.settings.independent_plants
        idle = {hour.name for hour in self.network.hours if every or not hour.generation_share}
        return tuple(one for one in self.idle_violations if one.case in idle) if idle else ()

    def states(
        self, terminals: np.ndarray, output: np.ndarray, units: Units | None = None, q_mvar: np.ndarray | None = None
    ) -> Iterator[PhaseState]:
        """Each scene in which plants run. `output` is [plant, point]; `q_mvar` is [hour, plant], if given."""
        for index, scene in enumerate(self.circuit.scenes):
            if (share := self.network.hours[scene.hour].generation_share) > 0:
                own = share * output if q_mvar is None else share * output.real + 1j * q_mvar[scene.hour, :, None]
                state = phase_state(self.network, self.settings, self.circuit, scene, terminals, own, units)
                if self.widest is not None:
                    state = replace(state, widest=self.widest, full_mw=output.real.sum(axis=0))
                elif output.any():
                    refuse_curve(self.settings)
                yield state if index or units is None else replace(state, set_point_mw=output.real)

    def holds(self, terminals: np.ndarray, output: np.ndarray, near: np.ndarray | None = None) -> np.ndarray:
        """By point, while the plants run. `forbidding` has the rest.

        The load flows start from `near`, [point, scene, slot], if it is given.
        """
        kept = np.ones(output.shape[1], bool)
        for index, state in enumerate(self.states(terminals, output)):
            kept &= self.passes(state if near is None else replace(state, near=(output, near[:, index])))
        return kept

    def q_mvar_on_curve(self, terminals: np.ndarray, output: np.ndarray) -> list[dict[str, float]]:
        """By point and load case."""
        by_case = {one.hour: one.given.imag.sum(axis=0) for one in self.states(terminals, output)}
        return [{case: float(q[point]) + 0.0 for case, q in by_case.items()} for point in range(output.shape[1])]

    def passes(self, state: PhaseState) -> np.ndarray:
        """By point, also on the way up where that is asked for."""
        states = *self._with_part_loads(state), *self._at_knee(state)
        return np.asarray(np.all([holds(one) for one in states], axis=0))

    def judged(self, states: Iterable[PhaseState]) -> tuple[Limits, Limits]:
        """What is broken and what binds, at one point and with the plants off where that is asked for."""
        broken, binding = list(self.forbidding), []
        for state in states:
            for one in self._with_part_loads(state):
                found = judge(one, state.hour)
                broken += found[0]
                binding += found[1] if one is state else []
            for one in self._at_knee(state):
                broken += judge(one, state.hour + HALF_OUTPUT)[0]
        return _each_once(broken), tuple({(one.limit, one.element, one.case): one for one in binding}.values())

    def tap_states(self, states: Iterable[PhaseState], point: int = 0) -> tuple[TapState, ...]:
        """In the load cases of `states`, at one of their points."""
        regulators, found = self.circuit.regulators, []
        by_case: dict[str, list[PhaseState]] = {}
        for state in states if len(regulators) else ():
            by_case.setdefault(state.hour, []).append(state)
        for case, own in by_case.items():
            moved, first = np.array([one.solved.position[point] for one in own]), own[0]
            seen = self.circuit.watched(first.scene._replace(position=moved[0], voltage=first.solved.voltage[point]))
            for name, control, positions in regulators.positions(moved.round()):
                ends, at, v_pu = regulators.controls.ranges[control], moved[0, control], float(seen[control])
                stopped = (at == ends["least"] and v_pu > ends["high"]) or (at == ends["most"] and v_pu < ends["low"])
                figures = map(float, (positions[0], positions.min(), positions.max()))
                found.append(TapState(name, case, next(figures), next(figures), next(figures), v_pu, bool(stopped)))
        return tuple(found)

    def _at_knee(self, state: PhaseState) -> list[PhaseState]:
        """cos φ(P) absorbs nothing up to half output, so the voltage may be highest there."""
        share = self.network.hours[state.scene.hour].generation_share
        if self.settings.inverter_curve != BY_POWER or share <= KNEE_SHARE or not (state.output.real > 0).any():
            return []
        return [replace(state, output=state.output * (KNEE_SHARE / share))]

    def _with_part_loads(self, state: PhaseState) -> list[Any]:
        if not self.settings.independent_plants or not state.output.any():
            return [state]
        if len(self.circuit.regulators):
            return [state, replace(state, output=state.output / 2, are_generators=False)]
        return [state, *on_the_way(state)]


def _each_once(broken: Iterable[LimitState]) -> Limits:
    worst = {(one.limit, one.element, one.case): one for one in reversed(worst_first(list(broken)))}
    return worst_first(list(worst.values())[::-1])


def audit_of_today(network: Network, settings: Settings) -> PhaseAudit:
    """What every study by phase starts with. Its network has today's limits, and says what is assumed or unchecked."""
    today = Circuit(PhaseGrid(network, settings.regulate), network.lines.closed)
    network = with_gaps_told(with_band_applied(network, settings), settings)
    said = [
        *(one for one in network.findings if one.code != SINGLE_PHASE),
        *today.grid.findings,
        *today.regulators.findings(),
    ]
    if settings.regulate and (held := today.grid.held_controls):
        message = tr(
            "These controls are not modelled, so what they move stays as it is: {held}.", held=", ".join(held[:20])
        )
        said.append(Finding("warning", NOT_CHECKED, message, assumed=True))
    audit = PhaseAudit(replace(network, findings=tuple(dict.fromkeys(said))), settings, today)
    if settings.tolerate_existing is None or network.eased is not None:
        return audit
    eased = replace(audit, network=with_tolerated(audit.network, audit.idle_violations, settings.tolerate_existing))
    if not audit.idle_violations:  # no limit has moved, so what was measured stands
        vars(eased).update(idle_states=audit.idle_states, idle_violations=())
    return eased
