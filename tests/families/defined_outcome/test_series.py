"""Series from launch to expiry and beyond, by hand, on the enhancement shape.

At launch the terms are 108, 199, 290 and 381 days, and each series has 25 / 100 = 0.25 equity shares.
"""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from closebell.messages.control import Closure
from closebell.messages.events.defined_outcome import Roll, SeriesReset
from closebell.messages.records import Action, Price
from tests.desk import Desk, day
from tests.families.defined_outcome.markets import (
    BASE,
    CALLS,
    EXPIRIES,
    PUTS,
    bond,
    close,
    dates,
    index,
    legs,
    level,
    moved,
    quiet_until,
    quotes,
    rolls,
)

EVE, EXPIRY, AFTER = "2024-04-18", "2024-04-19", "2024-04-22"


def test_the_launch_staggers_four_equal_series():
    desk = quiet_until("2024-01-03")
    launched = rolls(desk, BASE)
    assert [(roll.series, roll.cause, str(roll.expiry)) for roll in launched] == [
        (n + 1, "launch", EXPIRIES[n]) for n in range(4)
    ]
    assert [roll.credit for roll in launched] == pytest.approx([0.0108, 0.0199, 0.029, 0.0381])
    # 8 - (7 + credit) / 2, with halves up.
    assert [roll.legs[2].target for roll in launched] == [3.96, 3.51, 3.05, 2.6]
    assert [roll.legs[2].strike for roll in launched] == [110.2, 112.45, 114.75, 117]
    assert [roll.cap for roll in launched] == pytest.approx([0.204, 0.249, 0.295, 0.34])
    # 25 - 0.25 × (16 - 7 - 2 × the short call)
    assert [roll.fixed_income for roll in launched] == pytest.approx([24.73, 24.505, 24.275, 24.05])
    assert level(desk, BASE) == level(desk, "2024-01-03") == (100, "ok")


def test_a_series_expires_at_intrinsic_value_and_rolls_for_a_year():
    desk = quiet_until(EVE).deliver(close(EXPIRY, 101))
    # Series 1 is 24.73 + 0.25 × 2 × (101 - 100). The chain has not moved, so the others are 25 each.
    assert level(desk, EXPIRY) == (100.23, "ok")
    [roll] = rolls(desk, EXPIRY)
    assert (roll.series, roll.cause, roll.expiry, roll.spot) == (1, "expiry", day("2025-05-16"), 101)
    assert roll.credit == pytest.approx(0.0392)
    # 7.6 - (7.5 + 0.0392 × 101) / 2 = 1.87, which is 13% of the way from 120 to 130.
    assert legs(roll.legs) == [
        ("atm_put", 101, -1, 7.5),
        ("atm_call", 101, 2, 7.6),
        ("otm_call", 121.3, -2, 1.87),
    ]
    assert roll.equity_shares == pytest.approx(25.23 / 101)
    assert roll.fixed_income == pytest.approx(25.23 - 25.23 / 101 * 3.96)
    assert not desk.of(SeriesReset)
    desk.deliver(close(AFTER, 101, puts=moved(PUTS, 1)))
    assert level(desk, AFTER)[0] == pytest.approx(100.23 - 0.75 - 25.23 / 101)


def test_with_no_call_sold_the_unspent_credit_stays_in_fixed_income():
    desk = quiet_until(EVE).deliver(close(EXPIRY, 105)).deliver(close(AFTER, 105))
    # The credit is 0.0392 × 105 = 4.116, and two calls less a put cost only 12 - 9.5.
    [roll] = rolls(desk, EXPIRY)
    assert (legs(roll.legs), roll.cap) == ([("atm_put", 105, -1, 9.5), ("atm_call", 105, 2, 6)], None)
    assert roll.fixed_income == pytest.approx(27.23 * (1 - 2.5 / 105))
    assert level(desk, EXPIRY) == level(desk, AFTER) == (102.23, "ok")


def test_an_expiring_series_above_the_threshold_resets_all_four():
    # Dearer puts take 0.25 × 40 from each of the other three.
    desk = quiet_until(EVE).deliver(close(EXPIRY, 105, puts=moved(PUTS, 40)))
    assert level(desk, EXPIRY) == (27.23 + 3 * 15, "ok")
    [reset] = desk.of(SeriesReset)
    assert reset.cause == "threshold"
    assert reset.weights == pytest.approx([27.23 / 72.23, *[15 / 72.23] * 3])
    assert rolls(desk, EXPIRY)[0].value == pytest.approx(72.23 / 4)
    desk.deliver(close(AFTER, 105, puts=moved(PUTS, 39)))
    assert level(desk, AFTER)[0] == pytest.approx(72.23 + 18.0575 / 105 + 3 * 0.25 * 18.0575 / 15)


def test_a_heavy_series_that_is_not_expiring_resets_nothing():
    desk = quiet_until(EVE).deliver(close(EXPIRY, 5))
    # 24.73 - 0.25 × 95 is left of series 1, so each of the others is 32.9%.
    assert level(desk, EXPIRY) == (75.98, "ok")
    assert not desk.of(SeriesReset)


@pytest.mark.parametrize(("threshold", "resets"), [(0.25, 0), (0.2499, 1)])
def test_a_series_exactly_at_the_threshold_is_not_above_it(threshold, resets):
    desk = quiet_until(EVE, index(rebalance_above=threshold)).deliver(close(EXPIRY, 100.54))
    assert level(desk, EXPIRY) == (100, "ok")
    assert len(desk.of(SeriesReset)) == resets


def test_a_one_off_reset_on_a_closed_day_falls_on_the_next_close():
    def dearer_first_series(date, by):
        return [*close(date, expiries=EXPIRIES[1:]), *quotes(date, EXPIRIES[:1], puts=moved(PUTS, by))]

    desk = quiet_until("2024-01-05", index(rebalance_on=["2024-01-06"]))
    desk.deliver(dearer_first_series("2024-01-08", 20)).deliver(dearer_first_series("2024-01-09", 0))
    [reset] = desk.of(SeriesReset)
    assert (reset.date, reset.cause) == (day("2024-01-08"), "scheduled")
    assert level(desk, "2024-01-08") == (95, "ok")
    # Series 1 went from 20 to 23.75, so it gets back 5 × 23.75 / 20.
    assert level(desk, "2024-01-09") == (100.9375, "ok")


@pytest.mark.parametrize("shape", ["protection", "hedge", "enhancement"])
@settings(max_examples=25)
@given(st.floats(60, 135), st.floats(0, 9), st.floats(0, 30), st.floats(90, 110), st.booleans())
def test_no_roll_reset_or_bond_rebalance_moves_the_level(shape, spot, ytm, dearer, price, reset):
    def same_market(date):
        bonds = [bond(date, ytm=ytm, price=price), bond(date, "NEW", price=97.0)]
        return close(date, spot, bonds, expiries=expiries, puts=moved(PUTS, dearer))

    # The first series expires on a quarter's last trading day, when the bonds are rebalanced too.
    expiries = ["2024-03-28", "2024-06-21", "2024-09-20", "2025-03-21", "2025-12-19"]
    keys = {"launch_months": [1, 4, 7], "rebalance_on": ["2024-03-28"] if reset else []}
    desk = Desk(index(shape, **keys)).deliver(close("2024-02-20", expiries=expiries))
    desk.deliver(
        [*close("2024-03-27", expiries=expiries), *same_market("2024-03-28"), *same_market("2024-04-01")]
    )
    assert len(rolls(desk, "2024-03-28")) == 1
    assert desk.of(SeriesReset) or not reset
    levels = desk.levels("X")
    assert levels[day("2024-04-01")] == pytest.approx(levels[day("2024-03-28")], rel=1e-13)


def test_a_bracket_is_kept_until_the_day_after_an_expiration_date():
    desk = quiet_until("2024-01-17")
    # Series 4 is short two calls at 117, worth 2.6 between 110 and 120. Now 117 is itself listed, at 2.
    for date in dates("2024-01-18", "2024-01-22"):
        desk.deliver([*close(date), *quotes(date, EXPIRIES[3:4], {117: 2}, {})])
    assert level(desk, "2024-01-18") == level(desk, "2024-01-19") == (100, "ok")
    assert level(desk, "2024-01-22") == (100 + 0.25 * 2 * 0.6, "ok")


def test_a_review_with_no_chain_is_made_at_the_next_one():
    desk = quiet_until("2024-01-19").deliver(close("2024-01-22", expiries=[]))
    desk.deliver([*close("2024-01-23"), *quotes("2024-01-23", EXPIRIES[3:4], {117: 2}, {})])
    assert level(desk, "2024-01-22") == (100, "stale")
    assert level(desk, "2024-01-23") == (100.3, "ok")


def test_of_a_repeated_quote_the_later_counts():
    desk = quiet_until("2024-01-03")
    desk.deliver([*close("2024-01-04"), *quotes("2024-01-04", EXPIRIES[:1], {}, {100: 9})])
    assert level(desk, "2024-01-04") == (99.5, "ok")


def test_with_no_puts_they_alone_are_carried():
    desk = quiet_until("2024-01-03").deliver(close("2024-01-04", puts={}, calls=CALLS | {100: 9}))
    assert level(desk, "2024-01-04") == (102, "stale")


def test_a_missing_chain_is_stale_until_it_comes_late_and_restates():
    desk = quiet_until("2024-01-03").deliver(close("2024-01-04", expiries=[]))
    assert level(desk, "2024-01-04") == (100, "stale")
    desk.send(quotes("2024-01-04", puts=moved(PUTS, 2)))
    assert level(desk, "2024-01-04") == (98, "ok")


def test_with_no_chain_on_its_expiry_a_series_waits_in_fixed_income():
    desk = quiet_until(EVE).deliver(close(EXPIRY, 101, expiries=[])).deliver(close(AFTER, 120, calls={}))
    assert level(desk, EXPIRY) == level(desk, AFTER) == (100.23, "stale")
    assert [alert.date for alert in desk.alerts("roll_delayed")] == [day(EXPIRY)]
    desk.deliver(close("2024-04-23"))
    [roll] = desk.of(Roll)[4:]
    assert (roll.date, roll.cause, roll.value) == (day("2024-04-23"), "delayed", pytest.approx(25.23))
    assert roll.credit == pytest.approx(0.0388)


def test_a_base_date_with_no_chain_still_staggers_the_series():
    desk = Desk(index(base_date="2024-01-03"))
    desk.deliver([*close(BASE), *close("2024-01-03", expiries=[]), *close("2024-01-04")])
    assert level(desk, "2024-01-03") == (100, "stale")
    assert [str(roll.expiry) for roll in rolls(desk, "2024-01-04")] == list(EXPIRIES[:4])


def test_it_waits_for_every_input_and_says_which():
    desk = Desk(index()).deliver([Price(day(BASE), "U", 100.0)])
    assert "option quote on U and a first bond mark" in desk.status("X").waiting_for[0]
    desk.deliver(close("2024-01-03"))
    assert list(desk.levels("X")) == [day("2024-01-03")]


@pytest.mark.parametrize("with_chain", [True, False])
def test_a_split_scales_strikes_and_shares(with_chain):
    def halved(date):
        calls, puts = ({strike / 2: mid / 2 for strike, mid in mids.items()} for mids in (CALLS, PUTS))
        return close(date, 50.5, calls=calls, puts=puts)

    desk = quiet_until("2024-04-16")
    desk.send([Action(day("2024-04-17"), "U", "split", ratio=2.0)])
    desk.deliver(halved("2024-04-17") if with_chain else [bond("2024-04-17")])
    assert desk.baskets("X")[day("2024-04-16")].symbols[0] == "U 2024-04-19 P 50"
    first = rolls(desk, "2024-04-17")[0]
    assert (first.cause, first.spot, first.equity_shares, first.cap) == (
        "split",
        50,
        0.5,
        pytest.approx(0.204),
    )
    assert [leg.strike for leg in first.legs] == [50, 50, 55.1]
    # The short calls of series 2 and 3, at 1.755 and 1.525, each round up by half a cent.
    assert level(desk, "2024-04-17") == ((99.99, "ok") if with_chain else (100, "stale"))
    told = sum(roll.value for roll in rolls(desk, "2024-04-17"))
    assert told == pytest.approx(level(desk, "2024-04-17")[0], rel=1e-12)
    desk.deliver([*halved(EVE), *halved(EXPIRY)])
    assert level(desk, EXPIRY) == (100.23 - 0.01, "ok")


def test_a_new_ticker_is_followed_and_only_an_unusual_action_raises_an_alert():
    date = day("2024-01-04")
    actions = [Action(date, "U", "rename", other="V"), Action(date, "V", "dividend", amount=1.0)]
    renamed = [Price(date, "V", 100.0), *quotes(str(date), puts=moved(PUTS, 1), symbol="V"), bond(str(date))]
    desk = quiet_until("2024-01-03").deliver([*actions, *renamed])
    assert (level(desk, "2024-01-04"), desk.alerts()) == ((99, "ok"), [])
    desk.send([Action(date, "V", "special_dividend", amount=5.0)])
    assert "V has a special_dividend" in desk.alerts("action_not_applied")[0].message


def test_a_closure_on_an_expiry_that_comes_without_notice_moves_it_to_the_day_after():
    desk = quiet_until(EVE)
    desk.control(Closure(date=day(EXPIRY), reason="storm"))
    desk.deliver(close(AFTER, 101))
    assert level(desk, AFTER) == (100.23, "ok")
    assert [roll.cause for roll in rolls(desk, AFTER)] == ["expiry"]


def test_the_workings_show_each_series_leg_and_bracket_and_the_roll():
    desk = quiet_until(EVE).deliver(close(EXPIRY, 101))
    found = desk.explain("X", day(EXPIRY))
    steps = {(step.section, step.name): step for step in found.steps}
    assert steps["Series 1, 2024-01-02 to 2024-04-19", "ATM call 100.0"].value == 1
    fourth = "Series 4, 2024-01-02 to 2025-01-17"
    assert steps[fourth, "OTM call 117.0"].formula.startswith("0.3 × 4 + 0.7 × 2")
    assert steps[fourth, "OTM call 117.0: 2025-01-17 C 120.0"].value == 2
    assert steps["Roll of series 1", "OTM call target"].value == 1.87
    cited = next(each for each in found.inputs if each.key == "U 2025-01-17 C 120.0")
    assert (cited.value, cited.source) == ({"bid": 1.75, "ask": 2.25}, "options/0")
