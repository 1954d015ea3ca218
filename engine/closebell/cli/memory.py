"""Sets up memory for a process that serves many indices: a worker or a feed.

With 100,000 indices a full collection would outlast a worker's session timeout, or make a tick late.
"""

import gc
import time
from collections.abc import Callable

_LONGEST_SECONDS = 0.2


def tune_memory() -> None:
    # Having freed a block this large, glibc keeps smaller ones for reuse, such as each fetch's and each batch's.
    bytes(30 << 20)
    gc.callbacks.append(freeze_when_slow())


def freeze_when_slow(longest: float = _LONGEST_SECONDS) -> Callable[[str, dict[str, int]], None]:
    """Gives a callback for `gc.callbacks`. What survives a slow collection is never searched again.

    It is still freed when its last reference goes, so a book that is dropped must break its cycles.
    """
    started = 0.0

    def callback(phase: str, info: dict[str, int]) -> None:
        nonlocal started
        if phase == "start":
            started = time.thread_time()
        elif info["generation"] == 2 and time.thread_time() - started > longest:
            gc.freeze()

    return callback
