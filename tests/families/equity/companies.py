"""A made-up market of companies that do all sorts of things, priced as a holder who gains nothing would have it.

It follows companies, not tickers, and shares no code with the engine.
"""

import datetime as dt
import random
from dataclasses import dataclass, field

from closebell.messages.records import Action, Member, Price
from tests.desk import sessions

# They take in two weekends, and the whole of a quarterly review.
DATES = sessions("2024-03-05", 12)


@dataclass(eq=False)
class Company:
    ticker: str
    price: float
    # Whether it has had a close.
    quoted: bool = False
    children: list = field(default_factory=list)

    def unquoted_heirs(self):
        for child in self.children:
            yield from [] if child.quoted else [child]
            yield from child.unquoted_heirs()


class Companies:
    """`naming` seeds the tickers alone, and `moves` is the size of the daily moves that are no action's doing.

    With `dips`, a child may have no close though its parent does, and nobody pays an ordinary dividend.
    """

    def __init__(self, seed, *, naming=0, gaps=0.25, moves=0.0, dips=False):
        self._chance, self._dips = random.Random(seed), dips
        self._tickers = [f"{a}{b}" for a in "ABCDEFGHJKLMNPQRSTUVWXYZ" for b in "ABCDEFGHJK"]
        random.Random(naming).shuffle(self._tickers)
        self._alive = [Company(self._tickers.pop(), 20.0 + 9 * number) for number in range(9)]
        self.records = []
        # By date and ticker: the last close, after the day's actions and before its move.
        self.implied = {}
        for date in DATES:
            self._must_close = set(self._alive) if date in (DATES[0], DATES[-1]) else set()
            if date.weekday() == 0:
                self._act(date - dt.timedelta(2), 0.3)
                self._list(date - dt.timedelta(1), 0.5)
            if date != DATES[0]:
                self._act(date, 1.0)
            self._close(date, 0.0 if date == DATES[-1] else gaps, moves)
            self._list(date, 1.0 if date == DATES[0] else 0.25)
            if date != DATES[0]:
                self._leave(date)

    def _some(self, chance, *, quoted=False):
        return [
            each for each in self._alive if self._chance.random() < chance and (each.quoted or not quoted)
        ]

    def _act(self, date, often):
        size = self._chance.uniform

        def add(company, kind, **terms):
            self.records.append(Action(date, company.ticker, kind, **terms))

        for company in self._some(0.05 * often):
            add(company, "rename", other=(new := self._tickers.pop()))
            company.ticker = new
        for company in self._some(0.1 * often):
            add(company, "split", ratio=(ratio := self._chance.choice([0.1, 1.5, 2.0, 7.0])))
            company.price /= ratio
        for company in self._some(0.08 * often, quoted=True):
            add(company, "special_dividend", amount=(amount := company.price * size(0.01, 0.3)))
            company.price -= amount
        paying = [] if self._dips else self._some(0.3 * often)
        dividends = {company: company.price * size(0.01, 0.1) for company in paying}
        for company, amount in dividends.items():
            add(company, "dividend", amount=amount * 0.75)
            add(company, "dividend", amount=amount * 0.25, id="extra")
        for company in self._some(0.12 * often, quoted=True):
            ratio, price = size(0.1, 2), company.price * self._chance.choice([0.2, 0.8, 50])
            add(company, "rights", ratio=ratio, amount=price)
            if price < company.price:
                company.price = (company.price + ratio * price) / (1 + ratio)
                dividends[company] = dividends.get(company, 0) / (1 + ratio)
        # The loop reaches the children that it adds, which may spin off their own.
        for place, company in enumerate(self._alive):
            while self._chance.random() < 0.07 * often:
                later = [
                    each
                    for each in self._alive[place + 1 :]
                    if each.quoted and not any(each.unquoted_heirs())
                ]
                later = [each for each in later if each not in self._must_close]
                if company.quoted and later and often == 1 and self._chance.random() < 0.25:
                    self._must_close.add(child := self._chance.choice(later))
                else:
                    self._alive.append(child := Company(self._tickers.pop(), size(5, 50)))
                    company.children.append(child)
                worth = company.price * size(0.05, 0.25)
                add(company, "spinoff", ratio=worth / child.price, other=child.ticker)
                company.price -= worth
        for company, amount in dividends.items():
            company.price -= amount

    def _close(self, date, gaps, moves):
        closing = {*self._some(1 - gaps), *self._must_close}
        for company in [] if self._dips else list(closing):
            closing.update(company.unquoted_heirs())
        for company in self._alive:
            self.implied[date, company.ticker] = company.price
            company.price *= 1 + self._chance.uniform(-moves, moves)
            if company in closing:
                company.quoted = True
                self.records.append(Price(date, company.ticker, company.price))

    def _list(self, date, chance):
        if self._chance.random() < chance:
            for company in dict.fromkeys([*self._alive[:3], *self._some(0.7)]):
                cap = self._chance.uniform(1e8, 1e9)
                self.records.append(Member(date, "U", company.ticker, market_cap=cap))

    def _leave(self, date):
        # The first three stay, so that the index always holds something.
        leavers = [each for each in self._some(0.1, quoted=True) if each not in self._alive[:3]]
        for place, company in enumerate(leavers):
            buyers = leavers[place + 1 :] * 4 + [each for each in self._alive if each not in leavers]
            buyer = self._chance.choice(buyers)
            if self._chance.random() < 0.7:
                ratio = company.price / buyer.price * self._chance.uniform(0.5, 1)
                self.records.append(Action(date, company.ticker, "merger", ratio=ratio, other=buyer.ticker))
            else:
                self.records.append(Action(date, company.ticker, "delete"))
        self._alive = [each for each in self._alive if each not in leavers]
