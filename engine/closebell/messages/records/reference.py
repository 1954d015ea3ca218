"""Slow-moving facts about stocks: universes and company accounts."""

import datetime as dt
from typing import Annotated

from msgspec import Meta

from closebell.messages.records.base import Finite, Name, Positive, Record


class Member(Record, tag="member"):
    """One line of a universe. The lines that share a date are its whole list."""

    topic = "reference"
    file = "universe"
    key = ("universe", "symbol")
    announced = True

    universe: Name
    symbol: Name
    industry: Name | None = None
    market_cap: Positive | None = None
    rbp: Annotated[float, Meta(ge=0, le=1)] | None = None


class Fundamental(Record, tag="fundamental"):
    """A company's accounts for one period, dated on the day they became known."""

    topic = "reference"
    file = "fundamentals"
    key = ("symbol", "period_end")

    symbol: Name
    period_end: dt.date
    revenue: Finite | None = None
    operating_income: Finite | None = None
    net_income: Finite | None = None
    operating_cash_flow: Finite | None = None
    capex: Finite | None = None
    book_value: Finite | None = None
    debt: Finite | None = None
    cash: Finite | None = None
    shares: Finite | None = None
