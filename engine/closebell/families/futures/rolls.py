"""The three rules that say which contracts to hold after a close."""

import datetime as dt
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

from closebell.families.futures.chain import Listed, Unlisted, check_distinct, delivery_month
from closebell.families.futures.definition import MONTH_CODES, FuturesDefinition
from closebell.quant.calendars import ONE_DAY, Calendar

_EXPIRY = attrgetter("expiry")


class Target(NamedTuple):
    """Each contract's share of the contracts held, and the rule's reason in words."""

    shares: dict[Listed, float]
    reason: str


def before_expiry(rules: FuturesDefinition, chain: list[Listed], date: dt.date, calendar: Calendar) -> Target:
    """Hold the nearest contract, and move to the next in equal parts from `roll_before` days before expiry."""
    days = rules.days_of_roll()
    # A contract whose last trading day comes before this one has been rolled in full.
    kept_from = calendar.shift(date, rules.roll_before - days + 2)
    front = bisect_left(chain, kept_from, key=_EXPIRY)
    nearest = _nth(rules, chain, front)
    day, moved = kept_from, days - 1
    while moved and (day := calendar.next(day)) <= nearest.expiry:
        moved -= 1
    held = front + rules.position - 1
    reason = f"{nearest.symbol} expires on {nearest.expiry}"
    return _split(lambda step: _nth(rules, chain, held + step), moved, days, reason)


def continuous(rules: FuturesDefinition, chain: list[Listed], date: dt.date, calendar: Calendar) -> Target:
    """The VIX rule: between one expiry and the next, move an equal part each trading day.

    It counts from the day that the holdings will earn, so a contract is gone on the eve of its expiry.
    """
    earning = calendar.next(date)
    front = bisect_right(chain, earning, key=_EXPIRY)
    nearest = _nth(rules, chain, front)
    if not front:
        raise Unlisted(f"the contract of {rules.root} before {nearest.symbol}, whose expiry starts the roll")
    start, end = chain[front - 1].expiry, nearest.expiry - ONE_DAY
    period = list(calendar.sessions(start, end))
    held = front + rules.position - 1
    reason = f"the roll runs from {start} to {end}"
    moved = bisect_left(period, earning)
    return _split(lambda step: _nth(rules, chain, held + step), moved, len(period), reason)


def monthly(rules: FuturesDefinition, chain: list[Listed], date: dt.date, calendar: Calendar) -> Target:
    """The GSCI rule: move from this month's contract in the table to next month's, over given trading days."""
    table, month = rules.month_table(), date.year * 12 + date.month - 1

    def designated(step: int) -> Listed:
        code = table[(month + step) % 12]
        wanted = month + step + (MONTH_CODES.index(code[0]) - month - step) % 12 + 12 * code.count("+")
        # A contract expires within half a year of its month.
        near = bisect_left(chain, dt.date(wanted // 12 - 1, wanted % 12 + 1, 1), key=_EXPIRY)
        found = [each for each in chain[near:] if delivery_month(each, rules.root) == wanted]
        if not found:
            raise Unlisted(
                f"the contract of {rules.root} for {dt.date(wanted // 12, wanted % 12 + 1, 1):%B %Y}"
            )
        check_distinct(found)
        # Where weekly contracts share the month, the monthly one is taken to be the last.
        return found[-1]

    day, days = sum(1 for _ in calendar.sessions(date.replace(day=1), date)), rules.days_of_roll()
    moved = min(max(day - rules.roll_start + 1, 0), days)
    return _split(designated, moved, days, f"it is trading day {day} of the month")


ROLLS = {"before-expiry": before_expiry, "continuous": continuous, "monthly": monthly}


def _nth(rules: FuturesDefinition, chain: list[Listed], place: int) -> Listed:
    if place >= len(chain):
        after = f" that expires after {chain[-1].expiry}" if chain else ""
        raise Unlisted(f"a contract of {rules.root}{after}")
    check_distinct(chain[max(place - 1, 0) : place + 2])
    return chain[place]


def _split(contract: Callable[[int], Listed], moved: int, days: int, reason: str) -> Target:
    """`moved` of `days` parts are in `contract(1)`, and the rest in `contract(0)`. One with none is not sought."""
    parts: dict[Listed, int] = {}
    for step, count in enumerate((days - moved, moved)):
        if count:
            held = contract(step)
            parts[held] = parts.get(held, 0) + count
    if len(parts) > 1:
        reason += f", and {moved} of {days} parts are rolled"
    return Target({held: count / days for held, count in parts.items()}, reason)
