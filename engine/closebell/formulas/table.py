"""Every operator that a formula may call. docs/reference/operators.md is made from this table."""

import ast
from collections.abc import Callable, Mapping
from inspect import Parameter, Signature
from typing import Any, NamedTuple

from closebell.formulas import pointwise, running, windows
from closebell.formulas.operator import Operator, Pointwise

LONGEST_WINDOW = 5000


class Setting(NamedTuple):
    """An argument that is the same on every day: a number, a parameter, or arithmetic on those."""

    wanted: str
    allows: Callable[[float], bool]
    whole: bool = False


def _whole(least: int, most: int = LONGEST_WINDOW) -> Setting:
    return Setting(
        f"a whole number from {least} to {most:,}", lambda n: least <= n <= most and n % 1 == 0, True
    )


_N, _SAMPLE = {"n": _whole(1)}, {"n": _whole(2)}
_DECAY = Setting("a number between 0 and 1", lambda decay: 0 < decay < 1)
_START = {"start": Setting("a finite number", lambda start: abs(start) < float("inf"))}


class Entry:
    """`does` is an operator, what makes one from the settings, or a formula in terms of other operators.

    It is None for the few that graph.py builds itself, since they need more than their arguments' values.
    """

    def __init__(
        self,
        call: str,
        meaning: str,
        does: Pointwise | Callable[..., Operator] | str | None = None,
        settings: Mapping[str, Setting] | None = None,
    ) -> None:
        self.call, self.meaning, self.does, self.settings = call, meaning, does, settings or {}
        self.name = call.partition("(")[0]
        self.signature = _signature(call)


def _signature(call: str) -> Signature:
    tree: Any = ast.parse(call, mode="eval").body
    plain, rest = Parameter.POSITIONAL_OR_KEYWORD, Parameter.VAR_POSITIONAL
    return Signature(
        [
            Parameter(ast.unparse(a.value), rest) if isinstance(a, ast.Starred) else Parameter(a.id, plain)
            for a in tree.args
        ]
        + [Parameter(each.arg, plain, default=each.value) for each in tree.keywords]
    )


SECTIONS = {
    "Returns and past values": [
        Entry("change(x, n=1)", "The simple return over n days", "growth(x, n) - 1", _N),
        Entry("log_return(x, n=1)", "The logarithmic return over n days", "log(growth(x, n))", _N),
        Entry("growth(x, n=1)", "x over its value n days ago: 1 plus the return", None, _N),
        Entry("lag(x, n=1)", "The value of x n trading days ago", windows.Lag, {"n": _whole(0)}),
        Entry(
            "previous(name, start=0)",
            "Yesterday's value of a signal, or `start` if it had none. A signal may read its own this way.",
            None,
            _START,
        ),
        Entry("close(input)", "An input's close as quoted, with no adjustment for splits and dividends"),
        Entry("fresh(input)", "Whether a price or a rate is dated today, and so was not carried"),
    ],
    "Windows of the last n days, today included": [
        Entry("sum(x, n)", "The sum", windows.Sum, _N),
        Entry("mean(x, n)", "The mean", "sum(x, n) / n", _N),
        Entry("highest(x, n)", "The highest value", windows.Highest, _N),
        Entry("lowest(x, n)", "The lowest value", windows.Lowest, _N),
        Entry("stdev(x, n)", "The sample standard deviation", "sqrt(covariance(x, x, n))", _SAMPLE),
        Entry(
            "volatility(x, n, days_a_year=252)",
            "The sample standard deviation of daily returns x, annualised",
            "sqrt(days_a_year * deviations(x, x, n) / (n - 1))",
            _SAMPLE,
        ),
        Entry("covariance(x, y, n)", "The sample covariance", "deviations(x, y, n) / (n - 1)", _SAMPLE),
        Entry(
            "correlation(x, y, n)",
            "The correlation. A flat window divides by zero.",
            "max(-1, min(1, deviations(x, y, n) / sqrt(deviations(x, x, n) * deviations(y, y, n))))",
            _SAMPLE,
        ),
        Entry(
            "deviations(x, y, n)",
            "The sum of (x less its mean) × (y less its mean). It is exactly 0 if either is flat.",
            windows.Deviations,
            _SAMPLE,
        ),
        Entry(
            "har(x, n=504, seed=60, short=1, medium=5, long=22)",
            "Tomorrow's x, by a regression on its three means. It is fitted on `seed` days at first, and n at most.",
            windows.Har,
            {"n": _whole(5), "seed": _whole(5)} | dict.fromkeys(("short", "medium", "long"), _whole(1)),
        ),
    ],
    "Figures that run on from day to day": [
        Entry(
            "ewma(x, decay=0.94, seed=60)",
            "decay × yesterday's value + (1 - decay) × x. It starts as the decay-weighted mean of `seed` days.",
            running.Ewma,
            {"decay": _DECAY, "seed": _whole(1)},
        ),
        Entry("streak(condition)", "The days in a row, through today, that it has been true", running.Streak),
        Entry(
            "hold(x, when, start=0)",
            "The value of x on the latest day that `when` was true, or `start` until there is one",
            running.Hold,
            _START,
        ),
        Entry("cumsum(x)", "The sum of all its values so far", running.RunningSum),
        Entry("cumprod(x)", "The product of all its values so far", running.RunningProduct),
        Entry("peak(x)", "The highest of all its values so far", running.Peak),
    ],
    "One day's values": [
        Entry("min(x, y, *more)", "The least"),
        Entry("max(x, y, *more)", "The greatest"),
        Entry("total(x, y, *more)", "The sum, rounded only once", pointwise.TOTAL),
        Entry(
            "rank(x, other, *more)",
            "1 plus the count of the others that are above x. So the highest is 1, and ties share the better rank.",
            pointwise.RANK,
        ),
        Entry(
            "capped(target, volatility, cap)",
            "target / volatility, but no more than the cap. A volatility of 0 gives the cap.",
            pointwise.CAPPED,
        ),
        Entry("abs(x)", "The size, without the sign", pointwise.ABSOLUTE),
        Entry("sign(x)", "1, 0 or -1", "(x > 0) - (x < 0)"),
        Entry("sqrt(x)", "The square root", pointwise.ROOT),
        Entry("log(x)", "The natural logarithm", pointwise.LOG),
        Entry("log1p(x)", "log(1 + x), with no digits lost for a small x", pointwise.LOG1P),
        Entry("exp(x)", "e to the power of x", pointwise.EXP),
        Entry(
            "round(x, places=0)",
            "x to so many decimal places. An exact half goes to the even digit.",
            pointwise.rounding,
            {"places": _whole(0, 15)},
        ),
    ],
    "The warm-up": [
        Entry("fill(x, value)", "x, or `value` on the days before x's first. It shortens a warm-up."),
        Entry(
            "from_day(x, n)",
            "x, with no value before the index's day n. It lengthens a warm-up.",
            None,
            {"n": _whole(1, 4 * LONGEST_WINDOW)},
        ),
    ],
}
OPERATORS = {entry.name: entry for entries in SECTIONS.values() for entry in entries}
