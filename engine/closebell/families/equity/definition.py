"""The keys of an `equity` index."""

import datetime as dt
from typing import Annotated, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import fields, replace

from closebell.families.definition import BadKey, Definition, Fraction
from closebell.families.equity.schedule import Review
from closebell.messages.records.base import Name, NonNegative, Positive
from closebell.quant.own_calendars import Calendars

Return = Annotated[float, Meta(ge=-10, le=10)]
Bound = Annotated[float, Meta(ge=1e-4, le=1)]
History = Annotated[int, Meta(ge=40, le=1260)]
Tax = Annotated[float, Meta(ge=0, le=1)]
Rank = Annotated[int, Meta(ge=1, le=100_000)]
Month = Annotated[int, Meta(ge=1, le=12)]

QUARTERS = (3, 6, 9, 12)
# The versions that a price index can publish too, by the start of their keys.
_VERSIONS = {"total_return": ("total", "total return"), "net_return": ("net", "net total return")}


class Start(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """Where another calculation agent left the index, after the close of `base_date` and any change at it."""

    level: Positive
    total_return_level: Positive | None = None
    net_return_level: Positive | None = None
    shares: Annotated[dict[Name, Positive], Meta(min_length=1)]
    # That agent's closes, which count in place of ours. A spun-off stock that has had none is at 0.
    prices: dict[Name, NonNegative] = field(default_factory=dict)
    # The shares of a review that is under way.
    pending: dict[Name, Positive] | None = None
    # Spun-off stocks that leave at their first close.
    leaving: tuple[Name, ...] = ()


class BasketDefinition(Definition, kw_only=True, frozen=True):
    """The keys of every weighting."""

    universe: Name
    weighting: Literal["optimised", "equal", "market-cap", "price", "supplied"]
    schedule: Literal["quarterly", "on-change"] = "quarterly"
    review_months: Annotated[tuple[Month, ...], Meta(min_length=1)] = QUARTERS
    # Further closes at which it selects and applies at once.
    rebalance_on: tuple[dt.date, ...] = ()
    returns: Literal["price", "total", "net"] = "price"
    total_return_id: Name | None = None
    net_return_id: Name | None = None
    # The share of a dividend that is lost to tax: one rate, or a table by country that may have a "default".
    withholding: Tax | dict[Name, Tax] | None = None
    # A stock that is not held can be selected at a close that is up to so many trading days old.
    max_carry: Annotated[int, Meta(ge=0, le=250)] = 5
    start: Start | None = None

    free_float: bool = False
    # The largest so many. Any stock down to `enter_rank` is in, and then those held down to `keep_rank`.
    top: Rank | None = None
    enter_rank: Rank | None = None
    keep_rank: Rank | None = None
    stock_cap: Bound | None = None
    # One cap for every group, or a table by group that may have a "default".
    group_cap: Bound | dict[Name, Bound] | None = None
    group_by: Literal["industry", "country", "issuer"] = "industry"

    @property
    def is_sized(self) -> bool:
        """Whether it reads market caps."""
        ranked = self.top is not None and self.weighting != "supplied"
        return ranked or self.weighting in ("market-cap", "optimised")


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
    # Industries to value as banks, beyond those that their name or their accounts show to be.
    financial_industries: tuple[Name, ...] = ()

    # The name of a supplied model. Without one, the stand-in is estimated from these many daily returns.
    risk_model: Name | None = None
    risk_window: History = 252
    min_returns: History = 126
    # "sample" takes the window as it was, which understates an optimised portfolio's risk.
    risk_estimate: Literal["sample", "forecast"] = "sample"

    def check(self) -> None:
        super().check()
        self._check_versions()
        self._check_unused()
        self._check_selection()
        if self.start:
            self._check_start(self.start)
        if self.discount_rate <= self.terminal_growth:
            found = f"`discount_rate` is {self.discount_rate}, so the perpetuity has no value."
            raise BadKey(
                "discount_rate", f"{found} Give more than `terminal_growth`, {self.terminal_growth}."
            )
        if self.min_returns > self.risk_window:
            found = f"`risk_window` is {self.risk_window}, but `min_returns` is {self.min_returns}."
            raise BadKey("risk_window", f"{found} Give a window of at least that many days.")

    def check_dates(self, calendars: Calendars) -> None:
        super().check_dates(calendars)
        if not (self.start and self.base_date):
            return
        calendar, months = (
            calendars.get(self.calendar),
            self.review_months if self.schedule == "quarterly" else (),
        )
        review = Review.under_way(self.base_date, calendar, months)
        if review and self.start.pending is None:
            raise BadKey(
                "start",
                f"On {self.base_date} the review of {review.effective(calendar)} is under way, and `start` lacks"
                f" its shares. Give them as `pending`, or start from {review.pro_forma(calendar)} or later.",
            )
        if self.start.pending and not review:
            found = f"`start` has pending shares, but no review is under way on {self.base_date}."
            raise BadKey("start", f"{found} Check `schedule` and `review_months`, or start after they apply.")

    def companions(self) -> list[Definition]:
        return [self._version(kind, twin) for kind in _VERSIONS if (twin := getattr(self, f"{kind}_id"))]

    def under(self, earlier: Definition) -> Definition | None:
        if not isinstance(earlier, EquityDefinition):
            return None
        kind = next(kind for kind, (returns, _) in _VERSIONS.items() if returns == self.returns)
        past = earlier._version(kind, self.id)
        return replace(past, withholding=self.withholding, start=past.start and (self.start or past.start))

    def _version(self, kind: str, twin: str) -> "EquityDefinition":
        """The "total_return" or "net_return" version of this index, under the id `twin`."""
        (returns, title), start = _VERSIONS[kind], self.start
        if start:
            level = getattr(start, f"{kind}_level") or start.level
            start = replace(start, level=level, total_return_level=None, net_return_level=None)
        return replace(
            self,
            id=twin,
            name=f"{self.name[:480]}, {title}" if self.name else "",
            returns=returns,
            total_return_id=None,
            net_return_id=None,
            withholding=self.withholding if returns == "net" else None,
            start=start,
            book=self.book or self.id,
        )

    def _check_versions(self) -> None:
        taken = [self.id]
        for kind, (returns, _) in _VERSIONS.items():
            key = f"{kind}_id"
            if (twin := getattr(self, key)) is None:
                continue
            if twin in taken or not twin.isprintable() or twin != twin.strip():
                remedy = "Give that version an id of its own, in printable text with no space at either end."
                raise BadKey(key, f"`{key}` is {twin!r}. {remedy}")
            if self.returns == returns:
                raise BadKey(
                    key, f'`{key}` is given, but `returns` is already "{returns}". Remove one of them.'
                )
            taken.append(twin)
        if self.withholding is None and (self.returns == "net" or self.net_return_id):
            raise BadKey(
                "net_return_id" if self.net_return_id else "returns",
                "Net total return needs `withholding`. Give one rate, such as 0.30, or a table by country.",
            )

    def _check_unused(self) -> None:
        """A key that nothing would read is a mistake. Each comes with what it needs."""
        unused: dict[str, str] = {}
        if self.weighting == "optimised":
            own = "another weighting: the optimiser has limits of its own"
            unused |= dict.fromkeys(("free_float", "top", "stock_cap", "group_cap"), own)
        elif self.weighting == "price":
            unused |= dict.fromkeys(("stock_cap", "group_cap"), "another weighting: each stock has one share")
        if self.weighting != "optimised":
            optimisers = set(self.__struct_fields__) - set(BasketDefinition.__struct_fields__)
            # `init` writes this one whatever the weighting, so that it is there once the weighting is changed.
            optimisers.remove("risk_estimate")
            unused |= dict.fromkeys(optimisers, 'weighting = "optimised"')
            unused["max_weight"] += ". To cap stocks, give `stock_cap`"
        for key in fields(self):
            if key.name in unused and getattr(self, key.name) != key.default:
                found = f"`{key.name}` is given, but `weighting` is {self.weighting!r}."
                raise BadKey(key.name, f"{found} Remove it, or set {unused[key.name]}.")
        for name, is_unused, needs in (
            ("free_float", self.free_float and not self.is_sized, "market caps, to weight or to rank by"),
            ("enter_rank", self.enter_rank and not self.top, "`top`"),
            ("keep_rank", self.keep_rank and not self.top, "`top`"),
            ("group_by", self.group_by != "industry" and self.group_cap is None, "`group_cap`"),
            (
                "review_months",
                self.review_months != QUARTERS and self.schedule != "quarterly",
                "scheduled reviews",
            ),
            (
                "withholding",
                self.withholding is not None and self.returns != "net" and not self.net_return_id,
                '`net_return_id`, or returns = "net"',
            ),
        ):
            if is_unused:
                raise BadKey(
                    name, f"`{name}` is given, but it counts only with {needs}. Remove it, or add that."
                )

    def _check_selection(self) -> None:
        if self.top is None:
            return
        if self.enter_rank and self.enter_rank > self.top:
            raise BadKey("enter_rank", f"`enter_rank` is {self.enter_rank}. Give at most `top`, {self.top}.")
        if self.keep_rank and self.keep_rank < self.top:
            raise BadKey("keep_rank", f"`keep_rank` is {self.keep_rank}. Give at least `top`, {self.top}.")
        if (self.enter_rank is None) != (self.keep_rank is None):
            raise BadKey(
                "enter_rank" if self.enter_rank else "keep_rank",
                f"A buffer needs both `enter_rank`, at most {self.top}, and `keep_rank`, at least {self.top}.",
            )
        if self.stock_cap and self.top * self.stock_cap < 1 - 1e-12:
            found = (
                f"{self.top} stocks with a `stock_cap` of {self.stock_cap} cannot make up the whole index."
            )
            raise BadKey("stock_cap", f"{found} Raise that, or `top`.")

    def _check_start(self, start: Start) -> None:
        if self.base_date is None:
            raise BadKey("start", "`start` needs `base_date`, the close that its level and shares are from.")
        for kind in _VERSIONS:
            if getattr(self, f"{kind}_id") and getattr(start, f"{kind}_level") is None:
                raise BadKey("start", f"`{kind}_id` is given, so `start` needs `{kind}_level`.")
        if strays := sorted({*start.prices, *start.leaving} - {*start.shares, *(start.pending or ())}):
            raise BadKey("start", f"`start` names {strays[0]}, but has no shares of it. Check its spelling.")
