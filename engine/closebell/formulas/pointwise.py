"""Operators on one day's values: each one's step, and beside it its pass over arrays."""

import math
import operator
from collections.abc import Callable
from functools import cache, partial, reduce
from math import nan

import numpy as np

from closebell.formulas.operator import Array, Pointwise
from closebell.formulas.sums import Mask, term_sums
from closebell.quant.windows import capped_weight


def _void(result: Array, where: Mask) -> Array:
    """`result`, which is the caller's own, with no value where the mask is set."""
    if where.any():
        np.copyto(result, nan, where=where)
    return result


def _mend(result: Array, unsure: Mask, step: Callable[..., float], *arguments: Array) -> Array:
    """Work the unsure cells out singly."""
    if unsure.any():
        cells = (np.broadcast_to(each, result.shape)[unsure].tolist() for each in arguments)
        result[unsure] = list(map(step, *cells))
    return result


def _any_void(*arguments: Array) -> Mask:
    return reduce(np.logical_or, map(np.isnan, arguments))


def _from_math(function: Callable[..., float], fault: str) -> Pointwise:
    """numpy's logarithms and powers may differ from the C library's in the last bit, so both forms call that."""

    def step(*values: float) -> float:
        try:
            # A power of 1, or to 0, would otherwise make a value out of none.
            return function(*values) if values[0] == values[0] and values[-1] == values[-1] else nan
        except (ValueError, OverflowError):
            return nan

    def over(*arguments: Array) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        cells = [np.ascontiguousarray(each).ravel().data for each in arrays]
        try:
            flat = np.fromiter(map(function, *cells), np.float64, arrays[0].size)
        except (ValueError, OverflowError):
            flat = np.fromiter(map(step, *cells), np.float64, arrays[0].size)
        return _void(flat.reshape(arrays[0].shape), _any_void(*arguments))

    return Pointwise(step, over, fault)


def _comparison(test: Callable[..., bool], over: np.ufunc) -> Pointwise:
    return Pointwise(
        lambda a, b: 1.0 * test(a, b) if a == a and b == b else nan,
        lambda a, b: _void(over(a, b).astype(np.float64), _any_void(a, b)),
    )


ADD = Pointwise(operator.add, np.add)
SUBTRACT = Pointwise(operator.sub, np.subtract)
MULTIPLY = Pointwise(operator.mul, np.multiply)
NEGATE = Pointwise(operator.neg, np.negative)
ABSOLUTE = Pointwise(abs, np.abs)
DIVIDE = Pointwise(lambda a, b: a / b if b else nan, lambda a, b: _void(a / b, b == 0), "divides by zero")
REMAINDER = Pointwise(lambda a, b: a % b if b else nan, np.remainder, "divides by zero")
ROOT = Pointwise(lambda x: math.sqrt(x) if x >= 0 else nan, np.sqrt, "takes the root of a negative number")

POWER = _from_math(math.pow, "raises a number to a power that has no finite result")
EXP = _from_math(math.exp, ADD.fault)
LOG = _from_math(math.log, "takes the logarithm of a number that is not above 0")
LOG1P = _from_math(math.log1p, LOG.fault)

LESS = _comparison(operator.lt, np.less)
AT_MOST = _comparison(operator.le, np.less_equal)
MORE = _comparison(operator.gt, np.greater)
AT_LEAST = _comparison(operator.ge, np.greater_equal)
EQUAL = _comparison(operator.eq, np.equal)
UNEQUAL = _comparison(operator.ne, np.not_equal)

MINIMUM = Pointwise(lambda a, b: a if a <= b or a != a else b, np.minimum)
MAXIMUM = Pointwise(lambda a, b: a if a >= b or a != a else b, np.maximum)


def _choose_over(condition: Array, a: Array, b: Array) -> Array:
    holds: Mask = condition != 0
    return _void(np.where(holds, a, b), np.isnan(condition))


CHOOSE = Pointwise(lambda test, a, b: (a if test else b) if test == test else nan, _choose_over)


def _capped_over(target: Array, volatility: Array, cap: Array) -> Array:
    # numpy's minimum is three times as fast against a row as against one number.
    weight: Array = np.minimum(target / volatility, cap + np.zeros((1, volatility.shape[1])))
    if (calm := volatility <= 0).any():
        np.copyto(weight, cap, where=calm)
    return weight


CAPPED = Pointwise(capped_weight, _capped_over)


def _rank(x: float, *others: float) -> float:
    return nan if any(map(math.isnan, (x, *others))) else 1.0 + len([y for y in others if y > x])


def _rank_over(x: Array, *others: Array) -> Array:
    return _void(reduce(np.add, (y > x for y in others), np.ones(x.shape)), _any_void(x, *others))


RANK = Pointwise(_rank, _rank_over)


def _total(*terms: float) -> float:
    try:
        return math.fsum(terms)
    except (ValueError, OverflowError):
        return nan


def _total_over(*terms: Array) -> Array:
    sums, unsure = term_sums(terms)
    return _mend(sums, unsure & ~_any_void(*terms), _total, *terms)


TOTAL = Pointwise(_total, _total_over)


@cache
def rounding(places: int) -> Pointwise:
    def over(x: Array) -> Array:
        scaled = x * float(10**places)
        whole = np.rint(scaled)
        # Scaling rounds too, which matters only next to a half.
        unsure = np.abs(scaled - whole) + np.abs(scaled) * 2.0**-51 >= 0.5
        return _mend(whole / float(10**places), unsure | np.isinf(scaled), step, x)

    step = partial(round, ndigits=places)
    return Pointwise(step, over)
