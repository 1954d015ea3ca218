"""An index that starts from another calculation agent's level, series and bonds."""

import pytest

from closebell.families import BadKey
from closebell.families.registry import parse_definition, to_table
from closebell.messages.events.defined_outcome import BondRebalance
from tests.desk import Desk, day
from tests.families.defined_outcome.markets import (
    EXPIRIES,
    PUTS,
    bond,
    close,
    index,
    level,
    moved,
    quotes,
    rolls,
)

EVE, EXPIRY = "2024-04-18", "2024-04-19"
LEGS = {"atm_put": {"strike": 100}, "atm_call": {"strike": 100}, "otm_call": {"strike": 110}}


def series(expiry, **keys):
    """Its options are worth 0.5 × (2 × 8 - 7 - 2 × 4) = 0.5, so 49.5 is in bonds."""
    terms = {
        "value": 50,
        "struck": "2023-06-16",
        "expiry": expiry,
        "spot": 100,
        "equity_shares": 0.5,
        "legs": LEGS,
    }
    return terms | keys


def taken_over(first=None, **start):
    held = [first or series(EXPIRY), *map(series, EXPIRIES[1:4])]
    return index(base_date=EVE, start={"level": 200, "series": held} | start)


def test_the_next_level_continues_from_the_given_strikes_shares_and_bonds():
    def marks(date, price):
        return [bond(date), bond(date, "HELD", price=price, rating_sp="BB")]

    desk = Desk(taken_over(bonds={"B": 500, "HELD": 400}, cash=100))
    desk.deliver(
        [*close(EVE, bonds=marks(EVE, 100.0)), *close(EXPIRY, 101, marks(EXPIRY, 97.5), puts=moved(PUTS, 1))]
    )
    assert level(desk, EVE) == (200, "ok")
    told = [(roll.cause, str(roll.struck), roll.cap, roll.fixed_income) for roll in rolls(desk, EVE)]
    assert told == [("definition", "2023-06-16", pytest.approx(0.2), 49.5)] * 4
    # The bonds lose 1%. Series 1 settles at 2 × 1 a share, and the others' options are now worth 0.
    assert level(desk, EXPIRY) == (4 * 49.5 * 0.99 + 0.5 * 2, "ok")
    assert [(roll.series, roll.cause) for roll in rolls(desk, EXPIRY)] == [(1, "expiry")]
    assert not desk.of(BondRebalance)


def test_the_old_agents_values_and_brackets_count_in_place_of_ours():
    bracket = [[EXPIRIES[1], 100], [EXPIRIES[1], 120]]
    first = series(EXPIRIES[1], legs=LEGS | {"otm_call": {"strike": 110, "value": 4.5, "bracket": bracket}})
    desk = Desk(taken_over(first)).deliver([*close(EVE), *close(EXPIRY)])
    # Its short calls go from 4.5 to halfway between 8 and 2.
    assert level(desk, EXPIRY) == (200 - 0.5 * 2 * 0.5, "ok")
    assert desk.of(BondRebalance)[0].weights == {"B": 1}


def test_a_rounded_level_is_kept_and_a_waiting_series_rolls_at_once():
    desk = Desk(taken_over({"value": 50.004})).deliver([*close(EVE), *close(EXPIRY)])
    assert level(desk, EVE) == level(desk, EXPIRY) == (200, "ok")
    assert [roll.cause for roll in rolls(desk, EVE)] == ["definition"] * 3 + ["delayed"]


def test_a_missing_mark_or_chain_halts_until_it_is_sent():
    desk = Desk(taken_over(bonds={"B2": 1})).deliver(close(EVE, expiries=[]))
    assert "Bond B2 of `start` has no mark by 2024-04-18" in desk.alerts("halted")[0].message
    desk.send([bond(EVE, "B2")])
    assert "U has no usable quote on 2024-04-18 for the ATM put" in desk.alerts("halted")[1].message
    desk.send(quotes(EVE))
    assert desk.levels("X") == {day(EVE): 200}


@pytest.mark.parametrize(
    ("table", "says"),
    [
        (taken_over() | {"base_date": None}, "needs `base_date`"),
        (taken_over(level=100), "worth 200 together, but its `level` is 100"),
        (taken_over(series=[series(EXPIRY)]), "has 1 series, but the index has 4"),
        (taken_over(series(EVE)), "Series 1 of `start` runs from 2023-06-16 to 2024-04-18"),
        (taken_over(series(EXPIRY, spot=None)), "Series 1 of `start` lacks `spot`"),
        (taken_over(series(EXPIRY, shape="hedge")), "The hedge shape has otm_put, atm_call"),
        (taken_over(series(EXPIRY, legs=LEGS | {"otm_call": {"strike": 11}})), "struck at 11.0"),
        (taken_over(series(EXPIRY, shares=1)), "unknown field `shares`"),
    ],
)
def test_a_mistake_in_start_is_named(table, says):
    with pytest.raises(BadKey, match=says):
        parse_definition(table)


def test_start_comes_back_whole_from_the_journal():
    rules = parse_definition(taken_over(bonds={"B": 5}))
    assert parse_definition(to_table(rules)) == rules
