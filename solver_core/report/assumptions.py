"""What a report's answers rest on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import __version__
from ..base.control import relative_gap
from ..base.language import marked, tr
from ..base.settings import GROUPS, Settings, settings_of
from ..base.terms import term
from ..network.model import Network
from ..network.phases import as_studied, is_by_phase
from ..presentation.conditions import fact_of
from ..presentation.document import ALWAYS, Block, Column, Part, Section, Table, Text
from ..presentation.words import counted, gap_words, listed_figures, number
from ..results.fingerprint import fingerprint
from ..results.sites import SitesResult
from ..studies.table import STUDIES

MODEL = marked(
    "The network is taken as balanced and three-phase, in steady state, with loads of constant power. Taps move only"
    " where the settings say so. It stays radial and supplies every node. Reverse flow, fault levels and the reach of"
    " relays are checked where the data gives their limits. Earth faults, relay grading, unbalance and harmonics are"
    " not studied. “Proven” means that no better answer exists, beyond the gap, for these data and limits."
)
MODEL_BY_PHASE = marked(
    "The network is modelled phase by phase, in steady state, with each load as its data gives it. Maps and figures"
    " show the worst phase. Taps move only where the settings say so. It stays radial and supplies every phase of every"
    " node. Reverse flow is checked where the data gives its limits. Faults of any kind, earth faults too, the reach"
    " and grading of relays and harmonics are not studied."
    " “Proven” means that no better answer exists, beyond the gap, for these data and limits."
)
CREDIT = marked(
    "Method: Sou, Malmer, Thorin and Samuelsson, “Power Distribution Network Reconfiguration for Distributed Generation"
    " Maximization”, arXiv 2406.11332."
)


def assumptions_section(parts: Mapping[str, Part]) -> Section:
    """`parts` are by their subject. Studies may differ in network and in settings."""
    studies = {subject: (part.network, part.result) for subject, part in parts.items()}
    by_phase = {is_by_phase(network, getattr(result, "settings", None)) for network, result in studies.values()}
    models = (tr(MODEL_BY_PHASE) if one else tr(MODEL) for one in sorted(by_phase or {False}))
    blocks: list[Block] = [*(Text(tr(model)) for model in models), _input_table(studies)]
    networks = {str(_load_cases(network, 1).rows): network for network, _ in studies.values()}
    blocks += [_load_cases(network, place) for place, network in enumerate(networks.values(), 1)]
    blocks.append(_proof_table(parts))
    if (notes := _notes(parts)).rows:
        blocks.append(notes)
    credit = Text(tr("Made with ROPF {version}. {credit}", version=__version__, credit=tr(CREDIT)), "note")
    return Section(tr("Assumptions and proof"), [*blocks, credit], topic="assumptions")


def warnings_section(parts: Mapping[str, Part]) -> Section:
    """For a report without the section above: no choice of sections hides a warning."""
    notes = _notes(parts)
    rows = [row for row in notes.rows if row[0] != term("note")]
    return Section(tr("Warnings"), [replace(notes, name="warnings", rows=rows)] * bool(rows), topic=ALWAYS)


def _notes(parts: Mapping[str, Part]) -> Table:
    findings = dict.fromkeys((one.severity, fact_of(one)) for part in parts.values() for one in part.result.findings)
    rows = [(term(severity), fact) for severity, fact in sorted(findings, key=lambda row: row[0] == "note")]
    most = 25 + sum(severity != "note" for severity, _ in findings)  # every warning is on the pages
    return Table("notes", tr("Notes on the data and the studies"), (Column(tr("Kind")), Column(tr("Note"))), rows, most)


def _input_table(studies: Mapping[str, tuple[Network, Any]]) -> Table:
    """A row for each assumption, and a further one only where studies differ in it."""
    # A study is listed under the settings that it takes. Those that none takes stand at their defaults.
    taken = {study.subject: study.settings for study in STUDIES.values() if study.subject in studies}
    untaken = [group for group in GROUPS if not any(group in own for own in taken.values())]
    values: dict[str, dict[str, list[str]]] = {}
    for name, (network, result) in studies.items():
        settings = as_studied(network, result.settings)
        for label, value in (*_network_words(network), *_settings_words(settings, [*taken[name], *untaken])):
            values.setdefault(label, {}).setdefault(value, []).append(name)
    rows = [
        (label if len(by_value) == 1 else f"{label} ({', '.join(names).lower()})", value)
        for label, by_value in values.items()
        for value, names in by_value.items()
    ]
    return Table(
        "assumptions", tr("Network, limits and settings"), (Column(tr("Assumption")), Column(tr("Value"))), rows
    )


def _network_words(network: Network) -> Iterator[tuple[str, str]]:
    nodes, lines, units = network.nodes, network.lines, network.generators
    levels = listed_figures([number(kv) for kv in np.unique(nodes.kv)[::-1]])
    yield (
        tr("Nodes"),
        tr(
            "{count:,}, at {levels} kV, with {sources}",
            count=len(nodes),
            levels=levels,
            sources=counted(int(nodes.is_source.sum()), "source"),
        ),
    )
    yield (
        tr("Lines"),
        tr(
            "{count:,}, of which {count2:,} open and {count3:,} switchable",
            count=len(lines),
            count2=(~lines.closed).sum(),
            count3=lines.switchable.sum(),
        ),
    )
    if unrated := int(np.isinf(lines.rating_a).sum()):
        yield (
            tr("Lines and switches without a rating"),
            tr("{unrated:,}; their current is not limited", unrated=unrated),
        )
    if own := int((~np.isnan(nodes.v_min_pu) | ~np.isnan(nodes.v_max_pu) | ~np.isnan(nodes.max_export_mw)).sum()):
        yield tr("Nodes with limits of their own"), tr("{own:,}; these take the place of the limits below", own=own)
    if len(units):
        yield (
            tr("New generators"),
            tr("{count:,}, of {count2:.6g} MW in all", count=len(units), count2=units.p_max_mw.sum()),
        )


def _settings_words(settings: Settings, groups: Iterable[str]) -> Iterator[tuple[str, str]]:
    return ((option.label, option.words(getattr(settings, option.name))) for option in settings_of(groups))


def _load_cases(network: Network, place: int) -> Table:
    nodes, rows = network.nodes, []
    for case in network.hours:
        sources = listed_figures([number(v, 3) for v in np.unique(case.v_set_pu[nodes.is_source].round(3))])
        rows.append(
            (case.name, float(case.p_mw.sum()), float(case.q_mvar.sum()), sources, 100.0 * case.generation_share)
        )
    loads = Column(tr("Net load (MW)"), 3), Column(tr("Net load (Mvar)"), 3)
    columns = (
        Column(tr("Load case")),
        *loads,
        Column(tr("Source voltage (pu)")),
        Column(tr("New generation available (%)"), 0),
    )
    if place == 1:
        return Table("load_cases", tr("Load cases"), columns, rows)
    return Table(f"load_cases_{place}", tr("Load cases of a study with other loads"), columns, rows)


def _gap(result: Any) -> float | None:
    """Of a site study, the largest; None where some site has no bound."""
    if not isinstance(result, SitesResult):
        return getattr(result, "gap", None)
    limited = [site for site in result.sites if site.status != "infeasible" and site.limit != "unlimited"]
    pairs = [(site.capacity_mw, site.bound_mw) for site in limited]
    gaps = [relative_gap(found, bound) for found, bound in pairs if found is not None and bound is not None]
    return max(gaps) if gaps and len(gaps) == len(pairs) else None


def _proof_table(parts: Mapping[str, Part]) -> Table:
    rows = []
    for name, part in parts.items():
        network, result, gap = part.network, part.result, _gap(part.result)
        objective, bound = (
            getattr(result, "objective", getattr(result, "total_mw", None)),
            getattr(result, "bound", None),
        )
        gap_text = None if gap is None else gap_words(gap)
        rows.append((name, part.verdict.word, objective, bound, gap_text, fingerprint(network, result.settings)))
    columns = (
        Column(tr("Study")),
        Column(tr("Status")),
        Column(tr("Objective (MW)"), 4),
        Column(tr("Proven bound (MW)"), 4),
    )
    flagged = frozenset(row for row, part in enumerate(parts.values()) if part.verdict.level == "unsafe")
    title = tr("Proof, and a fingerprint that changes with any figure of the network or the settings")
    return Table("proof", title, (*columns, Column(tr("Gap")), Column(tr("Input fingerprint"))), rows, None, flagged)
