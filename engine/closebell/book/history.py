"""What each index has published, and the saved states that a restatement starts from."""

import datetime as dt
from collections.abc import Iterator

from closebell.book.pages import PageCache, Pages
from closebell.book.periods import period_of
from closebell.messages.outputs import Level, LevelStatus

# (level, revision, status, checksum of the day's events). The revision is -1 if there has been no
# level, and the checksum is None for a day that was far in the past when it was calculated.
Published = tuple[float | None, int, LevelStatus, int | None]
Closes = dict[str, Published]
_LEVELS = "levels/"


class History:
    def __init__(self, pages: Pages) -> None:
        self._pages = pages
        self._levels: PageCache[dict[dt.date, Closes]] = PageCache(pages, dict[dt.date, Closes], dict, 3)
        self._snapshots: PageCache[dict[str, bytes]] = PageCache(pages, dict[str, bytes], dict, 3)

    def closes(self, date: dt.date) -> Closes:
        """Every index's close of a date, to be added to. Use it only until another date is asked for."""
        return self._levels.edit(f"{_LEVELS}{period_of(date)}").setdefault(date, {})

    def published(self, index: str, date: dt.date) -> Published | None:
        return self._levels.get(f"{_LEVELS}{period_of(date)}").get(date, {}).get(index)

    def days(self) -> Iterator[tuple[dt.date, Closes]]:
        self._levels.flush()
        periods = (
            int(name.removeprefix(_LEVELS)) for name in self._pages.names() if name.startswith(_LEVELS)
        )
        for period in sorted(periods):
            yield from sorted(self._levels.get(f"{_LEVELS}{period}").items())

    def levels(self) -> Iterator[Level]:
        """The latest revision of every level that stands, by date and then by index."""
        for date, closes in self.days():
            for index in sorted(closes):
                level, revision, status, _ = closes[index]
                if level is not None:
                    yield Level(index, date, level, revision, status)

    def snapshot(self, index: str, period: int) -> bytes:
        return self._snapshots.get(f"snapshots/{period}")[index]

    def save_snapshot(self, index: str, period: int, progress: bytes) -> None:
        self._snapshots.edit(f"snapshots/{period}")[index] = progress

    def drop_snapshot(self, index: str, period: int) -> None:
        del self._snapshots.edit(f"snapshots/{period}")[index]

    def flush(self) -> None:
        self._levels.flush()
        self._snapshots.flush()
