"""Outages, in words and tables."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ...base.language import tr, trn
from ...formats.spreadsheet import write_csv
from ...network.model import Network
from ...presentation.document import (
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
from ...presentation.words import (
    counted,
    listed,
    number,
    power,
    status_words,
    switch_list,
    switch_name,
    why_unproven,
    within,
    worst_of,
)
from ..solve.present import present as present_plan
from .result import Outage, OutagesResult

OUTAGE_COLUMNS = (
    *("line", "status", "restored", "reason", "interrupted_mw", "unsupplied_mw", "generation_mw", "bound_mw"),
    *("generation_lost_mw", "closed", "opened", "holds_without_generators"),
)


def present(network: Network, result: OutagesResult) -> Part:
    if result.failed_plan:
        part = present_plan(network, result.failed_plan)
        return replace(part, result=result, finding=[*part.finding, Text(tr("So no outage was tested."))], tables=())
    outages, ids = result.outages, result.switch_ids
    restored, lost = (sum(outage.restored is answer for outage in outages) for answer in (True, False))
    tested = (
        tr("the plan that closes {closed}", closed=listed([switch_name(line, ids) for line in result.closed]))
        if result.closed
        else tr("the network as it stands")
    )
    words = trn(
        "{count:,} line outage was tested on {tested}, at {total_mw} of new generation.",
        "{count:,} line outages were tested on {tested}, at {total_mw} of new generation.",
        len(outages),
        tested=tested,
        total_mw=power(result.total_mw),
    )
    words += tr(
        " All supply can be restored after {restored:,} of them, {within}.",
        restored=restored,
        within=within(result.max_changes),
    )
    if costly := max(
        (one for one in outages if one.generation_lost_mw), key=lambda one: one.generation_lost_mw or 0.0, default=None
    ):
        words += tr(
            " Most generation is lost with line {line} out: {generation_lost_mw}.",
            line=costly.line,
            generation_lost_mw=power(costly.generation_lost_mw or 0.0),
        )
    if outages:
        worst = outages[0]
        line, load = worst.line, power(worst.unsupplied_mw)
        if worst.generation_mw is None:
            words += tr(" The worst is line {line}: {load} of load stays without supply.", line=line, load=load)
        else:
            words += tr(
                " The worst is line {line}: {load} of load stays without supply, and {generation_mw} of generation can"
                " stay on.",
                line=line,
                load=load,
                generation_mw=power(worst.generation_mw),
            )
    figures = (
        (number(len(outages)), tr("outages tested")),
        (number(restored), tr("fully restored")),
        (number(lost), tr("not restorable")),
    )
    if open_ := sum(outage.status != "optimal" for outage in outages):
        reason = why_unproven(result.status)
        verdict = not_proven(
            tr("{outages} may have a better answer: {reason}.", outages=counted(open_, "outage"), reason=reason)
        )
    elif result.status != "optimal":
        verdict = not_proven(tr("The study is not complete: {why_unproven}.", why_unproven=why_unproven(result.status)))
    else:
        verdict = Verdict(tr("The answer for each outage is proven."), "good")
    rows = [
        (one.line, restoration_words(one), one.interrupted_mw, one.unsupplied_mw, one.generation_mw)
        + (switch_list(one.closed, ids), switch_list(one.opened, ids), status_words(one.status))
        for one in outages
    ]
    powers = (
        Column(tr("Load cut off (MW)"), 3),
        Column(tr("Left without supply (MW)"), 3),
        Column(tr("Generation kept (MW)"), 3),
    )
    columns = (
        Column(tr("Line out")),
        Column(tr("Supply restored")),
        *powers,
        Column(tr("Close")),
        Column(tr("Open")),
        Column(tr("Status")),
    )
    flagged = frozenset(row for row, outage in enumerate(outages) if outage.restored is not True)
    places = [Place((one.line, *one.closed, *one.opened)) for one in outages]
    details = [_story(one, result) for one in outages]
    table = Table("outages", tr("Outages, the worst first"), columns, rows, 25, flagged, places=places, details=details)
    finding: list[Block] = [KeyFigures(figures), Text(words)]
    if relying := [one.line for one in outages if one.restored and not one.holds_without_generators]:
        finding.append(
            Text(
                tr("Restored only while the new generators run: line {relying}.", relying=", ".join(relying)), "warning"
            )
        )
    return Part(network, result, verdict, finding, [table], [Map(tr("The worst outages"), "outages", network, result)])


def _story(outage: Outage, result: OutagesResult) -> str:
    parts = [
        tr(
            "With line {line} out, {interrupted_mw} of load loses supply.",
            line=outage.line,
            interrupted_mw=power(outage.interrupted_mw),
        )
    ]
    if outage.reason == "no_tie":
        parts.append(tr("No switch reaches that area."))
    elif outage.reason == "limits":
        worst = f": {worst_of(outage.violations)}" if outage.violations else ""
        parts.append(tr("No switching restores all of it within the limits{worst}.", worst=worst))
    close, open_ = (switch_list(lines, result.switch_ids) for lines in (outage.closed, outage.opened))
    if switching := [tr("Close {close}.", close=close)] * bool(close) + [tr("Open {lines}.", lines=open_)] * bool(
        open_
    ):
        parts += [tr("For the rest of the network:")] * bool(outage.unsupplied_nodes) + switching
    if outage.restored and not outage.holds_without_generators:
        parts.append(tr("This keeps the limits only while the new generators run."))
    if outage.generation_lost_mw:
        why = f": {outage.binding[0]}" if outage.binding else ""
        parts.append(
            tr(
                "{generation_lost_mw} of new generation is lost{why}.",
                generation_lost_mw=power(outage.generation_lost_mw),
                why=why,
            )
        )
    return " ".join(parts + [tr("Not proven: a better switching may exist.")] * (outage.status != "optimal"))


def restoration_words(outage: Outage) -> str:
    if outage.restored is False:
        return tr("no: no tie reaches it") if outage.reason == "no_tie" else tr("no: limits")
    if outage.restored and outage.holds_without_generators is False:
        return tr("only with the generators on")
    return tr("yes") if outage.restored else tr("not known")


def write_outages(result: OutagesResult, network: Network, path: str | Path) -> None:
    """One row for each outage, the worst first."""
    rows = ([getattr(outage, name) for name in OUTAGE_COLUMNS] for outage in result.outages)
    joined = ([", ".join(cell) if isinstance(cell, tuple) else cell for cell in row] for row in rows)
    write_csv(path, OUTAGE_COLUMNS, joined)
