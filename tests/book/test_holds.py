"""Old corrections: one decision for each, the same for an index defined later, and refusal for good."""

from closebell.book import Book, MemoryShelf
from closebell.book.registry import partition_of
from closebell.messages.control import Override, RejectHeld, Restate
from closebell.messages.outputs import Level
from closebell.messages.records import Action, Price
from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices

SPLIT = Action(DAYS[3], "A", "split", ratio=2.0)


def flat(*definitions):
    return Desk(*definitions or [tracker("X", "A")]).deliver(prices("A", DAYS[:30], [100] * 30))


def test_resends_leave_one_hold_on_a_record_and_the_old_value_cancels_it():
    desk = flat()
    for close in (110.0, 120.0, 130.0):
        desk.deliver([Price(DAYS[3], "A", close)], DAYS[29])
    (hold,) = desk.status("X").holds
    assert hold.cause == f"price A {DAYS[3]}: close 100.0 to 130.0"
    desk.send([Price(DAYS[3], "A", 100.0)])
    assert (desk.status("X").held, len(desk.alerts("hold_cancelled"))) == ([], 1)
    desk.send([Price(DAYS[29], "A", 50.0)])
    assert list(desk.levels("X").values()) == [1000] * 28 + [500]


def test_the_old_value_of_one_record_leaves_the_rest_of_its_delivery_held():
    desk = flat()
    desk.send(prices("A", DAYS[3:5], [110, 120]))
    desk.send([Price(DAYS[3], "A", 100.0)])
    assert [hold.cause for hold in desk.status("X").holds] == [f"price A {DAYS[4]}: close 100.0 to 120.0"]
    desk.control(Restate("X", DAYS[3], "confirmed"))
    assert [round(desk.levels("X")[date]) for date in DAYS[3:6]] == [1000, 1200, 1000]


def test_a_rejected_change_stays_out_through_a_restatement_and_a_resend():
    desk = flat()
    desk.send([SPLIT, Action(DAYS[6], "A", "dividend", amount=25.0)])
    desk.control(RejectHeld("X", DAYS[3], "there was no split", DAYS[3], by="desk-1"))
    assert [hold.cause for hold in desk.status("X").holds] == [f"action A dividend {DAYS[6]}: came late"]
    desk.restart()
    desk.control(Restate("X", DAYS[0], "everything else"))
    assert desk.send([SPLIT]) == desk.cancel(SPLIT) == []
    assert (desk.levels("X")[DAYS[29]], desk.status("X").held) == (1250, [])
    assert "there was no split" in [each.reason for each in desk.book.decisions("X", DAYS[3])]
    assert "holds no change" in desk.control(RejectHeld("X", DAYS[0], "nothing left"))[0].reason


def test_an_index_defined_later_holds_what_its_twin_holds_in_whichever_partition():
    desk = flat()
    desk.send([SPLIT, Price(DAYS[5], "A", 125.0)])
    twin = next(name for name in "PQRSTUV" if partition_of(name, 2) != partition_of("X", 2))
    desk.restart()
    desk.define(tracker(twin, "A"))
    assert desk.levels(twin) == desk.levels("X") == dict.fromkeys(DAYS[1:30], 1000)
    assert sorted(each.cause for each in desk.status(twin).holds) == sorted(
        each.cause for each in desk.status("X").holds
    )
    apart = Book(MemoryShelf(), partition_of(twin, 2), 2)
    outputs = [each for pair in enumerate(desk.journal) for some in apart.apply(*pair) for each in some]
    assert [each for each in outputs if isinstance(each, Level)] == desk.of(Level, twin)

    desk.control(Restate("X", DAYS[3], "confirmed"))
    desk.define(tracker("THIRD", "A"))
    assert desk.levels("THIRD") == desk.levels("X") != desk.levels(twin)


def test_a_new_index_takes_what_nobody_held_and_history_that_was_sent_for_it():
    desk = Desk(tracker("X", "A"), tracker("EARLY", "C"))
    desk.deliver([each for name in "AB" for each in prices(name, DAYS[:30], [100] * 30)])
    desk.deliver([SPLIT, Price(DAYS[3], "B", 125.0), *prices("C", DAYS[:30], [100] * 30)])
    desk.define(tracker("ON-B", "B"), tracker("ON-C", "C"), tracker("KEEN", "A", restate_within=50))
    assert (desk.levels("ON-B")[DAYS[3]], desk.levels("KEEN")[DAYS[3]]) == (1250, 2000)
    assert desk.levels("ON-C") == desk.levels("EARLY") != {}
    assert [status.index for status in desk.book.status() if status.held] == ["X"]


def test_an_index_defined_later_holds_an_old_override_too():
    desk = flat()
    desk.control(Override({"type": "price", "date": str(DAYS[3]), "symbol": "A", "close": 125}, "an audit"))
    desk.restart()
    desk.define(tracker("TWIN", "A"))
    assert desk.levels("TWIN") == dict.fromkeys(DAYS[1:30], 1000)
    assert desk.status("TWIN").holds == desk.status("X").holds != []
    desk.control(Restate("TWIN", DAYS[3], "agreed"))
    desk.define(tracker("THIRD", "A"))
    assert desk.levels("THIRD")[DAYS[3]] == desk.levels("TWIN")[DAYS[3]] == 1250
