"""Gathers an index's past from its book: levels, rules, holdings, and a benchmark to set it against."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from closebell.book import Book
from closebell.book.registry import Listing, Registry, in_force
from closebell.errors import InputError, suggest
from closebell.factsheet.positions import Positions, positions_of
from closebell.families.definition import Definition
from closebell.families.registry import family_of, parse_keys
from closebell.messages.outputs import IndexStatus, Level
from closebell.quant.returns import Curve

# The keys that name the market which an index of each family is chiefly exposed to.
_MAIN_INPUTS = ("underlying", "stock", "equity")


class Benchmark(NamedTuple):
    """Its curve is on the index's dates. An index has `rules`, and a symbol none."""

    name: str
    curve: Curve
    rules: Sequence[Definition]


@dataclass(frozen=True, eq=False)
class TrackRecord:
    # Each definition that has governed it, from its first day. The last is in force.
    versions: list[tuple[dt.date, Definition]]
    # Every definition of the indices that it reads, however indirectly.
    upstream: list[Definition]
    closes: list[Level]
    curve: Curve
    positions: Positions
    benchmark: Benchmark | None
    status: IndexStatus
    # Whether the last close is its month's last.
    ends_month: bool

    @property
    def rules(self) -> Definition:
        return self.versions[-1][1]

    @property
    def launch(self) -> dt.date | None:
        return next((each.launch_date for _, each in reversed(self.versions) if each.launch_date), None)


def chosen_index(registry: Registry, index: str | None) -> str:
    """The index that was named, or else the only one that is neither read by another nor another's companion."""
    if index is not None:
        registry.listing(index)
        return index
    listings = registry.listings
    if not listings:
        raise InputError("No index has been defined.")
    read = {name for listing in listings.values() for name in listing.prices}
    read |= {each.id for listing in listings.values() for each in listing.versions[-1].companions()}
    if len(last := listings.keys() - read) != 1:
        raise InputError(f"There are {len(listings):,} indices, so say which. {suggest('', listings)}")
    return last.pop()


def indices_shown(registry: Registry, index: str | None, benchmark: str | bool) -> list[str]:
    """Those whose books a track record needs. An index is in one book with those that it reads."""
    others = [benchmark] if isinstance(benchmark, str) and benchmark in registry.listings else []
    return [chosen_index(registry, index), *others]


def track_record(
    books: Sequence[Book],
    index: str,
    benchmark: str | bool = True,
    start: dt.date | None = None,
    end: dt.date | None = None,
) -> TrackRecord:
    """`benchmark` is an index or a symbol. True takes the index's main input, if it has one."""
    book = _book_of(books, index)
    assert book is not None
    status = next(each for each in book.status() if each.index == index)
    closes = [
        each for each in _closes(book, index) if (start or each.date) <= each.date <= (end or each.date)
    ]
    if not closes:
        why = f"It is waiting for {status.waiting_for[0]}." if status.waiting_for else ""
        if status.last_close:
            why = f"Its levels run from {_closes(book, index)[0].date} to {status.last_close}."
        raise InputError(f"{index} has no level to report on. {why}".strip())
    curve, rehearsal = _curve(closes), book.rehearsal(index)
    last, listing = curve.dates[-1], book.registry.listing(index)
    versions = [(date, each) for date, each in _schedule(listing) if date <= last]
    positions, rules = positions_of(rehearsal, curve.dates), versions[-1][1]
    name = _main_input(rules) if benchmark is True else benchmark or None
    compared = _benchmark(books, book, rules, name, curve.dates) if name else None
    if compared is None and isinstance(benchmark, str):
        raise InputError(
            f"The benchmark {benchmark!r} has no closes from {curve.dates[0]} to {last}. Give a symbol in the"
            f" prices, or an index. {suggest(benchmark, {*book.registry.listings, *listing.prices} - {index})}"
        )
    ends_month = rehearsal.view.calendar.next(last).month != last.month
    upstream = _upstream(book.registry, index)
    return TrackRecord(versions, upstream, closes, curve, positions, compared, status, ends_month)


def _book_of(books: Sequence[Book], index: str) -> Book | None:
    return next((book for book in books if index in book.index_ids()), None)


def _closes(book: Book, index: str) -> list[Level]:
    return [level for level in book.levels() if level.index == index]


def _curve(closes: list[Level]) -> Curve:
    return Curve([each.date for each in closes], np.array([each.level for each in closes], float))


def _schedule(listing: Listing) -> list[tuple[dt.date, Definition]]:
    return [(date, listing.versions[number]) for date, number in in_force(dict(enumerate(listing.versions)))]


def _upstream(registry: Registry, index: str) -> list[Definition]:
    found = [index]
    for each in found:
        found += [
            name for name in registry.listing(each).prices if name in registry.listings and name not in found
        ]
    return [rules for name in found[1:] for _, rules in _schedule(registry.listing(name))]


def _main_input(rules: Definition) -> str | None:
    named = (getattr(rules, key, None) for key in _MAIN_INPUTS)
    # A basket's inputs keep the order in which they were written.
    written = getattr(rules, "inputs", {}).values() if rules.family == "basket" else ()
    candidates = (*named, *written, *family_of(rules).needs().prices)
    return next((name for name in candidates if isinstance(name, str)), None)


def _benchmark(
    books: Sequence[Book], own: Book, rules: Definition, name: str, dates: list[dt.date]
) -> Benchmark | None:
    if book := _book_of(books, name):
        closes = _closes(book, name)
        basis = [each for _, each in _schedule(book.registry.listing(name))] + _upstream(book.registry, name)
    else:
        steps = own.rehearsal(rules.id, _holding(name, rules)).through(dates[-1])
        closes, basis = [Level(name, each.day.date, each.close.level, 0, "ok") for each in steps], []
        closes = [each for each in closes if each.level is not None]
    curve = _curve(closes).on(dates) if closes else None
    return Benchmark(name, curve, basis) if curve and len(curve.dates) > 1 else None


def _holding(symbol: str, rules: Definition) -> Definition:
    """An index of one symbol with its dividends, on the same calendar and feeds and in the same currency."""
    terms = rules.terms()
    return parse_keys(
        {
            "id": f"{rules.id[:100]} benchmark",
            "family": "basket",
            "inputs": {"benchmark": symbol},
            "weights": {"benchmark": 1},
            "calendar": rules.calendar,
            "feeds": rules.feeds,
            "currency": terms.currency,
            "currencies": {key: each for key, each in terms.currencies.items() if key == symbol},
            "calendars": {key: each for key, each in terms.calendars.items() if key == symbol},
            "checks": "off",
        }
    )
