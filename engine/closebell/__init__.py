"""Closebell calculates financial indices. Start with `closebell.run`."""

from typing import TYPE_CHECKING, Any

from closebell.errors import ClosebellError, InputError

if TYPE_CHECKING:
    from closebell.api import ReadOptions, Result, Sweep, explain, run, sweep

__all__ = ["ClosebellError", "InputError", "ReadOptions", "Result", "Sweep", "explain", "run", "sweep"]


def __getattr__(name: str) -> Any:
    # On first use, so that the command line starts at once.
    if name in __all__:
        from closebell import api

        return getattr(api, name)
    raise AttributeError(f"module 'closebell' has no attribute {name!r}")
