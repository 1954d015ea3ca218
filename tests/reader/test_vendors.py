"""The table of vendors' layouts, held against samples in those layouts."""

import pytest

from closebell.files.reader import ReadOptions
from closebell.files.reader.layouts import vendors
from closebell.files.reader.reading import Reader
from tests.reader import test_kinds
from tests.reader.reading import Read, write
from tests.reader.samples import MON, SAMPLES

FIGURES = {"prices": "close", "rates": "value", "actions": "amount", "universe": "weight"}
# These also keep the series under the vendor's own names.
ALIASED = (
    "ECB history",
    "Bank of Canada",
    "Federal Reserve H.10",
    "Reserve Bank of Australia",
    "Frankfurter",
)
FLAGS = {
    "CME web settlements": {"decimal": "ticks", "columns": {"symbol": "month"}, "where": {"month!": "Total"}}
}


def given(name):
    data, text, *_ = SAMPLES[name]
    write(data.rpartition("=")[2], text)
    return data


@pytest.mark.parametrize("name", SAMPLES)
def test_a_download(name):
    *_, kind, expected = SAMPLES[name]
    found = Read([given(name)], **FLAGS.get(name, {}))
    records = [(file, *row) for file, figure in FIGURES.items() for row in found.rows(file, "symbol", figure)]
    if name in ALIASED:
        assert len(records) == 2 * len(expected)
        records = [record for record in records if record[2] in {symbol for _, symbol, _ in expected}]
    assert records == [(kind, *row) for row in sorted(expected)]
    assert (found.set_aside, "Warning" in found.said) == ([], False)


@pytest.mark.parametrize(
    ("name", "contract"),
    [
        ("CME settlement file", ("ES", "ES202406", "2024-06-21")),
        ("ICE settlement file", ("B", "B 6/1/2024", "2024-04-30")),
        ("NSE derivatives, old", ("IDX", "IDX 28-Mar-2024", "2024-03-28")),
        ("NSE derivatives, new", ("IDX", "IDX24MARFUT", "2024-03-28")),
        ("Cboe futures settlements", ("VX", "VX/J4", "2024-04-17")),
    ],
)
def test_a_settlement_file_also_lists_its_contracts(name, contract):
    first = Read([f"contracts={given(name)}"]).records("contracts")[0]
    assert (first["root"], first["symbol"], str(first["expiry"])) == contract
    assert first["date"] <= MON


def test_a_currency_is_kept_only_where_it_is_the_prices():
    assert Read([given("Yahoo chart")]).records("prices")[0]["currency"] == "GBp"
    for name in ("ECB data service", "Czech National Bank", "National Bank of Poland"):
        assert "currency" not in Read([given(name)]).records("prices")[0]


def test_every_layout_has_a_sample():
    used = set()
    others = [write(f"{at}/ABC.csv", text) for at, text in enumerate(test_kinds.IN_VENDORS_LAYOUTS)]
    for data in [*map(given, SAMPLES.keys() - FLAGS.keys()), *others]:
        options = ReadOptions(units={"RF": "daily"}, date_order="mdy")
        list(Reader(options, print, lambda sheet: used.update(sheet.reading.layouts)).tables([data]))
    assert used == {layout.name for layout in vendors()}
