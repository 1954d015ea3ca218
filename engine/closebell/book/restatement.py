"""Decides what a change to the past does to an index: nothing, a restatement, or a hold."""

import datetime as dt
import shlex
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any

from closebell.book.archive import describe_change
from closebell.book.desk import Edit
from closebell.book.feeds import Feeds
from closebell.book.held_records import Change, gather
from closebell.book.holds import CALENDAR, CLOSURE, DEFINITION, OVERRIDE, Causes, Hold
from closebell.book.index import Index, Output
from closebell.book.late import LateChanges
from closebell.book.trading_days import Notice
from closebell.book.upstream import UPSTREAM_DOUBTED
from closebell.book.version import Version
from closebell.messages.columns import keys_of, to_columns
from closebell.messages.control import Closure, Override
from closebell.messages.journal import Batch
from closebell.messages.records import KINDS, Record
from closebell.quant.calendars import FIRST_DAY, ONE_DAY, Calendar

# A delivery asks the same question for each of its days.
_shift = lru_cache(maxsize=64)(Calendar.shift)


def take_correction(
    indices: Iterable[Index],
    feeds: Feeds,
    batch: Batch,
    serial: int,
    changes: list[Change],
    edits: Sequence[Edit],
) -> None:
    kind = KINDS[batch.kind]
    by_name = _by_name(kind, changes)
    overriding = [(number, edit) for number, edit in enumerate(edits) if edit.date == batch.date]
    for index in indices:
        if batch.date > index.reach:
            # A companion is approved with its index, and may be behind it.
            _doubt_afresh(index, batch.date, by_name)
            continue
        felt = _by_name(kind, _not_overridden(index, kind, changes, overriding)) if overriding else by_name
        names: set[str] = set()
        moving = []
        for _, version in index.schedule:
            if (kind.topic, batch.feed) in version.feeds:
                state = _state_of(index, version)
                read = _wanted(index, version, kind, felt)
                minded = [name for name in read if any(version.minds(*change) for change in felt[name])]
                names.update(minded)
                moving.append((version, state, minded))
        if not names:
            continue
        cause = describe_change(*felt[min(names)][0])
        count = sum(len(felt[name]) for name in names)
        _doubt_afresh(index, batch.date, names)
        if is_recent(index, feeds, batch.date) or all(
            is_recent(index, feeds, version.family.moves_from(state, *change))
            for version, state, minded in moving
            for name in minded
            for change in felt[name]
        ):
            fall_due(index, batch.date, cause, count)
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
    named = any(closure.calendar in version.definition.calendars_used() for version in index.versions)
    # The exchange may be where one of its foreign inputs trades, which then was not stale that day.
    if not (named or index.runner.foreign) or closure.known_from > index.reach:
        return
    cause = f"{closure.calendar} was closed on {closure.date}: {closure.reason}"
    if is_recent(index, feeds, closure.date):
        fall_due(index, closure.known_from, cause)
    elif named:
        _hold_control(index, CLOSURE, number, closure.date, closure.known_from, cause)


def take_edition(index: Index, feeds: Feeds, name: str, edition: int, changes: dict[dt.date, bool]) -> None:
    """Days to come are foreseen from the next close on. A published day that opens or closes is a correction."""
    if not any(name in version.definition.calendars_used() for version in index.versions):
        return
    ledger = index.ledger
    if ledger.last_close:
        ledger.notices.append(Notice(name, edition, ledger.seen + ONE_DAY))
    own = [hold for hold in ledger.holds if (hold.kind, hold.feed) == (CALENDAR, name)]
    hidden = Hold(CALENDAR, name, edition, edition, dt.date.min, dt.date.max, FIRST_DAY, Causes())
    before = index.sees(name, [*ledger.holds, hidden])
    held: Hold | None = None
    for date, is_open in changes.items():
        cause = f"{name} is now {'open' if is_open else 'closed'} on {date}"
        if before.is_open(date) == is_open:
            continue
        if ledger.last_close and date > ledger.seen:
            if ledger.halt:
                fall_due(index, ledger.halt.date, cause)
        elif is_recent(index, feeds, date):
            # Any earlier close may have looked ahead to that day.
            fall_due(index, FIRST_DAY, cause)
        else:
            held = held or Hold(CALENDAR, name, edition, edition, date, date, FIRST_DAY, Causes())
            held.last = date
            held.causes.add(cause)
    ledger.holds += [held] if held else []
    # An earlier change that this edition takes back is no longer held, if the index sees the same without its hold.
    for hold in own:
        rest = [each for each in ledger.holds if each is not hold]
        if vars(index.sees(name, rest)) == vars(index.sees(name, ledger.holds)):
            ledger.holds = rest
    index.reschedule()


def take_version(index: Index, version: Version) -> None:
    """A changed definition governs published days only when an operator says so."""
    effective = version.definition.effective or FIRST_DAY
    takes_over = index.calendar.previous(effective) if effective > FIRST_DAY else dt.date.min
    cause = f"a definition effective {effective}"
    if index.ledger.last_close and effective <= index.ledger.last_close:
        _hold_control(index, DEFINITION, version.number, effective, takes_over, cause)
        index.reschedule()
    elif takes_over <= index.reach:
        fall_due(index, takes_over, cause)


def take_edit(index: Index, feeds: Feeds, edit: Edit, number: int) -> Output | None:
    """An override, or its lifting, is a correction too."""
    kind, date, key = edit.target
    if date > index.reach or not any(
        _wanted(index, version, kind, {key[0]}) for _, version in index.schedule
    ):
        return None
    cause = edit.cause
    _doubt_afresh(index, date, {key[0]})
    if is_recent(index, feeds, date):
        fall_due(index, date, cause)
    else:
        _hold_control(index, OVERRIDE, number, date, date, cause)
    return index.alert("overridden", f"{edit.decision.who} gave the instruction {cause}")


def tidy_holds(index: Index) -> None:
    """Once an operator has decided on some dates of a hold, say what is left of it, if anything."""
    for hold in [hold for hold in index.ledger.holds if hold.kind in KINDS and not hold.rejected]:
        if any(hold is each for each in index.ledger.holds):
            _gather(index, hold)


def start_restatements(ordered: list[Index], feeds: Feeds, late: LateChanges) -> list[Output]:
    """Rewind each index whose changes have all arrived, and those that read it. Announce new holds."""
    outputs: list[Output] = []
    rewound: dict[str, tuple[dt.date, str]] = {}
    # A reader that went ahead of these would publish a level that is only half corrected.
    awaiting: set[str] = set()
    for index in ordered:
        ledger = index.ledger
        for name in index.upstream if rewound else ():
            if name in rewound and rewound[name][0] <= index.reach:
                _doubt_afresh(index, rewound[name][0], ())
                fall_due(index, rewound[name][0], f"{name} was restated ({rewound[name][1]})")
        if (ledger.due or ledger.holds or ledger.is_new) and not index.is_delivering(feeds):
            if ledger.is_new:
                ledger.is_new = False
                ledger.holds += late.held_from(index.schedule[-1][1], index.calendar)
            outputs += _announce_holds(index)
        if (ledger.due and (ledger.suspended or index.is_delivering(feeds))) or (
            awaiting and any(awaiting.intersection(version.upstream) for _, version in index.ahead())
        ):
            awaiting.add(index.id)
        elif ledger.due:
            rewound[index.id] = (ledger.due, str(ledger.due_causes))
            index.rewind(*rewound[index.id])
            ledger.due, ledger.due_causes = None, Causes()
    return outputs


def _announce_holds(index: Index) -> list[Output]:
    ledger = index.ledger
    outputs: list[Output] = []
    for hold in [hold for hold in ledger.holds if not hold.announced and hold.kind in KINDS]:
        # Comparing is slow, and a delivery's own causes are right unless its dates were changed before.
        meets = hold.names or any(each is not hold and each.overlaps(hold) for each in ledger.holds)
        if meets and any(hold is each for each in ledger.holds):
            for gone in _gather(index, hold):
                message = f"The values that it has been using were sent again. No longer held: {gone.causes}"
                outputs.append(index.alert("hold_cancelled", message))
    for hold in ledger.holds:
        if not hold.announced:
            hold.announced = True
            outputs.append(index.alert("held", describe_hold(index, hold), max(index.reach, hold.last)))
    return outputs


def _gather(index: Index, hold: Hold) -> list[Hold]:
    def wanted(kind: type[Record], names: Collection[str]) -> Collection[str]:
        versions = (version for _, version in index.schedule)
        return {name for each in versions for name in _wanted(index, each, kind, names)}

    index.ledger.holds, gone = gather(index.archive, index.ledger.holds, hold, wanted)
    return gone


def _wanted(index: Index, version: Version, kind: type[Record], names: Collection[str]) -> Collection[str]:
    state, foreign = _state_of(index, version), index.runner.foreign
    if state is None or foreign is None:
        return version.wanted(kind, names, state)
    return version.wanted(kind, names, state, foreign.could_use)


def _state_of(index: Index, version: Version) -> Any:
    """The state that tells what a version has read, or None if it may have read anything that it could."""
    runner, ledger = index.runner, index.ledger
    is_present = version is runner.version and not ledger.halt and runner.progress.level is not None
    return (
        runner.state if is_present and runner.progress.through >= (ledger.last_close or dt.date.min) else None
    )


def _by_name(kind: type[Record], changes: Iterable[Change]) -> dict[str, list[Change]]:
    by_name: dict[str, list[Change]] = {}
    for old, new in changes:
        by_name.setdefault(getattr(new or old, kind.key[0]), []).append((old, new))
    return by_name


def _not_overridden(
    index: Index, kind: type[Record], changes: list[Change], edits: list[tuple[int, Edit]]
) -> list[Change]:
    holds = index.ledger.holds
    latest = {
        edit.target.key: edit.instruction
        for number, edit in edits
        if edit.target.kind is kind and not any(hold.hides(OVERRIDE, "", number, edit.date) for hold in holds)
    }
    records = [record for old, new in changes if (record := new or old)]
    keys = keys_of(kind, to_columns(kind, records))
    return [
        change for change, key in zip(changes, keys, strict=True) if not isinstance(latest.get(key), Override)
    ]


def _doubt_afresh(index: Index, date: dt.date, names: Collection[str]) -> None:
    """An approval was of the figures that stood at the time, and says nothing of new ones."""
    approved = index.ledger.approved
    if approved and date <= max(approved) and (close := index.calendar.on_or_after(date)) in approved:
        approved[close] = [
            (symbol, check)
            for symbol, check in approved[close]
            if symbol not in (*names, index.id) and check != UPSTREAM_DOUBTED
        ]


def describe_hold(index: Index, hold: Hold) -> str:
    command = f"closebell restate {shlex.quote(index.id)} --from {max(hold.first, FIRST_DAY)} --reason TEXT"
    return f"A change to published history is held: {hold.causes}. To apply it: {command}"


def is_recent(index: Index, feeds: Feeds, date: dt.date) -> bool:
    latest, halt = index.ledger.last_close, index.ledger.halt
    # The input that a halted index asks for sets it going again, however long ago that close was.
    if latest is None or (halt and index.calendar.previous(halt.date) < date <= halt.date):
        return True
    if index.listing.retirement:
        # Its last close stays put, but its window still runs out as the market moves on.
        latest = max((latest, *(feeds.get(*feed).marker for feed in index.runner.version.feeds)))
    within = index.runner.version.definition.restate_within
    return date > _shift(index.calendar, latest, -within - 1)


def fall_due(index: Index, date: dt.date, cause: str, count: int = 1) -> None:
    index.ledger.due = min(index.ledger.due or date, date)
    index.ledger.due_causes.add(cause, count)


def _hold_control(index: Index, kind: str, number: int, date: dt.date, restart: dt.date, cause: str) -> None:
    index.ledger.holds.append(Hold(kind, "", number, number, date, date, restart, Causes([cause], 1)))
