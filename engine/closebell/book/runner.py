"""Steps one index from close to close, through any changes of its definition. It publishes nothing."""

import datetime as dt
from collections.abc import Callable, Iterator
from functools import cache
from math import inf
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import replace

from closebell.book.history import History
from closebell.book.ledger import Progress
from closebell.book.states import load_state, save_state
from closebell.book.version import Version
from closebell.book.views import View
from closebell.checks import IndexChecks
from closebell.errors import CalculationError
from closebell.families import Close, Day, Workings
from closebell.families.registry import family_of, to_table
from closebell.foreign import ForeignInputs, Held, Sources, mixed_currencies
from closebell.messages.columns import Columns
from closebell.messages.events import Alert, Defined, Event, Rebalance
from closebell.messages.outputs import Basket
from closebell.messages.records import Price, Rate, kind_name

STALE_DAYS_BEFORE_ALERT = 5
_NAMES_SHOWN = 10
_NOTHING = Close(None)
_pack = msgspec.msgpack.Encoder().encode

# The view that a version has of the closes after a date, and the first day on which it has any input.
Outlook = Callable[[Version, dt.date], tuple[View, dt.date]]


class Runner:
    def __init__(self, history: History, version: Version, progress: Progress | None = None) -> None:
        self._history = history
        self.version = version
        self.pins = history.pins.get(version.definition.id)
        # Closes worked out ahead, of the days before a date. The state is already that of the last.
        self.foreseen: Iterator[Close | None] = iter(())
        self.foreseen_until = dt.date.min
        family = version.family
        self.foreign = foreign = (
            ForeignInputs(family, version.terms, version.origins, progress.foreign if progress else b"")
            if version.reads_abroad
            else None
        )
        self.checks = IndexChecks(
            family, version.records, version.upstream, foreign.pairs if foreign else tuple
        )
        if progress is None:
            self.progress = Progress(version.number, family.state_format)
            self.state: Any = family.start()
        else:
            self.state = load_state(family.state_type, progress.state)
            self.progress = replace(progress, state=b"", foreign=b"")

    def saved(self) -> Progress:
        foreign = self.foreign.saved() if self.foreign else b""
        return replace(self.progress, state=save_state(self.state), foreign=foreign)

    def snapshot(self) -> bytes:
        return _pack(self.saved())

    def step(self, view: View, day: Day, workings: Workings | None = None) -> Close:
        version, progress = self.version, self.progress
        checks, last = self.checks, progress.level
        lead = checks.lead(view.market, day, self.state)
        labelled = version.may_mix and (day.has_currencies or version.upstream_currencies)
        stale_upstream: list[str] = []
        if version.upstream:
            day = self.with_upstream(day, stale_upstream)
        if version.definition.launch_date and (
            announced := self._history.announced(version.definition.id, day.date, version.number)
        ):
            day = day.bound_by(announced)
        if foreign := self.foreign:
            sources = self._sources(view)
            converted = foreign.open(day, sources, self.state)
            close = version.family.step(self.state, converted, workings) or _NOTHING
            close = foreign.close(day, sources, self.state, close, workings)
        elif day.date < self.foreseen_until:
            close = next(self.foreseen) or _NOTHING
        else:
            close = version.family.step(self.state, day, workings) or _NOTHING
        level = close.level
        if level is not None:
            if not 0 < level < inf:
                raise CalculationError(f"The level would be {level}. Check the day's inputs.")
            if stale_upstream:
                close.stale = sorted({*close.stale, *stale_upstream})
            if labelled:
                mixed, progress.mixed = mixed_currencies(
                    version.family, self.state, day, version.upstream_currencies, progress.mixed
                )
                close.doubts = [*close.doubts, *mixed]
            if progress.level is None:
                close.events = [self._launch(day), *close.events]
            progress.stale_days = progress.stale_days + 1 if close.stale else 0
            if progress.stale_days == STALE_DAYS_BEFORE_ALERT:
                message = (
                    f"{STALE_DAYS_BEFORE_ALERT} stale closes in a row. Carried today: {_listed(close.stale)}."
                )
                close.events = [*close.events, self._alert(day, "stale", message)]
        elif progress.level is not None:
            raise CalculationError("Its family gave no level, though it has had one.")
        if day.days > 1 and (alerts := self._closed_day_alerts(view, day)):
            close = replace(close, events=[*alerts, *close.events])
        if lead or close.doubts or (level and last and abs(level - last) > checks.level_move * last):
            doubts = checks.doubts(view.market, day, self.state, lead, close, last, self._level_on)
            if doubts or close.doubts:
                close = replace(close, doubts=doubts)
        if self.pins and day.date in self.pins:
            level = self.pins[day.date].hold(version.family, self.state, close, workings)
        progress.through, progress.level = day.date, level
        return close

    def as_seen(self, view: View, day: Day) -> Day:
        """The day as its family is to step it. This moves the runner's exchange rates on to that close."""
        day = self.with_upstream(day, []) if self.version.upstream else day
        return self.foreign.open(day, self._sources(view)) if self.foreign else day

    def ahead(self, next_day: Day) -> Day:
        """The next day as its family sees it at the last close."""
        next_day = self._without_levels(next_day)
        return self.foreign.ahead(next_day) if self.foreign else next_day

    def held(self, next_day: Day) -> Held:
        if self.foreign:
            return self.foreign.held(self.state, self._without_levels(next_day))
        return Held(self.version.family.holdings(self.state, self._without_levels(next_day)), [], {})

    def basket(self, view: View) -> Basket:
        progress = self.progress
        assert progress.level is not None
        next_day = view.after(progress.through)
        abroad = self.held(next_day) if self.foreign or self.version.upstream else None
        held = abroad.holdings if abroad else self.version.family.holdings(self.state, next_day)
        basket = Basket(
            index=self.version.definition.id,
            date=progress.through,
            valid_for=next_day.date,
            revision=0,
            level=progress.level,
            constant=held.constant,
            symbols=held.symbols,
            units=held.units,
            prices=held.prices,
            intraday=held.intraday,
        )
        if abroad:
            basket.conversions, basket.calendars = abroad.conversions or UNSET, abroad.calendars or UNSET
        return basket

    def lacks(self) -> str:
        """Why there is no first level yet, to follow "waiting for"."""
        if pairs := self._missing_pairs():
            return f"a first price of {', '.join(pairs)}, either way round or through a common currency"
        return self.version.family.lacks(self.state)

    def missing(self) -> list[str]:
        return self._missing_pairs() or self.version.family.missing(self.state)

    def with_upstream(self, day: Day, stale: list[str]) -> Day:
        levels = {}
        for index in self.version.upstream:
            published = self._history.published(index, day.date)
            levels[index] = published.level
            if published.status == "stale":
                stale.append(index)
        return day.with_levels(levels)

    def hand_over(self, version: Version, outlook: Outlook, close: Close) -> tuple["Runner", Close]:
        """At the close before a change takes effect, pass to the new definition at the same level.

        Its family says what it starts from. By default that is what it would have held, had it run all along.
        """
        through, level = self.progress.through, self.progress.level
        view, first_day = outlook(version, dt.date.min)
        successor, family = Runner(self._history, version), version.family
        successor.progress = replace(self.progress, version=version.number, state_format=family.state_format)

        def history() -> Iterator[Day]:
            return filter(None, map(view.day, view.calendar.sessions(first_day, through)))

        seen_today = None
        for day in history() if successor.foreign else ():
            seen_today = successor.as_seen(view, day)
        # Holdings that were valued in one currency cannot be carried on in another.
        alike = self._values_alike(successor)

        @cache
        def warm_up() -> Close:
            # An index with no level so far must not find that its successor started behind its back.
            idle = level is None or (
                alike and family.keeps_holdings and type(family) is type(self.version.family)
            )
            base_date = view.calendar.next(through) if idle else version.definition.base_date
            silent, last = family_of(replace(version.definition, base_date=base_date)), _NOTHING
            reader = Runner(self._history, version)
            for day in history():
                last = silent.step(successor.state, reader.as_seen(view, day), None) or _NOTHING
            return last

        def warmed_up() -> Any:
            warm_up()
            return successor.state

        if level is None:
            warm_up()
            return successor, close
        defined = Defined(index=version.definition.id, date=through, definition=to_table(version.definition))
        today = view.day(through)
        assert today is not None
        outgoing = self.version.family.relies_on(self.state, Rate, through)
        if doubts := successor.checks.inherited(view.market, today, successor.state, outgoing):
            close = replace(close, doubts=[*close.doubts, *doubts])
        held, inherited = load_state(self.version.family.state_type, save_state(self.state)), None
        if self.version.terms.hedge:
            self.version.family.rebase(held, level)
        if alike:
            inherited = family.inherit(
                self.version.family, held, seen_today or successor.as_seen(view, today), warmed_up
            )
        if inherited is not None:
            successor.state = inherited
            successor._take_over(self, today, level)
            return successor, replace(close, events=[*close.events, defined])
        last = warm_up()
        if last.level is None:
            raise CalculationError(
                f"Its new definition cannot take over: it is still waiting for {family.lacks(successor.state)}."
                " Define it again, with the missing history sent or other keys."
            )
        family.rebase(successor.state, level)
        successor._take_over(self, today, level)
        kept = [event for event in close.events if not isinstance(event, Rebalance)]
        announced = [event for event in last.events if isinstance(event, Rebalance)]
        events = [*kept, defined, *announced, *family.taking_over(successor.state, through)]
        return successor, replace(close, events=events)

    def _values_alike(self, other: "Runner") -> bool:
        mine, theirs = (each.foreign.factors() if each.foreign else {} for each in (self, other))
        held = self.version.family.relies_on(self.state, Price, self.progress.through)
        return all(
            mine.get(name, 1) == theirs.get(name, 1) for name in ({*mine, *theirs} if held is None else held)
        )

    def _take_over(self, outgoing: "Runner", day: Day, level: float) -> None:
        if self.foreign:
            self.foreign.take_over(outgoing.foreign, self.state, day, level)

    def _sources(self, view: View) -> Sources:
        def level(index: str, date: dt.date) -> tuple[float | None, bool]:
            published = self._history.published(index, date)
            return published.level, published.status == "stale"

        def prices(start: dt.date, end: dt.date) -> list[tuple[dt.date, Columns]]:
            return view.read(Price, start, end) if Price in self.version.records else []

        return Sources(prices, level, view.calendar_named)

    def _without_levels(self, day: Day) -> Day:
        return day.with_levels(dict.fromkeys(self.version.upstream)) if self.version.upstream else day

    def _missing_pairs(self) -> list[str]:
        return self.foreign.missing(self.state, self.progress.through) if self.foreign else []

    def _level_on(self, index: str, date: dt.date) -> float | None:
        return self._history.published(index, date).level

    def _launch(self, day: Day) -> Event:
        definition = self.version.definition
        # A closure declared on the base date itself only puts the start off.
        if definition.base_date and definition.base_date <= day.previous:
            raise CalculationError(
                f"`base_date` is {definition.base_date}, before its inputs and warm-up allow a level."
                f" The earliest possible base date is {day.date}."
            )
        return Defined(index=definition.id, date=day.date, definition=to_table(definition))

    def _closed_day_alerts(self, view: View, day: Day) -> list[Event]:
        alerts = []
        for kind in self.version.close_kinds:
            for date, columns in view.strays(day, kind):
                names = self.version.wanted(kind, set(columns[kind.key[0]]), self.state, lambda _: False)
                if self.foreign and kind is Price:
                    names = [
                        name for name in names if not self.foreign.was_open(name, date, self._sources(view))
                    ]
                if names:
                    found = f"The {kind_name(kind)} of {_listed(names)} dated {date} is set aside"
                    alerts.append(self._alert(day, "closed_day", f"{found}: {day.calendar.name} was closed."))
        return alerts

    def _alert(self, day: Day, code: str, message: str) -> Event:
        return Alert(index=self.version.definition.id, date=day.date, code=code, message=message)


def _listed(names: Any) -> str:
    ordered = sorted(names)
    more = len(ordered) - _NAMES_SHOWN
    return ", ".join(ordered[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
