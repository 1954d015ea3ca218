"""Calendars that a desk defines for itself. Each book has its own set, so no two can confuse theirs."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace
from zoneinfo import available_timezones

from closebell.errors import BadKey, InputError, suggest
from closebell.messages.control import OwnCalendar
from closebell.quant.calendars import Calendar, get_calendar, known_codes


class Calendars:
    """Every edition of each own calendar, oldest first. Any other name is an exchange's code."""

    def __init__(self, tables: Iterable[OwnCalendar] = ()) -> None:
        # In the order in which they were defined.
        self.tables: list[OwnCalendar] = []
        self._editions: dict[str, list[tuple[OwnCalendar, Calendar]]] = {}
        for table in tables:
            self._add(table)

    def __contains__(self, name: str) -> bool:
        return name in self._editions

    def get(self, name: str) -> Calendar:
        """The latest edition."""
        if name in self._editions:
            return self._editions[name][-1][1]
        try:
            return get_calendar(name)
        except InputError:
            choices = suggest(name, [*self._editions, *known_codes()])
            raise InputError(
                f"There is no calendar {name!r}. {choices} A [[calendar]] table defines one of your own."
            ) from None

    def define(self, table: OwnCalendar) -> bool:
        """Add a calendar or an edition of one, and give whether it says anything new."""
        check_calendar(table)
        if editions := self._editions.get(table.name):
            first, (_, latest) = editions[0][0], editions[-1]
            if table.like != first.like:
                found = f"`like` is {table.like!r}, but {table.name} is like {first.like!r}."
                raise BadKey("like", f"{found} Change its dates and hours, or give it another name.")
            if vars(_build(table)) == vars(latest):
                return False
        self._add(table)
        return True

    def edition(self, name: str) -> int:
        """The latest edition's number. The first is 0, and so is an exchange's only one."""
        return len(self._editions[name]) - 1 if name in self._editions else 0

    def changes(self, name: str, edition: int) -> dict[dt.date, bool]:
        """The days that an edition opened or closed, in order, and whether each is now open."""
        (old, before), (new, after) = self._editions[name][edition - 1 : edition + 1]
        named = sorted({*old.open, *old.closed, *new.open, *new.closed})
        return {day: after.is_open(day) for day in named if after.is_open(day) != before.is_open(day)}

    def edited_days(self) -> set[dt.date]:
        """Every day that any edition but a first has opened or closed."""
        later = ((name, edition) for name in self._editions for edition in range(1, self.edition(name) + 1))
        return {day for each in later for day in self.changes(*each)}

    def original(self, name: str) -> Calendar:
        """The first edition's days, with the latest one's hours."""
        latest = self.get(name)
        if not self.edition(name):
            return latest
        first = self._editions[name][0][1]
        return replace(latest, holidays=first.holidays, weekend_sessions=first.weekend_sessions)

    def _add(self, table: OwnCalendar) -> None:
        self._editions.setdefault(table.name, []).append((table, _build(table)))
        self.tables.append(table)


def check_calendar(table: OwnCalendar) -> None:
    """Raise `BadKey` for a table that is wrong in itself."""
    if not table.name.isprintable() or table.name != table.name.strip():
        raise BadKey("name", f"`name` is {table.name!r}. Use printable text with no space at either end.")
    try:
        like = get_calendar(table.like)
    except InputError:
        found = f'`like` is {table.like!r}, which is no exchange\'s code, "24/5" or "24/7".'
        raise BadKey("like", f"{found} {suggest(table.like, known_codes())}") from None
    for key in ("open", "closed", "early_closes"):
        for day in getattr(table, key):
            if not like.first <= day < like.last:
                span = f"from {like.first} to {like.last}"
                raise BadKey(key, f"`{key}` has {day}. Give dates in the {like.name} calendar, {span}.")
    if both := set(table.open) & set(table.closed):
        raise BadKey("closed", f"{min(both)} is in both `open` and `closed`. Take it out of one.")
    if table.zone and table.zone not in (zones := available_timezones()):
        raise BadKey("zone", f"`zone` is {table.zone!r}, which is no time zone. {suggest(table.zone, zones)}")
    bells = [("opens", table.opens), ("closes", table.closes)]
    for key, bell in (*bells, *(("early_closes", bell) for bell in table.early_closes.values())):
        if bell is not None and (bell.second or bell.microsecond or bell.tzinfo):
            raise BadKey(key, f"`{key}` has {bell}. Give a whole minute of local time, such as 15:30:00.")
    calendar = _build(table)
    for day, bell in table.early_closes.items():
        opens, closes = calendar.hours(day)
        if closes <= opens:
            raise BadKey("early_closes", f"`early_closes` has {bell} on {day}, which is not after the open.")


def _build(table: OwnCalendar) -> Calendar:
    like = get_calendar(table.like)
    # Another exchange's half days mean nothing beside hours of one's own.
    same_bell = table.closes in (None, like.closes) and table.zone in (None, like.zone)
    return replace(
        like,
        name=table.name,
        zone=table.zone or like.zone,
        opens=like.opens if table.opens is None else table.opens,
        closes=like.closes if table.closes is None else table.closes,
        early_closes={**(like.early_closes if same_bell else {}), **table.early_closes},
    ).amended(dict.fromkeys(table.open, True) | dict.fromkeys(table.closed, False))
