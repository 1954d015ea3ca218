"""Explains a published level by running the journal again, and watching that close go by."""

import datetime as dt
from collections.abc import Iterable
from contextlib import suppress

from msgspec.structs import replace

from closebell.book.book import Book
from closebell.book.registry import Registry
from closebell.book.shelf import Shelf
from closebell.errors import InputError
from closebell.messages.control import Define
from closebell.messages.explanation import Explanation
from closebell.messages.journal import Command, Entry
from closebell.messages.upgrade import Standing


def register(registry: Registry, entry: Entry) -> None:
    """Take an entry's control records, passing over those that the book refused."""
    for item in entry.items:
        if isinstance(item, Command):
            with suppress(InputError):
                if admitted := registry.desk.admit(item.control):
                    registry.apply(admitted.control)


class Audit:
    """Feed it the journal of the index's partition from the start, to its end."""

    def __init__(self, shelf: Shelf, book: str, index: str, date: dt.date, revision: int | None) -> None:
        self._book = Book(shelf, baskets=False, only=book, watch=(index, date))
        self._index, self._date, self._revision = index, date, revision
        self._revisions: dict[int, Explanation] = {}

    def take(self, offset: int, entry: Entry) -> None:
        for item in entry.items:
            if (
                isinstance(item, Standing)
                and item.index == self._index
                and item.upgrade > self._book.upgrades
            ):
                self._forget(item)
        for outputs in self._book.apply(offset, entry):
            for output in outputs:
                if isinstance(output, Explanation) and output.revision >= 0:
                    # The first is the calculation that was published.
                    self._revisions.setdefault(output.revision, output)

    def result(self) -> Explanation:
        """The revision asked for, or else the latest."""
        latest = self._book.published(self._index, self._date).revision
        if latest < 0:
            raise InputError(f"{self._index} has no level on {self._date}. {self._nearest()}")
        revision = latest if self._revision is None else self._revision
        if revision > latest:
            raise InputError(
                f"{self._index} has no revision {revision} on {self._date}. The latest is {latest}."
            )
        if revision not in self._revisions:
            raise InputError(
                f"Revision {revision} of {self._index} on {self._date} was published under earlier rules, which"
                " this release does not have. The release that published it can explain it."
            )
        return replace(self._revisions[revision], decisions=self._book.decisions(self._index, self._date))

    def _forget(self, standing: Standing) -> None:
        """If the published level was another, no workings so far are those of a published revision."""
        if any(date == self._date for date, *_ in standing.levels):
            self._revisions.clear()

    def _nearest(self) -> str:
        dates = [level.date for level in self._book.levels() if level.index == self._index]
        if not dates:
            return "It has none on any date yet."
        nearest = min(dates, key=lambda date: abs(date - self._date))
        return f"Its levels run from {dates[0]} to {dates[-1]}, and the nearest is on {nearest}."


def explain_from_checkpoint(
    book: Book, since: Iterable[tuple[int, Entry]], index: str, date: dt.date
) -> Explanation | None:
    """The latest revision, without its `cause`. `book` is opened with `only`, and `since` are the entries after it.

    None if only the whole journal can tell.
    """
    for offset, entry in since:
        if any(isinstance(item, Command) and isinstance(item.control, Define) for item in entry.items):
            return None
        for _ in book.apply(offset, entry):
            pass
    if index not in book.registry.listings or (published := book.published(index, date)).revision < 0:
        return None
    found = book.rework(index, date)
    if found is None or bool(found.doubts) != published.doubted:
        return None
    return replace(found, cause="", decisions=book.decisions(index, date))
