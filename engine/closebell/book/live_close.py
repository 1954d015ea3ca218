"""One close of many indices: all the levels first, and then their events and baskets.

Money settles on the level, so it does not wait for the rest. A flock's followers have theirs from arrays. Each is then
checked and published in the usual way, which must bear its level out.
"""

import datetime as dt
from collections.abc import Callable, Iterator
from typing import Any

from closebell.book.flocks import Flock
from closebell.book.history import History
from closebell.book.index import Index
from closebell.book.publishing import LevelsFirst, Output
from closebell.messages.outputs import Level

_LONG_WEEKEND = dt.timedelta(days=5)


def close_levels_first(
    date: dt.date,
    moving: list[Index],
    flocks: list[Flock],
    places: dict[str, int],
    history: History,
    begin: Callable[[Index], object],
    baskets: bool,
) -> Iterator[list[Output]]:
    """`moving` has the flocks' leaders. `begin` gets a follower ready, and `places` has the book's order."""
    closes = history.closes(date)
    outputs: list[Output] = []

    def close(index: Index) -> None:
        if index.next <= date <= index.target:
            index.close(date, closes, outputs, baskets, False)

    def in_order(some: list[Any]) -> list[Output]:
        return sorted(some, key=lambda output: places[output.index])

    for index in moving:
        close(index)
    early: list[Level] = []
    for flock in flocks:
        levels, unsure = flock.levels(date, closes)
        early += levels
        for index in unsure:
            begin(index)
            close(index)
    levels = [output for output in outputs if type(output) is Level] + early
    yield LevelsFirst(in_order(levels))

    closes = history.closes(date)
    for flock in flocks:
        for index in flock.follow():
            begin(index)
            close(index)
    if [output for output in outputs if type(output) is Level] != levels:
        raise AssertionError(f"A level of {date} went out ahead of a close that did not bear it out.")
    yield in_order([output for output in outputs if type(output) is not Level])
    history.turn_to(date + _LONG_WEEKEND)
