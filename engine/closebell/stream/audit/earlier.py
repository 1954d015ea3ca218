"""Checks messages that were published under earlier rules, which a replay need not give again.

They must be just those that the upgrade sealed. Each is also matched with the replay, where it can be.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

from closebell.book import Shelf
from closebell.book.upgrade.survey import sealed
from closebell.messages.upgrade import Seal, Standing

Same = Callable[[str, bytes, bytes], bool]


class Earlier:
    """`unsealed` names topics whose every message is earlier, because no upgrade has taken place yet."""

    def __init__(self, shelf: Shelf, same: Same) -> None:
        self._shelf, self._same = shelf, same
        self.standings: dict[str, Standing] = {}
        self.unsealed: tuple[str, ...] = ()
        self._seals: dict[tuple[str, str], Seal] = {}

    def take(self, topic: str, index: str, where: str, value: bytes) -> bool:
        """Keep the next published message of an index, if it is an earlier one."""
        found = self._seals.get((topic, index)) or Seal()
        if topic not in self.unsealed and found.count >= self._recorded(topic, index).count:
            return False
        self._shelf.put(f"earlier/{topic}/{found.count}/{index}", b"%s\n%s" % (where.encode(), value))
        self._seals[topic, index] = sealed(found, value)
        return True

    def add_replayed(self, topic: str, value: bytes) -> None:
        key = _key(topic, value)
        self._shelf.put(key, (self._shelf.get(key) or b"") + value + b"\n")

    def broken_seals(self) -> Iterator[tuple[str, str]]:
        for index, standing in self.standings.items():
            for topic, seal in standing.seals.items():
                if self._seals.get((topic, index)) != seal:
                    yield topic, index

    def compare(self, wanted: Callable[[str, Any], bool]) -> tuple[Counter[str], Counter[tuple[str, str]]]:
        """How many the replay gave, by topic, and how many it did not, by topic and index."""
        matched: Counter[str] = Counter()
        unmatched: Counter[tuple[str, str]] = Counter()
        for topic, index in self._seals:
            for _, value in self.messages(topic, index):
                if wanted(index, _fields(value).get("date")):
                    if self.was_replayed(topic, value):
                        matched[topic] += 1
                    else:
                        unmatched[topic, index] += 1
        return matched, unmatched

    def messages(self, topic: str, index: str) -> Iterator[tuple[str, bytes]]:
        for number in range((self._seals.get((topic, index)) or Seal()).count):
            where, _, value = (self._shelf.get(f"earlier/{topic}/{number}/{index}") or b"").partition(b"\n")
            yield where.decode(), value

    def was_replayed(self, topic: str, value: bytes) -> bool:
        replayed = (self._shelf.get(_key(topic, value)) or b"").splitlines()
        return any(value == each or self._same(topic, value, each) for each in replayed)

    def suspect(self, topic: str, index: str) -> tuple[str, bytes] | None:
        """The first message that neither the replay nor the upgrade's record accounts for."""
        recorded = [[str(date), level, revision] for date, level, revision, _ in self.standings[index].levels]
        for where, value in self.messages(topic, index):
            fields = _fields(value)
            is_recorded = [fields.get(name) for name in ("date", "level", "revision")] in recorded
            if not (is_recorded or self.was_replayed(topic, value)):
                return where, value
        return None

    def _recorded(self, topic: str, index: str) -> Seal:
        standing = self.standings.get(index)
        return (standing and standing.seals.get(topic)) or Seal()


def _fields(value: bytes) -> dict[str, Any]:
    try:
        return msgspec.json.decode(value, type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return {}


def _key(topic: str, value: bytes) -> str:
    fields = _fields(value)
    return f"replayed/{topic}/{[fields.get(name) for name in ('index', 'date', 'revision', 'type')]!a}"
