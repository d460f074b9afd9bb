"""Which limits cannot be checked for want of data, and why."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.errors import Finding
from ..base.language import tr
from ..base.limits import LIMITS
from ..base.settings import REVERSE_FLOW_CLASSES, Settings
from ..grid.faults import sources_without
from ..grid.parallel import join_parallel_lines
from ..network.equipment import in_reverse_flow_class, most_reverse_mw
from ..network.model import Network
from ..network.phases import SINGLE_PHASE, has_unbalance, is_by_phase

NOT_CHECKED = "not_checked"


@dataclass(frozen=True, eq=False)
class Gaps:
    """For each limit that may lack data, the reason, or "" if it is checked in full."""

    network: Network
    settings: Settings

    @cached_property
    def asked(self) -> dict[str, bool]:
        """Whether the data or the settings ask for the limit."""
        nodes, lines, settings = self.network.nodes, self.network.lines, self.settings
        return {
            "reverse_flow": settings.no_reverse_flow != "none" or not np.isnan(lines.max_reverse_mw).all(),
            "fault_level": not np.isnan(nodes.max_fault_ka).all(),
            "protection_reach": not np.isnan(lines.trip_a).all(),
            "short_circuit_ratio": settings.min_sc_ratio is not None,
            "total_voltage_change": settings.max_total_voltage_change is not None,
            "inverter_curve": settings.inverter_curve != "none",
            "unbalance": settings.max_unbalance is not None,
        }

    @property
    def reverse_flow(self) -> str:
        if not self.asked["reverse_flow"]:
            return tr("No line has a max_reverse_mw, and no class of lines is chosen.")
        chosen = self.settings.no_reverse_flow
        if chosen != "none" and not in_reverse_flow_class(self.network, chosen).any():
            return tr(
                "The data shows no line of this class: {reverse_flow_classes}.",
                reverse_flow_classes=REVERSE_FLOW_CLASSES[chosen].lower(),
            )
        return self._couplers(np.isfinite(most_reverse_mw(self.network, self.settings)))

    @property
    def fault_level(self) -> str:
        return self._sources("sk_max_mva") if self.asked["fault_level"] else tr("No node has a max_fault_ka.")

    @property
    def protection_reach(self) -> str:
        if not self.asked["protection_reach"]:
            return tr("No line has a trip_a.")
        return self._sources("sk_min_mva") or self._couplers(self.network.lines.trip_a > 0)

    @property
    def short_circuit_ratio(self) -> str:
        return self._sources("sk_min_mva") if self.asked["short_circuit_ratio"] else ""

    @property
    def unbalance(self) -> str:
        lacks = self.asked["unbalance"] and not is_by_phase(self.network, self.settings)
        return tr("The network is studied as balanced.") if lacks else ""

    def _sources(self, field: str) -> str:
        ids = sources_without(self.network, field)
        return tr("These sources have no {field}: {ids}.", field=field, ids=", ".join(ids)) if len(ids) else ""

    def _couplers(self, limited: np.ndarray) -> str:
        ids = self.network.lines.id[limited & (join_parallel_lines(self.network)[1] < 0)]
        return (
            tr("It is checked except in switches between parallel lines: {ids}.", ids=", ".join(ids))
            if len(ids)
            else ""
        )


def unchecked(network: Network, settings: Settings) -> dict[str, str]:
    """The reason, by the name of each limit that is not checked, or not in full."""
    gaps = Gaps(network, settings)
    reasons = {limit.name: reason for limit in LIMITS.values() if limit.lacks and (reason := limit.lacks(gaps))}
    if is_by_phase(network, settings):
        balanced_only = (
            one.name for one in LIMITS.values() if not one.by_phase and (one.lacks or gaps.asked.get(one.name))
        )
        reasons.update(
            dict.fromkeys(
                balanced_only, tr("Faults, protection and the change by all generation are not modelled by phase.")
            )
        )
    return reasons


def with_gaps_told(network: Network, settings: Settings) -> Network:
    """With a warning for each limit that the user has set, and that the rest of the data does not let us check."""
    gaps, findings = Gaps(network, settings), list(network.findings)
    for name, reason in unchecked(network, settings).items():
        if gaps.asked.get(name, True):
            message = tr("{title} was not checked. {reason}", title=LIMITS[name].title, reason=reason)
            findings.append(Finding("warning", NOT_CHECKED, message, assumed=True))
    is_told = any(one.code in (SINGLE_PHASE, "phases_unnamed") for one in findings)
    if not is_told and not is_by_phase(network, settings) and has_unbalance(network):
        message = tr("Some lines or loads have fewer than three phases. They are modelled as balanced three-phase.")
        findings.append(Finding("warning", SINGLE_PHASE, message, remedy=tr("Model each phase (--by-phase).")))
    return (
        network if len(findings) == len(network.findings) else replace(network, findings=tuple(dict.fromkeys(findings)))
    )
