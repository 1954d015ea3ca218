"""Dividends that must not count twice, and the warnings about data that reads well and looks wrong."""

import pytest

import closebell
from closebell.files.reader import ReadOptions, spill
from tests.book.trackers import DAYS, tracker
from tests.reader.reading import Read, read, write

HEADER = "date,symbol,close\n"
ACTIONS = "date,symbol,action,ratio,amount\n"


def levels(*data, **options):
    result = closebell.run(tracker("X", "A"), data, read_options=ReadOptions(**options))
    return list(result.series("X").values())


def download(header, *rows):
    return write(
        "A.csv", f"Date,{header}\n" + "".join(f"{day},{row}\n" for day, row in zip(DAYS, rows, strict=False))
    )


# A holder is neither richer nor poorer: 80 splits two for one, and pays 0.25 on each new share.
FLAT = pytest.approx([1000] * 3)


@pytest.mark.parametrize("close", [None, "adjusted", "raw"])
@pytest.mark.parametrize("with_actions", [False, True])
def test_a_dividend_and_a_split_count_once_whichever_closes_are_taken(close, with_actions):
    rows = ["80,39.75,0,1", "80,39.75,0,1", "39.75,39.75,0.25,2", "39.75,39.75,0,1"]
    data = [download("Close,Adj Close,Dividend Amount,Split Coefficient", *rows)]
    actions = write("actions.csv", f"{ACTIONS}{DAYS[2]},A,split,2,\n{DAYS[2]},A,dividend,,0.25\n")
    assert levels(*[actions] * with_actions, *data, close=close) == FLAT


def test_a_split_that_the_raw_closes_already_include_counts_once():
    rows = ["40,39.75,0,0", "40,39.75,0,0", "39.75,39.75,0.25,2", "39.75,39.75,0,0"]
    path = download("Close,Adj Close,Dividends,Stock Splits", *rows)
    assert levels(path, close="raw") == FLAT
    assert "already include it" in Read([path], close="raw").reasons[4]


def test_a_lone_close_beside_dividends_is_taken_as_adjusted_and_says_so():
    path = download("Close,Dividends", "39.75,0", "39.75,0", "39.75,0.25", "39.75,0")
    assert levels(path) == FLAT
    assert "If they are raw, give --close raw" in Read([path]).said


def test_tables_in_memory_are_kept_from_counting_twice_too():
    prices = {"date": DAYS[:4], "symbol": ["A"] * 4, "adj close": [39.75] * 4}
    actions = [{"date": DAYS[2], "symbol": "A", "action": "dividend", "amount": 0.25}]
    result = closebell.run(tracker("X", "A"), {"actions": actions, "prices": prices})
    assert list(result.series("X").values()) == FLAT
    assert len(result.rejects) == 1


def test_the_choice_of_closes_is_told_and_can_differ_by_symbol():
    text = "date,ticker,close,adjClose\n2024-03-04,A,10,9\n2024-03-04,B,20,19\n"
    found = read(text, "export.csv")
    assert [row[2] for row in found.closes] == [9, 19]
    assert "from 'adjClose' are taken as adjusted" in found.said
    assert [row[2] for row in read(text, "export.csv", close_of={"A": "raw"}).closes] == [10, 19]
    assert [row[2] for row in read(text, "prices.csv").closes] == [10, 20]


def test_a_split_is_kept_beside_plain_closes_that_do_not_show_it():
    prices = write("prices.csv", f"{HEADER}2024-03-04,A,25\n2024-03-05,A,26\n")
    found = Read([prices, write("actions.csv", f"{ACTIONS}2024-03-05,A,split,4,\n")])
    assert (len(found.records("actions")), found.set_aside) == (1, [])


@pytest.mark.parametrize("in_memory", [3, 400_000])
def test_two_values_for_one_date_are_reported_across_files(monkeypatch, in_memory):
    monkeypatch.setattr(spill, "_MOST_IN_MEMORY", in_memory)
    rows = "".join(f"2024-03-04,S{number},10\n" for number in range(300))
    data = [
        write("a/prices.csv", HEADER + rows),
        write("b/prices.csv", HEADER + rows.replace("S299,10", "S299,11")),
    ]
    (warning,) = Read(data).warnings
    assert "b/prices.csv, line 301: S299 is 11 on 2024-03-04, but 10 on a/prices.csv, line 301" in warning


def test_two_quotes_for_one_contract_are_reported():
    rows = [
        f"2024-03-04,A,2024-03-15,{right},95,1,{ask}\n"
        for right, ask in (("C", 2), ("P", 3), ("C", 2), ("P", 4))
    ]
    (warning,) = read("date,underlying,expiry,right,strike,bid,ask\n" + "".join(rows), "options.csv").warnings
    assert "line 5: it gives other values for the same record of 2024-03-04 than those on line 3" in warning


def test_many_warnings_of_a_kind_are_counted():
    found = read(HEADER + "".join(f"2024-03-04,S{n},10\n2024-03-04,S{n},11\n" for n in range(12)))
    assert (len(found.warnings), "7 more" in found.warnings[-1]) == (6, True)


def test_a_rate_in_the_wrong_unit():
    text = (
        "date,symbol,value\n2024-03-04,F,0.0533\n2024-03-04,B,533\n2024-03-04,P,5.33\n2021-03-04,LOW,0.04\n"
    )
    found = read(text, "rates.csv")
    assert [
        "--unit F=fraction" in found.warnings[0],
        "--unit B=bp" in found.warnings[1],
        len(found.warnings),
    ] == [True, True, 2]
    found = read(text, "rates.csv", units={"F": "fraction", "B": "bp"})
    assert ([value for *_, value in found.rates], found.warnings) == ([0.04, 5.33, 5.33, 5.33], [])


def test_coupons_as_fractions():
    text = (
        "date,id,price,coupon,maturity,par_outstanding,rating_sp\n2024-03-04,X,99,0.0525,2030-01-15,1e9,A\n"
    )
    assert "--unit coupon=fraction" in read(text, "bonds.csv").said
    assert read(text, "bonds.csv", units={"coupon": "fraction"}).records("bonds")[0]["coupon"] == 5.25


def test_one_symbol_in_two_spellings_is_reported():
    assert "'ABC' and 'abc'" in read(f"{HEADER}2024-03-04,ABC,10\n2024-03-05,abc,10\n").said
    data = [
        write("prices.csv", f"{HEADER}2024-03-04,ABC,10\n"),
        write("actions.csv", f"{ACTIONS}2024-03-05,abc,dividend,,1\n"),
    ]
    assert "'ABC' and 'abc'" in Read(data).said
