import asyncio
import dataclasses
import datetime as dt
from contextlib import suppress

import pytest

from closebell.errors import InputError
from closebell.feed import tasks
from closebell.feed.ticking.schedule import NEVER, TickRules, nyse
from closebell.quant.calendars import get_calendar


def seconds(text):
    return dt.datetime.fromisoformat(f"{text}Z").timestamp()


@pytest.mark.parametrize(
    ("moment", "boundary"),
    [
        pytest.param("2024-03-05T15:00:01", "2024-03-05T15:00:15", id="in the session"),
        pytest.param("2024-03-05T15:00:15", "2024-03-05T15:00:15", id="on a boundary"),
        pytest.param("2024-03-05T03:00:00", "2024-03-05T14:30:00", id="before the open"),
        pytest.param("2024-03-05T20:59:59.5", "2024-03-05T21:00:00", id="the closing bell"),
        pytest.param("2024-03-08T21:00:01", "2024-03-11T13:30:00", id="into daylight saving"),
        pytest.param("2024-11-01T20:00:01", "2024-11-04T14:30:00", id="out of daylight saving"),
        pytest.param("2024-07-03T16:59:50", "2024-07-03T17:00:00", id="an early close"),
        pytest.param("2024-07-03T17:00:01", "2024-07-05T13:30:00", id="after it, over a holiday"),
    ],
)
def test_the_next_boundary(moment, boundary):
    assert TickRules().boundary_from(seconds(moment), [nyse()]) == seconds(boundary)


@pytest.mark.parametrize(
    ("day", "interval", "count"),
    [("2024-03-05", 15, 1561), ("2024-03-05", 1, 23401), ("2024-11-29", 15, 841)],
)
def test_a_session_has_a_tick_at_both_bells_and_on_every_boundary_between(day, interval, count):
    rules, time, ticks = TickRules(interval=interval), seconds(f"{day}T06:00"), 0
    while (time := rules.boundary_from(time + 0.5, [nyse()])) < seconds(f"{day}T23:00"):
        ticks += 1
    assert ticks == count


def test_all_hours_runs_through_midnight_and_the_weekend():
    rules = TickRules(all_hours=True)
    midnight = seconds("2024-03-09T05:00:00")
    assert rules.boundary_from(midnight - 14, [nyse()]) == midnight
    assert [rules.session(time, nyse()).date.day for time in (midnight - 15, midnight)] == [8, 9]


def test_a_calendar_that_has_run_out_stops_only_its_own_ticks():
    rules, moment = TickRules(), seconds("2024-03-05T03:00")
    ended = dataclasses.replace(get_calendar("24/5"), last=dt.date(2023, 12, 31))
    assert rules.session(moment, ended) is NEVER
    assert rules.boundary_from(moment, [ended, nyse()]) == seconds("2024-03-05T14:30")


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ({"interval": 7}, "7 seconds. Use one of 1, 2"),
        ({"interval": 0}, "0 seconds"),
        ({"max_move": 10}, "such as 0.05"),
        ({"stale_after": float("nan")}, "above 0"),
    ],
)
def test_rules_that_cannot_work_are_refused(rules, said):
    with pytest.raises(InputError, match=said):
        TickRules(**rules)


async def test_a_loop_that_swallows_its_cancellation_is_stopped_all_the_same(monkeypatch):
    monkeypatch.setattr(tasks, "_SECONDS_TO_TIDY_UP", 0.01)

    async def stubborn():
        with suppress(asyncio.CancelledError):
            await asyncio.Future()
        await asyncio.Future()

    async def failing():
        raise InputError("Told as it is.")

    with pytest.raises(InputError, match="Told as it is"):
        await asyncio.wait_for(tasks.run_together(stubborn(), failing()), 60)
