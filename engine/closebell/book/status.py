"""Says where an index stands."""

import datetime as dt
from collections.abc import Mapping
from typing import Literal

from closebell.book.feeds import Feeds
from closebell.book.index import Index
from closebell.book.restatement import describe_hold
from closebell.messages.outputs import IndexStatus


def is_retired(index: Index) -> bool:
    """Whether it has calculated the last close that it ever will."""
    retirement = index.listing.retirement
    return bool(retirement and index.runner.progress.through >= index.calendar.on_or_before(retirement.after))


def status_of(index: Index, feeds: Feeds, indices: Mapping[str, Index]) -> IndexStatus:
    ledger, runner = index.ledger, index.runner
    state: Literal["warming_up", "live", "halted", "retired"]
    if ledger.halt:
        state, waiting = "halted", [f"a correction: on {ledger.halt.date}, {ledger.halt.reason}"]
    elif is_retired(index):
        state, waiting = "retired", []
    elif runner.progress.level is None:
        state, waiting = (
            "warming_up",
            [runner.version.family.lacks(runner.state), *_awaited(index, feeds, indices)],
        )
    else:
        state, waiting = "live", _awaited(index, feeds, indices)
    has_level = runner.progress.level is not None
    return IndexStatus(
        index=index.id,
        family=runner.version.definition.family,
        book=index.listing.book,
        state=state,
        last_close=runner.progress.through if has_level else None,
        level=runner.progress.level,
        waiting_for=waiting,
        missing=runner.version.family.missing(runner.state) if state == "warming_up" else [],
        held=[describe_hold(index, hold) for hold in ledger.holds],
    )


def _awaited(index: Index, feeds: Feeds, indices: Mapping[str, Index]) -> list[str]:
    through = index.runner.progress.through
    day = index.calendar.next(max(through, index.target))
    when = f" for {day}" if through > dt.date.min else ""
    awaited: dict[str, None] = {}
    for version in (version for takes_over, version in index.ahead() if takes_over <= day):
        for topic, name in version.feeds:
            feed = feeds.get(topic, name)
            if feed.delivering:
                awaited[f"the end of a delivery on {topic} from feed {name}"] = None
            elif feed.marker < day:
                awaited[f"end_of_day{when} on {topic} from feed {name}"] = None
        for name in version.upstream:
            if indices[name].runner.progress.through < day:
                awaited[f"the level of {name}{when}"] = None
    return list(awaited)
