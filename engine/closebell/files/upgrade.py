"""Brings a state folder that was calculated under earlier rules up to these."""

from collections import deque

import msgspec

from closebell.book import Book, Output, Shelf
from closebell.book.upgrade.impact import Impact, impacts
from closebell.book.upgrade.rules import current_rules, is_outdated
from closebell.book.upgrade.survey import Survey
from closebell.files.store import LocalStore, scratch_store
from closebell.messages.events import AnyEvent, Event
from closebell.messages.upgrade import Rules, Upgraded


def rules_note() -> bytes:
    """For a state folder's checkpoint. 0.1.0 left the note empty."""
    return msgspec.json.encode(current_rules())


def is_from_earlier_rules(store: LocalStore, book: Book) -> bool:
    followed = msgspec.json.decode(book.note or b"{}", type=Rules)
    return book.offset >= 0 and is_outdated(followed, f"The state in {store.folder}")


def has_recorded_upgrade(store: LocalStore, book: Book) -> bool:
    """Whether an upgrade is in the journal, and was cut off before it replaced the checkpoint."""
    later = (item for _, entry in store.journal(book.offset + 1) for item in entry.items)
    return any(isinstance(item, Upgraded) for item in later)


def preview_upgrade(store: LocalStore, published: Book) -> list[Impact]:
    with scratch_store() as shelf:
        return impacts(*_survey(store, published, shelf))


def record_upgrade(store: LocalStore, published: Book) -> list[Output]:
    """Add the upgrade to the journal, and give what comes of it. Commit, then build the book afresh.

    The work is done on the side, since until the commit the checkpoint is the only record of what was published.
    """
    with scratch_store() as shelf:
        book, survey = _survey(store, published, shelf)
        # A run that was cut off has logged its events, but has written no levels.
        cut_off = published.offset + 1 < store.entries
        logged = {line for page in store.logged() for line in page.splitlines()} if cut_off else set()
        caused: list[Output] = []
        for entry in survey.entries(store.entries):
            store.append(entry)
            caused += (output for outputs in book.apply(store.entries - 1, entry) for output in outputs)
    return [each for each in caused if not (isinstance(each, Event) and msgspec.json.encode(each) in logged)]


def _survey(store: LocalStore, published: Book, shelf: Shelf) -> tuple[Book, Survey]:
    book = Book(shelf, baskets=False)
    unfinished: list[Output] = []
    for offset, entry in store.journal():
        outputs = (output for outputs in book.apply(offset, entry) for output in outputs)
        if offset > published.offset:
            unfinished += outputs
        deque(outputs, maxlen=0)
    survey, decoder = Survey(book, unfinished), msgspec.json.Decoder(AnyEvent)
    for level in published.revisions():
        survey.add(level)
    for page in store.logged():
        for event in decoder.decode_lines(page):
            survey.add(event)
    return book, survey
