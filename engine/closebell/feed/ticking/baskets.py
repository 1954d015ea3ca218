"""Keeps each index's latest baskets, and says which one prices a day."""

import datetime as dt

import msgspec
from msgspec import Struct

from closebell.messages.outputs import Basket

_BASKET = msgspec.json.Decoder(Basket)


class _Heading(Struct, gc=False):
    index: str
    date: dt.date
    valid_for: dt.date


_HEADING = msgspec.json.Decoder(_Heading)


class Baskets:
    """They stay undecoded until needed, since nearly all of the topic's history is passed over.

    `edition` changes whenever anything here does.
    """

    def __init__(self) -> None:
        self.edition = 0
        self._held: dict[str, dict[dt.date, tuple[dt.date, bytes]]] = {}
        self._retired: dict[str, dt.date] = {}

    def add(self, value: bytes, today: dt.date) -> None:
        """Keep what could price `today` or a later day. Raises `msgspec.DecodeError`."""
        heading = _HEADING.decode(value)
        held = self._held.setdefault(heading.index, {})
        held[heading.date] = (heading.valid_for, value)
        # A basket that passes over a date shows that a late closure has withdrawn that date's close.
        for date in [date for date in held if heading.date < date < heading.valid_for]:
            del held[date]
        for date in sorted(date for date in held if date < today)[:-1]:
            del held[date]
        self.edition += 1

    def retire(self, index: str, after: dt.date) -> None:
        self._retired[index] = after
        self.edition += 1

    def latest(self, index: str) -> Basket | None:
        held = self._held.get(index)
        return decode_basket(held[max(held)][1]) if held else None

    def for_day(self, day: dt.date, all_hours: bool = False) -> list[bytes]:
        """The basket of each index's last close before `day`.

        One that is valid for a later day shows that the exchange has been declared closed on this one.
        """
        chosen = []
        for index, held in self._held.items():
            last_close = max((date for date in held if date < day), default=None)
            if last_close and day <= self._retired.get(index, day):
                valid_for, value = held[last_close]
                if all_hours or valid_for <= day:
                    chosen.append(value)
        return chosen


def decode_basket(value: bytes) -> Basket | None:
    """None for a message that is no whole basket."""
    try:
        basket = _BASKET.decode(value)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    return basket if len(basket.symbols) == len(basket.units) == len(basket.prices) else None
