"""The keys of a `basket`, and the rulebook that they make."""

import keyword
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated, Literal

from msgspec import Meta, field

from closebell.errors import suggest
from closebell.families.daily import DailyDefinition, RateInput
from closebell.families.daily.definition import Fee
from closebell.families.daily.rulebook import Plan, Rulebook
from closebell.families.definition import BadKey
from closebell.formulas import BadFormula, Line
from closebell.messages.records.base import Finite, Name, NonNegative

MOST_NAMES = 500
# What every formula may read, besides the definition's own names.
BUILT_IN_NAMES = {
    "rate": "Today's value of the key `rate`, in percent",
    "accrual": "The return on cash since the last close: that close's rate / 100 × days / `day_count`",
    "days": "The calendar days since the last close",
    "day": "The count of the index's trading days, from 1 on the first that has every input",
    "days_a_year": "The key of that name",
    "year": "Today's year",
    "month": "Today's month, from 1 to 12",
    "weekday": "Today's day of the week, from 1 for Monday",
    "rebalancing": "Whether today ends a period of the key `rebalance`",
    "level": "The index's level at this close, or `base_value` until it has one. previous(level) is the last one.",
}
CALENDAR_INPUTS = ("days", "year", "month", "weekday", "rebalancing")
LEVEL_INPUTS = ("previous(level)", "level")
# The line of the key `growth`, under a name that no signal can have.
GROWTH = "index.growth"

Formula = str | Finite


class BasketDefinition(DailyDefinition, kw_only=True, frozen=True):
    inputs: Annotated[dict[str, Name], Meta(max_length=MOST_NAMES)] = field(default_factory=dict)
    figures: Annotated[dict[str, RateInput], Meta(max_length=MOST_NAMES)] = field(
        default_factory=dict, name="rates"
    )
    parameters: Annotated[dict[str, Finite], Meta(max_length=MOST_NAMES)] = field(default_factory=dict)
    signals: dict[str, Formula] = field(default_factory=dict)
    weights: dict[str, Formula] = field(default_factory=dict)
    # In place of weights: today's level over the last.
    growth: str | None = None
    rebalance: Literal["daily", "week-end", "month-end", "quarter-end", "year-end"] = "daily"
    rate: RateInput | None = None
    returns: Literal["total", "excess", "unfunded"] = "total"
    fee: Fee = 0.0
    fee_points: NonNegative = 0.0

    def legs(self) -> dict[str, str]:
        # By name, so that the order in which they are written moves no bit of a sum.
        return dict(sorted(self.inputs.items()))

    def rates(self) -> dict[str, RateInput]:
        figures = dict(sorted(self.figures.items()))
        if self.rate is None:
            return figures
        formulas = " ".join(map(str, (*self.signals.values(), *self.weights.values(), self.growth)))
        is_read = self.returns != "unfunded" or re.search(r"\b(rate|accrual)\b", formulas)
        return {"rate": self.rate} | figures if is_read else figures

    def own_names(self) -> dict[str, str]:
        """Each name that the definition gives, and the key that gives it."""
        tables: dict[str, Iterable[str]] = {
            "inputs": self.inputs,
            "rates": self.figures,
            "parameters": self.parameters,
            "signals": self.signals,
        }
        names = {"rate": "rate"} if self.rate else {}
        for table, entries in tables.items():
            for name in entries:
                key = f"{table}.{name}"
                if not re.fullmatch(r"[A-Za-z_]\w{0,63}", name, re.ASCII) or keyword.iskeyword(name):
                    remedy = "Use up to 64 plain letters, digits and _, starting with a letter"
                    raise BadKey(
                        key, f"`{table}` has the name {name[:80]!r}. {remedy}, and no word of Python's."
                    )
                if name in names:
                    raise BadKey(key, f"`{key}` has the same name as `{names[name]}`. Rename one.")
                names[name] = key
        return names

    def rulebook(self) -> Rulebook:
        return _rulebook(
            tuple(self.legs()),
            tuple(self.rates()),
            tuple((name, str(text)) for name, text in self.signals.items()),
            tuple((name, str(text)) for name, text in self.weights.items()),
            self.growth,
        )

    def numbers(self) -> dict[str, float]:
        """The parameters, and `days_a_year` unless one of them has that name."""
        return {"days_a_year": float(self.days_a_year)} | self.parameters

    def plan(self) -> Plan:
        try:
            return self.rulebook().plan(self.numbers())
        except BadFormula as error:
            key = "growth" if error.name == GROWTH else self.own_names().get(error.name, error.name)
            raise BadKey(key, f"`{key}` {error}") from None

    def check(self) -> None:
        names = self.own_names()
        for name in (*self.inputs, *self.figures):
            if name in BUILT_IN_NAMES:
                raise BadKey(
                    names[name], f"`{names[name]}` takes the built-in name {name!r}. Choose another."
                )
        try:
            super().check()
        except BadKey as error:
            raise BadKey(names.get(error.key or "", error.key), str(error)) from None
        for name in self.weights:
            if name not in self.inputs:
                meant = next((key for key, symbol in self.inputs.items() if symbol == name), name)
                found = f"`weights` has {name[:80]!r}, which is not a name in `inputs`."
                left = (
                    "What the weights leave over is cash." if name == "cash" else suggest(meant, self.inputs)
                )
                raise BadKey(f"weights.{name}", f"{found} {left}")
        if self.growth is not None:
            for key, default in (("weights", {}), ("rebalance", "daily"), ("returns", "total")):
                if getattr(self, key) != default:
                    raise BadKey(key, f"`{key}` is given, but `growth` gives the whole return. Keep one.")
        elif self.inputs and not self.weights:
            raise BadKey(
                "inputs", "`inputs` are given no `weights`. Add an [index.weights] table, or `growth`."
            )
        if not self.inputs and not self.rates():
            raise BadKey(
                None, 'A basket needs `inputs`, such as {stock = "SPY"}, or a `rate` for a cash index.'
            )
        if self.returns == "excess" and self.rate is None:
            raise BadKey("returns", "`returns` is 'excess', which needs a `rate`. Name one.")
        self.plan()


@lru_cache(maxsize=1024)
def _rulebook(
    prices: tuple[str, ...],
    rates: tuple[str, ...],
    signals: tuple[tuple[str, str], ...],
    weights: tuple[tuple[str, str], ...],
    growth: str | None,
) -> Rulebook:
    lines = [Line(name, text, name, "Signals") for name, text in signals]
    lines += [Line(f"weights.{name}", text, f"weights.{name}", "Weights") for name, text in weights]
    lines += [] if growth is None else [Line(GROWTH, growth, GROWTH, "Growth")]
    # Today's level is what `growth` gives, so it has no name there.
    built_in = (*CALENDAR_INPUTS, *(LEVEL_INPUTS if growth is None else (LEVEL_INPUTS[0], "")))
    return Rulebook(
        lines,
        prices=prices,
        rates=rates,
        weights=[f"weights.{name}" if name in dict(weights) else "0" for name in prices] if weights else [],
        signals={name: name for name, _ in signals},
        more_inputs=(
            *prices,
            *(f"close({name})" for name in prices),
            *(f"fresh({name})" for name in (*prices, *rates)),
            *built_in,
        ),
    )
