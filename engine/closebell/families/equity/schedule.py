"""The dates of a quarterly review."""

import datetime as dt

from msgspec import Struct

from closebell.quant.calendars import Calendar

_FRIDAY = 4


class Review(Struct):
    """The coming review, and how far it has got.

    Its dates are asked of each day's calendar. So a closure that is known in time moves a step to the
    day before, and one that is declared too late finds the step overdue on the day after.
    """

    year: int
    month: int
    selected_on: dt.date | None = None
    announced: bool = False

    @classmethod
    def after(cls, date: dt.date, calendar: Calendar) -> "Review":
        """The first review whose reference date is after `date`."""
        review = cls(date.year, date.month + -date.month % 3)
        return review if review.reference(calendar) > date else review.following()

    def following(self) -> "Review":
        return Review(self.year + self.month // 12, self.month % 12 + 3)

    def reference(self, calendar: Calendar) -> dt.date:
        return calendar.friday(self.year, self.month, 2)

    def pro_forma(self, calendar: Calendar) -> dt.date:
        """The Tuesday before the third Friday, whether or not that Friday is open."""
        fifteenth = dt.date(self.year, self.month, 15)
        return calendar.on_or_before(fifteenth + dt.timedelta((_FRIDAY - fifteenth.weekday()) % 7 - 3))

    def effective(self, calendar: Calendar) -> dt.date:
        return calendar.friday(self.year, self.month, 3)
