"""A changed definition starts from what the index holds."""

import pytest

from closebell.messages.events.defined_outcome import BondRebalance, Roll
from closebell.messages.records import Action, Price
from tests.desk import Desk, day
from tests.families.defined_outcome.markets import (
    BASE,
    PUTS,
    bond,
    close,
    dates,
    index,
    legs,
    level,
    moved,
    quotes,
    rolls,
)

EVE, EXPIRY, AFTER = "2024-04-18", "2024-04-19", "2024-04-22"


def through(end, todays=close):
    return [each for date in dates(BASE, end) for each in todays(date)]


def test_running_series_keep_their_strikes_and_the_next_roll_takes_the_new_keys():
    desk = Desk(index("hedge"), index("hedge", buffer=0.2, effective="2024-01-09")).deliver(through(EVE))
    assert len(desk.of(Roll)) == 4
    # Three series are still short the put at 90, and none the one at 80. Series 1 had 25 - 0.25 × 1.08 in bonds.
    desk.deliver(close(EXPIRY, puts=PUTS | {90: 5}))
    assert level(desk, EXPIRY)[0] == pytest.approx(100 - 0.27 - 3 * 0.25, abs=0.002)
    [roll] = rolls(desk, EXPIRY)
    assert (roll.buffer, legs(roll.legs)[0]) == (pytest.approx(0.2), ("otm_put", 80, -1, 2))


def test_a_running_series_is_still_told_in_its_own_shape():
    desk = Desk(index(), index("hedge", effective="2024-01-04")).deliver(through("2024-01-04"))
    desk.deliver([Action(day("2024-01-05"), "U", "split", ratio=2.0), bond("2024-01-05")])
    told = [(roll.shape, roll.participation, roll.buffer) for roll in rolls(desk, "2024-01-05")]
    assert told == [("enhancement", 2, None)] * 4


def test_the_bonds_are_held_until_the_months_end():
    def todays(date):
        fallen = bond(date, "WEAK", rating_sp="BBB", price=90.0 if date > "2024-01-10" else 100.0)
        return close(date, bonds=[bond(date), fallen])

    desk = Desk(index(), index(min_rating="A-", effective="2024-01-09")).deliver(
        through("2024-01-31", todays)
    )
    assert level(desk, "2024-01-11")[0] == pytest.approx(100 - 0.05 * (24.73 + 24.505 + 24.275 + 24.05))
    assert [(str(event.date), event.removed) for event in desk.of(BondRebalance)][1:] == [
        ("2024-01-31", ["WEAK"])
    ]


def test_a_new_underlying_is_taken_up_one_roll_at_a_time():
    def both(date, dearer=0):
        return [
            *close(date),
            Price(day(date), "V", 110.0),
            *quotes(date, puts=moved(PUTS, dearer), symbol="V"),
        ]

    desk = Desk(index(), index(underlying="V", effective="2024-01-09"))
    desk.deliver([*through("2024-04-17"), *both(EVE, 1), *both(EXPIRY)]).deliver(both(AFTER, 1))
    assert [level(desk, date) for date in ("2024-04-17", EVE, EXPIRY)] == [(100, "ok")] * 2 + [(99.73, "ok")]
    assert [(roll.underlying, roll.spot) for roll in rolls(desk, EXPIRY)] == [("V", 110)]
    assert level(desk, AFTER)[0] == pytest.approx(99.73 - 24.73 / 110)
    # The three series on the old one still follow its corrections.
    desk.send(quotes(AFTER, puts=moved(PUTS, 1)))
    assert level(desk, AFTER)[0] == pytest.approx(99.73 - 24.73 / 110 - 0.75)


def test_a_definition_that_only_takes_the_new_ticker_changes_nothing():
    def renamed(date):
        return [Price(day(date), "V", 100.0), *quotes(date, puts=moved(PUTS, 1), symbol="V"), bond(date)]

    desk = Desk(index(), index(underlying="V", effective="2024-01-05"))
    rename = Action(day("2024-01-04"), "U", "rename", other="V")
    desk.deliver([*through("2024-01-03"), rename, *renamed("2024-01-04"), *renamed("2024-01-05")])
    assert level(desk, "2024-01-05") == (99, "ok")


def test_another_number_of_series_halts_until_it_is_defined_again():
    desk = Desk(index(), index(launch_months=[6], effective="2024-01-05")).deliver(through("2024-01-05"))
    assert "`launch_months` asks for 2 series, and 4 are running" in desk.alerts("halted")[0].message
    desk.define(index(effective="2024-01-05"))
    assert level(desk, "2024-01-05") == (100, "ok")
