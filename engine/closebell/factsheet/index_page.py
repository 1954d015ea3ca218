"""What an index's factsheet says."""

import datetime as dt
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from closebell.factsheet import charts
from closebell.factsheet.bands import bands_of, rest_name
from closebell.factsheet.formats import MONTHS, NONE, counted, day, number, percent, ratio, rounded
from closebell.factsheet.page import Factsheet, render
from closebell.factsheet.record import TrackRecord
from closebell.factsheet.rules import changes, is_simulated, rules_of, stand_ins, volatility_target
from closebell.quant.returns import Curve, Floats, Period

VOLATILITY_DAYS = 63
_TRAILING = {
    "1 month": 1,
    "3 months": 3,
    "Year to date": 0,
    "1 year": 12,
    "3 years": 36,
    "5 years": 60,
    "10 years": 120,
}
_HOLDINGS_SHOWN = 10
# The monthly return, in deviations of them all, that gets the fullest tint.
_FULL_TINT = 2.5


class Cell(NamedTuple):
    text: str
    # From -1 to 1.
    tint: float = 0.0
    is_back_tested: bool = False


def index_page(record: TrackRecord, *, simulated: bool = False, note: str = "") -> Factsheet:
    """`simulated` marks data that is so without being the shipped market's. `note` is the desk's own text."""
    rules, curve, launch, benchmark = record.rules, record.curve, record.launch, record.benchmark
    curves = {rules.id: curve}
    if benchmark:
        start = curve.levels[curve.dates.index(benchmark.curve.dates[0])]
        name = benchmark.name if benchmark.name != rules.id else "Benchmark"
        curves[name] = Curve(
            benchmark.curve.dates, benchmark.curve.levels * (start / benchmark.curve.levels[0])
        )
    basis = [
        *(each for _, each in record.versions),
        *record.upstream,
        *(benchmark.rules if benchmark else ()),
    ]
    past = curve.performance()
    return render(
        "index.html",
        record=record,
        index=rules,
        past=past,
        level=rounded(past.last_level, rules.decimals),
        change=past.last_level / curve.levels[-2] - 1 if past.days > 1 else None,
        ratio=ratio(past.annual_return, past.volatility),
        target=volatility_target(rules),
        launch=launch,
        is_back_tested=not launch or past.first_date < launch,
        is_live=bool(launch and launch <= past.last_date),
        simulated=simulated or is_simulated(basis, [benchmark.name] if benchmark else ()),
        stand_ins=stand_ins(basis),
        charts=_charts(record, curves),
        volatility_days=VOLATILITY_DAYS,
        trailing=_trailing(record, curves),
        statistics=_statistics(record, curves),
        months=MONTHS,
        years=_years(record),
        holdings=_holdings(record),
        rules=rules_of(rules),
        changes=[
            (date, text) for (_, old), (date, new) in pairwise(record.versions) if (text := changes(old, new))
        ],
        remarks=_remarks(record),
        note=note,
    )


def _charts(record: TrackRecord, curves: dict[str, Curve]) -> dict[str, charts.Chart]:
    dates, positions = record.curve.dates, record.positions
    if len(dates) < 2:
        return {}
    span = charts.Span(dates[0], dates[-1], record.launch)
    drawn = {"levels": charts.levels(span, curves), "drawdowns": charts.drawdowns(span, curves)}
    own = record.curve.by_period(_year)
    # A benchmark's year is left out unless it covers the same days.
    years = {
        name: {
            year: each.change for year, each in curve.by_period(_year).items() if each[:2] == own[year][:2]
        }
        for name, curve in curves.items()
    }
    drawn["years"] = charts.by_year(span, years)
    realised = {name: curve.rolling_volatility(VOLATILITY_DAYS) for name, curve in curves.items()}
    if realised[record.rules.id]:
        # A benchmark's peaks would flatten the index against its target.
        target = _targets(record)
        shown = [record.rules.id] if target else curves
        known = {name: curve for name in shown if (curve := realised[name])}
        drawn["volatility"] = charts.volatilities(span, known, target)
    if positions.symbols:
        drawn["weights"] = charts.weights(span, dates, bands_of(positions, record.rules.family))
        traded = dict.fromkeys(own, 0.0)
        for date, share in zip(dates[1:], positions.turnover[1:].tolist(), strict=True):
            traded[date.year] += share
        drawn["turnover"] = charts.by_year(span, {"Turnover": traded})
    return drawn


def _year(date: dt.date) -> int:
    return date.year


def _month(date: dt.date) -> tuple[int, int]:
    return date.year, date.month


def _targets(record: TrackRecord) -> Curve | None:
    """On each date, that of the definition then in force."""
    starts = [date for date, _ in record.versions]
    targets = np.array([volatility_target(each) for _, each in record.versions], float)
    places = [bisect_right(starts, date) - 1 for date in record.curve.dates]
    return None if np.isnan(targets).all() else Curve(record.curve.dates, targets[places])


def _trailing(record: TrackRecord, curves: dict[str, Curve]) -> list[list[str]]:
    """The headings, and a row for each curve that reaches the last close."""

    def over(curve: Curve, months: int) -> float | None:
        return curve.trailing(months, ends_month=record.ends_month) if months else curve.year_to_date()

    own = record.curve
    spans = {name: months for name, months in _TRAILING.items() if over(own, months) is not None}
    rows = [["", *(name + "*" * (months > 12) for name, months in spans.items()), "Whole period"]]
    for name, curve in curves.items():
        if curve.dates[-1] == own.dates[-1]:
            whole = curve.performance().total_return if curve.dates == own.dates else None
            rows.append([name, *(percent(over(curve, months)) for months in spans.values()), percent(whole)])
    return rows


def _statistics(record: TrackRecord, curves: dict[str, Curve]) -> list[list[str]]:
    """The headings, and a row for the index, for its live part, and for the benchmark."""
    (index, own), *others = curves.items()
    rows = [(index, own)]
    if record.launch and own.dates[0] < record.launch and (live := own.since(record.launch)):
        rows.append((f"{index}, live", live))
    headings = ["", "From", "Return a year", "Volatility", "Return / vol.", "Drawdown"]
    table = [[*headings, "Best month", "Worst month", "Months up"]]
    for name, curve in (*rows, *others):
        past, months = curve.performance(), [each.change for each in curve.by_period(_month).values()]
        table.append(
            [
                name if past.last_date == own.dates[-1] else f"{name}, to {day(past.last_date)}",
                day(past.first_date),
                percent(past.annual_return),
                percent(past.volatility),
                number(ratio(past.annual_return, past.volatility)),
                percent(past.drawdown),
                percent(max(months, default=None)),
                percent(min(months, default=None)),
                percent(sum(each > 0 for each in months) / len(months), 0) if months else NONE,
            ]
        )
    return table


def _years(record: TrackRecord) -> list[tuple[int, list[Cell]]]:
    """The latest first, each with its twelve months and its whole."""
    months, launch = record.curve.by_period(_month), record.launch
    full = _FULL_TINT * float(np.std([each.change for each in months.values()] or [0.0]))

    def cell(period: Period | None, tint: Callable[[float], float]) -> Cell:
        if period is None:
            return Cell("")
        return Cell(number(100 * period.change), tint(period.change), not launch or period.start < launch)

    def tinted(change: float) -> float:
        return max(-1.0, min(1.0, change / full)) if full else 0.0

    return [
        (
            year,
            [
                *(cell(months.get((year, month)), tinted) for month in range(1, 13)),
                cell(whole, lambda _: 0.0),
            ],
        )
        for year, whole in reversed(record.curve.by_period(_year).items())
    ]


def _holdings(record: TrackRecord) -> list[list[str]]:
    """The headings, the largest at the last close, and the rest together. Few are listed whether held or not."""
    positions = record.positions
    if not positions.symbols:
        return []
    weights, is_few = positions.weights, len(positions.symbols) <= _HOLDINGS_SHOWN
    order = np.argsort(-np.abs(weights[-1]), kind="stable").tolist()
    held = [column for column in order if weights[-1, column] or is_few]
    rows = [(positions.symbols[column], weights[:, column]) for column in held[:_HOLDINGS_SHOWN]]
    if others := held[_HOLDINGS_SHOWN:]:
        rows.append((counted(len(others), "other"), weights[:, others].sum(axis=1)))
    if positions.rest[-1] or (is_few and positions.rest.any()):
        rows.append((rest_name(record.rules.family).capitalize(), positions.rest))
    columns: dict[str, Callable[[Floats], float]] = {"Weight": lambda shares: shares[-1]}
    if is_few:
        columns |= {"Average": np.mean, "Lowest": np.min, "Highest": np.max}
    return [
        ["", *columns],
        *([name, *(percent(of(shares)) for of in columns.values())] for name, shares in rows),
    ]


def _remarks(record: TrackRecord) -> list[str]:
    """Facts of this history that a reader would want to be told."""
    curve, status, remarks = record.curve, record.status, []
    fall, regained = curve.deepest_fall()
    if fall.change:
        end = f"was made up by {day(regained)}" if regained else "has not been made up"
        remarks.append(f"The deepest drawdown ran from {day(fall.start)} to {day(fall.end)}, and {end}.")
    if record.benchmark and (figures := curve.against(record.benchmark.curve)):
        correlation, beta = map(number, figures)
        remarks.append(
            f"Against {record.benchmark.name}, the correlation is {correlation} and the beta {beta}."
        )
    counts = Counter(
        kind
        for close in record.closes
        for kind, is_so in (
            ("used an input that was carried forward", close.status == "stale"),
            ("went out with a doubt about an input", close.doubted),
            ("had a later revision, which is the one shown", close.revision > 0),
        )
        if is_so
    )
    remarks += [f"{counted(count, 'close')} {kind}." for kind, count in counts.items()]
    if status.last_close == curve.dates[-1]:
        if status.doubts:
            remarks.append(f"The close of {day(status.doubts[0].date)} waits on a doubt about an input.")
        elif status.suspended or status.state in ("halted", "retired"):
            remarks.append(f"The index is {'suspended' if status.suspended else status.state}.")
    return remarks
