"""One index's place in the book: how far it may go, and what each close of it publishes."""

import datetime as dt
from collections.abc import Mapping
from functools import lru_cache, partial

from msgspec.structs import replace

from closebell.book.archive import Archive
from closebell.book.explain import explanation
from closebell.book.feeds import Feeds
from closebell.book.history import Closes, History, Published
from closebell.book.holds import DEFINITION, Hold
from closebell.book.ledger import Halt, Ledger, Progress
from closebell.book.periods import next_period_start
from closebell.book.publishing import (
    BetweenCloses,
    checksum,
    describe_wait,
    must_wait,
    publish,
    publish_again,
    tell_of_waiting,
)
from closebell.book.publishing import Output as Output
from closebell.book.registry import Listing, Registry, in_force
from closebell.book.runner import Runner
from closebell.book.snapshots import Snapshots
from closebell.book.trading_days import TradingDays
from closebell.book.upstream import upstream_doubts
from closebell.book.version import Version
from closebell.book.views import View, Views
from closebell.errors import CalculationError, StoreDamaged
from closebell.families import Close, Workings
from closebell.messages.events import Alert
from closebell.messages.explanation import Explanation
from closebell.messages.outputs import Basket
from closebell.messages.records import kind_name
from closebell.quant.calendars import ONE_DAY, Calendar

# Days this close to an index's target get a snapshot each period and a checksum of their events, since
# corrections are likely there. Further back there is a snapshot about once a year.
RECENT = dt.timedelta(days=64)
_NEVER = dt.date.max


@lru_cache(maxsize=16)
def _landmarks(through: dt.date, target: dt.date, first: dt.date) -> tuple[dt.date, dt.date, dt.date]:
    """The next day, that of the next snapshot, and the first recent one. Most indices ask of the same dates."""
    return through + ONE_DAY, next_period_start(through), max(target, first) - RECENT


class Index:
    def __init__(
        self,
        listing: Listing,
        registry: Registry,
        archive: Archive,
        history: History,
        ledger: Ledger | None,
    ) -> None:
        self.id = listing.versions[0].id
        self._registry = registry
        self.archive = archive
        self._history = history
        self.ledger = ledger or Ledger(Progress(-1, 0))
        self.versions: list[Version] = []
        self._snapshots = Snapshots(self.id, history, self.ledger.snapshots, self.versions)
        self.relist(listing)
        # The last day that it may calculate in this pass, and the first that it has yet to.
        self.target = dt.date.min
        self.next = dt.date.max
        self._last_basket: Basket | None = None
        self.runner = self._restore(ledger.progress) if ledger else Runner(history, self.schedule[0][1])

    def relist(self, listing: Listing) -> None:
        self.listing = listing
        for number in range(len(self.versions), len(listing.versions)):
            self.versions.append(Version(number, listing.versions[number], self._registry.listings))
        self.reschedule()

    def reschedule(self) -> None:
        """Work out its trading days, and the close at which each version that is not held takes over."""
        # Without closures. A view has those.
        self.calendar = self.sees(self.listing.versions[0].calendar, self.ledger.holds)
        held = {hold.low for hold in self.ledger.holds if hold.kind == DEFINITION}
        shown = {
            version.number: version.definition for version in self.versions if version.number not in held
        }
        self.schedule = [
            (self.calendar.previous(start) if start > dt.date.min else start, self.versions[number])
            for start, number in in_force(shown)
        ]
        self.upstream = sorted({name for _, version in self.schedule for name in version.upstream})

    def sees(self, calendar: str, holds: list[Hold]) -> Calendar:
        """A calendar's latest edition, less the changes that are held."""
        return TradingDays(calendar, self._registry.calendars, (), holds, ()).known_on()

    def last_session(self, date: dt.date) -> dt.date:
        """Its last trading day up to a date, allowing for the closures that have been declared."""
        closures = (day for name, day in self._registry.desk.closures if name == self.calendar.name)
        return self.calendar.without(closures).on_or_before(date)

    def saved(self) -> Ledger:
        # A halted index may have been stopped halfway through a step, so its state is not worth keeping.
        progress = replace(self.runner.progress, state_format=0) if self.ledger.halt else self.runner.saved()
        return replace(self.ledger, progress=progress)

    @property
    def reach(self) -> dt.date:
        """The last day whose inputs it has read."""
        return max(self.ledger.seen, self.ledger.halt.date if self.ledger.halt else dt.date.min)

    def ahead(self) -> list[tuple[dt.date, Version]]:
        """The running version, and those still to come, each with the close at which it takes over."""
        through = self.runner.progress.through
        return [(dt.date.min, self.runner.version), *(pair for pair in self.schedule if pair[0] > through)]

    def is_delivering(self, feeds: Feeds) -> bool:
        return any(feeds.get(*feed).delivering for _, version in self.ahead() for feed in version.feeds)

    def aim(self, feeds: Feeds, indices: Mapping[str, "Index"], alike: dict[str, dt.date]) -> None:
        """Set `target`. The indices that it reads must have been aimed first.

        `alike` lasts for one pass. It holds what is the same for all plain indices of one calendar and feeds.
        """
        ledger, version = self.ledger, self.runner.version
        if ledger.halt or ledger.due or ledger.suspended:
            ready = dt.date.min
        elif len(self.schedule) > 1 or version.upstream or self.listing.retirement:
            ready = self._ready(feeds, indices)
        elif version.awaits in alike:
            ready = alike[version.awaits]
        else:
            ready = alike[version.awaits] = self._ready(feeds, indices)
        self.target = ready if ready > (through := self.runner.progress.through) else through

    def _ready(self, feeds: Feeds, indices: Mapping[str, "Index"]) -> dt.date:
        """The last day whose inputs have all arrived."""
        if self.is_delivering(feeds):
            return dt.date.min
        limit = self.calendar.previous(self.calendar.last) - ONE_DAY
        if self.listing.retirement:
            limit = min(limit, self.listing.retirement.after)
        target = limit
        for takes_over, version in self.ahead():
            if takes_over > target:
                break
            markers = [feeds.get(*feed).through(self.calendar.name) for feed in version.feeds]
            ready = min((limit, *markers, *(indices[name].target for name in version.upstream)))
            # The close at which a version takes over needs its inputs too.
            target = ready if ready >= takes_over else takes_over - ONE_DAY
        return target

    def begin(self, views: Views, indices: Mapping[str, "Index"]) -> None:
        """Get ready for a pass of the book. Sets `next`."""
        self._views, self._indices = views, indices
        version, through = self.runner.version, self.runner.progress.through
        self.view = views.of(version.definition, self.ledger, through)
        self.next, self._next_snapshot, self._recent = _landmarks(through, self.target, self.calendar.first)
        if through == dt.date.min:
            self.next = self._first_day(version, indices)
        self._changes_on = _NEVER
        if self.schedule[-1][1] is not version:
            self._look_ahead()

    def foreseeable(self) -> tuple[View, dt.date] | None:
        """Its view, and the day before which nothing in this pass reads its state, if it is new and plain."""
        runner = self.runner
        is_new = self.ledger.seen == dt.date.min and len(self.schedule) == 1
        if (
            not is_new
            or self.ledger.holds
            or self.upstream
            or runner.foreign
            or self._history.pins.get(self.id)
        ):
            return None
        return self.view, min(self._recent, runner.version.definition.launch_date or dt.date.max)

    def snapshot_if_due(self, date: dt.date) -> None:
        if date >= self._next_snapshot:
            self._next_snapshot = next_period_start(date)
            self._snapshots.take(self.runner, date, is_recent=date >= self._recent)

    def close(
        self, date: dt.date, closes: Closes, outputs: list[Output], baskets: bool, watched: bool
    ) -> None:
        """Calculate one date, and add to `outputs` whatever differs from what has been published."""
        runner, ledger = self.runner, self.ledger
        upstream = runner.version.upstream
        if date >= self._changes_on:
            upstream = upstream + self._successor.upstream
        for name in upstream:
            # It halted during this pass, or waits for one that did.
            if self._indices[name].target < date:
                self.target = date - ONE_DAY
                return
        day = self.view.day(date)
        if day is None:
            if ledger.restating_from <= date <= ledger.seen and self.id in closes:
                publish_again(self.id, ledger, date, Close(None), closes, outputs)
                if watched:
                    outputs.append(self._explain(runner, date, closes, Workings(), self.view))
            return
        if date >= self._next_snapshot:
            self.snapshot_if_due(date)
        workings = Workings() if watched else None
        view = self.view
        try:
            close = runner.step(view, day, workings)
            while date >= self._changes_on:
                outlook = partial(self.outlook, self._views, self._indices)
                self.runner, close = self.runner.hand_over(self._successor, outlook, close)
                self.view = outlook(self.runner.version, date)[0]
                self._look_ahead()
            basket = self.runner.basket(self.view) if baskets and close.level else None
        except (StoreDamaged, MemoryError, OSError):
            raise
        except Exception as error:
            reason = str(error)
            if not isinstance(error, CalculationError):
                reason = f"Its family failed with {type(error).__name__}: {error}."
            self._stop(Halt(date, reason), outputs)
            return
        definition = runner.version.definition
        if upstream and close.level and not close.doubts and definition.waits_on(date):
            close = replace(close, doubts=upstream_doubts(runner.version, date, closes, self._version_on))
        if date >= ledger.restating_from:
            if close.doubts and must_wait(definition, ledger, date, close, closes):
                self.runner = runner
                self._stop(
                    Halt(date, describe_wait(self.id, date, close.doubts), list(close.doubts)), outputs
                )
                return
            if close.announced and definition.is_launched(date):
                self._history.announce(self.id, date, runner.version.number, close.announced)
            if date > ledger.seen and date > ledger.withdrawn_through:
                publish(self.id, ledger, date, close, closes, outputs, date >= self._recent)
            elif not publish_again(self.id, ledger, date, close, closes, outputs):
                basket = None
            elif basket:
                basket.revision = ledger.edition
            if basket:
                if close.doubts:
                    basket.doubted = True
                outputs.append(basket)
                if date >= self._recent:
                    self._last_basket = basket
        # In silence it may reach a level that an earlier release published otherwise.
        if workings and self.id in closes and closes[self.id].level == close.level:
            outputs.append(
                replace(self._explain(runner, date, closes, workings, view), doubts=list(close.doubts))
            )

    def end(self) -> None:
        """Call it after the closes of a pass."""
        if basket := self._last_basket:
            self._last_basket = None
            self.ledger.basket_checksum = checksum(replace(basket, revision=0) if basket.revision else basket)

    def reissued_basket(self, views: Views) -> Basket | None:
        """The latest basket, if an action or a closure has changed it since it went out."""
        ledger, progress = self.ledger, self.runner.progress
        view = views.of(self.runner.version.definition, ledger, progress.through)
        if ledger.halt or ledger.suspended or progress.level is None:
            return None
        if view.calendar.next(progress.through) <= ledger.seen:
            return None
        try:
            basket = self.runner.basket(view)
        except (StoreDamaged, MemoryError, OSError):
            raise
        except Exception:
            # The next close meets the same fault, and halts the index with the reason.
            return None
        if self._history.published(self.id, progress.through).doubted:
            basket.doubted = True
        if checksum(basket) == ledger.basket_checksum:
            return None
        ledger.basket_checksum = checksum(basket)
        ledger.edition += 1
        return replace(basket, revision=ledger.edition)

    def rewind(self, start: dt.date, cause: str, *, silent_until: dt.date = dt.date.min) -> None:
        """Go back to the last snapshot before `start`. The next pass publishes what changes from there."""
        ledger = self.ledger
        compare_from = max(start, silent_until)
        if self.runner.progress.through < ledger.seen and ledger.cause and not silent_until > start:
            # An earlier restatement has not reached the present, and its days must still be compared.
            unfinished = max(ledger.restating_from, self.runner.progress.through + ONE_DAY)
            compare_from = min(compare_from, unfinished)
        ledger.restating_from, ledger.cause, ledger.halt = (
            min(compare_from, ledger.seen + ONE_DAY),
            cause,
            None,
        )
        ledger.edition += 1
        self.runner = self._before(min(start, ledger.restating_from))

    def copy_before(self, start: dt.date) -> Runner:
        """As it was at the last snapshot before `start`. The index itself is left as it is."""
        return self._snapshots.copy_before(start) or Runner(self._history, self.schedule[0][1])

    def outlook(
        self, views: Views, indices: Mapping[str, "Index"], version: Version, since: dt.date
    ) -> tuple[View, dt.date]:
        """What a version sees of the closes after `since`, and the earliest date that it could read."""
        return views.of(version.definition, self.ledger, since), self._first_day(version, indices)

    def tell_of_halt(self) -> list[Output]:
        halt = self.ledger.halt
        assert halt is not None
        if halt.doubts:
            return tell_of_waiting(self.id, self.ledger, halt.date, halt.doubts)
        return [self.alert("halted", f"{self.id} halted on {halt.date}. {halt.reason}", halt.date)]

    def with_companions(self, indices: Mapping[str, "Index"]) -> list["Index"]:
        """Itself, and such as its total-return version, which hold what it holds."""
        names = (each.id for each in self.schedule[-1][1].definition.companions())
        return [self, *(indices[name] for name in names if name in indices)]

    def in_force_on(self, date: dt.date) -> Version:
        return next(version for takes_over, version in reversed(self.schedule) if takes_over < date)

    def bind(self, companion: "Index") -> None:
        """What it has announced binds a companion that comes later, or the two would hold different shares."""
        launches = (version.definition.launch_date or dt.date.max for version in self.versions)
        for date in self.calendar.sessions(min(launches), self.reach):
            if announced := self._history.announced(self.id, date, self.in_force_on(date).number):
                self._history.announce(companion.id, date, companion.in_force_on(date).number, announced)

    def published(self, date: dt.date) -> Published:
        return self._history.published(self.id, date)

    def alert(self, code: BetweenCloses, message: str, date: dt.date | None = None) -> Alert:
        return Alert(
            index=self.id, date=date or max(self.reach, self.calendar.first), code=code, message=message
        )

    def _restore(self, progress: Progress) -> Runner:
        version = self.versions[progress.version]
        if progress.state_format == version.family.state_format:
            return Runner(self._history, version, progress)
        if self.ledger.halt:
            runner = Runner(self._history, version)
            runner.progress = progress
            return runner
        # The family has changed its state's layout. The archive gives the same state again, in silence.
        self.ledger.restating_from = max(self.ledger.restating_from, progress.through + ONE_DAY)
        return self._before(dt.date.min)

    def _before(self, start: dt.date) -> Runner:
        return self._snapshots.wind_back(start) or Runner(self._history, self.schedule[0][1])

    def _first_day(self, version: Version, indices: Mapping[str, "Index"]) -> dt.date:
        """The earliest date of anything that a version could read."""
        # A record that has always been known would have it step through decades with nothing in them.
        kinds = (kind for kind in version.records if not kind.dateless)
        dates = [self.archive.earliest.get(kind_name(kind), dt.date.max) for kind in kinds]
        for name in version.upstream:
            upstream = indices[name]
            dates += [upstream._first_day(each, indices) for _, each in upstream.schedule]
        return max(min(dates, default=dt.date.max), self.calendar.first)

    def _version_on(self, index: str, date: dt.date) -> Version:
        return self._indices[index].in_force_on(date)

    def _look_ahead(self) -> None:
        running = self.runner.version
        later = (pair for pair in self.schedule if pair[1].number > running.number)
        self._changes_on, self._successor = next(later, (_NEVER, running))

    def _explain(
        self, runner: Runner, date: dt.date, closes: Closes, workings: Workings, view: View
    ) -> Explanation:
        return explanation(
            runner.version, date, closes[self.id], self.ledger.cause, workings, view, self._history
        )

    def _stop(self, halt: Halt, outputs: list[Output]) -> None:
        """Its state may be past the close, or halfway to it. Only `rewind` sets it going again."""
        self.ledger.halt, self.target = halt, halt.date - ONE_DAY
        progress = self.runner.progress
        if progress.through >= halt.date:
            progress.through = self.view.calendar.previous(halt.date)
            progress.level = self._history.published(self.id, progress.through).level
        outputs += self.tell_of_halt()
