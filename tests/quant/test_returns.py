"""A factsheet's statistics, against hand arithmetic and the standard library."""

import datetime as dt
import statistics
from itertools import pairwise
from math import log, sqrt

import numpy as np
import pytest

from closebell.quant.returns import Curve

D = dt.date.fromisoformat


def curve(levels):
    return Curve([D(date) for date in levels], np.array(list(levels.values()), float))


def daily(*levels):
    return curve({str(D("2024-01-01") + dt.timedelta(days)): level for days, level in enumerate(levels)})


def test_a_period_runs_from_the_last_close_of_the_one_before():
    levels = curve(
        {"2022-12-30": 100, "2023-06-30": 150, "2023-12-29": 120, "2024-01-02": 60, "2024-01-03": 90}
    )
    assert levels.by_period(lambda date: date.year) == {
        2023: (D("2022-12-30"), D("2023-12-29"), pytest.approx(0.2)),
        2024: (D("2023-12-29"), D("2024-01-03"), -0.25),
    }
    assert levels.year_to_date() == -0.25
    assert levels.since(D("2024-01-01")).year_to_date() is None


def test_a_trailing_return_from_a_months_end_goes_back_to_a_months_end():
    levels = curve({"2022-02-28": 100, "2025-01-28": 110, "2025-01-31": 160, "2025-02-28": 172.8})
    assert levels.trailing(1, ends_month=True) == pytest.approx(172.8 / 160 - 1)
    assert levels.trailing(1, ends_month=False) == pytest.approx(172.8 / 110 - 1)
    # 1.2 cubed is 1.728.
    assert levels.trailing(36, ends_month=True) == pytest.approx(0.2)
    assert levels.trailing(60, ends_month=True) is None


def test_the_deepest_fall_is_from_its_own_peak():
    levels = daily(100, 80, 200, 200, 150, 100, 199, 200, 180)
    assert levels.drawdowns().tolist() == pytest.approx([0, -0.2, 0, 0, -0.25, -0.5, -0.005, 0, -0.1])
    assert levels.deepest_fall() == ((D("2024-01-04"), D("2024-01-06"), -0.5), D("2024-01-08"))
    assert daily(100, 50, 99).deepest_fall()[1] is None


def test_volatility_correlation_and_beta_are_those_of_log_returns():
    mine, theirs = (100, 103, 99, 104, 102, 108), (50, 51, 50.5, 52, 52.5, 53)
    own, other = ([log(b / a) for a, b in pairwise(levels)] for levels in (mine, theirs))
    rolling = daily(*mine).rolling_volatility(3)
    assert rolling.dates[0] == D("2024-01-04")
    assert rolling.levels.tolist() == pytest.approx(
        [statistics.stdev(own[start : start + 3]) * sqrt(252) for start in range(3)]
    )
    assert daily(*mine).rolling_volatility(6) is None
    assert daily(*mine).against(daily(*theirs)) == pytest.approx(
        (statistics.correlation(own, other), statistics.linear_regression(other, own).slope)
    )
    assert daily(*mine).against(daily(*[7] * 6)) is None


def test_on_other_dates_a_level_is_carried_but_never_past_the_last():
    levels = curve({"2024-01-02": 1, "2024-01-05": 2}).on([D(f"2024-01-0{day}") for day in (1, 3, 5, 8)])
    assert (levels.dates, levels.levels.tolist()) == ([D("2024-01-03"), D("2024-01-05")], [1, 2])
