"""The fixed income component: a total-return index of the eligible bonds (sections 10, 11 and 14)."""

import datetime as dt
from collections.abc import Mapping
from math import fsum
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from closebell.errors import CalculationError, suggest
from closebell.families.day import Day
from closebell.families.defined_outcome.definition import DefinedOutcomeDefinition
from closebell.families.defined_outcome.eligibility import Screen, is_defaulted
from closebell.families.workings import Workings
from closebell.messages.events import Alert, Event
from closebell.messages.events.defined_outcome import BondRebalance
from closebell.messages.records import BondMark
from closebell.messages.records.quotes import parse_coupon_steps
from closebell.quant.bonds import Bond
from closebell.quant.day_counts import end_of_month

# No bond in default trades at this price.
SOUND_PRICE = 90


def terms_of(mark: BondMark) -> Bond:
    steps = parse_coupon_steps(mark.coupon_steps) if mark.coupon_steps else ()
    return Bond(mark.maturity, mark.coupon, mark.frequency or 2, steps)


def accrued(mark: BondMark, date: dt.date) -> float:
    """A defaulted bond trades flat."""
    return 0.0 if is_defaulted(mark) else terms_of(mark).accrued(date)


def dirty_price(mark: BondMark, date: dt.date) -> float:
    """A carried mark keeps its clean price, and goes on accruing."""
    return mark.price + accrued(mark, date)


class _Priced(NamedTuple):
    """A bond's day, from one mark to the next."""

    before: BondMark
    mark: BondMark
    coupon: float
    dirty: float
    defaults: bool


def _price(before: BondMark, mark: BondMark, day: Day) -> _Priced:
    if is_defaulted(mark):
        return _Priced(before, mark, 0.0, mark.price, not is_defaulted(before))
    # On the day that a coupon steps up, the mark already shows the next period's rate.
    coupon = terms_of(before).coupons_between(day.previous, day.date)
    return _Priced(before, mark, coupon, dirty_price(mark, day.date), False)


class BondBasket(Struct):
    """`level` = `cash` + Σ units × dirty price. It starts at 100 on the index's base date."""

    # Every bond's latest mark, held or not, since any may join at the next rebalance.
    marks: dict[str, BondMark] = field(default_factory=dict)
    # The last undoubted mark of each bond whose latest is in doubt.
    trusted: dict[str, BondMark] = field(default_factory=dict)
    units: dict[str, float] = field(default_factory=dict)
    cash: float = 100.0
    level: float = 100.0
    # The last calendar day of the month whose rebalance comes next.
    due: dt.date = dt.date.max

    def advance(self, index: str, day: Day, workings: Workings | None) -> list[Event]:
        """Take the day's coupons and marks."""
        todays = day.shared(("marks", BondMark), lambda: {mark.id: mark for mark in day.records(BondMark)})
        # Indices that hold the same bond on the same marks price it once.
        priced: dict[str, _Priced] = day.shared(("priced", BondMark), dict)
        marks, values, coupons, defaults = self.marks | todays, [], [self.cash], []
        if workings and self.units:
            workings.section("Bond basket")
        for name, units in self.units.items():
            before, mark = self.marks[name], marks[name]
            # Some vendors flag a default only on its day. A sound price shows that the flag was a slip.
            if before.defaulted and mark.defaulted is None and mark.price < SOUND_PRICE:
                mark = marks[name] = replace(mark, defaulted=True)
            known = priced.get(name)
            if known is None or known.before is not before or known.mark is not mark:
                known = priced[name] = _price(before, mark, day)
            coupons.append(units * known.coupon)
            values.append(units * known.dirty)
            if known.defaults:
                defaults.append(name)
            if workings:
                _explain_bond(mark, day.date, units, known.coupon, workings)
        self.marks, self.cash = marks, fsum(coupons)
        self.level = fsum([self.cash, *values])
        if workings and self.units:
            workings.step("Cash", self.cash, "coupons since the last rebalance")
            workings.step("Basket level", self.level, f"cash + the {len(values)} bonds above")
        fate = "has defaulted. It trades flat, pays no coupon, and leaves at the next rebalance."
        return [
            Alert(index=index, date=day.date, code="bond_defaulted", message=f"Bond {name} {fate}")
            for name in defaults
        ]

    def carried(self, date: dt.date) -> list[str]:
        return [name for name in self.units if self.marks[name].date != date]

    def forget_old_marks(self, screen: Screen) -> None:
        self.marks = {name: mark for name, mark in self.marks.items() if mark.date >= screen.marked_since}
        self.trusted = {name: mark for name, mark in self.trusted.items() if name in self.marks}

    def hold(self, faces: Mapping[str, float], cash: float, day: Day) -> None:
        """Start from these face amounts and this cash, scaled to the basket's level."""
        if absent := sorted(faces.keys() - self.marks.keys()):
            more = f", nor do {len(absent) - 1:,} more" if len(absent) > 1 else ""
            raise CalculationError(
                f"Bond {absent[0]} of `start` has no mark by {day.date}{more}. Send the marks of that day."
                f" {suggest(absent[0], self.marks.keys() - faces.keys())}"
            )
        worth = (face / 100 * dirty_price(self.marks[name], day.date) for name, face in faces.items())
        scale = self.level / fsum([cash, *worth])
        self.units = {name: faces[name] / 100 * scale for name in sorted(faces)}
        self.cash = cash * scale
        self._schedule(day)

    def rebalance(self, rules: DefinedOutcomeDefinition, day: Day, workings: Workings | None) -> list[Event]:
        """14: put the basket's whole value, cash included, into the eligible bonds."""
        screen = Screen(rules, day.date, self._schedule(day))
        failures = {name: screen.failures(self.marks[name]) for name in sorted(self.marks)}
        chosen = [self.marks[name] for name, failed in failures.items() if not failed]
        self.forget_old_marks(screen)

        # 11: weights by market value.
        values = {mark.id: (mark.par_outstanding or 0) * dirty_price(mark, day.date) for mark in chosen}
        total, before = fsum(values.values()), self.units
        self.units = {mark.id: self.level * (mark.par_outstanding or 0) / total for mark in chosen}
        self.cash = 0.0 if chosen else self.level
        event = BondRebalance(
            index=rules.id,
            date=day.date,
            weights={name: value / total for name, value in values.items()},
            added=[name for name in self.units if name not in before],
            removed=[name for name in before if name not in self.units],
            left_out={name: failed for name, failed in failures.items() if failed},
        )
        if workings:
            self._explain_rebalance(event, total, workings)
        if chosen:
            return [event]
        message = (
            f"None of {len(failures):,} bonds is eligible, so the basket is cash until the next rebalance."
            " The bond_rebalance event says why."
        )
        return [event, Alert(index=rules.id, date=day.date, code="no_eligible_bonds", message=message)]

    def values(self, date: dt.date) -> dict[str, float]:
        return {name: units * dirty_price(self.marks[name], date) for name, units in self.units.items()}

    def average_yield(self, date: dt.date, workings: Workings | None) -> float:
        """Σ BY × BW of equation 10, as a fraction. The weights have floated since the rebalance (11.c)."""
        values = self.values(date)
        total = fsum(values.values())
        yields = {name: _yield_of(self.marks[name], date) for name in values}
        average = fsum(yields[name] * value / total for name, value in values.items()) / 100
        if workings:
            workings.section("Bond yield")
            for name, value in values.items():
                mark = self.marks[name]
                unmarked = "in default" if is_defaulted(mark) else "solved from its price"
                source = unmarked if mark.ytm is None else "as marked"
                workings.step(f"{name} yield", yields[name], f"percent, {source}; weight {value / total}")
            workings.step("Basket yield", average, "Σ weight × yield / 100")
        return average

    def _schedule(self, day: Day) -> dt.date:
        """Set the next rebalance. Gives the end of the month that today's holdings were chosen for."""
        # It is a day late if the month's last trading day was closed without notice.
        month_end = min(self.due, end_of_month(day.date))
        self.due = end_of_month(month_end, 1) if day.next > month_end else month_end
        return month_end

    def _explain_rebalance(self, event: BondRebalance, total: float, workings: Workings) -> None:
        workings.section("Bond rebalance")
        for name in event.added:
            _cite(self.marks[name], event.date, workings)
        for name, weight in event.weights.items():
            mark = self.marks[name]
            how = f"par {mark.par_outstanding} × dirty price {dirty_price(mark, event.date)} / {total}"
            workings.step(f"{name} weight", weight, how)
        for name, failed in event.left_out.items():
            workings.step(f"{name} left out", failed)


def _yield_of(mark: BondMark, date: dt.date) -> float:
    if mark.ytm is not None:
        return mark.ytm
    if is_defaulted(mark):
        # What it promises will not be paid, and so cannot pay for options.
        return 0.0
    try:
        return terms_of(mark).yield_to_maturity(date, mark.price)
    except (ArithmeticError, ValueError):
        raise CalculationError(
            f"Bond {mark.id} has no yield at a price of {mark.price} and a maturity of {mark.maturity}."
            f" Correct its mark of {mark.date}, or give its `ytm`."
        ) from None


def _cite(mark: BondMark, date: dt.date, workings: Workings) -> None:
    note = "" if mark.date == date else "carried"
    workings.input("bond, clean price", BondMark, (mark.id,), mark.date, mark.price, note)


def _explain_bond(mark: BondMark, date: dt.date, units: float, coupon: float, workings: Workings) -> None:
    _cite(mark, date, workings)
    how = f"{units} × ({mark.price} + accrued {accrued(mark, date)})"
    if is_defaulted(mark):
        workings.corrected("a defaulted bond trades flat and pays no coupon")
        how = f"{units} × {mark.price}: it is in default, and trades flat"
    workings.step(mark.id, units * dirty_price(mark, date), how)
    if coupon:
        workings.step(f"{mark.id} coupon", units * coupon, f"{units} × {coupon}, into cash")
