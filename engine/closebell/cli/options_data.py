"""The flags of every command that reads market data files."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from closebell.files.reader import ReadOptions


def data_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --data and the flags that settle it. The command receives `data` and `read_options`."""

    @click.option("--data", multiple=True, metavar="PATH", help="A folder, a file, or SYMBOL=FILE.")
    @wraps(command)
    def with_options(*args: Any, **given: Any) -> Any:
        return command(*args, read_options=ReadOptions(), **given)

    return with_options
