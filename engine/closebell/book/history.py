"""What each index has published, and the saved states that a restatement starts from."""

import datetime as dt
from collections.abc import Iterator

import msgspec
from msgspec import Struct

from closebell.book.pages import PageCache, Pages
from closebell.book.periods import period_of
from closebell.book.pins import Pin
from closebell.messages.outputs import Level, LevelStatus

_LEVELS = "levels/"
_LONGEST_GAP = 366


class Published(Struct, array_like=True, omit_defaults=True, frozen=True, gc=False):
    """One index's close as subscribers have it. The revision is -1 if there has been no level."""

    level: float | None
    revision: int
    status: LevelStatus
    # The checksum of the day's events. None for a day that was far in the past when it was calculated.
    events: int | None
    # A day of warm-up may have doubts too.
    doubted: bool = False

    def differs(self, level: float | None, status: LevelStatus) -> bool:
        return level != self.level or (level is not None and status != self.status)


UNPUBLISHED = Published(None, -1, "ok", None)
Closes = dict[str, Published]
# By index and date: the number of the definition that announced something, and what.
_Announcements = dict[str, dict[dt.date, tuple[int, bytes]]]


class History:
    def __init__(self, pages: Pages) -> None:
        self._pages = pages
        self._levels: PageCache[dict[dt.date, Closes]] = PageCache(pages, dict[dt.date, Closes], dict, 3)
        self._snapshots: PageCache[dict[str, bytes]] = PageCache(pages, dict[str, bytes], dict, 3)
        self._announced: PageCache[_Announcements] = PageCache(pages, _Announcements, dict, 3)
        stored = pages.read("pins") or msgspec.msgpack.encode({})
        self.pins = msgspec.msgpack.decode(stored, type=dict[str, dict[dt.date, Pin]])

    def closes(self, date: dt.date) -> Closes:
        """Every index's close of a date, to be added to. Use it only until another date is asked for."""
        return self._levels.edit(f"{_LEVELS}{period_of(date)}").setdefault(date, {})

    def turn_to(self, date: dt.date) -> None:
        """Make room for a date's page now, so that its close need not wait for that."""
        self._levels.get(f"{_LEVELS}{period_of(date)}")

    def published(self, index: str, date: dt.date) -> Published:
        return self._levels.get(f"{_LEVELS}{period_of(date)}").get(date, {}).get(index, UNPUBLISHED)

    def days(self) -> Iterator[tuple[dt.date, Closes]]:
        self._levels.flush()
        periods = (
            int(name.removeprefix(_LEVELS)) for name in self._pages.names() if name.startswith(_LEVELS)
        )
        for period in sorted(periods):
            yield from sorted(self._levels.get(f"{_LEVELS}{period}").items())

    def levels(self, *, withdrawn: bool = False) -> Iterator[Level]:
        """The latest revision of every level that stands, by date and then by index."""
        for date, closes in self.days():
            for index in sorted(closes):
                close = closes[index]
                if close.level is not None or (withdrawn and close.revision >= 0):
                    doubted = close.doubted and close.level is not None
                    yield Level(index, date, close.level, close.revision, close.status, doubted)

    def last_level(self, index: str, through: dt.date) -> dt.date | None:
        """The latest date, up to `through`, that has a level. An index has no long gaps between them."""
        dates = (through - dt.timedelta(days=back) for back in range(_LONGEST_GAP))
        return next((date for date in dates if self.published(index, date).level is not None), None)

    def pin(self, index: str, pins: dict[dt.date, Pin]) -> None:
        self.pins[index] = self.pins.get(index, {}) | pins
        self._pages.write("pins", msgspec.msgpack.encode(self.pins))

    def unpin(self, index: str, start: dt.date, end: dt.date) -> None:
        self.pins[index] = {date: pin for date, pin in self.pins[index].items() if not start <= date <= end}
        self._pages.write("pins", msgspec.msgpack.encode(self.pins))

    def announced(self, index: str, date: dt.date, version: int) -> bytes | None:
        """What this definition announced at a close. A definition that has replaced it is not bound."""
        kept = self._announced.get(f"announced/{period_of(date)}").get(index, {}).get(date)
        return kept[1] if kept and kept[0] == version else None

    def announce(self, index: str, date: dt.date, version: int, announced: bytes) -> None:
        if self.announced(index, date, version) is None:
            page = self._announced.edit(f"announced/{period_of(date)}")
            page.setdefault(index, {})[date] = (version, announced)

    def unbind(self, index: str, start: dt.date, end: dt.date) -> None:
        """Forget what an index announced in a span of dates."""
        for name in (f"announced/{period}" for period in range(period_of(start), period_of(end) + 1)):
            if kept := self._announced.get(name).get(index):
                self._announced.edit(name)[index] = {date: kept[date] for date in kept if date < start}

    def snapshot(self, index: str, period: int) -> bytes:
        return self._snapshots.get(f"snapshots/{period}")[index]

    def save_snapshot(self, index: str, period: int, progress: bytes) -> None:
        self._snapshots.edit(f"snapshots/{period}")[index] = progress

    def drop_snapshot(self, index: str, period: int) -> None:
        del self._snapshots.edit(f"snapshots/{period}")[index]

    def flush(self) -> None:
        self._levels.flush()
        self._snapshots.flush()
        self._announced.flush()
