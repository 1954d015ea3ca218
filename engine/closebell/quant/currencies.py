"""What the names of currencies and of exchange rates mean."""

import re
from functools import lru_cache
from typing import NamedTuple

# The hundredths in which some exchanges quote. Only its small letter tells GBp from GBP.
_HUNDREDTHS = {
    "GBp": "GBP",
    "GBX": "GBP",
    "PENCE": "GBP",
    "ZAC": "ZAR",
    "ILA": "ILS",
    "USX": "USD",
    "USd": "USD",
}
_PAIR = re.compile(r"([A-Z]{3})/?([A-Z]{3})(1M)?(?:=X)?")
# Where a price in each currency is taken to trade. Paris closes only on days that the euro's other exchanges do.
HOME_EXCHANGES = {
    "AUD": "XASX",
    "BRL": "BVMF",
    "CAD": "XTSE",
    "CHF": "XSWX",
    "CNY": "XSHG",
    "DKK": "XCSE",
    "EUR": "XPAR",
    "GBP": "XLON",
    "HKD": "XHKG",
    "INR": "XBOM",
    "JPY": "XTKS",
    "KRW": "XKRX",
    "MXN": "XMEX",
    "NOK": "XOSL",
    "NZD": "XNZE",
    "SEK": "XSTO",
    "SGD": "XSES",
    "TWD": "XTAI",
    "USD": "XNYS",
    "ZAR": "XJSE",
}


class Unit(NamedTuple):
    """What a price is quoted in: `parts` of it make one of `currency`."""

    currency: str
    parts: int


class Pair(NamedTuple):
    """A price that is so many of `quote` for one of `base`: spot, or the outright forward of one month."""

    base: str
    quote: str
    forward: bool


@lru_cache(maxsize=1024)
def unit_of(label: str) -> Unit:
    label = label.strip()
    whole = _HUNDREDTHS.get(label) or _HUNDREDTHS.get(label.upper())
    return Unit(whole, 100) if whole else Unit(label.upper(), 1)


def is_currency(label: str) -> bool:
    return re.fullmatch("[A-Z]{3}", unit_of(label).currency) is not None


@lru_cache(maxsize=65_536)
def pair_of(symbol: str) -> Pair | None:
    """EURUSD, EUR/USD and EURUSD=X are the spot rate, and EURUSD1M is the forward."""
    found = _PAIR.fullmatch(symbol)
    return Pair(found[1], found[2], bool(found[3])) if found and found[1] != found[2] else None
