"""One pass of a book: every index goes as far as its inputs allow."""

import datetime as dt
from collections.abc import Iterator

from closebell.book import restatement
from closebell.book.backfill import Backfill
from closebell.book.contents import Contents
from closebell.book.index import Index, Output
from closebell.book.status import is_retired
from closebell.book.views import Views
from closebell.messages.events import Retired
from closebell.quant.calendars import ONE_DAY

# An index and a date whose every calculation is also to give an `Explanation`.
Watch = tuple[str, dt.date] | None


def settle(book: Contents, baskets: bool, watch: Watch) -> Iterator[list[Output]]:
    """Bring every index as far as its inputs allow."""
    feeds, newcomers = book.position.feeds, None if book.unsettled else book.newcomers
    book.unsettled, book.marked, book.newcomers = False, False, []
    if "control" in feeds.lost:
        return
    ordered = book.in_reading_order(set(newcomers)) if newcomers else book.ordered
    if outputs := restatement.start_restatements(ordered, feeds, book.late):
        yield outputs
    views = book.views()
    moving = []
    alike: dict[str, dt.date] = {}
    for index in ordered:
        index.aim(feeds, book.indices, alike)
        if index.target > index.runner.progress.through:
            index.begin(views, book.indices)
            moving.append(index)
    restated = {index.id for index in moving if index.next <= index.ledger.seen}
    yield from close_days(book, [index for index in moving if index.next <= index.target], baskets, watch)
    if outputs := [*_reissued_baskets(book, views, restated, baskets), *_retirements(ordered)]:
        yield outputs


def close_days(book: Contents, moving: list[Index], baskets: bool, watch: Watch) -> Iterator[list[Output]]:
    """Day by day, so that each day's inputs are decoded once for all the indices that read them."""
    if not moving:
        return
    # A day that an edition has closed may have a level to withdraw.
    calendars, edited = {index.calendar for index in moving}, book.registry.calendars.edited_days()
    watched = book.indices.get(watch[0]) if watch else None
    last = max(index.target for index in moving)
    date = min(index.next for index in moving)
    # An explanation needs its day's own step.
    backfill = Backfill(() if watched else moving, baskets)
    while date <= last:
        if date >= backfill.due:
            backfill.look_ahead(date)
        if date in edited or any(calendar.is_open(date) for calendar in calendars):
            outputs: list[Output] = []
            watching = watched if watch and watch[1] == date else None
            closes = book.history.closes(date)
            for index in moving:
                if index.next <= date <= index.target:
                    index.close(date, closes, outputs, baskets, index is watching)
            yield outputs
        date += ONE_DAY
    for index in moving:
        index.end()


def _reissued_baskets(book: Contents, views: Views, restated: set[str], baskets: bool) -> Iterator[Output]:
    touched, book.baskets_touched = book.baskets_touched, dt.date.max
    if not baskets or not (restated or touched < dt.date.max):
        return
    calendars = {name: book.calendar(name) for name in {index.calendar.name for index in book.ordered}}
    for index in book.ordered:
        next_day = calendars[index.calendar.name].next(index.runner.progress.through)
        if (index.id in restated or touched <= next_day) and (basket := index.reissued_basket(views)):
            yield basket


def _retirements(ordered: list[Index]) -> Iterator[Output]:
    for index in ordered:
        if (retirement := index.listing.retirement) is None or index.ledger.retirement_told:
            continue
        if (index.ledger.halt and not index.ledger.halt.doubts) or is_retired(index):
            index.ledger.retirement_told = True
            yield Retired(
                index=index.id, date=index.ledger.last_close or retirement.after, reason=retirement.reason
            )
