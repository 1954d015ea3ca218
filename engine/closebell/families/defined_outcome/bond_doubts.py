"""Reasons to doubt the marks that a close used. None of this changes a value."""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping
from math import fsum

import msgspec

from closebell.families.defined_outcome.basket import SOUND_PRICE, BondBasket, terms_of
from closebell.families.defined_outcome.eligibility import is_defaulted
from closebell.families.defined_outcome.option_doubts import OR_APPROVE
from closebell.families.limits import Limits
from closebell.messages.events import Doubt
from closebell.messages.records import BondMark

# With more bonds than this at fault in one way, a single doubt speaks for them all.
_MOST_NAMED = 3
# No coupon steps by so many points, and no issue's size changes so manyfold.
_LARGEST_STEP, _LARGEST_TAP = 5, 3
# A first marked yield may be so many points from its price's, since vendors' conventions differ.
_FIRST_YIELD_GAP = 5

# A check, and what it found.
Fault = tuple[str, str]


class BondChecks:
    """`before` holds the marks as they stood at the last close."""

    def __init__(
        self, index: str, limits: Limits, date: dt.date, basket: BondBasket, before: Mapping[str, BondMark]
    ) -> None:
        self._index, self._limits, self._date = index, limits, date
        self._basket, self._before = basket, before

    def marks(self, used: Collection[str], rebalanced: bool) -> list[Doubt]:
        """Every bond is followed, since any may join, but only those in `used` are doubted."""
        basket, found = self._basket, dict[str, list[tuple[BondMark, str]]]()
        for name, mark in basket.marks.items():
            before = self._before.get(name, mark)
            if before is mark:
                continue
            trusted = basket.trusted.pop(name, before)
            # A right mark after a wrong one is no fault.
            if (fault := self._fault(before, mark)) and self._fault(trusted, mark):
                basket.trusted[name] = trusted
                if name in used and (rebalanced or fault[0] != "bond_par"):
                    found.setdefault(fault[0], []).append((mark, fault[1]))
        return [doubt for check in sorted(found) for doubt in self._speak(check, found[check])]

    def yields(self) -> list[Doubt]:
        """On the day of a roll: the marked yields that have left their prices', and so move the credit."""
        basket, shifts = self._basket, {}
        for name, value in basket.values(self._date).items():
            mark = basket.marks[name]
            if mark.ytm is None or (solved := _solved(mark, self._date)) is None:
                continue
            before, gap, usual = self._before.get(name, mark), abs(mark.ytm - solved), float(_FIRST_YIELD_GAP)
            if abs(100 * mark.ytm - solved) < gap:
                usual = 0.0
            elif before is not mark and before.ytm is not None:
                usual = abs(before.ytm - (_solved(before, before.date) or 0.0))
            shifts[name] = (value / basket.level * max(gap - usual, 0), solved)
        total = fsum(shift for shift, _ in shifts.values())
        worst = max(sorted(shifts), key=shifts.__getitem__, default="")
        if total <= self._limits.of("bond_yield", worst):
            return []
        mark = basket.marks[worst]
        message = (
            f"Bond {worst} is marked at a yield of {mark.ytm:.10g}%, but its price of {mark.price:.10g} gives"
            f" {shifts[worst][1]:.2f}%. Such gaps move the basket's yield by {total:.2f} points, and so today's"
            f" cap. Yields are in percent. Correct the mark, {OR_APPROVE}"
        )
        return [self._doubt(worst, "bond_yield", message, mark)]

    def _fault(self, before: BondMark, mark: BondMark) -> Fault | None:
        change = mark.price - before.price
        if abs(change) > 100 * self._limits.of("bond_move", mark.id) and not (
            change < 0 and is_defaulted(mark) and not is_defaulted(before)
        ):
            return "bond_move", f"went from {before.price:.10g} to {mark.price:.10g}"
        if mark.maturity != before.maturity:
            return "bond_terms", f"matures on {mark.maturity}, where it was {before.maturity}"
        if mark.price >= SOUND_PRICE and is_defaulted(mark) and not is_defaulted(before):
            return "bond_terms", f"is marked as in default, at a price of {mark.price:.10g}"
        if mark.coupon != before.coupon and not _may_step(before, mark):
            return "bond_terms", f"has a coupon of {mark.coupon:.10g}%, where it was {before.coupon:.10g}%"
        if mark.coupon and (mark.frequency or 2) != (before.frequency or 2):
            return "bond_terms", f"pays {mark.frequency or 2} coupons a year, not {before.frequency or 2}"
        par, was = mark.par_outstanding, before.par_outstanding
        if par and was and max(par / was, was / par) > _LARGEST_TAP:
            return "bond_par", f"has a par outstanding of {par:,.0f}, where it was {was:,.0f}"
        return None

    def _speak(self, check: str, faults: list[tuple[BondMark, str]]) -> Iterator[Doubt]:
        faults.sort(key=lambda fault: fault[0].id)
        if len(faults) > _MOST_NAMED:
            mark, found = faults[0]
            message = (
                f"Bond {mark.id} {found}, and {len(faults) - 1:,} more of the basket's bonds changed in that way."
                f" The delivery may be in another unit, or its columns mixed up. Send it again, {OR_APPROVE}"
            )
            yield self._doubt(self._index, check, message)
            return
        for mark, found in faults:
            message = f"Bond {mark.id} {found}. The mark may be mistyped, or another bond's. Correct it, {OR_APPROVE}"
            yield self._doubt(mark.id, check, message, mark)

    def _doubt(self, symbol: str, check: str, message: str, mark: BondMark | None = None) -> Doubt:
        shown = [self._before[mark.id], mark] if mark and check == "bond_move" else []
        return Doubt(
            index=self._index,
            date=self._date,
            symbol=symbol,
            check=check,
            message=message,
            recent=[(each.date, each.price) for each in shown],
            record=msgspec.to_builtins(mark),
        )


def _may_step(before: BondMark, mark: BondMark) -> bool:
    """A coupon changes on a coupon date, or to nothing in default."""
    terms = terms_of(before)
    paid = terms.coupons_left(before.date) != terms.coupons_left(mark.date)
    return is_defaulted(mark) or (paid and abs(mark.coupon - before.coupon) <= _LARGEST_STEP)


def _solved(mark: BondMark, date: dt.date) -> float | None:
    try:
        return 0.0 if is_defaulted(mark) else terms_of(mark).yield_to_maturity(date, mark.price)
    except (ArithmeticError, ValueError):
        return None
