"""The vendors' own files. Each is read a second time here, with its layout spelled out, and every value compared."""

import csv
import datetime as dt
import gzip

import pytest

from tests.reader.reading import Read


@pytest.fixture
def downloads(shared):
    return shared / "data" / "downloads"


def lines(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def day(text, format):
    return str(dt.datetime.strptime(text, format).replace(tzinfo=dt.UTC).date())


def number(text):
    return float(text.replace("$", "").replace(",", ""))


@pytest.mark.parametrize(
    ("name", "options", "kind", "symbol", "above", "format", "column", "count"),
    [
        ("AAPL_nasdaq.csv", {}, "closes", "AAPL", 1, "%m/%d/%Y", 1, 20),
        ("DJIA_measuringworth.csv", {}, "closes", "DJIA", 5, "%m/%d/%Y", 1, 36_863),
        ("DTB3_fred_newformat.csv", {}, "rates", "DTB3", 1, "%Y-%m-%d", 1, 6521),
        ("USD3MTD156N_fred.csv", {}, "rates", "USD3MTD156N", 1, "%Y-%m-%d", 1, 8786),
        ("NDX_TR_investing.csv", {}, "closes", "NDX_TR", 1, "%b %d, %Y", 1, 5472),
        ("SHY_yahoo.csv", {}, "closes", "SHY", 1, "%Y-%m-%d", 5, 4627),
        ("SPY_yahoo.csv", {}, "closes", "SPY", 1, "%Y-%m-%d", 5, 7025),
        ("SPY_yahoo.csv", {"close": "raw"}, "closes", "SPY", 1, "%Y-%m-%d", 4, 7025),
        ("SP500TR_yahoo_webtable.csv", {}, "closes", "SP500TR", 1, "%b %d %Y", 5, 8598),
        ("SPY_alphavantage.csv", {}, "closes", "SPY", 1, "%Y-%m-%d", 5, 5558),
        ("SPY_alphavantage.csv", {"close": "raw"}, "closes", "SPY", 1, "%Y-%m-%d", 4, 5558),
    ],
)
def test_a_series(downloads, name, options, kind, symbol, above, format, column, count):
    rows = [row for row in lines(downloads / name)[above:] if row[column] not in ("", ".")]
    found = Read([downloads / name], **options)
    assert len(rows) == count
    assert getattr(found, kind) == sorted((day(row[0], format), symbol, number(row[column])) for row in rows)
    assert not found.set_aside
    assert "Warning" not in found.said


def test_dividends_come_with_raw_closes_only(downloads):
    path = downloads / "SPY_alphavantage.csv"
    paid = [(row[0], "SPY", "dividend", float(row[7])) for row in lines(path)[1:] if float(row[7])]
    assert len(paid) > 80
    assert Read([path], close="raw").rows("actions", "symbol", "action", "amount") == paid
    assert not Read([path]).records("actions")


def test_the_s_and_p_workbook_agrees_with_another_source(downloads, shared):
    found = Read([f"SP500={downloads / 'SP500_spdji_export.xls'}"])
    ours = {date: close for date, _, close in found.closes}
    assert (len(ours), min(ours), max(ours), found.set_aside) == (2528, "2015-04-30", "2025-05-16", [])
    other = {
        row[0]: float(row[2]) for row in lines(shared / "data/multi-asset/prices.csv.gz") if row[1] == "SP500"
    }
    both = [date for date in other if date >= "2015-04-30"]
    assert len(both) > 1300
    assert [ours[date] for date in both] == pytest.approx([other[date] for date in both], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "date", "above", "format"),
    [
        ("cboe_quotetable_spy_2020-06-22.dat.gz", "2020-06-22", 3, "%m/%d/%Y"),
        ("cboe_quotetable_spy_2023-09-14.csv.gz", "2023-09-14", 4, "%a %b %d %Y"),
    ],
)
def test_a_cboe_quote_table(downloads, tmp_path, name, date, above, format):
    expected = [
        (date, "SPY", day(row[0], format), right, float(row[11]), float(row[bid]), float(row[bid + 1]))
        for row in lines(downloads / name)[above:]
        for right, bid in (("C", 4), ("P", 15))
    ]
    # Under the name that Cboe gives it, which has neither the symbol nor the date.
    (copy := tmp_path / "quotedata.dat").write_bytes(gzip.decompress((downloads / name).read_bytes()))
    assert quotes(Read([copy])) == sorted(expected)


def test_a_yfinance_chain(downloads):
    path = downloads / "yfinance_spy_2026-05-01.csv.gz"
    expected = [
        ("2026-05-01", "SPY", row[1], row[2][0].upper(), float(row[3]), float(row[5]), float(row[6]))
        for row in lines(path)[1:]
    ]
    assert quotes(Read([path])) == sorted(expected)


def quotes(found):
    assert not found.set_aside
    rows = found.rows("options", "underlying", "expiry", "right", "strike", "bid", "ask")
    return [(date, name, str(expiry), *rest) for date, name, expiry, *rest in rows]


def test_ishares_holdings(downloads):
    path = downloads / "ishares_usig_holdings_2023-05-30.csv.gz"
    found = Read([path], values={"rating_sp": "A"}, columns={"par_outstanding": "Par Value"})
    # The first holding is a cash fund.
    assert "'Asset Class' is Money Market are not read" in found.said
    assert not found.set_aside
    expected = []
    for row in lines(path)[2:]:
        # No bond that is held in 2023 matures before 2023, so '14 is a century bond's 2114.
        year = int(row[17][-2:])
        maturity = day(f"{row[17][:-2]}{year + (2000 if year >= 23 else 2100)}", "%d-%b-%Y")
        expected.append(
            ("2023-05-30", row[8], number(row[10]), number(row[18]), maturity, number(row[6]), "A")
        )
    bonds = found.rows("bonds", "id", "price", "coupon", "maturity", "par_outstanding", "rating_sp")
    assert [(*bond[:4], str(bond[4]), *bond[5:]) for bond in bonds] == sorted(expected)
    in_the_us = {row[8] for row in lines(path)[2:] if row[11] == "United States"}
    assert {bond["id"] for bond in found.records("bonds") if bond["country"] == "US"} == in_the_us
