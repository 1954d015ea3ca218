"""Checks of a rate: a wild value, a change of unit, and a series that has stopped."""

import datetime as dt
from itertools import islice, pairwise
from math import inf, log10
from statistics import median_high
from typing import NamedTuple

from closebell.checks.finding import OR_APPROVE, Finding, figure
from closebell.checks.market import Fixing, Market
from closebell.checks.series import NEAR_LIMIT, deviation, goes_back, multiple
from closebell.families import Day
from closebell.families.limits import Limits
from closebell.messages.records import Rate

# How far back a day's checks read. Only the search for a long-dead rate's last value goes further.
HORIZON = dt.timedelta(days=400)
_CENTURY = 36_500
_VALUES = 20
_GAPS = 5
_GAPS_ALLOWED = 3
# A series with one value so far may be monthly.
_UNKNOWN_GAP = 31
# A figure such as a price-earnings ratio is sent as a rate too, and its ordinary moves are many points.
_LEAST_SHARE = 0.25
# Near zero, a real rate can change a hundredfold.
_NEAR_ZERO = 0.2
_MOST_REMEMBERED = 10_000


class Silence(NamedTuple):
    """A rate whose last value is too old. `new` is whether this is the first close at which it is."""

    new: bool


def is_calm(market: Market, day: Day, symbol: str, limits: Limits) -> bool:
    """Whether a rate has a value today that is near the last close's, so that its past need not be read."""
    if (fixing := day.rates.get(symbol)) is None or fixing[0] != day.date:
        return False
    value, last = fixing[1], market.fixed.get((symbol, day.previous))
    if len(market.fixed) > _MOST_REMEMBERED:
        market.fixed.clear()
    market.fixed[symbol, day.date] = value
    return (
        last is not None
        and _is_ordinary(last, value, limits.of("rate_move", symbol))
        and not _is_rescaled(last, value)
    )


def wild_value(
    market: Market, symbol: str, previous: dt.date, date: dt.date, limits: Limits
) -> Finding | None:
    """The verdict on the value that has come since the close of `previous`, if one has."""
    earlier = market.fixings(symbol, date, HORIZON.days)
    latest = next(earlier, None)
    if latest is None or latest[0] <= previous:
        return None
    # Others since that close were never used.
    used = (fixing for fixing in earlier if fixing[0] <= previous)
    value, ceiling = latest[1], limits.of("rate_unit", symbol)
    if (last := next(used, None)) is None:
        found = f"The first value of {symbol} is {figure(value)}. Rates are in percent, so it may be in basis points"
        return (
            _finding(symbol, "rate_unit", f"{found} or stand for none.", [latest])
            if abs(value) > ceiling
            else None
        )
    plain = limits.of("rate_move", symbol)
    rescaled = ceiling < inf and _is_rescaled(last[1], value)
    if not rescaled and _is_ordinary(last[1], value, plain):
        return None
    fixings = [*reversed(list(islice(used, _VALUES))), last, latest]
    moves = [after[1] - before[1] for before, after in pairwise(fixings)]
    if _is_right_again(fixings, moves, min(plain, abs(moves[-1])), ceiling):
        return None
    found = f"{symbol} is {figure(value)} on {latest[0]}, after {figure(last[1])} on {last[0]}."
    if rescaled:
        unit = "as a fraction" if abs(value) < abs(last[1]) else "in basis points"
        return _finding(
            symbol, "rate_unit", f"{found} Rates are in percent, and this may be {unit}.", fixings
        )
    if (usual := deviation(moves[:-1])) is not None:
        if abs(moves[-1]) <= multiple(limits, symbol) * usual:
            return None
        found += f" It usually moves {usual:.2g} points."
    return _finding(
        symbol, "rate_move", f"{found} It may be mistyped, or stand for a missing value.", fixings
    )


def silence(market: Market, symbol: str, previous: dt.date, date: dt.date, limits: Limits) -> Silence | None:
    if (limit := limits.of("rate_stopped", symbol)) == inf:
        return None
    fixings = market.fixings(symbol, date, HORIZON.days + int(limit))
    if (latest := next(fixings, None)) is None:
        return Silence(new=False)
    if (age := (date - latest[0]).days) <= limit:
        return None
    allowed = _allowed([latest, *islice(fixings, _GAPS)], limit)
    return Silence(new=(previous - latest[0]).days <= allowed) if age > allowed else None


def stopped(market: Market, symbol: str, date: dt.date) -> Finding | None:
    """The words for a silence. None for a rate that has never had a value."""
    fixings = list(islice(market.fixings(symbol, date, _CENTURY), _VALUES))
    if not fixings:
        return None
    dated, value = fixings[0]
    message = (
        f"The latest value of {symbol} is {figure(value)}, dated {dated}, which is {(date - dated).days:,} days"
        " old. The series may have stopped or changed its name. Send its new values, or give the index a successor"
        " rate. If the value still holds, approve the day: it is not doubted daily."
    )
    return Finding(symbol, "rate_stopped", message, fixings[::-1], Rate(date, symbol, value))


def _allowed(fixings: list[Fixing], limit: float) -> float:
    gaps = [(later[0] - earlier[0]).days for later, earlier in pairwise(fixings)]
    return max(limit, _GAPS_ALLOWED * (median_high(gaps) if gaps else _UNKNOWN_GAP))


def _is_ordinary(before: float, after: float, plain: float) -> bool:
    return abs(after - before) <= max(plain, _LEAST_SHARE * abs(before))


def _is_rescaled(before: float, after: float) -> bool:
    if before * after <= 0 or 0.1 < after / before < 10 or max(abs(before), abs(after)) < _NEAR_ZERO:
        return False
    tens = abs(log10(abs(after)) - log10(abs(before)))
    return min(abs(tens - 2), abs(tens - 4)) < 0.1


def _is_right_again(fixings: list[Fixing], moves: list[float], large: float, ceiling: float) -> bool:
    *earlier, value = (abs(fixing[1]) for fixing in fixings)
    if min(earlier) > ceiling >= value:
        return True
    lasting = 0.0 if _is_rescaled(fixings[-2][1], fixings[-1][1]) else inf
    return goes_back(moves, NEAR_LIMIT * large, lasting)


def _finding(symbol: str, check: str, found: str, fixings: list[Fixing]) -> Finding:
    date, value = fixings[-1]
    return Finding(
        symbol, check, f"{found} Send the right value, {OR_APPROVE}", fixings, Rate(date, symbol, value)
    )
