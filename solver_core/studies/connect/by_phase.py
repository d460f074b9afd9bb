"""The terms on which one given size passes the audit by phase: a phase, and the least reactive power."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...network.model import Network
from ...phases.audit import PhaseAudit, audit_of_today
from ...phases.switchings import Switchings
from .terms import Q_DIGITS, STEPS, Request, Trial


class AuditorByPhase:
    """As `terms.Auditor`. Without a curve, a connection has one power factor in all load cases."""

    def __init__(self, network: Network, request: Request) -> None:
        self._today, self._request = audit_of_today(network, request.settings).for_one_plant(request.min_pf), request
        self._switchings = Switchings(self._today.circuit)
        self._audits: dict[tuple[int, ...], PhaseAudit | None] = {}
        self.phases: dict[Trial, int | None] = {}  # of those that hold on one phase

    def terms(self, trials: Sequence[Trial]) -> list[dict[str, float] | None]:
        hours = [hour for hour in self._today.network.hours if hour.generation_share > 0 and not hour.variant_of]
        if self._today.widest is not None and self._request.kind != "load":
            names = [hour.name for hour in hours]
            return [q and {name: q[name] for name in names} for q in map(self._on_curve, trials)]
        found = map(self._least_q, trials)
        return [None if q is None else {hour.name: hour.generation_share * q + 0.0 for hour in hours} for q in found]

    def hold_when_off(self, trials: Sequence[Trial]) -> list[bool]:
        return [audit is not None and not audit.idle_violations for audit in map(self._audit, trials)]

    def _audit(self, trial: Trial) -> PhaseAudit | None:
        change = tuple(sorted(self._today.network.lines.rows(trial.opened + trial.closed).tolist()))
        if change not in self._audits:
            circuit = self._switchings.circuit(change)
            self._audits[change] = replace(self._today, circuit=circuit) if circuit else None
        return self._audits[change]

    def _places(self, audit: PhaseAudit, trial: Trial) -> Iterator[tuple[int, np.ndarray]]:
        """Each phase that it could be on, with its terminals. A battery must be able to charge there."""
        node = audit.network.nodes.rows([trial.node])
        live = (np.flatnonzero(self._today.circuit.phase_slots[node[0]] >= 0) + 1).tolist()
        for phase in [0] if len(live) == 3 else live:
            terminals = audit.circuit.terminals(node, np.array([phase]))
            if len(self._request.directions) == 1 or audit.holds(terminals, np.array([[-trial.mw + 0j]]))[0]:
                yield phase, terminals

    def _on_curve(self, trial: Trial) -> dict[str, float] | None:
        if (audit := self._audit(trial)) is None or audit.forbidding:
            return None
        output = np.array([[trial.mw + 0j]])
        for phase, terminals in self._places(audit, trial):
            if audit.holds(terminals, output)[0]:
                self.phases[trial] = phase or None
                return audit.q_mvar_on_curve(terminals, output)[0]
        return None

    def _least_q(self, trial: Trial) -> float | None:
        if (audit := self._audit(trial)) is None or audit.forbidding:
            return None
        main = next(iter(self._request.directions.values()))
        sign, (low, high) = -1.0 if main.kind == "load" else 1.0, trial.mw * np.array(main.q_ratios)
        best: tuple[float, int] | None = None
        for phase, terminals in self._places(audit, trial):
            scan = np.append(np.linspace(low, high, 2 * STEPS + 1).round(Q_DIGITS), trial.mw * np.array(trial.hints))
            for tried in (np.zeros(1), scan, None):
                if tried is None and best and best[1] == phase and low < high:  # finer, just below the least so far
                    tried = (best[0] - np.sign(best[0]) * np.linspace(0, high / STEPS, STEPS)).round(Q_DIGITS)
                if tried is not None and not (best and best[0] == 0):
                    tried = np.unique(np.clip(tried, low, high))
                    for q in tried[audit.holds(terminals, sign * (trial.mw + 1j * tried[None]))].tolist():
                        best = (q, phase) if best is None or abs(q) < abs(best[0]) else best
        if best is None:
            return None
        self.phases[trial] = best[1] or None
        return best[0]
