"""Reserved plants, from a table like generators.csv that may also have the applications' `state` and `kind`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..base.errors import Finding, InputError
from ..base.language import tr
from ..intake.additions import generator_columns
from ..intake.values import read_fields
from ..network.applications import GRANTED, KINDS, ReservedPlant
from ..network.model import Network
from ..network.schema import Field
from .applications import FIELDS, OF_CONNECTION, OF_GENERATORS, filled_rows, read_plants

_STATE = replace(next(field for field in FIELDS if field.name == "state"), default=GRANTED)
_KIND = Field("kind", "choice", "", "What connects", "", default=KINDS[0], if_empty=None, choices=KINDS)
_MORE = _STATE, _KIND, *OF_CONNECTION


def read_reserve(path: str | Path, network: Network) -> tuple[ReservedPlant, ...]:
    """A plant without a state is granted."""
    raw, nodes = read_plants(path, "generators"), network.nodes
    if not len(raw):
        return ()
    found: list[Finding] = []
    table = raw.mapped((*OF_GENERATORS, *_MORE))
    units = generator_columns(table, {name: getattr(nodes, name) for name in ("id", "kv", "x", "y")}, found)
    units.update(read_fields(table, _MORE, found))
    if doubts := [one for one in found if one.severity == "error" or one.code == "thousands_mark"]:
        raise InputError(tr("The reserved plants cannot be used: {doubts}", doubts=doubts[0]), doubts)
    units["node"] = nodes.id[units["node"]]
    names = "id", "node", "p_max_mw", "s_max_mva", "fault_ratio", "phases", *(field.name for field in _MORE)
    rows = filled_rows({name: units[name] for name in names})
    return tuple(ReservedPlant(**row, origin=Path(path).name) for row in rows)
