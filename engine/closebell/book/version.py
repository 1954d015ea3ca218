"""One definition of an index, ready to run."""

from collections.abc import Callable, Collection, Hashable, Mapping
from sys import intern
from typing import Any

from closebell.book.registry import Listing
from closebell.families.definition import Definition
from closebell.families.registry import family_of
from closebell.families.terms import Terms, is_convertible
from closebell.foreign import Upstream
from closebell.messages.records import Action, Price, Record
from closebell.messages.records.market import only_names_currency
from closebell.quant.currencies import pair_of, unit_of


class Version:
    def __init__(self, number: int, definition: Definition, indices: Mapping[str, Listing]) -> None:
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
        self.terms = terms = definition.terms() if is_convertible(needs) else Terms()
        latest = {name: indices[name].versions[-1] for name in self.upstream}
        self.origins = {name: Upstream(each.terms().currency, each.calendar) for name, each in latest.items()}
        self.reads_abroad = bool(terms.currency or terms.calendars) or any(
            each.calendar != definition.calendar for each in latest.values()
        )
        if terms.currency and any(
            unit_of(label).currency != unit_of(terms.currency).currency
            for name, origin in self.origins.items()
            if (label := terms.currencies.get(name, origin.currency))
        ):
            # Even if it reads only indices, its exchange rates come from the market.
            self.records.setdefault(Price, ())
        # For an index that does not convert. Only a first definition is sure to stay as it is.
        first = ((name, indices[name].versions[0].terms().currency) for name in self.upstream)
        self.upstream_currencies = {name: currency for name, currency in first if currency}
        self.may_mix = Price in needs.records and definition.terms().currency is None
        self.close_kinds = [kind for kind in self.records if kind.is_close]
        topics = sorted({kind.topic for kind in self.records})
        # The topics and feeds whose markers it waits for.
        self.feeds = [(topic, feed) for topic in topics for feed in definition.feeds_of(topic)]
        # The same for all versions that wait for the same markers.
        self.awaits = intern(repr((definition.calendar, self.feeds)))
        # The same for all versions that could be of one flock. It is worked out when first wanted.
        self.kind: Hashable | None = None

    def minds(self, old: Record | None, new: Record | None) -> bool:
        """Whether a change to a record that it reads is a correction.

        The same close with its currency added is none, unless the index would now convert it.
        """
        if not only_names_currency(old, new):
            return True
        assert isinstance(new, Price)
        own = self.terms.currency
        return bool(
            own and new.symbol not in self.terms.currencies and unit_of(new.currency or own) != unit_of(own)
        )

    def wanted(
        self,
        kind: type[Record],
        names: Collection[str],
        state: Any = None,
        uses: Callable[[str], object] = pair_of,
    ) -> Collection[str]:
        """Those of `names`, values of the kind's first key field, that could move this index.

        `uses` says whether a price could be one of its exchange rates.
        """
        if kind not in self.records:
            return ()
        read = self.records[kind] if state is None else self.family.reads(state, kind)
        if read is None:
            return names
        found = [
            name
            for name in read
            if name in names and (name not in self.upstream or kind not in (Price, Action))
        ]
        if kind is Price and self.terms.currency:
            found += [name for name in names if uses(name) and name not in read]
        return found
