"""The dates of a scheduled review."""

import datetime as dt
from collections.abc import Collection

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
    def after(cls, date: dt.date, calendar: Calendar, months: Collection[int]) -> "Review":
        """The first review whose reference date is after `date`."""
        review = cls(date.year, date.month)
        is_ahead = date.month in months and review.reference(calendar) > date
        return review if is_ahead else review.following(months)

    @classmethod
    def under_way(cls, date: dt.date, calendar: Calendar, months: Collection[int]) -> "Review | None":
        """The review whose shares are fixed but not yet applied after the close of `date`, if there is one."""
        review = cls(date.year, date.month)
        if date.month not in months or not review.reference(calendar) <= date < review.effective(calendar):
            return None
        review.selected_on, review.announced = review.reference(calendar), date >= review.pro_forma(calendar)
        return review

    def following(self, months: Collection[int]) -> "Review":
        later = [month for month in months if month > self.month]
        return Review(self.year, min(later)) if later else Review(self.year + 1, min(months))

    def reference(self, calendar: Calendar) -> dt.date:
        return calendar.friday(self.year, self.month, 2)

    def pro_forma(self, calendar: Calendar) -> dt.date:
        """The Tuesday before the third Friday, whether or not that Friday is open."""
        fifteenth = dt.date(self.year, self.month, 15)
        return calendar.on_or_before(fifteenth + dt.timedelta((_FRIDAY - fifteenth.weekday()) % 7 - 3))

    def effective(self, calendar: Calendar) -> dt.date:
        return calendar.friday(self.year, self.month, 3)
