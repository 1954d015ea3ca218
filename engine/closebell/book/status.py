"""Says where an index stands."""

import datetime as dt
from collections.abc import Mapping
from typing import Literal

from closebell.book import losses
from closebell.book.feeds import Feeds
from closebell.book.index import Index
from closebell.book.restatement import describe_hold
from closebell.messages.outputs import HeldChange, IndexStatus
from closebell.quant.calendars import FIRST_DAY

# What plain indices wait for, by their markers, their last close and their target.
_Alike = dict[tuple[str, dt.date, dt.date], list[str]]


def is_retired(index: Index) -> bool:
    """Whether it has calculated the last close that it ever will."""
    retirement = index.listing.retirement
    return bool(retirement and index.runner.progress.through >= index.last_session(retirement.after))


def statuses_of(indices: Mapping[str, Index], feeds: Feeds) -> list[IndexStatus]:
    alike: _Alike = {}
    return [status_of(indices[name], feeds, indices, alike) for name in sorted(indices)]


def status_of(
    index: Index, feeds: Feeds, indices: Mapping[str, Index], alike: _Alike | None = None
) -> IndexStatus:
    ledger, runner = index.ledger, index.runner
    state: Literal["warming_up", "live", "halted", "retired"]
    doubts = ledger.halt.doubts if ledger.halt else []
    held, holds = [], []
    for hold in ledger.holds:
        if not hold.rejected:
            held.append(describe_hold(index, hold))
            holds.append(HeldChange(max(hold.first, FIRST_DAY), hold.last, str(hold.causes)))
    last_close, level = runner.progress.through, runner.progress.level
    # It may have been wound back, or be in a folder that is yet to be upgraded. What it has published stands.
    if ledger.last_close and last_close < ledger.last_close and (doubts or not ledger.halt):
        published = index.published(ledger.last_close).level
        last_close, level = (ledger.last_close, published) if published else (last_close, level)
    if ledger.halt and doubts:
        state = "live" if ledger.last_close else "warming_up"
        waiting = [f"a correction or an approval: {ledger.halt.reason}"]
    elif ledger.halt:
        state, waiting = "halted", [f"a correction: on {ledger.halt.date}, {ledger.halt.reason}"]
    elif is_retired(index) or (ledger.retirement_told and runner.progress.level is None):
        state, waiting = "retired", []
    elif level is None:
        state, waiting = (
            "warming_up",
            [runner.lacks(), *_awaited(index, feeds, indices, alike)],
        )
    else:
        state, waiting = "live", _awaited(index, feeds, indices, alike)
    if ledger.suspended and state != "retired":
        waiting = [f"`closebell resume`: {ledger.suspended}", *(waiting if ledger.halt else ())]
    return IndexStatus(
        index=index.id,
        family=runner.version.definition.family,
        book=index.listing.book,
        state=state,
        last_close=None if level is None else last_close,
        level=level,
        waiting_for=waiting,
        missing=runner.missing() if state == "warming_up" and not doubts else [],
        held=held,
        doubts=doubts,
        holds=holds,
        suspended=ledger.suspended,
    )


def _awaited(index: Index, feeds: Feeds, indices: Mapping[str, Index], alike: _Alike | None) -> list[str]:
    version = index.runner.version
    if alike is None or len(index.versions) > 1 or version.upstream or index.ledger.holds:
        return _inputs_awaited(index, feeds, indices)
    if (key := (version.awaits, index.runner.progress.through, index.target)) not in alike:
        alike[key] = _inputs_awaited(index, feeds, indices)
    return alike[key].copy()


def _inputs_awaited(index: Index, feeds: Feeds, indices: Mapping[str, Index]) -> list[str]:
    through = index.runner.progress.through
    day = index.calendar.next(max(through, index.target))
    when = f" for {day}" if through > dt.date.min else ""
    awaited: dict[str, None] = {}
    if "control" in feeds.lost:
        awaited[f"the desk: {losses.remedy('control', feeds.lost['control'].what)}"] = None
    for version in (version for takes_over, version in index.ahead() if takes_over <= day):
        for topic, name in version.feeds:
            feed = feeds.get(topic, name)
            if lost := losses.awaited(feeds, topic, name, day if through > dt.date.min else None):
                awaited[lost] = None
            elif feed.delivering:
                awaited[f"the end of a delivery on {topic} from feed {name}"] = None
            elif feed.through(index.calendar.name) < day:
                awaited[f"end_of_day{when} on {topic} from feed {name}"] = None
        for name in version.upstream:
            if indices[name].runner.progress.through < day:
                awaited[f"the level of {name}{when}"] = None
    return list(awaited)
