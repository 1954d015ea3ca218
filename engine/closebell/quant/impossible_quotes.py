"""Finds the option quotes that cannot be right. The allowances are wide: a merely odd quote is kept."""

import numpy as np
from numpy.typing import NDArray

from closebell.quant.linear import Array

Mask = NDArray[np.bool_]

# A European option can be worth less than its intrinsic value, by the interest or dividends until it expires.
_SLACK, _SLACK_A_YEAR = 0.02, 0.10
# Two mids may break their bounds by these parts of the strike and of the smaller mid, added together.
_NOISE_OF_STRIKE, _NOISE_OF_MID = 0.005, 0.10


def out_of_bounds(
    is_put: Mask, strike: Array, bid: Array, ask: Array, years: Array, spots: list[float]
) -> Mask:
    """An ask far below the intrinsic value, or a bid far above all that the option could pay, at every spot."""
    if not spots:
        return np.zeros(len(strike), np.bool_)
    low, high = min(spots), max(spots)
    slack = (_SLACK + _SLACK_A_YEAR * years) * np.maximum(strike, high)
    least, most = np.where(is_put, strike - high, low - strike), np.where(is_put, strike, high)
    outside: Mask = (ask < least - slack) | (bid > most + slack)
    return outside


def out_of_line(smile: NDArray[np.int64], is_put: Mask, strike: Array, mid: Array) -> Mask:
    """The fewest quotes without which each smile is in line. Rows are by smile, then by rising strike."""
    found = np.zeros(len(strike), np.bool_)
    clashes = (smile[1:] == smile[:-1]) & ~_in_line(is_put[1:], strike[:-1], mid[:-1], strike[1:], mid[1:])
    for each in set(smile[1:][clashes].tolist()):
        start, end = np.searchsorted(smile, [each, each + 1]).tolist()
        # Of two quotes that disagree, nothing says which is wrong.
        if end - start > 2:
            found[start:end] = True
            found[start + _longest_line(is_put[start], strike[start:end], mid[start:end])] = False
    return found


def _in_line(is_put: Mask, low: Array, low_mid: Array, high: Array, high_mid: Array) -> Mask:
    """A higher strike makes a put dearer and a call cheaper, by no more than the strikes differ."""
    gain = np.where(is_put, high_mid - low_mid, low_mid - high_mid)
    noise = _NOISE_OF_STRIKE * high + _NOISE_OF_MID * np.minimum(low_mid, high_mid)
    in_line: Mask = (gain >= -noise) & (gain <= high - low + noise)
    return in_line


def _longest_line(is_put: Mask, strike: Array, mid: Array) -> NDArray[np.intp]:
    """The places of the most quotes that are in line. Of several such sets, the one that bends least."""
    length, bend, before = np.ones(len(mid)), np.zeros(len(mid)), np.full(len(mid), -1)
    for at in range(1, len(mid)):
        fits = np.flatnonzero(_in_line(is_put, strike[:at], mid[:at], strike[at], mid[at]))
        if len(fits):
            rise = mid[at] - mid[fits]
            bends = bend[fits] + rise * rise / (strike[at] - strike[fits])
            best = np.lexsort((bends, -length[fits]))[0]
            length[at], bend[at], before[at] = length[fits[best]] + 1, bends[best], fits[best]
    places = [np.lexsort((bend, -length))[0]]
    while before[places[-1]] >= 0:
        places.append(before[places[-1]])
    return np.array(places)
