"""`closebell check`: how data files are read, what each series covers, and what each index lacks."""

import datetime as dt
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import click
import numpy as np
from msgspec.structs import replace

from closebell.cli.main import printable
from closebell.cli.options_data import data_options
from closebell.cli.save_layouts import Needed
from closebell.cli.terminal import Meter, print_table
from closebell.errors import InputError
from closebell.families.definition import Definition
from closebell.families.registry import family_of
from closebell.files.definitions import Definitions
from closebell.files.delivery import Delivery
from closebell.files.hints import wrong_closes
from closebell.files.local import LocalEngine, utc_today
from closebell.files.reader import ReadOptions
from closebell.files.reader.grid import Reading, listed
from closebell.files.reader.reading import Reader
from closebell.files.reader.sheet import Sheet
from closebell.messages.events import Doubt
from closebell.messages.markers import SetAside
from closebell.messages.outputs import Level
from closebell.messages.records import Price, Rate, Record
from closebell.messages.records.base import ALWAYS
from closebell.messages.tables import Table
from closebell.quant.calendars import Calendar

_SHOWN = 10
_SERIES_SHOWN = 40
_TRIAL = " (with no base date)"


class _Survey:
    """What the data holds. Prices and rates are listed by symbol, and the other kinds as a whole."""

    def __init__(self, calendar: Calendar, needed: Needed | None) -> None:
        self._needed = needed
        # The symbols of the table that is being read.
        self._names: set[str] = set()
        self._sessions = np.array(
            [day.toordinal() for day in calendar.sessions(calendar.first, calendar.last)]
        )
        self.readings: list[Reading] = []
        self.warnings: list[str] = []
        self.set_aside: list[SetAside] = []
        self.set_aside_count = 0
        # By kind and name: the cells of its row in the table, and the trading days that it lacks.
        self.series: dict[tuple[str, str], tuple[list[str], int]] = {}
        self._dates: dict[type[Record], set[dt.date]] = {}

    def watched(self, tables: Iterable[Table | SetAside], meter: Meter) -> Iterator[Table | SetAside]:
        for table in tables:
            if isinstance(table, Table) and meter.is_due():
                meter.show(f"Reading {table.source}, line {table.lines[-1]:,}")
            if isinstance(table, Table) and table.kind not in (Price, Rate) and not table.cancel:
                self._dates.setdefault(table.kind, set()).update(table.dates)
            if isinstance(table, Table) and self._needed:
                self._names.update(table.columns.get("symbol", ()))
            yield table

    def add_sheet(self, sheet: Sheet) -> None:
        self.readings.append(sheet.reading)
        if self._needed:
            self._needed.add(sheet, self._names)
            self._names = set()

    def add_set_aside(self, row: SetAside) -> None:
        self.set_aside_count += 1
        if len(self.set_aside) < _SHOWN:
            self.set_aside.append(row)

    def add_series(self, kind: type[Record], name: str, days: Any) -> None:
        start, end = np.searchsorted(self._sessions, [days[0], days[-1] + 1])
        sessions = self._sessions[start:end]
        # Only what is quoted every day can have a gap: a rate holds until the next one.
        daily = kind.is_close or (kind is Rate and 2 * len(days) > len(sessions))
        absent: Any = np.flatnonzero(~np.isin(sessions, days)) if daily else []
        gaps = "none" if daily else "-"
        if len(absent):
            runs = (list(run) for _, run in groupby(enumerate(absent), lambda pair: pair[1] - pair[0]))
            longest = max(runs, key=len)
            first = dt.date.fromordinal(sessions[longest[0][1]])
            gaps = (
                f"1 day: {first}"
                if len(absent) == 1
                else f"{len(absent):,} days; longest {len(longest):,} from {first}"
            )
        ends = map(dt.date.fromordinal, (days[0], days[-1]))
        span = ["-" if kind.dateless and date == ALWAYS else str(date) for date in ends]
        self.series[kind.file, name] = ([kind.file, name, *span, gaps, f"{len(days):,}"], len(absent))

    def add_other_kinds(self, names: dict[type[Record], set[str]]) -> None:
        for kind, dates in self._dates.items():
            held = sorted(names.get(kind, ()))
            name = listed(held) if len(held) <= 3 else f"({len(held):,} by {kind.key[0]})"
            self.add_series(kind, name, np.array(sorted(map(dt.date.toordinal, dates))))


class _Screened(Delivery):
    """Also shows the survey each row that is set aside, whether by the reader or for its date."""

    survey: _Survey

    def __iter__(self) -> Iterator[Table | SetAside]:
        for row in super().__iter__():
            if isinstance(row, SetAside):
                self.survey.add_set_aside(row)
            else:
                yield row


@click.command()
@click.argument("definitions", nargs=-1, metavar="[DEFS.toml...]")
@data_options
@click.option("--all", "every", is_flag=True, help=f"List every series, and not only {_SERIES_SHOWN}.")
@click.option("--save-layout", is_flag=True, help="Keep the flags that each file needed, beside it.")
def check(
    definitions: tuple[str, ...],
    data: tuple[str, ...],
    read_options: ReadOptions,
    every: bool,
    save_layout: bool,
) -> None:
    """Show how data files are read, and what each index lacks.

    It exits with 2 if an index would have no level, or would halt. It writes nothing but a saved layout.
    """
    if not data and not definitions:
        raise InputError("There is nothing to check. Give definition files, --data, or both.")
    defined = Definitions(definitions)
    defined.controls()
    if not data:
        _say(f"The definitions are valid: {listed((each.id for each in defined.indices), _SHOWN)}.")
        _say("Give --data to see what each one lacks.")
        return
    needed = Needed(read_options) if save_layout else None
    survey = _Survey(defined.calendar(defined.indices[0].calendar if defined.indices else "XNYS"), needed)
    reader = Reader(read_options, survey.warnings.append, survey.add_sheet)
    rows: list[list[str]] = []
    faults: list[str] = []
    doubts: list[Doubt] = []
    try:
        with Meter() as meter:
            delivery = _Screened(
                survey.watched(reader.tables(data, survey.add_series), meter), today=utc_today()
            )
            delivery.survey = survey
            if defined.indices:
                rows, faults = _try_indices(defined, delivery, meter, doubts)
            else:
                deque(delivery, maxlen=0)
    finally:
        # If a file is refused, how the others were read is still worth knowing.
        for reading in survey.readings:
            _print_reading(reading)
    survey.add_other_kinds(delivery.names)
    _print_series(survey, defined, every)
    _print_warnings(survey, doubts, wrong_closes(defined.indices, reader.watch.adjusted))
    if rows:
        _say("")
        print_table(
            ("Index", "Earliest base date", "First level", "Last level", "Lacks"), rows, text_columns=5
        )
    if faults:
        raise InputError("\n".join([*faults, *["No layout is saved."] * save_layout]))
    for line in needed.save() if needed else ():
        _say(line)


def _try_indices(
    defined: Definitions, delivery: Delivery, meter: Meter, doubts: list[Doubt]
) -> tuple[list[list[str]], list[str]]:
    """Calculate each index, and beside each that has a base date, a twin that starts as soon as it can."""
    own = list(defined.indices)
    twins = {
        each.id: _twin(each, number)
        for number, each in enumerate(own)
        if each.base_date and not each.effective
    }
    twin_of = {twin.id: index for index, twin in twins.items()}
    twins |= {other.id: twins[each.id] for each in own if each.id in twins for other in each.companions()}
    defined.indices += [twins[index] for index in twin_of.values()]
    first: dict[str, dt.date] = {}
    with LocalEngine(None) as engine:
        for outputs in engine.run(defined, delivery):
            for output in outputs:
                if type(output) is Doubt and _TRIAL not in output.index:
                    doubts.append(output)
                elif type(output) is Level:
                    first.setdefault(output.index, output.date)
                    if meter.is_due():
                        meter.show(f"Calculating {output.date}")
        defined.indices = own
        statuses = [status for status in engine.book.status() if status.index not in twin_of]
        faults = [fault for fault in engine.faults(defined, delivery) if _TRIAL not in fault]
    rows = []
    for status in statuses:
        earliest = first.get(twins[status.index].id if status.index in twins else status.index)
        lacks = "nothing"
        if status.state == "halted":
            lacks = "a correction: it halts"
        elif status.last_close is None:
            lacks = status.waiting_for[0] if status.waiting_for else "a day before it retires"
            if not any(f"{status.index} " in fault for fault in faults):
                faults.append(f"{status.index} has no level yet. It is waiting for {lacks}.")
        rows.append(
            [
                status.index,
                *(str(day or "-") for day in (earliest, first.get(status.index), status.last_close)),
                lacks,
            ]
        )
    return rows, faults


def _twin(definition: Definition, number: int) -> Definition:
    companions = {each.id for each in definition.companions()}
    keys = [
        key
        for key in definition.__struct_fields__
        if isinstance(value := getattr(definition, key), str) and value in companions
    ]
    return replace(definition, id=f"{number}{_TRIAL}", base_date=None, **dict.fromkeys(keys))


def _print_reading(reading: Reading) -> None:
    counts = [f"{count:,} in {kind}" for kind, count in reading.records.items()] or ["no records"]
    counts += [f"{reading.missing:,} with no value"] * bool(reading.missing)
    counts += [f"{reading.set_aside:,} set aside"] * bool(reading.set_aside)
    click.secho(printable(f"{reading.source} ({reading.format}): {', '.join(counts)}"), bold=True)
    if reading.layouts:
        _say(f"  Layout: {'; '.join(reading.layouts)}.")
    columns = (
        name if headings == [name] else f"{name} from {listed(map(repr, headings), 3)}"
        for name, headings in sorted(reading.columns.items(), key=lambda pair: pair[0] != "date")
    )
    _say(f"  Columns: {'; '.join(columns)}.")
    if reading.unused:
        _say(f"  Not read: {listed(dict.fromkeys(reading.unused), 12)}.")
    for text in (*reading.notes.values(), *sorted(reading.details)):
        _say(f"  {text}")


def _print_series(survey: _Survey, defined: Definitions, every: bool) -> None:
    needs = [family_of(each).needs().records for each in defined.indices]
    read = {(kind.file, name) for records in needs for kind, names in records.items() for name in names or ()}
    # Where not all fit: the other kinds, then what an index names, then the longest gaps.
    keys = sorted(
        survey.series,
        key=lambda key: (key[0] in ("prices", "rates"), key not in read, -survey.series[key][1], key),
    )
    shown = sorted(keys if every else keys[:_SERIES_SHOWN])
    if shown:
        _say("")
        rows = (survey.series[key][0] for key in shown)
        print_table(("Kind", "Series", "From", "To", "Trading days missing", "Dates"), rows, text_columns=5)
    if len(shown) < len(keys):
        _say(f"There are {len(keys) - len(shown):,} more series. --all lists them.")


def _print_warnings(survey: _Survey, doubts: list[Doubt], more: Iterable[str]) -> None:
    lines = [f"Set aside: {row.source}, line {row.at}: {row.reason}" for row in survey.set_aside]
    if survey.set_aside_count > len(lines):
        lines.append(
            f"{survey.set_aside_count - len(lines):,} more rows are set aside. `run` lists all in rejects.csv."
        )
    told = list({(doubt.date, doubt.message): doubt for doubt in reversed(doubts)}.values())[::-1]
    lines += [f"Doubt: {doubt.index}, {doubt.date}: {doubt.message}" for doubt in told[-_SHOWN:]]
    if len(told) > _SHOWN:
        lines.append(f"There are {len(told) - _SHOWN:,} earlier doubts. `run` lists all in doubts.csv.")
    if lines := [*lines, *survey.warnings, *more]:
        _say("")
        for line in lines:
            _say(line)


def _say(text: str) -> None:
    click.echo(printable(text))
