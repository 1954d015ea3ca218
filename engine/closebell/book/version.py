"""One definition of an index, ready to run."""

from collections.abc import Collection, Container
from typing import Any

from closebell.families.definition import Definition
from closebell.families.registry import family_of
from closebell.messages.records import Action, Price, Record
from closebell.messages.records.market import only_names_currency


class Version:
    def __init__(self, number: int, definition: Definition, indices: Container[str]) -> None:
        self.number = number
        self.definition = definition
        self.family = family_of(definition)
        needs = self.family.needs()
        # The indices that it reads.
        self.upstream = [name for name in needs.prices if name in indices]
        self.records: dict[type[Record], Collection[str] | None] = {
            kind: names
            for kind, names in needs.records.items()
            if names is None or kind not in (Price, Action) or set(names) - set(self.upstream)
        }
        self.close_kinds = [kind for kind in self.records if kind.is_close]
        topics = sorted({kind.topic for kind in self.records})
        # The topics and feeds whose markers it waits for.
        self.feeds = [(topic, feed) for topic in topics for feed in definition.feeds_of(topic)]

    def minds(self, old: Record | None, new: Record | None) -> bool:
        """Whether a change to a record that it reads is a correction. The same close, labelled, is none."""
        return not only_names_currency(old, new)

    def wanted(self, kind: type[Record], names: Collection[str], state: Any = None) -> Collection[str]:
        """Those of `names`, values of the kind's first key field, that could move this index."""
        if kind not in self.records:
            return ()
        read = self.records[kind] if state is None else self.family.reads(state, kind)
        if read is None:
            return names
        return [
            name
            for name in read
            if name in names and (name not in self.upstream or kind not in (Price, Action))
        ]
