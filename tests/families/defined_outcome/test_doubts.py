"""Quotes and marks that may be wrong: each is doubted on its own day, and the right one after it is not."""

import pytest
from msgspec.structs import replace

from closebell.messages.events import Doubt
from closebell.messages.records import Action
from tests.desk import Desk, day
from tests.families.defined_outcome.markets import (
    BASE,
    CALLS,
    EXPIRIES,
    bond,
    close,
    dates,
    index,
    level,
    moved,
    quotes,
)

# Calls less puts are 101 less the strike.
PUTS = {strike: mid + strike - 101 for strike, mid in CALLS.items()}
EVE, DATE, AFTER = "2024-01-03", "2024-01-04", "2024-01-05"
# Without the last net, which is the same for every family.
NO_NET = index(checks={"level_move": "off"})


def sound(date, **changes):
    return close(date, **{"puts": PUTS} | changes)


def doubts(records, date=DATE, after=AFTER, **keys):
    earlier = [each for before in dates(BASE, date)[:-1] for each in sound(before)]
    found = Desk(index(**keys)).deliver([*earlier, *records, *sound(after)]).of(Doubt)
    assert {doubt.date for doubt in found} <= {day(date)}
    return found


@pytest.mark.parametrize(
    ("records", "symbol", "check", "says"),
    [
        (
            sound(DATE, spot=108.0),
            "U",
            "option_spot",
            "closed at 108, but its calls and puts are priced for about 101",
        ),
        (
            [*sound(DATE), *quotes(DATE, EXPIRIES[3:4], {100: 9}, {})],
            "U",
            "option_quote",
            "100 call of 2025-01-17 is quoted 8.75 to 9.25. That is 1.00 too dear",
        ),
        (sound(DATE, calls=moved(CALLS, 5), puts=moved(PUTS, 5)), "U", "option_move", "So did 11 other legs"),
        (sound(DATE, bonds=[bond(DATE, price=10.0)]), "B", "bond_move", "went from 100 to 10."),
        (sound(DATE, bonds=[bond(DATE, coupon=4.0)]), "B", "bond_terms", "a coupon of 4%, where it was 0%"),
        (
            sound(DATE, bonds=[bond(DATE, maturity=day("2062-12-15"))]),
            "B",
            "bond_terms",
            "matures on 2062-12-15",
        ),
        (sound(DATE, bonds=[bond(DATE, rating_sp="D")]), "B", "bond_terms", "in default, at a price of 100"),
    ],
)
def test_a_wrong_input_is_doubted_once_unless_its_check_is_off(records, symbol, check, says):
    [doubt] = doubts(records)
    assert (doubt.symbol, doubt.check) == (symbol, check)
    assert says in doubt.message
    assert check not in {each.check for each in doubts(records, checks={symbol: {check: "off"}})}


@pytest.mark.parametrize(("calls", "puts"), [({90: 15.5}, {}), ({}, {110: 14.5})])
def test_a_bad_quote_that_values_no_leg_is_not_doubted(calls, puts):
    assert not doubts([*sound(DATE), *quotes(DATE, EXPIRIES[3:4], calls, puts)])


def test_a_jump_in_volatility_is_doubted_only_if_no_put_bears_out_the_calls():
    assert not doubts(sound(DATE, calls=moved(CALLS, 3), puts=moved(PUTS, 3)))
    assert [doubt.check for doubt in doubts(sound(DATE, calls=moved(CALLS, 3), puts={}))] == ["option_move"]


def test_a_crash_that_the_chain_follows_and_a_default_are_not_doubted():
    calls, puts = ({strike - 10: mid + 1 for strike, mid in mids.items()} for mids in (CALLS, PUTS))
    crash = close(DATE, 90.0, [bond(DATE, price=80.0, defaulted=True)], calls=calls, puts=puts)
    assert not Desk(NO_NET).deliver([*sound(BASE), *sound(EVE), *crash]).of(Doubt)


def test_nor_is_a_split():
    calls, puts = ({strike / 2: mid / 2 for strike, mid in mids.items()} for mids in (CALLS, PUTS))
    split = [Action(day(DATE), "U", "split", ratio=2.0), *close(DATE, 50.0, calls=calls, puts=puts)]
    assert not Desk(index()).deliver([*sound(BASE), *sound(EVE), *split]).of(Doubt)


def test_a_whole_delivery_in_another_unit_is_one_doubt():
    def marks(date, price):
        return sound(date, bonds=[bond(date, f"B{n}", price=price) for n in range(6)])

    [doubt] = Desk(index()).deliver([*marks(BASE, 100.0), *marks(EVE, 1.0), *marks(DATE, 100.0)]).of(Doubt)
    assert (doubt.symbol, doubt.date) == ("X", day(EVE))
    assert "5 more of the basket's bonds" in doubt.message


@pytest.mark.parametrize(
    ("fault", "check"), [({"price": 9.9}, "bond_move"), ({"par_outstanding": 1e12}, "bond_par")]
)
def test_a_bond_outside_the_basket_is_doubted_only_as_it_joins(fault, check):
    def marks(date, spoiled):
        new = [bond(date, "NEW", **(fault if date == spoiled else {}))] if date > BASE else []
        return sound(date, bonds=[bond(date), *new])

    for spoiled, expected in (("2024-01-30", []), ("2024-01-31", [("NEW", check)])):
        desk = Desk(NO_NET).deliver([each for d in dates(BASE, "2024-02-01") for each in marks(d, spoiled)])
        assert [(doubt.symbol, doubt.check) for doubt in desk.of(Doubt)] == expected


@pytest.mark.parametrize(("ytm", "doubted"), [(4.0, False), (40.0, True), (0.04, True)])
def test_a_yield_far_from_its_prices_is_doubted_when_a_series_is_struck(ytm, doubted):
    zero = bond(BASE, price=100 / 1.02**4, maturity=day("2026-01-02"), ytm=ytm)
    found = Desk(index()).deliver(sound(BASE, bonds=[zero])).of(Doubt)
    assert ["gives 4.00%" in doubt.message for doubt in found if doubt.check == "bond_yield"] == [
        True
    ] * doubted


@pytest.mark.parametrize("chain", [{"expiries": EXPIRIES[:1]}, {"calls": {80: 22, 90: 14, 100: 8}}])
def test_a_series_struck_from_a_chain_that_is_cut_off_is_doubted(chain):
    assert [doubt.check for doubt in Desk(index()).deliver(sound(BASE, **chain)).of(Doubt)] == [
        "option_reach"
    ]


def test_the_doubted_quote_comes_with_its_record_and_correcting_it_gives_the_level():
    [wrong] = quotes(DATE, EXPIRIES[3:4], {100: 9}, {})
    desk = Desk(index()).deliver([*sound(BASE), *sound(EVE), *sound(DATE), wrong])
    record = desk.of(Doubt)[0].record
    assert (str(record["expiry"]), record["strike"], record["bid"]) == ("2025-01-17", 100, 8.75)
    desk.send([replace(wrong, bid=7.75, ask=8.25)])
    assert level(desk, DATE) == (100, "ok")
