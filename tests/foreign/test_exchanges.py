"""Inputs whose exchange is closed while the index's is open, and the other way round."""

import pytest

from closebell.messages.control import Closure, OwnCalendar
from tests.desk import Desk, day, sessions
from tests.foreign.markets import DAYS, holding, levels, quoted, statuses


def abroad(closed, *definitions):
    desk = Desk()
    desk.control(OwnCalendar("ABROAD", "24/5", closed=closed))
    desk.define(*definitions)
    return desk


@pytest.mark.parametrize(
    "definitions",
    [[holding(calendars={"A": "ABROAD"})], [holding(id="THERE", calendar="ABROAD"), holding("THERE")]],
    ids=["a symbol", "an index"],
)
def test_a_holiday_is_not_stale_unless_the_close_before_it_is_missing(definitions):
    desk = abroad([DAYS[1], DAYS[4]], *definitions).deliver(quoted("A", [50, None, 51, None, None, 52]))
    assert levels(desk) == pytest.approx([100, 100, 102, 102, 102, 104])
    assert statuses(desk) == ["ok", "ok", "ok", "stale", "stale", "ok"]
    assert list(desk.baskets("X")[DAYS[0]].calendars.values()) == ["ABROAD"]


@pytest.mark.parametrize(
    "definitions",
    [[holding(calendars={"A": "ABROAD"})], [holding(id="THERE", calendar="ABROAD"), holding("THERE")]],
    ids=["a symbol", "an index"],
)
def test_a_close_made_while_the_index_was_closed_is_the_one_carried(definitions):
    dates = [day(f"2024-07-0{number}") for number in (3, 4, 5, 8)]
    desk = abroad([dates[2]], *definitions).deliver(quoted("A", [50, 51, None, 53], dates=dates))
    assert (levels(desk), statuses(desk)) == (pytest.approx([100, 102, 106]), ["ok"] * 3)
    assert desk.alerts() == []
    cited = desk.explain("X", dates[2]).inputs[-1]
    assert (cited.date, cited.note) == (dates[1], "its exchange has been closed since")


def test_a_currencys_main_exchange_is_taken_for_the_inputs_own_and_a_fixing_may_have_a_calendar():
    # London is closed on Easter Monday, the second of these days.
    dates = sessions("2024-03-28", 4)
    records = [
        *quoted("A", [500, None, 510, None], "GBp", dates),
        *quoted("GBPUSD", [1.25, 1.3, None, 1.3], None, dates),
    ]
    desk = abroad([dates[2]], holding(currency="USD", calendars={"USDGBP": "ABROAD"})).deliver(records)
    assert levels(desk) == pytest.approx([100, 104, 106.08, 106.08])
    assert statuses(desk) == ["ok", "ok", "ok", "stale"]


def test_a_closure_of_its_exchange_that_is_declared_late_clears_the_stale_status():
    desk = abroad([], holding(calendars={"A": "ABROAD"})).deliver(quoted("A", [50, None, 51]))
    assert statuses(desk) == ["ok", "stale", "ok"]
    desk.control(Closure(DAYS[1], "Invented", "ABROAD"))
    assert statuses(desk) == ["ok"] * 3
