"""Slow-moving facts about stocks: universes, company accounts and supplied risk models."""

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
    # Only an index that asks for these reads them, so it is the index that checks their range.
    free_float: Finite | None = None
    weight: Finite | None = None
    country: Name | None = None
    issuer: Name | None = None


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


class Exposure(Record, tag="exposure"):
    """A stock's exposure to one factor of a supplied risk model. A date's lines replace all earlier ones."""

    topic = "reference"
    file = "exposures"
    key = ("model", "symbol", "factor")

    model: Name
    symbol: Name
    factor: Name
    exposure: Finite


class FactorCovariance(Record, tag="factor_covariance"):
    """The annual covariance of two factors' returns, as fractions. A date's lines replace all earlier ones."""

    topic = "reference"
    file = "factor_covariances"
    key = ("model", "factor", "other")

    model: Name
    factor: Name
    other: Name
    covariance: Finite


class SpecificRisk(Record, tag="specific_risk"):
    """A stock's annual volatility beyond its factors, as a fraction. A date's lines replace all earlier ones."""

    topic = "reference"
    file = "specific_risks"
    key = ("model", "symbol")

    model: Name
    symbol: Name
    specific_risk: Annotated[float, Meta(ge=0, le=5)]
