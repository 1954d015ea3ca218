"""How far each feed has come on each topic."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise

from msgspec import Struct

from closebell.quant.calendars import Calendar

# A prices marker this far past all that its feed has sent is a mistyped date, not a quiet spell.
LONGEST_SILENCE = dt.timedelta(days=45)
# No exchange's holidays leave a longer gap between two closes.
LONGEST_BREAK = dt.timedelta(days=12)
_LONE_DATES = 2


class Gap(Struct):
    """What a feed has sent since Kafka lost messages of its topic. The first four are as in `Lost`."""

    what: str
    source: str
    whole_from: int
    noticed: dt.date
    # The furthest marker since, and the spans of days beyond the feed's last close that are known to be whole.
    marked: dt.date = dt.date.min
    covered: list[tuple[dt.date, dt.date]] = []
    waiting: bool = True
    # The delivery under way: whether its start may be lost, its stated first day, and its rows by date.
    torn: bool = True
    since: dt.date | None = None
    rows: dict[dt.date, int] = {}
    # The rows of the last day before the loss.
    usual_rows: int = 0


class Feed(Struct):
    # The last day that is closed for any index. Records up to it are corrections.
    marker: dt.date = dt.date.min
    latest_record: dt.date | None = None
    # Between a start_of_delivery and the next end_of_day.
    delivering: bool = False
    # The book's serial at its last marker.
    serial: int = 0
    # The date of a marker that was refused on prices, and the date that this one was cut back to.
    leap: tuple[dt.date, dt.date] | None = None
    # While a deadline has taken `marker` past the feed's own: that, and how far each exchange's deadlines reach.
    own: dt.date | None = None
    deadlines: dict[str, dt.date] = {}
    gap: Gap | None = None

    @property
    def is_known(self) -> bool:
        """Whether it has sent anything, rather than only been asked about."""
        return bool(self.latest_record or self.gap or self.marker > dt.date.min)

    def through(self, calendar: str) -> dt.date:
        """The last day that is closed for the indices of one calendar."""
        return self.marker if self.own is None else max(self.own, self.deadlines.get(calendar, self.own))

    def leaps_to(self, date: dt.date) -> bool:
        return bool(self.latest_record and date - max(self.latest_record, self.marker) > LONGEST_SILENCE)

    def gap_before(self, date: dt.date, priced: Sequence[dt.date]) -> dt.date | None:
        """The last day before a long gap that a marker would close, if it rests on a lone date or on none.

        `priced` are the dates that the feed has sent since its last marker.
        """
        for number, (earlier, later) in enumerate(pairwise((self.marker, *priced, date))):
            if later - earlier > LONGEST_BREAK and len(priced) - number <= _LONE_DATES:
                return earlier
        return None

    def mark(self, date: dt.date, serial: int) -> None:
        self.marker, self.delivering, self.serial = max(self.marker, date), False, serial
        if self.own is not None:
            self.own = max(self.own, date)
            if self.own == self.marker:
                self.own, self.deadlines = None, {}

    def miss(self, calendar: str, date: dt.date, serial: int) -> None:
        """Tokyo's deadline passes before New York has closed, so it counts for one calendar alone."""
        self.own, self.deadlines[calendar] = self.own or self.marker, date
        self.marker, self.delivering, self.serial = max(self.marker, date), False, serial

    def reopen(self, after: dt.date) -> None:
        self.marker, self.own = after, self.own and min(self.own, after)
        self.deadlines = {calendar: min(date, after) for calendar, date in self.deadlines.items()}
        # Days that were whole are not lost by being reopened.
        if self.gap and not self.gap.waiting:
            self.gap.marked = after


class Feeds(Struct):
    topics: dict[str, dict[str, Feed]] = {}
    # Each topic's latest loss, for feeds that first appear after it.
    lost: dict[str, Gap] = {}

    def get(self, topic: str, name: str) -> Feed:
        try:
            return self.topics[topic][name]
        except KeyError:
            return self.topics.setdefault(topic, {}).setdefault(name, Feed())

    def past(self, date: dt.date, name: str | None) -> list[tuple[str, str]]:
        """The topics and feeds, of one name or of any, whose markers are later than a date."""
        return [
            (topic, each)
            for topic, feeds in sorted(self.topics.items())
            for each, feed in sorted(feeds.items())
            if feed.marker > date and name in (None, each)
        ]

    def one_day_behind(self, calendar: Calendar, date: dt.date) -> list[tuple[str, str]]:
        """The topics and feeds that have closed a calendar's trading day before `date`, but not `date`."""
        previous = calendar.previous(date)
        return [
            (topic, name)
            for topic, feeds in sorted(self.topics.items())
            for name, feed in sorted(feeds.items())
            if previous <= feed.through(calendar.name) < date and not (feed.gap and feed.gap.waiting)
        ]
