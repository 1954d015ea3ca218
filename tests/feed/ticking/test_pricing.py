import copy
import datetime as dt

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closebell.feed.ticking.marks import Marks
from closebell.feed.ticking.pricing import Pricer
from closebell.feed.ticking.schedule import nyse, utc
from closebell.messages.outputs import Conversion
from closebell.messages.records import Action, Contract, Trade
from tests.desk import Desk, prices, rates, sessions
from tests.feed.rig import MONDAY, TUESDAY, WEDNESDAY, at, basket, trade

OVERNIGHT = 17.5 * 3600


def ticks(baskets, trades, time="10:00", day=TUESDAY):
    pricer, marks = Pricer(baskets, day, nyse(), 120), Marks(at("09:30", day), 0.1)
    marks.closes = pricer.closes
    marks.take(trades, at(time, day))
    return {tick.index: tick for tick in pricer.price(marks.by_symbol, 1, at(time, day)).ticks()}


def price_after(*prints):
    """Of a stock that closed at 100, given (time, price) in order of arrival."""
    return ticks([basket("X", A=(1, 100))], [trade(time, "A", price) for time, price in prints])["X"].level


def test_a_tick_is_the_constant_and_the_units_at_their_latest_prices():
    trades = [trade("09:59:00", "A", 11), trade("09:59:30", "B", 21), trade("09:59:58", "A", 10.5)]
    tick = ticks([basket("X", 5, A=(2, 10), B=(3, 20))], trades)["X"]
    assert (tick.level, tick.change, tick.age, tick.status) == (89, 4, 30, "ok")


def test_a_symbol_that_has_not_traded_counts_at_each_baskets_own_close():
    found = ticks([basket("X", A=(1, 10), B=(1, 20)), basket("Y", B=(1, 20.5))], [trade("10:00", "A", 11)])
    assert [(tick.level, tick.status) for tick in found.values()] == [(31, "stale"), (20.5, "stale")]
    assert found["X"].age == OVERNIGHT + 1800


@pytest.mark.parametrize(("time", "age", "status"), [("09:58:00", 120, "ok"), ("09:57:59.5", 120.5, "stale")])
def test_a_slow_input_is_flagged_past_the_limit(time, age, status):
    tick = ticks([basket("X", A=(1, 10), B=(1, 20))], [trade(time, "A", 10), trade("10:00", "B", 20)])["X"]
    assert (tick.age, tick.status) == (age, status)


def test_what_is_not_held_does_not_age_a_tick():
    found = ticks([basket("CASH", 100), basket("X", A=(1, 10), B=(0, 20))], [trade("09:59:59", "A", 10)])
    assert [(tick.level, tick.age, tick.status) for tick in found.values()] == [(100, 0, "ok"), (10, 1, "ok")]


def test_an_index_on_an_index_moves_in_the_same_cycle():
    baskets = [basket("A-TOP", 1, MID=(2, 30)), basket("MID", Z=(0.5, 20), S=(2, 10)), basket("Z", S=(2, 10))]
    # A print under an index's id is somebody else's figure.
    found = ticks(baskets, [trade("09:59:53", "S", 11), trade("09:59:59", "Z", 21)])
    assert {index: (tick.level, tick.age) for index, tick in found.items()} == {
        "A-TOP": (67, 7),
        "MID": (33, 7),
        "Z": (22, 7),
    }


def test_a_daily_index_shows_its_last_close_and_its_reader_is_stale():
    baskets = [basket("DAILY", 90, intraday=False, S=(1, 10)), basket("ON", DAILY=(1, 100), S=(1, 10))]
    found = ticks(baskets, [trade("10:00", "S", 11)])
    assert [(tick.level, tick.change, tick.status) for tick in found.values()] == [
        (100, 0, "last_close"),
        (111, 1, "stale"),
    ]


def test_yesterdays_basket_is_stale_however_fresh_the_prices_and_so_is_its_reader():
    baskets = [basket("OLD", S=(1, 10)), basket("ON", date=TUESDAY, valid_for=WEDNESDAY, OLD=(2, 10))]
    found = ticks(baskets, [trade("10:00", "S", 11, WEDNESDAY)], day=WEDNESDAY)
    assert [(tick.level, tick.status) for tick in found.values()] == [(11, "stale"), (22, "stale")]


def test_no_baskets_give_no_ticks():
    assert ticks([], [trade("09:31", "A", 1)]) == {}


@pytest.mark.parametrize(
    ("prints", "price"),
    [
        pytest.param([("09:40", 101), ("09:39", 102)], 101, id="out of order"),
        pytest.param([("09:40", 101), ("09:40", 102)], 102, id="the same time"),
        pytest.param([("09:29:59", 101)], 100, id="before the open"),
        pytest.param([("10:00:00.001", 101)], 100, id="after the boundary"),
        pytest.param([("09:31", 1000)], 100, id="a wild first print"),
        pytest.param([("09:31", 101), ("09:32", 1.01)], 101, id="a wild print"),
        pytest.param([("09:31", 1000)] * 5, 100, id="one wild print sent five times"),
        pytest.param([("09:31", 50), ("09:32", 200), ("09:33", 500)], 100, id="wild prints that disagree"),
        pytest.param([("09:31", 70), ("09:32", 70), ("09:33", 99), ("09:34", 70)], 99, id="a broken run"),
        pytest.param([("09:31", 70), ("09:32", 71), ("09:33", 69)], 69, id="a real gap"),
        pytest.param([("09:33", 1000), ("09:32", 101)], 101, id="a wild print hides no good one"),
    ],
)
def test_which_print_counts(prints, price):
    assert price_after(*prints) == price


@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from([50, 51, 99, 100, 200]))), st.data())
def test_reading_some_trades_again_changes_no_mark(steps, data):
    time, trades = at("09:30"), []
    for pause, price in steps:
        time += 1 + pause
        trades.append(Trade(utc(time), "A", price))
    marks = Marks(at("09:30"), 0.1)
    marks.closes = {"A": 100}
    marks.take(trades, time)
    before = copy.deepcopy(marks.by_symbol)
    marks.take(trades[data.draw(st.integers(0, len(trades))) :], time)
    assert marks.by_symbol == before


def test_ticks_at_the_closing_prices_are_the_books_closes_through_a_split_and_a_dividend():
    days = sessions("2024-02-20", 11)
    overlay = {"family": "risk-control", "windows": [2, 3], "lag": 0, "rate": "R", "max_leverage": 1.5}
    desk = Desk(
        {"id": "LOW", "underlying": "A", "target": 0.2, **overlay},
        {"id": "HIGH", "underlying": "LOW", "target": 0.1, "returns": "excess", **overlay},
    )
    closes = [100, 101, 99, 102, 103, 101, 100, 104, 103, 105, 51]
    actions = [Action(days[-1], "A", "split", ratio=2), Action(days[-1], "A", "dividend", amount=0.5)]
    desk.deliver([*prices("A", days, closes), *rates("R", days[:1], [5]), *actions])
    assert days[-2:] == [MONDAY, TUESDAY]
    found = ticks(
        [desk.baskets(index)[MONDAY] for index in ("LOW", "HIGH")], [trade("16:00", "A", 51)], "16:00"
    )
    for index in ("LOW", "HIGH"):
        assert found[index].level == pytest.approx(desk.levels(index)[TUESDAY], rel=1e-13)
        assert abs(found[index].change) > 1


def test_ticks_at_the_closing_prices_are_the_books_closes_in_another_currency_and_through_a_futures_roll():
    days = sessions("2024-02-26", 7)
    assert days[-2:] == [MONDAY, TUESDAY]
    abroad = {
        "family": "basket",
        "inputs": {"a": "A", "p": "P"},
        "weights": {"a": 0.5, "p": 0.4},
        "currency": "EUR",
    }
    abroad |= {"currencies": {"A": "INR", "P": "GBp"}}
    rolling = {"family": "futures", "root": "F", "roll_before": 3, "roll_days": 2, "rate": "R"}
    desk = Desk(
        {"id": "CONVERTED", **abroad},
        {"id": "HEDGED", **abroad, "hedge": "monthly"},
        {"id": "FUTURES", **rolling},
        {"id": "FUTURES-EUR", **rolling, "currency": "EUR", "currencies": {"F": "USD"}},
    )
    # By symbol: its first close, and the step by which it moves each day.
    paths = {"A": (800, 13), "P": (500, -7), "NEAR": (50, 1), "FAR": (80, -2)}
    paths |= {"USDINR": (83, 0.9), "EURUSD": (1.08, 0.011), "GBPUSD": (1.26, -0.008)}
    paths |= {
        f"{pair}1M": (paths[pair][0] * 1.002, paths[pair][1]) for pair in ("USDINR", "EURUSD", "GBPUSD")
    }
    closes = [
        close
        for symbol, (first, step) in paths.items()
        for close in prices(symbol, days, [first + n * step for n in range(7)])
    ]
    contracts = [
        Contract(days[0], "F", name, dt.date(2024, month, 7)) for name, month in (("NEAR", 3), ("FAR", 6))
    ]
    dividend = Action(TUESDAY, "A", "dividend", amount=8)
    desk.deliver([*closes, *contracts, dividend, *rates("R", days[:1], [5])])
    baskets = [desk.baskets(status.index)[MONDAY] for status in desk.book.status()]
    assert sorted(desk.baskets("FUTURES")[MONDAY].symbols) == ["FAR", "NEAR"]
    found = ticks(
        baskets, [trade("16:00", each.symbol, each.close) for each in closes if each.date == TUESDAY], "16:00"
    )
    assert len(found) == 4
    for index, tick in found.items():
        # Forwards do not tick, so the hedge keeps the last close's forward points.
        assert tick.level == pytest.approx(
            desk.levels(index)[TUESDAY], rel=1e-4 if index == "HEDGED" else 1e-13
        ), index
        assert (tick.status, abs(tick.change / tick.level) > 1e-3) == ("ok", True), index


def converted(each, *parts):
    return msgspec.structs.replace(each, conversions=list(parts))


def test_a_foreign_holding_moves_with_its_price_times_its_rate_and_not_their_sum():
    # Ten shares at 800 rupees, and 2 dollars of a rupee dividend, at 80 to the dollar.
    india = converted(
        basket("X", 2, S=(10 / 80, 800), US=(1, 50)), Conversion("INR", ["S"], 2, ["USDINR"], [80], [-1])
    )
    # In euros, a share of 500 pence, crossed through the dollar: 5 × 1.25 / 1.1.
    cross = Conversion("GBP", ["P"], 0, ["GBPUSD", "EURUSD"], [1.25, 1.1], [1, -1])
    # It holds X, and has sold 152 dollars forward.
    hedged = converted(basket("H", X=(1, 152)), Conversion("USD", ["X"], -152, ["EURUSD"], [1.1], [-1]))
    baskets = [india, converted(basket("Y", P=(0.01 * 1.25 / 1.1, 500)), cross), hedged]
    prints = {"S": 840, "USDINR": 84, "US": 50, "P": 510, "EURUSD": 1.2}
    found = ticks(baskets, [trade("10:00", symbol, price) for symbol, price in prints.items()])
    x = (10 * 840 + 160) / 84 + 50
    expected = {"H": 152 + (x - 152) * 1.1 / 1.2, "X": x, "Y": 5.1 * 1.25 / 1.2}
    assert {index: tick.level for index, tick in found.items()} == pytest.approx(expected, rel=1e-14)
    # One of Y's pairs has not traded.
    assert [tick.status for tick in found.values()] == ["ok", "ok", "stale"]


def test_a_flagged_close_flags_its_ticks_and_its_readers_and_misjudges_nobodys_prints():
    tenfold = msgspec.structs.replace(basket("Z", A=(1, 1000)), doubted=True)
    old = basket("ZZ", date=dt.date(2024, 3, 1), valid_for=MONDAY, A=(1, 50))
    baskets = [basket("CLEAN", A=(1, 100)), tenfold, old, basket("ON", Z=(1, 1000))]
    found = ticks(baskets, [trade("10:00", "A", 101)])
    assert {tick.level for tick in found.values()} == {101}
    assert [index for index, tick in found.items() if b'"doubted":true' in msgspec.json.encode(tick)] == [
        "ON",
        "Z",
    ]
    assert b"doubted" not in msgspec.json.encode(found["CLEAN"])
