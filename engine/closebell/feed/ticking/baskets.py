"""Keeps each index's latest baskets, and says which one prices a day, if any may."""

import datetime as dt
from collections.abc import Callable, Iterable

import msgspec
from msgspec import Struct

from closebell.feed.notes import UNREADABLE
from closebell.feed.ticking.schedule import nyse
from closebell.messages.outputs import Basket, IndexStatus
from closebell.quant.calendars import Calendar

_BASKET = msgspec.json.Decoder(Basket)


class _Heading(Struct, gc=False):
    index: str
    date: dt.date
    valid_for: dt.date


class _Held(Struct, gc=False):
    valid_for: dt.date
    # When it was published, and its offset.
    order: tuple[int, int]
    value: bytes


_HEADING = msgspec.json.Decoder(_Heading)


class Baskets:
    """They may be added in any order, and stay undecoded until needed. `edition` changes whenever a tick might."""

    def __init__(self, calendar_of: Callable[[str], Calendar] = lambda _: nyse()) -> None:
        self.edition = 0
        self.calendar_of = calendar_of
        self._held: dict[str, dict[dt.date, _Held]] = {}
        self._by_calendar: dict[Calendar, list[str]] | None = None
        self._retired: dict[str, dt.date] = {}
        self._withdrawn: dict[tuple[str, dt.date], int] = {}
        self._suspended: set[str] = set()
        # For an index that waits, or did: the close before which its baskets are too old to fall back on.
        self._awaited: dict[str, dt.date] = {}

    def __contains__(self, index: str) -> bool:
        return index in self._held

    def add(self, value: bytes, today: dt.date, order: tuple[int, int] = (0, 0)) -> None:
        """Keep what could price `today` or a later day. Raises `msgspec.DecodeError`."""
        new = _HEADING.decode(value)
        if self._withdrawn and order[0] < self._withdrawn.get((new.index, new.date), 0):
            return
        if (held := self._held.get(new.index)) is None:
            held = self._held[new.index] = {}
            self._by_calendar = None
        # A basket that passes over a date shows that a late closure has withdrawn that date's close.
        for date, old in list(held.items()):
            if old.order > order and (date == new.date or date < new.date < old.valid_for):
                return
            if old.order <= order and new.date < date < new.valid_for:
                del held[date]
        held[new.date] = _Held(new.valid_for, order, value)
        for date in sorted(date for date in held if date < today)[:-1]:
            # When days are reopened, an earlier close's basket comes last, and the later ones are withdrawn.
            if any(other.order >= held[date].order for other in held.values() if other is not held[date]):
                del held[date]
        self.edition += 1

    def withdraw(self, index: str, date: dt.date, stamp: int) -> None:
        """Drop the basket of a close that was withdrawn at `stamp`."""
        self._withdrawn[index, date] = max(stamp, self._withdrawn.get((index, date), 0))
        if (old := self._held.get(index, {}).get(date)) and old.order[0] < stamp:
            del self._held[index][date]
            self.edition += 1

    def retire(self, index: str, after: dt.date) -> None:
        if self._retired.get(index) != after:
            self._retired[index] = after
            self.edition += 1

    def heed(self, status: IndexStatus) -> None:
        """Stop an index that waits on a doubt or is suspended, and let it go on once it has caught up."""
        index = status.index
        before = index in self._suspended, self._awaited.get(index)
        (self._suspended.add if status.suspended else self._suspended.discard)(index)
        if status.doubts or status.suspended:
            self._awaited[index] = dt.date.max
        elif before[1] == dt.date.max:
            self._awaited[index] = status.last_close or dt.date.min
        if before != (index in self._suspended, self._awaited.get(index)):
            self.edition += 1

    def regroup(self) -> None:
        """Call it when `calendar_of` may give other answers."""
        self._by_calendar = None
        self.edition += 1

    def by_calendar(self) -> dict[Calendar, list[str]]:
        """With no baskets yet, the NYSE stands ready."""
        if self._by_calendar is None:
            self._by_calendar = {}
            for index in self._held:
                self._by_calendar.setdefault(self.calendar_of(index), []).append(index)
        return self._by_calendar or {nyse(): []}

    def latest(self, index: str) -> Basket | None:
        held = self._held.get(index)
        return decode_basket(held[max(held)].value) if held else None

    def has(self, index: str, last_close: dt.date, day: dt.date) -> bool:
        """Whether both the basket of its last close and one that could price `day` are here."""
        held = self._held.get(index)
        return bool(held and max(held) >= last_close and min(held) < day)

    def of_close(self, index: str, date: dt.date) -> bytes | None:
        held = self._held.get(index, {}).get(date)
        return held.value if held else None

    def for_day(self, day: dt.date, indices: Iterable[str], all_hours: bool = False) -> list[bytes]:
        """The basket of each one's last close before `day`.

        One that is valid for a later day shows that the exchange has been declared closed on this one.
        """
        chosen = []
        for index in indices:
            if (found := self._last_before(index, day)) and day <= self._retired.get(index, day):
                held = self._held[index][found]
                if all_hours or held.valid_for <= day:
                    chosen.append(held.value)
        return chosen

    def withheld(self, day: dt.date) -> frozenset[str]:
        """The indices that must not tick on `day`.

        One that waits has no basket from its doubted close. The one before has missed that day's rebalance and
        today's splits, and on today's trades it could give out the very level that is being kept back.
        """
        stopped = set(self._suspended)
        for index, awaited in self._awaited.items():
            found = self._last_before(index, day)
            if found and found < awaited and self._held[index][found].valid_for < day:
                stopped.add(index)
        return frozenset(stopped)

    def _last_before(self, index: str, day: dt.date) -> dt.date | None:
        return max([date for date in self._held.get(index, ()) if date < day], default=None)


def decode_basket(value: bytes) -> Basket | None:
    """None for a message that is no whole basket."""
    try:
        basket = _BASKET.decode(value)
    except UNREADABLE:
        return None
    whole = len(basket.symbols) == len(basket.units) == len(basket.prices)
    for each in basket.conversions or ():
        whole &= len(each.pairs) == len(each.closes) == len(each.powers) and all(each.closes)
    return basket if whole else None
