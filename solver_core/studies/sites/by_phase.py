"""The site study of a network by phase, in the planner's ids and words."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

from ...base.compiled import warm_up
from ...base.control import Control, relative_gap
from ...base.errors import Finding
from ...base.language import marked, tr
from ...base.limits import UNLIMITED, VOLTAGE_COLLAPSE
from ...grid.curves import HALF_OUTPUT, NO_CURVE
from ...network.model import Network
from ...network.phases import SINGLE_PHASE
from ...phases.audit import audit_of_today
from ...phases.curves import ratios_asked
from ...phases.gauges import GROSS_PU, GROSS_SHARE
from ...phases.site_search import Offer, SiteSearch, exercise_proof, exercise_search
from ...phases.switchings import Change, Switchings
from ...powerflow.existing import tolerated
from ...results.sites import Site, SitesResult
from .answers import ALREADY_BROKEN, AT_NOSE, NEGLIGIBLE_MW, NO_LIMIT, NO_PLAN, NONE_FITS, ONLY_WHILE_RUNNING, STOPPED

NOT_RULED_OUT = marked(
    "The load flow by phase confirms it, and a little more breaks a limit. Much larger plants were not ruled out."
)


def _way_up() -> Finding:
    return Finding(
        "note",
        "proof_by_phase",
        tr(
            "The bounds leave out any plant that on its way up from off would take a voltage {gross_pu:g} pu beyond its"
            " limit, or a current {gross_share:.0%} beyond, even if its full output kept every limit.",
            gross_pu=GROSS_PU,
            gross_share=GROSS_SHARE,
        ),
        assumed=True,
    )


def _free_pf() -> Finding:
    return Finding(
        "note",
        "proof_needs_fixed_pf",
        tr(
            "Each capacity is confirmed by the load flow by phase. One can be proven the most only at a fixed power"
            " factor."
        ),
        remedy=tr("Fix the power factor, or set the least one to 1."),
    )


def _on_curve(can_prove: bool) -> Finding:
    if can_prove:
        message = tr(
            "The bounds are those of a plant that has one power factor all the way up, and is not checked at half"
            " output. Where half output sets a capacity, it is not proven the most."
        )
    else:
        message = tr(
            "Each capacity is confirmed by the load flow by phase, with the plant on its curve. By phase, one can be"
            " proven the most only under cos φ(P), with one power factor in all load cases, still taps and no"
            " independent plants."
        )
    return Finding("note", "curve_by_phase", message)


def sites_by_phase(network: Network, blank: SitesResult, ratios: tuple[float, float], control: Control) -> SitesResult:
    settings, ids = blank.settings, list(blank.at(blank.k[0]))
    if settings.inverter_curve != NO_CURVE and blank.kind == "generation":
        ratios = ratios_asked(network, settings, ratios[1])
    is_fixed = ratios[0] == ratios[1]
    warm_up(exercise_proof if is_fixed and not settings.independent_plants else exercise_search, control)
    if control.cancel.is_set():
        return blank
    today = audit_of_today(network, settings).for_one_plant(blank.min_pf)
    network, switchings, violations = today.network, Switchings(today.circuit), today.idle_violations
    sign = 1.0 if blank.kind == "generation" else -1.0
    search = SiteSearch(today, switchings, network.nodes.rows(ids), sign, ratios, control)
    writer = _Writer(
        network, tr(" As the network stands, {violations}.", violations=violations[0]) if violations else "", search
    )
    by_budget = []
    for k in blank.k:
        offers, bounds = search.run(k)
        stopped = control.stop_reason()
        by_budget.append([writer.site(node, k, *found, stopped) for node, *found in zip(ids, offers, bounds.tolist())])  # type: ignore[call-arg, arg-type]
    found = tuple(site for of_node in zip(*by_budget) for site in of_node)
    open_statuses = {site.status for site in found if not site.is_settled}
    said = (
        *(one for one in blank.findings if one.code != SINGLE_PHASE),
        *network.findings,
        *switchings.findings(),
        *([_on_curve(search.can_prove)] if search.has_curve else [_free_pf()] * (not is_fixed)),
    )
    said += (_way_up(),) * (search.can_prove and not settings.independent_plants)
    return replace(
        blank,
        status=next(iter(open_statuses - {"unproven"}), "unproven") if open_statuses else "optimal",
        sites=found,
        switch_ids=network.switch_ids(sorted({line for site in found for line in site.opened + site.closed})),
        violations=violations,
        findings=tuple(dict.fromkeys(said)),
        tolerated=tolerated(network),
        solve_seconds=control.seconds,
    )


class _Writer:
    def __init__(self, network: Network, already: str, search: SiteSearch) -> None:
        self._gap, self._why_open = search.gap, NOT_RULED_OUT if search.can_prove else None
        self._lines, self._already, self._switched = network.lines, already, cache(self._opened_and_closed)
        self._shares = {hour.name: hour.generation_share for hour in network.hours if hour.generation_share > 0}
        self._tolerated = {(one.limit, one.element, one.case) for one in network.eased or ()}

    def _opened_and_closed(self, change: Change) -> list[tuple[str, ...]]:
        lines = self._lines
        return [tuple(lines.id[row] for row in change if lines.closed[row] == was) for was in (True, False)]

    def site(self, node: str, k: int | None, offer: Offer | None, bound: float, stopped: str | None) -> Site:
        known = bound if math.isfinite(bound) else None
        if offer is None and bound == -math.inf:
            reason = tr(NONE_FITS) + self._already if self._already else NONE_FITS
            return Site(node, k, "infeasible", None, None, None, reason=reason)
        if offer is None:
            reason = STOPPED if stopped else NO_PLAN
            reason = tr(reason) + self._already if self._already else reason
            return Site(node, k, stopped or "unproven", None, known, None, reason=reason)
        (limit, element, case), q_mvar = offer.limit, offer.p_mw * offer.ratio + 0.0
        by_case = offer.on_curve or {name: share * q_mvar for name, share in self._shares.items()}
        q_mvar = next(iter(by_case.values())) if offer.on_curve else q_mvar
        opened, closed = self._switched(offer.change)
        if limit == UNLIMITED:
            return Site(node, k, "unproven", None, None, None, limit=UNLIMITED, reason=NO_LIMIT)
        is_tolerated = (limit, element, case and case.removesuffix(HALF_OUTPUT)) in self._tolerated
        is_proven = relative_gap(offer.p_mw, bound) <= self._gap
        remark = AT_NOSE if limit == VOLTAGE_COLLAPSE else None if is_proven or stopped else self._why_open
        remark = ONLY_WHILE_RUNNING if offer.fails_when_off else remark
        if offer.p_mw < NEGLIGIBLE_MW:
            remark = tr("Nothing more fits: {element} is already at its limit.", element=element)
        return Site(
            node=node,
            k=k,
            status="optimal" if is_proven else stopped or "unproven",
            capacity_mw=offer.p_mw,
            bound_mw=known,
            q_mvar=q_mvar,
            opened=opened,
            closed=closed,
            limit=limit,
            limit_element=element,
            limit_case=case,
            q_mvar_by_case=by_case if len(by_case) > 1 else None,
            reason=ALREADY_BROKEN if is_tolerated else remark,
            limit_tolerated=is_tolerated,
            fails_when_off=offer.fails_when_off,
            taps=offer.taps,
            phase=offer.phase or None,
        )
