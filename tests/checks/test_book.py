"""The level's own move, and that doubts are as repeatable as levels."""

from msgspec.structs import replace

from closebell.messages.control import Restate
from closebell.messages.events import Doubt
from closebell.messages.outputs import Level
from closebell.messages.records import Contract, Price
from tests.checks.markets import (
    DAYS,
    INDEX,
    SYMBOLS,
    action,
    found,
    records,
    run,
    scale,
    told,
    tracker,
    walks,
)
from tests.desk import Desk, by_date, day, rates

FUNDED = tracker("T", "AAA", returns="excess", rate="R")


def test_the_level_is_the_last_net_and_its_way_back_is_not_doubted():
    closes = scale(walks(["AAA"]), "AAA", 1.5, 20, 20)
    desk = run(closes, index=tracker("X", "AAA"), checks={"price_move": "off"})
    assert found(desk) == [(20, "X", "level_move")]
    assert f"The level moved {closes['AAA'][20] / closes['AAA'][19] - 1:+.1%}" in told(desk)
    assert (
        found(run(closes, index=tracker("X", "AAA"), checks={"price_move": "off", "level_move": 0.6})) == []
    )


def test_an_index_does_not_doubt_again_the_one_that_it_reads():
    desk = Desk(INDEX, tracker("READER", "X")).deliver(records(scale(walks(), "AAA", 4, 20, 20)))
    assert [(doubt.index, doubt.symbol) for doubt in desk.of(Doubt)] == [("X", "AAA")]


def faulty():
    closes = scale(scale(walks(days=60), "AAA", 1.4, 25, 25), SYMBOLS, 100, 45, 46)
    closes["BBB"][30:38] = [closes["BBB"][29]] * 8
    fixings = rates("R", DAYS[:42], [4.3] * 35 + [43] + [4.3] * 6)
    return [*records(closes), *fixings, action(52, "CCC", "split", ratio=2)]


def standing(desk):
    latest = {(doubt.date, doubt.index, doubt.symbol): replace(doubt, revision=0) for doubt in desk.of(Doubt)}
    return [latest[key] for key in sorted(latest)]


def test_doubts_are_the_same_however_the_days_come_to_be_calculated():
    at_once = Desk(INDEX, FUNDED).deliver(faulty())
    assert [(number, check) for number, _, check in found(at_once, "X")] == [
        (25, "price_move"),
        (34, "price_frozen"),
        (45, "price_unit"),
        (52, "action_contradicted"),
    ]
    assert [number for number, _, _ in found(at_once, "T")] == [25, 35, 45, 49]
    expected = standing(at_once)

    # Each day sees nothing later, with its records in another order, and a restart in between.
    daily = Desk(INDEX, FUNDED)
    for number, (date, rows) in enumerate(by_date(faulty()).items()):
        daily.deliver(rows[:: (-1) ** number], date).restart()
    assert standing(daily) == expected

    daily.control(Restate("X", DAYS[26], "audit"))
    daily.control(Restate("T", DAYS[3], "audit"))
    assert standing(daily) == expected

    late = Desk().deliver(faulty())
    late.define(INDEX, FUNDED)
    assert standing(late) == expected

    changed = Desk(INDEX, FUNDED)
    changed.define(*(each | {"name": "Renamed", "effective": str(DAYS[26])} for each in (INDEX, FUNDED)))
    assert standing(changed.deliver(faulty())) == expected

    unchecked = Desk(INDEX | {"checks": "off"}, FUNDED | {"checks": "off"}).deliver(faulty())
    assert [unchecked.levels(index) for index in "XT"] == [at_once.levels(index) for index in "XT"]


def test_a_held_correction_is_hidden_from_the_checks_as_it_is_from_the_level():
    closes = walks(["AAA"])
    days = list(by_date(records(closes)).values())
    desk = Desk(tracker("X", "AAA", restate_within=0))
    desk.deliver([each for rows in days[:20] for each in rows])
    desk.send([Price(DAYS[number], "AAA", 1.0) for number in range(5, 19)])
    desk.deliver([Price(DAYS[20], "AAA", 150.0)])
    (doubt,) = desk.of(Doubt)
    assert [close for _, close in doubt.recent] == [*closes["AAA"][1:20], 150]


def test_a_close_that_waits_goes_out_once_when_it_is_corrected_and_the_next_day_follows():
    closes = walks(["AAA"], 23)
    desk = run(
        scale(walks(["AAA"], 23), "AAA", 10, 20, 20), index=tracker("T", "AAA"), launch_date=str(DAYS[10])
    )
    assert max(desk.levels("T")) == DAYS[19]
    desk.send([Price(DAYS[20], "AAA", closes["AAA"][20])])
    assert [(level.revision, level.doubted) for level in desk.of(Level)[-3:]] == [(0, False)] * 3
    assert max(desk.levels("T")) == DAYS[22]
    assert found(desk) == [(20, "AAA", "missing_split")]


def test_a_basket_and_a_futures_index_doubt_what_they_hold_and_no_more():
    basket = {
        "id": "B",
        "family": "basket",
        "inputs": {"a": "AAA", "b": "BBB"},
        "weights": {"a": 0.5, "b": 0.5},
    }
    contracts = [Contract(DAYS[0], "F", "CCC", DAYS[58]), Contract(DAYS[0], "F", "DDD", day("2024-09-20"))]
    closes = walks()
    for number, symbol in enumerate(SYMBOLS[:4]):
        scale(closes, symbol, 1.4, 20 + 3 * number, 20 + 3 * number)
    desk = Desk(basket, {"id": "F", "family": "futures", "root": "F"}).deliver([*records(closes), *contracts])
    assert found(desk, "B") == [(20, "AAA", "price_move"), (23, "BBB", "price_move")]
    assert found(desk, "F") == [(26, "CCC", "price_move")]
