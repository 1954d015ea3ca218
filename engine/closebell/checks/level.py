"""The last net: a level that jumps though no input was doubted."""

import datetime as dt
from collections.abc import Callable
from itertools import pairwise
from math import inf, log, log1p

from closebell.checks.finding import OR_APPROVE, Finding, figure, percent, share
from closebell.checks.prices import Verdict
from closebell.checks.series import NEAR_LIMIT, deviation, goes_back, multiple
from closebell.families import Day
from closebell.families.limits import Limits

# Under a page of the book's history, so that reading it never turns out the page being written.
_SPAN = dt.timedelta(days=31)
# An input's move accounts for one of the level up to so many times as large.
_LEVERAGE = 4

# An index's published level on a date.
LevelOn = Callable[[str, dt.date], float | None]


def jumped_level(
    index: str, day: Day, level: float, last: float, level_on: LevelOn, limits: Limits, prices: Verdict
) -> Finding | None:
    """For a move that passes the plain limit. `prices` is what the checks made of the day's closes."""
    move = log(level) - log(last)
    if min(abs(move), abs(share(move))) <= _LEVERAGE * prices.excused:
        return None
    dates = day.calendar.sessions(day.date - _SPAN, day.calendar.previous(day.previous))
    levels = [(date, past) for date in dates if (past := level_on(index, date))]
    levels += [(day.previous, last), (day.date, level)]
    moves = [log(after[1]) - log(before[1]) for before, after in pairwise(levels)]
    usual = deviation(moves[:-1])
    if abs(move) <= multiple(limits) * (usual or 0.0):
        return None
    # A spun-off stock's first close gives back what its parent lost, however long it has taken to come.
    if goes_back(moves, NEAR_LIMIT * log1p(limits.of("level_move")), 0.0 if prices.first_close else inf):
        return None
    message = (
        f"The level moved {percent(move)}, from {figure(last)} to {figure(level)}."
        + ("" if usual is None else f" It usually moves {share(usual):.1%} a day.")
        + " No one input stands out, so a weight, an action or an input with no check may be wrong."
        f" `closebell explain` shows what moved it. Correct that input, {OR_APPROVE}"
    )
    return Finding("", "level_move", message, levels)
