"""Folders, file formats, tables in memory, large files and the limits."""

import datetime as dt
import gzip
import os
import subprocess
import sys
import tracemalloc
import zipfile
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from closebell.errors import InputError
from closebell.files.reader import ReadOptions, delimited, read_tables, spill, streams, tables_from, workbooks
from tests.reader.reading import Read, read, refusal, workbook, write

CLEAN = "date,symbol,close\n2024-03-04,A,472.65\n2024-03-05,A,473.1\n"
CLOSES = [("2024-03-04", "A", 472.65), ("2024-03-05", "A", 473.1)]
DATES = [dt.date(2024, 3, 4), dt.date(2024, 3, 5)]
COLUMNS = {"date": DATES, "symbol": ["A", "A"], "close": [472.65, 473.1]}
SHEET = [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]
RECORDS = [
    '{"date": "2024-03-04", "symbol": "A", "close": 472.65}',
    '{"close": "473.1", "symbol": "A", "date": "2024-03-05"}',
]


def test_a_folder_is_read_by_its_names():
    for name in ("data/Prices-2024.CSV", "data/prices - Copy.csv", "data/~$prices.xlsx", "data/README.md"):
        write(name, CLEAN)
    found = Read(["data"])
    assert found.closes == CLOSES
    assert "did not read prices - Copy.csv." in found.said


def test_a_folder_of_downloads_is_read_whole():
    write("data/ABC.csv", "Date,Close\n2024-03-04,1\n")
    write("data/brk.csv", "Date,Close\n2024-03-04,2\n")
    assert Read(["data"]).closes == [("2024-03-04", "ABC", 1), ("2024-03-04", "BRK", 2)]


def test_paths_that_hold_no_data():
    write("prices.csv", CLEAN)
    os.mkdir("empty")
    os.mkfifo("pipe")
    for path, words in (
        ("price.csv", "Did you mean 'prices.csv'"),
        ("A=gone.csv", "gone.csv does not exist"),
        ("empty", "no data files"),
        ("pipe", "Save it as a file"),
    ):
        with pytest.raises(InputError, match=words):
            Read([path])


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        "\n".join(RECORDS),
        "[\n" + ",\n".join(RECORDS) + "\n]",
    ],
)
def test_a_format_is_known_by_its_content(content):
    assert read(content, "prices.txt").closes == CLOSES


def test_json_lines_with_bad_lines_and_a_late_key():
    extra = [
        '{"date": "2024-03-06", "symbol": "A", "close": NaN}',
        '{"date": "2024-03-07", "symbol": "A", "close": true}',
        '{"date": "2024-',
    ]
    found = read("\n".join([*[RECORDS[0]] * 300, *extra, RECORDS[1][:-1] + ', "volume": 7}']), "prices.jsonl")
    assert list(found.reasons) == [301, 302, 303]
    assert found.records("prices")[-1] == {
        "line": 304,
        "date": "2024-03-05",
        "symbol": "A",
        "close": 473.1,
        "volume": 7,
    }


def test_parquet():
    pq.write_table(pa.table(COLUMNS | {"close": pa.array(COLUMNS["close"], pa.float32())}), "a.parquet")
    pd.DataFrame({"A": COLUMNS["close"]}, index=pd.to_datetime(DATES).tz_localize("Asia/Tokyo")).to_parquet(
        "b.parquet"
    )
    assert Read(["a.parquet"]).closes == Read(["b.parquet"]).closes == CLOSES


def test_sheets_are_read_by_their_names_or_chosen():
    rates = [["date", "symbol", "value"], [DATES[0], 7203, 5.25]]
    found = Read([workbook("book.xlsx", Prices=SHEET, rates=rates)])
    assert (found.closes, found.rates) == (CLOSES, [("2024-03-04", "7203", 5.25)])
    path = workbook("two.xlsx", First=rates, Second=SHEET)
    with pytest.raises(InputError, match=r"'First', 'Second'\. Choose with --sheet"):
        Read([path])
    assert Read([path], sheet="second").closes == CLOSES


@pytest.mark.parametrize(
    "table",
    [
        COLUMNS,
        [dict(zip(COLUMNS, row, strict=True)) for row in SHEET[1:]],
        COLUMNS | {"close": [Decimal("472.65"), Decimal("473.1")], "date": pd.to_datetime(DATES).to_numpy()},
        pa.table(COLUMNS),
        pa.table(COLUMNS).to_batches()[0],
        pd.DataFrame(COLUMNS | {"volume": pd.array([None, 5], "Int64")}),
        pd.DataFrame(COLUMNS)
        .astype({"date": "datetime64[ns]", "symbol": "category"})
        .set_index(["date", "symbol"]),
        pd.DataFrame({"A": COLUMNS["close"], "B": [None, None]}, index=pd.to_datetime(DATES)),
        pd.DataFrame(
            [[472.65, 1], [473.1, 1]],
            pd.to_datetime(DATES).rename("Date"),
            pd.MultiIndex.from_tuples([("Close", "A"), ("Open", "A")], names=["Price", "Ticker"]),
        ),
    ],
    ids=lambda table: type(table).__name__,
)
def test_tables_in_memory(table):
    (found,) = tables_from("prices", table)
    assert (found.dates, found.lines, found.source) == (DATES, [1, 2], "prices")
    assert (found.columns["symbol"], found.columns["close"]) == (COLUMNS["symbol"], COLUMNS["close"])


@pytest.mark.parametrize(
    ("name", "table", "words"),
    [
        ("price", COLUMNS, "Did you mean 'prices'"),
        ("prices", "prices.csv", "of type str"),
        ("prices", COLUMNS | {"close": [1]}, "columns of 1 and 2 rows"),
        ("prices", COLUMNS | {"symbol": "A"}, "one value under 'symbol'"),
        ("prices", SHEET, "no record"),
    ],
)
def test_what_is_no_table(name, table, words):
    with pytest.raises(InputError, match=words):
        list(tables_from(name, table))


def large(rows):
    days = [dt.date(2000, 1, 1) + dt.timedelta(n) for n in range(rows // 100)]
    return [f"{day},S{n},{n + 100}.{day.day},{'' if n == 7 else n}\n" for day in days for n in range(100)]


def test_arrow_and_the_csv_module_give_the_same_rows_and_lines(monkeypatch):
    rows = large(120_000)
    rows[20_000] = "2000-07-19,S0,-1,0\n"
    rows[20_001] = '2000-07-19," S1 ",101.19,1\n'
    rows[110_000:110_002] = ["\n", '2003-01-05,S1,"$1,01",1\n']
    path = write("prices.csv", "date,symbol,close,volume\n" + "".join(rows))
    by_arrow, parse = [], delimited.Delimited._by_arrow
    monkeypatch.setattr(
        delimited.Delimited, "_by_arrow", lambda *given: by_arrow.append(parse(*given)) or by_arrow[-1]
    )
    fast = Read([path])
    assert [block is not None for block in by_arrow] == [True, True, False]
    monkeypatch.setattr(delimited, "ARROW_FROM_BYTES", 10**12)
    slow = Read([path])
    assert fast.tables == slow.tables
    assert list(fast.reasons) == list(slow.reasons) == [20_002, 110_003]
    assert sum(len(table.lines) for table in fast.tables) == 119_997
    assert fast.tables[-1].lines[-1] == 120_001


def test_a_large_file_is_not_held_in_memory(monkeypatch):
    monkeypatch.setattr(spill, "_MOST_IN_MEMORY", 10_000)
    monkeypatch.setattr(streams, "_PIECE", 100_000)
    read(CLEAN)
    peaks = []
    for rows in (20_000, 60_000):
        path = write("prices.csv", "date,symbol,close,volume\n" + "".join(large(rows)))
        tracemalloc.start()
        assert sum(len(table.lines) for table in read_tables([path], ReadOptions(), print)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_a_small_file_imports_no_heavy_library():
    script = "import sys; from closebell.files.reader import *\n"
    script += "list(read_tables(['prices.csv'], ReadOptions(), print)); print(*sys.modules)"
    write("prices.csv", CLEAN)
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "closebell.files.reader.rows" in modules
    assert not {"pyarrow", "pandas", "python_calamine"} & set(modules)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (
            gzip.compress(CLEAN.encode() + b"9" * 20_000_000, mtime=0),
            "line 4: it is over the limit of 1,000,000 characters",
        ),
        ("date," * 30_000, "the limit is 20,000"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        ("<!DOCTYPE html><html>Sign in</html>", "a web page"),
        (b"%PDF-1.4", "a PDF"),
        (b"PK\x03\x04" + bytes(100), "cannot be read as a workbook"),
        (b"PAR1" + bytes(100), "cannot be read as Parquet"),
        ("2024-03-04,A,1\n2024-03-05,A,1\n", "no row names the columns"),
        ("date,symbol,close,close\n2024-03-04,A,1,2\n", "2 columns could be `close`"),
        ("date,symbol,close\n" + "soon,A,1\n" * 5000, "line 2: `date` is 'soon'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_read_is_refused(content, words):
    message = refusal(content)
    assert message.startswith("prices.csv")
    assert words in message


def test_archives_and_outsize_workbooks_are_refused(monkeypatch):
    with zipfile.ZipFile("data.zip", "w") as archive:
        archive.writestr("prices.csv", CLEAN)
    with pytest.raises(InputError, match="Unzip it"):
        Read(["data.zip"])
    monkeypatch.setattr(workbooks, "LARGEST_WORKBOOK_BYTES", 10_000)
    with pytest.raises(InputError, match="10,000 bytes, the limit"):
        Read([workbook("book.xlsx", prices=SHEET)])


def test_a_workbook_with_a_cell_in_the_far_corner_does_not_end_the_process():
    import openpyxl

    book = openpyxl.load_workbook(workbook("book.xlsx", prices=SHEET))
    book["prices"]["XFD1048576"] = 1
    book.save("book.xlsx")
    with pytest.raises(InputError, match="very far from its table"):
        Read(["book.xlsx"])
