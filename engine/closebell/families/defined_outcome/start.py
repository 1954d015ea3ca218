"""`[index.start]`: the level, series and bonds with which another calculation agent left the index."""

import datetime as dt
from math import fsum
from typing import Annotated

from msgspec import Meta, Struct, field

from closebell.families.definition import BadKey, Multiple
from closebell.messages.events.defined_outcome import LegRole, Shape
from closebell.messages.records.base import Finite, Name, NonNegative, Positive

# Each shape's legs, in the order in which they are struck. The last is absent if there is no cap.
ROLES: dict[Shape, tuple[LegRole, ...]] = {
    "protection": ("atm_put", "otm_put", "atm_call", "otm_call"),
    "hedge": ("otm_put", "atm_call", "otm_call"),
    "enhancement": ("atm_put", "atm_call", "otm_call"),
}
# Published figures are rounded, so the series may miss the level by this share of it.
_ROUNDING = 5e-4


class StartLeg(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    strike: Positive
    # That agent's value at the close, which counts in place of ours, and the value when it was struck.
    value: NonNegative | None = None
    cost: NonNegative | None = None
    # The expiry and strike of each listed contract that it is valued from until the next review.
    bracket: Annotated[list[tuple[dt.date, Positive]], Meta(max_length=4)] = field(default_factory=list)


class StartSeries(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """One that waits in fixed income has only its `value`, which is its part of the level."""

    value: Positive
    struck: dt.date | None = None
    expiry: dt.date | None = None
    spot: Positive | None = None
    equity_shares: Positive | None = None
    legs: dict[LegRole, StartLeg] = field(default_factory=dict)
    # By default the definition's. They differ if it has changed since the series was struck.
    underlying: Name | None = None
    shape: Shape | None = None
    participation: Multiple | None = None
    # Only told, in the series' event.
    bond_yield: Finite = 0.0
    credit: Finite = 0.0

    def check(self, name: str, shape: Shape, date: dt.date) -> None:
        terms = {key: getattr(self, key) for key in ("struck", "expiry", "spot", "equity_shares", "legs")}
        if not any(terms.values()):
            return
        if absent := [key for key, given in terms.items() if not given]:
            raise BadKey("start", f"{name} lacks `{absent[0]}`. A running series needs {', '.join(terms)}.")
        if self.struck and self.expiry and not self.struck <= date < self.expiry:
            found = f"{name} runs from {self.struck} to {self.expiry}."
            raise BadKey("start", f"{found} Give the series that are held after the close of {date}.")
        *needed, cap = ROLES[shape]
        if self.legs.keys() - {cap} != set(needed):
            raise BadKey(
                "start",
                f"{name} has the legs {', '.join(self.legs)}. The {shape} shape has {', '.join(needed)}, and"
                f" {cap} if it is capped.",
            )
        for role, leg in self.legs.items():
            # In, at or out of the money, with room for a cent's rounding.
            away = (leg.strike - (self.spot or 0.0)) * (1 if role.endswith("call") else -1)
            if away < -0.01 or (role.startswith("atm") and away > 0.01):
                raise BadKey(
                    "start",
                    f"{name}'s {role} is struck at {leg.strike}, which does not fit a `spot` of {self.spot}."
                    " Give the underlying's close when the series was struck, after any split since.",
                )


class Start(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """What was held after the close of `base_date`, and after any roll or rebalance at it."""

    level: Positive
    series: Annotated[list[StartSeries], Meta(min_length=1, max_length=60)]
    # Face amounts by bond, and coupons not yet reinvested, in any one unit. With neither, bonds are selected anew.
    bonds: dict[Name, Positive] = field(default_factory=dict)
    cash: NonNegative = 0.0

    def check(self, shape: Shape, count: int, date: dt.date | None) -> None:
        if date is None:
            raise BadKey("start", "`start` needs `base_date`, the close that its level and series are from.")
        if len(self.series) != count:
            found = f"`start` has {len(self.series)} series, but the index has {count}."
            raise BadKey(
                "start", f"{found} Give them all, or one item of `launch_months` for each but the last."
            )
        total = fsum(series.value for series in self.series)
        if abs(total / self.level - 1) > _ROUNDING:
            found = f"The series of `start` are worth {total:.10g} together, but its `level` is {self.level:.10g}."
            raise BadKey("start", f"{found} Give each series' `value` in index points.")
        for number, series in enumerate(self.series, 1):
            series.check(f"Series {number} of `start`", series.shape or shape, date)
