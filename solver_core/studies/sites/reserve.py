"""The capacity that is left after reserved plants, each of which may run or be off whatever the others do.

A mix of them on and off is a load case, so a search with any mixes gives a valid bound. The audit tries the other
mixes on each plan, and one that fails joins the search.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...base.control import Control, relative_gap
from ...base.errors import Finding
from ...base.language import marked, tr
from ...base.settings import SITES_GAP, Settings
from ...grid.faults import existing_infeed_mva
from ...network.applications import ReservedPlant, reserved_units
from ...network.model import Generators, Network
from ...powerflow.audit import share_that_holds
from ...powerflow.existing import tolerated
from ...results.plans import LimitState
from ...results.sites import EVERY, WORST, Site, SitesResult
from ..new_parts import Builder
from ..today import broken_today, with_limits_of_today
from .mixes import Mix, with_mixes
from .trials import Trial, Trials
from .trials_by_phase import trials_of

Search = Callable[[Network, Sequence[str]], SitesResult]  # of a network and the nodes to study
MOST_ROUNDS, MOST_NEW_MIXES = 12, 8
SCALED_DOWN = marked("The plan is scaled down until it holds with the reserved plants on and off.")
NOT_CONFIRMED = marked("No plan was confirmed with the reserved plants on and off.")


def base_network(network: Network, settings: Settings, reserve: Sequence[ReservedPlant]) -> Network:
    """With the limits that today's network breaks tolerated, and only then the reserve's parts and fault current."""
    return with_fault_current(_built(network, settings, reserve).network, reserve)


def _built(network: Network, settings: Settings, reserve: Sequence[ReservedPlant]) -> Builder:
    builder = Builder(with_limits_of_today(replace(network, generators=Generators()), settings), settings)
    builder.add_plants((one for one in reserve if one.counts), rated=False)
    return builder


def with_fault_current(network: Network, reserve: Sequence[ReservedPlant]) -> Network:
    plants = [one for one in reserved_units(reserve) if one.kind != "load"]
    if not plants:
        return network
    infeed = existing_infeed_mva(network).copy()
    rated = [one.fault_ratio * max(one.s_max_mva or 0.0, one.p_max_mw) for one in plants]
    np.add.at(infeed, network.nodes.rows([one.node for one in plants]), rated)
    return replace(network, nodes=replace(network.nodes, inverter_mva=infeed, fault_ratio=np.ones(len(infeed))))


def all_on(plants: Sequence[ReservedPlant]) -> list[Mix]:
    """The generators, and the loads."""
    mixes = (frozenset(one.id for one in plants if one.kind == kind) for kind in ("generation", "load"))
    return [mix for mix in mixes if mix]


def left_after_reserve(network: Network, blank: SitesResult, search: Search, control: Control) -> SitesResult:
    """`blank` is the unstarted study, with its reserve. Those of its nodes that are settled already are kept."""
    settings, plants = blank.settings, reserved_units(blank.reserve)
    built = _built(network, settings, blank.reserve)
    base, beside = with_fault_current(built.network, blank.reserve), built.beside
    mixes = [mix for mix in dict.fromkeys([*all_on(plants), *failing_today(base, blank)]) if mix]
    broken = broken_today(with_mixes(base, plants, mixes), settings)
    result = replace(
        blank, violations=broken, tolerated=tuple(one for one in tolerated(base) if one.element not in beside)
    )
    check, found = Check(trials_of(base, result)), {(site.node, site.k): site for site in blank.sites}
    pending = list(dict.fromkeys(site.node for site in blank.sites if not site.is_settled))
    failing: list[tuple[Site, Mix]] = []
    findings = base.findings
    for round_ in range(MOST_ROUNDS):
        searched = search(with_mixes(base, plants, mixes), pending)
        findings = searched.findings
        if round_ and control.stop_reason():  # the plans of the round before are the better start
            break
        control.report(tr("Checking each site with the reserved plants on and off"))
        sites, failing = check.sorted_out([in_own_hours(site, base, blank.kind) for site in searched.sites])
        found.update({(site.node, site.k): site for site in sites})
        new = [mix for mix, _ in Counter(mix for _, mix in failing).most_common() if mix and mix not in mixes]
        if not new or control.stop_reason():
            break
        mixes += new[:MOST_NEW_MIXES]
        pending = list(dict.fromkeys(site.node for site, _ in failing))
    stopped = control.stop_reason() or "unproven"
    smaller = check.scaled_down([site for site, _ in failing], settings, stopped)
    found.update({(site.node, site.k): site for site in smaller})
    sites = list(found.values())
    sites = [replace(one, limit_element=beside.get(one.limit_element or "", one.limit_element)) for one in sites]
    result = replace(result, violations=at_existing_parts(broken, beside))
    open_statuses = {site.status for site in sites if not site.is_settled}
    return replace(
        result,
        status=stopped if stopped in open_statuses else "unproven" if open_statuses else "optimal",
        sites=tuple(sites),
        switch_ids=network.switch_ids(sorted({line for site in sites for line in site.opened + site.closed})),
        findings=tuple(dict.fromkeys((*blank.findings, *findings, *remarks(network, settings, result.violations)))),
        reserve_corners=EVERY if check.saw_every_corner and blank.reserve_corners != WORST else WORST,
        solve_seconds=blank.solve_seconds + control.seconds,
    )


def at_existing_parts(broken: Sequence[LimitState], beside: Mapping[str, str]) -> tuple[LimitState, ...]:
    """A result names no part of a reserved plant's own: the network lacks them, and they carry its name."""
    named: dict[tuple[str, str, str], LimitState] = {}
    for one in (replace(one, element=beside.get(one.element, one.element)) for one in broken):
        named.setdefault((one.limit, one.element, one.case), one)
    return tuple(named.values())


def failing_today(base: Network, blank: SitesResult) -> list[Mix]:
    """For each feeder that holds with all on and all off, a mix that breaks it. Sites elsewhere would not try one."""
    idle = [Site(one.node, 0, "", 0.0, None, 0.0) for one in reserved_units(blank.reserve)]
    mixes = []
    for trial, _ in trials_of(base, replace(blank, violations=())).of(idle):
        is_load = np.array([[one.kind == "load"] for one in trial.plants])
        on = trial.corners
        is_mixed = on.any(axis=0) & (on != is_load).any(axis=0) & (on == is_load).any(axis=0)
        if trial.holds_off[~is_mixed].all() and not trial.holds_off.all():
            mixes.append(_mix(trial, int(trial.holds_off.argmin())))
    return mixes


def _mix(trial: Trial, corner: int) -> Mix:
    return frozenset(one.id for one, on in zip(trial.plants, trial.corners[:, corner]) if on)


def in_own_hours(site: Site, network: Network, kind: str) -> Site:
    """A connection has one reactive power in an hour, whichever plants run."""
    own = [hour.name for hour in network.hours if (hour.generation_share > 0 or kind == "load") and not hour.variant_of]
    by_case = {name: q for name, q in (site.q_mvar_by_case or {}).items() if name in own}
    return replace(site, q_mvar_by_case=by_case if len(by_case) > 1 else None)


class Check:
    def __init__(self, trials: Trials) -> None:
        self._trials, self.saw_every_corner = trials, True

    def sorted_out(self, sites: list[Site]) -> tuple[list[Site], list[tuple[Site, Mix]]]:
        """The sites, marked where a mix breaks a limit without them; and those that fail, each with a mix."""
        planned = [index for index, site in enumerate(sites) if site.capacity_mw is not None]
        sites, failing = list(sites), []
        for trial, places in self._trials.of([sites[index] for index in planned]):
            self.saw_every_corner &= trial.has_every_corner
            if not trial.plants:
                continue
            indices = [planned[place] for place in places]
            mw = np.array([sites[index].capacity_mw for index in indices])
            kept = trial.holds(mw)
            telling = _telling_corners(trial, mw, kept)
            for row, index in enumerate(indices):
                if not trial.holds_off.all():
                    sites[index] = replace(sites[index], fails_when_off=True)
                if not kept[row].all():
                    failing.append((sites[index], _mix(trial, telling[row])))
        return sites, failing

    def scaled_down(self, sites: list[Site], settings: Settings, stopped: str) -> list[Site]:
        """The last resort. Each keeps its bound, which is still valid."""
        smaller = []
        for trial, places in self._trials.of(sites):
            mw = np.array([sites[place].capacity_mw for place in places])

            def keeps(share: np.ndarray, trial: Trial = trial, mw: np.ndarray = mw) -> np.ndarray:
                return np.asarray(trial.holds(share * mw).all(axis=1))

            shares = share_that_holds(keeps, len(mw))[0]
            for place, share, holds in zip(places, shares.tolist(), keeps(shares)):
                smaller.append(_scaled(sites[place], share if holds else None, settings, stopped))
        return smaller


def _telling_corners(trial: Trial, mw: np.ndarray, kept: np.ndarray) -> list[int]:
    """By site, the corner that still fails at the lowest output. It spares the search the milder ones."""
    fails, rows = ~kept, np.flatnonzero((~kept).sum(axis=1) > 1)
    low, high = np.full(len(mw), -6.0), np.zeros(len(mw))  # the decade of the share that is taken off
    for _ in range(8):
        if not len(rows):
            break
        middle = (low[rows] + high[rows]) / 2
        still = ~trial.holds(mw[rows] * (1 - 10**middle), rows) & fails[rows]
        some = still.any(axis=1)
        fails[rows[some]], low[rows[some]], high[rows[~some]] = still[some], middle[some], middle[~some]
        rows = rows[fails[rows].sum(axis=1) > 1]
    return list(fails.argmax(axis=1).tolist())


def _scaled(site: Site, share: float | None, settings: Settings, stopped: str) -> Site:
    if share is None:
        return Site(site.node, site.k, stopped, None, site.bound_mw, None, reason=NOT_CONFIRMED)
    mw, gap = share * (site.capacity_mw or 0.0), SITES_GAP if settings.gap is None else settings.gap
    proven = site.bound_mw is not None and relative_gap(mw, site.bound_mw) <= gap
    return replace(
        site,
        status="optimal" if proven else stopped,
        capacity_mw=mw,
        q_mvar=share * (site.q_mvar or 0.0),
        q_mvar_by_case={name: share * q for name, q in site.q_mvar_by_case.items()} if site.q_mvar_by_case else None,
        reason=site.reason if proven else SCALED_DOWN,
    )


def remarks(network: Network, settings: Settings, broken: Sequence[LimitState]) -> list[Finding]:
    """`broken` is what the network breaks with the reserve."""
    remarks = []
    own = broken_today(base_network(network, settings, ()), settings) if broken else ()
    before = {(one.limit, one.element) for one in own}
    if caused := [one for one in broken if (one.limit, one.element) not in before]:
        message = tr("The reserved plants break a limit by themselves, at full output: {caused}.", caused=caused[0])
        remedy = tr("Check their sizes and states, and make the switch changes that their grants need.")
        remarks.append(Finding("warning", "reserve_breaks_limit", message, remedy=remedy))
    if settings.min_sc_ratio is not None:
        message = tr("The short-circuit ratio counts the new connection alone, and no reserved plant at its node.")
        remarks.append(Finding("warning", "reserve_not_in_ratio", message, assumed=True))
    return remarks


def with_trips_marked(network: Network, result: SitesResult) -> SitesResult:
    """For a stored result from before `fails_when_off`: the audit says which switchings need their connection."""
    sites = list(result.sites)
    unknown = [row for row, site in enumerate(sites) if site.capacity_mw is not None and site.fails_when_off is None]
    if not unknown:
        return result
    trials = trials_of(base_network(network, result.settings, result.reserve), result)
    for trial, places in trials.of([sites[row] for row in unknown]):
        for row in (unknown[place] for place in places):
            sites[row] = replace(sites[row], fails_when_off=not trial.holds_off.all())
    return replace(result, sites=tuple(sites))
