"""A case as tables in the schema's own fields: a folder of files, a GeoPackage or a workbook."""

from __future__ import annotations

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..network import schema
from ..network.model import Network
from ..network.raw import CaseTables, RawTable
from ..network.tables import tables_from_network
from ..network.values import id_text
from ..network.wkb import moved
from .atomic import replacing
from .layers import SINGLE_SUFFIXES, layers_where
from .limits import refusal

FORMAT_VERSION = 1
INFO = "case_info"  # an optional table of one row: format_version, name and crs
_FORMULA = re.compile(r"'*(?:[=@]|[-+](?![\d.]*$))")
_LONGEST_EXCEL_TEXT = 32767


def read_case_layers(path: Path, own_generators: bool = True) -> CaseTables:
    if path.is_file() and path.suffix.lower() in SINGLE_SUFFIXES:
        raise refusal(path.name, "It is one table, and a case needs nodes and lines.", "Give the folder that has both.")
    roles = [role for role in (*schema.TABLES, INFO) if own_generators or role != "generators"]
    layers = layers_where(path, lambda name: any(schema.guess_table([name], role) for role in roles))
    found = {role: layers[name] for role in roles if (name := schema.guess_table(layers, role))}
    if missing := [role for role in ("nodes", "lines") if role not in found]:
        what = " and no ".join(f"{role}.csv" if path.is_dir() else f"layer or sheet named {role}" for role in missing)
        remedy = "For layers with other names and fields, give a mapping profile (--profile)."
        raise refusal(str(path), f"It has no {what}.", remedy, "missing_layer")
    info = _read_info(found.pop(INFO, None))
    crs = found["nodes"].crs or found["lines"].crs or info.get("crs")
    tables = {role: _unguarded(_in_crs(table, crs).mapped(schema.TABLES[role])) for role, table in found.items()}
    name = info.get("name") or (path.resolve().name if path.is_dir() else path.stem)
    return CaseTables(**tables, name=name, crs=crs)  # type: ignore[arg-type]


def _read_info(table: RawTable | None) -> dict[str, str | None]:
    if not table:
        return {}
    info = {str(column).lower(): id_text(table.values(column)[0]) for column in table.frame.columns}
    if info.get("format_version") not in (None, *map(str, range(1, FORMAT_VERSION + 1))):
        message = f"It is in format {info['format_version']}, and this release reads up to {FORMAT_VERSION}."
        raise refusal(table.name, message, "Update ROPF.", "newer_format")
    return info


def _in_crs(table: RawTable, crs: str | None) -> RawTable:
    if table.wkb is None or table.crs in (None, crs):
        return table
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        move = Transformer.from_crs(table.crs, crs, always_xy=True).transform
    except ProjError as error:
        raise refusal(table.name, "Its CRS cannot be converted to that of the nodes.", "Save both in one.") from error
    return replace(table, wkb=[moved(shape, move) for shape in table.wkb], crs=crs)


def _guarded(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _unguarded(table: RawTable) -> RawTable:
    frame = table.frame.copy()
    for column in {"id", "from_node", "to_node", "node", "switch_id", "case"} & set(frame.columns):
        if frame[column].dtype == object:
            names = [
                name[1:] if isinstance(name, str) and name[:1] == "'" and _FORMULA.match(name) else name
                for name in table.values(column)
            ]
            frame[column] = pd.Series(names, dtype=object)
    return replace(table, frame=frame)


def write_case_layers(network: Network, path: Path) -> None:
    case = tables_from_network(network)
    info = pd.DataFrame({"format_version": [FORMAT_VERSION], "name": [network.name], "crs": [network.crs]})
    tables = [table for table in (case.nodes, case.lines, case.generators, case.load_cases) if table is not None]
    tables.append(RawTable(INFO, info))
    if path.suffix.lower() == ".gpkg":
        from .geopackage import write_geopackage

        write_geopackage(path, tables)
        return
    drawn = any(shape is not None for shape in network.lines.wkb)
    frames = {table.name: _flat(table, drawn and table is case.lines) for table in tables if len(table)}
    if path.suffix.lower() == ".xlsx":
        _write_workbook(path, frames)
    elif path.is_dir() or not (path.suffix[1:2].isalpha() or path.exists()):
        _write_folder(path, frames)
    else:
        raise InputError(f"Cannot write {path}: name a folder, or a .gpkg, .xlsx, .m or .json file.")


def _flat(table: RawTable, with_wkt: bool) -> pd.DataFrame:
    frame = table.frame.astype({column: int for column in table.frame.columns if table.values(column).dtype == bool})
    if with_wkt:
        from shapely import wkb

        frame["wkt"] = [shape and wkb.loads(shape).wkt for shape in table.wkb or ()]
    return frame


def _write_folder(path: Path, frames: dict[str, pd.DataFrame]) -> None:
    path.mkdir(parents=True, exist_ok=True)
    with ExitStack() as files:  # no file is replaced until all are written
        for name, frame in frames.items():
            frame = frame.apply(lambda column: column.map(_guarded) if column.dtype == object else column)
            frame.to_csv(files.enter_context(replacing(path / f"{name}.csv")), index=False, encoding="utf-8")
    for name in schema.TABLES.keys() - frames.keys():
        (path / f"{name}.csv").unlink(missing_ok=True)  # an earlier case's would be read as this one's


def _write_workbook(path: Path, frames: dict[str, pd.DataFrame]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and not abs(value) < float("inf"):
            return None if pd.isna(value) else str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, value)
        text.data_type = "s"  # never a formula
        return text

    for frame in frames.values():
        for text in frame.select_dtypes(object).to_numpy().ravel():
            if isinstance(text, str) and (len(text) > _LONGEST_EXCEL_TEXT or ILLEGAL_CHARACTERS_RE.search(text)):
                raise InputError(f"A workbook cannot hold the text {text[:40]!r}. Write a GeoPackage instead.")
    with replacing(path) as draft, draft.open("wb") as file:
        book = Workbook(write_only=True)
        for name, frame in frames.items():
            sheet = book.create_sheet(name)
            for row in (list(frame.columns), *frame.astype(object).to_numpy().tolist()):
                sheet.append([cell(sheet, value) for value in row])
        book.save(file)
