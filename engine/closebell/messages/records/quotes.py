"""Option quotes and bond marks."""

import datetime as dt
from typing import Literal

from closebell.messages.records.base import Finite, Name, NonNegative, Positive, Record


class OptionQuote(Record, tag="option"):
    """The closing bid and ask of one listed contract."""

    topic = "options"
    file = "options"
    key = ("underlying", "expiry", "right", "strike")
    is_close = True

    underlying: Name
    expiry: dt.date
    right: Literal["C", "P"]
    strike: Positive
    bid: NonNegative
    ask: NonNegative


class BondMark(Record, tag="bond"):
    """A bond's clean price per 100, with its terms. The coupon and the yield are in percent."""

    topic = "bonds"
    file = "bonds"
    key = ("id",)
    is_close = True

    id: Name
    price: Positive
    coupon: NonNegative
    maturity: dt.date
    par_outstanding: NonNegative | None = None
    ytm: Finite | None = None
    rating_sp: Name | None = None
    rating_moodys: Name | None = None
    rating_fitch: Name | None = None
    country: Name | None = None
