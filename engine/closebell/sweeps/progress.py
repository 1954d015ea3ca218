"""A sweep's progress for a program or a notebook: one line that writes over itself."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from closebell.sweeps.engine import Progress

_SECONDS_BEFORE, _SECONDS_BETWEEN = 2.0, 0.5


@contextmanager
def progress_line(wanted: bool | Progress) -> Iterator[Progress]:
    due, shown = time.monotonic() + _SECONDS_BEFORE, False

    def show(done: int, count: int) -> None:
        nonlocal due, shown
        if wanted and (time.monotonic() >= due or (shown and done == count)):
            due, shown = time.monotonic() + _SECONDS_BETWEEN, True
            print(f"\rCalculated {done:,} of {count:,} variants", end="", file=sys.stderr, flush=True)

    try:
        yield wanted if callable(wanted) else show
    finally:
        if shown:
            print(file=sys.stderr)
