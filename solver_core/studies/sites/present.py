"""A hosting-capacity map, in words and tables."""

from __future__ import annotations

from collections import Counter
from statistics import median

from ...base.language import tr, trn
from ...base.limits import LIMITS, UNLIMITED
from ...base.terms import term
from ...grid.curves import NO_CURVE
from ...network.model import BASE_CASE, Network
from ...presentation.conditions import guessed_ties, margin_texts
from ...presentation.document import (
    Advice,
    Block,
    Column,
    KeyFigures,
    Map,
    Part,
    Place,
    Proviso,
    Table,
    Text,
    Verdict,
    not_proven,
)
from ...presentation.phases import phase_letter, phase_words
from ...presentation.words import (
    budget_words,
    counted,
    element_name,
    limit_place,
    limit_table,
    number,
    percent,
    place_of,
    power,
    status_words,
    switch_list,
    switching_words,
    tolerated_tables,
    why_unproven,
    within,
    worst_of,
)
from ...results.sites import PROVEN, Site, SitesResult
from ..solve.margin import site_margin
from .present_more import further_tables, further_texts, reserve_conditions

ROWS_SHOWN = 15
NOTHING_MW = 1e-6


def present(network: Network, result: SitesResult) -> Part:
    first, last = result.k[0], result.k[-1]
    unproven = "" if result.status == "optimal" else tr(" (not all proven)")
    maps = [
        Map(
            tr(
                "Capacity for new {kind} {within}{unproven}",
                kind=term(result.kind),
                within=within(k),
                unproven=unproven,
            ),
            "sites",
            network,
            result,
            k,
        )
        for k in dict.fromkeys((first, last))
    ]
    tables = [_summary(result), _bottlenecks(result), _best_sites(result), _all_sites(result)]
    if result.violations:
        title = tr("Limits that the network breaks as it stands, without a new connection")
        tables.append(limit_table("broken_before_connection", title, result.violations, broken=True, most_rows=8))
    tables += tolerated_tables("tolerated_at_sites", result.tolerated)
    tables += further_tables(network, result)
    conditions = reserve_conditions(result) + _way_on(result)
    if len(result.at(last)) == 1:
        conditions += site_conditions(network, result, *result.at(last).values())
    finding, terms = sites_finding(network, result), _terms(result)
    return Part(network, result, sites_verdict(result), finding, tables, maps, conditions, terms=terms)


def _terms(result: SitesResult) -> list[Proviso]:
    terms = [Proviso(tr("Each figure is for one new connection alone, and is no offer to connect."))]
    if result.has_phases:
        terms.append(Proviso(tr("At a node with fewer than three phases, the figure is for its best phase alone.")))
    if result.kind == "generation" and any(site.q_mvar for site in result.sites):
        words = tr("The plant must absorb or supply reactive power as the network needs, down to a power factor of {}.")
        own = result.settings.fixed_pf is None and result.settings.inverter_curve == NO_CURVE
        fixed = tr("The plant must hold the reactive power that the criteria of the map prescribe.")
        terms.append(Proviso(words.format(number(result.min_pf)) if own else fixed))
    if len(result.at(result.k[-1])) > 1:
        terms.append(
            Proviso(tr("None is taken off: each capacity is the size at which a limit is reached."), role="margin")
        )
    return terms


def sites_verdict(result: SitesResult) -> Verdict:
    proof, (blank, nodes) = _proof(result), _blank_nodes(result)
    if 2 * blank <= nodes:
        return proof
    if blank == nodes:
        word, words = tr("nothing fits"), tr("NOTHING FITS at any node studied {within}.", within=within(result.k[-1]))
    else:
        word = tr("nothing fits at most nodes")
        words = trn(
            "NOTHING FITS at the one node studied {within}.",
            "NOTHING FITS at {blank:,} of the {count:,} nodes studied {within}.",
            nodes,
            blank=blank,
            within=within(result.k[-1]),
        )
    if result.violations:
        words += tr(" Before any connection, {worst_of}.", worst_of=worst_of(result.violations))
    word = f"{word}, {proof.word}" if proof.unproven else word
    return Verdict(f"{words} {proof.text}", "warning", word, proof.unproven)


def _blank_nodes(result: SitesResult) -> tuple[int, int]:
    """At the largest K: where it is proven that nothing fits, and all that were studied."""
    sites = result.at(result.k[-1]).values()
    return sum(site.status in PROVEN and (site.capacity_mw or 0.0) <= NOTHING_MW for site in sites), len(sites)


def _way_on(result: SitesResult) -> list[Text]:
    blank, nodes = _blank_nodes(result)
    if 2 * blank <= nodes or not result.violations or result.settings.tolerate_existing is not None:
        return []
    words = tr(
        "To study what fits without making broken limits worse, use --rules planning; in the ROPF panel, choose the"
        " rule set planning, or set “Tolerate limits already broken”."
    )
    return [Advice(words)]


def site_conditions(network: Network, result: SitesResult, site: Site) -> list[Text]:
    """Of one picked site."""
    has_reserve = any(one.counts for one in result.reserve)  # a margin knows nothing of it, and so would be too wide
    found = None if has_reserve else site_margin(network, result, site)
    margin = margin_texts(found, switches=bool(site.closed), plants="connection")
    return [*margin, *guessed_ties(network, site.closed)]


def _proof(result: SitesResult) -> Verdict:
    answers, open_ = len(result.sites), len(result.unsettled)
    if not open_:
        unlimited = {site.node for site in result.sites if site.limit == UNLIMITED}
        proven = sum(site.limit != UNLIMITED for site in result.sites)
        rest = tr(
            " The data set no limit at {nodes}, so no figure is given there.", nodes=counted(len(unlimited), "node")
        )
        words = trn(
            "The one answer of the hosting-capacity map is proven.",
            "All {count:,} answers of the hosting-capacity map are proven.",
            proven,
        )
        return Verdict(words + rest * bool(unlimited), "good")
    words = tr(
        "{open:,} of the {answers} of the hosting-capacity map may be too low: {why_unproven}.",
        open=open_,
        answers=counted(answers, "answer"),
        why_unproven=why_unproven(result.status),
    )
    return not_proven(words, tr("not all proven"))


def site_status(site: Site) -> str:
    return tr("no limit in the data") if site.limit == UNLIMITED else status_words(site.status)


def site_story(result: SitesResult, site: Site) -> str:
    parts = []
    if site.capacity_mw is not None:
        parts.append(switching_words(site, result.switch_ids) or tr("No switching is needed."))
        parts += [
            tr("Stopped by: {limit_place}.", limit_place=limit_place(site.limit, site.limit_element, site.limit_case))
        ] * bool(site.limit)
        parts += [tr("Reactive power {q_mvar:.3f} Mvar.", q_mvar=site.q_mvar)] if site.q_mvar else []
        parts += phase_words(site.phase)
        alone = [f"{LIMITS[name].title.lower()} {power(mw)}" for name, mw in (site.by_limit or {}).items() if mw]
        parts += [tr("If one limit were the only one: {alone}.", alone=", ".join(alone))] * bool(alone)
    return " ".join([*parts, tr(site.reason or "")]).strip()


def _capacities(result: SitesResult) -> dict[int | None, list[float]]:
    """Of the same nodes in each budget with any capacity: 0 where nothing fits, and none that is unknown in one."""
    budgets = [k for k in result.k if _planned(result, k)]
    unknown = {s.node for s in result.sites if s.k in budgets and s.capacity_mw is None and s.status != "infeasible"}
    return {k: [s.capacity_mw or 0.0 for s in result.at(k).values() if s.node not in unknown] for k in budgets}


def _planned(result: SitesResult, k: int | None) -> int:
    return sum(site.capacity_mw is not None for site in result.at(k).values())


def sites_finding(network: Network, result: SitesResult) -> list[Block]:
    first, last = result.k[0], result.k[-1]
    free_pf = result.kind == "generation" and result.min_pf < 1 and result.settings.fixed_pf is None
    nodes, kind, pf = counted(len(result.at(first)), "node"), term(result.kind), result.min_pf
    words = (
        tr(
            "The study covers {nodes}, with one new {kind} connection at a time and a power factor of at least {pf:g}.",
            nodes=nodes,
            kind=kind,
            pf=pf,
        )
        if free_pf
        else tr(
            "The study covers {nodes}, with one new {kind} connection at a time and a power factor of {pf:g}.",
            nodes=nodes,
            kind=kind,
            pf=pf,
        )
    )
    figures, compared = [], _capacities(result)
    for k in dict.fromkeys((first, last)):
        if capacities := compared.get(k):
            meaning = (
                tr("median as it stands")
                if k == 0
                else trn("median with {budget} change", "median with {budget} changes", k or 0, budget=budget_words(k))
            )
            figures.append((power(median(capacities)), meaning))
            words += tr(
                " {within}, the median node can take {capacities}.",
                within=within(k).capitalize(),
                capacities=power(median(capacities)),
            )
        if missing := sum(s.capacity_mw is None and s.limit != UNLIMITED for s in result.at(k).values()):
            words += tr(
                " No connection is known to fit at {nodes} {within}.", nodes=counted(missing, "node"), within=within(k)
            )
    if first != last and (gains := result.gain_percent(last)):
        best = max(gains, key=gains.__getitem__)
        figures.append((percent(median(gains.values()), 1, signed=True), tr("median gain")))
        figures.append((percent(gains[best], 0, signed=True), tr("largest gain")))
        words += (
            tr(" The largest gain is {gains:.0f}%, at node {best}.", gains=gains[best], best=best)
            if gains[best] >= 0.5
            else ""
        )
        words += tr(" Each node has a switching of its own, and the capacities cannot be added up.")
    if limits := Counter(site.limit for site in result.at(last).values() if site.limit):
        stops = [
            tr("{title} at {nodes}", title=LIMITS[limit].title.lower(), nodes=counted(count, "node"))
            for limit, count in limits.most_common()
        ]
        words += tr(" What stops them: {stops}.", stops=", ".join(stops))
    cases = Counter(site.limit_case for site in result.at(last).values() if site.limit_case)
    if cases and (network.load_cases or set(cases) != {BASE_CASE}):
        case, count = cases.most_common(1)[0]
        words += tr(
            " The load case that binds most often is “{case}”, at {nodes}.", case=case, nodes=counted(count, "node")
        )
    blocks: list[Block] = [KeyFigures(tuple(figures)), Text(words)] if figures else [Text(words)]
    remarks = Counter(site.reason for site in result.at(last).values() if site.reason and site.capacity_mw)
    for remark, count in remarks.most_common():
        blocks.append(
            Text(
                tr(
                    "At {nodes}, {within}: {remark}",
                    nodes=counted(count, "node"),
                    within=within(last),
                    remark=tr(remark),
                ),
                "warning",
            )
        )
    if result.violations:
        blocks.append(
            Text(tr("The network already breaks a limit: {worst_of}.", worst_of=worst_of(result.violations)), "warning")
        )
    return blocks + further_texts(result)


def _summary(result: SitesResult) -> Table:
    rows, compared, note = [], _capacities(result), ""
    for k in result.k:
        capacities, gains = compared.get(k), result.gain_percent(k)
        if capacities and len(capacities) != _planned(result, k):
            note = tr(
                "The least, the median and the largest are of the same nodes in each row, {count} in all. A node where"
                " nothing fits counts as 0 MW.",
                count=len(capacities),
            )
        spread = (min(capacities), median(capacities), max(capacities)) if capacities else (None,) * 3
        unproven = sum(not site.is_settled for site in result.at(k).values())
        gain = median(gains.values()) if gains else None
        rows.append((budget_words(k), _planned(result, k), *spread, gain, unproven))
    powers = Column(tr("Least (MW)"), 2), Column(tr("Median (MW)"), 2), Column(tr("Largest (MW)"), 2)
    columns = (
        Column(tr("Changes allowed (K)")),
        Column(tr("Nodes with a capacity"), 0),
        *powers,
        Column(tr("Median gain (%)"), 1),
    )
    return Table(
        "site_summary",
        tr("Capacity by number of switch changes"),
        (*columns, Column(tr("Not proven"), 0)),
        rows,
        note=note,
    )


def _bottlenecks(result: SitesResult) -> Table:
    counts = [{(one.limit, one.element): len(one.nodes) for one in result.bottlenecks(k)} for k in result.k]
    ranked = sorted(
        {key for count in counts for key in count}, key=lambda key: (-sum(c.get(key, 0) for c in counts), key)
    )
    rows = [
        (LIMITS[limit].title, element_name(limit, element)) + tuple(count.get((limit, element), 0) for count in counts)
        for limit, element in ranked
    ]
    columns = (
        Column(tr("Limit")),
        Column(tr("Where")),
        *(Column(tr("Sites at K = {budget}", budget=budget_words(k)), 0) for k in result.k),
    )
    title, places = tr("Bottlenecks, by the number of sites that they limit"), [place_of(*key) for key in ranked]
    return Table("site_bottlenecks", title, columns, rows, 10, places=places)


def _best_sites(result: SitesResult) -> Table:
    last, ids = result.k[-1], result.switch_ids
    gains = result.gain_percent(last)
    ranked = sorted(result.at(last).values(), key=lambda site: (-gains.get(site.node, 0), -(site.capacity_mw or 0)))
    rows = [
        (site.node, *(result.at(k)[site.node].capacity_mw for k in result.k), gains.get(site.node))
        + (switch_list(site.closed, ids), switch_list(site.opened, ids))
        + (
            site_status(site) + (f". {tr(site.reason)}" if site.reason else ""),
            limit_place(site.limit, site.limit_element, site.limit_case),
        )
        for site in ranked
    ]
    columns = (
        Column(tr("Node")),
        *(Column(f"K = {budget_words(k)} (MW)", 2) for k in result.k),
        Column(tr("Gain (%)"), 1),
    )
    title = tr("The nodes that gain most by switching") if len(result.k) > 1 else tr("The nodes with most capacity")
    return Table(
        "site_ranking",
        title,
        (*columns, Column(tr("Close")), Column(tr("Open")), Column(tr("Status")), Column(tr("Limit"))),
        rows,
        ROWS_SHOWN,
        places=[Place(nodes=(site.node,)) for site in ranked],
    )


def _all_sites(result: SitesResult) -> Table:
    titles = (
        tr("Node"),
        tr("Changes allowed"),
        tr("Status"),
        tr("Capacity (MW)"),
        tr("Proven bound (MW)"),
        tr("Reactive (Mvar)"),
        tr("Close"),
    )
    titles_of_limit = tr("Open"), tr("Limit"), tr("Where"), tr("Load case"), tr("Remark")
    rows = [
        (site.node, budget_words(site.k), site_status(site), site.capacity_mw, site.bound_mw, site.q_mvar)
        + (switch_list(site.closed, result.switch_ids), switch_list(site.opened, result.switch_ids))
        + (
            site.limit and LIMITS[site.limit].title,
            site.limit_element,
            site.limit_case,
            site.reason and tr(site.reason),
            *[phase_letter(site.phase)] * result.has_phases,
        )
        for site in result.sites
    ]
    columns = map(Column, (*titles, *titles_of_limit, *[tr("Phase")] * result.has_phases))
    return Table("sites", tr("Every site"), tuple(columns), rows, 0)
