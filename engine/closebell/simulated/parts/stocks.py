"""Simulated stocks: closes driven by factors, yearly accounts, and every kind of corporate action."""

import datetime as dt
from collections import defaultdict
from typing import Any

import numpy as np

from closebell.quant.windows import TRADING_DAYS
from closebell.simulated.market import Market

UNIVERSE = "SIM-LARGE"
INDUSTRIES = ("Consumer", "Energy", "Financials", "Health", "Industrials", "Technology")
_STOCKS = 72
_QUARTER = 63
# These take turns, one every so many days.
_RARE = ("special_dividend", "spinoff", "rename", "merger", "rights", "delete")
_DAYS_BETWEEN_RARE = 47
_SPLIT_ABOVE = 400.0

Tables = dict[str, dict[str, list[Any]]]


def tables(
    market: Market,
    count: int = _STOCKS,
    industries: tuple[str, ...] = INDUSTRIES,
    rare_every: int = _DAYS_BETWEEN_RARE,
) -> Tables:
    stocks = _Stocks(market, count, industries, spares=len(market.dates) // rare_every + 1)
    for day, date in enumerate(market.dates):
        if day:
            stocks.pay_and_split(day, date)
        leaver = None
        if day and day % rare_every == 0:
            leaver = stocks.act(_RARE[day // rare_every % len(_RARE)], date)
        if day == 0 or date.month != market.dates[day - 1].month:
            stocks.month_start(date, first=day == 0)
        stocks.close(day, date)
        if leaver is not None:
            stocks.listed[leaver] = False
    return {name: dict(columns) for name, columns in stocks.tables.items()}


class _Stocks:
    """The companies, with spares that are listed when they are spun off."""

    def __init__(self, market: Market, count: int, industries: tuple[str, ...], spares: int) -> None:
        self.tables: Tables = defaultdict(lambda: defaultdict(list))
        self._random = random = market.random("stocks")
        total, days = count + spares, len(market.dates)
        self._unused = count
        self._symbols = [f"SIM{number:04}" for number in range(total)]
        self._industries = [industries[number % len(industries)] for number in range(total)]
        self.listed = np.arange(total) < count
        self._price = random.uniform(25, 220, total)
        caps = 3e10 * random.lognormal(0, 0.7, total)
        self._shares = caps / self._price
        self._yield = random.choice([0.0, 0.015, 0.03], total)
        self._turnover = random.lognormal(-5, 0.5, total)
        self._margin = random.uniform(0.08, 0.3, total)
        self._revenue = caps / random.uniform(12, 30, total) / self._margin
        self._growth = random.normal(0.06, 0.04, total)
        self._book, self._debt = random.uniform(0.3, 1.5, total), random.uniform(0, 0.8, total)

        # Calm stocks have both a low beta and little risk of their own.
        liveliness = random.uniform(0.5, 1.5, total)
        by_industry = random.normal(0, 0.005, (days, len(industries)))[:, np.arange(total) % len(industries)]
        by_size = np.outer(random.normal(0, 0.002, days), np.log(caps / 3e10))
        own = random.normal(0, 0.011, (days, total))
        self._returns = liveliness * (market.equity_returns[:, None] + own) + by_industry + by_size
        self._returns += (self._yield + 0.06 * (1 - liveliness)) / TRADING_DAYS

    def pay_and_split(self, day: int, date: dt.date) -> None:
        for stock in np.flatnonzero(self.listed & (self._price > _SPLIT_ABOVE)).tolist():
            self._price[stock] /= 4
            self._shares[stock] *= 4
            self._action(date, stock, "split", ratio=4.0)
        due = (np.arange(len(self._price)) + day) % _QUARTER == 0
        for stock in np.flatnonzero(self.listed & due).tolist():
            if amount := round(self._price.item(stock) * self._yield.item(stock) / 4, 2):
                self._price[stock] -= amount
                self._action(date, stock, "dividend", amount=amount)

    def act(self, action: str, date: dt.date) -> int | None:
        """Gives the stock that leaves after today's close, if one does."""
        stock, other = self._random.choice(np.flatnonzero(self.listed), 2, replace=False).tolist()
        price = self._price.item(stock)
        match action:
            case "special_dividend":
                self._price[stock] -= (amount := round(price / 20, 2))
                self._action(date, stock, action, amount=amount)
            case "rights":
                self._price[stock] = (price + 0.25 * (amount := round(price * 0.8, 2))) / 1.25
                self._shares[stock] *= 1.25
                self._action(date, stock, action, ratio=0.25, amount=amount)
            case "spinoff":
                child, self._unused = self._unused, self._unused + 1
                self.listed[child], self._industries[child] = True, self._industries[stock]
                self._price[[stock, child]] = 0.75 * price, 0.5 * price
                self._shares[child] = self._shares[stock] / 2
                self._revenue[[stock, child]] = 0.75 * self._revenue[stock], 0.25 * self._revenue[stock]
                self._action(date, stock, action, ratio=0.5, other=self._symbols[child])
            case "rename":
                self._action(date, stock, action, other=f"{self._symbols[stock]}N")
                self._symbols[stock] += "N"
            case "merger":
                ratio = round(price / self._price.item(other), 4)
                self._shares[other] += ratio * self._shares[stock]
                self._revenue[other] += self._revenue[stock]
                self._action(date, stock, action, ratio=ratio, other=self._symbols[other])
            case "delete":
                self._action(date, stock, action)
        return stock if action in ("merger", "delete") else None

    def month_start(self, date: dt.date, *, first: bool) -> None:
        """A new list each quarter, and accounts each March. The first day brings the three years before it."""
        listed = np.flatnonzero(self.listed).tolist()
        if first or date.month % 3 == 0:
            for stock in listed:
                symbol, industry = self._symbols[stock], self._industries[stock]
                self._row("universe", date=date, universe=UNIVERSE, symbol=symbol, industry=industry)
        last = date.year - (1 if date.month >= 3 else 2)
        for year in range(last - 2, last + 1) if first else [last] if date.month == 3 else []:
            self._revenue *= 1 + self._random.normal(self._growth, 0.04)
            for stock in listed:
                revenue = self._revenue.item(stock)
                profit = revenue * self._margin.item(stock) * self._random.uniform(0.85, 1.15)
                self._row(
                    "fundamentals",
                    date=date,
                    symbol=self._symbols[stock],
                    period_end=dt.date(year, 12, 31),
                    revenue=round(revenue, -3),
                    operating_income=round(profit, -3),
                    net_income=round(0.72 * profit, -3),
                    book_value=round(revenue * self._book.item(stock), -3),
                    debt=round(revenue * self._debt.item(stock), -3),
                    cash=round(revenue * 0.1, -3),
                    shares=round(self._shares.item(stock), 0),
                )

    def close(self, day: int, date: dt.date) -> None:
        self._price = np.maximum(self._price * (1 + self._returns[day]), 0.05)
        listed, prices = np.flatnonzero(self.listed), self.tables["prices"]
        volume = self._shares * self._turnover * self._random.lognormal(0, 0.3, len(self._shares))
        prices["date"] += [date] * len(listed)
        prices["symbol"] += [self._symbols[stock] for stock in listed.tolist()]
        prices["close"] += self._price[listed].round(2).tolist()
        prices["volume"] += volume[listed].round(-2).tolist()

    def _action(self, date: dt.date, stock: int, action: str, **terms: Any) -> None:
        terms = {"ratio": None, "amount": None, "other": None} | terms
        self._row("actions", date=date, symbol=self._symbols[stock], action=action, **terms)

    def _row(self, table: str, **cells: Any) -> None:
        for name, value in cells.items():
            self.tables[table][name].append(value)
