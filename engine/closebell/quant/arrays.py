"""Turns long columns of records into arrays, sooner than numpy does."""

import struct
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LONG_RUN = 16


def vector(values: list[float], zeros: int = 0) -> NDArray[np.float64]:
    """It is read-only, and ends with so many more `zeros`."""
    return np.frombuffer(struct.Struct(f"{len(values)}d{8 * zeros}x").pack(*values))


def mapped(function: Callable[[Any], int], values: list[Any]) -> NDArray[np.int64]:
    """A chain repeats its date and each expiry hundreds of times in a row, and each run then takes one call."""
    middle = values[len(values) // 2 : len(values) // 2 + _LONG_RUN]
    if len(middle) < _LONG_RUN or len(list(groupby(middle))) > 2:
        return np.fromiter(map(function, values), np.int64, len(values))
    results, lengths = zip(
        *[(function(value), len(list(run))) for value, run in groupby(values)], strict=True
    )
    return np.array(results, np.int64).repeat(lengths)
