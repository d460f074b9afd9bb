"""Dates and times as spreadsheets and meters write them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

SPREADSHEET_EPOCH = datetime(1899, 12, 30)
SERIAL_DAYS = 20_000, 80_000  # 1954 to 2119
UNIX_SECONDS = 3e8, 1.9e9  # 1979 to 2030; above that, ten digits are a year, month, day and hour
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_MONTH_NAMES = "jan,feb fev,mar mär mrz,apr abr,may maj mai,jun,jul,aug ago,sep set,oct okt out,nov,dec dez dic"
MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split(","), 1) for name in names.split()}

_WORD = r"[^\W\d_]{3,9}"
_DATES = [
    re.compile(rf"(?:{_WORD}\.?,? )??{form}(?!\d)")
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<one>\d\d?)(?P<mark>[-/.]) ?(?P<other>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)",
        rf"(?P<day>\d\d?)\.?[-/ ]?(?P<name>{_WORD})\.?[-/ ,]*(?P<year>\d{{4}}|\d\d)",
        rf"(?P<name>{_WORD})\.? (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
] + [re.compile(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?!\d$)")]
_EITHER_ORDER = re.compile(r"(?<![\d/-])\d\d?[-/] ?\d\d?[-/] ?\d\d")
_PERIOD_END = re.compile(r"(?<=:\d\d)[-–]\d\d?:\d\d\s*$")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?\(?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?\)?"
)


def read_moment(cell: Any, day_first: bool) -> datetime:
    """To the nearest minute. Of a period, such as `00:00 - 01:00`, the start. Raises ValueError for anything else."""
    if isinstance(cell, datetime):
        return _rounded(cell)
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    text = _tidied(cell)
    if re.fullmatch(r"\d+([.,]\d+)?", text):
        number = float(text.replace(",", "."))
        if SERIAL_DAYS[0] <= number <= SERIAL_DAYS[1]:
            return _rounded(SPREADSHEET_EPOCH + timedelta(days=number))
        if UNIX_SECONDS[0] <= number <= UNIX_SECONDS[1]:
            return _rounded(datetime.fromtimestamp(number, timezone.utc))
    found = next((match for form in _DATES if (match := form.match(text))), None)
    if found is None:
        raise ValueError(text)
    parts, year = found.groupdict(), int(found["year"])
    if "one" in parts:
        day, month = (
            (parts["one"], parts["other"]) if day_first or parts["mark"] == "." else (parts["other"], parts["one"])
        )
    else:
        day, month = parts["day"], MONTHS.get(parts["name"][:3], 0) if "name" in parts else parts["month"]
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    return at_time(datetime(year, int(month), int(day)), text[found.end() :].lstrip("t ,:_") or "0")


def at_time(day: datetime, cell: Any) -> datetime:
    """`day` at a time such as `13:00`, `1 PM`, `24:00` or `13:00+01:00`."""
    if isinstance(cell, timedelta):
        return _rounded(day + cell)
    if isinstance(cell, datetime):  # a workbook's 24:00 is the first day of its calendar
        return _rounded(day + timedelta(days=1, hours=cell.hour, minutes=cell.minute))
    clock = _CLOCK.fullmatch(_tidied(cell))
    if clock is None or (clock["zone"] and clock["zone"] not in ZONE_HOURS):
        raise ValueError(cell)
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if hour > (12 if clock["half"] else 24) or minute > 59:
        raise ValueError(cell)
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    moment = day + timedelta(hours=hour, minutes=minute, seconds=float((clock["second"] or "0").replace(",", ".")))
    if clock["zone"] or clock["sign"]:
        offset = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
        named = timedelta(hours=ZONE_HOURS.get(clock["zone"], 0))
        moment = moment.replace(tzinfo=timezone(named + (-offset if clock["sign"] == "-" else offset)))
    return _rounded(moment)


def order_matters(cells: Iterable[Any]) -> bool:
    """Whether some date is like 01/02/2024. With dots, the day always comes first."""
    return any(isinstance(cell, str) and _EITHER_ORDER.search(cell) for cell in cells)


def without_period_ends(cells: Sequence[Any]) -> Sequence[Any]:
    """`00:00-01:00` is a period or a time with its zone. A column has at most two zones, but many ends of periods."""
    ends = {found[0] for cell in cells if isinstance(cell, str) and (found := _PERIOD_END.search(cell))}
    return cells if len(ends) <= 2 else [_PERIOD_END.sub("", cell) if isinstance(cell, str) else cell for cell in cells]


def _tidied(cell: Any) -> str:
    return re.split(r" [-–] ", " ".join(str(cell).casefold().split()).lstrip("'"))[0]


def _rounded(moment: datetime) -> datetime:
    """Spreadsheets keep times as fractions of a day, and give back 00:59:59.999."""
    return (moment + timedelta(seconds=30)).replace(second=0, microsecond=0)
