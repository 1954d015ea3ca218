"""Option quotes and bond marks."""

import datetime as dt
from functools import lru_cache
from typing import Annotated, Literal

from msgspec import Meta

from closebell.messages.records.base import LARGEST, Finite, Name, NonNegative, Positive, Record

_FREQUENCIES = (None, 0, 1, 2, 3, 4, 6, 12)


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
    """A bond's clean price per 100, with its terms. The coupon and the yield are in percent.

    `frequency` is coupons a year, 2 if absent. `coupon_steps`, such as "2027-06-15=4.5 2028-06-15=5", gives the
    rate of the coupon periods that start on or after each date. A descriptive field that is absent passes its
    test of eligibility.
    """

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
    frequency: Annotated[int, Meta(ge=0, le=12)] | None = None
    coupon_steps: Annotated[str, Meta(min_length=1, max_length=2000)] | None = None
    currency: Name | None = None
    issuer_type: Name | None = None
    registration: Name | None = None
    coupon_type: Name | None = None
    seniority: Name | None = None
    structure: Name | None = None
    callable: bool | None = None
    putable: bool | None = None
    sinking_fund: bool | None = None
    perpetual: bool | None = None
    convertible: bool | None = None
    warrants: bool | None = None
    drd_eligible: bool | None = None
    qdi_eligible: bool | None = None
    defaulted: bool | None = None

    def __post_init__(self) -> None:
        if self.frequency not in _FREQUENCIES or (self.frequency == 0 and (self.coupon or self.coupon_steps)):
            raise ValueError(
                f"`frequency` is {self.frequency}. Give 1, 2, 3, 4, 6 or 12 coupons a year, or 0 if it pays none"
            )
        if self.coupon_steps:
            parse_coupon_steps(self.coupon_steps)


@lru_cache(maxsize=4096)
def parse_coupon_steps(text: str) -> tuple[tuple[dt.date, float], ...]:
    """Each step's date and rate, oldest first."""
    try:
        pairs = [step.split("=") for step in text.replace(";", " ").split()]
        steps = {dt.date.fromisoformat(date): float(rate) for date, rate in pairs}
        if len(steps) == len(pairs) and all(0 <= rate <= LARGEST for rate in steps.values()):
            return tuple(sorted(steps.items()))
    except ValueError:
        pass
    raise ValueError(
        f"`coupon_steps` is {text[:80]!r}. Give each date once with its rate, such as 2027-06-15=4.5 2028-06-15=5"
    )
