"""Official series, from their publishers' inputs and the definitions in examples/published alone."""

import csv
import datetime as dt
from pathlib import Path

import pytest

import closebell

DEFINITIONS = Path(__file__).parents[1] / "examples" / "published"


def series(shared, name):
    """Our levels, and the official ones."""
    folder = shared / "data" / "published" / name
    with (folder / "official.csv").open() as file:
        rows = list(csv.DictReader(file))
    official = {dt.date.fromisoformat(row["date"]): float(row["level"]) for row in rows}
    data = [path for path in sorted(folder.glob("*.csv")) if path.stem != "official"]
    if name == "nifty50-total-return":
        data.append(f"rates={data[0]}")
    result = closebell.run(DEFINITIONS / f"{name}.toml", data, to=max(official))
    return result.series(rows[0]["index"]), official


@pytest.mark.parametrize(("name", "but_for"), [("sofr-index", []), ("sonia-index", ["2023-02-14"])])
def test_compounded_rates_match_to_all_eight_decimals(shared, name, but_for):
    ours, official = series(shared, name)
    assert [date for date in ours if date >= min(official)] == list(official)
    assert [str(date) for date in official if round(ours[date], 8) != official[date]] == but_for


@pytest.mark.parametrize(
    ("name", "basis_points"),
    [
        ("sp500-futures-er", 1.25),
        ("vix-short-term-tr", 1.15),
        ("nifty50-usd", 0.055),
        ("nifty50-total-return", 1.65),
        ("fed-afe-dollar", 0.085),
        ("sp500-risk-control-5", 0.335),
    ],
)
def test_levels_rebased_on_the_first_day_stay_close_to_the_official_ones(shared, name, basis_points):
    ours, official = series(shared, name)
    # The publishers give levels for a few days on which their own inputs have no close.
    dates = sorted(official.keys() & ours)
    assert (dates[0], dates[-1]) == (min(official), max(official))
    assert len(dates) > 0.99 * len(official)
    # That definition starts from the publisher's own formula, which needs no rebasing.
    scale = 1 if name == "nifty50-usd" else official[min(official)] / ours[min(official)]
    worst = max(abs(ours[date] * scale / official[date] - 1) for date in dates) * 1e4
    print(
        f"{name}: {min(official)} to {max(official)}, {len(dates)} of {len(official)} days, worst {worst:.3f} bp"
    )
    assert worst < basis_points
