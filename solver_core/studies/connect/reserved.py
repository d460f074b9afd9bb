"""A request beside the plants that are connected or granted, each of which may run or be off.

As in a site map, some mixes of them are load cases, which gives valid bounds. Every figure that an option states is
then audited with the other mixes, and one that fails joins the load cases.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...base.control import Control
from ...base.errors import Finding
from ...network.applications import ReservedPlant, reserved_units
from ...network.model import LoadCase, Network
from ...results.sites import EVERY, WORST, Site, SitesResult
from ..sites import reserve as mixing
from ..sites.mixes import Mix, with_mixes
from ..sites.run import unstarted
from ..sites.trials import Trials
from ..sites.trials_by_phase import trials_of
from ..today import broken_today
from .options import Assessor
from .result import ConnectionOption
from .stubs import Stubbed
from .terms import Request, with_hours


class Reserved:
    """It keeps the mixes found so far, for every search of one request."""

    def __init__(self, plants: Sequence[ReservedPlant]) -> None:
        self.units = reserved_units(plants)
        self.mixes = mixing.all_on(self.units)
        self.corners = EVERY if self.units else None

    def in_hour(self, hour: LoadCase) -> Reserved:
        """For a network whose only load case is this one."""
        return Reserved([one.at_share(hour.generation_share) for one in self.units])

    def studied(self, network: Network, kind: str) -> Network:
        """With the mixes. A load case's share is of generation, so a load or a battery runs in full in all."""
        network = with_mixes(network, self.units, self.mixes) if self.units else network
        hours = [hour if kind == "generation" else replace(hour, generation_share=1.0) for hour in network.load_cases]
        return replace(network, load_cases=tuple(hours))

    def options(
        self,
        stubbed: Stubbed,
        request: Request,
        budgets: Sequence[int | None],
        control: Control,
        findings: list[Finding] | None = None,
    ) -> list[ConnectionOption]:
        options: list[ConnectionOption] = []
        if self.units:
            self._learn(mixing.failing_today(stubbed.network, self._question(stubbed.network, request)))
        for round_ in range(mixing.MOST_ROUNDS):
            studied = replace(stubbed, network=self.studied(stubbed.network, request.kind))
            assessor = Assessor(studied, request, control, [] if findings is None else findings)
            found = assessor.options(budgets)
            if not self.units:
                return found
            if round_ and control.stop_reason():  # what the round before confirmed is worth more
                break
            sites = {_key(site): site for pair in assessor.stated for site in pair if site}
            failing, needed = self._audited(stubbed.network, request, list(sites.values()))
            stopped = control.stop_reason() or "unproven"
            options = [
                _confirmed(option, pair, failing, needed, request.size_mw, stopped)
                for option, pair in zip(found, assessor.stated)
            ]
            if not self._learn([mix for mixes in failing.values() for mix in mixes]) or control.stop_reason():
                break
        return options

    def _learn(self, mixes: Sequence[Mix]) -> bool:
        new = [mix for mix in dict.fromkeys(mixes) if mix and mix not in self.mixes]
        self.mixes += new[: mixing.MOST_NEW_MIXES]
        return bool(new)

    def _audited(self, network: Network, request: Request, sites: list[Site]) -> tuple[dict[str, list[Mix]], set[str]]:
        """The mixes with which each fails; and those whose switching breaks a limit while they stand still."""
        failing: dict[str, list[Mix]] = {}
        needed = set()
        for trials, own in self._trials(network, request, sites):
            check = mixing.Check(trials)
            marked, failed = check.sorted_out(own)
            keys: dict[str, list[str]] = {_key(one): [] for one in marked}
            for one, site in zip(marked, sites):
                keys[_key(one)].append(_key(site))
                needed |= {_key(site)} if one.fails_when_off else set()
            for one, mix in failed:
                for key in keys[_key(one)]:
                    failing.setdefault(key, []).append(mix)
            self.corners = self.corners if check.saw_every_corner else WORST
        return failing, needed

    def _trials(self, network: Network, request: Request, sites: list[Site]) -> Iterator[tuple[Trials, list[Site]]]:
        if request.kind != "battery":
            yield trials_of(network, self._question(network, request)), sites
            return
        giving, drawing = request.directions.values()
        for hour in network.hours:  # it discharges in full where the reserved generators run at the hour's share
            alone, plants = with_hours(network, [hour]), self.in_hour(hour)
            plants.mixes = self.mixes
            own = [_with_q(site, (site.q_mvar_by_case or {}).get(hour.name, site.q_mvar)) for site in sites]
            yield trials_of(alone, plants._question(alone, giving)), own
        yield trials_of(network, self._question(network, drawing)), [_with_q(site, 0.0) for site in sites]

    def _question(self, network: Network, request: Request) -> SitesResult:
        kind = "load" if request.kind == "load" else "generation"
        blank = unstarted(network, 0, request.min_pf, [network.nodes.id[-1]], kind, request.settings)
        broken = broken_today(with_mixes(network, self.units, self.mixes), request.settings)
        return replace(blank, reserve=tuple(self.units), violations=broken)


def _key(site: Site) -> str:
    return repr((site.node, site.opened, site.closed, site.capacity_mw, site.q_mvar, site.q_mvar_by_case))


def _with_q(site: Site, q_mvar: float | None) -> Site:
    return replace(site, q_mvar=q_mvar, q_mvar_by_case=None)


def _confirmed(
    option: ConnectionOption,
    stated: tuple[Site | None, Site | None],
    failing: dict[str, list[Mix]],
    needed: set[str],
    size_mw: float,
    stopped: str,
) -> ConnectionOption:
    """Without the figures that fail with some mix. Its bound is still valid."""
    firm, fitted = (_key(site) if site else None for site in stated)
    if (fitted or firm) in failing:
        place = option.node, option.line, option.cable_m, option.k
        nothing = ConnectionOption(*place, stopped, False, None, None, (), (), None, None, bound_mw=option.bound_mw)
        return replace(nothing, decided=option.decided and not option.fits, along=option.along, x=option.x, y=option.y)
    if (fitted or firm) in needed:
        option = replace(option, holds_when_off=False)
    if firm in failing:
        option = replace(option, limit=None, limit_element=None, limit_case=None, status=stopped)
        return replace(option, firm_mw=size_mw, firm_opened=option.opened, firm_closed=option.closed)
    return option
