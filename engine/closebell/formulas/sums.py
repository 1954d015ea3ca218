"""Sums over arrays that round as `math.fsum` does.

Each gives its sums, and a mask of the few whose rounding it could not prove. The caller works those out singly.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from math import ceil, prod, sqrt

import numpy as np
from numpy.typing import NDArray

from closebell.formulas.operator import Array

Mask = NDArray[np.bool_]
# Two tiles stay in the processor's cache, and long rows outweigh the cost of starting each.
_TILE_CELLS, _TILE_WIDTH = 40_000, 4600
# The numbers in a line of the cache.
_LANES = 8


def window_totals(x: NDArray[np.generic], n: int) -> Array:
    """Each run of n columns added up, by a difference of running totals: exact only for values on a grid."""
    return _runs(_running(x), n)


def _running(x: NDArray[np.generic]) -> Array:
    running = np.zeros((x.shape[0], x.shape[1] + 1))
    np.cumsum(x, axis=1, out=running[:, 1:])
    return running


def _runs(running: Array, n: int) -> Array:
    return running[:, n:] - running[:, :-n]


class Series:
    """Rows of finite values, and what all their windows have in common, whatever the length."""

    def __init__(self, x: Array) -> None:
        self.values = x

    @staticmethod
    def of(x: Array) -> "Series":
        """A sweep may ask for hundreds of windows of one row."""
        return _row(x.tobytes()) if len(x) == 1 else Series(x)

    def sums(self, n: int) -> tuple[Array, Mask]:
        """The sum of each run of n columns, at a cost that does not depend on n."""
        coarse, fine, crumbs = self._parts
        high, low = _runs(coarse, n), _runs(fine, n)
        if crumbs is None:
            return high + low, np.zeros(high.shape, dtype=bool)
        bound = _runs(crumbs, n)
        sums = high + (low - bound)
        return sums, sums != high + (low + bound)

    def flat(self, n: int) -> Mask | None:
        """The runs of n columns that are all the same, or None if there can be none."""
        return None if self._moves is None else _runs(self._moves, n - 1) == 0

    def scale(self, n: int) -> Array:
        """For each row, what brings its distances from any rounded mean within 2^26 / √n. NaN if that is extreme."""
        reach = _power_of_two_above(self._range * sqrt(n))
        scale: Array = np.where((reach > 2.0**-300) & (reach < 2.0**300), 2.0**26 / reach, np.nan)
        return scale

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array | None]:
        """Each value is cut into a coarse part, a fine part and a crumb. These are their running totals.

        The parts lie on grids wide enough for those to be exact, so adding a window's two rounds once.
        Crumbs are only counted, as a bound.
        """
        x = self.values
        headroom = 2.0 ** (x.shape[1].bit_length() + 2)
        coarse_pivot = _power_of_two_above(np.abs(x).max(axis=1, keepdims=True)) * headroom
        fine_pivot = coarse_pivot * 2.0**-52 * headroom
        coarse = (x + coarse_pivot) - coarse_pivot
        rest = x - coarse
        fine = (rest + fine_pivot) - fine_pivot
        crumbs = rest != fine
        bounds = _running(crumbs) * (fine_pivot * 2.0**-52) if crumbs.any() else None
        return _running(coarse), _running(fine), bounds

    @cached_property
    def _moves(self) -> Array | None:
        moved = self.values[:, 1:] != self.values[:, :-1]
        return None if moved.all() else _running(moved)

    @cached_property
    def _range(self) -> Array:
        high, low = self.values.max(axis=1, keepdims=True), self.values.min(axis=1, keepdims=True)
        reach: Array = high - low + np.maximum(high, -low) * 2.0**-50
        return reach


@lru_cache(maxsize=4)
def _row(values: bytes) -> Series:
    return Series(np.frombuffer(values)[None])


def window_products(x: Series, x_means: Array, y: Series, y_means: Array, n: int) -> tuple[Array, Mask]:
    """The sum of (x - its mean) × (y - its mean) over each run of n columns.

    Both are scaled by powers of two, which changes no rounding, until n products fit in 52 bits. The products'
    whole parts then add up exactly in any order, and their fractions with an error that is easy to bound.
    """
    x_scale = x.scale(n)
    y_scale = x_scale if y is x else y.scale(n)
    rows, count = x_means.shape
    width = _LANES * ceil(_even_share(count, max(_TILE_WIDTH, _TILE_CELLS // n)) / _LANES)
    padded = width * ceil(count / width)
    tile = _aligned(2, _even_share(n, _TILE_CELLS // width), width)
    totals = np.zeros((rows, 2, padded))
    for row in range(rows):
        xs = _windows(x.values[row], x_means[row], x_scale[row], padded)
        ys = xs if y is x else _windows(y.values[row], y_means[row], y_scale[row], padded)
        _add_products(xs, ys, tile, totals[row])
    fractions, wholes = totals[:, 0, :count], totals[:, 1, :count]
    bound = (n + 2) ** 2 * 2.0**-53
    sums = wholes + (fractions - bound)
    return sums / (x_scale * y_scale), sums != wholes + (fractions + bound)


def _windows(values: Array, means: Array, scale: Array, padded: int) -> tuple[Array, Array]:
    """A table with a column for each window, and the means. Both are scaled, and filled out to whole tiles."""
    n = len(values) - len(means) + 1
    scaled, centres = np.zeros(padded + n), np.zeros(padded)
    np.multiply(values, scale, out=scaled[: len(values)])
    np.multiply(means, scale, out=centres[: len(means)])
    return np.ndarray((n, padded), np.float64, scaled, strides=scaled.strides * 2), centres


def _add_products(xs: tuple[Array, Array], ys: tuple[Array, Array], tile: Array, totals: Array) -> None:
    """`tile` and `totals` each have the fractions, and then the whole parts."""
    _, height, width = tile.shape
    ones = np.ones(height)
    for left in range(0, totals.shape[1], width):
        x, x_means, y, y_means, total = (each[..., left : left + width] for each in (*xs, *ys, totals))
        terms, whole = both = tile
        for top in range(0, len(x), height):
            if (left_over := len(x) - top) < height:
                terms, whole = both = tile[:, :left_over]
            np.subtract(x[top : top + height], x_means, terms)
            terms *= terms if ys is xs else np.subtract(y[top : top + height], y_means, whole)
            terms -= np.rint(terms, whole)
            total += ones[: len(terms)] @ both


def _aligned(*shape: int) -> Array:
    """Vector instructions take longer over numbers that straddle two lines of the cache."""
    space = np.empty(prod(shape) + _LANES)
    start = -(space.ctypes.data // space.itemsize) % _LANES
    return space[start : start + prod(shape)].reshape(shape)


def _even_share(total: int, most: int) -> int:
    return ceil(total / ceil(total / most))


def term_sums(terms: Sequence[Array]) -> tuple[Array, Mask]:
    """The sum of two or more arrays, cell by cell."""
    total, error = _two_sum(terms[0], terms[1])
    unsure = ~np.isfinite(total)
    for term in terms[2:]:
        total, more = _two_sum(total, term)
        error, lost = _two_sum(error, more)
        unsure = unsure | (lost != 0)
    return total + error, unsure


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Knuth's TwoSum: the rounded sum, and exactly what the rounding lost."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


def _power_of_two_above(x: Array) -> Array:
    power: Array = np.where(np.isfinite(x), np.ldexp(1.0, np.frexp(x)[1]), np.nan)
    return power
