import datetime as dt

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
