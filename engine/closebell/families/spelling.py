"""Finds the other ways in which vendors write one ticker."""

import re
from collections.abc import Iterable

_PUNCTUATION = re.compile(r"[\W_]+")
# An exchange's code, as in AAA.N, AAA US Equity, AAA:US and NYSE:AAA.
_EXCHANGE = (re.compile(r"[.:][^.:]*$"), re.compile(r"\s.*"), re.compile(r"^[^:]*:"))


def _plain(symbol: str) -> str:
    return _PUNCTUATION.sub("", symbol).casefold()


def _without_exchange(symbol: str) -> set[str]:
    return {_plain(pattern.sub("", symbol)) for pattern in _EXCHANGE} - {""}


class Spellings:
    """Two symbols are alike if they differ in case or punctuation, or if only one has an exchange's code.

    So BRK.A is not like BRK.B, and nor are tickers that differ by a letter: those are different companies.
    """

    def __init__(self, symbols: Iterable[str]) -> None:
        self._whole: dict[str, set[str]] = {}
        self._bare: dict[str, set[str]] = {}
        for symbol in symbols:
            self._whole.setdefault(_plain(symbol), set()).add(symbol)
            for bare in () if symbol.isalnum() else _without_exchange(symbol):
                self._bare.setdefault(bare, set()).add(symbol)

    def like(self, symbol: str) -> set[str]:
        wholes = (self._whole.get(bare, ()) for bare in _without_exchange(symbol))
        return set(self._bare.get(_plain(symbol), ())).union(*wholes)
