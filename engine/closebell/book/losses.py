"""Keeps a feed from closing days that Kafka lost before a worker read them, until they are sent again.

Nobody knows what the lost messages held. So after a loss a marker counts only as far as the deliveries since
have covered every trading day.
"""

import datetime as dt
from collections.abc import Callable

from msgspec.structs import replace

from closebell.book.archive import Archive
from closebell.book.feeds import Feed, Feeds, Gap
from closebell.book.periods import back_from
from closebell.messages.intake import kinds_on
from closebell.messages.journal import Batch, Lost, Marked, Opened
from closebell.quant.calendars import ONE_DAY, Calendar

_SENT_AGAIN = "to be sent again on"
_DEFINE_AGAIN = "Send again any instruction that was lost, and then run `closebell define`."


def take_loss(feeds: Feeds, archive: Archive, lost: Lost, source: str) -> None:
    feeds.lost[lost.topic] = Gap(lost.what, source, lost.whole_from, lost.noticed)
    for name, feed in feeds.topics.get(lost.topic, {}).items():
        if feed.is_known:
            gap = _fresh(feeds.lost[lost.topic])
            if feed.gap:
                gap.covered, gap.marked = feed.gap.covered, feed.gap.marked
            gap.usual_rows = _rows_on(
                archive, lost.topic, name, min(feed.marker, feed.latest_record or feed.marker)
            )
            feed.gap = gap


def note(feeds: Feeds, feed: Feed, item: Batch | Opened | Marked, source: str) -> None:
    """Call it before the book takes an item of this feed."""
    if item.topic in feeds.lost and not feed.is_known:
        feed.gap = _fresh(feeds.lost[item.topic])
    if (gap := feed.gap) is None:
        return
    if not gap.rows and _is_after(gap, source, item.positions()[0] if isinstance(item, Batch) else item.at):
        gap.torn = False
    if isinstance(item, Opened):
        gap.torn, gap.since, gap.rows = False, item.since, {} if gap.torn else gap.rows
    elif isinstance(item, Batch):
        gap.rows[item.date] = gap.rows.get(item.date, 0) + len(item.positions())


def reach(feeds: Feeds, marked: Marked, source: str, calendars: Callable[[], list[Calendar]]) -> dt.date:
    """The date that a marker may close. `calendars` gives those of the feed's readers."""
    feed = feeds.get(marked.topic, marked.feed)
    through = marked.date
    if gap := feed.gap:
        daily = feed.latest_record is not None and all(kind.is_close for kind in kinds_on(marked.topic))
        spans, through = _covered(gap, feed, marked.date, daily), feed.own or feed.marker
        if through == dt.date.min and spans and _is_after(gap, source, marked.at):
            # Nothing says where its history began. A delivery that goes back as far as any is taken for all.
            start = min(spans)[0]
            through = start if start <= min(gap.covered, default=(start,))[0] else through
        trading = calendars()
        for first, last in sorted([*gap.covered, *spans]) if through > dt.date.min else ():
            skipped = (through + ONE_DAY, back_from(first, ONE_DAY))
            if not any(any(calendar.sessions(*skipped)) for calendar in trading):
                through = max(through, last)
        gap.marked = max(gap.marked, marked.date)
        through = min(through, gap.marked)
        gap.covered = sorted({span for span in (*gap.covered, *spans) if span[1] > through})
        gap.waiting, gap.torn, gap.since, gap.rows = through < gap.marked, False, None, {}
        # Days that follow a part of what was lost look like the rest of it, so daily records are followed
        # until they pass the day of the loss.
        if not gap.waiting and (not daily or through >= gap.noticed):
            feed.gap = None
    if marked.topic in feeds.lost and through >= feeds.lost[marked.topic].noticed:
        del feeds.lost[marked.topic]
    return through


def take_definitions(feeds: Feeds, source: str, at: int) -> bool:
    """Gives whether they end a wait. Sent after instructions were lost, they say that the desk has seen to those."""
    if ends := "control" in feeds.lost and _is_after(feeds.lost["control"], source, at):
        del feeds.lost["control"]
    return ends


def remedy(topic: str, what: str) -> str:
    if topic == "control":
        return f"{what}. {_DEFINE_AGAIN}"
    return f"{what}. Send the days since the last close again, and any corrections that were sent meanwhile."


def awaited(feeds: Feeds, topic: str, name: str, day: dt.date | None) -> str | None:
    """For an index's status. `day` is its next close."""
    feed = feeds.get(topic, name)
    gap = feed.gap if feed.is_known else feeds.lost.get(topic)
    if not (gap and gap.waiting):
        return None
    until = f" through {back_from(gap.covered[0][0], ONE_DAY)}" if gap.covered else ""
    days = f"the days from {day}{until}" if day else "the whole history"
    return f"{days} {_SENT_AGAIN} {topic} from feed {name}: {gap.what}"


def tells_of_loss(awaited: str) -> bool:
    """Whether a line of an index's `waiting_for` is one that somebody must act on."""
    return _SENT_AGAIN in awaited or _DEFINE_AGAIN in awaited


def _covered(gap: Gap, feed: Feed, date: dt.date, daily: bool) -> list[tuple[dt.date, dt.date]]:
    """The spans of days that the delivery which ends at this marker holds whole."""
    dates = sorted(each for each in gap.rows if each <= date)
    if gap.torn:
        # Its first day may have lost its first records.
        whole = dates[0 if dates and gap.rows[dates[0]] >= gap.usual_rows else 1 :] if daily else []
        return [(each, each) for each in whole]
    spans = [(min(gap.since or date, date), date)]
    if daily:
        return spans + [(each, each) for each in dates]
    # A day with no action has no record to show for it, so here the markers must tell.
    if date > gap.marked > dt.date.min:
        spans.append((gap.marked + ONE_DAY, date))
    if gap.since is None:
        spans += [(each, date) for each in dates[:1]]
        if dt.date.min < feed.marker < date < gap.marked:
            spans.append((feed.marker, date))
    return spans


def _is_after(gap: Gap, source: str, at: int) -> bool:
    return source != gap.source or at >= gap.whole_from


def _fresh(gap: Gap) -> Gap:
    return replace(gap, covered=[], rows={})


def _rows_on(archive: Archive, topic: str, feed: str, date: dt.date) -> int:
    rows = 0
    for kind in kinds_on(topic):
        for _, parts in archive.between(kind, date, date):
            columns = archive.merged(kind, date, [[part for part in parts if part.feed == feed]])
            rows += len(columns.get(kind.key[0], ()))
    return rows
