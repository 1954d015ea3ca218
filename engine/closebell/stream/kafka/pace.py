"""How long a group's consumer lets the brokers hold an empty fetch."""

import time
from typing import Any

from closebell.stream.kafka.aiokafka_workarounds import set_fetch_wait

BRISK_WAIT_MS, IDLE_WAIT_MS = 100, 500
_SECONDS_TO_IDLE = 0.3


class Pace:
    """A message ends the wait at once. But a seek, a question or a partition that was left out must sit it out.

    Those come with traffic or a rebalance. At other times a short wait only loads the worker and the brokers.
    """

    def __init__(self, consumer: Any) -> None:
        self._consumer, self._idle_from = consumer, 0.0

    def keep(self, *, is_busy: bool) -> None:
        """Call it after each poll."""
        now = time.monotonic()
        if is_busy:
            self._idle_from = now + _SECONDS_TO_IDLE
        set_fetch_wait(self._consumer, BRISK_WAIT_MS if now < self._idle_from else IDLE_WAIT_MS)
