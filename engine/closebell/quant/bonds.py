"""Fixed-coupon bonds: coupon dates, accrued interest and yield. Amounts are per 100, and rates in percent."""

import datetime as dt
from functools import lru_cache
from math import exp, expm1, fsum, log
from typing import NamedTuple

from closebell.quant.day_counts import add_months, days_30_360

_NEWTON_STEPS = 100
_TOLERANCE = 1e-13
# Every bond asks for the same few dates each day.
_add_months = lru_cache(maxsize=1 << 16)(add_months)


@lru_cache(maxsize=1 << 14)
def _coupons_left(maturity: dt.date, period_months: int, date: dt.date) -> int:
    if date >= maturity:
        return 0
    left = (12 * (maturity.year - date.year) + maturity.month - date.month) // period_months
    return left if _add_months(maturity, -left * period_months) <= date else left + 1


class Bond(NamedTuple):
    """Coupon dates count back from maturity. A zero-coupon bond is one whose rate is 0.

    Each of `steps`, oldest first, sets the rate of the periods that start on or after its date.
    """

    maturity: dt.date
    coupon: float
    frequency: int = 2
    steps: tuple[tuple[dt.date, float], ...] = ()

    def coupon_date(self, back: int) -> dt.date:
        """The date so many periods before maturity."""
        return _add_months(self.maturity, -back * (12 // self.frequency))

    def coupons_left(self, date: dt.date) -> int:
        """How many coupon dates fall after `date`."""
        return _coupons_left(self.maturity, 12 // self.frequency, date)

    def rate_from(self, start: dt.date) -> float:
        """The rate of the period that starts on `start`."""
        rate = self.coupon
        for date, stepped in self.steps:
            if date <= start:
                rate = stepped
        return rate

    def accrued(self, date: dt.date) -> float:
        """Interest from the last coupon date to `date`, on the 30/360 bond basis."""
        if date >= self.maturity:
            return 0.0
        start = self.coupon_date(self.coupons_left(date))
        return self.rate_from(start) * days_30_360(start, date) / 360

    def coupons_between(self, after: dt.date, through: dt.date) -> float:
        """The coupons that fall due after one date, up to and including another."""
        due = range(self.coupons_left(after), self.coupons_left(through), -1)
        return fsum([self.rate_from(self.coupon_date(back)) / self.frequency for back in due]) if due else 0.0

    def yield_to_maturity(self, date: dt.date, clean_price: float) -> float:
        """The yield, compounded at the coupon frequency, that discounts what is left to the dirty price.

        Raises `ArithmeticError` if there is none: no time is left, or the price is absurd.
        """
        left = self.coupons_left(date)
        days = -days_30_360(self.coupon_date(left), date)
        flows = []
        for back in range(left, 0, -1):
            start = self.coupon_date(back)
            days += days_30_360(start, self.coupon_date(back - 1))
            amount = self.rate_from(start) / self.frequency + (100 if back == 1 else 0)
            flows.append((days * self.frequency / 360, amount))
        # The log of the price is convex in the log of the growth a period, so Newton's method cannot stray.
        wanted, growth = log(clean_price + self.accrued(date)), 0.0
        for _ in range(_NEWTON_STEPS):
            values = [(periods, amount * exp(-growth * periods)) for periods, amount in flows]
            price = fsum(value for _, value in values)
            duration = fsum(periods * value for periods, value in values) / price
            miss = log(price) - wanted
            growth += miss / duration
            if abs(miss) < _TOLERANCE:
                return 100 * self.frequency * expm1(growth)
        raise ArithmeticError("the yield does not converge")
