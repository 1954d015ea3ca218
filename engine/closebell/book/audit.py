"""Explains a published level by running the journal again, and watching that close go by."""

import datetime as dt

from closebell.book.book import Book
from closebell.book.registry import Registry
from closebell.book.shelf import Shelf
from closebell.errors import InputError
from closebell.messages.explanation import Explanation
from closebell.messages.journal import Command, Entry


def register(registry: Registry, entry: Entry) -> None:
    """Take an entry's control records, passing over those that the book refused."""
    for item in entry.items:
        if isinstance(item, Command):
            try:
                registry.apply(item.control)
            except InputError:
                continue


class Audit:
    """Feed it the journal of the index's partition from the start, until `take` says to stop or it ends."""

    def __init__(self, shelf: Shelf, book: str, index: str, date: dt.date, revision: int | None) -> None:
        self._book = Book(shelf, baskets=False, only=book, watch=(index, date))
        self._index, self._date, self._revision = index, date, revision
        self._revisions: dict[int, Explanation] = {}

    def take(self, offset: int, entry: Entry) -> bool:
        """Gives whether the revision asked for has been found, after which it takes no more."""
        for outputs in self._book.apply(offset, entry):
            for output in outputs:
                if isinstance(output, Explanation) and output.revision >= 0:
                    # The first is the calculation that was published.
                    self._revisions.setdefault(output.revision, output)
            if self._revision in self._revisions:
                return True
        return False

    def result(self) -> Explanation:
        """The revision asked for, or else the latest."""
        if not self._revisions:
            raise InputError(f"{self._index} has no level on {self._date}. {self._nearest()}")
        latest = max(self._revisions)
        if self._revision is not None and self._revision not in self._revisions:
            found = f"{self._index} has no revision {self._revision} on {self._date}."
            raise InputError(f"{found} The latest is {latest}.")
        return self._revisions[latest if self._revision is None else self._revision]

    def _nearest(self) -> str:
        dates = [level.date for level in self._book.levels() if level.index == self._index]
        if not dates:
            return "It has none on any date yet."
        nearest = min(dates, key=lambda date: abs(date - self._date))
        return f"Its levels run from {dates[0]} to {dates[-1]}, and the nearest is on {nearest}."
