import datetime as dt
import json
import os
import re
from pathlib import Path

from click.testing import CliRunner

from closebell.cli.main import main
from closebell.quant.calendars import get_calendar
from tests.reader.reading import write

# From 2024-01-02, the 25th trading day is 2024-02-06, since 2024-01-15 is a holiday.
DAYS = list(get_calendar().sessions(dt.date(2024, 1, 2), dt.date(2024, 2, 29)))
BLEND = {"id": "BLEND", "family": "vol-blend", "stock": "AAA", "bond": "BBB"}


def closebell(*arguments, exits=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == exits, result.output
    return re.sub(" +", " ", result.output)


def define(**keys):
    lines = (
        f"{key} = {value if key == 'base_date' else json.dumps(value)}\n"
        for key, value in (BLEND | keys).items()
    )
    return write("defs.toml", "[[index]]\n" + "".join(lines))


def close(number):
    return 100 + number % 3 * 1.25


def downloads(days=DAYS):
    rows = "".join(f"{day},{close(n)},{close(n) - 1}\n" for n, day in enumerate(days))
    write("data/AAA.csv", f"Date,Close,Adj Close\n{rows}")
    rows = "".join(
        f"{day:%d.%m.%Y};{str(close(n) / 2).replace('.', ',')}\r\n"
        for n, day in reversed(list(enumerate(days)))
        if n not in (27, 28)
    )
    write("data/BBB.csv", f"Datum;Schluss\r\n{rows}".encode("utf-16"))
    return "--data", "data"


def test_it_says_how_each_file_was_read_and_where_the_gaps_are():
    output = closebell("check", define(), *downloads())
    assert "data/AAA.csv (CSV): 41 in prices" in output
    assert "close from 'Adj Close'" in output
    assert "data/BBB.csv (CSV with semicolons in UTF-16): 39 in prices" in output
    assert "prices AAA 2024-01-02 2024-02-29 none 41" in output
    assert "prices BBB 2024-01-02 2024-02-29 2 days; longest 2 from 2024-02-09 39" in output
    assert "BLEND 2024-02-06 2024-02-06 2024-02-29 nothing" in output
    assert "Give --close AAA=raw" in output
    assert "Warning" not in closebell("check", define(), *downloads(), "--close", "AAA=raw")
    assert sorted(os.listdir()) == ["data", "defs.toml"]


def test_the_earliest_base_date_is_given_whatever_the_definition_asks():
    assert "BLEND 2024-02-06 2024-02-20 2024-02-29" in closebell(
        "check", define(base_date="2024-02-20"), *downloads()
    )
    output = closebell("check", define(base_date="2024-01-10"), *downloads(), exits=2)
    assert "BLEND 2024-02-06 - - a correction" in output
    assert "defs.toml, line 6" in output


def test_it_says_what_an_index_lacks():
    assert "it has 10 of 25 trading days" in closebell("check", define(), *downloads(DAYS[:10]), exits=2)
    output = closebell("check", define(bond="BB", base_date="2024-02-20"), *downloads(), exits=2)
    assert output.count("reads 'BB', which is not in the data. Did you mean 'BBB'?") == 1
    assert "Give --prices BBB" in closebell("check", define(), *downloads(), "--rates", "BBB", exits=2)


def test_definitions_or_data_alone():
    assert "valid: BLEND" in closebell("check", define())
    output = closebell(
        "check", "--data", write("prices.csv", "date,symbol,close\n2024-01-02,\x1b[31mA,1\n2024-01-03,A,0\n")
    )
    assert "Set aside: prices.csv, line 3: `close` is 0" in output
    assert "\\x1b[31mA" in output


def test_a_flag_that_is_written_wrongly():
    assert "--set FIELD=VALUE" in closebell("check", *downloads(), "--set", "rating_sp", exits=2)
    assert "Did you mean 'raw'" in closebell("check", *downloads(), "--close", "AAA=rw", exits=2)
    assert "did nothing" in closebell("check", *downloads(), "--column", "close=Lats")


def test_downloads_give_the_same_levels_as_clean_files():
    rows = [
        f"{day},AAA,{close(n)}\n" + f"{day},BBB,{close(n) / 2}\n" * (n not in (27, 28))
        for n, day in enumerate(DAYS)
    ]
    closebell(
        "run",
        define(),
        "--data",
        write("prices.csv", "date,symbol,close\n" + "".join(rows)),
        "--out",
        "clean",
    )
    closebell("run", define(), *downloads(), "--close", "raw", "--out", "downloaded")
    levels = Path("clean/levels.csv").read_text()
    assert levels.count("\n") == 18
    assert Path("downloaded/levels.csv").read_text() == levels
