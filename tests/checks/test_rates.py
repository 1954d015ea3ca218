"""Rates that are wild, in another unit, or no longer sent."""

import pytest

from closebell.messages.records import Rate
from tests.checks.markets import DAYS, found, run, told, tracker, walks
from tests.desk import day, rates

INDEX = tracker("X", "AAA", returns="excess", rate="R")


def with_rates(*fixings, **keys):
    return run(walks(["AAA"], 60), *fixings, index=INDEX, **keys)


def daily(usual=4.31, **wrong):
    return rates("R", DAYS, [wrong.get(f"day{number}", usual) for number in range(60)])


@pytest.mark.parametrize(
    ("value", "check", "cause"),
    [
        (431, "rate_unit", "in basis points"),
        (0.0431, "rate_unit", "as a fraction"),
        (43.1, "rate_move", "mistyped"),
        (0, "rate_move", "a missing value"),
        (-9999, "rate_move", "is -9999 on 2024-04-02, after 4.31 on 2024-04-01"),
    ],
)
def test_a_wrong_value_is_one_doubt_with_none_for_the_level_or_the_next_value(value, check, cause):
    desk = with_rates(*daily(day20=value))
    assert found(desk) == [(20, "R", check)]
    assert cause in told(desk)


def test_a_change_of_unit_is_doubted_when_it_starts_even_at_a_low_rate():
    wrong = {f"day{number}": 0.004 for number in range(20, 32)}
    assert found(with_rates(*daily(0.4, **wrong))) == [(20, "R", "rate_unit")]
    assert found(with_rates(*daily(day0=431))) == [(0, "R", "rate_unit")]


def test_a_large_cut_and_a_rate_that_crosses_zero_are_believed():
    values = [1.6] * 20 + [0.3] * 10 + [0.01, 0.001, 0.1, 0, -0.02] * 6
    assert found(with_rates(*rates("R", DAYS, values))) == []


def test_a_rate_that_stops_is_doubted_once_and_again_at_the_launch():
    # The last value is of Friday 15 March, so 26 March is the first day on which it is over ten days old.
    desk = with_rates(*daily()[:10])
    assert found(desk) == [(16, "R", "rate_stopped")]
    assert "dated 2024-03-15, which is 11 days old" in told(desk)
    launched = with_rates(*daily()[:10], launch_date=str(DAYS[40]), on_doubt="flag")
    assert [number for number, _, _ in found(launched)] == [16, 40]


def test_a_rate_that_stopped_years_ago_is_doubted_at_the_first_level():
    desk = with_rates(*rates("R", [day("2019-03-04"), day("2019-03-05")], [2.4, 2.41]))
    assert found(desk) == [(1, "R", "rate_stopped")]


def test_a_monthly_series_has_not_stopped():
    assert (
        found(with_rates(*(Rate(day(f"2024-0{month}-01"), "R", 4 + month / 10) for month in range(1, 6))))
        == []
    )


def test_only_the_rate_in_force_is_doubted():
    chain = [{"symbol": "R"}, {"symbol": "S", "from": str(DAYS[12])}]
    successor = rates("S", DAYS, [4.2] * 5 + [99] + [4.2] * 54)
    assert found(with_rates(*daily()[:12], *successor, rate=chain)) == []
    chain[1]["from"] = str(DAYS[40])
    assert found(with_rates(*daily(), *successor[:4], rate=chain)) == [(40, "S", "rate_stopped")]


def test_a_changed_definition_that_takes_up_a_stopped_rate():
    desk = run(walks(["AAA"], 30), *daily(), *rates("OLD", DAYS[:5], [4] * 5), index=INDEX)
    desk.define(INDEX | {"rate": "OLD", "effective": str(DAYS[32])})
    desk.mark(DAYS[36])
    assert found(desk) == [(31, "OLD", "rate_stopped")]
