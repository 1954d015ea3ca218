"""The keys of an `equity` index."""

from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import fields, replace

from closebell.families.definition import BadKey, Definition, Fraction
from closebell.messages.records.base import Name

Return = Annotated[float, Meta(ge=-10, le=10)]
Bound = Annotated[float, Meta(ge=1e-4, le=1)]
History = Annotated[int, Meta(ge=40, le=1260)]


class BasketDefinition(Definition, kw_only=True, frozen=True):
    """The keys of every weighting."""

    universe: Name
    weighting: Literal["optimised", "equal", "market-cap", "price"]
    schedule: Literal["quarterly", "on-change"] = "quarterly"
    returns: Literal["price", "total"] = "price"
    total_return_id: Name | None = None
    # A stock that is not held can be selected at a close that is up to so many trading days old.
    max_carry: Annotated[int, Meta(ge=0, le=250)] = 5


class EquityDefinition(BasketDefinition, kw_only=True, frozen=True):
    """With the keys that only the optimiser reads."""

    score: Literal["rbp", "low-volatility"] = "rbp"
    # The members that the limits are measured against: all that the risk model covers, or those with a score too.
    benchmark: Literal["covered", "eligible"] = "covered"
    # A year, for each quintile of the score, the worst first.
    expected_returns: tuple[Return, Return, Return, Return, Return] = (-0.02, -0.01, 0.0, 0.01, 0.02)
    # For a stock of median liquidity, as a share of the value traded.
    trading_cost: Annotated[float, Meta(ge=0, le=0.1)] = 0.001

    max_tracking_error: Bound = 0.03
    # One way, at each rebalance.
    max_turnover: Bound = 0.15
    # Active, in the factor's own units: standard deviations, for the stand-in.
    max_factor_exposure: Annotated[float, Meta(ge=1e-3, le=100)] = 0.25
    max_industry_exposure: Bound = 0.02
    max_overweight: Bound = 0.02
    max_weight: Bound = 0.05

    # "auto" takes supplied probabilities if the universe's list has any.
    rbp: Literal["auto", "supplied", "estimated"] = "auto"
    discount_rate: Fraction = 0.09
    terminal_growth: Annotated[float, Meta(ge=-0.1, le=0.1)] = 0.025
    tax_rate: Annotated[float, Meta(ge=0, lt=1)] = 0.25

    # The name of a supplied model. Without one, the stand-in is estimated from these many daily returns.
    risk_model: Name | None = None
    risk_window: History = 252
    min_returns: History = 126

    def check(self) -> None:
        super().check()
        if (twin := self.total_return_id) is not None:
            if twin == self.id or not twin.isprintable() or twin != twin.strip():
                remedy = "Give that version an id of its own, in printable text with no space at either end."
                raise BadKey("total_return_id", f"`total_return_id` is {twin!r}. {remedy}")
            if self.returns == "total":
                found = '`total_return_id` is given, but `returns` is already "total".'
                raise BadKey("total_return_id", f"{found} Remove one of them.")
        if self.weighting != "optimised":
            for key in fields(self):
                if (
                    key.name not in BasketDefinition.__struct_fields__
                    and getattr(self, key.name) != key.default
                ):
                    found = f"`{key.name}` is given, but `weighting` is {self.weighting!r}."
                    raise BadKey(key.name, f'{found} Remove it, or set weighting = "optimised".')
        if self.discount_rate <= self.terminal_growth:
            found = f"`discount_rate` is {self.discount_rate}, so the perpetuity has no value."
            raise BadKey(
                "discount_rate", f"{found} Give more than `terminal_growth`, {self.terminal_growth}."
            )
        if self.min_returns > self.risk_window:
            found = f"`risk_window` is {self.risk_window}, but `min_returns` is {self.min_returns}."
            raise BadKey("risk_window", f"{found} Give a window of at least that many days.")

    def companions(self) -> list[Definition]:
        if self.total_return_id is None:
            return []
        return [
            replace(
                self,
                id=self.total_return_id,
                name=f"{self.name[:480]}, total return" if self.name else "",
                returns="total",
                total_return_id=None,
                book=self.book or self.id,
            )
        ]
