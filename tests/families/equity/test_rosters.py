"""Days that name the same symbols share them, in the archive and in the index's look-up of its closes."""

import pytest

from closebell.messages.records import Price
from tests.desk import Desk, sessions
from tests.families.equity.markets import action, index, listed

DAYS = sessions("2024-01-02", 9)
NAMES = [f"STOCK-{number:03}" for number in range(100)]


def close_of(name, day):
    return 50 + int(name[-3:]) + day / 8


def send_day(desk, day, names):
    desk.send([Price(DAYS[day], name, close_of(name, day)) for name in names])
    desk.mark(DAYS[day])


def started():
    """It holds one share of each stock, and has had three days of one roster."""
    desk = Desk(index(checks="off"))
    desk.send(listed(DAYS[0], **{name: close_of(name, 0) for name in NAMES}))
    for day in range(3):
        send_day(desk, day, NAMES)
    return desk


def level_at(closes):
    return pytest.approx(1000 * sum(closes) / sum(close_of(name, 0) for name in NAMES), rel=1e-13)


def test_a_roster_is_stored_once_and_is_there_after_a_restart():
    desk = started()
    desk.restart()
    send_day(desk, 3, NAMES)
    desk.restart()
    # The other is in the list of members.
    assert sum(value.count(b'"STOCK-042"') for value in desk.shelf.values.values()) == 2
    desk.send([Price(DAYS[1], NAMES[0], 60.0)])
    assert desk.levels("X")[DAYS[1]] == level_at([60, *(close_of(name, 1) for name in NAMES[1:])])


def test_each_close_reaches_its_stock_when_the_roster_is_reordered_or_shortened():
    desk = started()
    for day, names in enumerate([NAMES[::-1]] * 2 + [NAMES[1:]] * 2 + [NAMES] * 2, 3):
        send_day(desk, day, names)
        # While it is missing, the first stock is carried from day 4.
        closes = [close_of(name, day if name in names else 4) for name in NAMES]
        assert desk.levels("X")[DAYS[day]] == level_at(closes)


def test_a_stock_that_takes_another_ticker_of_the_same_roster_takes_its_closes():
    desk, names = started(), [*NAMES, "OTHER-200"]
    for day in (3, 4):
        send_day(desk, day, names)
    rename = action(0, NAMES[0], "rename", other="OTHER-200")
    rename.date = DAYS[5]
    desk.send([rename])
    send_day(desk, 5, names)
    assert desk.levels("X")[DAYS[5]] == level_at([close_of(name, 5) for name in names[1:]])


def test_a_symbol_that_a_roster_names_twice_has_its_later_close():
    desk = started()
    for day in (3, 4):
        closes = [close_of(name, day) for name in NAMES]
        desk.message(
            "prices",
            {"type": "closes", "date": DAYS[day], "symbol": [*NAMES, NAMES[0]], "close": [*closes, 70]},
        )
        desk.mark(DAYS[day])
        assert desk.levels("X")[DAYS[day]] == level_at([70, *closes[1:]])
