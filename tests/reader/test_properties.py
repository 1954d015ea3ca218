"""Tables written in random conventions read back equal, and no bytes at all give a traceback."""

import contextlib
import csv
import datetime as dt
import gzip
import io
import json
import random
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from closebell.errors import InputError
from closebell.files.reader import ReadOptions, read_trades
from closebell.files.text import read_text
from tests.reader import test_layouts
from tests.reader.reading import Read, workbook, write

DATES = {
    "%Y-%m-%d": None,
    "%Y%m%d": None,
    "%Y/%m/%d": None,
    "%d/%m/%Y": "dmy",
    "%m/%d/%Y": "mdy",
    "%d.%m.%Y": "dmy",
    "%d-%b-%y": None,
    "%b %d, %Y": None,
    "%A, %d %B %Y": None,
    "%Y-%m-%dT16:00:00-05:00": None,
    "%m/%d/%Y 4:00:00 PM": "mdy",
}
# The group mark and the decimal mark.
NUMBERS = [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\xa0", ",")]
closes = st.dictionaries(
    st.tuples(
        st.dates(dt.date(1980, 1, 1), dt.date(2040, 1, 1)),
        st.sampled_from(["A", "BRK.B", "NA", "LOW", "Société", "7203.T"]),
    ),
    st.integers(1, 10**10),
    min_size=1,
    max_size=12,
)


def spelt(units, places, marks, currency):
    whole, part = divmod(units, 10**places)
    return currency.format(
        f"{whole:,}".replace(",", marks[0]) + (f"{marks[1]}{part:0{places}}" if places else "")
    )


def laid_out(rng, cells, format):
    """The rows of a long or a wide table, header first."""
    case = rng.choice([str.lower, str.upper, str.title])
    if rng.random() < 0.5:
        rows = [[date.strftime(format), symbol, cell, "x"] for (date, symbol), cell in cells.items()]
        order = rng.sample(range(4), 4)
        header = [
            rng.choice(["date", "trade date"]),
            rng.choice(["symbol", "ticker"]),
            rng.choice(["close", "last"]),
            "remark",
        ]
        return [[row[at] for at in order] for row in [list(map(case, header)), *rows]]
    symbols = sorted({symbol for _, symbol in cells} | {"ZZZ"})
    missing = rng.choice(["", "-", "N/A", "#N/A", "null", "NaN", "."])
    dates = sorted({date for date, _ in cells}, reverse=rng.random() < 0.5)
    rows = [
        [date.strftime(format), *(cells.get((date, symbol), missing) for symbol in symbols)] for date in dates
    ]
    return [[case("date"), *symbols], *rows]


def saved(rng, rows):
    if rng.random() < 0.15:
        return "".join(json.dumps(dict(zip(rows[0], row, strict=True))) + "\n" for row in rows[1:]).encode()
    titles = rng.choice([[], [["Closing prices"], []], [["Exported:", "2024-01-31"], ["Currency:", "EUR"]]])
    footer = rng.choice([[], [[], ["Source: a vendor"]], [[""] * len(rows[0])]])
    rows.insert(rng.randrange(1, len(rows) + 1), [])
    text = io.StringIO()
    dialect = {"delimiter": rng.choice(",;\t|"), "lineterminator": rng.choice(["\n", "\r\n", "\r"])}
    csv.writer(text, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), **dialect).writerows(
        [*titles, *rows, *footer]
    )
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data) if rng.random() < 0.2 else data


@settings(max_examples=250)
@given(closes, st.integers(0, 2**32))
def test_a_table_in_any_conventions_reads_back_equal_or_asks_for_a_flag(table, seed):
    rng = random.Random(seed)
    format, marks, places = rng.choice(list(DATES)), rng.choice(NUMBERS), rng.randrange(5)
    currency = rng.choice(["{}", "{}", "${}", "{} €", " {} "])
    cells = {key: spelt(units, places, marks, currency) for key, units in table.items()}
    path = write("prices.csv", saved(rng, laid_out(rng, cells, format)))
    flags = {"date_order": DATES[format], "decimal": "point" if marks[1] == "." else "comma"}
    expected = sorted(
        (str(date), symbol, float(f"{units}e-{places}")) for (date, symbol), units in table.items()
    )
    found = Read([path], **flags)
    assert (found.closes, found.set_aside) == (expected, [])
    # Outside files with semicolons, a lone 1.234 is taken to have a decimal point.
    if marks[0] != "." or places:
        try:
            outcome = Read([path]).closes
        except InputError as error:
            outcome = (
                expected if "Give --date-order" in str(error) or "Give --decimal" in str(error) else error
            )
        assert outcome == expected


def survives(data, name="data.csv"):
    path = write(name, data)
    with contextlib.suppress(InputError):
        Read([path], date=dt.date(2024, 1, 2))
    with contextlib.suppress(InputError):
        list(read_trades([path], ReadOptions(), lambda _: None))
    with contextlib.suppress(InputError):
        read_text(path)


@given(
    st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"\xef\xbb\xbf", b"PAR1", b"{", b"[{", b'"']),
    st.integers(0, 2**32),
)
def test_random_bytes_give_an_error(start, seed):
    rng = random.Random(seed)
    with pytest.raises(InputError, match=r"^prices\.csv"):
        Read([write("prices.csv", start + rng.randbytes(rng.choice([10, 1000, 100_000])))])


SAMPLES = [
    *(
        text
        for test in (
            test_layouts.test_one_series,
            test_layouts.test_several_series,
            test_layouts.test_an_option_chain,
        )
        for text in test.pytestmark[0].args[1]
    ),
    test_layouts.HOLDINGS,
    "date,symbol,action,ratio,amount,cancelled\n2024-01-12,A,split,2:1,,\n2024-01-12,A,dividend,,1,yes\n",
    "date,time,symbol,price\n2024-01-12,09:30:00Z,A,1.5\n",
    '{"date": "2024-01-12", "symbol": "A", "close": 1.5, "more": [1, {"a": null}]}\n' * 2,
]
SCRAPS = [
    b",",
    b"\n",
    b'"',
    b";",
    b"\0",
    b"\xff",
    b"-",
    b"9" * 30,
    b"Date",
    b"Close",
    b"Symbol",
    b"1e308",
    b"0001-01-01",
    b"9999-12-31",
    b" 25:61",
    b"\\ud800",
    b"[",
    b"",
]


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 0, 1, 5, 20])] = rng.choice(SCRAPS)
    return bytes(data)


def test_damaged_tables_give_rows_or_an_error():
    rng = random.Random(7)
    for _ in range(1200):
        survives(
            damaged(rng, rng.choice(SAMPLES).encode()),
            rng.choice(["ABC.csv", "ABC.csv", "prices.csv", "actions.csv", "options.csv", "trades.csv"]),
        )


def test_damaged_binary_files_give_rows_or_an_error():
    rng = random.Random(7)
    columns = {"date": [dt.date(2024, 1, 12)], "symbol": ["A"], "close": [1.5]}
    pq.write_table(pa.table(columns), "good.parquet", compression=None)
    workbook("good.xlsx", data=[list(columns), [values[0] for values in columns.values()]])
    for name, count in (("good.parquet", 200), ("good.xlsx", 6)):
        for _ in range(count):
            data = bytearray(Path(name).read_bytes())
            data[rng.randrange(len(data))] = rng.randrange(256)
            survives(bytes(data))
