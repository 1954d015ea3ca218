"""Each kind of trouble that downloads bring: mixed rows, nested JSON, odd headers, and dates that mislead."""

import datetime as dt
import json

import pytest
from msgspec import structs

from closebell.files.delivery import Delivery
from closebell.messages.records import KINDS
from tests.reader.reading import Read, read, refusal, workbook, write

CLOSES = [("2024-03-18", "ABC", 41.5), ("2024-03-19", "ABC", 42.25)]
# Midnight in New York on those days.
STAMPS = [1710734400, 1710820800]

BHAVCOPY = (
    "SYMBOL, SERIES, DATE1, PREV_CLOSE, CLOSE_PRICE\n"
    "ABC, EQ, 18-Mar-2024, 40, 41.5\nABC, N2, 18-Mar-2024, 990, 990\n"
)
HOLDINGS = (
    'A fund\nFund Holdings as of,"Mar 18, 2024"\n\nTicker,Sector,Asset Class,Weight (%),Notional Value,Price\n'
    "ABC,Energy,Equity,99,990,41.5\nUSD,Cash and/or Derivatives,Cash,1,10,100\n"
)
BARS = {"ticker": "ABC", "results": [{"v": 5, "o": 1, "c": 41.5, "t": STAMPS[0] * 1000}]}
BARS["results"].append({"v": 5, "o": 1, "c": 42.25, "t": STAMPS[1] * 1000})
SPLITS = "execution_date,ticker,split_from,split_to\n2024-03-18,ABC,2,3\n2024-03-19,XYZ,10,1\n"
YFINANCE = "Price,Close,Volume\nTicker,ABC,ABC\nDate,,\n2024-03-18,41.5,1\n2024-03-19,42.25,1\n"
FACTORS = "A note.\n\n,Mkt-RF,RF\n20240318,  0.5,  0.02\n20240319, -0.5,  0.02\n"
NEW_YORK_FED = "Effective Date,Rate Type,Rate (%)\n03/18/2024,SOFR,5.31\n03/18/2024,EFFR,5.33\n"
SDMX = "KEY,FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS,UNIT,UNIT_MULT\nA.B.C,B,2024-03-18,3.9,3,PC,0\n"


def chain(title):
    return (
        f'An index,Last: 100\n"{title}",Bid: 1\nExpiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask\n'
        "Fri Jun 21 2024,ABC240621C00100000,4,5,100,ABC240621P00100000,2,3\n"
    )


def delayed(stamp, count=1):
    options = [{"option": f"ABC240621C{n + 1:05}000", "bid": 4, "ask": 5} for n in range(count)]
    return json.dumps({"timestamp": stamp, "data": {"options": options, "symbol": "^ABC", "close": 100}})


IN_VENDORS_LAYOUTS = [BHAVCOPY, HOLDINGS, json.dumps(BARS), SPLITS, YFINANCE, FACTORS, NEW_YORK_FED, SDMX]
IN_VENDORS_LAYOUTS += [chain("Date: March 18, 2024 at 5:00 PM EDT"), delayed("2024-03-18 22:00:00")]


def test_a_share_is_not_replaced_by_its_issuers_bond():
    found = read(BHAVCOPY, "bhav.csv")
    assert (found.closes, "'SERIES' is N2 are not read" in found.said) == (CLOSES[:1], True)
    assert read(BHAVCOPY, "bhav.csv", where={"series": "n2"}).closes == [("2024-03-18", "ABC", 990)]


def test_where_takes_several_values_wildcards_and_exclusions():
    text = "date,symbol,close,board\n" + "".join(f"2024-03-18,{n}X,1,{n}\n" for n in ("A1", "A2", "B", "[B]"))

    def symbols(where):
        return [symbol for _, symbol, _ in read(text, where=where).closes]

    assert symbols({"board": ["A1", "[B]"]}) == ["A1X", "[B]X"]
    assert symbols({"board": "A*"}) == ["A1X", "A2X"]
    assert symbols({"board!": "A*", "close": "1"}) == ["BX", "[B]X"]
    assert "did nothing" in read(text, where={"bord": "B"}).said


def test_kinds_far_apart_in_a_large_file_are_still_told_apart():
    rows = [
        f"2024-03-18,S{n},{close},{board}\n" for board, close in (("X", 1), ("Y", 2)) for n in range(9000)
    ]
    assert "--where board=X" in refusal("date,symbol,close,board\n" + "".join(rows))


def test_a_correction_with_a_remark_or_a_time_is_no_other_kind():
    text = "date,symbol,close,note,saved\n2024-03-18,A,1,,Mon 17:00\n2024-03-18,A,2,typo,Tue 09:00\n"
    assert "This later one counts" in read(text).said


@pytest.mark.parametrize("root", ["option_symbol", "root"])
def test_an_adjusted_contract_is_another_underlyings(root):
    cells = ["ABC   240621C00100000", "ABC1  240621C00100000"] if root != "root" else ["ABC", "ABC1"]
    rows = [f"2024-03-18,ABC,{cell},2024-06-21,100,C,{n + 1},{n + 2}\n" for n, cell in enumerate(cells)]
    found = read(f"date,underlying,{root},expiry,strike,right,bid,ask\n" + "".join(rows), "options.csv")
    assert found.rows("options", "underlying", "bid") == [("2024-03-18", "ABC", 1), ("2024-03-18", "ABC1", 2)]


def test_a_funds_holdings_are_a_universe_without_its_cash():
    assert read(HOLDINGS, "h.csv", "U").rows("universe", "universe", "symbol") == [("2024-03-18", "U", "ABC")]
    rows = [
        ["Fund Name:", "A trust"],
        ["Holdings:", "As of 18-Mar-2024"],
        [],
        ["Ticker", "Weight"],
        ["ABC", 60],
    ]
    assert Read([f"U={workbook('h.xlsx', one=rows)}"]).rows("universe", "symbol") == [("2024-03-18", "ABC")]


def test_a_history_with_its_sector_is_still_prices():
    text = "date,symbol,close,sector,country\n2024-03-18,ABC,41.5,Oil,US\n2024-03-19,ABC,42.25,Oil,US\n"
    assert read(text, "export.csv", "ABC").closes == CLOSES


ROWS = [{"date": date, "close": close} for date, _, close in CLOSES]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "document",
    [
        BARS,
        BARS["results"],
        {"symbol": "ABC", "errors": [], "links": [{"next": None}], "data": {"history": ROWS}},
        [{"page": 1, "symbol": "ABC", "rows": ROWS[:1]}, {"page": 2, "symbol": "ABC", "rows": ROWS[1:]}],
        {"s": "ok", "t": STAMPS, "o": [1, 1], "c": [41.5, 42.25], "v": [5, 5]},
        {"dataset": {"column_names": ["Date", "Close"], "data": [list(row.values()) for row in ROWS]}},
        {
            "Meta Data": {"2. Symbol": "ABC"},
            "Daily": {row["date"]: {"4. close": row["close"]} for row in ROWS},
        },
        {"observations": [{"d": row["date"], "ABC": {"v": str(row["close"])}} for row in ROWS]},
    ],
)
def test_json_as_web_services_send_it(document, indent):
    assert read(json.dumps(document, indent=indent), "ABC.json").closes == CLOSES


def test_json_with_a_table_for_each_symbol_loses_none():
    found = read(json.dumps({"bars": {"ABC": ROWS, "XYZ": ROWS[:1]}}), "response.json")
    assert found.closes == sorted([*CLOSES, ("2024-03-18", "XYZ", 41.5)])


def test_json_on_one_very_long_line():
    assert len(text := delayed("2024-03-18 22:00:00", 21_000)) > 1_000_000
    assert len(read(text, "ABC.json").records("options")) == 21_000
    assert "not valid JSON" in refusal(text[:5000], "ABC.json")


def test_tickers_that_are_short_field_names_stay_tickers():
    found = read("Date,T,O,C,V\n2024-03-18,41,42,43,44\n", "export.csv")
    assert [row[1:] for row in found.closes] == [("C", 43), ("O", 42), ("T", 41), ("V", 44)]


def test_tickers_that_are_headings_in_a_frame_of_pandas():
    found = read(",ABC,DATA\n2024-03-18,41.5,50\n", "export.csv")
    assert found.closes == [CLOSES[0], ("2024-03-18", "DATA", 50)]


def test_one_symbol_in_two_currencies_is_two_kinds():
    assert "--where ccy=USD" in refusal("date,symbol,close,ccy\n2024-03-18,A,11,USD\n2024-03-18,A,10,EUR\n")


def test_joined_columns_as_programs_save_them():
    found = read(SPLITS.replace(",2,3", ",2E+00,3.0").replace(",10,", ",,"), "splits.csv")
    assert (found.rows("actions", "ratio"), list(found.reasons)) == ([("2024-03-18", 1.5)], [3])
    text, joined = "date,root,month,close\n2024-03-18,{},202406.0,1.5\n", {"symbol": "{root}{month}"}
    assert read(text.format("ES"), columns=joined).closes[0][1] == "ES202406"
    assert "--encoding" in refusal(text.format("Газ").encode("cp1251"), columns=joined)


def test_a_split_from_two_columns():
    assert read(SPLITS, "splits.csv").rows("actions", "symbol", "action", "ratio") == [
        ("2024-03-18", "ABC", "split", 1.5),
        ("2024-03-19", "XYZ", "split", 0.1),
    ]


@pytest.mark.parametrize(
    "above",
    [
        "Start Date,2024-03-01\n\n,ABC,XYZ\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n",
        "Start,2024-03-01,\nFrequency,D,\nName,Alpha,Omega\nCode,ABC,XYZ\nCURRENCY,U$,U$\n",
        "ABC,XYZ\n",
    ],
)
def test_headers_of_several_rows_or_a_cell_short(above):
    found = read(f"{above}2024-03-18,41.5,50\n2024-03-19,42.25,\n", "export.csv")
    assert (found.closes, found.set_aside) == (sorted([*CLOSES, ("2024-03-18", "XYZ", 50)]), [])


@pytest.mark.parametrize(
    "text",
    [
        '"Date","Close"\n"1",2024-03-18,41.5\n"2",2024-03-19,42.25\n',
        "Data,Otwarcie,Zamknięcie,Wolumen\n2024-03-18,1,41.5,5\n2024-03-19,1,42.25,5\n",
        "日付,始値,終値\n2024/3/18,1,41.5\n2024/3/19,1,42.25\n",
        "Titre :;Un indice\nCode série :;ABC.B.X.Y\nSource :;Une banque\n2024-03-18;41,5\n2024-03-19;42,25\n",
    ],
)
def test_one_series_under_an_odd_header(text):
    assert read(text, "ABC.csv").closes == CLOSES


def test_rates_under_a_vendors_codes():
    assert read(SDMX, "ecb.csv", "ESTR").rates == [("2024-03-18", "ESTR", 3.9)]
    assert [row[1:] for row in read(NEW_YORK_FED, "fed.csv").rates] == [("EFFR", 5.33), ("SOFR", 5.31)]


@pytest.mark.parametrize(
    "title",
    [
        "Date: March 28, 2024 at 5:00 PM EDT",
        "Date: 2024년 3월 28일 오후 5:00 GMT-4",
        "Date: 2024年3月29日 上午6:00 GMT+9",
        "Date: 28. März 2024 um 22:00 GMT+1",
        "Date: 28 de marzo de 2024, 17:00 GMT-4",
        # Good Friday, the Saturday, and Monday before the bell.
        "Date: March 29, 2024 at 5:00 PM EDT",
        "Date: March 30, 2024 at 11:00 AM EDT",
        "Date: April 1, 2024 at 7:00 AM EDT",
    ],
)
def test_a_snapshot_belongs_to_the_last_session_before_it(title):
    found = read(chain(title), "abc_20240402.csv")
    assert (found.rows("options"), "It was taken" in found.said) == ([("2024-03-28",)] * 2, False)


def test_a_snapshot_stamped_in_utc_after_midnight():
    assert read(delayed("2024-03-19 02:00:00"), "x.json").rows("options", "underlying") == [
        ("2024-03-18", "ABC")
    ]


def test_stamps_in_utc_that_are_no_eastern_midnights_keep_their_day():
    def days(*stamps):
        return [
            row[0][-2:]
            for row in read("Date,Close\n" + "".join(f"{s},1\n" for s in stamps), "ABC.csv").closes
        ]

    assert days("2024-03-07T21:00Z", "2024-03-08T21:00Z") == ["07", "08"]
    # A market that never shuts has Saturdays too.
    assert days("2024-03-09T16:00Z", "2024-03-10T16:00Z") == ["09", "10"]


def test_yfinances_lone_close_is_adjusted_already():
    data = [
        write("ABC.csv", YFINANCE),
        write("actions.csv", "date,symbol,action,amount\n2024-03-19,ABC,dividend,1"),
    ]
    assert (Read(data).records("actions"), len(Read(data).set_aside)) == ([], 1)
    assert len(Read(data, close="raw").records("actions")) == 1


def test_a_split_of_zero_is_none():
    text = "Date,Close,Dividends,Stock Splits\n2024-03-18,41.5,0.0,0.0\n2024-03-19,42.25,0.5,0.0\n"
    found = read(text, "ABC.csv", close="raw")
    assert (found.rows("actions", "action"), found.set_aside) == ([("2024-03-19", "dividend")], [])


def test_a_currency_keeps_its_case():
    text = "date,symbol,close,ccy\n2024-03-18,A,250,GBp\n2024-03-18,B,2.5,GBP\n2024-03-18,C,£3,\n"
    assert [each.get("currency") for each in read(text).records("prices")] == ["GBp", "GBP", None]


def test_contracts_need_no_date():
    for text, dates in (
        ("root,contract,expiry\nES,ESH24,2024-03-15\n", ["1980-01-01"]),
        (
            "date,root,symbol,expiry\n,ES,ESH24,2024-03-15\n2023-06-01,ES,ESM24,2024-06-21\n",
            ["1980-01-01", "2023-06-01"],
        ),
    ):
        found = read(text, "listing_20240101.csv").rows("contracts", "symbol", "expiry")
        assert (found[0][1:], [row[0] for row in found]) == (("ESH24", dt.date(2024, 3, 15)), dates)


def test_no_record_has_a_default_that_an_empty_cell_would_miss():
    """The reader gives None for an empty cell, so an optional field must mean just that by it."""
    fields = [field for kind in KINDS.values() for field in structs.fields(kind) if not field.required]
    assert {field.default for field in fields} == {None}


def test_contracts_with_no_date_are_in_every_span_of_dates():
    text = "date,root,symbol,expiry\n,ES,ESH24,2024-03-15\n2023-06-01,ES,ESM24,2024-06-21\n"
    sent = Delivery(read(text, "contracts.csv").tables, today=dt.date(2024, 3, 1), start=dt.date(2024, 1, 1))
    assert [table.columns["symbol"] for table in sent] == [["ESH24"]]
