"""The keys of a `futures` index."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from closebell.families.daily.rates import RateInput, check_successors
from closebell.families.definition import BadKey, Definition
from closebell.messages.records.base import Name

# The exchanges' letters for January to December.
MONTH_CODES = "FGHJKMNQUVXZ"
# The GSCI rolls from the fifth trading day of the month to the ninth.
_USUAL = {"roll_before": 5, "roll_start": 5}
_USUAL_MONTHLY_DAYS = 5
_KEYS_OF_ROLL = {
    "before-expiry": ("roll_before", "roll_days", "position"),
    "continuous": ("position",),
    "monthly": ("months", "roll_start", "roll_days"),
}
_FEWEST_DAYS_A_MONTH = 15


class FuturesDefinition(Definition, kw_only=True, frozen=True):
    root: Name
    roll: Literal["before-expiry", "continuous", "monthly"] = "before-expiry"
    # The roll starts after the close so many trading days before expiry.
    roll_before: Annotated[int, Meta(ge=0, le=250)] = _USUAL["roll_before"]
    # Or after the close of this trading day of the month.
    roll_start: Annotated[int, Meta(ge=1, le=_FEWEST_DAYS_A_MONTH)] = _USUAL["roll_start"]
    roll_days: Annotated[int, Meta(ge=1, le=60)] | None = None
    # 1 holds the nearest contract, 2 the one after it, and so on.
    position: Annotated[int, Meta(ge=1, le=60)] = 1
    # The contract that is held at the start of each month, from January.
    months: Annotated[str, Meta(max_length=100)] | list[Name] | None = None
    rate: RateInput | None = None
    rate_basis: Literal["simple", "bill"] = "simple"
    day_count: Annotated[int, Meta(ge=1, le=366)] = 360

    def check(self) -> None:
        super().check()
        defaults = {**_USUAL, "position": 1, "roll_days": None, "months": None}
        for key, default in defaults.items():
            if key not in _KEYS_OF_ROLL[self.roll] and getattr(self, key) != default:
                rolls = " or ".join(f'"{roll}"' for roll, keys in _KEYS_OF_ROLL.items() if key in keys)
                raise BadKey(
                    key, f"`{key}` is given, but `roll` is {self.roll!r}. Remove it, or set roll = {rolls}."
                )
        if self.roll == "before-expiry" and self.days_of_roll() > self.roll_before + 1:
            found = f"`roll_days` is {self.roll_days}, so the roll would end after expiry."
            raise BadKey("roll_days", f"{found} Give `roll_before` at least {self.days_of_roll() - 1}.")
        if self.roll == "monthly":
            self._check_months()
        if self.rate:
            check_successors("rate", self.rate)
        elif self.rate_basis != "simple":
            raise BadKey("rate_basis", "`rate_basis` is given, but no `rate`. Name one, or remove it.")

    def days_of_roll(self) -> int:
        return self.roll_days or (_USUAL_MONTHLY_DAYS if self.roll == "monthly" else 1)

    def month_table(self) -> list[str]:
        """Each month's letter, with a + if it means the contract of a year later."""
        if isinstance(self.months, str):
            return re.findall(r"[^\s,]\+?", self.months.upper())
        return [code.upper() for code in self.months or ()]

    def _check_months(self) -> None:
        table = self.month_table()
        if len(table) != len(MONTH_CODES) or not all(re.fullmatch(rf"[{MONTH_CODES}]\+?", x) for x in table):
            found = "`months` is missing" if self.months is None else f"`months` is {self.months!r}"
            raise BadKey(
                "months" if self.months is not None else "roll",
                f"{found}. Give the contract that is held at the start of each month, from January, as twelve"
                f' of the letters {MONTH_CODES}, such as "HHHMMMUUUZZZ".',
            )
        if (last := self.roll_start + self.days_of_roll() - 1) > _FEWEST_DAYS_A_MONTH:
            found = f"The roll would end on trading day {last}, which a month may not have."
            raise BadKey("roll_days", f"{found} End it by day {_FEWEST_DAYS_A_MONTH}.")
