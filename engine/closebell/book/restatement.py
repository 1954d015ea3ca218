"""Decides what a change to the past does to an index: nothing, a restatement, or a hold."""

import datetime as dt
import shlex
from collections.abc import Iterable
from functools import lru_cache

from closebell.book.archive import describe_change
from closebell.book.feeds import Feeds
from closebell.book.holds import CLOSURE, DEFINITION, Causes, Hold, release
from closebell.book.index import Index, Output
from closebell.book.version import Version
from closebell.messages.control import Closure, Restate
from closebell.messages.journal import Batch
from closebell.messages.records import KINDS, Record
from closebell.quant.calendars import FIRST_DAY, Calendar

Change = tuple[Record | None, Record | None]
# A delivery asks the same question for each of its days.
_shift = lru_cache(maxsize=64)(Calendar.shift)


def take_correction(
    indices: Iterable[Index], feeds: Feeds, batch: Batch, serial: int, changes: list[Change]
) -> None:
    kind = KINDS[batch.kind]
    by_name: dict[str, list[Change]] = {}
    for old, new in changes:
        by_name.setdefault(getattr(new or old, kind.key[0]), []).append((old, new))
    for index in indices:
        if batch.date > index.reach:
            continue
        names: set[str] = set()
        for _, version in index.schedule:
            if (kind.topic, batch.feed) in version.feeds:
                running = version is index.runner.version and not index.ledger.halt
                names.update(version.wanted(kind, by_name, index.runner.state if running else None))
        if not names:
            continue
        cause = describe_change(*by_name[min(names)][0])
        count = sum(len(by_name[name]) for name in names)
        if _is_recent(index, feeds, batch.date):
            _fall_due(index, batch.date, cause, count)
            continue
        # All that one delivery brings shares a hold, and so one alert.
        open_holds = (hold for hold in index.ledger.holds if not hold.announced)
        hold = next((hold for hold in open_holds if (hold.kind, hold.feed) == (batch.kind, batch.feed)), None)
        if hold is None:
            hold = Hold(batch.kind, batch.feed, serial, serial, batch.date, batch.date, batch.date, Causes())
            index.ledger.holds.append(hold)
        hold.widen(serial, batch.date)
        hold.causes.add(cause, count)


def take_closure(index: Index, feeds: Feeds, closure: Closure, number: int) -> None:
    if index.calendar.name != closure.calendar or closure.known_from > index.reach:
        return
    cause = f"{closure.calendar} was closed on {closure.date}: {closure.reason}"
    if _is_recent(index, feeds, closure.date):
        _fall_due(index, closure.known_from, cause)
    else:
        _hold_control(index, CLOSURE, number, closure.date, closure.known_from, cause)


def take_version(index: Index, version: Version) -> None:
    """A changed definition governs published days only when an operator says so."""
    effective = version.definition.effective or FIRST_DAY
    takes_over = index.calendar.previous(effective) if effective > FIRST_DAY else dt.date.min
    cause = f"a definition effective {effective}"
    if index.ledger.last_close and effective <= index.ledger.last_close:
        _hold_control(index, DEFINITION, version.number, effective, takes_over, cause)
        index.reschedule()
    elif takes_over <= index.reach:
        _fall_due(index, takes_over, cause)


def take_restate(index: Index, restate: Restate) -> Output:
    ledger = index.ledger
    ledger.holds, restart = release(ledger.holds, restate.start)
    index.reschedule()
    _fall_due(index, restart, f"restated from {restate.start}: {restate.reason}")
    message = f"An operator restated {index.id} from {restate.start}: {restate.reason}"
    if ledger.holds:
        message += f" (changes from {min(hold.first for hold in ledger.holds)} are still held)"
    return index.alert("restated", message)


def start_restatements(ordered: list[Index], feeds: Feeds) -> list[Output]:
    """Rewind each index whose changes have all arrived, and those that read it. Announce new holds."""
    outputs: list[Output] = []
    rewound: dict[str, tuple[dt.date, str]] = {}
    for index in ordered:
        ledger = index.ledger
        for name in index.upstream if rewound else ():
            if name in rewound and rewound[name][0] <= index.reach:
                _fall_due(index, rewound[name][0], f"{name} was restated ({rewound[name][1]})")
        unannounced = [hold for hold in ledger.holds if not hold.announced]
        if not (ledger.due or unannounced) or index.is_delivering(feeds):
            continue
        for hold in unannounced:
            hold.announced = True
            outputs.append(index.alert("held", describe_hold(index, hold)))
        if ledger.due:
            rewound[index.id] = (ledger.due, str(ledger.due_causes))
            index.rewind(*rewound[index.id])
            ledger.due, ledger.due_causes = None, Causes()
    return outputs


def describe_hold(index: Index, hold: Hold) -> str:
    command = f"closebell restate {shlex.quote(index.id)} --from {max(hold.first, FIRST_DAY)} --reason TEXT"
    return f"A change to published history is held: {hold.causes}. To apply it: {command}"


def _is_recent(index: Index, feeds: Feeds, date: dt.date) -> bool:
    latest = index.ledger.last_close
    if latest is None:
        return True
    if index.listing.retirement:
        # Its last close stays put, but its window still runs out as the market moves on.
        latest = max((latest, *(feeds.get(*feed).marker for feed in index.runner.version.feeds)))
    within = index.runner.version.definition.restate_within
    return date > _shift(index.calendar, latest, -within - 1)


def _fall_due(index: Index, date: dt.date, cause: str, count: int = 1) -> None:
    index.ledger.due = min(index.ledger.due or date, date)
    index.ledger.due_causes.add(cause, count)


def _hold_control(index: Index, kind: str, number: int, date: dt.date, restart: dt.date, cause: str) -> None:
    index.ledger.holds.append(Hold(kind, "", number, number, date, date, restart, Causes([cause], 1)))
