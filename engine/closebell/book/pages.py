"""Named pages and checkpoints, on a shelf that can neither roll back nor keep out a former owner.

A page is stored under the hash of its content and is never overwritten. A checkpoint is a manifest,
written last, that points to the list of pages. So whatever was written after it, by a process that
crashed or one that woke up late, is simply not pointed to. Anything missing or altered fails its hash.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import msgspec
from msgspec import Struct

from closebell.book.shelf import MAX_VALUE_BYTES, Shelf
from closebell.errors import StoreDamaged
from closebell.messages.journal import NewerFormat

# 2 adds fields and pages, which a checkpoint of format 1 does without. 3 keeps prices' rosters apart, and
# splits the registry.
CHECKPOINT_FORMAT = 3
MANIFEST_KEYS = ("checkpoint/0", "checkpoint/1")
_HASH_LENGTH = 32
_PAGE_LIST = "pages"
_HASHES_KEPT, _MOST_BYTES_KEPT = 64, 12 << 20
_hashed: dict[str, tuple[bytes, str]] = {}

T = TypeVar("T")


class Manifest(Struct):
    format: int
    number: int
    offset: int
    pages: str
    note: bytes


class _Format(Struct):
    format: int


def _hash(name: str, data: bytes) -> str:
    # With the name in the hash, two pages never share a value, so dropping one cannot harm the other.
    digest = hashlib.sha256(name.encode() + b"\0")
    digest.update(data)
    return digest.hexdigest()[:_HASH_LENGTH]


def _hash_once(name: str, data: bytes) -> str:
    """A worker's books store the same inputs at about the same time, and to compare is quicker than to hash."""
    if not name.startswith("inputs/") or len(data) > _MOST_BYTES_KEPT // _HASHES_KEPT:
        return _hash(name, data)
    known = _hashed.get(name)
    if known is None or known[0] != data:
        if len(_hashed) >= _HASHES_KEPT:
            _hashed.clear()
        known = _hashed[name] = data, _hash(name, data)
    return known[1]


def _chunk_keys(ref: str) -> list[str]:
    digest, _, count = ref.partition(":")
    return [f"page/{digest}/{chunk}" for chunk in range(int(count))]


class Pages:
    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf
        self._refs: dict[str, str] = {}
        # What the latest checkpoint points to, and the one before it.
        self._latest: set[str] = set()
        self._before: set[str] = set()
        self._number = 0

    def restore(self) -> Iterator[Manifest]:
        """Stand at each readable checkpoint in turn, newest first."""
        found = []
        for key in MANIFEST_KEYS:
            if manifest := self._read_manifest(key):
                try:
                    refs = msgspec.msgpack.decode(self.fetch(_PAGE_LIST, manifest.pages), type=dict[str, str])
                except StoreDamaged:
                    continue
                found.append((manifest, refs))
        found.sort(key=lambda pair: (pair[0].offset, pair[0].number), reverse=True)
        everything = {ref for manifest, refs in found for ref in (manifest.pages, *refs.values())}
        for manifest, refs in found:
            self._refs, self._number = dict(refs), manifest.number
            self._latest, self._before = {manifest.pages, *refs.values()}, everything
            yield manifest

    def forget_checkpoints(self) -> None:
        for key in MANIFEST_KEYS:
            if self._shelf.get(key) is not None:
                self._shelf.delete(key)

    def checkpoint(self, offset: int, note: bytes) -> None:
        page_list = self.keep(_PAGE_LIST, msgspec.msgpack.encode(self._refs))
        self._number += 1
        body = msgspec.msgpack.encode(Manifest(CHECKPOINT_FORMAT, self._number, offset, page_list, note))
        self._shelf.put(MANIFEST_KEYS[self._number % 2], _hash("", body).encode() + body)
        current = {page_list, *self._refs.values()}
        for ref in sorted(self._before - self._latest - current):
            self._delete(ref)
        self._before, self._latest = self._latest, current

    def names(self) -> list[str]:
        return list(self._refs)

    def read(self, name: str) -> bytes | None:
        return self.fetch(name, self._refs[name]) if name in self._refs else None

    def write(self, name: str, data: bytes | None) -> None:
        """None drops the page."""
        old = self._refs.pop(name, None)
        if data is not None:
            self._refs[name] = self.keep(name, data, unless=old)
        if old and old != self._refs.get(name) and old not in self._latest and old not in self._before:
            self._delete(old)

    def keep(self, name: str, data: bytes, unless: str | None = None) -> str:
        """Store data and give the reference that fetches it. On its own, this keeps it for good."""
        starts = range(0, len(data) or 1, MAX_VALUE_BYTES)
        ref = f"{_hash_once(name, data)}:{len(starts)}"
        if ref != unless:
            for key, start in zip(_chunk_keys(ref), starts, strict=True):
                self._shelf.put(key, data[start : start + MAX_VALUE_BYTES])
        return ref

    def fetch(self, name: str, ref: str) -> bytes:
        data = b"".join([self._shelf.get(key) or b"" for key in _chunk_keys(ref)])
        if not ref.startswith(_hash(name, data)):
            raise StoreDamaged(f"The stored page {name!r} is missing or altered.")
        return data

    def _delete(self, ref: str) -> None:
        for key in _chunk_keys(ref):
            self._shelf.delete(key)

    def _read_manifest(self, key: str) -> Manifest | None:
        stored = self._shelf.get(key) or b""
        body = stored[_HASH_LENGTH:]
        if stored[:_HASH_LENGTH] != _hash("", body).encode():
            return None
        if (found := msgspec.msgpack.decode(body, type=_Format).format) > CHECKPOINT_FORMAT:
            raise NewerFormat("The checkpoint", found, CHECKPOINT_FORMAT)
        return msgspec.msgpack.decode(body, type=Manifest)


class PageCache(Generic[T]):
    """The last few pages of one sort, decoded. Use a page only until the next is asked for."""

    def __init__(self, pages: Pages, page_type: Any, empty: Callable[[], T], capacity: int) -> None:
        self._pages = pages
        self._decoder = msgspec.msgpack.Decoder(page_type)
        self._empty = empty
        self._capacity = capacity
        self._cached: OrderedDict[str, T] = OrderedDict()
        self._edited: set[str] = set()

    def get(self, name: str) -> T:
        if (page := self._cached.get(name)) is not None:
            self._cached.move_to_end(name)
            return page
        if len(self._cached) >= self._capacity:
            self._save(*self._cached.popitem(last=False))
        stored = self._pages.read(name)
        page = self._cached[name] = self._empty() if stored is None else self._decoder.decode(stored)
        return page

    def edit(self, name: str) -> T:
        page = self.get(name)
        self._edited.add(name)
        return page

    def flush(self) -> None:
        for name, page in self._cached.items():
            self._save(name, page)

    def _save(self, name: str, page: T) -> None:
        if name in self._edited:
            self._edited.remove(name)
            self._pages.write(name, msgspec.msgpack.encode(page) if page else None)
