"""An index's charts, drawn by Matplotlib as SVG. Titles and legends are the page's, so no user's text is in them."""

import datetime as dt
from collections.abc import Mapping, Sequence
from io import StringIO
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib import dates as mdates
from matplotlib import style, ticker
from matplotlib.figure import Figure

from closebell.factsheet.bands import Band
from closebell.factsheet.formats import percent
from closebell.quant.returns import Curve

INDEX, BENCHMARK, TARGET, SHADE = "#1b4fb3", "#9aa5b5", "#d9821a", "#f1f3f7"
_MUTED, _GRID = "#5f6b7d", "#dfe4ec"
_HOLDINGS = ("#2a5fc4", "#7ccabd", "#e9a23b", "#b5529c", "#7a63d2", "#d9644c", "#66aee6", "#86ad45")
_RESTS = ("#c9d3e2", "#e2e6ed")
# A chart's widths in the page's pixels, each of which is drawn as a point.
WIDE, HALF = 820, 396
_MOST_STEPS = 600
# A history that spans a greater multiple is drawn on a logarithmic scale.
_LINEAR_SPAN = 8
# Used over Matplotlib's defaults, so that a user's own style does not reach a client.
STYLE: Any = (
    "default",
    {
        "svg.fonttype": "none",
        "svg.hashsalt": "closebell",
        "text.parse_math": False,
        "font.size": 10.5,
        "axes.edgecolor": _GRID,
        "axes.axisbelow": "line",
        "axes.labelcolor": _MUTED,
        "grid.color": _GRID,
        "grid.linewidth": 0.6,
        "xtick.color": _GRID,
        "xtick.labelcolor": _MUTED,
        "ytick.labelcolor": _MUTED,
        "ytick.left": False,
        **{f"axes.spines.{side}": False for side in ("left", "top", "right")},
    },
)


class Chart(NamedTuple):
    svg: Markup
    # Each entry's colour, name and kind of swatch.
    legend: list[tuple[str, str, str]]
    remark: str = ""


class Span(NamedTuple):
    """The dates of a chart. Those before `launch` are shaded."""

    first: dt.date
    last: dt.date
    launch: dt.date | None


def svg_of(figure: Figure) -> Markup:
    text = StringIO()
    figure.savefig(
        text,
        format="svg",
        transparent=True,
        dpi=144,
        metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")),
    )
    return Markup(text.getvalue()[text.getvalue().index("<svg") :])


def axes_of(width: int, height: int, left: int = 46, bottom: int = 22, right: int = 14) -> Any:
    """Fixed margins keep the plots in line with one another."""
    figure = Figure(figsize=(width / 72, height / 72))
    return figure.add_axes(
        (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + 7) / height)
    )


@style.context(STYLE)
def levels(span: Span, curves: Mapping[str, Curve]) -> Chart:
    """The first curve is the index's, and a second is its benchmark's."""
    axes = _over_time(span, WIDE, 250)
    legend = _lines(axes, curves)
    every = np.concatenate([curve.levels for curve in curves.values()])
    is_wide = every.max() > _LINEAR_SPAN * every.min()
    if is_wide:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if every.max() < 1e3 * every.min() else (1,))
        )
        axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_major_formatter(lambda level, _: f"{level:,.7g}")
    if span.launch and span.first < span.launch <= span.last:
        # Each word goes on its side of the line, if there is room.
        before = (span.launch - span.first) / (span.last - span.first)
        for word, side, offset, room in (
            ("Back-tested", "right", -6, before),
            ("Live", "left", 6, 2 - 2 * before),
        ):
            if room > 0.1:
                place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "ha": side}
                axes.annotate(word, (span.launch, 0), (offset, 6), color=_MUTED, **place)
    return Chart(svg_of(axes.figure), legend + _shading(span), "logarithmic scale" if is_wide else "")


@style.context(STYLE)
def drawdowns(span: Span, curves: Mapping[str, Curve]) -> Chart:
    axes = _over_time(span, WIDE, 125)
    falls = {name: Curve(curve.dates, curve.drawdowns()) for name, curve in curves.items()}
    legend, own = _lines(axes, falls, 1.0), next(iter(falls.values()))
    axes.fill_between(_numbers(own.dates), own.levels, color=INDEX, alpha=0.16, linewidth=0, zorder=2)
    axes.set_ylim(min(axes.get_ylim()[0], -0.01), 0)
    return _in_percent(axes, legend)


@style.context(STYLE)
def volatilities(span: Span, curves: Mapping[str, Curve], target: Curve | None) -> Chart:
    axes = _over_time(span, HALF, 165)
    legend = _lines(axes, curves, 1.2)
    if target:
        axes.plot(_numbers(target.dates), target.levels, color=TARGET, linewidth=1.3, dashes=(3, 2), zorder=4)
        legend.append((TARGET, "Target", "dashes"))
    axes.set_ylim(0, max(axes.get_ylim()[1], 0.01))
    return _in_percent(axes, legend)


@style.context(STYLE)
def weights(span: Span, dates: list[dt.date], bands: Sequence[Band]) -> Chart:
    """Long weights are stacked upward, and short ones downward."""
    axes, legend = _over_time(span._replace(launch=span.first), WIDE, 165), []
    days = sorted({*range(0, len(dates), ceil(len(dates) / _MOST_STEPS)), len(dates) - 1})
    when, colours = _numbers(dates)[days], (iter(_HOLDINGS), iter(_RESTS))
    edges = {np.fmax: np.zeros(len(days)), np.fmin: np.zeros(len(days))}
    for band in bands:
        legend.append((colour := next(colours[band.is_rest]), band.name, "area"))
        for side, edge in edges.items():
            if (part := side(band.weights[days], 0)).any():
                axes.fill_between(when, edge, edge + part, step="post", color=colour, linewidth=0)
                edge += part
    _mark_launch(axes, span)
    axes.margins(y=0)
    return _in_percent(axes, legend)


@style.context(STYLE)
def by_year(span: Span, series: Mapping[str, Mapping[int, float]]) -> Chart:
    axes, own = axes_of(HALF, 165), next(iter(series.values()))
    first, last, width = min(own), max(own), min(0.76, 0.2 * len(own)) / len(series)
    axes.grid(axis="y", zorder=1)
    for place, (shares, colour) in enumerate(zip(series.values(), (INDEX, BENCHMARK), strict=False)):
        middles = np.add(list(shares), width * (place - (len(series) - 1) / 2))
        axes.bar(middles, list(shares.values()), width, color=colour, zorder=2)
    axes.axhline(0, color=_MUTED, linewidth=0.6)
    axes.set_xticks(range(last, first - 1, -ceil(len(own) / 9)))
    axes.xaxis.set_major_formatter("{x:.0f}")
    axes.set_xlim(first - 0.6, last + 0.6)
    if not span.launch or span.first < span.launch:
        launch = span.launch if span.launch and span.launch <= span.last else None
        edge = launch.year - 0.5 + (launch.timetuple().tm_yday - 1) / 365 if launch else last + 0.6
        axes.axvspan(first - 0.6, edge, color=SHADE, linewidth=0, zorder=0)
    legend = [(colour, name, "area") for name, colour in zip(series, (INDEX, BENCHMARK), strict=False)]
    return _in_percent(axes, legend if len(series) > 1 else [])


def _numbers(dates: Sequence[dt.date]) -> Any:
    return np.array([date.toordinal() for date in dates]) + (
        mdates.date2num(dates[0]) - dates[0].toordinal()  # type: ignore[no-untyped-call]
    )


def _over_time(span: Span, width: int, height: int) -> Any:
    axes = axes_of(width, height)
    axes.grid(axis="y")
    # With less than a week, the ticks would be hours.
    ends = _numbers([span.first, max(span.last, span.first + dt.timedelta(days=6))])
    axes.set_xlim(*ends)
    ticks = mdates.AutoDateLocator(minticks=3, maxticks=width // 64 + 2, tz=dt.UTC)  # type: ignore[no-untyped-call]
    labels = mdates.ConciseDateFormatter(ticks, tz=dt.UTC, show_offset=False)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(labels)
    if _shading(span):
        edge = _numbers([span.launch])[0] if span.launch else ends[1]
        axes.axvspan(ends[0], min(edge, ends[1]), color=SHADE, linewidth=0, zorder=0)
        _mark_launch(axes, span)
    return axes


def _mark_launch(axes: Any, span: Span) -> None:
    if span.launch and span.first < span.launch <= span.last:
        axes.axvline(_numbers([span.launch])[0], color=_MUTED, linewidth=0.8, dashes=(2, 2), zorder=5)


def _shading(span: Span) -> list[tuple[str, str, str]]:
    return [(SHADE, "Back-tested", "shade")] if not span.launch or span.first < span.launch else []


def _lines(axes: Any, curves: Mapping[str, Curve], width: float = 1.6) -> list[tuple[str, str, str]]:
    legend = []
    for (name, curve), colour in zip(curves.items(), (INDEX, BENCHMARK), strict=False):
        own = colour == INDEX
        axes.plot(
            _numbers(curve.dates),
            curve.levels,
            color=colour,
            linewidth=width * (1 if own else 0.7),
            zorder=2 + own,
        )
        legend.append((colour, name, "line"))
    return legend


def _in_percent(axes: Any, legend: list[tuple[str, str, str]]) -> Chart:
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=(1, 2, 5, 10)))
    low, high = map(float, axes.get_ylim())
    axes.yaxis.set_major_formatter(
        lambda share, _: percent(share, (high - low < 0.05) + (high - low < 0.005))
    )
    return Chart(svg_of(axes.figure), legend)
