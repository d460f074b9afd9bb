"""The time column of a profile: even steps with none missing, across the clock changes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from dateutil import tz

from ..base.errors import Finding, InputError
from ..base.language import tr, trn
from ..intake.cells import id_text, is_empty
from ..intake.raw import RawTable
from ..intake.values import quoted, read_numbers
from ..network.schema import name_key
from .dates import SERIAL_DAYS, at_time, order_matters, read_moment, without_period_ends

DATE_ORDERS = ("dmy", "mdy")
HOUR = timedelta(hours=1)
TIME_NAMES = ("time", "date", "hour", "tid", "datum", "timme", "zeit", "uhrzeit", "stunde", "data", "hora", "fecha")
# One zone for each set of dates and hours on which clocks change.
ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Atlantic/Azores", "America/New_York", "America/Havana"),
    *("America/Santiago", "America/Sao_Paulo", "America/Mexico_City", "Australia/Sydney", "Pacific/Auckland"),
    *("Asia/Jerusalem", "Asia/Beirut", "Africa/Cairo"),
)


@dataclass(frozen=True, eq=False)
class Timeline:
    rows: Sequence[int]  # of the table, in the order of time
    moments: Sequence[datetime] = ()  # in that order; empty without dates
    step: timedelta = HOUR
    columns: tuple[str, ...] = ()  # the ones that it was read from
    findings: tuple[Finding, ...] = ()


def read_timeline(table: RawTable, unused: Sequence[str], date_order: str | None) -> Timeline:
    """Dates may be in any of the `unused` columns. A table without them has one row for each hour."""
    named = [column for column in unused if name_key(column).startswith(TIME_NAMES)]
    dated = next((column for column in (*named, *unused) if _holds_dates(table, column, column in named)), None)
    if dated is None:
        return _numbered(table, named[0]) if named else Timeline(range(len(table)))
    readings, refusals = [], []
    for order in DATE_ORDERS if date_order is None and order_matters(table.values(dated)) else [date_order]:
        try:
            moments, columns = _moments(table, dated, named, order == "dmy")
        except _Refusal as refusal:
            refusals.append(refusal)
            continue
        try:
            readings.append(_in_order(table, moments, columns))
        except _Refusal as refusal:
            refusal.reach += len(table)
            refusals.append(refusal)
    if not readings:
        raise max(refusals, key=lambda refusal: refusal.reach)
    if len(readings) > 1 and readings[0].moments != readings[1].moments:
        message = tr(
            "{values} may have the day or the month first, and no other date tells.",
            values=quoted(table.values(dated)[0]),
        )
        raise _Refusal(
            table, 0, dated, message, tr("Write the dates as 2024-02-01, or set the date order (dmy or mdy).")
        )
    return readings[0]


class _Refusal(InputError):
    def __init__(self, table: RawTable, row: int, column: str, message: str, remedy: str) -> None:
        finding = table.finding("error", "bad_time", message, row, column, remedy)
        super().__init__(
            tr("The times in {table} cannot be used. {message}", table=table.name, message=message), [finding]
        )
        self.reach = row  # of two readings that fail, the one that came further is the one meant


def _holds_dates(table: RawTable, column: str, is_named: bool) -> bool:
    first = next((cell for cell in table.values(column) if not is_empty(cell)), None)
    if not is_named and str(first).strip().replace(".", "", 1).replace(",", "", 1).isdecimal():
        return False
    for day_first in (True, False):
        try:
            return read_moment(first, day_first).year > 1900  # a workbook gives a bare time a date before that
        except (ValueError, OverflowError):
            continue
    return False


def _numbered(table: RawTable, column: str) -> Timeline:
    """Hours counted from the start, or round the clock."""
    numbers = read_numbers(table, column, [])[0]
    remedy = tr("Write times as 2024-02-01 13:00, or number the hours one by one.")
    for row in np.flatnonzero(~(numbers < SERIAL_DAYS[0] * 10))[:1]:
        raise _Refusal(
            table, row, column, tr("{values} is not a date and time.", values=quoted(table.values(column)[row])), remedy
        )
    if (np.diff(numbers) == -1).all():
        return Timeline(range(len(table))[::-1], columns=(column,))
    steps = np.diff(numbers) % 24 if numbers.max() <= 24 else np.diff(numbers)
    for row in np.flatnonzero(steps != 1)[:1]:
        raise _Refusal(
            table,
            row + 1,
            column,
            tr("Hour {numbers:g} follows hour {numbers2:g}.", numbers=numbers[row + 1], numbers2=numbers[row]),
            remedy,
        )
    return Timeline(range(len(table)), columns=(column,))


def _moments(
    table: RawTable, dated: str, named: Sequence[str], day_first: bool
) -> tuple[list[datetime], tuple[str, ...]]:
    def refusal(row: int, column: str) -> _Refusal:
        cell = table.values(column)[row]
        message = (
            tr("The time is empty.") if is_empty(cell) else tr("{cell} is not a date and time.", cell=quoted(cell))
        )
        return _Refusal(
            table, row, column, message, tr("Write it as 2024-02-01 13:00, or remove the row if it is a total.")
        )

    moments = []
    for row, cell in enumerate(without_period_ends(table.values(dated).tolist())):
        try:
            moments.append(read_moment(cell, day_first))
        except (ValueError, OverflowError):
            raise refusal(row, dated) from None
    clock = next((column for column in named if column != dated), None)
    if clock is None or any(moment.hour or moment.minute for moment in moments):
        return moments, (dated,)
    cells = [id_text(cell) if isinstance(cell, (str, float)) else cell for cell in table.values(clock)]
    for row, cell in enumerate(without_period_ends(cells)):
        try:
            moments[row] = at_time(moments[row], cell)
        except (ValueError, OverflowError):
            raise refusal(row, clock) from None
    return moments, (dated, clock)


def _in_order(table: RawTable, moments: list[datetime], columns: tuple[str, ...]) -> Timeline:
    for row, moment in enumerate(moments):
        if (moment.tzinfo is None) != (moments[0].tzinfo is None):
            message = tr("Some times have a time zone, and some have none.")
            raise _Refusal(table, row, columns[-1], message, tr("Give all of them one, or none."))
    rows = list(range(len(moments)))
    if len(set(moments)) == len(moments):
        rows.sort(key=moments.__getitem__)
    elif moments[0] > moments[-1]:  # a repeated hour is told from its twin only by its place
        rows.reverse()
    moments = [moments[row] for row in rows]
    steps = [later - earlier for earlier, later in zip(moments, moments[1:])]
    step = Counter(steps).most_common(1)[0][0] if steps else HOUR
    if not timedelta() < step <= HOUR:
        message = tr("Most rows are {total_seconds:g} hours apart.", total_seconds=step.total_seconds() / 3600)
        remedy = tr("Give one row for each hour or part of an hour, with its time of day.")
        raise _Refusal(table, 0, columns[-1], message, remedy)
    jumps = [place for place, taken in enumerate(steps) if taken != step]
    if not jumps:
        return Timeline(rows, moments, step, columns)

    changes = [] if moments[0].tzinfo else max((_clock_changes(zone, moments, step, jumps) for zone in ZONES), key=_fit)
    for place in sorted(set(jumps) - set(changes))[:1]:
        raise _Refusal(table, rows[place + 1], columns[-1], *_jump_words(moments[place], moments[place + 1], step))
    if None in changes:
        message = tr(
            "The time jumps at {moments:%Y-%m-%d %H:%M} as it does at a clock change, but not at the other clock"
            " changes, so an hour is missing or doubled.",
            moments=moments[jumps[0]],
        )
        remedy = tr("Keep both rows of the repeated autumn hour, or write the times in UTC or in standard time.")
        raise _Refusal(table, rows[jumps[0] + 1], columns[-1], message, remedy)
    days = tr(" and ").join(f"{moments[place + 1]:%Y-%m-%d}" for place in jumps)
    note = table.finding(
        "note", "clock_change", tr("The clocks change on {days}; each row counts once.", days=days), None, columns[-1]
    )
    return Timeline(rows, moments, step, columns, (note,))


def _clock_changes(name: str, moments: Sequence[datetime], step: timedelta, jumps: Sequence[int]) -> list[int | None]:
    """The jumps that are this zone's clock changes, and None for each of its changes that the times lack."""
    zone = tz.gettz(name)
    if zone is None:
        return []
    found: list[int | None] = []
    for place in jumps[:200]:
        before, after = moments[place], moments[place + 1]
        # A row may carry the start of its period or the end.
        if after - before == step + HOUR and not all(tz.datetime_exists(at, zone) for at in (before, before + step)):
            found.append(place)
        if after - before == step - HOUR and any(tz.datetime_ambiguous(at, zone) for at in (after, after - step)):
            found.append(place)
    if found:
        weeks = [moments[0] + timedelta(weeks=week) for week in range((moments[-1] - moments[0]).days // 7 + 1)]
        offsets = [moment.replace(tzinfo=zone).utcoffset() for moment in (*weeks, moments[-1])]
        found += [None] * (sum(one != other for one, other in zip(offsets, offsets[1:])) - len(found))
    return found


def _fit(changes: Sequence[int | None]) -> tuple[int, int]:
    return len(changes) - changes.count(None), -changes.count(None)


def _jump_words(before: datetime, after: datetime, step: timedelta) -> tuple[str, str]:
    times = tr("{after:%Y-%m-%d %H:%M} follows {before:%Y-%m-%d %H:%M}", after=after, before=before)
    if after <= before:
        return tr("{times}, and no clock change explains that.", times=times), tr(
            "Remove the repeated row, or sort the rows by time."
        )
    minutes = trn("{count:g} minute", "{count:g} minutes", step.total_seconds() / 60)
    return tr("{times}, but other rows are {minutes} apart.", times=times, minutes=minutes), tr(
        "Add the missing rows, or correct the time."
    )
