"""Section 10: which bonds the basket may hold."""

import datetime as dt
import re
from functools import lru_cache

from closebell.families.defined_outcome.definition import DefinedOutcomeDefinition
from closebell.families.defined_outcome.ratings import is_rating, notch
from closebell.messages.records import BondMark
from closebell.quant.day_counts import end_of_month

# Whatever is not named as eligible is excluded (10.c.vii). Case, spaces and punctuation do not count.
_ELIGIBLE = {
    # 10.a
    "issuer_type": ("corporate", "corporation", "corp"),
    # 10.b.i, 10.l
    "registration": ("sec", "secregistered", "registered", "144a"),
    # 10.b.ii, 10.b.iii, 10.k. Toggle notes (10.c.i) and fixed-to-floating ones (10.c.v) fail here.
    "coupon_type": ("fixed", "zero", "zerocoupon", "step", "stepup", "stepdown"),
    # 10.d
    "seniority": ("senior", "seniorsecured", "seniorunsecured", "seniorsubordinated", "subordinated"),
    # 10.e. Preferred, structured and linked notes (10.c.vi), and covered, equipment and mortgage bonds (10.d) fail.
    "structure": ("debenture", "mtn", "mediumtermnote", "zero", "zerocoupon", "banknote"),
    # 10.f
    "currency": ("usd",),
    # 10.g
    "country": ("us", "usa", "unitedstates", "unitedstatesofamerica"),
}
# 10.c.ii, iii, iv and vi
_EXCLUDED = (
    "callable",
    "putable",
    "sinking_fund",
    "perpetual",
    "warrants",
    "convertible",
    "drd_eligible",
    "qdi_eligible",
    "defaulted",
)


@lru_cache(maxsize=1024)
def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text).lower()


def is_defaulted(mark: BondMark) -> bool:
    """By its flag, or by a rating of D. Moody's scale has none."""
    return bool(mark.defaulted) or _is_rated_d(mark.rating_sp, mark.rating_fitch)


@lru_cache(maxsize=1024)
def _is_rated_d(*ratings: str | None) -> bool:
    return any(rating and notch(rating) == notch("D") for rating in ratings)


class Screen:
    """The tests of the rebalance at the close of `date`, which is for the month that ends on `month_end`."""

    def __init__(self, rules: DefinedOutcomeDefinition, date: dt.date, month_end: dt.date) -> None:
        self._matures_after = end_of_month(month_end, rules.min_bond_months)
        self._matures_by = end_of_month(month_end, rules.max_bond_months)
        self._lowest = notch(rules.min_rating) or 0
        self._min_par = rules.min_par
        self.marked_since = date - dt.timedelta(days=rules.max_mark_age)

    def failures(self, mark: BondMark) -> list[str]:
        """The name of every test that the bond fails."""
        failed = [
            name
            for name, eligible in _ELIGIBLE.items()
            if (text := getattr(mark, name)) is not None and _plain(text) not in eligible
        ]
        failed += [name for name in _EXCLUDED if getattr(mark, name)]
        # 10.k: a coupon that steps on unknown dates is no fixed schedule.
        if _plain(mark.coupon_type or "").startswith("step") and not mark.coupon_steps:
            failed.append("no_coupon_steps")
        # 10.i, 10.h
        if mark.maturity <= self._matures_after:
            failed.append("matures_too_soon")
        elif mark.maturity > self._matures_by:
            failed.append("matures_too_late")
        # 10.j: the lowest rating counts.
        ratings = (mark.rating_sp, mark.rating_moodys, mark.rating_fitch)
        notches = [notch(rating) for rating in ratings if rating and is_rating(rating)]
        if not notches:
            failed.append("not_rated")
        if None in notches:
            failed.append("unknown_rating")
        if any(each is not None and each > self._lowest for each in notches):
            failed.append("rating")
        # 10.m
        if not mark.par_outstanding or mark.par_outstanding < self._min_par:
            failed.append("par_outstanding")
        if mark.date < self.marked_since:
            failed.append("no_recent_mark")
        return failed
