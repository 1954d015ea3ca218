"""Takes control records: definitions, calendars, deadlines and operators' instructions."""

import datetime as dt

from closebell.book import instructions, losses, restatement
from closebell.book.contents import Contents
from closebell.book.index import Index, Output
from closebell.book.registry import partition_of
from closebell.book.status import is_retired, status_of
from closebell.errors import InputError
from closebell.messages.control import (
    Closure,
    Control,
    Deadline,
    Define,
    IndexInstruction,
    Lift,
    Override,
    OwnCalendar,
    Reopen,
    Restate,
    Resume,
)
from closebell.messages.explanation import Decision
from closebell.messages.journal import Command, Entry


def take_command(book: Contents, command: Command, entry: Entry) -> list[Output]:
    try:
        if (admitted := book.registry.desk.admit(command.control)) is None:
            return []
        control, decision = admitted
        changed = book.registry.apply(control)
        if isinstance(control, Define) and losses.take_definitions(
            book.position.feeds, entry.source, command.at
        ):
            # No checkpoint keeps which baskets were touched during the wait.
            book.unsettled, book.baskets_touched = True, dt.date.min
        book.unsettled |= book.newcomers is None or not isinstance(control, Define)
        if not isinstance(control, IndexInstruction):
            return _take_control(book, control, decision, changed, entry.format)
    except InputError as error:
        return book.reject(entry.source, command.at, command.control, str(error))
    assert decision is not None
    if isinstance(control, Restate):
        book.late.release(control.index, control.start)
    if (index := book.indices.get(control.index)) is None:
        return []
    try:
        instructions.check_instruction(control, status_of(index, book.position.feeds, book.indices))
        instructions.check_doubts_stand(control, index)
    except InputError as error:
        return book.reject(entry.source, command.at, control, str(error), own=True)
    told = instructions.carry_out(index.with_companions(book.indices), book.history, control, decision)
    if isinstance(control, Resume):
        instructions.end_suspension(index, book.position.feeds, book.indices)
    return [told]


def _take_control(
    book: Contents, control: Control, decision: Decision | None, changed: list[str], entry_format: int
) -> list[Output]:
    feeds, closures = book.position.feeds, book.position.closures
    match control:
        case Override() | Lift():
            edit, number = book.registry.desk.edits[-1], len(book.registry.desk.edits) - 1
            book.baskets_touched = min(book.baskets_touched, edit.date)
            book.late.note_edit(number, feeds)
            told = (restatement.take_edit(index, feeds, edit, number) for index in book.ordered)
            return [alert for alert in told if alert]
        case Reopen() if decision:
            outputs = instructions.reopen(book.ordered, book.history, feeds, control, decision)
            book.baskets_touched = min(book.baskets_touched, control.after)
            return outputs
        case Closure():
            if book.calendar(control.calendar).is_open(control.date):
                closures.append(control)
                book.baskets_touched = min(book.baskets_touched, control.date)
                for index in book.ordered:
                    restatement.take_closure(index, feeds, control, len(closures) - 1)
        case OwnCalendar():
            if changed:
                _take_calendar(book, control.name)
        case Deadline():
            return _take_deadline(book, control)
        case _ if changed:
            book.relisted.update(changed)
            book.late.definitions_changed()
            _relist(book, changed, inherit=entry_format > 1)
    return []


def _take_calendar(book: Contents, name: str) -> None:
    calendars, book.calendars_changed = book.registry.calendars, True
    if edition := calendars.edition(name):
        changes = calendars.changes(name, edition)
        book.baskets_touched = min((book.baskets_touched, *changes))
        for index in book.ordered:
            restatement.take_edition(index, book.position.feeds, name, edition, changes)


def _take_deadline(book: Contents, deadline: Deadline) -> list[Output]:
    calendar, feeds = book.calendar(deadline.calendar), book.position.feeds
    if not calendar.is_open(deadline.date):
        return []
    silent = feeds.one_day_behind(calendar, deadline.date)
    # An exchange that is closed has no deadline that day, and must not hold up its indices' readers.
    # Every partition's indices count, so that all agree on how far a feed has come.
    names = {listing.versions[0].calendar for listing in book.registry.listings.values()}
    others = map(book.calendar, sorted(names))
    for each in (calendar, *(other for other in others if not other.is_open(deadline.date))):
        for feed in feeds.one_day_behind(each, deadline.date):
            feeds.get(*feed).miss(each.name, deadline.date, book.position.serial)
    book.marked = True
    return [
        index.alert(
            "deadline",
            f"Feed {name} missed the deadline on {topic}. The day closes without it.",
            deadline.date,
        )
        for index in book.ordered
        if index.calendar.name == calendar.name and not is_retired(index)
        for topic, name in index.runner.version.feeds
        if (topic, name) in silent
    ]


def _relist(book: Contents, changed: list[str], *, inherit: bool) -> None:
    listings = book.registry.listings
    standing = [book.indices[name] for name in changed if name in book.indices]
    new = {name for name in changed if name not in book.indices}
    for name in changed:
        listing = listings[name]
        is_here = partition_of(listing.book, book.partitions) == book.partition
        if not is_here or book.only not in (None, listing.book):
            continue
        book.line_up(name)
        if index := book.indices.get(name):
            book.unsettled = True
            known = len(index.versions)
            index.relist(listing)
            for version in index.versions[known:]:
                restatement.take_version(index, version)
        else:
            book.indices[name] = Index(listing, book.registry, book.archive, book.history, None)
            book.indices[name].ledger.is_new = inherit
            if book.newcomers is not None:
                book.newcomers.append(name)
    for index in standing:
        for companion in index.listing.versions[-1].companions():
            if companion.id in new:
                index.bind(book.indices[companion.id])
