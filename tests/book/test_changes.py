"""Indices that are defined, changed and retired while the book runs."""

import pytest

from closebell.messages.control import Restate, Retire
from closebell.messages.events import Defined, Rebalance, Retired
from closebell.messages.outputs import Level, Reject
from closebell.messages.records import Price
from closebell.quant.calendars import FIRST_DAY
from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices

# A doubles every day, and B stands still.
MARKET = [*prices("A", DAYS[:8], [2**day for day in range(8)]), *prices("B", DAYS[:8], [5] * 8)]


def running(through=7, *definitions):
    return Desk(*definitions or [tracker("X", "A")]).deliver(MARKET, DAYS[through])


def test_a_new_index_is_backfilled_and_the_others_publish_nothing_again():
    desk = running()
    desk.restart()
    caused = desk.define(tracker("TOP", "X"))
    assert {output.index for output in caused} == {"TOP"}
    assert list(desk.levels("TOP").values()) == [1000, 2000, 4000, 8000, 16000, 32000]


def test_the_same_definition_again_does_nothing():
    assert running().define(tracker("X", "A", decimals=2)) == []


@pytest.mark.parametrize("defined_after", [0, 2, 3])
def test_a_change_governs_returns_from_its_effective_date_whenever_it_was_sent(defined_after):
    desk = running(defined_after)
    desk.define(tracker("X", "B", effective=DAYS[4]))
    desk.restart()
    desk.mark(DAYS[7])
    assert [(level.level, level.revision) for level in desk.of(Level)] == [
        (1000, 0),
        (2000, 0),
        *[(4000, 0)] * 5,
    ]
    assert desk.baskets("X")[DAYS[3]].symbols == ["B"]
    assert [event for event in desk.of(Rebalance) if event.effective == DAYS[4]][-1].weights == {"B": 1.0}
    assert (desk.of(Defined)[-1].date, desk.of(Defined)[-1].definition["underlying"]) == (DAYS[3], "B")


def test_a_correction_before_a_change_restates_across_it():
    desk = running(7, tracker("X", "A"), tracker("X", "B", effective=DAYS[4]))
    desk.send([Price(DAYS[3], "A", 6.0)])
    assert list(desk.levels("X").values()) == [1000, 2000, *[3000] * 5]


def test_a_change_of_feed_stops_waiting_for_the_old_one():
    desk = running(3, tracker("X", "A"), tracker("X", "A", effective=DAYS[4], feeds={"prices": "new"}))
    assert max(desk.levels("X")) == DAYS[2]
    desk.send(prices("A", DAYS[:6], [7, 7, 7, 7, 7, 3.5]), "new")
    desk.mark(DAYS[5], ["prices"], "new")
    desk.mark(DAYS[5], ["actions"])
    assert list(desk.levels("X").values()) == [1000, 2000, 4000, 4000, 2000]


def test_a_change_that_would_rewrite_history_is_held_until_restated():
    desk = running(5)
    desk.define(tracker("X", "B", effective=DAYS[4]))
    desk.restart()
    desk.mark(DAYS[6])
    assert f"a definition effective {DAYS[4]}" in desk.alerts("held")[0].message
    assert desk.levels("X")[DAYS[6]] == 32000
    desk.control(Restate("X", DAYS[4], "approved"))
    assert list(desk.levels("X").values()) == [1000, 2000, *[4000] * 4]


def test_a_change_whose_warm_up_cannot_be_met_halts_until_it_is_replaced():
    desk = running(7, tracker("X", "A"), tracker("X", "A", lag=50, effective=DAYS[4]))
    assert "cannot take over" in desk.alerts("halted")[0].message
    desk.define(tracker("X", "B", effective=DAYS[4]))
    assert list(desk.levels("X").values()) == [1000, 2000, *[4000] * 5]


def test_an_index_that_never_started_can_be_replaced_from_the_beginning():
    desk = running(7, tracker("X", "A", base_date=DAYS[0]))
    assert desk.status("X").state == "halted"
    desk.define(tracker("X", "A", base_date=DAYS[6], effective=FIRST_DAY))
    assert desk.of(Level) == [Level("X", DAYS[6], 1000, 0, "ok"), Level("X", DAYS[7], 2000, 0, "ok")]


def test_a_retired_index_stops_and_says_so_once():
    desk = running(2)
    desk.control(Retire("X", DAYS[4], "no licensees"))
    desk.mark(DAYS[6])
    desk.restart()
    desk.mark(DAYS[7])
    assert max(desk.levels("X")) == DAYS[4]
    assert desk.of(Retired) == [Retired(index="X", date=DAYS[4], reason="no licensees")]
    assert desk.status("X").state == "retired"


@pytest.mark.parametrize(
    ("control", "reason"),
    [
        ([tracker("X", "B")], "already defined with other keys. Add `effective`"),
        ([tracker("P", "Q"), tracker("Q", "P")], "its inputs form a cycle: P reads Q reads P"),
        ([tracker("SPY", "SPY")], "SPY reads SPY"),
        ([tracker("X", "TOP", effective=DAYS[9])], "cycle"),
        ([tracker("Y", "X", book="other")], "reads X from the book 'X'"),
        ([tracker("A", "B")], "X already reads 'A' as a market symbol"),
        (
            [tracker("Y", "A"), tracker("Z", "A", targt=1)],
            "Index Z: 'targt' is not a known key. Did you mean 'target'?",
        ),
        ([tracker("X", "A", effective=DAYS[9], calendar="XLON")], "A new calendar needs a new id"),
        (Restate("TPO", DAYS[1], "why"), "There is no index 'TPO'. Did you mean 'TOP'?"),
        (Retire("X", DAYS[1], "why"), "Retire TOP first"),
    ],
)
def test_a_control_record_that_cannot_be_carried_out_is_rejected_whole(control, reason):
    desk = running(7, tracker("X", "A"), tracker("TOP", "X"))
    (reject,) = desk.define(*control) if isinstance(control, list) else desk.control(control)
    assert isinstance(reject, Reject)
    assert (reject.source, reject.at) == ("control/0", 1)
    assert reason in reject.reason
    assert list(desk.book.registry.listings) == ["X", "TOP"]


def test_a_change_that_closes_a_cycle_through_unchanged_indices_is_refused():
    desk = Desk(tracker("X", "A"), tracker("Y", "X"), tracker("Z", "Y"))
    (reject,) = desk.define(tracker("X", "Z", effective=DAYS[5]))
    assert "its inputs form a cycle" in reject.reason
