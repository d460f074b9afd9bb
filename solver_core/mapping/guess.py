"""Which column and unit each quantity has, where the profile does not say."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..network import schema
from ..network.schema import SHAPEFILE_NAME_LENGTH, name_key
from .profile import Field, Source
from .roles import ROLES, Quantity


def find_column(name: str, columns: Sequence[str]) -> str | None:
    """As written, or else in another letter case or cut short by a shapefile."""
    if name in columns:
        return name
    keys = {name_key(column): column for column in columns}
    return keys.get(name_key(name), keys.get(name_key(name[:SHAPEFILE_NAME_LENGTH])))


def implied_unit(quantity: Quantity, column: str) -> str | None:
    """The unit that a column's name gives away."""
    key, spellings = name_key(column), _spellings(quantity).items()
    whole = [unit for name, unit in spellings if name_key(name) == key]
    cut_short = [unit for name, unit in spellings if name_key(name[:SHAPEFILE_NAME_LENGTH]) == key]
    return next(iter(whole + cut_short), None)


def guessed_fields(source: Source, columns: Sequence[str]) -> dict[str, Field]:
    """The source's own fields, and those of the rest that a column has a usual name for."""
    quantities = ROLES[source.role].quantities
    taken = {find_column(one.column, columns) for one in source.fields.values() if one.column}
    wanted = [
        schema.Field(first, "text", "", quantity.name, " ".join(aliases))
        for quantity in quantities.values()
        if quantity.name not in source.fields
        for first, *aliases in [_spellings(quantity)]
    ]
    found = schema.guess_fields([column for column in columns if column not in taken], wanted)
    fields = {**{one.meaning: Field(found[one.name]) for one in wanted if one.name in found}, **source.fields}
    return {
        name: replace(one, unit=one.unit or implied_unit(quantity, one.column)) if one.column else one
        for name, quantity in quantities.items()
        if (one := fields.get(name))
    }


def _spellings(quantity: Quantity) -> dict[str, str | None]:
    """Each usual name, best first, with its unit. A bare `length` is not one: its unit would be a guess."""
    spellings = dict.fromkeys(quantity.names.split(), next(iter(quantity.units), None))
    for stem in quantity.stems.split():
        for unit in quantity.units:
            for slash in ("_per_", "_"):
                spellings.setdefault(f"{stem}_{unit.replace('/', slash)}", unit)
    return spellings
