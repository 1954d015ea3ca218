"""Refuses a sweep whose result would not fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

from closebell.errors import InputError

# A variant's own values and its row of statistics, as Python objects.
_BYTES_A_VARIANT = 1000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def room() -> int:
    """The bytes that a result may take: four fifths of the machine's memory, or of its container's."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    return total * 4 // 5


def check_room(variants: int, days: int = 0) -> None:
    needed = variants * (_BYTES_A_VARIANT + 8 * days)
    if needed > room():
        size = f"{variants:,} variants" + (f" over {days:,} days" if days else "")
        remedy = ', or keep only their statistics (keep="statistics", or --statistics-only)' if days else ""
        raise InputError(
            f"A grid of {size} needs {'' if days else 'at least '}{needed / 1e9:,.1f} GB of memory,"
            f" and there is room for {room() / 1e9:,.1f} GB. Use fewer values{remedy}."
        )
