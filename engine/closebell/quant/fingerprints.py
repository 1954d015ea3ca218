"""A number for each row of some columns, by which repeats are found. Equal rows get equal ones, in one process."""

from collections.abc import Iterable
from typing import get_args

import numpy as np
from msgspec.structs import FieldInfo
from numpy.typing import NDArray

from closebell.messages.columns import Columns, fields_of, keys_of
from closebell.messages.records import Record
from closebell.quant.arrays import mapped, vector

Prints = NDArray[np.int64]
# Odd, and with no pattern in its bits: 2^64 over the golden ratio.
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


def of_keys(kind: type[Record], columns: Columns) -> Prints:
    if kind.qualifiers:
        return _mixed(kind, [mapped(hash, list(keys_of(kind, columns)))])
    return _mixed(kind, (_column(each, columns) for each in fields_of(kind) if each.name in kind.key))


def of_values(kind: type[Record], columns: Columns) -> Prints:
    return _mixed(kind, (_column(each, columns) for each in fields_of(kind) if each.name not in kind.key))


def _column(field: FieldInfo, columns: Columns) -> Prints:
    values = columns.get(field.name) or [field.default]
    if field.required and get_args(field.type)[:1] == (float,):
        # Adding zero takes the sign off a zero.
        return (vector(values) + 0.0).view(np.int64)
    return mapped(hash, values)


def _mixed(kind: type[Record], columns: Iterable[Prints]) -> Prints:
    """It has one number for all the rows if it has no columns."""
    mixed = mapped(hash, [kind.file]).view(np.uint64)
    for column in columns:
        mixed = mixed ^ column.view(np.uint64)
        for _ in range(2):
            mixed ^= mixed >> np.uint64(32)
            mixed *= _SPREAD
    return mixed.view(np.int64)
