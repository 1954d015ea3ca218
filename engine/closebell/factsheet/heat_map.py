"""A sweep's statistic over two of its keys, as a table and as a picture."""

import warnings
from collections.abc import Callable, Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib import style

from closebell.errors import InputError, suggest
from closebell.factsheet.charts import HALF, STYLE, Chart, axes_of, svg_of
from closebell.factsheet.formats import number, percent, ratio
from closebell.factsheet.rules import as_text
from closebell.messages.faults import shorten
from closebell.quant.returns import Floats
from closebell.sweeps import Sweep

_MOST_LABELS = 10
# Beyond so many cells, they are drawn as one image.
_MOST_SHAPES = 900
_LUMINANCE = (0.3, 0.59, 0.11)


class Statistic(NamedTuple):
    title: str
    colours: str
    written: Callable[[float | None, int], str]
    decimals: int


STATISTICS = {
    "total_return": Statistic("Total return", "YlGnBu", percent, 0),
    "annual_return": Statistic("Return a year", "YlGnBu", percent, 1),
    "return_over_volatility": Statistic("Return over volatility", "YlGnBu", number, 2),
    "volatility": Statistic("Volatility", "YlOrBr", percent, 1),
    "drawdown": Statistic("Deepest drawdown", "YlOrBr_r", percent, 1),
}


def figures_of(sweep: Sweep, statistic: str) -> Floats:
    """One for each variant. One that halted has none, since its part of the history would pass for the whole."""
    if statistic not in STATISTICS:
        raise InputError(f"There is no statistic {statistic!r}. {suggest(statistic, STATISTICS)}")
    figures = np.array(
        [
            row[statistic] if statistic in row else ratio(row["annual_return"], row["volatility"])
            for row in sweep.statistics
        ],
        float,
    )
    figures[list(sweep.halted)] = np.nan
    return figures


def keys_to_map(sweep: Sweep, over: Sequence[str] | None) -> list[str]:
    """Those asked for, or else the two with the most values. The first goes across."""
    if not over:
        return sorted(sweep.grid, key=lambda key: -len(sweep.grid[key]))[:2]
    keys = [over] if isinstance(over, str) else list(over)
    for key in keys:
        if key not in sweep.grid:
            raise InputError(f"The sweep does not vary {key!r}. {suggest(key, sweep.grid)}")
    if len(keys) > 2 or len(set(keys)) < len(keys):
        raise InputError(f"A heat map is over two different keys, not {', '.join(keys)}.")
    return keys


def cells_of(sweep: Sweep, statistic: str, keys: Sequence[str]) -> Floats:
    """A column for each value of the first key, and a row for each of the second's: the median over any others."""
    cube = figures_of(sweep, statistic).reshape([len(values) for values in sweep.grid.values()])
    cube = np.moveaxis(cube, [list(sweep.grid).index(key) for key in keys], range(len(keys)))
    columns, rows = [*cube.shape[: len(keys)], 1, 1][:2]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanmedian(cube.reshape(columns, rows, -1), axis=2)).T


def draw(axes: Any, sweep: Sweep, statistic: str, keys: Sequence[str], bar: Any = None) -> None:
    """`bar` is the axes for the scale, which otherwise takes its room from the map."""
    cells, (_, colours, written, decimals) = cells_of(sweep, statistic, keys), STATISTICS[statistic]
    mesh = axes.pcolormesh(np.ma.masked_invalid(cells), cmap=colours, rasterized=cells.size > _MOST_SHAPES)
    for place, axis in enumerate((axes.xaxis, axes.yaxis)):
        values = sweep.grid[keys[place]] if place < len(keys) else []
        labels = [shorten(as_text(each, 4), 14) for each in values]
        room = _MOST_LABELS if place else min(_MOST_LABELS, 44 // (max(map(len, labels), default=0) + 1))
        shown = range(0, len(values), ceil(len(values) / room) or 1)
        axis.set_ticks([at + 0.5 for at in shown], [_printable(labels[at]) for at in shown], parse_math=False)
        axis.set_label_text(_printable(keys[place]) if values else "", parse_math=False)
    if max(cells.shape) <= _MOST_LABELS:
        mesh.set(edgecolor="white", linewidth=0.8)
        for (row, column), cell in np.ndenumerate(cells):
            is_dark = cell == cell and np.dot(mesh.to_rgba(cell)[:3], _LUMINANCE) < 0.56
            look = {"ha": "center", "va": "center_baseline", "color": "white" if is_dark else "#16202f"}
            size = 8 if cells.shape[1] > 7 else 9.5
            axes.text(column + 0.5, row + 0.5, written(cell, decimals), fontsize=size, **look)
    if not np.isnan(cells).all():
        scale = axes.figure.colorbar(mesh, cax=bar, ax=None if bar else axes)
        scale.outline.set_visible(False)
        scale.ax.yaxis.set_major_formatter(lambda value, _: written(value, decimals))


@style.context(STYLE)
def heat_map(sweep: Sweep, statistic: str, keys: Sequence[str]) -> Chart:
    longest = max((len(as_text(each, 4)) for key in keys[1:] for each in sweep.grid[key]), default=0)
    axes = axes_of(HALF, 260 if len(keys) > 1 else 110, left=26 + 6 * min(longest, 14), bottom=38, right=60)
    place = axes.get_position()
    # A label may be in a script that only the browser has a font for.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        draw(
            axes,
            sweep,
            statistic,
            keys,
            axes.figure.add_axes((place.x1 + 0.015, place.y0, 0.018, place.height)),
        )
        return Chart(svg_of(axes.figure), [])


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)
