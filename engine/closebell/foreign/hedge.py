"""A monthly currency hedge: each month's end, sell one month forward the foreign currency then held.

Rates here are foreign currency for one of the index's, as the index providers' own formulas have them.
"""

import datetime as dt
from collections.abc import Mapping
from math import fsum
from typing import NamedTuple

from msgspec import Struct

from closebell.families import Day, Workings
from closebell.quant.calendars import Calendar


class Rates(NamedTuple):
    spot: float
    forward: float

    def at(self, to_run: float) -> float:
        """The rate for delivery at the month's end, with that share of the month still to run."""
        return self.spot + to_run * (self.forward - self.spot)


class Sale(Struct, array_like=True):
    """Foreign currency sold at `strike`. At the `spot` of that day it was `weight` of the level."""

    weight: float
    spot: float
    strike: float

    def proceeds(self) -> float:
        return self.weight * self.spot / self.strike

    def cost(self, rate: float) -> float:
        """What it takes to buy it back at a rate. Both are shares of the level when it was sold."""
        return self.weight * self.spot / rate


class Hedge(Struct):
    """The sales for one month, and the two levels at which they were struck."""

    year: int
    month: int
    hedged: float
    unhedged: float
    sales: dict[str, Sale]

    @classmethod
    def strike(
        cls,
        day: Day,
        hedged: float,
        unhedged: float,
        weights: Mapping[str, float],
        rates: Mapping[str, Rates],
    ) -> "Hedge":
        hedge = cls(day.next.year, day.next.month, hedged, unhedged, {})
        to_run = hedge.to_run(day.date, day.calendar)
        for currency, weight in sorted(weights.items()):
            hedge.sales[currency] = Sale(weight, rates[currency].spot, rates[currency].at(to_run))
        return hedge

    def has_run_out(self, day: Day) -> bool:
        return (day.next.year, day.next.month) != (self.year, self.month)

    def to_run(self, date: dt.date, calendar: Calendar) -> float:
        """In calendar days, from the last trading day of the month before to that of this one."""
        start, end = (
            calendar.previous(dt.date(self.year, self.month, 1)),
            calendar.month_end(self.year, self.month),
        )
        return min(max((end - date).days / max((end - start).days, 1), 0.0), 1.0)

    def level(
        self, day: Day, unhedged: float, rates: Mapping[str, Rates], workings: Workings | None
    ) -> float:
        to_run, gains = self.to_run(day.date, day.calendar), []
        for currency, sale in self.sales.items():
            spot, forward = rates[currency]
            marked = rates[currency].at(to_run)
            gains.append(sale.proceeds() - sale.cost(marked))
            if workings:
                workings.step(
                    f"{currency} for the month's end", marked, f"{spot} + {to_run} × ({forward} - {spot})"
                )
                formula = f"weight {sale.weight} × {sale.spot} × (1 / {sale.strike} - 1 / {marked})"
                workings.step(f"{currency} hedge return", gains[-1], formula)
        level = self.hedged * (unhedged / self.unhedged + fsum(gains))
        if workings:
            workings.step("Level", level, f"{self.hedged} × ({unhedged} / {self.unhedged} + {fsum(gains)})")
        return level
