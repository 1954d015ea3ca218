"""A user's own layouts, in a file beside the data."""

import tomllib
from pathlib import Path

import pytest

from tests.reader.reading import Read, read, refusal, workbook, write
from tests.reader.test_check import closebell, define

SAVED = Path("data/closebell-layouts.toml")
FLAGS = (
    "--column",
    "symbol=Papier",
    "--column",
    "close=Slut",
    "--where",
    "Liste=Main",
    "--date-order",
    "dmy",
)


def closes(day, close, header="Dag;Papier;Liste;Slut"):
    return f"{header}\n{day};ABC;Main;{close}\n{day};ABC;Debt;990\n"


def test_the_flags_that_worked_read_tomorrows_file_and_no_other():
    write("data/eod_20240403.csv", closes("03/04/2024", "41,5"))
    write("data/prices.csv", "date,symbol,close\n2024-04-03,XYZ,1.5\n")
    data = ("--data", "data/eod_20240403.csv", "--data", "data/prices.csv")
    output = closebell("check", *data, *FLAGS, "--rates", "NONE", "--date", "2024-04-03", "--save-layout")
    assert output.count("Saved the layout") == 1
    assert tomllib.loads(SAVED.read_text()) == {
        "format": 1,
        "eod_*.csv": {
            "files": "eod_*.csv",
            "headings": ["Liste", "Papier", "Slut"],
            "columns": {"symbol": "Papier", "close": "Slut"},
            "where": {"Liste": ["Main"]},
            "date_order": "dmy",
        },
    }
    write("data/eod_20240405.csv", closes("05/04/2024", "42,25"))
    # The flag is there for some other file, and must not swap this one's days and months.
    assert Read(["data"], date_order="mdy").closes == [
        ("2024-04-03", "ABC", 41.5),
        ("2024-04-03", "XYZ", 1.5),
        ("2024-04-05", "ABC", 42.25),
    ]
    assert Read(["data/eod_20240405.csv"], where={"Liste": "Debt"}).closes == [("2024-04-05", "ABC", 990)]
    assert "Layout: eod_*.csv." in closebell("check", "--data", "data")
    changed = closes("08/04/2024", "43", "Dag;Papier;Liste;Close")
    assert "no column 'Slut', which the layout 'eod_*.csv' expects" in refusal(
        changed, "data/eod_20240408.csv"
    )


def test_saving_again_adds_to_what_is_there_and_keeps_comments():
    write(SAVED, '# Ours.\nformat = 1\n\n[bills]\nfiles = "irx.csv"  # From the web.\nprices = ["IRX"]\n')
    write("data/irx.csv", "Date,Close\n2024-03-18,0.0525\n")
    closebell("check", "--data", "IRX=data/irx.csv", "--rates", "IRX", "--save-layout")
    closebell("check", "--data", "data", "--unit", "IRX=fraction", "--save-layout")
    found = Read(["data"])
    assert (found.rates, found.warnings) == ([("2024-03-18", "IRX", 5.25)], [])
    assert ["# Ours." in SAVED.read_text(), "# From the web." in SAVED.read_text()] == [True, True]


def test_a_symbol_is_never_saved_for_files_of_other_symbols():
    for name in ("600519.SS.csv", "600520.SS.csv", "q_20240318.csv", "q_20240319.csv"):
        write(f"data/{name}", "Date,Close\n2024-03-18,1.5\n")
    data = ["--data=M=data/600519.SS.csv", "--data=A=data/q_20240318.csv", "--data=B=data/q_20240319.csv"]
    assert "under several names" in closebell("check", *data, "--save-layout")
    assert list(tomllib.loads(SAVED.read_text())) == ["format", "600519.SS.csv"]


def test_the_sheet_and_the_code_page_are_saved():
    write("data/r.csv", "date,symbol,close\n2024-03-18,Газпром,1.5\n".encode("cp1251"))
    workbook(
        "data/ABC.xlsx",
        One=[["Date", "Close"], ["2024-03-18", 1]],
        Two=[["Date", "Close"], ["2024-03-18", 2]],
    )
    closebell("check", "--data", "data", "--encoding", "cp1251", "--sheet", "Two", "--save-layout")
    assert [row[1:] for row in Read(["data"]).closes] == [("ABC", 2), ("Газпром", 1.5)]


def test_nothing_is_saved_unless_the_check_passes():
    data = ("--data", write("data/eod.csv", closes("13/04/2024", "41,5")))
    assert "No layout is saved" in closebell("check", define(), *data, *FLAGS, "--save-layout", exits=2)
    assert not SAVED.exists()


def test_a_layout_written_by_hand_lies_over_the_vendors():
    write(SAVED, 'format = 1\n[sme]\nheadings = ["SYMBOL", "SERIES"]\nwhere = { SERIES = "SM" }\n')
    text = "SYMBOL,SERIES,DATE1,CLOSE,PREVCLOSE\nA,EQ,2024-03-18,1,1\nB,SM,2024-03-18,2,2\n"
    assert read(text, "data/any.csv").closes == [("2024-03-18", "B", 2)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 2\n", "`format = 1`"),
        ("format = 1\n[a\n", "not valid TOML"),
        ("format = 1\n[a]\ncolums = {}\n", "layout 'a': Object contains unknown field `colums`"),
        ('format = 1\n[a]\nkind = "price"\n', "Did you mean 'prices'"),
        ('format = 1\n[a]\nrates = "ABC"\n', "rates"),
    ],
)
def test_a_faulty_file_of_layouts_is_refused(text, words):
    write(SAVED, text)
    message = refusal("Date,Close\n2024-03-18,1\n", "data/ABC.csv")
    assert (message.startswith(str(SAVED)), words in message) == (True, True)
