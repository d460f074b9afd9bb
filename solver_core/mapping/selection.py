"""Which features of which layers take part. Whatever does not is reported."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..base.errors import Finding, InputError
from ..base.language import tr, trn
from ..intake.cells import id_text
from ..intake.naming import listed
from ..intake.raw import RawTable
from ..intake.values import read_flags, read_ids, read_numbers
from ..network.wkb import anchor
from .conductors import drop_unused_types
from .features import Features
from .guess import find_column
from .plane import Plane
from .profile import Profile, Source
from .roles import ROLES

Layers = dict[str, list[Features]]  # by role


def select_features(tables: Mapping[str, RawTable], profile: Profile, findings: list[Finding]) -> tuple[Layers, Plane]:
    """`tables` are by layer name."""
    if absent := [source for source in profile.layers if source.layer not in tables and not source.optional]:
        remedy = tr("Check the name, or take the layer out of the profile.")
        message = tr("The profile needs this layer, and the data does not have it.")
        missing = [Finding("error", "missing_layer", message, source.layer, remedy=remedy) for source in absent]
        raise InputError(
            tr("The data lacks the layers {absent}.", absent=listed([source.layer for source in absent])), missing
        )
    sources = [source for source in profile.layers if source.layer in tables]
    if not any(source.role == "lines" for source in sources):
        raise InputError(tr("The profile has no line layer. Choose one."))
    if profile.crs:
        tables = {name: table if table.crs else replace(table, crs=profile.crs) for name, table in tables.items()}
    plane = _plane([tables[source.layer] for role in ROLES for source in sources if source.role == role])

    layers: Layers = {role: [] for role in ROLES}
    untaken = {source.layer: np.ones(len(tables[source.layer]), bool) for source in sources}
    for source in sources:
        features = Features(tables[source.layer], source, plane, findings)
        matches = _matches(features, source)
        untaken[source.layer] &= ~matches
        features.keep(matches)
        if features.gives("in_service"):
            serving = features.flags("in_service", True) != 0
            features.report_rows(
                "note", "out_of_service", tr("Left out as not in service: {}."), ~serving, "in_service"
            )
            features.retired = set(features.ids[~serving])
            features.keep(serving)
        _warn_of_unmodelled(features, source)
        layers[source.role].append(features)
    for name, rows in untaken.items():
        if rows.any():
            message = trn(
                "{count} of {count2} features matches no filter of the profile, and is left out.",
                "{count} of {count2} features match no filter of the profile, and are left out.",
                rows.sum(),
                count2=len(rows),
            )
            findings.append(Finding("note", "filtered_out", message, name, assumed=True))
    _drop_dependants(layers)
    drop_unused_types(layers["lines"], layers["conductors"])
    for features in layers["unsupported"]:
        message = tr("The model cannot hold this kind of equipment. In service: {}.")
        remedy = tr("Put lines, transformers or fixed generation in its place, or take it out of service.")
        features.report_rows("error", "unsupported", message, np.ones(len(features), bool), None, remedy)
    for features in (features for same_role in layers.values() for features in same_role):
        features.warn_of_single_phases()
    return layers, plane


def _plane(tables: list[RawTable]) -> Plane:
    """In the CRS of the first layer that has one."""
    drawn = [table for table in tables if table.crs and table.wkb is not None and any(table.wkb)]
    table = next(iter(drawn + [table for table in tables if table.crs]), tables[0])
    sample = [anchor(table.geometry(row)) for row in range(0, len(table), len(table) // 200 + 1)]
    return Plane(table.crs, np.array(sample, float).reshape(-1, 2))


def _matches(features: Features, source: Source) -> np.ndarray:
    table = features.table
    matches = np.ones(len(table), bool)
    for name, values in source.where.items() if len(table) else ():
        column = find_column(name, list(table.frame.columns))
        if column is None:
            message = tr("The profile filters by this field, but the layer does not have it.")
            features.findings.append(
                Finding("error", "missing_field", message, table.name, None, name, tr("Choose another."))
            )
        else:
            wanted = {(id_text(value) or "").casefold() for value in values}
            matches &= np.array([(text or "").casefold() in wanted for text in read_ids(table, column)], bool)
    return matches


def _warn_of_unmodelled(features: Features, source: Source) -> None:
    table = features.table
    for column in filter(None, (find_column(name, list(table.frame.columns)) for name in source.unmodelled)):
        values, empty = read_numbers(table, column, [])
        empty |= read_flags(table, column, [])[0] == 0
        message = tr("The model cannot hold this field, so its value is ignored in {}.")
        features.report_rows("warning", "unmodelled", message, ~empty & (values != 0), column)


def _drop_dependants(layers: Layers) -> None:
    """What is at a node that is out of service goes with it, and so do the switches of such a line."""
    references = {"nodes": ("node", "from_node", "to_node"), "lines": ("line",), "transformers": ("transformer",)}
    for role, names in references.items():
        retired = {name for features in layers[role] for name in features.retired}
        retired -= {name for features in layers[role] for name in features.ids} if retired else set()
        for features in (features for same_role in layers.values() for features in same_role) if retired else ():
            gone = np.zeros(len(features), bool)
            for name in filter(features.column, names):
                gone |= pd.Series(features.texts(name), dtype=object).isin(retired).to_numpy()
            message = tr("Left out with the {role} that are not in service: {{}}.", role=role)
            features.report_rows(
                "note" if features.role == "switches" else "warning", "out_of_service", message, gone, None
            )
            features.retired |= set(features.ids[gone])
            features.keep(~gone)
