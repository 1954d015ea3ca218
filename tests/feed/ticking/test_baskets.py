import datetime as dt
from itertools import permutations

import msgspec

from closebell.feed.ticking.baskets import Baskets, decode_basket
from tests.feed.rig import MONDAY, TUESDAY, WEDNESDAY, basket

THURSDAY = WEDNESDAY + dt.timedelta(1)


def test_which_basket_prices_a_day():
    held = Baskets()

    def add(*baskets):
        for each in baskets:
            held.add(msgspec.json.encode(each), TUESDAY)

    def levels(day):
        return {each.index: each.level for each in map(decode_basket, held.for_day(day, "XY"))}

    add(basket("X", 1), basket("Y", 5), basket("X", 2, date=TUESDAY, valid_for=WEDNESDAY))
    assert (levels(MONDAY), levels(TUESDAY), levels(WEDNESDAY)) == ({}, {"X": 1, "Y": 5}, {"X": 2, "Y": 5})
    # A restatement sends an old day again, and a closure moves a basket on to the day after.
    add(basket("X", 9, date=dt.date(2024, 3, 1), valid_for=MONDAY))
    add(basket("X", 3, date=TUESDAY, valid_for=THURSDAY))
    held.retire("Y", TUESDAY)
    assert (levels(TUESDAY), levels(WEDNESDAY), levels(THURSDAY)) == ({"X": 1, "Y": 5}, {}, {"X": 3})
    # Tuesday turns out to have been closed too.
    add(basket("X", 4, valid_for=THURSDAY))
    assert levels(THURSDAY) == {"X": 4}


def test_the_order_of_reading_changes_nothing():
    # Monday's basket, a revision of it, Tuesday's, and Monday's again once Tuesday turns out to have been closed.
    published = [basket("X", 1), basket("X", 2), basket("X", 3, date=TUESDAY, valid_for=WEDNESDAY)]
    for last, expected in ((None, 3), (basket("X", 4, valid_for=WEDNESDAY), 4)):
        for order in permutations(enumerate(filter(None, [*published, last]))):
            held = Baskets()
            for stamp, each in order:
                held.add(msgspec.json.encode(each), TUESDAY, (stamp, 0))
            assert [decode_basket(value).level for value in held.for_day(WEDNESDAY, "X")] == [expected]


def test_the_basket_of_a_withdrawn_close_is_not_used_until_that_day_closes_again():
    held = Baskets()
    tuesday = msgspec.json.encode(basket("X", 2, date=TUESDAY, valid_for=WEDNESDAY))
    held.add(msgspec.json.encode(basket("X", 1)), TUESDAY, (1, 0))
    held.add(tuesday, TUESDAY, (2, 0))
    held.withdraw("X", TUESDAY, 3)
    for stamp, level in ((2, 1), (4, 2)):
        held.add(tuesday, TUESDAY, (stamp, 0))
        assert held.latest("X").level == level


def test_reopened_days_give_back_the_earlier_basket_whichever_topic_is_read_first():
    held = Baskets()
    held.add(msgspec.json.encode(basket("X", 2, date=TUESDAY, valid_for=WEDNESDAY)), THURSDAY, (1, 0))
    held.add(msgspec.json.encode(basket("X", 1)), THURSDAY, (2, 0))
    held.withdraw("X", TUESDAY, 2)
    assert held.latest("X").level == 1
