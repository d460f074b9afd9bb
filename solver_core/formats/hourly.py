"""Hourly profiles of load and generation, from CSV files or workbooks."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base.errors import Finding, InputError
from ..base.language import tr, trn
from ..intake.cells import id_text
from ..intake.raw import RawTable
from ..intake.values import read_numbers
from ..network.hourly_profiles import HourlyProfiles
from ..network.schema import name_key
from .sheets import read_table
from .timeline import DATE_ORDERS, Timeline, read_timeline

COLUMN_NAMES = {
    "load": "load demand consumption last carga",
    "generation": "generation gen production produktion erzeugung wind solar pv",
    "existing_generation": "existinggeneration",
    "v_set_pu": "vset sourcevoltage",
}
RANGES = {"load": (-10, 10), "generation": (0, 1), "existing_generation": (0, 10), "v_set_pu": (0.5, 1.5)}
METER_NOISE = 0.05  # a plant's measured output strays this far below zero and above its size
YEAR_HOURS = (8760, 8784)
_UNIT = re.compile("(?:profile|factor|share|scale)?(?:pu|percent|pct)?$")
_NODE_LOAD = re.compile(r"load\s*:(.+)", re.IGNORECASE)


def read_hourly_profiles(path: str | Path, *more_paths: str | Path, date_order: str | None = None) -> HourlyProfiles:
    """Read the columns `load` and `generation`, from one file or from several that cover the same hours.

    `date_order`, "dmy" or "mdy", is needed only where the dates themselves do not tell.
    """
    if date_order not in (None, *DATE_ORDERS):
        raise InputError(tr("The date order is {date_order}, but must be dmy or mdy.", date_order=date_order))
    series: dict[str, np.ndarray] = {}
    findings: list[Finding] = []
    timelines: list[tuple[str, Timeline]] = []
    seen: list[str] = []
    for table in map(read_table, (path, *more_paths)):
        if not len(table):
            raise InputError(tr("{table} has no rows under its header.", table=table.name))
        findings += table.findings
        _raise_errors(findings)
        roles = {column: role for column in table.frame.columns if (role := _role(column))}
        unused = [column for column in table.frame.columns if column not in roles]
        timeline = read_timeline(table, unused, date_order)
        timelines.append((table.name, timeline))
        findings += timeline.findings
        seen += table.frame.columns.tolist()
        for column, role in roles.items():
            if role in series:
                message = tr("More than one column holds {role}.", role=role)
                findings.append(table.finding("error", "duplicate_field", message, None, column, tr("Keep one.")))
            series[role] = _shares(table, column, role.partition(":")[0], findings)[list(timeline.rows)]
        if ignored := [column for column in unused if column not in timeline.columns]:
            findings.append(
                table.finding("note", "columns_ignored", tr("Not used: {ignored}.", ignored=", ".join(ignored[:10])))
            )
    for role in ("load", "generation"):
        if role not in series:
            raise InputError(
                tr(
                    "The profiles have no column named {role}; they have {seen}. Give load as a multiple of each node's"
                    " load, and generation as a share of the plant's size, not in MW.",
                    role=role,
                    seen=", ".join(seen[:10]),
                )
            )
    _raise_errors(findings)
    timeline = _common(timelines, findings)
    step_hours = timeline.step.total_seconds() / 3600
    if (hours := len(timeline.rows) * step_hours) not in YEAR_HOURS:
        message = trn(
            "The profiles cover {count:g} hour, not a year. The energies are for that hour.",
            "The profiles cover {count:g} hours, not a year. The energies are for those hours.",
            hours,
        )
        findings.append(Finding("note", "not_a_year", message))
    return HourlyProfiles(
        load=series["load"],
        generation=series["generation"],
        existing_generation=series.get("existing_generation"),
        v_set_pu=series.get("v_set_pu"),
        node_load={role[len("load:") :]: values for role, values in series.items() if role.startswith("load:")},
        step_hours=step_hours,
        times=tuple(moment.isoformat(timespec="minutes") for moment in timeline.moments),
        findings=tuple(findings),
    )


def _role(column: str) -> str | None:
    if own := _NODE_LOAD.fullmatch(column):
        return f"load:{id_text(own[1].replace('(%)', ''))}"
    key = _UNIT.sub("", name_key(column), count=1)
    return next((role for role, names in COLUMN_NAMES.items() if key in names.split()), None)


def _shares(table: RawTable, column: str, kind: str, findings: list[Finding]) -> np.ndarray:
    cells = table.values(column)
    signed = np.array([isinstance(cell, str) and cell.rstrip().endswith("%") for cell in cells])
    if signed.any():
        bare = [cell.rstrip()[:-1] if has_sign else cell for cell, has_sign in zip(cells, signed)]
        table = replace(table, frame=table.frame.assign(**{column: np.array(bare, object)}))
    values, empty = read_numbers(table, column, findings)
    # A workbook shows 0.5 as 50%, so there a percent sign in the heading does not mean that the cell holds 50.
    headed = "%" in column or name_key(column).endswith(("percent", "pct"))
    is_fraction = not any(isinstance(cell, str) for cell in cells) and not (np.abs(values) > 2).any()
    values = values / np.where(signed | (headed and not is_fraction), 100, 1)
    for row in np.flatnonzero(empty).tolist():
        findings.append(
            table.finding("error", "empty_value", tr("The value is empty."), row, column, tr("Fill it in."))
        )
    (least, most), noise = RANGES[kind], METER_NOISE if kind == "generation" else 0.0
    for row in np.flatnonzero((values < least - noise) | (values > most + noise)).tolist():
        message = tr(
            "{values:g} is outside the range, {least:g} to {most:g}.", values=values[row], least=least, most=most
        )
        remedy = tr("Give a share, not MW. For percentages, add (%) to the column's name.")
        findings.append(table.finding("error", "out_of_range", message, row, column, remedy))
    if strays := np.flatnonzero((values < least) | (values > most)).tolist() if noise else []:
        message = trn(
            "{count} value a little outside {least:g} to {most:g} was brought inside.",
            "{count} values a little outside {least:g} to {most:g} were brought inside.",
            len(strays),
            least=least,
            most=most,
        )
        findings.append(table.finding("note", "clipped", message, strays[0], column))
    return np.clip(values, least, most)


def _common(timelines: list[tuple[str, Timeline]], findings: list[Finding]) -> Timeline:
    """Each has even steps, so the same start, step and length mean the same hours."""
    name, main = max(timelines, key=lambda entry: len(entry[1].moments))
    for other_name, other in timelines:
        if len(other.rows) != len(main.rows) or (other.moments and other.step != main.step):
            sizes = [
                trn(
                    "{count} row of {total_seconds:g} min",
                    "{count} rows of {total_seconds:g} min",
                    len(one.rows),
                    total_seconds=one.step.total_seconds() / 60,
                )
                for one in (main, other)
            ]
            raise InputError(
                tr(
                    "{name} has {sizes}, but {other_name} has {sizes2}. They must cover the same hours.",
                    name=name,
                    sizes=sizes[0],
                    other_name=other_name,
                    sizes2=sizes[1],
                )
            )
        if not other.moments:
            continue
        starts = [main.moments[0], other.moments[0]]
        if (starts[0].tzinfo is None) != (starts[1].tzinfo is None):
            starts = [start.replace(tzinfo=None) for start in starts]
            message = tr(
                "Only one of {name} and {other_name} has a time zone; the other is taken to be in the same.",
                name=name,
                other_name=other_name,
            )
            findings.append(Finding("warning", "time_zone_assumed", message))
        if starts[0] != starts[1]:
            raise InputError(
                tr(
                    "{name} starts at {starts}, but {other_name} at {starts2}. Make them cover the same hours, or"
                    " remove the time column from one to pair them row by row.",
                    name=name,
                    starts=starts[0],
                    other_name=other_name,
                    starts2=starts[1],
                )
            )
    return main


def _raise_errors(findings: list[Finding]) -> None:
    if errors := [finding for finding in findings if finding.severity == "error"]:
        raise InputError(
            tr("The profiles in {layer} cannot be used. {message}", layer=errors[0].layer, message=errors[0].message),
            errors,
        )
