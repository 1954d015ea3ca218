"""Closes that are doubted, and those that must not be."""

import pytest
from msgspec.structs import replace

from closebell.messages.events import Doubt
from closebell.messages.records import Member, Price
from tests.checks.markets import DAYS, INDEX, SYMBOLS, found, records, run, scale, told, tracker, walks
from tests.desk import Desk


def test_a_mistyped_close_is_doubted_with_its_figures_and_the_right_one_after_it_is_not():
    desk = run(
        {"AAA": [37.1, 37.1, 73.1, 37.1, 37.2], "BBB": [20, 20, 20.2, 20, 20]},
        checks={"missing_split": "off"},
    )
    (doubt,) = desk.of(Doubt)
    assert (doubt.index, doubt.date, doubt.symbol, doubt.check) == ("X", DAYS[2], "AAA", "price_move")
    assert "AAA closed at 73.1 after 37.1 on 2024-03-05 (+97.0%)" in doubt.message
    assert "+1.0% at the median" in doubt.message
    assert doubt.recent == [(DAYS[0], 37.1), (DAYS[1], 37.1), (DAYS[2], 73.1)]
    assert (
        doubt.record.items()
        >= {"type": "price", "date": "2024-03-06", "symbol": "AAA", "close": 73.1}.items()
    )
    assert [level.doubted for level in desk.latest("X").values()] == [False, False, True, False, False]
    # A doubt changes no number.
    assert desk.levels("X")[DAYS[2]] == pytest.approx(500 * 73.1 / 37.1 + 505)


@pytest.mark.parametrize(
    ("errors", "days"),
    [
        ([(1.3, 20, None)], [20]),
        ([(1.3, 20, 22)], [20]),
        ([(100, 10, 30)], [10]),
        ([(10, 20, 20), (10, 22, 22)], [20, 22]),
        ([(10, 20, 20), (1000, 21, 21)], [20, 21]),
        ([(0.7, 20, None), (10, 22, 22)], [20, 22]),
        ([(0.7, 15, None), (1 / 0.7, 30, 30)], [15, 30]),
        ([(1e9, 20, 20)], [20]),
        ([(1e-300, 20, 20)], [20]),
    ],
)
def test_each_fault_is_doubted_once(errors, days):
    closes = walks()
    for error in errors:
        scale(closes, "AAA", *error)
    assert [doubt[:2] for doubt in found(run(closes))] == [(number, "AAA") for number in days]


def test_a_crash_is_no_error_but_a_close_that_misses_it_later_is():
    closes = scale(walks(), SYMBOLS, 0.7, 20)
    assert found(run(closes)) == []
    assert found(run(closes, index=tracker("X", "AAA"))) == []
    assert found(run(scale(closes, "AAA", 1 / 0.7, 21, 21))) == [(21, "AAA", "price_move")]


def test_a_sector_may_fall_alone():
    closes = scale(walks([*SYMBOLS, "GGG", "HHH"]), "AAA BBB CCC", 0.7, 20)
    assert found(run(closes, members=SYMBOLS[:3])) == []


def test_a_volatile_stock_is_allowed_more_unless_deviations_are_off():
    closes = scale(walks() | walks(["AAA"], step=0.06), "AAA", 1.35, 25)
    assert found(run(closes)) == []
    assert found(run(closes, checks={"deviations": "off"})) == [(25, "AAA", "price_move")]


@pytest.mark.parametrize(("factor", "volume", "doubts"), [(0.7, 9e6, 0), (0.7, 2e6, 1), (0.1, 9e6, 1)])
def test_heavy_trading_vouches_for_a_move_but_not_for_one_the_size_of_a_split(factor, volume, doubts):
    traded = [
        replace(each, volume=volume if each.date == DAYS[20] else 1e6) if isinstance(each, Price) else each
        for each in records(scale(walks(), "AAA", factor, 20))
    ]
    assert len(found(Desk(INDEX).deliver(traded))) == doubts


def test_a_close_after_a_gap_is_set_against_the_last_one_and_its_peers_since():
    closes = walks()
    closes["AAA"][15:20] = [None] * 5
    assert found(run(scale(closes, SYMBOLS[1:], 0.7, 17))) == []
    assert found(run(scale(closes, "AAA", 0.7, 20))) == []
    assert found(run(scale(closes, "AAA", 100, 20, 20))) == [(20, "AAA", "price_move")]


@pytest.mark.parametrize(("symbols", "factor"), [(SYMBOLS, 100), (SYMBOLS, 0.01), (SYMBOLS[:3], 100)])
def test_a_delivery_in_another_unit_is_one_doubt(symbols, factor):
    desk = run(scale(walks(), symbols, factor, 20, 21))
    assert found(desk) == [(20, "X", "price_unit")]
    assert f"about 100 times {'larger' if factor > 1 else 'smaller'}" in told(desk)


def test_a_frozen_close_is_doubted_once_and_one_that_never_moves_is_not():
    closes = walks() | {"CASH": [1.0] * 40}
    closes["AAA"][20:35] = [closes["AAA"][19]] * 15
    desk = run(closes)
    assert found(desk) == [(24, "AAA", "price_frozen")]
    assert f"on every day since {DAYS[19]}" in told(desk)
    assert found(run(closes, checks={"AAA": {"price_frozen": 2}})) == [(21, "AAA", "price_frozen")]
    for symbol in ("BBB", "CCC"):
        closes[symbol][20:35] = [closes[symbol][19]] * 15
    assert found(run(closes)) == [(24, "X", "price_frozen")]


def test_a_file_sent_again_under_the_next_dates_is_doubted_on_the_first():
    closes = walks()
    for symbol in SYMBOLS[:5]:
        closes[symbol][20:28] = [closes[symbol][19]] * 8
    desk = run(closes)
    assert found(desk) == [(20, "X", "price_frozen")]
    assert f"5 of the day's 6 closes are exactly those of {DAYS[19]}" in told(desk)


def two_feeds(first, second):
    desk = Desk(INDEX | {"feeds": {"prices": ["main", "backup"]}})
    desk.send([Member(DAYS[0], "U", symbol) for symbol in SYMBOLS])
    for feed, closes in (("main", first), ("backup", second)):
        desk.send([each for each in records(closes) if isinstance(each, Price)], feed)
        desk.mark(DAYS[39], ["prices"], feed)
    desk.mark(DAYS[39])
    return desk


def test_two_feeds_that_disagree():
    assert found(two_feeds(walks(), scale(walks(), SYMBOLS, 1.002, 0))) == []
    desk = two_feeds(scale(walks(), "AAA", 1.03, 20), walks())
    assert found(desk) == [(20, "AAA", "feeds_disagree")]
    assert "on the feed main" in told(desk)
    assert "on backup (+3.0%)" in told(desk)
    assert found(two_feeds(scale(walks(), "AAA", 10, 20, 20), walks())) == [(20, "AAA", "feeds_disagree")]
    assert found(two_feeds(walks(), scale(walks(), SYMBOLS, 100, 20, 20))) == [(20, "X", "feeds_disagree")]


def test_only_what_the_index_holds_is_doubted():
    closes = walks()
    later = [Member(DAYS[10], "U", symbol) for symbol in ("AAA", "BBB", "DDD")]
    for symbol, number in (("FFF", 5), ("CCC", 10), ("DDD", 10), ("CCC", 20), ("FFF", 20)):
        scale(closes, symbol, 1.5, number, number)
    assert found(run(closes, *later, members=SYMBOLS[:3])) == [
        (10, "CCC", "price_move"),
        (10, "DDD", "price_move"),
    ]


def test_limits_of_an_index_and_of_a_symbol():
    closes = scale(scale(walks(), "AAA", 1.3, 20), "BBB", 1.12, 25)
    assert found(run(closes, checks={"price_move": 0.4})) == []
    assert found(run(closes, checks={"AAA": {"price_move": "off"}, "BBB": {"price_move": 0.05}})) == [
        (25, "BBB", "price_move")
    ]
    assert found(run(scale(closes, "CCC", 100, 30), checks="off")) == []
