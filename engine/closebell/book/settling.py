"""One pass of a book: every index goes as far as its inputs allow."""

import datetime as dt
from collections.abc import Callable, Iterator
from itertools import islice

from closebell.book import restatement
from closebell.book.backfill import Backfill
from closebell.book.contents import Contents
from closebell.book.flocks import Flocks
from closebell.book.index import Index, Output
from closebell.book.live_close import close_levels_first
from closebell.book.read_ahead import ReadAhead
from closebell.book.status import is_retired
from closebell.book.views import Views
from closebell.messages.events import Retired
from closebell.quant.calendars import ONE_DAY

# An index and a date whose every calculation is also to give an `Explanation`.
Watch = tuple[str, dt.date] | None
# With fewer indices, the rest of a close takes less time than a transaction of its own would.
LEAST_FOR_LEVELS_FIRST = 50


def settle(book: Contents, baskets: bool, watch: Watch) -> Iterator[list[Output]]:
    """Bring every index as far as its inputs allow."""
    feeds, newcomers = book.position.feeds, None if book.unsettled else book.newcomers
    book.unsettled, book.marked, book.newcomers = False, False, []
    if "control" in feeds.lost:
        return
    flocks = book.flocks
    # Followers have nothing due, and go where their leaders go.
    ordered = (
        book.in_reading_order(set(newcomers)) if newcomers else flocks.others if flocks else book.ordered
    )
    if outputs := restatement.start_restatements(ordered, feeds, book.late):
        yield outputs
    views = book.views()
    alike: dict[str, dt.date] = {}

    def begin(index: Index) -> bool:
        index.aim(feeds, book.indices, alike)
        if is_moving := index.target > index.runner.progress.through:
            index.begin(views, book.indices)
        return is_moving

    moving = list(filter(begin, ordered))
    restated = {index.id for index in moving if index.next <= index.ledger.seen}
    if moving:
        yield from _close(book, moving, begin, baskets, watch)
    if outputs := [*_reissued_baskets(book, views, restated, baskets), *_retirements(ordered)]:
        yield outputs
    if not (book.flocks or newcomers or watch) and len(book.indices) >= LEAST_FOR_LEVELS_FIRST:
        book.flocks = Flocks(book.ordered)


def _close(
    book: Contents,
    moving: list[Index],
    begin: Callable[[Index], bool],
    baskets: bool,
    watch: Watch,
) -> Iterator[list[Output]]:
    """`moving` lacks the flocks' followers."""
    flocks, begun = book.flocks, set(moving)
    led = [flock for flock in flocks.all if flock.leader in begun] if flocks else []
    followers = [index for flock in led for index in flock.followers]
    moving = [index for index in moving if index.next <= index.target]
    is_large = len(moving) + len(followers) >= LEAST_FOR_LEVELS_FIRST
    # A revised level stays with the event that says why.
    is_new = all(index.next > index.ledger.seen for index in moving)
    if (
        moving
        and is_large
        and is_new
        and not watch
        and len(dates := list(islice(_dates(book, moving), 2))) == 1
    ):
        places = flocks.places if flocks else {index.id: place for place, index in enumerate(moving)}
        yield from close_levels_first(dates[0], moving, led, places, book.history, begin, baskets)
        for index in (*moving, *followers):
            index.end()
        if not (led and all(flock.carry_on() for flock in led)):
            book.flocks = None
        return
    book.flocks = None
    if flocks and followers:
        moving += [index for index in followers if begin(index) and index.next <= index.target]
        moving.sort(key=lambda index: flocks.places[index.id])
    yield from close_days(book, moving, baskets, watch)


def _dates(book: Contents, moving: list[Index]) -> Iterator[dt.date]:
    """Those on which any of them could close."""
    # A day that an edition has closed may have a level to withdraw.
    calendars, edited = {index.calendar for index in moving}, book.registry.calendars.edited_days()
    date, last = min(index.next for index in moving), max(index.target for index in moving)
    while date <= last:
        if date in edited or any(calendar.is_open(date) for calendar in calendars):
            yield date
        date += ONE_DAY


def close_days(book: Contents, moving: list[Index], baskets: bool, watch: Watch) -> Iterator[list[Output]]:
    """Day by day, so that each day's inputs are decoded once for all the indices that read them."""
    if not moving:
        return
    watched = book.indices.get(watch[0]) if watch else None
    # An explanation needs its day's own step.
    backfill = Backfill(() if watched else moving, baskets)
    reading = ReadAhead(moving)
    for date in _dates(book, moving):
        while date >= backfill.due:
            backfill.look_ahead(backfill.due)
        if date >= reading.due:
            reading.read_from(date)
        outputs: list[Output] = []
        watching = watched if watch and watch[1] == date else None
        closes = book.history.closes(date)
        for index in moving:
            if index.next <= date <= index.target:
                index.close(date, closes, outputs, baskets, index is watching)
        yield outputs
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
