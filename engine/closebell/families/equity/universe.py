"""What is known of the companies: the universe's latest list, and their accounts."""

import datetime as dt
from collections.abc import Iterable
from math import fsum

from msgspec import Struct, field

from closebell.families.day import Day
from closebell.families.equity.portfolio import Portfolio, Vector
from closebell.messages.records import Fundamental, Member

_REPORTS_KEPT = 44


class Listing(Struct, array_like=True, gc=False):
    industry: str
    market_cap: float | None
    rbp: float | None
    free_float: float | None
    weight: float | None
    country: str
    issuer: str


class Report(Struct, array_like=True, gc=False):
    """The parts of a year's accounts that the stand-ins read."""

    period_end: dt.date
    revenue: float | None
    operating_income: float | None
    net_income: float | None
    book_value: float | None
    debt: float | None
    cash: float | None


class Universe(Struct):
    """Everything is by slot."""

    listed_on: dt.date | None = None
    members: dict[int, Listing] = field(default_factory=dict)
    # The sum of the list's weights, with those of members that have since been deleted.
    listed_weight: float = 0.0
    # Oldest period first.
    reports: dict[int, list[Report]] = field(default_factory=dict)
    # The period of the share count that the portfolio has.
    counted: dict[int, dt.date] = field(default_factory=dict)

    def take_list(self, name: str, stocks: Portfolio, day: Day) -> bool:
        """Gives whether a list has come since the last close."""
        if not (lines := new_list(name, day)):
            return False
        self.listed_on = lines[0].date
        self.listed_weight = fsum(line.weight or 0.0 for line in lines)
        self.members = {
            slot: Listing(
                line.industry or "",
                line.market_cap,
                line.rbp,
                line.free_float,
                line.weight,
                line.country or "",
                line.issuer or "",
            )
            for slot, line in zip(stocks.find((line.symbol for line in lines), day), lines, strict=True)
        }
        return True

    def imply_shares(self, stocks: Portfolio, closes: Vector) -> None:
        """Turn the list's market caps into shares, so that they move with the price until the next list.

        `closes` are those of the list's date, for a share as it is today.
        """
        stocks.implied[:] = 0.0
        for slot, listing in self.members.items():
            if listing.market_cap and closes[slot]:
                stocks.implied[slot] = listing.market_cap * stocks.exchange_rate(slot) / closes[slot]

    def take_accounts(
        self, accounts: Iterable[Fundamental], stocks: Portfolio, day: Day, *, keep: bool
    ) -> None:
        """Take the share counts, and with `keep` the rest. A later filing for a period replaces the earlier."""
        filed = sorted(accounts, key=lambda each: (each.date, each.period_end, each.symbol))
        for slot, each in zip(stocks.find((each.symbol for each in filed), day), filed, strict=True):
            if each.shares and each.shares > 0 and each.period_end >= self.counted.get(slot, dt.date.min):
                stocks.reported[slot], self.counted[slot] = each.shares, each.period_end
            if keep:
                report = Report(*(getattr(each, name) for name in Report.__struct_fields__))
                periods = {old.period_end: old for old in (*self.reports.get(slot, ()), report)}
                self.reports[slot] = [periods[end] for end in sorted(periods)[-_REPORTS_KEPT:]]

    def market_cap(self, stocks: Portfolio, slot: int) -> float:
        """Zero if it is not known."""
        price = stocks.price.item(slot)
        if supplied := self.members[slot].market_cap:
            return price * stocks.implied.item(slot) or supplied * stocks.exchange_rate(slot)
        return price * stocks.reported.item(slot)


def new_list(name: str, day: Day) -> list[Member]:
    """The lines of a universe's latest list since the last close, if it has one."""
    return day.records(Member) and day.shared("equity lists", lambda: _latest_lists(day)).get(name, [])


def _latest_lists(day: Day) -> dict[str, list[Member]]:
    lists: dict[str, list[Member]] = {}
    for line in sorted(day.records(Member), key=lambda line: (line.date, line.symbol)):
        if line.universe not in lists or lists[line.universe][0].date < line.date:
            lists[line.universe] = []
        lists[line.universe].append(line)
    return lists
