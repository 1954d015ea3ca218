"""Dates, numbers, encodings and stray rows: read rightly, or refused with the flag that settles them."""

import datetime as dt

import pytest

from closebell.errors import InputError
from closebell.files.reader import ReadOptions, read_trades
from tests.reader.reading import read, refusal, write

HEADER = "date,symbol,close\n"


def dates(*cells, **options):
    found = read(HEADER + "".join(f'"{cell}",A,1\n' for cell in cells), **options)
    assert not found.set_aside
    return [record["date"] for record in found.records("prices")]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-04", "2024/3/4", "2024.03.04", "20240304", "2024年3月4日", "２０２４-03-04", "04.03.2024"),
        *(
            "4 Mar 2024",
            "4-MAR-24",
            "04MAR2024",
            "March 4th, 2024",
            "Mon, 04 Mar 2024",
            "4. März 2024",
            "4 mars 2024",
        ),
        *(
            "2024-03-04 00:00:00-05:00",
            "2024-03-04T00:00:00Z",
            "2024-03-04T21:00:00.000Z",
            "2024-03-04 4:00 PM",
        ),
        *(
            "2024-03-04T00:00:00+09:00",
            "45355",
            "45355.0",
            "45355.667",
            "1709586000",
            "1709586000000",
            "20240304.0",
        ),
    ],
)
def test_spellings_of_a_date(cell):
    assert dates(cell) == ["2024-03-04"]


def test_the_whole_column_decides_the_order_however_far_down():
    many = [f"0{day}/02/2024" for day in range(1, 10)] * 1000
    assert dates(*many, "13/02/2024")[0] == "2024-02-01"
    assert dates(*many, "02/13/2024")[0] == "2024-01-02"


def test_an_order_that_nothing_decides_is_asked_for():
    message = refusal(f"{HEADER}01/01/2024,A,1\n01/02/2024,A,1\n")
    assert "line 3: '01/02/2024' could be 2024-01-02 or 2024-02-01" in message
    assert "--date-order dmy or --date-order mdy" in message
    assert dates("01/02/2024", date_order="dmy") == ["2024-02-01"]
    assert dates("01/02/2024", "01/13/2024", date_order="dmy") == ["2024-01-02", "2024-01-13"]


def test_both_orders_in_one_column_are_refused():
    assert "line 3: '01/14/2024' cannot be read day first" in refusal(
        f"{HEADER}13/01/2024,A,1\n01/14/2024,A,1\n"
    )


def test_two_digit_years():
    assert dates("1/2/62", "12/31/99", "1/2/24") == ["1962-01-02", "1999-12-31", "2024-01-02"]
    assert dates("15/01/24", "16/01/24") == ["2024-01-15", "2024-01-16"]
    assert "--date-order ymd" in refusal(f"{HEADER}24/01/15,A,1\n24/01/16,A,1\n")
    assert dates("24/01/15", "24/01/16", date_order="ymd") == ["2024-01-15", "2024-01-16"]


def test_a_utc_stamp_after_midnight_needs_the_zone():
    assert "--timezone" in refusal(f"{HEADER}2024-03-05T01:00:00Z,A,1\n")
    assert dates("2024-03-05T01:00:00Z", timezone="America/New_York") == ["2024-03-04"]
    assert dates("2024-03-03T15:00:00Z", timezone="Asia/Tokyo") == ["2024-03-04"]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *(
            ("1 000,125", 1000.125),
            ("1,234.5", 1234.5),
            ("1.234,5", 1234.5),
            ("1\xa0234,5", 1234.5),
            ("1'234.5", 1234.5),
            ("12,34,567.8", 1234567.8),
        ),
        *(
            ("$ 12.5", 12.5),
            ("12,5 €", 12.5),
            ("USD 12.5", 12.5),
            ("1.25E+01", 12.5),
            ("1,25e1", 12.5),
            ("１２.５", 12.5),
        ),
        *(
            ("5.25%", 5.25),
            ("5,25 %", 5.25),
            ("25 bp", 0.25),
            ("(0.5)", -0.5),
            ("−0.5", -0.5),
            ("-$.5", -0.5),
            ("0,125", 0.125),
        ),
    ],
)
def test_spellings_of_a_number(cell, value):
    assert read(f"date;symbol;value\n2024-03-04;R;{cell}\n", "rates.csv").rates == [
        ("2024-03-04", "R", value)
    ]


@pytest.mark.parametrize(
    ("text", "point", "comma"), [("2024-03-04;A;1.234", 1.234, 1234), ('2024-03-04,A,"1,234"', 1234, 1.234)]
)
def test_a_mark_that_nothing_decides_is_asked_for(text, point, comma):
    text = HEADER.replace(",", text[10]) + text
    assert "line 2" in (message := refusal(text))
    assert "--decimal point or --decimal comma" in message
    assert [read(text, decimal=mark).closes[0][2] for mark in ("point", "comma")] == [point, comma]


def test_the_whole_column_decides_the_mark_however_far_down():
    text = "date;symbol;close\n" + "2024-03-04;A;1.234\n" * 9000
    assert read(f"{text}2024-03-05;A;1.234,5\n" + "2024-03-05;A;1.234,5\n" * 3000).closes[0][2] == 1234
    assert read(f"{text}2024-03-05;A;1.25\n").closes[0][2] == 1.234


def test_one_mistyped_comma_does_not_turn_prices_into_thousands():
    found = read(HEADER + "2024-03-04,A,95.125\n" * 5 + '2024-03-05,A,"95,5"\n')
    assert ({close for *_, close in found.closes}, list(found.reasons)) == ({95.125}, [7])


@pytest.mark.parametrize(
    "cell",
    ["0", "-5", "NaN", "inf", "1e999", "n/a", "", "#DIV/0!", "about 5", "5%", "5M", "1_0", "1.2.3", "5 6"],
)
def test_an_unusable_price_is_set_aside_with_its_line(cell):
    found = read(f"{HEADER}2024-03-04,A,1.5\n\n2024-03-05,A,{cell}\n2024-03-06,A,1.5\n")
    assert [date for date, *_ in found.closes] == ["2024-03-04", "2024-03-06"]
    (row,) = found.set_aside
    assert (row.source, row.at) == ("prices.csv", 4)
    assert row.reason.startswith("`close` is ")
    assert cell in row.reason


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("2024-02-30,A,1,1\n", "`date` is '2024-02-30'"),
        (",A,1,1\n", "`date` is missing"),
        ("2024-03-05,,1,1\n", "`symbol` is missing"),
        ("2024-03-05,#REF!,1,1\n", "A spreadsheet has spoilt it"),
        ("2024-03-05,A,1,234.5,7\n", "It has 5 cells"),
        ("2024-03-05,A,1,234.5,\n", "It has 5 cells"),
        ("2024-03-05;A;1;1\n", "`date` is"),
        ("2024-03-05,A,1", "cut short"),
    ],
)
def test_a_damaged_row_is_set_aside(row, reason):
    found = read(f"date,symbol,close,volume\n2024-03-04,A,1.5,1\n{row}")
    assert found.closes == [("2024-03-04", "A", 1.5)]
    assert reason in found.reasons[3]


def test_a_bad_volume_does_not_cost_the_close():
    found = read("date,symbol,close,volume\n2024-03-04,A,1.5,lots\n2024-03-05,A,1.5,1.2M\n")
    assert found.rows("prices", "close", "volume") == [
        ("2024-03-04", 1.5, None),
        ("2024-03-05", 1.5, 1_200_000),
    ]
    assert "line 2" in found.said


def test_titles_units_totals_and_repeated_headers_are_passed_over():
    rows = [
        "sep=,",
        "My prices",
        "",
        HEADER.upper(),
        ",,USD",
        "2024-03-04,A,1.5",
        " ",
        ",,",
        HEADER,
        "2024-03-05,A,2",
    ]
    found = read("\n".join([*rows, "Total,,3.5", "Source: somebody, somewhere, 2024, all rights reserved"]))
    assert (found.closes, found.set_aside) == ([("2024-03-04", "A", 1.5), ("2024-03-05", "A", 2)], [])
    assert "Passed over lines 6, 10, 13, 14" in found.said


@pytest.mark.parametrize(
    "text",
    [
        "Date,Open,Close\n2024-03-04,1,2\nDate,Close,Open\n2024-03-05,2,1\n",
        "Date,ABC\n2024-03-04,41\n\nDate,XYZ\n2024-03-05,52\n",
        "Date,Close\n2024-03-04,1\n2024-03-05,1\nDate,Open,Close\n2024-03-06,2,1\n",
    ],
)
def test_a_second_table_in_the_file_is_refused(text):
    assert "Keep one table to a file" in refusal(text, "ABC.csv")


def test_an_unclosed_quote_cannot_swallow_rows():
    text = 'date,symbol,close,note\n2024-03-04,A,1,"oops\n2024-03-05,A,1,\n2024-03-06,A,1,\n'
    assert "line 2: a quotation mark" in refusal(text)
    found = read('date,symbol,close,note\n2024-03-04,A,1,"two\nlines"\n2024-03-05,A,1,5" disk\n')
    assert [record["line"] for record in found.records("prices")] == [2, 4]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    found = read(f"{HEADER}2024-03-04,Société,€1.5\n".encode(encoding))
    assert found.closes == [("2024-03-04", "Société", 1.5)]
    assert ("--encoding" in found.said) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Газпром", "cp1251"), ("中国石油", "gbk"), ("トヨタ", "cp932")]
)
def test_another_scripts_code_page_is_asked_for_only_where_it_matters(name, encoding):
    text = f"{HEADER}2024-03-04,{name},1.5\n"
    assert "--encoding" in refusal(text.encode(encoding))
    assert read(text.encode(encoding), encoding=encoding).closes[0][1] == name
    assert read(text, encoding=encoding).closes[0][1] == name
    assert read(f"date,symbol,close,name\n2024-03-04,A,1.5,{name}\n".encode(encoding)).closes[0][1] == "A"


def test_cancellations_keep_their_place_and_need_only_their_key():
    rows = [
        "2024-03-04,A,Dividend,0.5,",
        "2024-03-04,A,dividend,,TRUE",
        "2024-03-04,A,DIVIDEND,0.5,no",
        "2024-03-04,A,split,,",
    ]
    found = read("\n".join(["date,symbol,action,amount,Cancelled", *rows]), "actions.csv")
    assert [(table.lines, table.cancel) for table in found.tables] == [
        ([2], False),
        ([3], True),
        ([4], False),
    ]
    assert found.tables[1].columns == {"symbol": ["A"], "action": ["dividend"]}
    assert found.reasons == {5: "A split needs `ratio`."}
    (table,) = read("date,symbol,value,cancelled\n2024-03-04,R,,yes\n", "rates.csv").tables
    assert (table.cancel, table.columns) == (True, {"symbol": ["R"]})


def trades(text, name="trades.csv", warn=print, **options):
    lists = read_trades([write(name, text)], ReadOptions(**options), warn)
    return [(trade.time.isoformat(), trade.symbol, trade.price) for each in lists for trade in each]


def test_trades():
    expected = [("2024-07-01T09:30:00.250000-04:00", "A", 1.5)]
    said = []
    text = "time,symbol,price\n2024-07-01T09:30:00.25-04:00,A,1.5\n2024-07-01T09:31:00-04:00,A,0\n"
    assert trades(text, warn=said.append) == expected == trades(text, "ticks.csv")
    assert "trades.csv, line 3: `price` is 0" in said[0]
    assert not read(text, "ticks.csv").tables
    local = "Date,Time,Ticker,Price\n1 Jul 2024,09:30:00.25,A,1.5\n"
    assert trades(local, timezone="America/New_York") == expected
    with pytest.raises(InputError, match=r"line 2: .* --timezone"):
        trades(local)
    assert trades(f"{HEADER}2024-07-01,A,1.5\n", "closes.csv") == []


@pytest.mark.parametrize(
    "options",
    [
        {"timezone": "New York"},
        {"timezone": "../x"},
        {"encoding": "hex"},
        {"close": "split"},
        {"values": {"ratin": "A"}},
        {"units": {"R": "%"}},
    ],
)
def test_a_wrong_option_is_refused(options):
    with pytest.raises(InputError, match=r"^--"):
        ReadOptions(date=dt.date(2024, 1, 1), **options)
