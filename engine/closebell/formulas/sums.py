"""Sums over arrays that round as `math.fsum` does.

Each gives its sums, and a mask of the few whose rounding it could not prove. The caller works those out singly.
"""

from collections.abc import Sequence
from itertools import product
from math import ceil, sqrt

import numpy as np
from numpy.typing import NDArray

from closebell.formulas.operator import Array

Mask = NDArray[np.bool_]
# Two tiles stay in the processor's cache, and long rows outweigh the cost of starting each.
_TILE_CELLS, _TILE_WIDTH = 40_000, 4600


def window_totals(x: NDArray[np.generic], n: int) -> Array:
    """Each run of n columns added up, by a difference of running totals: exact only for values on a grid."""
    running = np.zeros((x.shape[0], x.shape[1] + 1))
    np.cumsum(x, axis=1, out=running[:, 1:])
    return running[:, n:] - running[:, :-n]


def window_sums(x: Array, n: int) -> tuple[Array, Mask]:
    """The sum of each run of n columns of finite values, at a cost that does not depend on n.

    Each value is cut into a coarse part, a fine part and a crumb. The parts lie on grids wide enough for their
    running totals to be exact, so adding the two totals rounds once. Crumbs are only counted, as a bound.
    """
    headroom = 2.0 ** (x.shape[1].bit_length() + 2)
    coarse_pivot = _power_of_two_above(np.abs(x).max(axis=1, keepdims=True)) * headroom
    fine_pivot = coarse_pivot * 2.0**-52 * headroom
    coarse = (x + coarse_pivot) - coarse_pivot
    rest = x - coarse
    fine = (rest + fine_pivot) - fine_pivot
    high, low = window_totals(coarse, n), window_totals(fine, n)
    crumbs = rest != fine
    if not crumbs.any():
        return high + low, np.zeros(high.shape, dtype=bool)
    bound = window_totals(crumbs, n) * (fine_pivot * 2.0**-52)
    sums = high + (low - bound)
    return sums, sums != high + (low + bound)


def window_products(x: Array, x_means: Array, y: Array, y_means: Array, n: int) -> tuple[Array, Mask]:
    """The sum of (x - its mean) × (y - its mean) over each run of n columns of finite values.

    Both are scaled by powers of two, which changes no rounding, until n products fit in 52 bits. The products'
    whole parts then add up exactly in any order, and their fractions with an error that is easy to bound.
    """
    x_scale = _scale(x, n)
    y_scale = x_scale if y is x else _scale(y, n)
    wholes, fractions = np.zeros((2, *x_means.shape))
    for row in range(len(x)):
        xs = _Distances(x[row] * x_scale[row], x_means[row] * x_scale[row])
        ys = xs if y is x else _Distances(y[row] * y_scale[row], y_means[row] * y_scale[row])
        _add_products(xs, ys, wholes[row], fractions[row])
    bound = (n + 2) ** 2 * 2.0**-53
    sums = wholes + (fractions - bound)
    return sums / (x_scale * y_scale), sums != wholes + (fractions + bound)


class _Distances:
    """A table of each window's values less its mean, with a column for each window, made a tile at a time."""

    def __init__(self, values: Array, means: Array) -> None:
        shape = (len(values) - len(means) + 1, len(means))
        self.means = means
        self.windows: Array = np.ndarray(shape, np.float64, values, strides=values.strides * 2)

    def tile(self, rows: slice, columns: slice, space: Array) -> Array:
        values = self.windows[rows, columns]
        return np.subtract(values, self.means[columns], space[: values.size].reshape(values.shape))


def _add_products(xs: _Distances, ys: _Distances, wholes: Array, fractions: Array) -> None:
    n, count = xs.windows.shape
    width = _even_share(count, max(_TILE_WIDTH, _TILE_CELLS // n))
    height = _even_share(n, _TILE_CELLS // width)
    space, spare = np.empty((2, width * height))
    ones = np.ones(height)
    for left, top in product(range(0, count, width), range(0, n, height)):
        rows, columns = slice(top, top + height), slice(left, left + width)
        terms = xs.tile(rows, columns, space)
        if ys is xs:
            np.square(terms, terms)
        else:
            terms *= ys.tile(rows, columns, spare)
        whole = np.rint(terms, spare[: terms.size].reshape(terms.shape))
        terms -= whole
        wholes[columns] += ones[: len(terms)] @ whole
        fractions[columns] += ones[: len(terms)] @ terms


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


def _scale(x: Array, n: int) -> Array:
    """For each row, what brings its distances from any rounded mean within 2^26 / √n. NaN if that is extreme."""
    high, low = x.max(axis=1, keepdims=True), x.min(axis=1, keepdims=True)
    reach = _power_of_two_above((high - low + np.maximum(high, -low) * 2.0**-50) * sqrt(n))
    scale: Array = np.where((reach > 2.0**-300) & (reach < 2.0**300), 2.0**26 / reach, np.nan)
    return scale


def _power_of_two_above(x: Array) -> Array:
    power: Array = np.where(np.isfinite(x), np.ldexp(1.0, np.frexp(x)[1]), np.nan)
    return power
