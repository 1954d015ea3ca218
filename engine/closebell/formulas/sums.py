"""Sums over arrays that round as `math.fsum` does.

Each gives its sums, and a mask of the few whose rounding it could not prove. The caller works those out singly.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from closebell.formulas.operator import Array

Mask = NDArray[np.bool_]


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

    The total starts from a pivot larger than any partial sum. Each addition's error is then had exactly from
    two subtractions (Dekker's Fast2Sum), and the errors are added up apart.
    """
    count = x_means.shape[1]
    pivot = _power_of_two_above(_reach(x) * _reach(y) * (2 * n))
    total, spare = np.repeat(pivot, count, axis=1), np.empty(x_means.shape)
    errors, term = np.zeros(x_means.shape), np.empty(x_means.shape)
    for start in range(n):
        np.subtract(x[:, start : start + count], x_means, term)
        if y is x:
            np.square(term, term)
        else:
            term *= np.subtract(y[:, start : start + count], y_means, spare)
        np.add(total, term, spare)
        total -= spare
        term += total
        errors += term
        total, spare = spare, total
    total -= pivot
    bound = pivot * ((n + 2) ** 2 * 2.0**-105)
    sums = total + (errors - bound)
    return sums, sums != total + (errors + bound)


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


def _reach(x: Array) -> Array:
    """No value of a row is further than this from any rounded mean of them."""
    reach: Array = np.ptp(x, axis=1, keepdims=True) + np.abs(x).max(axis=1, keepdims=True) * 2.0**-50
    return reach


def _power_of_two_above(x: Array) -> Array:
    power: Array = np.where(np.isfinite(x), np.ldexp(1.0, np.frexp(x)[1]), np.nan)
    return power
