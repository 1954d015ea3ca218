"""How far each feed has come on each topic."""

import datetime as dt

from msgspec import Struct

# A prices marker this far past all that its feed has sent is a mistyped date, not a quiet spell.
LONGEST_SILENCE = dt.timedelta(days=45)


class Feed(Struct):
    marker: dt.date = dt.date.min
    latest_record: dt.date | None = None
    # Between a start_of_delivery and the next end_of_day.
    delivering: bool = False

    def leaps_to(self, date: dt.date) -> bool:
        return bool(self.latest_record and date - max(self.latest_record, self.marker) > LONGEST_SILENCE)

    def mark(self, date: dt.date) -> None:
        self.marker, self.delivering = max(self.marker, date), False


class Feeds(Struct):
    topics: dict[str, dict[str, Feed]] = {}

    def get(self, topic: str, name: str) -> Feed:
        feeds = self.topics.setdefault(topic, {})
        return feeds.get(name) or feeds.setdefault(name, Feed())

    def one_day_behind(self, previous: dt.date, date: dt.date) -> list[tuple[str, str]]:
        """The topics and feeds that have closed `previous` but not `date`."""
        return [
            (topic, name)
            for topic, feeds in sorted(self.topics.items())
            for name, feed in sorted(feeds.items())
            if previous <= feed.marker < date
        ]
