"""Makes a book that has calculated the past under new rules stand where subscribers do.

A level that the new rules move is a correction like any other: restated if it is recent, and held if old.
"""

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from msgspec.structs import replace

from closebell.book.contents import Contents
from closebell.book.holds import RULES, Causes, Hold
from closebell.book.index import Index, Output
from closebell.book.pins import Pin
from closebell.book.recall import rehearse
from closebell.book.restatement import fall_due, is_recent
from closebell.errors import StoreDamaged
from closebell.messages.upgrade import Standing
from closebell.quant.calendars import ONE_DAY

# A rule may come into play at a review or a roll, and move no level until some time after.
LOOK_BACK = dt.timedelta(days=100)


class Adoption:
    def __init__(self, book: Contents, release: str) -> None:
        self._book, self._history, self._release = book, book.history, release

    def adopt(self, standings: Mapping[str, Standing]) -> Iterator[Output]:
        """Leaves each index due for what it must publish."""
        # By index, the first day whose published level is not what the book has been reading.
        differs: dict[str, dt.date] = {}
        for index in self._book.ordered:
            if (standing := standings.get(index.id)) is None:
                continue
            if first := self._overlay(index, standing):
                differs[index.id] = first
            ledger, halt = index.ledger, index.ledger.halt
            starts = [differs[name] for name in (index.id, *index.upstream) if name in differs]
            if starts and ledger.last_close:
                yield from self._weigh(index, min(starts), standing)
            if standing.restating:
                fall_due(index, *standing.restating)
            if standing.unsent:
                index.rewind(standing.unsent, ledger.cause)
            if ledger.halt and halt and halt.date not in standing.halts:
                yield from index.tell_of_halt()

    def _overlay(self, index: Index, standing: Standing) -> dt.date | None:
        ledger, history, first = index.ledger, self._history, None
        for date, level, revision, status in standing.levels:
            ours = history.published(index.id, date)
            if first is None and ours.differs(level, status):
                first = date
            history.closes(date)[index.id] = replace(ours, level=level, revision=revision, status=status)
        for date, events in standing.events.items():
            history.closes(date)[index.id] = replace(history.published(index.id, date), events=events)
        if standing.unsent:
            for ordinal in range(standing.unsent.toordinal(), ledger.seen.toordinal() + 1):
                history.closes(dt.date.fromordinal(ordinal)).pop(index.id, None)
            ledger.seen, ledger.doubts_told = standing.unsent - ONE_DAY, 0
        ledger.last_close = standing.last_close
        ledger.seen = max(ledger.seen, standing.last_close or dt.date.min)
        ledger.edition, ledger.basket_checksum = max(ledger.edition, standing.edition), standing.basket
        return first

    def _weigh(self, index: Index, start: dt.date, standing: Standing) -> Iterator[Output]:
        """See what the index's own rules move, given the published levels of those that it reads."""
        ledger = index.ledger
        end = min(ledger.seen, standing.restating[0] - ONE_DAY) if standing.restating else ledger.seen
        moved, rules, chains = self._compare(index, start - LOOK_BACK, end)
        named = {rule: date for date, rule in reversed(rules) if not moved or date >= moved - LOOK_BACK}
        causes = Causes()
        for rule in sorted(named, key=lambda rule: (named[rule], rule)):
            causes.add(f"a corrected rule: {rule}")
        if not named:
            causes.add(f"a corrected rule of Closebell {self._release}")
        # Its state rests on levels of other indices that have just been put back, so it is worked out again.
        index.rewind(start, str(causes), silent_until=end + ONE_DAY)
        if moved is None:
            return
        restart = min((moved, *named.values()))
        if is_recent(index, self._book.position.feeds, moved):
            fall_due(index, restart, str(causes))
        elif chains:
            self._pin(index, moved, end)
            ledger.holds.append(Hold(RULES, "", 0, 0, moved, end, restart, causes))
            index.rewind(start, str(causes), silent_until=end + ONE_DAY)
        else:
            fall_due(index, restart, str(causes))
            ledger.suspended = (
                f"The upgrade suspended it: its levels from {moved} do not fall on the published days"
                f" ({causes}). Resuming restates them."
            )
            yield index.alert("suspended", ledger.suspended)

    def _compare(
        self, index: Index, start: dt.date, end: dt.date
    ) -> tuple[dt.date | None, list[tuple[dt.date, str]], bool]:
        """The first day that moves, the corrected rules met, and whether the same days have levels."""
        moved, rules, chains = None, [], True
        with _until_it_halts():
            for _, day, close, workings in rehearse(self._book, index.id, start).through(end, explained=True):
                published = self._history.published(index.id, day.date)
                rules += [(day.date, rule) for rule in (workings.rules if workings else ())]
                chains &= (close.level is None) == (published.level is None)
                same_status = close.level is None or bool(close.stale) == (published.status == "stale")
                if moved is None and not (close.level == published.level and same_status):
                    moved = day.date
        return moved, rules, chains

    def _pin(self, index: Index, start: dt.date, end: dt.date) -> None:
        """Scale the index back to each published level that it leaves, so that it goes on from the last."""
        pins = {}
        with _until_it_halts():
            for runner, day, close, _ in rehearse(self._book, index.id, start).through(end):
                published = self._history.published(index.id, day.date)
                stale = published.status == "stale"
                if (
                    close.level
                    and published.level
                    and (close.level, bool(close.stale)) != (published.level, stale)
                ):
                    pins[day.date] = Pin(close.level, published.level, stale)
                    runner.progress.level = pins[day.date].hold(
                        runner.version.family, runner.state, close, None
                    )
        self._history.pin(index.id, pins)


@contextmanager
def _until_it_halts() -> Iterator[None]:
    """The index meets the same fault when it runs, and halts with the reason."""
    try:
        yield
    except (StoreDamaged, MemoryError, OSError):
        raise
    except Exception:
        return
