import datetime as dt
from dataclasses import replace

import pytest

from closebell.errors import InputError
from closebell.quant.calendars import get_calendar, irregular_days, library_calendar
from tests.desk import day

NYSE = get_calendar()


@pytest.mark.parametrize(
    ("year", "month", "expected"), [(2008, 3, "2008-03-20"), (2027, 6, "2027-06-17"), (2024, 3, "2024-03-15")]
)
def test_a_closed_third_friday_moves_to_the_day_before(year, month, expected):
    assert NYSE.friday(year, month, 3) == day(expected)


@pytest.mark.parametrize(
    ("before", "after"),
    [("2001-09-10", "2001-09-17"), ("2012-10-26", "2012-10-31"), ("2025-01-08", "2025-01-10")],
)
def test_unscheduled_closures_are_known(before, after):
    assert NYSE.next(day(before)) == day(after)
    assert NYSE.previous(day(after)) == day(before)


def test_it_starts_in_1980():
    assert NYSE.on_or_after(day("1950-01-01")) == day("1980-01-02")
    assert not NYSE.is_open(day("1979-12-31"))


def test_month_ends():
    assert NYSE.month_end(2024, 3) == day("2024-03-28")
    assert NYSE.month_end(2023, 12) == day("2023-12-29")


@pytest.mark.parametrize(("date", "hour"), [("2024-03-08", 21), ("2024-03-11", 20), ("2024-11-29", 18)])
def test_the_closing_bell_follows_daylight_saving_and_early_closes(date, hour):
    assert NYSE.hours(day(date))[1] == dt.datetime.combine(day(date), dt.time(hour), dt.UTC)


def test_the_shipped_table_agrees_with_exchange_calendars():
    assert irregular_days(library_calendar("XNYS")) == (NYSE.holidays, NYSE.early_closes)


def test_another_exchange_has_its_own_holidays():
    london = get_calendar("XLON")
    assert london.is_open(day("2024-07-04"))
    assert not london.is_open(day("2024-08-26"))


def test_an_unknown_calendar_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'XNYS'"):
        get_calendar("XNYSE")


def utc(text):
    return dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC)


def test_a_session_may_end_at_midnight_or_open_the_evening_before():
    friday, monday = dt.date(2024, 3, 1), dt.date(2024, 3, 4)
    weekdays = get_calendar("24/5")
    assert weekdays.hours(friday) == (utc("2024-03-01"), utc("2024-03-02"))
    assert [weekdays.session_at(utc(at)) for at in ("2024-03-02", "2024-03-02T00:01")] == [friday, monday]
    assert get_calendar("24/7").next(friday) == dt.date(2024, 3, 2)
    # From 17:00 to 16:00 in Chicago, six hours behind.
    overnight = replace(weekdays, zone="America/Chicago", opens=dt.time(17), closes=dt.time(16))
    assert overnight.hours(monday) == (utc("2024-03-03T23:00"), utc("2024-03-04T22:00"))
    assert overnight.session_at(utc("2024-03-04T23:30")) == dt.date(2024, 3, 5)
