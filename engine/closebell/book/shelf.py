"""The key-value store that a driver lends to a book."""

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
