"""Caps on weights, with the excess shared out in proportion."""

from collections.abc import Mapping, Sequence
from math import fsum

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
_ROUNDING = 1e-12


def capped_weights(
    sizes: Vector, stock_cap: float, groups: Sequence[str], group_caps: Mapping[str, float]
) -> tuple[Vector, float]:
    """Weights in proportion to positive `sizes`, but for the caps, and the factor by which those had to be raised.

    It is where capping and sharing out the excess, again and again, would end. Below the stock cap, the stocks of
    a capped group keep their proportions, and so do all the stocks of the other groups.
    """
    ceilings = np.full(len(sizes), stock_cap)
    members: dict[str, list[int]] = {}
    for row, group in enumerate(groups):
        members.setdefault(group, []).append(row)
    for group, cap in group_caps.items():
        rows = members[group]
        ceilings[rows] = _share_out(cap, sizes[rows], ceilings[rows])
    room = fsum(ceilings.tolist())
    if room < 1 - _ROUNDING:
        return ceilings / room, 1 / room
    return _share_out(1.0, sizes, ceilings), 1.0


def _share_out(total: float, sizes: Vector, ceilings: Vector) -> Vector:
    """As much of `total` as the ceilings allow."""
    full = np.zeros(len(sizes), bool)
    while not full.all():
        shares = sizes * ((total - fsum(ceilings[full].tolist())) / fsum(sizes[~full].tolist()))
        over = ~full & (shares > ceilings)
        if not over.any():
            return np.where(full, ceilings, shares)
        full |= over
    return ceilings
