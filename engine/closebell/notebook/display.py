"""Tables as a notebook takes them: as DataFrames, as a plot, and as a few lines of HTML."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from closebell.errors import ClosebellError
from closebell.factsheet.formats import NONE, number, percent

ROWS_SHOWN = 10
_MOST_IN_A_LEGEND = 12
_HEADINGS = {
    "first_date": "From",
    "last_date": "To",
    "last_level": "Last level",
    "annual_return": "Return a year",
    "volatility": "Volatility",
    "drawdown": "Drawdown",
}


def pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ClosebellError(
            "This gives a pandas table, and pandas is not installed: pip install pandas"
        ) from None
    return pandas


def by_date(values: Any, dates: Sequence[dt.date], columns: Iterable[Any], name: str) -> Any:
    pd = pandas()
    return pd.DataFrame(values, pd.DatetimeIndex(dates, name="date"), pd.Index(columns, name=name))


def of_rows(rows: Sequence[Mapping[str, Any]]) -> Any:
    """With dates as pandas has them, and NaN for a figure that is None."""
    pd = pandas()
    frame = pd.DataFrame(rows)
    for name in frame.columns:
        if name in ("date", "first_date", "last_date", "last_close"):
            frame[name] = pd.to_datetime(frame[name])
        elif name in _HEADINGS:
            frame[name] = frame[name].astype(float)
    return frame


def new_axes() -> Any:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(9, 4.5), layout="constrained")[1]


def plot_levels(axes: Any, curves: Sequence[tuple[str, Sequence[dt.date], Any]]) -> Any:
    """Each is a name, dates and levels."""
    axes, is_few = axes or new_axes(), len(curves) <= _MOST_IN_A_LEGEND
    lines = [axes.plot(dates, levels, linewidth=1.3 if is_few else 0.6)[0] for _, dates, levels in curves]
    axes.set_ylabel("Level")
    axes.grid(axis="y", alpha=0.3)
    if lines and is_few:
        for text in axes.legend(lines, [name for name, *_ in curves], frameon=False).get_texts():
            # A ticker may hold dollar signs, which Matplotlib would take for a formula.
            text.set_parse_math(False)
    return axes


def summary(
    caption: str, rows: Sequence[Mapping[str, Any]], names: Sequence[str], notes: Iterable[str]
) -> str:
    """`names` are the keys that tell the rows of statistics apart."""
    headings = "".join(f"<th>{escape(each)}</th>" for each in (*names, *_HEADINGS.values()))
    lines = (
        [*(str(row[name]) for name in names), *(_cell(key, row[key]) for key in _HEADINGS)] for row in rows
    )
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in line)}</tr>" for line in lines)
    table = f"<table><thead><tr>{headings}</tr></thead><tbody>{body}</tbody></table>"
    return f"<p><b>{escape(caption)}</b></p>{table}" + "".join(f"<p>{escape(note)}</p>" for note in notes)


def _cell(key: str, value: Any) -> str:
    if key.endswith("_date"):
        return str(value or NONE)
    return number(value) if key == "last_level" else percent(value)
