"""The latest exchange rates, and the way from one currency to another."""

import datetime as dt
from collections.abc import Iterable
from math import prod

from msgspec import Struct

from closebell.messages.columns import Columns
from closebell.quant.currencies import Pair, pair_of

# Between crosses that are equally fresh, these common currencies come first.
_PREFERRED = {"USD": 0, "EUR": 1}


class Quote(Struct, array_like=True, frozen=True):
    """One step of a route: multiply by the pair's close, or with a power of -1 divide."""

    symbol: str
    power: int
    dated: dt.date
    close: float


Route = list[Quote]
# By the currency that is sold, and then the one that is bought.
Board = dict[str, dict[str, Quote]]
Quoted = tuple[str, Pair, dt.date, float]


def pairs_in(date: dt.date, columns: Columns) -> list[Quoted]:
    """The exchange rates among one date's prices. They are sorted, so the records' order leaves no trace."""
    closes = zip(columns.get("symbol", ()), columns.get("close", ()), strict=True)
    return sorted((symbol, pair, date, close) for symbol, close in closes if (pair := pair_of(symbol)))


def post(spot: Board, forward: Board, quoted: Iterable[Quoted]) -> None:
    for symbol, pair, date, close in quoted:
        board = forward if pair.forward else spot
        board.setdefault(pair.base, {})[pair.quote] = Quote(symbol, 1, date, close)
        board.setdefault(pair.quote, {})[pair.base] = Quote(symbol, -1, date, close)


def route(board: Board, sold: str, bought: str, today: dt.date) -> Route | None:
    """The freshest way: the pair itself, or else a cross through one common currency."""
    steps = board.get(sold, {})
    direct = [[steps[bought]]] if bought in steps else []
    if direct and steps[bought].dated == today:
        return direct[0]
    common = sorted(steps, key=lambda via: (_PREFERRED.get(via, len(_PREFERRED)), via))
    crosses = [[steps[via], board[via][bought]] for via in common if bought in board[via]]
    return max([*direct, *crosses], key=dated, default=None)


def dated(way: Route) -> dt.date:
    return min(quote.dated for quote in way)


def rate(way: Route) -> float:
    """What one of the currency that is sold buys."""
    return prod(q.close for q in way if q.power > 0) / prod(q.close for q in way if q.power < 0)


def in_words(way: Route) -> str:
    return "1" + "".join(f" {'×' if q.power > 0 else '/'} {q.close} ({q.symbol})" for q in way)
