"""From tables to a checked Network, and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import Finding, InputError
from ..base.language import tr, trn
from ..base.present_state import AS_IN_THE_DATA, PresentState
from ..network import schema
from ..network.model import Generators, Lines, Network, Nodes, Table
from ..network.taps import with_taps
from ..network.wkb import NOWHERE, anchor, line_wkb, parts, point_wkb
from .additions import LoadCaseTable, check_load_cases, generator_columns, read_load_case, split_load_cases
from .connectivity import check_loops, check_supply, supplied_part
from .draft import Columns, Draft
from .plausibility import check_units
from .present_state import open_loops, set_as_typed
from .raw import CaseTables, RawTable
from .references import NodeFinder, check_unique
from .suspect_lines import check_lines
from .taps import check_taps
from .ties import check_parallel_shifts, with_ties_checked
from .values import read_fields

SEVERITIES = ("error", "warning", "note")


class DataError(InputError):
    """Errors in a network's data. `findings` has every problem, and their coordinates are in `crs`."""

    def __init__(self, findings: Sequence[Finding], crs: str | None = None, usable: CaseTables | None = None) -> None:
        count = sum(finding.severity == "error" for finding in findings)
        super().__init__(
            trn("The data has {count} error.", "The data has {count} errors.", count), worst_first(findings)
        )
        self.crs = crs
        self.usable = usable  # the case without its faults, on which the limits can still be checked

    def __reduce__(self) -> tuple[Any, ...]:
        return DataError, (self.findings, self.crs)


def worst_first(findings: Sequence[Finding]) -> tuple[Finding, ...]:
    """An island is often the effect of another error, so it follows them."""
    return tuple(
        sorted(dict.fromkeys(findings), key=lambda one: (SEVERITIES.index(one.severity), one.code == "island"))
    )


def network_from_tables(
    case: CaseTables,
    *,
    load_cases: Sequence[LoadCaseTable] = (),
    leave_out_unsupplied: bool = False,
    state: PresentState = AS_IN_THE_DATA,
) -> Network:
    """A network that the engines can take, or a DataError with everything that is wrong."""
    findings = list(case.findings)
    draft = _draft(case, findings)
    check_taps(draft)
    set_as_typed(draft, state)
    check_units(draft)
    supplied = check_supply(draft, leave_out_unsupplied, case.has_spare_nodes)
    open_loops(draft, supplied, state)
    closing = check_loops(draft, supplied | (not leave_out_unsupplied))
    check_parallel_shifts(draft)
    check_lines(draft, supplied)
    findings += _without_rows(case.generators)
    units = generator_columns(case.generators, draft.nodes, findings) if case.generators else {}
    stored = split_load_cases(case.load_cases, findings) if case.load_cases else []
    hours = tuple(read_load_case(hour, draft.nodes, findings) for hour in (*stored, *load_cases))
    check_load_cases(hours, findings)
    if any(finding.severity == "error" for finding in findings):
        raise DataError(findings, case.crs, _without_faults(draft, closing))

    lines = case.lines
    origins: dict[str, Any] = {
        "wkb": [lines.geometry(row) for row in range(len(lines))],
        "layer": lines.values("layer") if "layer" in lines else lines.name,
        "feature": lines.values("feature") if "feature" in lines else draft.lines["id"],
    }
    network = Network(
        nodes=Nodes(**{field.name: draft.nodes[field.name] for field in schema.NODES}),
        lines=Lines(**draft.lines, **origins),
        generators=Generators(**units),
        load_cases=hours,
        name=case.name,
        crs=case.crs,
        findings=worst_first(findings),
        present=state,
    )
    network = with_taps(network, state.taps) if state.taps else network
    if not supplied.all():
        network = supplied_part(network, supplied)
    network = with_ties_checked(network)
    network = replace(network, findings=worst_first(network.findings))
    if case.held_voltages:
        from .held_voltages import with_voltages_held  # only this needs the compiled load flow

        return with_voltages_held(network, case.held_voltages)
    return network


def with_additions(
    network: Network, generators: RawTable | None = None, load_cases: Sequence[LoadCaseTable] = ()
) -> Network:
    """The network with these generators in place of its own, and with these load cases added."""
    findings, nodes = list(network.findings), _columns(network.nodes)
    findings += _without_rows(generators)
    partial = any(finding.code == "left_out" for finding in findings)
    units = _columns(network.generators) if generators is None else generator_columns(generators, nodes, findings)
    hours = (*network.load_cases, *(read_load_case(hour, nodes, findings, partial) for hour in load_cases))
    check_load_cases(hours, findings)
    if any(finding.severity == "error" for finding in findings):
        raise DataError(findings, network.crs)
    return replace(network, generators=Generators(**units), load_cases=hours, findings=worst_first(findings))


def _without_rows(generators: RawTable | None) -> list[Finding]:
    """Only for a file of its own: an export keeps an empty layer, for the user to draw generators in."""
    if generators is None or len(generators) or not PurePath(generators.name).suffix:
        return []
    message, remedy = (
        tr("It has no rows, so there are no new generators."),
        tr("Add a row for each plant that wants to connect."),
    )
    return [generators.finding("warning", "no_generators", message, remedy=remedy)]


def _without_faults(draft: Draft, closing: list[int]) -> CaseTables:
    """Unreadable loads and impedances are 0, loops are opened, and what cannot be placed is dropped."""
    nodes, lines, table = pd.DataFrame(draft.nodes), pd.DataFrame(draft.lines), draft.line_table
    known = np.append(draft.nodes["is_named"] & np.isfinite(draft.nodes["kv"]), False)
    kept = draft.has_ends & known[draft.lines["from_node"]] & known[draft.lines["to_node"]]
    kept &= (lines["id"].notna() & ~lines["id"].duplicated()).to_numpy()
    lines.loc[closing, "closed"] = 0.0
    for end in ("from_node", "to_node"):
        lines[end] = np.append(draft.nodes["id"], [None])[draft.lines[end]]  # type: ignore[arg-type]
    lines["wkb"] = pd.Series([table.geometry(row) for row in range(len(table))], dtype=object)
    for column in {"layer", "feature"} & set(table.frame.columns):
        lines[column] = table.values(column)
    return CaseTables(
        RawTable(draft.node_table.name, nodes.fillna({"p_mw": 0.0, "q_mvar": 0.0})[known[:-1]]),
        RawTable(table.name, lines.fillna({"r_ohm": 0.0, "x_ohm": 0.0, "closed": 0.0})[kept]),
        crs=draft.crs,
    )


def _columns(table: Table) -> Columns:
    return {column.name: getattr(table, column.name) for column in fields(table)}


def _draft(case: CaseTables, findings: list[Finding]) -> Draft:
    node_table, line_table = case.nodes, case.lines
    node_findings: list[Finding] = []
    line_findings: list[Finding] = []
    nodes = read_fields(node_table, schema.NODES, node_findings)
    lines = read_fields(line_table, schema.LINES, line_findings)
    nodes["is_named"] = check_unique(node_table, nodes["id"], node_findings)
    check_unique(line_table, lines["id"], line_findings)
    if node_table.wkb is not None or "wkb" in node_table:
        points = np.array([anchor(node_table.geometry(row)) for row in range(len(node_table))]).reshape(-1, 2)
        drawn = np.isfinite(points).all(axis=1)
        nodes["x"][drawn], nodes["y"][drawn] = points[drawn].T
    finder, names = NodeFinder(nodes["id"]), {end: lines[end] for end in ("from_node", "to_node")}
    lines.update({end: finder.rows(ids) for end, ids in names.items()})
    draft = Draft(node_table, line_table, nodes, lines, case.crs, findings)
    findings += _placed(node_findings, node_table, draft.node_at) + _placed(line_findings, line_table, draft.line_at)

    for table in (node_table, line_table):
        if not len(table):
            findings.append(
                table.finding("error", "empty_table", tr("It has no rows."), remedy=tr("Choose the right one."))
            )
    if "id" in node_table and len(node_table):
        _check_ends(draft, finder, names)
    for node in np.flatnonzero(nodes["v_min_pu"] > nodes["v_max_pu"]).tolist():
        draft.at_node("error", "out_of_range", tr("It is above v_max_pu."), node, "v_min_pu", tr("Lower it."))
    return draft


def _placed(findings: list[Finding], table: RawTable, place_of: Any) -> list[Finding]:
    """Findings on rows without a geometry get their coordinates from the nodes."""
    if all(finding.x is not None or finding.feature is None for finding in findings):
        return findings
    rows = {(table.layer_of(row), table.feature_of(row)): row for row in range(len(table))}
    placed = []
    for finding in findings:
        row = rows.get((finding.layer or "", finding.feature or "")) if finding.x is None else None
        x, y = NOWHERE if row is None else place_of(row)
        placed.append(replace(finding, x=x, y=y) if np.isfinite(x + y) else finding)
    return placed


def _check_ends(draft: Draft, finder: NodeFinder, names: Columns) -> None:
    lines, table = draft.lines, draft.line_table
    for line in np.flatnonzero((lines["from_node"] == lines["to_node"]) & (lines["from_node"] >= 0)).tolist():
        message = tr("The line goes from node '{from_node}' to itself.", from_node=names["from_node"][line])
        draft.at_line("error", "self_loop", message, line, "to_node", tr("Correct one end, or delete the line."))
    for end, other in (("from_node", "to_node"), ("to_node", "from_node")):
        loose = np.flatnonzero(lines[end] < 0).tolist() if end in table else []
        tips = [_loose_tip(table.geometry(line), draft.node_at(lines[other][line]), end) for line in loose]
        nearest = draft.nearest(np.array(tips), np.flatnonzero(draft.nodes["is_named"])) if loose else []
        for line, tip, (_, neighbour) in zip(loose, tips, nearest):
            name, at = names[end][line], tip if neighbour else draft.line_at(line)
            if name is not None or neighbour:
                code, message = (
                    ("unknown_node", finder.unknown(name)) if name else ("dangling_end", tr("The end is loose."))
                )
                message += tr(" The nearest node is {neighbour}.", neighbour=neighbour) if neighbour else ""
                remedy = tr("Correct the id, or add the node.")
                draft.findings.append(table.finding("error", code, message, line, end, remedy, at))


def _loose_tip(wkb: bytes | None, attached: tuple[float, float], end: str) -> tuple[float, float]:
    """The end of a drawn line that is not at its known node; lines are often drawn backwards."""
    pieces = parts(wkb)
    if not pieces:
        return NOWHERE
    tips = [pieces[0][0], pieces[-1][-1]][:: 1 if end == "from_node" else -1]
    x, y = max(tips, key=lambda tip: np.nan_to_num(np.hypot(*(tip - attached)))).tolist()
    return x, y


def tables_from_network(network: Network) -> CaseTables:
    """The tables that give this network again. Optional fields that hold only their default are left out."""
    nodes, lines, units = network.nodes, network.lines, network.generators
    points = [point_wkb(x, y) for x, y in zip(nodes.x.tolist(), nodes.y.tolist())]
    shapes = [
        shape or (line_wkb([anchor(points[start]), anchor(points[end])]) if points[start] and points[end] else None)
        for shape, start, end in zip(lines.wkb, lines.from_node.tolist(), lines.to_node.tolist())
    ]

    always = ("s_max_mva", "p_max_mw", "min_pf", *["ratio"] * bool(np.isfinite(lines.tap_position).any()))

    def table(name: str, columns: Columns, wkb: list[bytes | None]) -> RawTable:
        kept = {}
        for field in schema.TABLES[name]:
            values = pd.Series(columns[field.name].copy())
            is_default = values.isna() if pd.isna(field.default) else values == field.default
            if field.required or field.name in always or not is_default.all():
                kept[field.name] = values
        return RawTable(name, pd.DataFrame(kept), wkb if any(wkb) else None, network.crs)

    hours = [
        pd.DataFrame(
            {"case": hour.name, "id": nodes.id, **{k: v for k, v in vars(hour).items() if k not in ("name", "plants")}}
        )
        for hour in network.load_cases
    ]
    ends = {"from_node": nodes.id[lines.from_node], "to_node": nodes.id[lines.to_node]}
    sites = [points[node] for node in units.node]
    return CaseTables(
        nodes=table("nodes", _columns(nodes), points),
        lines=table("lines", {**_columns(lines), **ends}, shapes),
        generators=table("generators", {**_columns(units), "node": nodes.id[units.node]}, sites),
        load_cases=RawTable("load_cases", pd.concat(hours, ignore_index=True)) if hours else None,
        name=network.name,
        crs=network.crs,
    )
