"""The keys of a `defined-outcome` index."""

import datetime as dt
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, field
from msgspec.structs import fields, force_setattr

from closebell.families.defined_outcome.ratings import notch
from closebell.families.defined_outcome.start import Start
from closebell.families.definition import BadKey, Days, Definition, Fraction, Multiple
from closebell.messages.events.defined_outcome import Shape
from closebell.messages.records.base import Name, NonNegative, Positive

Months = Annotated[int, Meta(ge=1, le=600)]
Fall = Annotated[float, Meta(ge=0, lt=1)]

PARTICIPATION = {"protection": 1.0, "hedge": 1.5, "enhancement": 2.0}
_SHAPE_OF_KEY = {"floor": "protection", "max_cap": "protection", "buffer": "hedge"}


class DefinedOutcomeDefinition(Definition, kw_only=True, frozen=True):
    shape: Shape
    underlying: Name
    base_value: Positive = 100.0
    floor: Fall = 0.125
    max_cap: Fraction = 0.15
    buffer: Fall = 0.10
    # By default, that of the shape.
    participation: Multiple | None = None
    rebalance_above: Fraction = 0.325
    rebalance_on: list[dt.date] = field(default_factory=list)
    # A series runs for at least so many months and a day.
    term_months: Months = 12
    # The first terms of all the series but the last, so there is one more series than items here.
    launch_months: Annotated[list[Months], Meta(max_length=59)] = field(default_factory=lambda: [3, 6, 9])
    # Any two series expire more than so many days apart.
    spacing_days: Annotated[int, Meta(ge=0, le=366)] = 65
    # The credit is earned over the term's calendar days over this.
    day_count: Annotated[int, Meta(ge=1, le=366)] = 365
    min_bond_months: Months = 1
    max_bond_months: Months = 36
    min_rating: Name = "BBB-"
    min_par: NonNegative = 250e6
    # A bond whose latest mark is older than so many calendar days leaves at the next rebalance.
    max_mark_age: Days = 31
    start: Start | None = None

    def __post_init__(self) -> None:
        # Filled in, so that the stored definition has it like any other default.
        force_setattr(self, "participation", self.calls)

    @property
    def calls(self) -> float:
        """The participation rate, PR: how many calls are bought, and sold, for each share."""
        return self.participation or PARTICIPATION[self.shape]

    def check(self) -> None:
        super().check()
        defaults = {each.name: each.default for each in fields(self)}
        for key, shape in _SHAPE_OF_KEY.items():
            if shape != self.shape and getattr(self, key) != defaults[key]:
                found = f"`{key}` is {getattr(self, key)}, but only the {shape} shape has one."
                raise BadKey(key, f"{found} Leave it out, or change `shape`.")
        if any(low > high for low, high in pairwise([*self.launch_months, self.term_months])):
            found = f"`launch_months` is {self.launch_months}."
            remedy = f"Give rising terms or equal ones, at or below `term_months`, {self.term_months}."
            raise BadKey("launch_months", f"{found} {remedy}")
        if self.min_bond_months >= self.max_bond_months:
            found = f"`max_bond_months` is {self.max_bond_months}."
            raise BadKey(
                "max_bond_months", f"{found} Give more than `min_bond_months`, {self.min_bond_months}."
            )
        if self.start:
            self.start.check(self.shape, len(self.launch_months) + 1, self.base_date)
        if notch(self.min_rating) is None:
            raise BadKey("min_rating", f"`min_rating` is {self.min_rating!r}. Give one such as BBB- or Baa3.")
