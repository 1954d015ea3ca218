"""Every check that can raise a doubt, with its default limit, and what a definition's `checks` key makes of them.

`make docs` writes docs/reference/limits.md from `LIMITS`.
"""

from collections.abc import Mapping
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

import msgspec

from closebell.errors import InputError, suggest

OFF, ON = "off", "on"


class Limit(NamedTuple):
    """`name` is the `check` of the doubts that it raises. With no default, it is only on or off."""

    name: str
    default: float | None
    meaning: str
    # The values that a definition may give. They catch 25 written for 25%.
    least: float = 0.0
    most: float = 5.0


_TABLE = (
    Limit(
        "price_move",
        0.15,
        "A close moves by more than this share, after its actions and net of its peers, and by more than"
        " `deviations` allows.",
    ),
    Limit(
        "deviations",
        8,
        "No check of its own. A move of a price, rate or level must also pass so many times its recent daily"
        ' deviation. With 0 or `"off"`, or with under 10 past moves, the plain limit decides.',
        most=1000,
    ),
    Limit(
        "heavy_volume",
        3,
        "No check of its own. A move short of `price_unit` is taken as real if the day's volume is over so many"
        " times its recent median.",
        least=1,
        most=1000,
    ),
    Limit("missing_split", None, "A move that passes `price_move` is close to a usual split's ratio."),
    Limit(
        "price_unit",
        1.8,
        "Several closes are multiplied or divided by about the same factor, of at least this. Peers that"
        " move so far excuse nothing.",
        least=1.1,
        most=1e6,
    ),
    Limit(
        "price_frozen",
        5,
        "A close that usually moves is unchanged for so many trading days while others move. Or most of a"
        " day's closes, and at least five, repeat the day before's.",
        least=1,
        most=20,
    ),
    Limit(
        "feeds_disagree", 0.01, "Two of the index's feeds start to differ on a close by more than this share."
    ),
    Limit(
        "action_contradicted",
        0.04,
        "A split, dividend, rights issue or spin-off should move the close by more than this share, and the"
        " close does not follow.",
    ),
    Limit(
        "action_unmatched",
        None,
        "An action's symbol has no prices, and is another spelling of one that the index reads.",
    ),
    Limit(
        "action_not_applied",
        None,
        "An input of a basket or a daily-weight family has a spin-off, or rights that are in the money, and no"
        " special dividend stands for it.",
    ),
    Limit(
        "rate_move",
        1.5,
        "A rate moves by more than so many percentage points, by over a quarter of its last value, and by more"
        " than `deviations` allows.",
        most=1e6,
    ),
    Limit(
        "rate_unit",
        100,
        "A rate's first value is above this, or a later one is about 100 or 10,000 times larger or smaller than"
        " the last.",
        most=1e12,
    ),
    Limit(
        "rate_stopped",
        10,
        "A rate's latest value is older than so many calendar days, and than three times its longest recent gap.",
        least=1,
        most=36_500,
    ),
    Limit(
        "member_left_out",
        None,
        "An equity review leaves a member of the list out for want of data, as the review before did not.",
    ),
    Limit(
        "weights_sum", 0.02, "A list's supplied weights add up to neither 1 nor 100, to within this share."
    ),
    Limit(
        "group_unmatched",
        None,
        "A name in `group_cap` or `withholding` fits no member, and the list has a near spelling of it.",
    ),
    Limit(
        "start_price",
        0.01,
        "A price in an equity index's `start` differs from that day's close by more than this share, or there is"
        " no close.",
    ),
    Limit(
        "level_move",
        0.2,
        "The level moves by more than this share, and by more than `deviations` allows, and no input that has"
        " been checked accounts for it.",
    ),
    Limit(
        "upstream_doubted",
        None,
        "An index whose doubted closes wait reads one that has only flagged its own, directly or through others.",
    ),
    Limit(
        "expired_unsettled",
        None,
        "A futures contract is still held as it expires, and has no final settlement.",
    ),
    Limit(
        "mixed_currencies",
        None,
        "An index with no `currency` starts to hold prices in two or more currencies.",
    ),
    Limit(
        "option_spot",
        0.02,
        "The underlying's close differs from the price that its calls and puts imply by more than this share,"
        " plus 8% a year to the first expiry.",
    ),
    Limit(
        "option_quote",
        0.004,
        "A contract that values a leg breaks put-call parity, as the strikes around it draw it, by more than this"
        " share of its strike.",
    ),
    Limit(
        "option_move",
        0.015,
        "A leg moves by more than the underlying's move and the passing of time explain, and the excess is above"
        " this share of the underlying's price plus a quarter of its move. The share is tripled if both calls and"
        " puts are quoted for the leg's usual contracts.",
    ),
    Limit(
        "option_reach",
        0.004,
        "A series is struck where the chain ends far before its expiry. Or a leg is struck, or newly valued, so far"
        " beyond the last strike that it may be wrong by this share of the underlying's price.",
    ),
    Limit(
        "bond_move",
        0.05,
        "The price of a bond in the basket moves by more than this share of par, other than down on the day it"
        " defaults.",
    ),
    Limit(
        "bond_terms",
        None,
        "A bond in the basket changes its maturity or frequency, or its coupon between coupon dates, or is newly"
        " marked as in default at a price of 90 or more.",
    ),
    Limit(
        "bond_par", None, "A bond's par outstanding changes more than threefold on the day of a rebalance."
    ),
    Limit(
        "bond_yield",
        0.5,
        "On the day of a roll, marked yields leave those of their prices by enough to move the basket's yield"
        " more than so many percentage points.",
        most=1000,
    ),
)
LIMITS = {limit.name: limit for limit in _TABLE}


class Limits:
    """The limits in force for one index. Definitions that set the same ones share an instance."""

    def __init__(self, setting: Mapping[str, Any] | str) -> None:
        self.all_off = setting == OFF
        given: Mapping[str, Any] = dict.fromkeys(LIMITS, OFF) if isinstance(setting, str) else setting
        own = {name: value for name, value in given.items() if not isinstance(value, Mapping)}
        self._index = _numbers(dict.fromkeys(LIMITS, ON) | own)
        self._values: dict[str, set[float]] = {}
        self._symbols = {name: self._index | _numbers(given[name]) for name in given.keys() - own.keys()}

    def of(self, name: str, symbol: str = "") -> float:
        """A check's limit for a symbol. It is infinite where the check is off, so that nothing passes it."""
        return self._symbols.get(symbol, self._index)[name]

    def is_on(self, name: str, symbol: str = "") -> bool:
        """A check that is not in the table, such as another package's, is on unless all are off."""
        return self.of(name, symbol) < inf if name in LIMITS else not self.all_off

    def in_use(self, name: str) -> set[float]:
        """The values that a limit takes, over the index and all its symbols."""
        if name not in self._values:
            self._values[name] = {limits[name] for limits in (self._index, *self._symbols.values())}
        return self._values[name]

    def tightest(self, name: str) -> float:
        return min(self.in_use(name)) if self._symbols else self._index[name]


def limits_of(setting: Mapping[str, Any] | str) -> Limits:
    return _shared(msgspec.json.encode(setting, order="sorted"))


@lru_cache(maxsize=1024)
def _shared(setting: bytes) -> Limits:
    return Limits(msgspec.json.decode(setting))


def _numbers(given: Mapping[str, Any]) -> dict[str, float]:
    return {
        name: inf if value == OFF else (LIMITS[name].default or 0.0) if value == ON else value
        for name, value in given.items()
    }


def check_limits(setting: Mapping[str, Any]) -> None:
    """Raise `InputError` for a name or a value that a definition's `checks` cannot have."""
    for name, value in setting.items():
        if not isinstance(value, Mapping):
            _check_limit(name, value, "")
            continue
        for inner, figure in value.items():
            if isinstance(figure, Mapping):
                raise InputError(
                    f"`checks` has a table within {name}'s. Put a symbol that has a dot in quotes:"
                    f' [index.checks."{name}.{inner}"].'
                )
            _check_limit(inner, figure, f" for {name}")


def _check_limit(name: str, value: Any, whose: str) -> None:
    if name not in LIMITS:
        raise InputError(f"`checks` names {name!r}{whose}, which is no check. {suggest(name, LIMITS)}")
    if value in (ON, OFF):
        return
    limit, found = LIMITS[name], f"`checks` sets {name}{whose} to {value!r}."
    if limit.default is None:
        raise InputError(f'{found} Give "on" or "off".')
    if type(value) not in (int, float) or not limit.least <= value <= limit.most:
        raise InputError(
            f'{found} Give "off", or a number from {limit.least:g} to {limit.most:g}. The default is'
            f" {limit.default:g}."
        )
