"""What a sweep's factsheet says."""

from collections.abc import Sequence

import numpy as np

from closebell.factsheet.heat_map import STATISTICS, figures_of, heat_map, keys_to_map
from closebell.factsheet.page import Factsheet, render
from closebell.factsheet.rules import Rules, as_text, is_simulated, rules_of, stand_ins
from closebell.sweeps import Grid, Sweep

_VARIANTS_SHOWN = 10
_VALUES_SHOWN = 8


def sweep_page(
    sweep: Sweep, grid: Grid, over: Sequence[str] | None = None, *, simulated: bool = False, note: str = ""
) -> Factsheet:
    keys = keys_to_map(sweep, over)
    figures = {name: figures_of(sweep, name) for name in STATISTICS}
    # Less than a year has no annual figures.
    is_short = np.isnan(figures["annual_return"]).all()
    left_out = ("annual_return", "return_over_volatility") if is_short else ("total_return",)
    shown = [name for name in STATISTICS if name not in left_out]
    ranked_by = "total_return" if is_short else "return_over_volatility"
    order = np.argsort(-figures[ranked_by], kind="stable")[:_VARIANTS_SHOWN].tolist()
    best = [
        [
            str(number),
            *(as_text(value, 6) for value in sweep.variants[number].values()),
            *(STATISTICS[name].written(figures[name][number], 2) for name in shown),
        ]
        for number in order
        if number not in sweep.halted
    ]
    # Only a word can bring in another input or model.
    first = sweep.variants[0]
    words = [
        first | {key: each} for key, values in sweep.grid.items() for each in values if isinstance(each, str)
    ]
    basis = grid.with_others([grid.parse(first), *map(grid.parse, _usable(sweep, words))]).indices
    starts = sorted({row["first_date"] for row in sweep.statistics} - {None})
    return render(
        "sweep.html",
        index=grid.base,
        sweep=sweep,
        starts=starts,
        varied={key: _values(values) for key, values in sweep.grid.items()},
        others=[key for key, values in sweep.grid.items() if key not in keys and len(values) > 1],
        maps={STATISTICS[name].title: heat_map(sweep, name, keys) for name in shown},
        ranges={STATISTICS[name].title: _range(name, figures[name].tolist()) for name in shown},
        ranked_by=STATISTICS[ranked_by].title.lower(),
        best=[["Variant", *sweep.grid, *(STATISTICS[name].title for name in shown)], *best],
        rules=_fixed(grid),
        simulated=simulated or is_simulated(basis),
        stand_ins=stand_ins(basis),
        note=note,
    )


def _usable(sweep: Sweep, variants: list[dict[str, object]]) -> list[dict[str, object]]:
    """Without those that could not be defined."""
    halted = [sweep.variants[number] for number in sweep.halted]
    return [each for each in variants if each not in halted]


def _values(values: list[object]) -> str:
    if len(values) <= _VALUES_SHOWN:
        return as_text(values)
    return f"{len(values):,} values from {as_text(values[0])} to {as_text(values[-1])}"


def _range(statistic: str, figures: list[float]) -> tuple[str, str]:
    """The median, and the lowest to the highest."""
    known, written = [each for each in figures if each == each], STATISTICS[statistic].written
    if not known:
        return written(None, 2), ""
    return written(float(np.median(known)), 2), f"{written(min(known), 2)} to {written(max(known), 2)}"


def _fixed(grid: Grid) -> Rules:
    """The rules, with a word in place of each value that varies."""
    varied = set()
    for path in grid.paths.values():
        part, _, name = path.partition(".")
        varied.add(
            f"weight of {name}" if part == "weights" else name if part in ("parameters", "signals") else part
        )
    return Rules(
        *(
            [(name, "varies" if name in varied else text) for name, text in part]
            for part in rules_of(grid.base)
        )
    )
