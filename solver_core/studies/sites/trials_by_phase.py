"""`trials` in a network by phase, where each mix of reserved plants is a load case."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...grid.curves import BY_VOLTAGE
from ...network.applications import reserved_units
from ...network.model import Network
from ...network.phases import is_by_phase, phases_in
from ...phases.audit import PhaseAudit, audit_of_today
from ...phases.circuit import Circuit
from ...phases.curves import refuse_curve_by_voltage
from ...phases.grid import PhaseGrid
from ...phases.state import PhaseState, phase_state
from ...powerflow.audit import holds
from ...results.sites import Site, SitesResult
from .mixes import with_mixes
from .trials import MOST_SITES, MOST_VALUES, Trial, Trials, corners_of

SLOTS_AT_ONCE = 60_000  # times load cases, in one factored network


def trials_of(network: Network, result: SitesResult) -> Trials:
    return (PhaseTrials if is_by_phase(network, result.settings) else Trials)(network, result)


class PhaseTrials(Trials):
    def __init__(self, network: Network, result: SitesResult) -> None:
        self.today, self.kind = audit_of_today(network, result.settings), result.kind
        self.plants, self.workers = reserved_units(result.reserve), result.settings.worker_count()
        self.min_pf = result.min_pf
        if self.plants and result.settings.inverter_curve == BY_VOLTAGE and result.kind != "load":
            refuse_curve_by_voltage()

    def of(self, sites: Sequence[Site]) -> Iterator[tuple[Trial, np.ndarray]]:
        by_switching: dict[tuple[tuple[str, ...], ...], list[int]] = {}
        for place, site in enumerate(sites):
            by_switching.setdefault((site.opened, site.closed), []).append(place)
        for (opened, closed), places in by_switching.items():
            is_closed = self.today.network.switched(opened, closed).lines.closed
            yield PhaseTrial(self, is_closed, [sites[place] for place in places]), np.array(places)

    def whole_state(self) -> PhaseState:
        return self.today.idle_states[0]


class PhaseTrial(Trial):
    """Its `cases` are scenes, with the reserved plants off."""

    taps_move = False  # each load flow moves them itself

    def __init__(self, trials: PhaseTrials, closed: np.ndarray, sites: Sequence[Site]) -> None:
        self.network, self.settings, self.plants = trials.today.network, trials.today.settings, trials.plants
        self._closed, self._is_load = closed, trials.kind == "load"
        self._min_pf = trials.min_pf
        self._plain = self._audit(self.network)
        nodes, phases = self.network.nodes.rows([site.node for site in sites]), [site.phase or 0 for site in sites]
        self._terminals = self._plain.circuit.terminals(nodes, np.array(phases, int))
        ratios = np.array([(site.q_mvar or 0.0) / (site.capacity_mw or 1.0) for site in sites])
        self._per_mw, hours = (-1 if self._is_load else 1) * (1 + 1j * ratios), self._plain.network.hours
        self.hours = self.cases = tuple(one for one in self._plain.circuit.scenes if hours[one.hour].generation_share)  # type: ignore[misc]

    def _audit(self, network: Network) -> PhaseAudit:
        if self._is_load:  # a new load runs in full in every hour
            hours = tuple(replace(hour, generation_share=1.0) for hour in network.load_cases)
            network = replace(network, load_cases=hours)
        circuit = Circuit(PhaseGrid(network, self.settings.regulate), self._closed)
        return PhaseAudit(network, self.settings, circuit).for_one_plant(self._min_pf)

    @cached_property
    def corners(self) -> np.ndarray:
        """Of many plants, also those on each phase, since they move the other phases the other way."""
        circuit, nodes = self._plain.circuit, self.network.nodes.rows([one.node for one in self.plants])
        found = corners_of(self.plants, nodes, circuit.parent)
        if self.has_every_corner:
            return found
        named = [[phase in (phases_in(one.phases or "") or (1, 2, 3)) for phase in (1, 2, 3)] for one in self.plants]
        on_phase, is_load = (circuit.phase_slots[nodes] >= 0) & named, [[one.kind == "load"] for one in self.plants]
        is_whole = on_phase.all(axis=1, keepdims=True)
        sets = np.hstack([on_phase, on_phase & ~is_whole])
        return np.unique(np.hstack([found, sets ^ is_load, ~sets ^ is_load]), axis=1)

    def batches(self, count: int) -> Iterator[slice]:
        step = int(np.clip(MOST_VALUES // len(self.network.nodes), 8, MOST_SITES))
        return (slice(first, first + step) for first in range(0, count, step))

    def idle(self, case: Any) -> PhaseState:
        return self._plain.idle(case)

    def running(self, case: Any, sites: np.ndarray, mw: np.ndarray) -> PhaseState:
        audit = self._plain
        output = np.diag(audit.network.hours[case.hour].generation_share * self._per_mw[sites] * mw)
        return phase_state(audit.network, self.settings, audit.circuit, case, self._terminals[sites], output)

    def _with_corners(self) -> Iterator[tuple[PhaseAudit, dict[str, int]]]:
        """A few corners at a time, with that of each load case that is one of them. The first has all plants off."""
        mixes = [frozenset(one.id for one, on in zip(self.plants, corner) if on) for corner in self.corners.T]
        yield self._plain, {hour.name: 0 for hour in self.network.hours}
        step = max(1, SLOTS_AT_ONCE // (self._plain.circuit.grid.earth * len(self.network.hours)))
        for first in range(1, len(mixes), step):
            audit = self._audit(with_mixes(self.network, self.plants, mixes[first : first + step]))
            hours = (hour for hour in audit.network.hours if hour.plants)
            yield audit, {hour.name: mixes.index(frozenset(one.id for one in hour.plants or ())) for hour in hours}

    @cached_property
    def holds_off(self) -> np.ndarray:
        kept = np.ones(self.corners.shape[1], bool)
        for audit, corners in self._with_corners():
            for state in (one for one in audit.idle_states if one.hour in corners):
                kept[corners[state.hour]] &= holds(state)[0]
        return kept

    def holds(self, mw: np.ndarray, sites: np.ndarray | None = None) -> np.ndarray:
        sites = np.arange(len(mw)) if sites is None else sites
        kept = np.ones((len(sites), self.corners.shape[1]), bool)
        for audit, corners in self._with_corners():
            kept[:, [corners[one.case] for one in audit.forbidding if one.case in corners]] = False
            for some in self.batches(len(sites)):
                output = np.diag(self._per_mw[sites[some]] * mw[some])
                for state in (one for one in audit.states(self._terminals[sites[some]], output) if one.hour in corners):
                    kept[some, corners[state.hour]] &= audit.passes(state)
        return kept
