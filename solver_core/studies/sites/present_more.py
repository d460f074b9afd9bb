"""What a site map says of its reserve, of each limit alone, and of its feeders."""

from __future__ import annotations

from collections import Counter
from statistics import median
from typing import Protocol

from ...base.errors import Finding
from ...base.language import Words, tr, trn
from ...base.limits import LIMITS
from ...base.terms import term
from ...network.applications import APPLIED, CONNECTED, GRANTED, ReservedPlant
from ...network.model import Network
from ...presentation.conditions import finding_texts
from ...presentation.document import Column, Place, Proviso, Table, Text
from ...presentation.words import budget_words, counted, power, within
from ...results.sites import EVERY, WORST, SitesResult
from .rollup import MEANING, roll_up

_CHECKED = Words(
    {
        EVERY: "Each answer was checked with every mix of them on and off that can affect it.",
        WORST: (
            "Each answer was checked with every mix of them on and off where few plants can affect it. Where many can,"
            " it"
            " was checked with all on, all off, only those beyond each line on, and only those off."
        ),
    }
)


class Reserving(Protocol):
    """The result of a study that takes reserved plants off."""

    @property
    def reserve(self) -> tuple[ReservedPlant, ...]: ...
    @property
    def reserve_corners(self) -> str | None: ...
    @property
    def findings(self) -> tuple[Finding, ...]: ...


def reserve_words(result: Reserving) -> str:
    """It names no plant, so that it can be published."""

    def total(state: str) -> str:
        sizes = [one.p_max_mw for one in result.reserve if one.state == state]
        return f"{counted(len(sizes), 'plant')} ({power(sum(sizes))})" if sizes else ""

    words = []
    if parts := [f"{term(state)}, {some}" for state in (CONNECTED, GRANTED) if (some := total(state))]:
        words.append(tr("Capacity is what is left after these reserved plants: {parts}.", parts="; ".join(parts)))
        if any(one.grant_mvar for one in result.reserve if one.counts):
            words.append(tr("Each may run in full with its granted reactive power, or be off, whatever the others do."))
        else:
            words.append(tr("Each may run in full at power factor 1, or be off, whatever the others do."))
        words.append(_CHECKED.get(result.reserve_corners or "", ""))
    else:
        words.append(tr("No plant is counted beyond those in the network's data."))
    if applied := total(APPLIED):
        words.append(tr("Applied for, and not taken off: {applied}.", applied=applied))
    return " ".join(filter(None, words))


def reserve_conditions(result: Reserving) -> list[Text]:
    origins = Counter(one.origin for one in result.reserve if one.counts and one.origin)
    sources = ", ".join(f"{term(origin)} ({count})" for origin, count in origins.items())
    texts: list[Text] = []
    if result.reserve:
        texts.append(
            Proviso(
                reserve_words(result) + tr(" Counted from: {sources}.", sources=sources) * bool(sources), role="assumed"
            )
        )
    for finding in result.findings:
        texts += finding_texts(finding) if finding.code == "reserve_breaks_limit" else []
    return texts


def further_tables(network: Network, result: SitesResult) -> list[Table]:
    kinds = [result, *filter(None, [result.other_kind])]
    tables = [_feeders(network, one) for one in kinds]
    tables += [_by_limit(one) for one in kinds if any(site.by_limit for site in one.sites)]
    return tables + reserve_tables("site_reserve", result)


def reserve_tables(name: str, result: Reserving) -> list[Table]:
    rows = [
        (one.id, one.node, one.p_max_mw, term(one.state), term(one.kind), term(one.origin)) for one in result.reserve
    ]
    columns = (
        Column(tr("Plant")),
        Column(tr("Node")),
        Column(tr("Size (MW)"), 2),
        *map(Column, (tr("State"), tr("Kind"), tr("From"))),
    )
    places = [Place(nodes=(one.node,)) for one in result.reserve]
    return [Table(name, tr("Reserved and applied for"), columns, rows, 10, places=places)] if rows else []


def further_texts(result: SitesResult) -> list[Text]:
    texts = []
    if other := result.other_kind:
        unproven = trn(
            " Of its answers, {count:,} is not proven.",
            " Of its answers, {count:,} are not proven.",
            len(other.unsettled),
        ) * bool(other.unsettled)
        words = tr(
            "The map for new {kind} {within} stands beside it.{unproven}",
            kind=term(other.kind),
            within=within(other.k[0]),
            unproven=unproven,
        )
        texts.append(Text(words, "warning" if unproven else "plain"))
    return texts


def _feeders(network: Network, result: SitesResult) -> Table:
    nodes, lines, found = network.nodes.id, network.lines.id, roll_up(network, result, result.k[0])
    found = [one for one in found if one.nodes or one.reserved_mw or one.applied_mw]
    rows = [(nodes[one.substation], tr("all") if one.feeder is None else lines[one.feeder], *one[2:]) for one in found]
    powers = (
        Column(f"{title} (MW)", 2)
        for title in (tr("Least"), tr("Median"), tr("Largest"), tr("Reserved"), tr("Applied for"))
    )
    places = [
        Place(nodes=(nodes[one.substation],)) if one.feeder is None else Place((lines[one.feeder],)) for one in found
    ]
    title = tr(
        "One new {kind} connection {within}, by substation and feeder",
        kind=term(result.kind),
        within=within(result.k[0]),
    )
    columns = Column(tr("Substation")), Column(tr("Feeder")), Column(tr("Nodes"), 0), *powers
    return Table(f"site_feeders_{result.kind}", title, columns, rows, 10, note=tr(MEANING), places=places)


def _by_limit(result: SitesResult) -> Table:
    rows = []
    for k in result.k:
        sites = [site.by_limit for site in result.at(k).values() if site.by_limit]
        for name in sites[0] if sites else ():
            mw = [value for own in sites if (value := own.get(name)) is not None]
            spread = (min(mw), median(mw)) if mw else (None, None)
            rows.append((budget_words(k), LIMITS[name].title, len(mw), *spread))
    columns = Column("K"), Column(tr("Limit")), Column(tr("Nodes where it would bind"), 0)
    title = tr("New {kind}, if one limit were the only one", kind=term(result.kind))
    powers = Column(tr("Least (MW)"), 2), Column(tr("Median (MW)"), 2)
    return Table(f"site_by_limit_{result.kind}", title, (*columns, *powers), rows, 12)
