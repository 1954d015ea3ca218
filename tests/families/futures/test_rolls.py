"""The three rolls and their mishaps, against hand arithmetic. March 2024 has 20 trading days, from Friday 1."""

import pytest
from msgspec.structs import replace

from closebell.errors import BadKey
from closebell.families.registry import parse_definition
from closebell.messages.control import Closure
from closebell.messages.events import Doubt, Rebalance, Restatement
from closebell.messages.markers import StartOfDelivery
from closebell.messages.records import Contract, Price, Rate
from closebell.messages.records.base import ALWAYS
from tests.desk import Desk, day, prices, sessions

KNOWN = day("2024-01-02")
# Wednesday 6 March to Monday 18 March.
DAYS = sessions("2024-03-06", 9)
NEAR = Contract(KNOWN, "F", "FH24", day("2024-03-15"))
FAR = Contract(KNOWN, "F", "FM24", day("2024-06-21"))
LAST = Contract(KNOWN, "F", "FU24", day("2024-09-20"))


def futures(**keys):
    return {"id": "X", "family": "futures", "root": "F", "base_value": 100} | keys


def market(near=(50, 51, 52, 53, 54, 55, 56, 57, None), far=(80, 78, 76, 74, 72, 70, 68, 66, 64)):
    return [NEAR, FAR, LAST, *prices("FH24", DAYS, near), *prices("FM24", DAYS, far)]


def levels(desk):
    return list(desk.levels("X").values())


def contracts_held(desk):
    """At each rebalance, by the day of the month."""
    return {
        event.date.day: {name.removesuffix(" contracts"): share for name, share in event.signals.items()}
        for event in desk.of(Rebalance)
    }


def test_it_rolls_after_the_close_five_trading_days_before_expiry():
    desk = Desk(futures()).deliver(market())
    assert levels(desk) == pytest.approx([100, 102, 104, *(104 * p / 76 for p in (74, 72, 70, 68, 66, 64))])
    assert [(e.date, e.effective, e.weights) for e in desk.of(Rebalance)] == [
        (DAYS[0], DAYS[1], {"FH24": 1.0}),
        (DAYS[2], DAYS[3], {"FM24": 1.0}),
    ]
    basket = desk.baskets("X")[DAYS[2]]
    assert (basket.symbols, basket.prices, basket.constant) == (["FM24"], [76], 0)
    assert basket.units == pytest.approx([104 / 76])
    assert {level.status for level in desk.latest("X").values()} == {"ok"}


def test_a_roll_of_several_days_moves_equal_numbers_of_contracts():
    desk = Desk(futures(roll_days=4)).deliver(market())
    assert contracts_held(desk) == {
        6: {"FH24": 1},
        8: {"FH24": 0.75, "FM24": 0.25},
        11: {"FH24": 0.5, "FM24": 0.5},
        12: {"FH24": 0.25, "FM24": 0.75},
        13: {"FM24": 1},
    }
    assert levels(desk)[4] == pytest.approx(104 * (3 * 53 + 74) / (3 * 52 + 76) * (54 + 72) / (53 + 74))
    assert desk.of(Rebalance)[1].weights == pytest.approx({"FH24": 156 / 232, "FM24": 76 / 232})


def test_the_second_position_rolls_when_the_nearest_contract_does():
    desk = Desk(futures(position=2)).deliver([*market(), *prices("FU24", DAYS, range(10, 19))])
    assert levels(desk)[-1] == pytest.approx(100 * 76 / 80 * 18 / 12)


@pytest.mark.parametrize("absent", ["FH24", "FM24"])
def test_a_missing_settlement_defers_that_days_part_to_the_next(absent):
    records = [r for r in market() if not (isinstance(r, Price) and (r.symbol, r.date) == (absent, DAYS[2]))]
    desk = Desk(futures(roll_days=4)).deliver(records)
    assert list(contracts_held(desk).items())[1] == (11, {"FH24": 0.5, "FM24": 0.5})
    assert levels(desk)[3:5] == pytest.approx([106, 106 * (54 + 72) / (53 + 74)])
    assert desk.latest("X")[DAYS[2]].status == ("stale" if absent == "FH24" else "ok")
    [alert] = desk.alerts("roll_deferred")
    assert (alert.date, alert.message.split()[0]) == (DAYS[2], absent)

    # The settlement comes late, and the roll is as if it had been on time.
    desk.send(market())
    assert desk.levels("X") == Desk(futures(roll_days=4)).deliver(market()).levels("X")


def test_a_contract_that_expires_unsettled_is_doubted_and_leaves_at_its_last_settlement():
    desk = Desk(futures()).deliver(market(near=(50, 51, *[None] * 7)))
    assert levels(desk) == pytest.approx([100, *[102] * 7, 102 * 64 / 66])
    doubts = [(each.date, each.symbol) for each in desk.of(Doubt) if each.check == "expired_unsettled"]
    assert doubts == [(NEAR.expiry, "FH24")]


def test_a_roll_deferred_past_expiry_starts_from_the_final_settlement():
    desk = Desk(futures(roll_before=0)).deliver(market(far=(*[None] * 8, 64)))
    desk.deliver([Price(day("2024-03-19"), "FM24", 72.0)])
    assert levels(desk)[-3:] == pytest.approx([114, 114, 114 * 72 / 64])
    assert {level.status for level in desk.latest("X").values()} == {"ok"}


def test_a_level_that_stands_on_an_expired_contract_is_stale_until_the_next_has_its_settlements():
    misspelt = prices("FM2024", DAYS, [70] * 9)
    desk = Desk(futures()).deliver([*market(far=[None] * 9), *misspelt])
    assert [(each.level, each.status) for each in desk.latest("X").values()][-2:] == [
        (pytest.approx(114), "ok"),
        (pytest.approx(114), "stale"),
    ]
    desk.send(market())
    assert (levels(desk)[-1], desk.latest("X")[DAYS[-1]].status) == (pytest.approx(104 * 64 / 76), "ok")


def test_the_last_letter_of_a_root_is_not_taken_for_a_month():
    expiries = {"NG2024-04": "2024-04-26", "NG2024-05": "2024-05-29"}
    records = [Contract(KNOWN, "NG", symbol, day(expiry)) for symbol, expiry in expiries.items()]
    records += [*prices("NG2024-04", DAYS, [50] * 9), *prices("NG2024-05", DAYS, [60] * 8 + [63])]
    desk = Desk(futures(root="NG", roll="monthly", months="GHJKMNQUVXZF")).deliver(records)
    assert levels(desk)[-1] == pytest.approx(105)


def test_the_continuous_roll_moves_a_part_each_day_between_expiries():
    # Four trading days in [7 March, 13 March), and three in [13 March, 18 March).
    expiries = {"A": "2024-03-07", "B": "2024-03-13", "C": "2024-03-18", "D": "2024-04-17"}
    closes = {"B": range(20, 26), "C": range(30, 42, 2), "D": [40] * 6}
    records = [Contract(KNOWN, "F", symbol, day(expiry)) for symbol, expiry in expiries.items()]
    records += [price for symbol in closes for price in prices(symbol, DAYS[:6], closes[symbol])]
    desk = Desk(futures(roll="continuous")).deliver(records)
    assert contracts_held(desk) == {
        6: {"B": 1},
        7: {"B": 0.75, "C": 0.25},
        8: {"B": 0.5, "C": 0.5},
        11: {"B": 0.25, "C": 0.75},
        12: {"C": 1},
        13: {"C": 2 / 3, "D": 1 / 3},
    }
    growth = 21 / 20 * (3 * 22 + 34) / (3 * 21 + 32) * (23 + 36) / (22 + 34) * (24 + 3 * 38) / (23 + 3 * 36)
    assert levels(desk)[4] == pytest.approx(100 * growth)


@pytest.mark.parametrize(
    ("months", "outgoing", "incoming"),
    [
        ("GHJKMNQUVXZF", "FJ24", "FK24"),
        ("g h j z+ z+ z+ z+ z+ z+ z+ z+ z+", "FJ24", "FZ25"),
        (["H", "H", "K", "F", *"FFFFFFFF"], "FK24", "F-2025-01"),
    ],
)
def test_the_monthly_roll_follows_its_table_from_the_fifth_trading_day_to_the_ninth(
    months, outgoing, incoming
):
    # As for crude oil, each expires in the month before its own. The last has no letter, so its expiry counts.
    expiries = {"FJ24": "2024-03-20", "FK24": "2024-04-22", "FZ25": "2025-11-20", "F-2025-01": "2025-01-21"}
    records = [Contract(KNOWN, "F", symbol, day(expiry)) for symbol, expiry in expiries.items()]
    records += [*prices(outgoing, DAYS, range(50, 59)), *prices(incoming, DAYS, [60] * 9)]
    desk = Desk(futures(roll="monthly", months=months)).deliver(records)
    moved = {date: held.get(incoming, 0) for date, held in contracts_held(desk).items()}
    assert moved == {6: 0, 7: 0.2, 8: 0.4, 11: 0.6, 12: 0.8, 13: 1}
    assert levels(desk)[2] == pytest.approx(102 * (4 * 52 + 60) / (4 * 51 + 60))


@pytest.mark.parametrize(
    ("basis", "one_day", "weekend"),
    [("simple", 0.036 / 360, 0.072 * 3 / 360), ("bill", 0.9909 ** (-1 / 91) - 1, 0.9818 ** (-3 / 91) - 1)],
)
def test_total_return_adds_interest_at_the_previous_closes_rate(basis, one_day, weekend):
    fixings = [Rate(KNOWN, "R", 3.6), Rate(DAYS[2], "R", 7.2), Rate(DAYS[3], "R", 5.0)]
    desk = Desk(futures(rate="R", rate_basis=basis)).deliver([*market(), *fixings])
    expected = 100 * (51 / 50 + one_day) * (52 / 51 + one_day) * (74 / 76 + weekend)
    assert levels(desk)[3] == pytest.approx(expected, rel=1e-13)


def test_a_closure_declared_ahead_brings_the_roll_forward():
    desk = Desk(futures())
    desk.control(Closure(DAYS[5], "invented", declared=DAYS[0]))
    assert list(contracts_held(desk.deliver(market()))) == [6, 7]


def test_it_halts_for_a_contract_that_is_not_listed_and_goes_on_when_that_is_sent():
    desk = Desk(futures(restate_within=0)).deliver([r for r in market() if r not in (FAR, LAST)])
    [alert] = desk.alerts("halted")
    assert "a contract of F that expires after 2024-03-15" in alert.message
    desk.restart()
    desk.message("reference", {"type": "contract", "root": "F", "symbol": "FM24", "expiry": "2024-06-21"})
    assert desk.levels("X") == Desk(futures()).deliver(market()).levels("X")


def test_listing_a_later_contract_is_no_correction_but_changing_a_used_one_is():
    desk = Desk(futures(restate_within=2)).deliver(market())
    desk.send([Contract(ALWAYS, "F", "FZ24", day("2024-12-20")), replace(LAST, expiry=day("2024-09-19"))])
    assert (desk.alerts(), desk.of(Restatement)) == ([], [])
    desk.send([replace(NEAR, expiry=day("2024-03-14"))])
    assert "contract F FH24" in desk.alerts("held")[0].message


def test_two_contracts_of_one_expiry_halt_it():
    desk = Desk(futures()).deliver([*market(), Contract(DAYS[1], "F", "FM4", FAR.expiry)])
    assert "FM24 and FM4 both expire on 2024-06-21" in desk.alerts("halted")[0].message


@pytest.mark.parametrize(
    ("records", "lack"),
    [
        (market()[3:], "the contracts of F"),
        (market()[:3] + prices("OTHER", DAYS, [1] * 9), "a value of FM24"),
        ([NEAR, *prices("OTHER", DAYS, [1] * 9)], "a contract of F that expires after"),
    ],
)
def test_it_says_why_it_has_not_started(records, lack):
    assert Desk(futures()).deliver(records).status("X").waiting_for[0].startswith(lack)


def test_a_changed_roll_trades_at_the_close_before_it_takes_effect():
    desk = Desk(futures(roll_before=1), futures(roll_before=5, effective=DAYS[4])).deliver(market())
    assert levels(desk)[3:5] == pytest.approx([106, 106 * 72 / 74])
    assert contracts_held(desk) == {6: {"FH24": 1}, 11: {"FM24": 1}}


def test_a_changed_roll_keeps_its_contracts_until_the_new_ones_have_a_settlement():
    change = futures(roll_before=5, rate="R", effective=DAYS[4])
    records = [*market(far=(80, 78, 76, None, 72, 70, 68, 66, 64)), Rate(KNOWN, "R", 3.6)]
    desk = Desk(futures(roll_before=1), change).deliver(records)
    after = 106 * (54 / 53 + 0.0001)
    assert levels(desk)[3:6] == pytest.approx([106, after, after * (70 / 72 + 0.0001)], rel=1e-13)


@pytest.mark.parametrize(
    ("keys", "key", "said"),
    [
        ({"roll_days": 7}, "roll_days", "would end after expiry"),
        ({"roll": "continuous", "roll_before": 3}, "roll_before", 'set roll = "before-expiry"'),
        ({"months": "HHHMMMUUUZZZ"}, "months", 'set roll = "monthly"'),
        ({"roll": "monthly"}, "roll", "`months` is missing"),
        ({"roll": "monthly", "months": "HMUZ"}, "months", "twelve of the letters"),
        ({"roll": "monthly", "months": "HHHMMMUUUZZZ", "roll_start": 12}, "roll_days", "trading day 16"),
        ({"rate_basis": "bill"}, "rate_basis", "no `rate`"),
    ],
)
def test_keys_that_cannot_go_together_are_refused(keys, key, said):
    with pytest.raises(BadKey) as refusal:
        parse_definition(futures(**keys))
    assert (refusal.value.key, said in str(refusal.value)) == (key, True)


def test_a_reader_restates_once_though_the_futures_wait_for_another_topic_of_the_delivery():
    reader = {"id": "Y", "family": "basket", "inputs": {"x": "X", "a": "A"}, "weights": {"x": 0.5, "a": 0.5}}
    desk = Desk(futures(), reader).deliver([*market(), *prices("A", DAYS, [10] * 9)])
    for topic in ("prices", "reference"):
        desk.message(topic, StartOfDelivery())
    desk.send([Price(DAYS[-1], "FM24", 65.0), Price(DAYS[-1], "A", 10.1)])
    desk.mark(DAYS[-1])
    assert [(event.index, event.revision) for event in desk.of(Restatement)] == [("X", 1), ("Y", 1)]
