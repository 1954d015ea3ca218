"""Missing, short and impossible inputs, by hand. At launch each series has 0.25 equity shares."""

import pytest
from msgspec.structs import replace

from closebell.families import Workings
from closebell.messages.events.defined_outcome import Roll
from closebell.messages.records import Action, Price
from tests.desk import Desk, day
from tests.families.defined_outcome.markets import (
    BASE,
    CALLS,
    EXPIRIES,
    PUTS,
    bond,
    close,
    index,
    legs,
    level,
    moved,
    quiet_until,
    quotes,
    rolls,
)

EVE, EXPIRY, AFTER = "2024-04-18", "2024-04-19", "2024-04-22"
FAULTS = [{"bid": 9.0}, {"bid": 0.0, "ask": 0.0}, {"bid": 0.0, "ask": 0.05}, {"underlying": "V"}]


def with_fault(date, fault):
    """In series 1's short put, which is then halfway between 4 and 12, not 7."""
    bad = quotes(date, EXPIRIES[:1], {}, {100: 7})[0]
    return [replace(bad, **fault) if each == bad else each for each in close(date)]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    ("eve", "date", "after"),
    [("2024-01-03", "2024-01-04", "2024-01-05"), ("2024-01-19", "2024-01-22", "2024-01-23")],
    ids=["any day", "the day of a review"],
)
def test_a_forced_bracket_lasts_only_while_the_quote_is_missing(fault, eve, date, after):
    desk = quiet_until(eve).deliver(with_fault(date, fault)).deliver(close(after))
    assert [level(desk, date), level(desk, after)] == [(99.75, "ok"), (100, "ok")]


@pytest.mark.parametrize("fault", FAULTS[:3])
def test_so_does_one_that_was_forced_when_the_series_was_struck(fault):
    desk = Desk(index()).deliver(with_fault(BASE, fault)).deliver(close("2024-01-03"))
    assert level(desk, "2024-01-03") == (100.25, "ok")


@pytest.mark.parametrize("shape", ["protection", "hedge", "enhancement"])
def test_an_impossible_quote_on_a_roll_day_strikes_nothing(shape):
    junk = Desk(index(shape)).deliver(close(BASE, calls=CALLS | {85: 0.25})).deliver(close("2024-01-03"))
    assert junk.of(Roll) == Desk(index(shape)).deliver(close(BASE)).of(Roll)
    assert level(junk, "2024-01-03") == (100, "ok")
    cited = {each.key for each in junk.explain("X", day(BASE)).inputs if each.note == "set aside"}
    assert cited == {f"U {expiry} C 85.0" for expiry in EXPIRIES[:4]}


@pytest.mark.parametrize(("eve", "date"), [("2024-01-03", "2024-01-04"), ("2024-01-19", "2024-01-22")])
def test_legs_beyond_a_short_chain_are_carried_until_it_is_whole(eve, date):
    desk = quiet_until(eve).deliver(close(date, expiries=EXPIRIES[:1], puts=moved(PUTS, 1)))
    # Only series 1 has the dearer put.
    assert level(desk, date) == (99.75, "stale")
    after = str(day(date).replace(day=day(date).day + 1))
    desk.deliver([*close(after, expiries=EXPIRIES[1:]), *quotes(after, EXPIRIES[:1], puts=moved(PUTS, 1))])
    assert level(desk, after) == (99.75, "ok")


def test_nor_is_a_leg_valued_from_a_far_later_expiry():
    desk = quiet_until("2024-01-03").deliver(close("2024-01-04", expiries=EXPIRIES[1:], puts=moved(PUTS, 1)))
    assert level(desk, "2024-01-04") == (99.25, "stale")


def test_a_missing_expiry_between_two_near_ones_is_interpolated():
    others = (*EXPIRIES[:2], *EXPIRIES[3:])
    desk = quiet_until("2024-01-03").deliver(close("2024-01-04", expiries=others, puts=moved(PUTS, 1)))
    assert level(desk, "2024-01-04") == (99, "ok")


def test_a_chain_that_comes_short_on_the_day_of_a_split_is_carried_too():
    calls, puts = ({strike / 2: mid / 2 for strike, mid in mids.items()} for mids in (CALLS, PUTS))
    short = close("2024-01-04", 50, expiries=EXPIRIES[:1], calls=calls, puts=moved(puts, 1))
    desk = quiet_until("2024-01-03").deliver([Action(day("2024-01-04"), "U", "split", ratio=2.0), *short])
    assert level(desk, "2024-01-04") == (99.5, "stale")


def test_strikes_cut_a_little_short_stand_in_with_an_alert_and_far_short_are_carried():
    desk = quiet_until("2024-01-03")
    assert not desk.alerts()
    desk.deliver(close("2024-01-04", calls={100: 8, 110: 4, 115: 3})).deliver(close("2024-01-05"))
    [alert] = desk.alerts("one_sided_bracket")
    assert "of series 4's OTM call (2025-01-17, 117)." in alert.message
    assert [level(desk, "2024-01-04"), level(desk, "2024-01-05")] == [
        (100 - 0.25 * 2 * 0.4, "ok"),
        (100, "ok"),
    ]
    desk.deliver(close("2024-01-08", calls={80: 22}))
    assert level(desk, "2024-01-08") == (100, "stale")


def test_a_roll_waits_for_the_expiries_that_the_chain_has_had():
    desk = quiet_until(EVE).deliver(close(EXPIRY, 101, expiries=EXPIRIES[:3])).deliver(close(AFTER, 101))
    [alert] = desk.alerts("roll_delayed")
    assert "U's chain lacks the expiries around 2025-05-16" in alert.message
    assert level(desk, EXPIRY) == (100.23, "stale")
    assert [(roll.date, roll.cause) for roll in desk.of(Roll)[4:]] == [(day(AFTER), "delayed")]


def test_a_series_struck_beyond_the_first_chain_takes_its_own_expiry_once_that_is_quoted():
    desk = Desk(index()).deliver(close(BASE, expiries=EXPIRIES[:1]))
    later = quotes("2024-01-03", EXPIRIES[1:], puts=moved(PUTS, 1))
    desk.deliver([*close("2024-01-03", expiries=EXPIRIES[:1]), *later])
    assert level(desk, "2024-01-03") == (99.25, "ok")


def test_a_negative_cap_is_never_struck():
    # At -36.5% the credit is -10.8 or less, so each short call must fetch over 8 - (7 - 10.8) / 2 = 9.9.
    desk = Desk(index()).deliver(close(BASE, bonds=[bond(BASE, ytm=-36.5)])).deliver(close("2024-01-03"))
    assert ["its cap would be negative" in alert.message for alert in desk.alerts("roll_delayed")] == [
        True
    ] * 4
    assert [(roll.date, roll.cap > 0) for roll in desk.of(Roll)] == [(day("2024-01-03"), True)] * 4


@pytest.mark.parametrize("chain", [{}, {"expiries": []}])
def test_with_no_close_on_an_expiry_the_index_halts_until_it_is_sent(chain):
    desk = quiet_until(EVE).deliver(close(EXPIRY, **chain)[1:]).deliver(close(AFTER, 101))
    [alert] = desk.alerts("halted")
    assert "Series 1 settles today, and U has no close on 2024-04-19. Send that close." in alert.message
    assert max(desk.levels("X")) == day(EVE)
    desk.send([Price(day(EXPIRY), "U", 101.0)])
    assert [level(desk, date)[0] for date in (EXPIRY, AFTER)] == [100.23, 100.23]


def test_nor_is_a_waiting_series_struck_at_a_carried_close():
    desk = quiet_until(EVE).deliver(close(EXPIRY, 101, expiries=[])).deliver(close(AFTER)[1:])
    assert "Series 1 is due to be struck, and U has no close" in desk.alerts("halted")[0].message
    desk.send([Price(day(AFTER), "U", 102.0)])
    assert legs(rolls(desk, AFTER)[0].legs)[0] == ("atm_put", 102, -1, 8)


def test_nor_is_the_launch():
    desk = Desk(index(base_date="2024-01-03")).deliver([*close(BASE), *close("2024-01-03")[1:]])
    assert "U has no close on 2024-01-03" in desk.alerts("halted")[0].message


def test_a_rename_two_splits_and_a_dividend_on_an_expiry_settle_as_without_them():
    date = day(EXPIRY)
    actions = [
        Action(date, "U", "rename", other="V"),
        Action(date, "U", "split", ratio=4.0, id="first"),
        Action(date, "V", "split", ratio=0.5, id="second"),
        Action(date, "V", "dividend", amount=0.1),
    ]
    calls, puts = ({strike / 2: mid / 2 for strike, mid in mids.items()} for mids in (CALLS, PUTS))
    chain = quotes(EXPIRY, calls=calls, puts=puts, symbol="V")
    desk = quiet_until(EVE).deliver([*actions, Price(date, "V", 50.5), *chain, bond(EXPIRY)])
    # The short calls of series 2 and 3, at 1.755 and 1.525, each round up by half a cent.
    assert level(desk, EXPIRY) == (100.23 - 0.01, "ok")
    assert (rolls(desk, EXPIRY)[-1].underlying, rolls(desk, EXPIRY)[-1].spot) == ("V", 50.5)


def test_a_dividend_above_the_price_halts_until_it_is_corrected():
    dividend = Action(day("2024-01-04"), "U", "dividend", amount=150.0)
    desk = quiet_until("2024-01-03").deliver([dividend, *close("2024-01-04")])
    assert "dividend" in desk.alerts("halted")[0].message
    desk.send([replace(dividend, amount=1.5)])
    assert level(desk, "2024-01-04") == (100, "ok")


@pytest.mark.parametrize(
    ("third", "fourth", "changed", "rule"),
    [
        (close("2024-01-03"), close("2024-01-04"), False, None),
        (close("2024-01-03"), with_fault("2024-01-04", FAULTS[0]), False, None),
        (with_fault("2024-01-03", FAULTS[0]), close("2024-01-04"), False, "a bracket forced"),
        (close("2024-01-03"), with_fault("2024-01-04", FAULTS[2]), False, "a plainly impossible"),
        (close("2024-01-03"), close("2024-01-04", expiries=EXPIRIES[:1]), False, "came short"),
        (
            close("2024-01-03"),
            close("2024-01-04", bonds=[bond("2024-01-04", defaulted=True)]),
            False,
            "defaulted",
        ),
        (close("2024-01-03"), close("2024-01-04"), True, "a changed definition"),
    ],
)
def test_a_corrected_rule_is_named_on_the_day_that_it_comes_into_play(
    monkeypatch, third, fourth, changed, rule
):
    named = set()
    monkeypatch.setattr(Workings, "corrected", lambda _, text: named.add(text))
    desk = Desk(index(), *[index("hedge", effective="2024-01-04")] * changed)
    desk.deliver([*close(BASE), *third, *fourth]).explain("X", day("2024-01-04"))
    assert [rule in text for text in named] == [True] * bool(rule)
