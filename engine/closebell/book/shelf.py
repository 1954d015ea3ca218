"""The key-value store that a driver lends to a book."""

from collections.abc import Callable
from typing import Protocol

MAX_VALUE_BYTES = 512 * 1024


class Shelf(Protocol):
    """It needs no transactions. It must only keep writes in order, and show a reader what was written."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, value: bytes) -> None: ...

    def delete(self, key: str) -> None: ...


class MemoryShelf:
    def __init__(self) -> None:
        self.values: dict[str, bytes] = {}

    def get(self, key: str) -> bytes | None:
        return self.values.get(key)

    def put(self, key: str, value: bytes) -> None:
        self.values[key] = value

    def delete(self, key: str) -> None:
        self.values.pop(key, None)


class Overlay:
    """Shows the values that `fetch` gives, and keeps what is written to itself."""

    def __init__(self, fetch: Callable[[str], bytes | None]) -> None:
        self._fetch = fetch
        self._written: dict[str, bytes | None] = {}

    def get(self, key: str) -> bytes | None:
        return self._written[key] if key in self._written else self._fetch(key)

    def put(self, key: str, value: bytes) -> None:
        self._written[key] = value

    def delete(self, key: str) -> None:
        self._written[key] = None
