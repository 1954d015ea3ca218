"""Drives a book as the worker does: JSON messages through the intake, one journal entry each."""

import datetime as dt
from collections import defaultdict

import msgspec

from closebell.book import Book, MemoryShelf
from closebell.messages.control import Define
from closebell.messages.events import Alert, Event
from closebell.messages.explanation import Explanation
from closebell.messages.intake import Intake
from closebell.messages.markers import EndOfDay
from closebell.messages.outputs import Basket, Level, Reject
from closebell.messages.records import KINDS, Price, Rate
from closebell.messages.topics import MARKET_TOPICS
from closebell.quant.calendars import get_calendar

# The broker's stamp on every message.
ARRIVED = int(dt.datetime(2040, 1, 1, tzinfo=dt.UTC).timestamp() * 1000)


def day(text):
    return dt.date.fromisoformat(text)


def sessions(start, count):
    """So many NYSE trading days, from `start` on."""
    calendar = get_calendar()
    dates = [calendar.on_or_after(day(start))]
    while len(dates) < count:
        dates.append(calendar.next(dates[-1]))
    return dates


def prices(symbol, dates, closes):
    """None stands for a missing close."""
    return [Price(date, symbol, float(c)) for date, c in zip(dates, closes, strict=True) if c is not None]


def rates(symbol, dates, values):
    return [Rate(date, symbol, float(value)) for date, value in zip(dates, values, strict=True)]


def simulated_records(market, *parts):
    from closebell.simulated import simulate

    by_file = {kind.file: kind for kind in KINDS.values()}
    return [
        by_file[name](**dict(zip(columns, row, strict=True)))
        for _, name, columns in simulate(market, parts)
        for row in zip(*columns.values(), strict=True)
    ]


def by_date(records):
    days = defaultdict(list)
    for record in records:
        days[record.date].append(record)
    return dict(sorted(days.items()))


class Desk:
    def __init__(self, *definitions, **book_options):
        self.shelf = MemoryShelf()
        self.book = Book(self.shelf, **book_options)
        self.journal = []
        self.outputs = []
        self._offsets = defaultdict(int)
        if definitions:
            self.define(*definitions)

    def message(self, topic, value, feed=None):
        """Send one message, and give what it caused. Anything but bytes is sent as JSON."""
        offset = self._offsets[topic]
        self._offsets[topic] += 1
        intake = Intake(topic, 0, offset)
        intake.add(
            offset,
            feed and feed.encode(),
            value if isinstance(value, bytes) else msgspec.json.encode(value),
            ARRIVED,
        )
        return self.apply(intake.entry(offset + 1))

    def apply(self, entry):
        self.journal.append(entry)
        caused = [output for outputs in self.book.apply(len(self.journal) - 1, entry) for output in outputs]
        self.outputs += caused
        return caused

    def control(self, control):
        return self.message("control", control)

    def define(self, *definitions):
        return self.control(Define(list(definitions)))

    def send(self, records, feed=None):
        topics = defaultdict(list)
        for record in records:
            topics[record.topic].append(record)
        return [
            output
            for topic, rows in topics.items()
            for start in range(0, len(rows), 2000)
            for output in self.message(topic, rows[start : start + 2000], feed)
        ]

    def cancel(self, record, feed=None):
        return self.message(record.topic, msgspec.to_builtins(record) | {"cancelled": True}, feed)

    def mark(self, date, topics=MARKET_TOPICS, feed=None):
        return [output for topic in topics for output in self.message(topic, EndOfDay(date), feed)]

    def deliver(self, records, through=None):
        """Send records, and close every topic through `through`, by default the last close among them."""
        self.send(records)
        self.mark(through or max(record.date for record in records if record.is_close))
        return self

    def restart(self):
        self.book.checkpoint()
        self.book = Book.open(self.shelf)
        assert self.book.offset == len(self.journal) - 1

    def explain(self, index, date, revision=None):
        book = Book(MemoryShelf(), watch=(index, date))
        outputs = (
            output for pair in enumerate(self.journal) for outputs in book.apply(*pair) for output in outputs
        )
        found = [output for output in outputs if isinstance(output, Explanation)]
        return next(
            each for each in found if each.revision == (found[-1].revision if revision is None else revision)
        )

    def of(self, kind, index=None):
        return [
            each for each in self.outputs if isinstance(each, kind) and (index is None or each.index == index)
        ]

    def latest(self, index):
        """Each date's latest `Level`, as a subscriber would hold them."""
        held = {level.date: level for level in self.of(Level, index)}
        return {date: level for date, level in sorted(held.items()) if level.status != "withdrawn"}

    def levels(self, index):
        return {date: level.level for date, level in self.latest(index).items()}

    def baskets(self, index):
        return {basket.date: basket for basket in self.of(Basket, index)}

    def events(self, index=None):
        return self.of(Event, index)

    def alerts(self, code=None):
        return [alert for alert in self.of(Alert) if code in (None, alert.code)]

    def rejects(self):
        return self.of(Reject)

    def status(self, index):
        return next(status for status in self.book.status() if status.index == index)
