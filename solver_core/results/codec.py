"""Every result to JSON and back. A result's dataclass is its format: field names are the same in Python and in JSON."""

from __future__ import annotations

import ast
import math
import sys
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, Callable, ClassVar, TypeVar

from ..base.errors import InputError
from ..base.language import tr
from ..network.applications import IF_GIVEN as IF_GIVEN

FORMAT_VERSION = 1
RecordT = TypeVar("RecordT")


class Result:
    """Base of every study's result."""

    DERIVED: ClassVar[tuple[str, ...]] = ()  # the properties that are written beside the fields

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = plain(self)
        return data


def plain(value: Any) -> Any:
    """`value` as JSON's types. NaN and the infinities, which JSON lacks, become None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, (str, int)):
        return value
    if is_dataclass(value):
        given = ((one, getattr(value, one.name)) for one in fields(value))
        data = {one.name: plain(own) for one, own in given if own is not None or one.metadata != IF_GIVEN}
        if isinstance(value, Result):
            return {"format_version": FORMAT_VERSION, **data, **{name: getattr(value, name) for name in value.DERIVED}}
        return data
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, bytes):
        return value.hex()
    return plain(value.tolist()) if hasattr(value, "tolist") else [plain(item) for item in value]


def decoded(kind: type[RecordT], data: Any, name: str = "") -> RecordT:
    """The reverse of `plain`. Fields that this release does not know are left out, and missing ones keep defaults."""
    name = name or tr("The stored result")
    try:
        if issubclass(kind, Result) and int(data["format_version"]) > FORMAT_VERSION:
            raise InputError(tr("{name} was written by a newer release of ROPF. Update ROPF to open it.", name=name))
        return _record(kind, data)
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        reason = f"{type(error).__name__}: {error}"
        raise InputError(
            tr("{name} is damaged, or is not the result of this kind of study ({reason}).", name=name, reason=reason)
        ) from error


def _record(kind: Any, data: Any) -> Any:
    return kind(**{name: read(data[name]) for name, read in _field_readers(kind).items() if name in data.keys()})


@cache
def _field_readers(kind: Any) -> dict[str, Callable[[Any], Any]]:
    """Annotations are parsed, because Python 3.9 cannot evaluate `X | None`."""
    names = {name: value for base in kind.__mro__[::-1] for name, value in vars(sys.modules[base.__module__]).items()}
    return {one.name: _reader(ast.parse(str(one.type), mode="eval").body, names) for one in fields(kind)}


def _reader(annotation: Any, names: dict[str, Any]) -> Callable[[Any], Any]:
    if isinstance(annotation, ast.BinOp):
        given = _reader(annotation.left, names)
        return lambda value: None if value is None else given(value)
    if isinstance(annotation, ast.Subscript):
        first, last = annotation.slice.elts  # type: ignore[attr-defined]
        if ast.unparse(annotation.value) == "dict":
            entry = _reader(last, names)
            return lambda value: {key: entry(item) for key, item in value.items()}
        member = _reader(first, names)
        return lambda value: tuple(map(member, _of_type(list, value)))
    return _PLAIN_READERS.get(annotation.id) or (lambda value: _record(names[annotation.id], value))


def _of_type(kind: Any, value: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{value!r:.40} is of the wrong type")
    return value


_PLAIN_READERS: dict[str, Callable[[Any], Any]] = {
    "float": lambda value: math.nan if value is None else float(value),
    "int": int,
    "bool": lambda value: bool(_of_type(int, value)),
    "str": lambda value: str(_of_type((str, int), value)),
    "bytes": bytes.fromhex,
}
