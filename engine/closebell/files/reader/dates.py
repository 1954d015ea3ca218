"""Dates and times as people write them. The order of day and month is settled once for a whole file."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo

from closebell.files.reader.grid import Bad, Reading, Unsettled, is_missing, quoted, text_of
from closebell.files.reader.options import Layout
from closebell.quant.calendars import get_calendar

_MONTH_NAMES = (
    "january januar janvier janv enero ene janeiro gennaio gen",
    "february februar février févr fév febrero fevereiro fev febbraio",
    "march märz mär mrz mars marzo março",
    "april avril avr abril abr aprile",
    "may mai mayo maio maggio mag",
    "june juni juin junio junho giugno giu",
    "july juli juillet juil julio julho luglio lug",
    "august août agosto ago",
    "september sept septembre septiembre setembro settembre set",
    "october oktober okt octobre octubre outubro out ottobre ott",
    "november novembre noviembre novembro",
    "december dezember dez décembre déc diciembre dic dezembro dicembre",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in (names[:3], *names.split())}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
# Words between the parts of a date or before its time, and the half of the day where it comes before the hour.
_LINKS = re.compile(r" (?:de|at|um|à|às|a las|alle(?: ore)?)(?= )")
_HALF_FIRST = re.compile(r"(?:(오후|下午|午後)|오전|上午|午前) ?(\d\d?:[\d:]+)")
_TIME = re.compile(
    r"(?:t|[\s,@:]+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:(?:utc|gmt)?([-+])(\d\d?):?(\d\d)?(?:\s+[a-z]{3,4})?|([a-z]{1,4}))?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年년 ] ?(\d\d?)[-/.月월 ] ?(\d\d?)[日일.]?|(\d\d)(\d\d)(?:\.0)?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[^\W\d]{3,10})"
_NAMED = (
    re.compile(rf"{_DAY}[-/. ]*{_MONTH}[-/., ]*'?(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_MONTH}[-/. ]*{_DAY}[-/., ]+'?(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}})[-/. ]*{_MONTH}[-/. ]*{_DAY}"),
)
_ISO_DAY = re.compile(r"(?:19|20)[0-9]{2}-[01][0-9]-[0-3][0-9]")
_COUNT = re.compile(r"\d{5}(?:\.\d+)?|\d{9,19}(?:\.\d+)?")
_LONGEST = 64
# A two-digit year below this is in the 2000s.
_CENTURY_TURNS = 50
_SPREADSHEET_EPOCH = dt.datetime.combine(dt.date(1899, 12, 30), dt.time())
_UNIX_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_ZONE_NAMES = {0: "z utc gmt", -4: "edt", -5: "est cdt", -7: "pdt", -8: "pst", 1: "cet", 2: "cest", 9: "jst"}
_OFFSETS = {name: hours for hours, names in _ZONE_NAMES.items() for name in names.split()}
# Programs save a day in these places as its midnight, which in UTC is the day before.
_EAST = "Europe/Paris Europe/London Europe/Moscow Asia/Kolkata Asia/Hong_Kong Asia/Tokyo Australia/Sydney"
_ZONES = {"et": "America/New_York", "ct": "America/Chicago", "pt": "America/Los_Angeles"}
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def looks_like_date(cell: Any) -> bool:
    """A bare count of days or seconds does not: only its heading can tell it from a price."""
    if isinstance(cell, dt.date):
        return True
    day, _ = _split(text_of(cell))
    return bool(_YEAR_LAST.fullmatch(day) or _spelled(day))


def iso_day(cell: Any) -> dt.date | None:
    """By far the commonest form, so it is tried before any other."""
    try:
        return dt.date.fromisoformat(cell) if type(cell) is str and _ISO_DAY.fullmatch(cell) else None
    except ValueError:
        return None


class Dates:
    """`every` gives the cells of all the file's date columns. It is called only if their order is in doubt."""

    def __init__(self, options: Layout, every: Callable[[], Iterable[Any]], reading: Reading) -> None:
        self._options, self._every, self._zone = options, every, options.zone()
        self._say, self._warn = reading.details.add, reading.note
        self.order = ""

    def date(self, cell: Any) -> dt.date | Bad | None:
        moment = self.moment(cell)
        # Midnight stands for the day itself, whatever zone a program stamped on it.
        if not isinstance(moment, dt.datetime) or moment.time() == dt.time():
            return moment.date() if isinstance(moment, dt.datetime) else moment
        if self._options.snapshot_of:
            calendar = get_calendar(self._options.snapshot_of)
            local = moment.astimezone(ZoneInfo(calendar.zone)) if moment.tzinfo else moment
            if calendar.is_open(local.date()) and calendar.opens <= local.time() < calendar.closes:
                self._warn(f"It was taken at {local:%H:%M}, so these may not be closing quotes.")
            return calendar.on_or_before(local.date() - dt.timedelta(local.time() < calendar.opens))
        if moment.tzinfo and self._zone:
            return moment.astimezone(self._zone).date()
        if moment.utcoffset() == dt.timedelta() and (zone := self._other_day_in(moment)):
            days = f"is {moment.date()} in UTC, but {moment.astimezone(zone).date()} in {zone}"
            raise Unsettled(cell, f"{days}. Give the exchange's zone: --timezone {zone}, or --timezone UTC.")
        return moment.date()

    def _other_day_in(self, moment: dt.datetime) -> ZoneInfo | None:
        """The zone of an exchange whose day a stamp in UTC may well miss."""
        if moment.astimezone(west := ZoneInfo(_ZONES["et"])).date() != moment.date():
            return west
        zones = (zone for zone in map(ZoneInfo, _EAST.split()) if moment.astimezone(zone).time() == dt.time())
        zone = next(zones, None)
        # At the other hours some exchange rings its bell, so only a week that starts on Sunday tells.
        if f"{moment:%H:%M}" in ("18:30", "23:00") or (moment.weekday() == 6 and not self._has_saturdays):
            return zone
        if zone:
            self._warn("Days are taken in UTC.", f" If they are local midnights, give --timezone {zone}.")
        return None

    @cached_property
    def _has_saturdays(self) -> bool:
        return any(isinstance(day, dt.date) and day.weekday() == 5 for day in map(self.moment, self._every()))

    def time(self, cell: Any) -> dt.datetime | Bad | None:
        moment = self.moment(cell)
        if not isinstance(moment, dt.datetime):
            return moment if moment is None else Bad()
        if moment.tzinfo is None and self._zone is None:
            raise Unsettled(cell, "has no offset from UTC. Give its zone, as in --timezone America/New_York.")
        offset = moment.replace(tzinfo=moment.tzinfo or self._zone).utcoffset()
        return moment.replace(tzinfo=dt.timezone(offset or dt.timedelta()))

    def moment(self, cell: Any) -> dt.date | Bad | None:
        """A date, or a date and time where the cell has both."""
        text = text_of(cell)
        if date := iso_day(text):
            return date
        try:
            if is_missing(text):
                return None
            if _COUNT.fullmatch(text):
                return self._counted(text)
            day, time = _split(text)
            date = self._numeric(cell, found) if (found := _YEAR_LAST.fullmatch(day)) else _spelled(day)
            if date is None or not 1800 <= date.year < 9999:
                return date if date and date.year == 9999 and not time else Bad()
            return _at(date, time) if time else date
        except (ValueError, OverflowError):
            return Bad()

    def _counted(self, text: str) -> dt.date | Bad:
        whole, _, part = text.partition(".")
        if len(whole) == 5:
            self._say("Dates are read as spreadsheet serial numbers, counted from 1900.")
            moment = _SPREADSHEET_EPOCH + dt.timedelta(seconds=round(float(text) * 86_400))
            return moment if part else moment.date()
        # Seconds, milliseconds, microseconds or nanoseconds, by the count of digits.
        unit = (len(whole) - 8) // 3
        micros = int(whole + part[:6].ljust(6, "0")) // 1000**unit
        moment = _UNIX_EPOCH + dt.timedelta(microseconds=micros)
        return moment if moment.year < 2100 else Bad()

    def _numeric(self, cell: Any, found: re.Match[str]) -> dt.date | None:
        readings = _readings(found)
        if not readings:
            return None
        if not self.order:
            self.order = self._settle(cell, found[2])
            self._say(f"Dates such as {quoted(cell)} are read {_ORDERS[self.order]}.")
        if self.order not in readings and set(readings) != {"ymd"}:
            swapped = "A spreadsheet may have swapped some days and months. Download it again."
            raise Unsettled(cell, f"cannot be read {_ORDERS[self.order]}, as the other dates are. {swapped}")
        return readings.get(self.order)

    def _settle(self, cell: Any, separator: str) -> str:
        seen: dict[str, dict[str, dt.date]] = {}
        possible = list(_ORDERS)
        for each in chain(self._every(), [cell]):
            found = _YEAR_LAST.fullmatch(_split(text_of(each))[0])
            if found and found[0] not in seen and set(readings := _readings(found)) & set(possible):
                possible = [order for order in possible if order in readings]
                seen[found[0]] = readings
                if len(possible) == 1:
                    return possible[0]
        if self._options.date_order in possible:
            return str(self._options.date_order)
        dates = {order: [readings[order] for readings in seen.values()] for order in possible}
        spans = {order: max(days) - min(days) for order, days in dates.items()}
        # Hardly anyone puts a short year first. It stays in question only if it makes a far shorter history.
        if "ymd" in possible and 4 * spans["ymd"] >= max(spans.values()):
            possible = possible[:-1] or possible
        if separator == "." and possible == ["dmy", "mdy"]:
            return "dmy"
        for text, readings in seen.items():
            if len(meanings := sorted({readings[order] for order in possible})) > 1:
                flags = " or ".join(f"--date-order {order}" for order in possible)
                could = " or ".join(map(str, meanings))
                raise Unsettled(text, f"could be {could}, and no date in the file settles it. Give {flags}.")
        return possible[0]


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    if len(text) > _LONGEST:
        return "", None
    text = _LINKS.sub("", _WEEKDAY.sub("", " ".join(text.lower().split())))
    if not text.isascii():
        text = _HALF_FIRST.sub(lambda at: f" {at[2]} {'pm' if at[1] else 'am'}", text.replace("−", "-"))
    time = _TIME.search(text)
    return (text[: time.start()] if time else text), time


def _date(year: str, month: str | int, day: str) -> dt.date | None:
    century = 0 if len(year) > 2 else 2000 if int(year) < _CENTURY_TURNS else 1900
    try:
        return dt.date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _spelled(text: str) -> dt.date | None:
    """A date that can be read in one way only."""
    if found := _YEAR_FIRST.fullmatch(text):
        date = _date(found[1], found[2] or found[4], found[3] or found[5])
        return date if found[2] or (date and 1800 <= date.year < 2200) else None
    for pattern in _NAMED:
        if (found := pattern.fullmatch(text)) and found["month"] in _MONTHS:
            return _date(found["year"], _MONTHS[found["month"]], found["day"])
    return None


def _readings(found: re.Match[str]) -> dict[str, dt.date]:
    first, _, second, last = found.groups()
    dates = {"dmy": _date(last, second, first), "mdy": _date(last, first, second)}
    if len(first) == len(last) == 2:
        dates["ymd"] = _date(first, second, last)
    return {order: date for order, date in dates.items() if date}


def _at(date: dt.date, time: re.Match[str]) -> dt.datetime:
    hour, minute, second, part, half, sign, hours, minutes, name = time.groups()
    zone: dt.tzinfo | None = None
    if sign:
        zone = dt.timezone(int(f"{sign}1") * dt.timedelta(hours=int(hours), minutes=int(minutes or 0)))
    elif name in _OFFSETS:
        zone = dt.timezone(dt.timedelta(hours=_OFFSETS[name]))
    elif name in _ZONES:
        zone = ZoneInfo(_ZONES[name])
    hour = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    micros = int((part or "")[:6].ljust(6, "0"))
    return dt.datetime.combine(date, dt.time(hour, int(minute), int(second or 0), micros), zone)
