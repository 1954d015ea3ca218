"""`run` says what `check` says of data that an index cannot use, and both then exit with 2."""

import re
from pathlib import Path

import pytest

from tests.reader.reading import write
from tests.reader.test_check import DAYS, closebell, define, downloads


def said_by_both(*arguments):
    checked, ran = (
        closebell(command, *arguments, exits=2).split("Error: ")[1] for command in ("check", "run")
    )
    assert checked == ran
    return ran


def prices(*symbols, days=DAYS[:5]):
    rows = "".join(f"{day},{symbol},100\n" for day in days for symbol in symbols)
    return "--data", write("prices.csv", f"date,symbol,close\n{rows}")


def index(keys):
    return write("defs.toml", f'[[index]]\nid = "X"\n{keys}\n')


def test_a_rate_that_was_read_as_a_price():
    keys = 'family = "risk-control"\nunderlying = "A"\ntarget = 1.0\nwindows = [2, 2]\nlag = 0\nreturns = "excess"'
    bills = write("bills.csv", "Date,Close\n" + "".join(f"{day},3.6\n" for day in DAYS[:5]))
    arguments = (index(f'{keys}\nrate = "R"'), *prices("A"), "--data", f"R={bills}")
    flag = re.search(r"Give (--rates) (R)\.", said_by_both(*arguments)).groups()
    closebell("run", *arguments, *flag)
    # A flat price, less a day's interest at 3.6% on 360 days.
    assert float(Path("out/levels.csv").read_text().splitlines()[2].split(",")[2]) == pytest.approx(999.9)


def test_a_price_that_was_read_as_a_rate():
    assert "Give --prices BBB." in said_by_both(define(), *downloads(), "--rates", "BBB")


def test_members_whose_prices_go_by_other_names():
    members = write("universe.csv", f"date,universe,symbol\n{DAYS[0]},U,500001\n")
    keys = 'family = "equity"\nuniverse = "U"\nweighting = "equal"'
    assert "no prices of 500001, only of ALPHA" in said_by_both(
        index(keys), *prices("ALPHA"), "--data", members
    )


def test_a_kind_that_is_absent():
    keys = 'family = "defined-outcome"\nshape = "enhancement"\nunderlying = "A"'
    assert "the data has no options of A" in said_by_both(index(keys), *prices("A"))


def test_too_few_days_is_an_error_only_if_rows_could_not_be_read():
    data = prices("AAA", "BBB")
    assert "has no level yet" in closebell("run", define(), *data)
    write("prices.csv", Path("prices.csv").read_text() + f"{DAYS[6]},AAA,n/a\n")
    assert "1 of the rows could not be read" in closebell("run", define(), *data, exits=2)


def test_adjusted_closes_where_raw_ones_are_needed():
    assert "Give --close AAA=raw" in closebell("run", define(), *downloads())
    assert "Warning" not in closebell("run", define(), *downloads(), "--close", "AAA=raw")


def test_check_lists_the_doubts():
    rows = "".join(
        f"{day},AAA,{100 / (1 + (n > 30)) + n % 2}\n{day},BBB,{50 + n % 2}\n" for n, day in enumerate(DAYS)
    )
    output = closebell("check", define(), "--data", write("prices.csv", f"date,symbol,close\n{rows}"))
    assert re.search(rf"Doubt: BLEND, {DAYS[31]}: .*split", output)
