"""The answer to a connection request, in words and tables, for the planner."""

from __future__ import annotations

import math
from dataclasses import replace

from ...base.language import Words, localized, tr, trn
from ...base.limits import UNLIMITED
from ...grid.curves import BY_VOLTAGE, KNEE_SHARE, NO_CURVE
from ...network.model import Network
from ...presentation.conditions import margin_texts
from ...presentation.document import (
    Advice,
    Block,
    Column,
    KeyFigures,
    Map,
    Part,
    Place,
    Table,
    Text,
    Verdict,
    not_proven,
)
from ...presentation.phases import phase_words
from ...presentation.words import (
    budget_words,
    counted,
    limit_place,
    listed,
    status_words,
    switch_list,
    switching_words,
    tolerated_tables,
    why_unproven,
    within,
    worst_of,
)
from ..sites.present_more import reserve_conditions, reserve_tables, reserve_words
from .result import (
    AS_IT_STANDS,
    FLEXIBLE,
    NEW_CABLE,
    NO,
    REINFORCEMENT,
    SWITCHING,
    UNDECIDED,
    ConnectionOption,
    ConnectResult,
)

KINDS = Words({"generation": "generation", "load": "load", "battery": "battery storage"})
WAYS = Words({"generation": "While it discharges. ", "load": "While it charges. "})


def headline(answer: str) -> tuple[str, str]:
    return {
        AS_IT_STANDS: (tr("Yes"), tr("as the network stands")),
        SWITCHING: (tr("Yes"), tr("with switch changes")),
        FLEXIBLE: (tr("Yes"), tr("as a flexible connection")),
        REINFORCEMENT: (tr("Yes"), tr("after reinforcement")),
        NO: (tr("No"), tr("not at this size")),
        UNDECIDED: (tr("Undecided"), tr("no way was found")),
    }[answer]


def present(network: Network, result: ConnectResult) -> Part:
    firm = (firm_words(result.firm_mw, result), tr("firm, of {size_mw:g} MW asked", size_mw=result.size_mw))
    finding: list[Block] = [KeyFigures((headline(result.answer), firm)), Text(_story(result)), Text(_tried(result))]
    if not result.offer.fits and result.offer.limit_element == NEW_CABLE:
        finding.append(Advice(tr("The new cable itself is the limit. Try a larger one.")))
    if not result.is_yes and not result.year and result.kind == "generation":
        finding.append(Advice(tr("Give hourly profiles to try a flexible connection over a year.")))
    if not result.is_yes and not result.candidates_offered:
        finding.append(Advice(tr("Give candidates to try a reinforcement.")))
    if result.switching is result.offer and result.offer.holds_when_off is False:
        words = tr("The limits hold only while the connection runs: with it off, the network so switched breaks one.")
        finding.append(Text(words, "warning"))
    if result.offer.limit == UNLIMITED:
        finding.append(Text(tr("No rating or impedance lies between this place and its source."), "warning"))
        finding.append(Advice(tr("Check the ratings and the impedances on the way.")))
    if result.violations:
        finding.append(
            Text(tr("The network already breaks a limit: {worst_of}.", worst_of=worst_of(result.violations)), "warning")
        )
    tables = [_places(result), *cap_tables(result), _every_option(result)]
    tables += tolerated_tables("tolerated_at_request", result.tolerated)
    tables += reserve_tables("connection_reserve", result)
    maps = [Map(tr("The request, and the places tried by rank"), "connect", network, result)]
    margins = [
        replace(text, text=WAYS[way] + text.text, bare="") if result.kind == "battery" else text
        for way, margin in (result.margins or {}).items()
        for text in margin_texts(margin, switches=bool(result.closed), plants="connection")
    ]
    conditions = [*reserve_conditions(result), *margins]
    finding += [] if result.reserve else [Text(reserve_words(result), "note")]
    return Part(
        network, result, _verdict(result), finding, tables, maps, conditions=conditions, hourly=bool(result.year)
    )


def rounded_down(mw: float) -> str:
    """A capacity is never rounded up."""
    return f"{localized(math.floor(mw * 100 + 1e-9) / 100, '.2f')} MW" if mw >= 0.1 else f"{math.floor(mw * 1000)} kW"


def firm_words(mw: float | None, result: ConnectResult) -> str:
    return tr("none") if not mw else f"{localized(mw, 'g')} MW" if mw == result.size_mw else rounded_down(mw)


def place_words(option: ConnectionOption) -> str:
    return tr("node {node}", node=option.node) if option.line is None else tr("a tee on line {line}", line=option.line)


def cap_tables(result: ConnectResult) -> list[Table]:
    rows = [(cap.case, cap.asked_mw, math.floor(cap.cap_mw * 1000 + 1e-9) / 1000, cap.q_mvar) for cap in result.caps]
    columns = (
        Column(tr("Load case")),
        Column(tr("Asked (MW)"), 3),
        Column(tr("Cap (MW)"), 3),
        Column(tr("Reactive (Mvar)"), 3),
    )
    return [Table("connection_caps", tr("The cap in each load case"), columns, rows)] if rows else []


def curve_words(result: ConnectResult) -> str:
    """Empty unless an inverter curve sets the reactive power."""
    settings = result.settings
    if result.kind == "load" or settings.inverter_curve == NO_CURVE:
        return ""
    if settings.inverter_curve == BY_VOLTAGE:
        return tr(
            "The plant must follow Q(U): none within {curve_dead_band:g}% of nominal voltage, and a power factor of"
            " {min_pf:g} at {curve_end:g}%.",
            curve_dead_band=settings.curve_dead_band,
            min_pf=result.min_pf,
            curve_end=settings.curve_end,
        )
    return tr(
        "The plant must follow cos φ(P): 1 up to {knee_share:.0%} of its output, and {min_pf:g}, absorbing, at full"
        " output.",
        knee_share=KNEE_SHARE,
        min_pf=result.min_pf,
    )


def reactive_words(result: ConnectResult, option: ConnectionOption) -> str:
    """At the size asked if that fits, and else at the firm capacity."""
    if result.kind == "load":
        draws = tr("The load draws at a power factor of {min_pf:g}.", min_pf=result.min_pf)
        return " ".join([draws, *phase_words(option.phase)])
    by_case = option.q_mvar_by_case or {"": option.q_mvar or 0.0}
    needs = [
        (tr("absorb {q:.3f} Mvar", q=-q) if q < 0 else tr("supply {q:.3f} Mvar", q=q))
        + tr(" in the load case “{case}”", case=case) * bool(case)
        for case, q in by_case.items()
        if abs(q) >= 5e-4
    ]
    words = (
        tr("At full output, the plant must {needs}.", needs=tr(", and ").join(needs))
        if needs
        else tr("No reactive power is needed.")
    )
    words = " ".join([curve_words(result) or words, *phase_words(option.phase)])
    return words + tr(" It charges at a power factor of 1.") * (result.kind == "battery")


def _story(result: ConnectResult) -> str:
    offer, year = result.offer, result.year
    where = place_words(offer) + tr(", by {cable_m:,.0f} m of new cable", cable_m=offer.cable_m) * bool(result.cable)
    asked = tr("{size_mw:g} MW of {kinds}", size_mw=result.size_mw, kinds=KINDS[result.kind])
    if offer.fits:
        parts = [tr("{asked} fits at {where}.", asked=asked, where=where)]
        parts += (
            [tr("First build {built}, at a cost of {cost:,.10g}.", built=listed(result.built), cost=result.cost)]
            if result.built
            else []
        )
    elif result.answer == FLEXIBLE:
        parts = [
            tr(
                "{asked} can connect at {where}, if it is curtailed when the network has no room.",
                asked=asked,
                where=where,
            )
        ]
    else:
        parts = [
            tr(
                "{asked} fits at no place tried, {within}. The best is {where}.",
                asked=asked,
                within=within(result.k[-1]),
                where=where,
            )
            if result.answer == NO
            else tr(
                "{asked} was found to fit at no place tried, {within}. The best is {where}.",
                asked=asked,
                within=within(result.k[-1]),
                where=where,
            )
        ]
    if year:
        parts.append(
            trn(
                "As a flexible connection it loses {curtailed_mwh:,.0f} MWh, {curtailed_percent:.1f}% of its energy,"
                " in {count:,.0f} hour.",
                "As a flexible connection it loses {curtailed_mwh:,.0f} MWh, {curtailed_percent:.1f}% of its energy,"
                " in {count:,.0f} hours.",
                round(year.hours_curtailed),
                curtailed_mwh=year.curtailed_mwh,
                curtailed_percent=year.curtailed_percent,
            )
        )
    parts.append(switching_words(result.switching, result.switch_ids))
    parts += [reactive_words(result, offer)] * offer.fits
    parts.append(_capacity_words(offer))
    if not result.is_yes:
        parts += [reactive_words(result, offer)] * bool(offer.firm_mw)
        tried = tr("No affordable set of the candidates was found to make room for it.")
        parts.append(tried if result.candidates_offered else tr("No reinforcement was studied."))
    return " ".join(filter(None, parts))


def _capacity_words(option: ConnectionOption) -> str:
    if option.limit == UNLIMITED:
        return tr("Nothing in the data limits a connection there.")
    if option.firm_mw is None:
        return tr("No size is known to keep every limit there.")
    words = tr(
        "The most that fits there {within} is {rounded_down}.",
        within=within(option.k),
        rounded_down=rounded_down(option.firm_mw),
    )
    return words + tr(
        " Stopped by: {limit_place}.", limit_place=limit_place(option.limit, option.limit_element, option.limit_case)
    ) * bool(option.limit)


def _tried(result: ConnectResult) -> str:
    if result.cable is None:
        return tr("Only this node was tried, at {kv:g} kV.", kv=result.kv)
    places = result.best_by_place()
    tees = sum(option.line is not None for option in places)
    counts = counted(len(places) - tees, "node"), counted(tees, "tee"), counted(result.places_in_reach, "place")
    return tr(
        "Tried: {} and {}, of the {} at {:g} kV within {:g} m. The new cable runs straight, and has {}.",
        *counts,
        result.kv,
        result.reach_m,
        result.cable,
    )


def _verdict(result: ConnectResult) -> Verdict:
    only_capacities_open = result.status == "unproven" and all(one.decided for one in result.options)
    if result.status not in ("optimal", "infeasible") and not (only_capacities_open and result.options[0].fits):
        reason = why_unproven(result.status)
        return not_proven(
            tr(
                "The terms stated pass the load flow, but a better option or a larger capacity may exist: {reason}.",
                reason=reason,
            )
            if result.is_yes
            else tr("A better option or a larger capacity may exist: {reason}.", reason=reason)
        )
    if result.answer in (AS_IT_STANDS, SWITCHING):
        more = tr(" Some of the capacities listed beside it are not proven, and may be too low.")
        words = tr(
            "The size asked passes the load flow on these terms. Among the places tried, it is proven that none needs"
            " fewer switch changes."
        )
        return Verdict(words + more * only_capacities_open, "good")
    words = tr(
        "Among the places tried, it is proven that today's network has no firm room for it {within}.",
        within=within(result.k[-1]),
    )
    return Verdict(words + tr(" The terms stated pass the load flow.") * result.is_yes, "good")


def _places(result: ConnectResult) -> Table:
    options, ids = result.best_by_place(), result.switch_ids
    columns = (
        Column(tr("Rank"), 0),
        Column(tr("Place")),
        Column(tr("Cable (m)"), 0),
        Column(tr("Fits")),
        Column(tr("Changes"), 0),
    )
    rows = [
        (
            rank,
            place_words(one) if one.line is None else tr("tee on line {line}", line=one.line),
            one.cable_m,
            one.fits,
            one.changes,
            one.firm_mw,
        )
        + (limit_place(one.limit, one.limit_element, one.limit_case),)
        for rank, one in enumerate(options, 1)
    ]
    details = [
        " ".join(
            filter(None, (switching_words(one, ids), reactive_words(result, one) * one.fits, _capacity_words(one)))
        )
        for one in options
    ]
    places = [Place(nodes=(one.node,)) if one.node else Place(lines=(str(one.line),)) for one in options]
    more = Column(tr("Most (MW)"), 3), Column(tr("Stopped by"))
    return Table(
        "connection_places", tr("The places tried"), (*columns, *more), rows, 20, places=places, details=details
    )


def _every_option(result: ConnectResult) -> Table:
    titles = (
        tr("Node"),
        tr("Tee on line"),
        tr("Cable (m)"),
        tr("Changes allowed"),
        tr("Fits"),
        tr("Reactive (Mvar)"),
        tr("Close"),
        tr("Open"),
    )
    of_capacity = tr("Most (MW)"), tr("Proven bound (MW)"), tr("Status"), tr("Stopped by")
    rows = [
        (one.node, one.line, one.cable_m, budget_words(one.k), one.fits, one.q_mvar)
        + (switch_list(one.closed, result.switch_ids), switch_list(one.opened, result.switch_ids))
        + (one.firm_mw, one.bound_mw, status_words(one.status), limit_place(one.limit, one.limit_element))
        for one in result.options
    ]
    return Table("connection_options", tr("Every option"), tuple(map(Column, titles + of_capacity)), rows, 0)
