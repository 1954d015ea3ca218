"""What a run tells its user: records set aside, alerts, doubts, and each index's performance."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Sequence

from closebell.book import Book, Output
from closebell.book.publishing import describe_wait
from closebell.cli.terminal import note, print_table
from closebell.messages.events import Alert, Doubt, Restatement
from closebell.messages.outputs import IndexStatus, Level, Reject
from closebell.quant.performance import Performance

_NOTED = {Alert, Doubt, Reject, Restatement}
_NOTES_OF_A_KIND = 5
_DOUBTS_SHOWN = 20
_HEADINGS = ("Index", "From", "To", "Days", "Last level", "Return", "A year", "Volatility", "Drawdown")


class Report:
    def __init__(self) -> None:
        self._performance: dict[str, Performance] = {}
        self._counts: Counter[str] = Counter()
        self._notes: list[str] = []
        self._restated: dict[str, list[Restatement]] = {}
        # The indices that share each doubt, by its date and message.
        self._doubts: dict[tuple[dt.date, str], list[str]] = {}
        # The levels that this run calculated.
        self.calculated = 0

    def add(self, outputs: Sequence[Output]) -> None:
        kinds = list(map(type, outputs))
        self.calculated += kinds.count(Level)
        for output in () if _NOTED.isdisjoint(kinds) else outputs:
            if type(output) in _NOTED:
                self._note(output)

    def add_levels(self, levels: list[Level]) -> None:
        """Take the next stretch of the whole history, in order of date."""
        by_index: dict[str, list[Level]] = {}
        for level in levels:
            by_index.setdefault(level.index, []).append(level)
        for index, closes in by_index.items():
            values = [close.level for close in closes if close.level is not None]
            if index not in self._performance:
                self._performance[index] = Performance(closes[0].date, values.pop(0))
            self._performance[index].extend(closes[-1].date, values)

    def print_notes(self) -> None:
        for text in self._notes:
            note(text)
        for kind, count in self._counts.items():
            if count > _NOTES_OF_A_KIND:
                where = "rejects.csv" if kind == "records set aside" else "events.jsonl"
                note(f"There are {count - _NOTES_OF_A_KIND:,} more {kind} in {where}.")
        self._print_doubts()
        for index, events in self._restated.items():
            note(f"Restated {len(events):,} of {index}'s levels from {events[0].date}: {events[0].cause}")

    def print_table(self, book: Book) -> None:
        rows = []
        statuses = book.status()
        for status in statuses:
            if past := self._performance.get(status.index):
                decimals = book.registry.listings[status.index].versions[-1].decimals
                shares = (past.total_return, past.annual_return, past.volatility, past.drawdown)
                span = (str(past.first_date), str(past.last_date), f"{past.days:,}")
                figures = ("-" if share is None else f"{share:,.2%}" for share in shares)
                rows.append((status.index, *span, f"{past.last_level:,.{decimals}f}", *figures))
            elif status.state == "warming_up" and not (status.doubts or status.suspended):
                note(f"{status.index} has no level yet. It is waiting for {status.waiting_for[0]}.")
        self.print_stoppages(statuses)
        if rows:
            print_table(_HEADINGS, rows, text_columns=3)

    def print_stoppages(self, statuses: Iterable[IndexStatus]) -> None:
        """What an operator has to decide, for as long as it lasts."""
        for status in statuses:
            if status.doubts:
                wait = describe_wait(status.index, status.doubts[0].date, status.doubts)
                note(f"{status.index}: {wait} --state DIR")
            if status.suspended:
                note(f"{status.index} is suspended. {status.suspended}")
            for held in status.held:
                note(f"{status.index}: {held} --state DIR")

    def _print_doubts(self) -> None:
        # The latest are the ones that somebody can still act on.
        doubts = sorted(self._doubts.items(), key=lambda pair: pair[0][0])
        for (date, message), indices in doubts[-_DOUBTS_SHOWN:]:
            first, *others = dict.fromkeys(indices)
            more = (
                f" and {len(others):,} more"
                if len(others) > 1
                else "".join(f" and {each}" for each in others)
            )
            note(f"Doubt: {first}{more}, {date}: {message}")
        if len(doubts) > _DOUBTS_SHOWN:
            note(f"There are {len(doubts) - _DOUBTS_SHOWN:,} earlier doubts in doubts.csv.")

    def _note(self, output: Output) -> None:
        if isinstance(output, Doubt):
            self._doubts.setdefault((output.date, output.message), []).append(output.index)
        elif isinstance(output, Restatement):
            self._restated.setdefault(output.index, []).append(output)
        elif isinstance(output, Reject):
            self._count("records set aside", f"Set aside: {output.source}, line {output.at}: {output.reason}")
        # Halts end the run as errors, and stoppages are listed with the table.
        elif isinstance(output, Alert) and output.code not in ("halted", "held", "waiting", "suspended"):
            self._count(f"{output.code} alerts", f"Warning: {output.index}, {output.date}: {output.message}")

    def _count(self, kind: str, text: str) -> None:
        self._counts[kind] += 1
        if self._counts[kind] <= _NOTES_OF_A_KIND:
            self._notes.append(text)
