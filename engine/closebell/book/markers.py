"""Decides how far an `end_of_day` closes, since one mistyped date would close every day before it."""

import datetime as dt

from closebell.book.archive import Archive
from closebell.book.feeds import LONGEST_BREAK, LONGEST_SILENCE, Feeds
from closebell.book.periods import back_from
from closebell.messages.journal import Marked
from closebell.messages.records import Price

_WEEK = dt.timedelta(days=7)


def judge_marker(
    marked: Marked, feeds: Feeds, archive: Archive, entry_format: int
) -> tuple[dt.date | None, str]:
    """The date to mark, if any, and why that is not the marker's own."""
    date, feed = marked.date, feeds.get("prices", marked.feed)
    if marked.topic != "prices":
        # One delivery marks every topic with the same date, and they are cut back alike.
        return (feed.leap[1] if feed.leap and feed.leap[0] == date else date), ""
    feed.leap = None
    if feed.leaps_to(date):
        found = f"`date` is {date}, but the feed's latest price is dated {feed.latest_record}."
        return None, f"{found} Correct the date, or move on by at most {LONGEST_SILENCE.days} days at a time."
    if entry_format < 2 or feed.marker == dt.date.min or date - feed.marker <= LONGEST_BREAK:
        return date, ""
    sent = archive.between(Price, back_from(feed.marker, _WEEK), date)
    priced = [dated for dated, parts in sent if any(part.feed == marked.feed for part in parts)]
    later = [dated for dated in priced if dated > feed.marker]
    last_week = len(priced) - len(later)
    is_daily = last_week > 2 or (last_week > 0 and archive.earliest["price"] == priced[0])
    if not is_daily or (good := feed.gap_before(date, later)) is None:
        return date, ""
    feed.leap = (date, good)
    return good, (
        f"`date` is {date}, but this daily feed has sent no prices for the {LONGEST_BREAK.days} days or more after"
        f" {good}, so no later day is closed. Correct the date, or send the days between. If there were"
        f" truly none, move on by at most {LONGEST_BREAK.days} days at a time, with --to."
    )
