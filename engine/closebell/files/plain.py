"""Python's own values for those of numpy, pandas and Polars, without importing any of them."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

_LARGEST_WHOLE = 2**53


def plain(value: Any) -> Any:
    """A moment gives its date, an array a list, and a Series that is labelled with names a dict."""
    if type(value) in (float, int, str):
        return value
    if isinstance(value, dt.datetime):
        # pandas' NaT passes for a moment. As text it is refused, with the name of its key.
        return value.date() if value == value else str(value)
    if _is_named(value):
        return dict(zip(plain(value.index), plain(value.to_numpy()), strict=True))
    if isinstance(value, Mapping):
        return {plain(key): plain(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if getattr(value, "ndim", 1) == 0 and hasattr(value, "dtype"):
        return _scalar(value)
    if hasattr(value, "dtype") and hasattr(value, "__iter__"):
        # numpy's own elements keep their width, and pandas' do not.
        return list(map(plain, value.to_numpy() if hasattr(value, "to_numpy") else value))
    return value


def _is_named(value: Any) -> bool:
    is_series = hasattr(value, "iloc") and value.ndim == 1
    return is_series and any(isinstance(label, str) for label in value.index)


def _scalar(value: Any) -> Any:
    if value.dtype.kind == "M":
        return value.astype("datetime64[D]").item() or str(value)
    if value.dtype.kind != "f":
        return value.item()
    # Through its shortest text, so that a 32-bit 0.1 is 0.1.
    number = float(str(value)) if value.dtype.itemsize < 8 else float(value)
    # A row of a DataFrame makes a float of the window 20, and any key that takes 20.0 takes 20.
    return int(number) if number.is_integer() and abs(number) < _LARGEST_WHOLE else number
