"""The three structures at a roll, each branch of equation 17, and the dates that series take."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from closebell.families import BadKey
from closebell.families.defined_outcome.dates import expiration_dates, series_expiry
from closebell.families.defined_outcome.market import Market
from closebell.families.defined_outcome.structures import Structurer
from closebell.families.registry import parse_definition, to_table
from closebell.quant.calendars import get_calendar
from tests.desk import Desk, day
from tests.families.defined_outcome.markets import (
    BASE,
    CALLS,
    EXPIRIES,
    PUTS,
    bond,
    chain_of,
    close,
    index,
    legs,
    quotes,
    rolls,
)


def struck(shape, credit, **keys):
    market = Market(day(BASE), "U", 100.0, chain_of(quotes(BASE)))
    return legs(
        Structurer(parse_definition(index(shape, **keys)), market, day(EXPIRIES[0]), credit, None).legs()
    )


# Before the short call, the structure costs 8 + 3.5 - 7 = 4.5. The call at 115 is worth 3.
@pytest.mark.parametrize(
    ("credit", "put", "call"),
    [
        pytest.param(0.01, (87.5, 3.5), (112.5, 3.5), id="16: the call must fetch 3.5"),
        pytest.param(0.015, (87.5, 3.5), (115, 3), id="16: exactly 15% is not above it"),
        pytest.param(0.025, (91.67, 4.5), (115, 3), id="17a-d: 3 - 2 more for the put"),
        pytest.param(0.0475, (99.17, 6.75), (115, 3), id="17a-d: a target of -0.25 leaves 3.25"),
        pytest.param(0.05, (100, 7), (115, 3), id="17a-d: 3.5 takes the floor exactly to zero"),
        pytest.param(0.06, (100, 7), (120, 2), id="17e-h: 4.5 - 3.5 off the call"),
        pytest.param(0.08, (100, 7), None, id="17e-h: 6.5 - 3.5 is the whole call"),
    ],
)
def test_protection(credit, put, call):
    expected = [("atm_put", 100, -1, 7), ("otm_put", put[0], 1, put[1]), ("atm_call", 100, 1, 8)]
    expected += [("otm_call", call[0], -1, call[1])] if call else []
    assert struck("protection", credit) == expected
    assert sum(quantity * value for _, _, quantity, value in expected) == pytest.approx(100 * credit)


def test_hedge():
    bought = [("otm_put", 90, -1, 4), ("atm_call", 100, 1.5, 8)]
    # (1.5 × 8 - 2 - 4) / 1.5 = 4
    assert struck("hedge", 0.02) == [*bought, ("otm_call", 110, -1.5, 4)]
    assert struck("hedge", 0.08) == bought


def test_enhancement():
    bought = [("atm_put", 100, -1, 7), ("atm_call", 100, 2, 8)]
    # (2 × 8 - 3 - 7) / 2 = 3
    assert struck("enhancement", 0.03) == [*bought, ("otm_call", 115, -2, 3)]
    assert struck("enhancement", 0.10) == bought


def test_protection_with_other_keys_still_costs_the_credit_and_keeps_its_maximum():
    # The target is (2 × 8 + 2 - 7 - 5) / 2 = 3, at 115. A cap of 20% is 110, and 2 × (4 - 3) goes to the put.
    assert struck("protection", 0.05, participation=2, floor=0.2, max_cap=0.2) == [
        ("atm_put", 100, -1, 7),
        ("otm_put", 90, 1, 4),
        ("atm_call", 100, 2, 8),
        ("otm_call", 110, -2, 4),
    ]


def at_maturity(shape, performance, cap, floor):
    """The methodology's "Index Series Equations"."""
    if performance >= 0:
        gain = {"protection": 1, "hedge": 1.5, "enhancement": 2}[shape] * performance
        return gain if cap is None else min(gain, cap)
    if shape == "protection":
        return max(-floor, performance)
    return min(0, performance + 0.10) if shape == "hedge" else performance


@pytest.mark.parametrize("shape", ["protection", "hedge", "enhancement"])
@given(st.integers(30, 900), st.floats(0, 12), st.integers(1, 300_000))
def test_every_series_pays_the_at_maturity_formula_at_any_price(shape, spot, ytm, final_cents):
    scale = spot / 100
    calls, puts = ({strike * scale: mid * scale + 0.25 for strike, mid in m.items()} for m in (CALLS, PUTS))
    desk = Desk(index(shape)).deliver(close(BASE, spot, [bond(BASE, ytm=ytm)], calls=calls, puts=puts))
    price = final_cents / 100
    assert len(rolls(desk, BASE)) == 4
    for roll in rolls(desk, BASE):
        paid = sum(
            leg.quantity * max(price - leg.strike if leg.right == "C" else leg.strike - price, 0)
            for leg in roll.legs
        )
        assert paid / spot == pytest.approx(
            at_maturity(shape, price / spot - 1, roll.cap, roll.floor), abs=1e-9
        )
        for performance, drawn in roll.payoff:
            assert drawn == pytest.approx(at_maturity(shape, performance, roll.cap, roll.floor), abs=1e-9)
        if shape == "protection":
            assert 0 <= roll.floor <= 0.125 + 0.005 / spot
            assert roll.floor == 0 or roll.cap <= 0.15 + 0.0051 / spot


@pytest.mark.parametrize(
    ("month", "expected"),
    [
        ("2024-01-01", ["2024-01-19"]),
        ("2008-03-01", ["2008-03-20", "2008-03-31"]),
        ("2024-03-01", ["2024-03-15", "2024-03-28"]),
        ("2027-06-01", ["2027-06-17", "2027-06-30"]),
    ],
)
def test_expiration_dates(month, expected):
    assert expiration_dates(get_calendar(), day(month)) == list(map(day, expected))


@pytest.mark.parametrize(
    ("earliest", "other", "expected"),
    [
        ("2025-03-21", "2024-10-18", "2025-03-21"),
        ("2025-03-22", "2024-10-18", "2025-03-31"),
        # 66 days before March's third Friday, then 65.
        ("2025-03-01", "2025-01-14", "2025-03-21"),
        ("2025-03-01", "2025-01-15", "2025-03-31"),
        # Too near on both sides, up to 2025-06-21.
        ("2025-03-01", "2025-04-17", "2025-06-30"),
    ],
)
def test_a_series_takes_the_first_date_more_than_65_days_from_the_others(earliest, other, expected):
    assert series_expiry(get_calendar(), day(earliest), [day(other)], 65) == day(expected)


def test_a_year_to_the_day_is_too_short_but_three_months_to_the_day_is_not():
    launched = rolls(Desk(index()).deliver(close("2024-01-17")), "2024-01-17")
    assert launched[3].expiry == day("2025-02-21")
    launched = rolls(Desk(index()).deliver(close("2024-01-19")), "2024-01-19")
    assert launched[0].expiry == day("2024-04-19")


def test_the_texts_own_launch_gives_all_four_a_full_term():
    # A year and a day from 2024-01-17 misses January's third Friday. Then each is over 65 days after the last.
    launched = rolls(Desk(index(launch_months=[12, 12, 12])).deliver(close("2024-01-17")), "2024-01-17")
    assert [str(roll.expiry) for roll in launched] == ["2025-02-21", "2025-05-16", "2025-08-15", "2025-11-21"]


@pytest.mark.parametrize(
    ("keys", "key", "says"),
    [
        ({"shape": "hedged"}, "shape", "'hedge'"),
        ({"shape": "protection", "floor": 12.5}, "floor", "below 1"),
        ({"buffer": 0.2}, "buffer", "only the hedge shape"),
        ({"launch_months": [6, 3]}, "launch_months", "rising terms"),
        ({"term_months": 8}, "launch_months", "below `term_months`"),
        ({"min_bond_months": 36}, "max_bond_months", "more than"),
        ({"min_rating": "good"}, "min_rating", "BBB-"),
    ],
)
def test_a_bad_key_is_named_with_its_remedy(keys, key, says):
    with pytest.raises(BadKey, match=says) as raised:
        parse_definition(index(**keys))
    assert raised.value.key == key


def test_the_stored_definition_has_the_shapes_participation():
    assert to_table(parse_definition(index("hedge")))["participation"] == 1.5
