"""What a calculation was given, so that its result can go back for what it did not keep."""

import datetime as dt
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from closebell.book import Book
from closebell.book.audit import register
from closebell.book.registry import Registry
from closebell.errors import InputError
from closebell.files.definitions import Definitions
from closebell.files.delivery import Delivery
from closebell.files.frames import Data, tables_in
from closebell.files.local import LocalEngine, control_entry, delivery_entries, utc_today
from closebell.files.plain import plain
from closebell.files.reader import ReadOptions
from closebell.files.store import scratch_store
from closebell.messages.markers import SetAside
from closebell.messages.tables import Table


@dataclass(frozen=True)
class Inputs:
    """It refers to the caller's data, and holds no copy."""

    definitions: Definitions
    data: Data
    options: ReadOptions | None = None
    end: dt.date | None = None
    state: Path | None = None

    def tables(self, warn: Callable[[str], None]) -> Iterator[Table | SetAside]:
        return tables_in(self.data, self.definitions.indices, self.options or ReadOptions(), warn)

    def delivery(self, warn: Callable[[str], None] = lambda _: None) -> Delivery:
        return Delivery(self.tables(warn), today=utc_today(), end=self.end)

    @contextmanager
    def book(self, wanted: Callable[[Registry], Collection[str]]) -> Iterator[Book]:
        """A book that has calculated at least the indices that `wanted` picks."""
        if self.state:
            with LocalEngine(self.state, create=False) as engine:
                yield engine.book
            return
        controls, registry = control_entry(self.definitions.controls()), Registry()
        register(registry, controls)
        names = {registry.listing(index).book for index in wanted(registry)}
        with scratch_store() as shelf:
            book = Book(shelf, baskets=False, only=names.pop() if len(names) == 1 else None)
            for offset, entry in enumerate(
                chain([controls], delivery_entries(self.delivery(), self.definitions))
            ):
                deque(book.apply(offset, entry), maxlen=0)
            yield book


def as_date(given: Any, name: str) -> dt.date:
    if isinstance(date := plain(given), dt.date):
        return date
    try:
        return dt.date.fromisoformat(date)
    except (ValueError, TypeError):
        raise InputError(f"`{name}` is {given!r}. Give a date such as 2024-01-31.") from None
