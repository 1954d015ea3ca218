"""Figures and dates as a factsheet prints them."""

import datetime as dt
from decimal import ROUND_HALF_UP, Context, Decimal

# In English, whatever the machine's locale.
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
NONE = "–"


def number(value: float | None, decimals: int = 2) -> str:
    if value is None or value != value:
        return NONE
    return f"{value:z,.{decimals}f}".replace("-", "−")


def percent(value: float | None, decimals: int = 2) -> str:
    return NONE if value is None or value != value else f"{number(100 * value, decimals)}%"


def rounded(level: float, decimals: int) -> str:
    """Half up, as in the licensees' files."""
    exact = Context(prec=330, rounding=ROUND_HALF_UP)
    return f"{Decimal(repr(level)).quantize(Decimal(1).scaleb(-decimals), context=exact):,f}"


def day(date: dt.date | None) -> str:
    return f"{date.day} {MONTHS[date.month - 1]} {date.year}" if date else NONE


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def ratio(annual_return: float | None, volatility: float | None) -> float | None:
    """No rate is taken off, so it is no Sharpe ratio."""
    return annual_return / volatility if annual_return is not None and volatility else None
