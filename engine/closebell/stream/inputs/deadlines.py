"""Closes a day without a feed that has stayed silent. This is the only clock that a level can depend on.

The deadline is sent as a control record, so it takes its place in the journal and a replay repeats it.
"""

import asyncio
import datetime as dt
import logging
import time
from collections.abc import Callable
from itertools import islice

from aiokafka.errors import KafkaError

from closebell.book.audit import register
from closebell.book.registry import Registry
from closebell.messages.control import Deadline
from closebell.messages.journal import Command, Entry
from closebell.quant.calendars import ONE_DAY, Calendar
from closebell.stream.inputs.control_log import ControlLog
from closebell.stream.inputs.instructions import send_controls
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.settings import Settings
from closebell.stream.telemetry.metrics import Monitor

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LOOKS = 1.0


def latest_deadline(calendar: Calendar, grace: dt.timedelta, now: dt.datetime) -> tuple[dt.date, dt.datetime]:
    """The last trading day whose deadline has passed, and when it did."""
    day = calendar.on_or_before(now.date() + ONE_DAY)
    while (due := calendar.hours(day)[1] + grace) > now:
        day = calendar.previous(day)
    return day, due


class Deadlines:
    def __init__(self, grace: dt.timedelta) -> None:
        self._grace = grace
        self._registry = Registry()
        # When each calendar's first index was defined. No deadline before that is live.
        self._since: dict[str, dt.datetime] = {}
        self._sent: set[tuple[str, dt.date]] = set()
        self._log = ControlLog()

    def take(self, arrived: float, entry: Entry) -> None:
        """Follow the control records. `arrived` is a Unix time."""
        listings = self._registry.listings
        known = len(listings)
        register(self._registry, entry)
        for listing in islice(reversed(listings.values()), len(listings) - known):
            self._since.setdefault(listing.versions[0].calendar, dt.datetime.fromtimestamp(arrived, dt.UTC))
        for item in entry.items:
            if isinstance(item, Command) and isinstance(item.control, Deadline):
                self._sent.add((item.control.calendar, item.control.date))

    def due(self, now: dt.datetime) -> list[Deadline]:
        """Only each calendar's latest: days that passed while no worker ran are left to their feeds."""
        found = []
        for name, since in self._since.items():
            day, passed = latest_deadline(self._registry.calendars.get(name), self._grace, now)
            if passed > since and (name, day) not in self._sent:
                found.append(Deadline(day, name))
        return found

    async def run(self, settings: Settings, caught_up: Callable[[], bool], monitor: Monitor) -> None:
        while True:
            try:
                async with Reader(settings) as reader:
                    while True:
                        await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
                        if caught_up():
                            await self._look(settings, reader)
            except (KafkaError, TimeoutError) as error:
                monitor.interrupted("deadline", error)
                await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)

    async def _look(self, settings: Settings, reader: Reader) -> None:
        async for arrived_ms, entry in self._log.news(reader):
            self.take(min(arrived_ms / 1000, time.time()), entry)
        for deadline in await asyncio.to_thread(self.due, dt.datetime.now(dt.UTC)):
            await send_controls(settings, [deadline])
            self._sent.add((deadline.calendar, deadline.date))
            log.info("The deadline passed", extra={"calendar": deadline.calendar, "date": deadline.date})
