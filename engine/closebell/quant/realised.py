"""Daily realised volatility and correlation, from trades."""

import datetime as dt
from collections.abc import Collection, Iterable, Iterator
from itertools import combinations, pairwise
from math import fsum, log, sqrt
from zoneinfo import ZoneInfo

from closebell.messages.records import Action, Rate, Trade
from closebell.messages.records.market import in_order
from closebell.quant.calendars import Calendar
from closebell.quant.windows import TRADING_DAYS

Print = tuple[dt.datetime, float]


def volatility_symbol(symbol: str) -> str:
    return f"{symbol}:VOL"


def correlation_symbol(one: str, other: str) -> str:
    return f"{min(one, other)}:{max(one, other)}:CORR"


class Sampler:
    """Keeps each session's first trade and the last of each interval, so trades may come in any order."""

    def __init__(self, symbols: Collection[str], calendar: Calendar, minutes: int) -> None:
        self._calendar, self._zone = calendar, ZoneInfo(calendar.zone)
        self._step = dt.timedelta(minutes=minutes)
        self._hours: dict[dt.date, tuple[dt.datetime, dt.datetime]] = {}
        # By symbol, date and interval. Interval 0 is the first trade.
        self.sampled: dict[str, dict[dt.date, dict[int, Print]]] = {symbol: {} for symbol in sorted(symbols)}

    def add(self, trades: Iterable[Trade]) -> None:
        for trade in trades:
            if trade.symbol not in self.sampled:
                continue
            date = trade.time.astimezone(self._zone).date()
            if not self._calendar.is_open(date):
                continue
            if date not in self._hours:
                self._hours[date] = self._calendar.hours(date)
            opens, closes = self._hours[date]
            if opens <= trade.time <= closes:
                session, new = self.sampled[trade.symbol].setdefault(date, {}), (trade.time, trade.price)
                session[0] = min(session.get(0, new), new)
                if interval := self._interval(trade.time, opens):
                    session[interval] = max(session.get(interval, new), new)

    def figures(self, actions: Iterable[Action]) -> Iterator[Rate]:
        """Annual volatilities in percent, and each pair's correlation, for each day that follows one with trades."""
        overnight: dict[tuple[str, dt.date], dict[tuple[dt.date, tuple[str, ...]], Action]] = {}
        for action in actions:
            if action.symbol in self.sampled and action.date < self._calendar.last:
                key = (action.symbol, self._calendar.on_or_after(action.date))
                overnight.setdefault(key, {})[action.date, action.identity] = action
        for date in sorted(self._hours):
            returns = {
                symbol: self._returns(symbol, date, overnight.get((symbol, date), {}).values())
                for symbol, days in self.sampled.items()
                if date in days and self._calendar.previous(date) in days
            }
            variances = {symbol: fsum([r * r for r in each]) for symbol, each in returns.items()}
            for symbol, variance in variances.items():
                yield Rate(date, volatility_symbol(symbol), 100 * sqrt(TRADING_DAYS * variance))
            for one, other in combinations(returns, 2):
                cross = fsum([a * b for a, b in zip(returns[one], returns[other], strict=True)])
                scale = sqrt(variances[one] * variances[other])
                yield Rate(
                    date, correlation_symbol(one, other), min(max(cross / scale, -1.0), 1.0) if scale else 0.0
                )

    def _returns(self, symbol: str, date: dt.date, actions: Iterable[Action]) -> list[float]:
        """Log returns: overnight, then each interval's. An interval with no trade has a return of 0."""
        session, (opens, closes) = self.sampled[symbol][date], self._hours[date]
        prior, cash = max(self.sampled[symbol][self._calendar.previous(date)].values())[1], 0.0
        for action in sorted(in_order(actions), key=lambda a: (a.date, a.action != "split", a.action)):
            if action.action == "split" and action.ratio:
                prior, cash = prior / action.ratio, cash / action.ratio
            elif action.action in ("dividend", "special_dividend"):
                cash += action.amount or 0.0
        path = [session[0][1]]
        for interval in range(1, self._interval(closes, opens) + 1):
            path.append(session[interval][1] if interval in session else path[-1])
        return [log((path[0] + cash) / prior), *(log(after / before) for before, after in pairwise(path))]

    def _interval(self, time: dt.datetime, opens: dt.datetime) -> int:
        """An interval includes its end."""
        return -((opens - time) // self._step)
