"""Usable quotes, brackets, and strikes by value."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from closebell.quant.options import cents
from tests.desk import day
from tests.families.defined_outcome.markets import BASE, CALLS, PUTS, chain_of, moved, quotes

NEAR, NEXT = day("2024-03-15"), day("2024-04-19")
TWO_EXPIRIES = [*quotes(BASE, [str(NEAR)]), *quotes(BASE, [str(NEXT)], calls=moved(CALLS, 1))]


@pytest.mark.parametrize(
    ("amount", "rounded"), [(1.005, 1.01), (2.675, 2.68), (1.00499, 1.0), (0.125, 0.13), (-0.125, -0.12)]
)
def test_halves_round_up_whatever_their_binary_form(amount, rounded):
    assert cents(amount) == rounded


def test_a_listed_option_is_its_own_bracket():
    chain = chain_of(TWO_EXPIRIES)
    assert chain.bracket("C", NEAR, 110) == [(NEAR, 110, 1)]
    assert chain.value("C", chain.bracket("C", NEAR, 110)) == 4


def test_four_contracts_are_weighted_by_days_and_by_strike():
    chain = chain_of(TWO_EXPIRIES)
    # 7 of the 35 days, and a quarter of the way from 100 to 110.
    bracket = chain.bracket("C", day("2024-03-22"), 102.5)
    assert [each[:2] for each in bracket] == [(NEAR, 100), (NEAR, 110), (NEXT, 100), (NEXT, 110)]
    assert [each.weight for each in bracket] == pytest.approx([0.6, 0.2, 0.15, 0.05])
    assert chain.value("C", bracket) == pytest.approx(0.6 * 8 + 0.2 * 4 + 0.15 * 9 + 0.05 * 5)


def test_past_the_end_of_the_chain_the_nearest_stands_alone():
    chain = chain_of(TWO_EXPIRIES)
    assert chain.bracket("C", day("2025-01-17"), 150) == [(NEXT, 140, 1)]
    assert chain.bracket("P", day("2024-01-19"), 50) == [(NEAR, 70, 1)]


@pytest.mark.parametrize(("bid", "ask", "value"), [(5, 3, 5), (0, 0, 5), (0, 3, 1.5), (3, 3, 3)])
def test_a_crossed_or_zero_quote_is_passed_over_but_a_zero_bid_is_not(bid, ask, value):
    sent = [replace(each, bid=bid, ask=ask) if each.strike == 110 else each for each in TWO_EXPIRIES]
    chain = chain_of(sent)
    assert chain.value("C", chain.bracket("C", NEAR, 110)) == value


def test_contracts_that_expire_today_and_other_underlyings_are_not_usable():
    assert not chain_of(quotes(BASE, [BASE]))
    chain = chain_of([*quotes(BASE, [str(NEAR)], puts={}), *quotes(BASE, calls={105: 50}, symbol="V")])
    assert not chain.has("P")
    assert chain.value("C", chain.bracket("C", NEAR, 105)) == 6


def test_a_saturday_contract_expires_on_the_trading_day_before():
    # The Friday between was Good Friday.
    thursday = day("2014-04-17")
    assert chain_of(quotes("2014-04-16", ["2014-04-19"])).bracket("C", thursday, 100) == [(thursday, 100, 1)]
    assert not chain_of(quotes("2014-04-17", ["2014-04-19"]))


@given(st.permutations([*TWO_EXPIRIES, *quotes(BASE, ["2024-03-16"], calls={100: 30, 105: 5})]))
def test_in_any_order_a_contract_under_two_dates_takes_the_earlier(sent):
    chain = chain_of(sent)
    assert chain.value("C", chain.bracket("C", NEAR, 102.5)) == (8 + 5) / 2


def test_a_strike_for_a_value_is_found_in_each_expiry():
    found = chain_of(TWO_EXPIRIES).strikes_for("C", day("2024-03-22"), 3.5)
    assert found == [(NEAR, 112.5, pytest.approx(0.8)), (NEXT, 117.5, pytest.approx(0.2))]


BUMPY = {100: 2.4, 110: 2, 120: 2.2, 130: 1.8, 140: 1}


@pytest.mark.parametrize(("value", "strike"), [(2.1, 107.5), (2, 110), (1.9, 127.5), (9, 100), (0.1, 140)])
def test_the_first_pair_out_from_the_spot_wins_or_else_the_nearest_mid(value, strike):
    calls = chain_of(quotes(BASE, [str(NEAR)], calls=BUMPY, puts={}))
    puts = chain_of(quotes(BASE, [str(NEAR)], calls={}, puts={200 - k: v for k, v in BUMPY.items()}))
    assert calls.strikes_for("C", NEAR, value) == [(NEAR, pytest.approx(strike), 1)]
    assert puts.strikes_for("P", NEAR, value) == [(NEAR, pytest.approx(200 - strike), 1)]


def test_a_crossing_in_the_money_counts_only_if_there_is_none_out_of_it():
    chain = chain_of(quotes(BASE, [str(NEAR)], calls={98: 4, 99: 3.5, 100: 3.9, 110: 3}, puts={}))
    assert chain.strikes_for("C", NEAR, 3.6) == [(NEAR, pytest.approx(100 + 10 / 3), 1)]
    assert chain.strikes_for("C", NEAR, 3.95) == [(NEAR, pytest.approx(98.1), 1)]


def set_aside(right, spoiled, close=100.0):
    calls, puts = (CALLS | spoiled, PUTS) if right == "C" else (CALLS, PUTS | spoiled)
    chain = chain_of(quotes(BASE, [str(NEAR)], calls=calls, puts=puts), close)
    return [(each, strike) for each in "CP" for strike in chain.impossible(each, NEAR)]


@pytest.mark.parametrize(
    ("right", "spoiled"),
    [
        pytest.param("C", {80: 15}, id="at the edge, an ask far below intrinsic value"),
        pytest.param("P", {120: 13}, id="the same for a put"),
        pytest.param("C", {80: 220}, id="at the edge, a bid above the underlying"),
        pytest.param("C", {110: 0.25}, id="far below both neighbours"),
        pytest.param("P", {90: 40}, id="far above both"),
        pytest.param("C", {140: 5}, id="at the edge, dearer than a lower strike"),
        pytest.param("C", {100: 0.25, 110: 0.25}, id="two side by side"),
    ],
)
@pytest.mark.parametrize("close", [100.0, None])
def test_an_impossible_quote_is_set_aside_and_no_other(right, spoiled, close):
    assert set_aside(right, spoiled, close) == [(right, strike) for strike in spoiled]


@pytest.mark.parametrize(
    ("spoiled", "close"),
    [
        pytest.param({120: 19}, 100.0, id="a European put, a little below intrinsic value"),
        pytest.param({90: 1.8}, 100.0, id="a mid a little out of order"),
        pytest.param({}, 1000.0, id="a close ten times too large"),
        pytest.param({}, 10.0, id="a close ten times too small"),
    ],
)
def test_an_odd_quote_is_kept_and_a_wrong_close_voids_none(spoiled, close):
    assert set_aside("P", spoiled, close) == []
