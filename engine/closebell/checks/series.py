"""What a series' own past says of its latest move. Moves are oldest first, and add up."""

from collections.abc import Sequence
from math import hypot, inf, sqrt

from closebell.families.limits import Limits

_FEWEST_MOVES = 10
# A wrong value makes two large moves, and they must not hide the next one. So the largest few do not count.
_LEFT_OUT_ONE_IN = 7
# After this many values, an ordinary jump is taken to have been real.
_REACH = 5
# A wrong value that was just under the limit is still undone by a move that is just over it.
NEAR_LIMIT = 0.7


def deviation(moves: Sequence[float]) -> float | None:
    """The size of a usual move, or None if there are too few to tell."""
    if len(moves) < _FEWEST_MOVES:
        return None
    usual = sorted(map(abs, moves))[: -max(2, len(moves) // _LEFT_OUT_ONE_IN)]
    return hypot(*usual) / sqrt(len(usual))


def multiple(limits: Limits, symbol: str = "") -> float:
    """How many deviations a move must pass."""
    return limits.of("deviations", symbol) if limits.is_on("deviations", symbol) else 0.0


def goes_back(moves: Sequence[float], large: float, lasting: float = inf) -> bool:
    """Whether the last move undoes a recent jump, as a right value does after a wrong one.

    A jump is a move beyond `large` that undoes none itself. One beyond `lasting` can be undone at any age.
    """
    level, back = 0.0, False
    # Where the series stood before each jump that has not been undone.
    starts: list[tuple[int, float]] = []
    for place, move in enumerate(moves):
        before, level, back = level, level + move, False
        if abs(move) <= large:
            continue
        for number, (at, start) in enumerate(starts):
            drift = 1.5 * large * sqrt(place - at)
            if (place - at <= _REACH or abs(move) > lasting) and abs(level - start) < min(
                abs(move) / 2, drift
            ):
                del starts[number:]
                back = True
                break
        else:
            starts.append((place, before))
    return back
