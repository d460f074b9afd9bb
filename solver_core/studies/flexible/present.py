"""A year of curtailment, in words and tables."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...base.language import Words, localized, tr, trn
from ...formats.spreadsheet import write_csv
from ...network.model import Network
from ...presentation.document import (
    Block,
    Column,
    KeyFigures,
    Map,
    Part,
    Table,
    Text,
    Verdict,
    not_proven,
)
from ...presentation.words import (
    limit_place,
    listed,
    percent,
    place_of,
    power,
    switching_words,
    why_unproven,
)
from .result import FlexibleResult

_YEAR_ROWS = Words(
    {
        "firm_mw": "Output that fits in every hour (MW)",
        "delivered_mwh": "Energy delivered (MWh)",
        "curtailed_mwh": "Energy curtailed (MWh)",
        "curtailed_percent": "Energy curtailed (%)",
        "hours_curtailed": "Hours with curtailment",
        "largest_curtailment_mw": "Largest curtailment (MW)",
        "hours_broken_without_plant": "Hours in which the network breaks a limit without the plant",
    }
)


def present(network: Network, result: FlexibleResult) -> Part:
    before, after, hours = result.before, result.after, len(result.available_mw) * result.step_hours
    where = trn("node {ids}", "nodes {ids}", len(result.nodes), ids=listed(result.nodes))
    words = trn(
        "A plant of {size_mw} at {where} could give {available_mwh:,.0f} MWh in {count:,g} hour.",
        "A plant of {size_mw} at {where} could give {available_mwh:,.0f} MWh in {count:,g} hours.",
        hours,
        size_mw=power(result.size_mw),
        where=where,
        available_mwh=result.available_mwh,
    )
    named = ((tr("as it stands"), before), (tr("after switching"), after if result.closed else None))
    states = {when: state for when, state in named if state}
    figures = [
        (percent(state.curtailed_percent, 1), tr("curtailed {when}", when=when)) for when, state in states.items()
    ]
    figures += [
        (f"{localized(state.hours_curtailed, ',g')} h", tr("affected {when}", when=when))
        for when, state in states.items()
    ]
    for when, state in states.items():
        words += tr(
            " {when}, {curtailed_mwh:,.1f} MWh are curtailed.",
            when=when.capitalize(),
            curtailed_mwh=state.curtailed_mwh,
        )
    words += f" {switching_words(result, result.switch_ids)}" if result.closed else ""
    finding: list[Block] = [KeyFigures(tuple(figures)), Text(words)] if figures else [Text(words)]
    if result.status != "complete" or not before or not after:
        verdict = not_proven(tr("The study is not complete: {why_unproven}.", why_unproven=why_unproven(result.status)))
    elif broken := after.hours_broken_without_plant:
        verdict = Verdict(
            trn(
                "In {count:,g} hour, the network breaks a limit even without the plant.",
                "In {count:,g} hours, the network breaks a limit even without the plant.",
                broken,
            ),
            "warning",
            tr("complete"),
        )
    else:
        verdict = Verdict(
            tr("A load flow of each hour confirms that the output delivered keeps every limit."), "good", tr("complete")
        )

    year = [
        (title, *(_whole_if_exact(getattr(s, name)) for s in states.values())) for name, title in _YEAR_ROWS.items()
    ]
    causes = [
        (when, limit_place(cause.limit, cause.element), cause.hours, cause.curtailed_mwh)
        for when, state in states.items()
        for cause in state.causes
    ]
    by_hour = zip(
        result.times or range(len(result.available_mw)), result.available_mw, *(s.delivered_mw for s in states.values())
    )
    hour_titles = tr("Time"), tr("Available (MW)"), *(tr("Delivered {when} (MW)", when=when) for when in states)
    cause_columns = Column(tr("State")), Column(tr("Limit")), Column(tr("Hours"), 0), Column(tr("Curtailed (MWh)"), 1)
    places = [place_of(cause.limit, cause.element) for state in states.values() for cause in state.causes]
    tables = [
        Table(
            "curtailment",
            tr("The plant's year"),
            [Column(tr("Figure")), *(Column(w.capitalize(), 2) for w in states)],
            year,
        ),
        Table("curtailment_causes", tr("What causes the curtailment"), cause_columns, causes, 16, places=places),
        Table("hours", tr("Each hour"), tuple(map(Column, hour_titles)), list(by_hour), 0),
    ]
    maps = [Map(tr("What curtails the plant"), "flexible", network, result)]
    return Part(network, result, verdict, finding, tables, maps, hourly=True)


def _whole_if_exact(value: float) -> float:
    return int(value) if value == int(value) else value


def write_hours(result: FlexibleResult, network: Network, path: str | Path) -> None:
    """One row for each time step."""
    steps = range(1, len(result.available_mw) + 1)
    columns: dict[str, Any] = {"time": result.times or steps, "available_mw": result.available_mw}
    for when, state in (("before", result.before), ("after", result.after)):
        if state:
            columns[f"{when}_delivered_mw"] = state.delivered_mw
            columns[f"{when}_curtailed_mw"] = [most - mw for most, mw in zip(result.available_mw, state.delivered_mw)]
            columns[f"{when}_q_mvar"] = state.q_mvar
    write_csv(path, list(columns), zip(*columns.values()))
