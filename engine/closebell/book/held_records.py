"""What holds hide of a feed's records, and what releasing them would change."""

import datetime as dt
from collections.abc import Callable, Collection, Iterator

from msgspec.structs import replace

from closebell.book.archive import Archive, Part, describe_change
from closebell.book.holds import Causes, Hold
from closebell.messages.records import KINDS, Record, kind_name
from closebell.messages.records.market import only_names_currency

Change = tuple[Record | None, Record | None]
# Those of some names, of one kind, that an index reads.
Wanted = Callable[[type[Record], Collection[str]], Collection[str]]


def visible(
    archive: Archive, kind: type[Record], date: dt.date, parts: list[Part], holds: list[Hold]
) -> list[Part]:
    for hold in (each for merged in holds for each in (merged, *merged.earlier)):
        kept = []
        for part in parts:
            if not hold.hides(kind_name(kind), part.feed, part.serial, date):
                kept.append(part)
            elif hold.names is not None and (rest := archive.without(kind, part, set(hold.names))):
                kept.append(rest)
        parts = kept
    return parts


def gather(archive: Archive, holds: list[Hold], hold: Hold, wanted: Wanted) -> tuple[list[Hold], list[Hold]]:
    """Make `hold` one with the undecided holds on its dates, or drop them all if they come to nothing.

    Gives the holds that then stand, and those that had been announced and are now gone.
    """
    group = [each for each in holds if each is not hold and not each.rejected and each.overlaps(hold)]
    others = [each for each in holds if each is not hold and not any(each is member for member in group)]
    if group:
        earlier = [replace(part, earlier=[]) for each in (*group, hold) for part in (each, *each.earlier)]
        first, last = min(each.first for each in earlier), max(each.last for each in earlier)
        # It has no serials of its own.
        hold = Hold(hold.kind, hold.feed, 0, -1, first, last, first, Causes(), earlier=earlier)
    hold.causes, dates = Causes(), []
    for old, new in _net_changes(archive, others, hold, wanted):
        hold.causes.add(describe_change(old, new))
        dates += [record.date for record in (old, new) if record]
    if not dates:
        return others, [each for each in (*group, hold) if each.announced]
    return [*others, hold], []


def _net_changes(archive: Archive, others: list[Hold], hold: Hold, wanted: Wanted) -> Iterator[Change]:
    kind = KINDS[hold.kind]
    for date, sent in archive.between(kind, hold.first, hold.last):
        released = visible(archive, kind, date, [part for part in sent if part.feed == hold.feed], others)
        held = visible(archive, kind, date, released, [hold])
        if held == released:
            continue
        old, new = archive.standing(kind, date, held), archive.standing(kind, date, released)
        changed = [key for key in old | new if old.get(key) != new.get(key)]
        names = set(wanted(kind, {key[0] for key in changed}))
        for key in changed:
            if key[0] in names and not only_names_currency(old.get(key), new.get(key)):
                yield old.get(key), new.get(key)
