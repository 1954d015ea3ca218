"""What `closebell.run` gives."""

import datetime as dt
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from closebell.errors import InputError, suggest
from closebell.factsheet.formats import counted
from closebell.notebook import display
from closebell.notebook.inputs import Inputs, as_date
from closebell.sweeps.result import figures_of

if TYPE_CHECKING:
    from closebell.factsheet.page import Factsheet
    from closebell.factsheet.record import TrackRecord

Row = dict[str, Any]
_TABLES = ("levels", "statistics", "events", "doubts", "rejects", "status")
_WARNINGS_SHOWN = 5


class _Traceable:
    """The inputs are no field, so they are not compared, copied or pickled with the tables."""

    __slots__ = ("_inputs",)
    _inputs: Inputs

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


@dataclass
class Result(_Traceable):
    """Each table is a list of dicts, ready for `pandas.DataFrame` or `csv.DictWriter`.

    A method that takes an `index` needs none if there is only one that no other reads.
    """

    levels: list[Row] = field(default_factory=list)
    events: list[Row] = field(default_factory=list)
    rejects: list[Row] = field(default_factory=list)
    status: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # The rows of doubts.csv.
    doubts: list[Row] = field(default_factory=list)

    @classmethod
    def of(cls, inputs: Inputs) -> "Result":
        """An empty one, which knows where to go back to."""
        result = cls()
        result._inputs = inputs
        return result

    def series(self, index: str) -> dict[dt.date, float]:
        """One index's levels by date."""
        return {row["date"]: row["level"] for row in self.levels if row["index"] == index}

    @property
    def statistics(self) -> list[Row]:
        """Each index's span, return, volatility and drawdown, as `closebell run` prints them, or None."""
        return [
            {"index": index} | figures_of(list(levels), np.array(list(levels.values())))
            for index, levels in self._by_index().items()
        ]

    def to_pandas(self, table: str = "levels") -> Any:
        """A DataFrame of dates by index. Or of "statistics", "events", "doubts", "rejects" or "status"."""
        if table not in _TABLES:
            raise InputError(f"A result has no table {table!r}. {suggest(table, _TABLES)}")
        if table != "levels":
            frame = display.of_rows(getattr(self, table))
            return frame.set_index("index") if table in ("statistics", "status") and len(frame) else frame
        series, dates = self._by_index(), sorted({row["date"] for row in self.levels})
        columns = np.array([[levels.get(date) for date in dates] for levels in series.values()], float)
        return display.by_date(columns.reshape(len(series), len(dates)).T, dates, series, "index")

    def weights(self, index: str | None = None) -> Any:
        """A DataFrame of dates by symbol: shares of the level after each close, and last what they leave over."""
        from closebell.factsheet.bands import rest_name

        display.pandas()
        record = self._record(index)
        held, rest = record.positions, rest_name(record.rules.family)
        names = [*held.symbols, f"({rest})" if rest in held.symbols else rest]
        return display.by_date(np.column_stack((held.weights, held.rest)), held.dates, names, "symbol")

    def turnover(self, index: str | None = None) -> Any:
        """A Series by date: the larger of what was bought and what was sold, as a share of the level."""
        display.pandas()
        held = self._record(index).positions
        return display.by_date(held.turnover, held.dates, ["turnover"], "")["turnover"]

    def plot(self, *indices: str, ax: Any = None) -> Any:
        """Draw the levels of these indices, or of all. It gives Matplotlib's axes."""
        series = self._by_index()
        for index in indices:
            if index not in series:
                raise InputError(f"There is no index {index!r}. {suggest(index, series)}")
        curves = [(index, list(series[index]), list(series[index].values())) for index in indices or series]
        return display.plot_levels(ax, curves)

    def report(
        self,
        path: str | PathLike[str] | None = None,
        *,
        index: str | None = None,
        benchmark: str | bool = True,
        start: dt.date | str | None = None,
        end: dt.date | str | None = None,
        simulated: bool = False,
        note: str = "",
    ) -> "Factsheet":
        """An index's factsheet, as `closebell report` writes it. It is saved if `path` is given."""
        from closebell.factsheet.index_page import index_page

        first, last = (as_date(*each) if each[0] else None for each in ((start, "start"), (end, "end")))
        page = index_page(self._record(index, benchmark, first, last), simulated=simulated, note=note)
        if path is not None:
            page.save(path)
        return page

    def _repr_html_(self) -> str:
        rows = self.statistics
        notes = [
            f"{row['index']} is waiting for {row['waiting_for'][0]}"
            for row in self.status
            if row["waiting_for"] and (row["doubts"] or row["state"] in ("halted", "warming_up"))
        ]
        notes = [*notes, *self.warnings][:_WARNINGS_SHOWN]
        for name, thing in (("doubts", "doubt"), ("rejects", "rejected record")):
            if count := len(getattr(self, name)):
                notes.append(f'{counted(count, thing)}: see to_pandas("{name}").')
        if len(rows) > display.ROWS_SHOWN:
            notes.insert(0, f'{len(rows) - display.ROWS_SHOWN:,} more: see to_pandas("statistics").')
        return display.summary(
            counted(len(self.levels), "level"), rows[: display.ROWS_SHOWN], ["index"], notes
        )

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        # A notebook stores this beside the HTML, and `repr` gives every row.
        printer.text(f"<Result: {counted(len(self.levels), 'level')}, {counted(len(self.events), 'event')}>")

    def _by_index(self) -> dict[str, dict[dt.date, float]]:
        series: dict[str, dict[dt.date, float]] = {row["index"]: {} for row in self.status}
        for row in self.levels:
            series.setdefault(row["index"], {})[row["date"]] = row["level"]
        return series

    def _record(
        self,
        index: str | None,
        benchmark: str | bool = False,
        start: dt.date | None = None,
        end: dt.date | None = None,
    ) -> "TrackRecord":
        """A run keeps no holdings, which would slow it. So this calculates again, and insists on the same levels."""
        from closebell.factsheet.record import chosen_index, indices_shown, track_record

        if not hasattr(self, "_inputs"):
            raise InputError("A copy of a result has only its tables. Use the one that `closebell.run` gave.")
        with self._inputs.book(partial(indices_shown, index=index, benchmark=benchmark)) as book:
            index = chosen_index(book.registry, index)
            levels = self.series(index)
            if any(book.published(index, date).level != level for date, level in levels.items()):
                raise InputError(
                    f"The data of {index} has changed since this result. Call `closebell.run` again."
                )
            last = max(levels, default=dt.date.min)
            return track_record([book], index, benchmark, start, min(end or last, last))
