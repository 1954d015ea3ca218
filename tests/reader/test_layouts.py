"""Vendors' layouts, with invented numbers."""

import datetime as dt

import pytest

from tests.reader.reading import Read, read, refusal, workbook, write

ONE = [("2024-01-12", "ABC", 1234.5), ("2024-01-16", "ABC", 1240.25)]
TWO = [
    ("2024-01-12", "ABC", 1234.5),
    ("2024-01-12", "LOW", 50.0),
    ("2024-01-16", "ABC", 1240.25),
    ("2024-01-16", "LOW", 51.0),
]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Open,High,Low,Close,Adj Close,Volume\n2024-01-12,1,2,3,1300,1234.5,7\n2024-01-16,1,2,3,1310,1240.25,8",
        "Date,Open,Close*,Adj Close**,Volume\nJan 16 2024,1,1310,1240.25,-\nJan 12 2024,1,1300,1234.5,-\n",
        "Date, Close/Last, Volume, Open\n01/16/2024, $1240.25, 5, $1\n01/12/2024, $1234.5, 6, $2\n",
        '\ufeff"Date","Price","Open","Vol.","Change %"\n"Jan 16, 2024","1,240.25","1","1.2M","0.4%"\n'
        '"Jan 12, 2024","1,234.50","1","-","-0.1%"\n',
        '"Spliced from two series, as of 1914. "\n\n"Citation: somebody, 2019."\n"Date","ABC"\n"1/12/2024","1234.5"\n'
        '"1/16/2024","1240.25"\n',
        "observation_date,ABC\n2024-01-12,1234.5\n2024-01-15,\n2024-01-16,1240.25\n",
        "timestamp,1. open,4. close,5. adjusted close\n2024-01-16,1,2,1240.25\n2024-01-12,1,2,1234.5\n",
        "Price,Close,High,Volume\nTicker,ABC,ABC,ABC\nDate,,,\n2024-01-12,1234.5,1,2\n2024-01-16,1240.25,1,2\n",
        "Datum;Schlusskurs;Volumen\n12.01.2024;1.234,50 €;1.000\n16.01.2024;1.240,25 €;2.000\n",
        ",,Adj\nDate,Close,Close\n2024-01-12,1300,1234.5\n2024-01-16,1310,1240.25\n",
        "<TICKER>,<PER>,<DATE>,<CLOSE>\nABC,D,20240112,1234.5\nABC,D,20240116,1240.25\n",
        "date,index,level,revision,status\n2024-01-12,ABC,1234.5,0,ok\n2024-01-16,ABC,1240.25,0,ok\n",
        "Security,ABC\nStart Date,2024-01-01\nEnd Date,2024-02-01\n\n"
        "Date,PX_LAST\n2024-01-12,1234.5\n2024-01-16,1240.25\n",
    ],
)
def test_one_series(text):
    found = read(text, "ABC_download.csv")
    assert (found.closes, found.set_aside) == (ONE, [])


@pytest.mark.parametrize(
    "text",
    [
        "Date,ABC,LOW\n2024-01-12,1234.5,50\n2024-01-15,,#N/A\n2024-01-16,1240.25,51\n",
        ",ABC,LOW\n2024-01-12,1234.5,50\n2024-01-16,1240.25,51\n",
        "Ticker,ABC,LOW\nDate,,\n2024-01-12,1234.5,50\n2024-01-16,1240.25,51\n",
        "Price,Close,Close,Open,Open\nTicker,ABC,LOW,ABC,LOW\nDate,,,,\n2024-01-12,1234.5,50,1,1\n2024-01-16,1240.25,51,1,1\n",
        "Ticker,ABC,ABC,LOW,LOW\nPrice,Open,Close,Open,Close\nDate,,,,\n2024-01-12,1,1234.5,1,50\n2024-01-16,1,1240.25,1,51\n",
        ",ABC,,LOW,\nDates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME\n2024-01-12,1234.5,1,50,1\n2024-01-16,1240.25,1,51,1\n",
        "Date,ABC,,Date,LOW\n2024-01-12,1234.5,,2024-01-16,51\n2024-01-16,1240.25,,2024-01-12,50\n",
        "Index,ABC.Open,ABC.Close,LOW.Open,LOW.Close\n2024-01-12,1,1234.5,1,50\n2024-01-16,1,1240.25,1,51\n",
        "Ticker,Trade Date,Last\nABC,2024-01-12,1234.5\nLOW,2024-01-12,50\nABC,2024-01-16,1240.25\nLOW,2024-01-16,51\n",
    ],
)
def test_several_series(text):
    found = read(text, "export.csv")
    assert (found.closes, found.set_aside) == (TWO, [])


def test_a_ticker_that_is_also_a_heading_stays_a_ticker():
    found = read("Date,AAA,BBB,CCC,NAV\n2024-01-12,41,42,43,44\n", "export.csv")
    assert [row[1:] for row in found.closes] == [("AAA", 41), ("BBB", 42), ("CCC", 43), ("NAV", 44)]


def test_a_download_without_its_close_is_not_taken_for_a_wide_table():
    assert "--column close=HEADING" in refusal("Date,Open,High,Low\n2024-01-12,41,42,43\n", "ABC.csv")
    found = read("Date,Open,High,Low\n2024-01-12,41,42,43\n", "ABC.csv", columns={"close": "high"})
    assert found.closes == [("2024-01-12", "ABC", 42)]


def test_rates_are_told_from_prices_and_the_user_can_overrule():
    text = "DATE,R3M\n2024-01-12,5.25\n2024-01-15,.\n2024-01-16,-0.5\n2024-01-17,0\n"
    found = read(text, "R3M.csv")
    assert found.rates == [("2024-01-12", "R3M", 5.25), ("2024-01-16", "R3M", -0.5), ("2024-01-17", "R3M", 0)]
    assert (found.set_aside, "--prices SYMBOL" in found.said) == ([], True)
    assert read(text, "R3M.csv", prices=["R3M"]).closes == [("2024-01-12", "R3M", 5.25)]
    assert read(text, "R3M.csv", "prices").closes == [("2024-01-12", "R3M", 5.25)]
    assert read("Date,Close\n2024-01-12,4.1\n", "^TNX.csv", rates=["^TNX"]).rates == [
        ("2024-01-12", "^TNX", 4.1)
    ]


def test_a_price_that_starts_low_is_still_a_price():
    rows = "".join(f"{dt.date(2020, 1, 1) + dt.timedelta(n)},{5 + n / 10}\n" for n in range(400))
    assert len(read(f"Date,ABC\n{rows}", "export.csv").closes) == 400


def test_one_symbol_of_a_long_table_can_be_a_rate():
    found = read("date,symbol,close\n2024-01-12,ABC,10\n2024-01-12,R,-1\n", rates=["R"])
    assert (found.closes, found.rates) == ([("2024-01-12", "ABC", 10)], [("2024-01-12", "R", -1)])


def test_symbol_equals_file_names_one_series_and_picks_from_many():
    assert read("Date,S&P 9\n2024-01-12,99\n", "x.csv", "ES=F").closes == [("2024-01-12", "ES=F", 99)]
    assert read("date,symbol,close\n2024-01-12,^X,99\n", "x.csv", "Y").closes == [("2024-01-12", "Y", 99)]
    for many in (
        "Date,ABC,LOW\n2024-01-12,99,50\n",
        "date,symbol,close\n2024-01-12,ABC,99\n2024-01-12,LOW,50\n",
    ):
        assert read(many, "x.csv", "LOW").closes == [("2024-01-12", "LOW", 50)]
        assert "Did you mean 'ABC'" in refusal(many, "x.csv", "ABD")
    assert "--data SYMBOL=FILE" in refusal("Date,Close\n2024-01-12,99\n", "HistoricalData_17.csv")


QUOTES = [
    ("2024-03-01", "ABC", dt.date(2024, 3, 15), "C", 95.0, 6.0, 6.5),
    ("2024-03-01", "ABC", dt.date(2024, 3, 15), "P", 95.0, 0.0, 0.25),
]
SIDES = "Expiration Date,Calls,Last Sale,Bid,Ask,Strike,Puts,Last Sale,Bid,Ask\n"
BOTH = ",ABC240315C00095000,1,6,6.5,95.000,ABC240315P00095000,1,0,0.25\n"


@pytest.mark.parametrize(
    "text",
    [
        f"ABC (A Fund),100.5,1.5\nMar 01 2024 @ 20:42 ET,Bid,0,Ask,0,Vol,7\n{SIDES}03/15/2024{BOTH}",
        f'\nA Fund,Last: 100.5,Change:  1.5\n"Date: March 1, 2024 at 4:31 PM EST",Bid: 1\n{SIDES}Fri Mar 15 2024{BOTH}',
        "ticker,expiry,option_type,strike,lastPrice,bid,ask,spot_date,lastTradeDate\n"
        "ABC,2024-03-15,call,95.0,1,6,6.5,2024-03-01,2024-02-20 19:31:27+00:00\n"
        "ABC,2024-03-15,put,95.0,1,0,0.25,2024-03-01,2024-02-21 19:31:27+00:00\n",
        "As of 2024-03-01\ncontractSymbol,lastTradeDate,strike,lastPrice,bid,ask\n"
        "ABC240315C00095000,2024-02-20,95,1,6,6.5\nABC240315P00095000,2024-02-20,95,1,0,0.25\n",
        "[QUOTE_DATE],Root,Expiration,Put Bid,Put Ask,Strike,Call Bid,Call Ask\n"
        "2024-03-01,ABC,2024-03-15,0,0.25,95,6,6.5\n",
        ",,,Puts,,,Calls,\nDate,Root,Expiry,Bid,Ask,Strike,Bid,Ask\n2024-03-01,ABC,2024-03-15,0,0.25,95,6,6.5\n",
    ],
)
def test_an_option_chain(text):
    found = read(text, "quotedata.csv")
    assert found.rows("options", "underlying", "expiry", "right", "strike", "bid", "ask") == QUOTES
    assert not found.set_aside


def test_a_chain_taken_before_the_close_is_pointed_out():
    assert "11:05" in read(f"Mar 01 2024 @ 11:05 ET,Bid,0\n{SIDES}03/15/2024{BOTH}", "quotedata.csv").said


HOLDINGS = (
    "Name,Asset Class,Par Value,CUSIP,ISIN,Price,Location,YTM (%),Maturity,Coupon (%),Effective Date\n"
    'A CASH FUND,Money Market,"9,000.00",1.23E+08,US0000000001,1,United States,4.5,-,5,4-Feb-09\n'
    'A CORP,Fixed Income,"1,500.00",0000AB,US0000000002,94.5,United States,5.25,1-Feb-77,4.9,13-May-19\n'
    'B PLC,Fixed Income,"2,500.00",0000AC,US0000000003,80,United Kingdom,6,15-Jul-14,4.25,15-Jul-14\n'
)


def test_fund_holdings_take_what_they_lack_from_flags():
    assert "--date 2024-01-31" in refusal(HOLDINGS, "holdings.csv")
    found = read(HOLDINGS, "holdings.csv", date=dt.date(2024, 3, 1), values={"rating_sp": "A"})
    assert found.rows("bonds", "id", "price", "maturity", "country", "rating_sp", "par_outstanding") == [
        ("2024-03-01", "US0000000002", 94.5, dt.date(2077, 2, 1), "US", "A", None),
        ("2024-03-01", "US0000000003", 80, dt.date(2114, 7, 15), "GB", "A", None),
    ]
    assert list(found.reasons) == [2]
    assert "--set par_outstanding=" in found.said
    assert "`par_outstanding` is given as 'lots'" in refusal(
        HOLDINGS, "h_20240301.csv", values={"par_outstanding": "lots"}
    )


def test_the_date_comes_from_the_title_then_the_flag_then_the_name():
    titled = 'A Fund\nFund Holdings as of,"Mar 04, 2024"\nInception Date,"Jan 05, 2007"\n\xa0\n'
    titled += f'{HOLDINGS}\xa0\n"Legal words, and more."\n'
    flag = {"date": dt.date(2024, 3, 5)}
    cases = [(titled, flag), (HOLDINGS, flag), (HOLDINGS, {})]
    dates = [read(text, "h_2024-03-06.csv", **options).rows("bonds")[0][0] for text, options in cases]
    assert dates == ["2024-03-04", "2024-03-05", "2024-03-06"]


def test_downloads_of_dividends_and_splits():
    data = [
        write("ABC (1).csv", "Date,Dividends\n2024-01-12,0.25\n"),
        write("ABC (2).csv", "Date,Stock Splits\n2024-01-16,3:2\n"),
    ]
    rows = Read(data).rows("actions", "symbol", "action", "ratio", "amount")
    assert rows == [("2024-01-12", "ABC", "dividend", None, 0.25), ("2024-01-16", "ABC", "split", 1.5, None)]


def test_a_list_of_members():
    text = 'Ticker,GICS Sector,Market Cap ($m),RBP\nNA,Energy,"1,500.5",85%\n7203,n/a,2.5B,0.5\n'
    found = read(text, "members.csv", "BIG", date=dt.date(2024, 1, 12))
    assert found.rows("universe", "universe", "symbol", "industry", "market_cap", "rbp") == [
        ("2024-01-12", "BIG", "7203", None, 2.5e9, 0.5),
        ("2024-01-12", "BIG", "NA", "Energy", 1_500_500_000, 0.85),
    ]


def test_a_misspelt_optional_column_is_pointed_out():
    assert (
        "--column industry=indsutry"
        in read("date,universe,symbol,indsutry\n2024-01-12,U,A,Oil\n", "universe.csv").said
    )


def test_an_index_providers_workbook():
    rows = [[], ["As of:", "May 16, 2025"], [], ["Effective date ", "ABC"], [dt.date(2024, 1, 12), 1234.5]]
    rows += [[dt.date(2024, 1, 16), 1240.25], [], ["DISCLAIMER\n\nLaunched on March 4, 1957."]]
    found = Read([workbook("export.xlsx", Notes=[["Made for a test"]], Graph=rows)])
    assert (found.closes, found.set_aside) == (ONE, [])
    assert [record["line"] for record in found.records("prices")] == [5, 6]
