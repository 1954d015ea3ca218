"""What a factsheet says, of prices that step at a few dates so that its figures can be checked by hand."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from playwright.sync_api import sync_playwright

import closebell
from closebell.cli.main import main
from closebell.factsheet.heat_map import cells_of
from closebell.factsheet.rules import is_simulated, stand_ins, volatility_target
from closebell.files.definitions import Definitions
from closebell.simulated import shipped_definitions
from tests.desk import sessions
from tests.factsheet.reading import Page
from tests.notebook.desk import DAYS, basket, closes

# From 30 November 2023 to the last trading day of March 2024.
DATES = pd.DatetimeIndex(sessions("2023-11-30", 82))
STEPS = {"2023-11-30": 100, "2023-12-15": 120, "2024-01-16": 60, "2024-02-15": 96, "2024-03-15": 144}
PRICES = pd.Series(STEPS.values(), pd.DatetimeIndex(STEPS), name="A").reindex(DATES).ffill()
HALF = basket({"A": 0.5}, launch_date="2024-01-31")
MARKUP = '</title></style><script>alert(1)</script><img src=x> $\\x$ {{ 7 * 7 }} & "'


@pytest.fixture(scope="module")
def result():
    return closebell.run(HALF, PRICES)


@pytest.fixture(scope="module")
def sheet(result):
    return result.report()


def test_its_figures(sheet):
    # The index makes half of each step: +10%, -25%, +30% and +25%.
    page = Page(sheet.html)
    assert "Close of 28 Mar 2024 1,340.63" in page.text
    months = page.rows("months")
    assert [months["2024"][each] for each in ("Jan", "Feb", "Mar", "Apr", "Year")] == [
        "−25.00",
        "30.00",
        "25.00",
        "",
        "21.88",
    ]
    assert [months["2023"][each] for each in ("Nov", "Dec", "Year")] == ["", "10.00", "10.00"]
    assert page.rows("returns") == {
        "X": {"1 month": "25.00%", "3 months": "21.88%", "Year to date": "21.88%", "Whole period": "34.06%"},
        "A": {"1 month": "50.00%", "3 months": "20.00%", "Year to date": "20.00%", "Whole period": "44.00%"},
    }
    volatility = np.std([*np.log([1.1, 0.75, 1.3, 1.25]), *[0] * 77], ddof=1) * 252**0.5
    risk = page.rows("statistics")
    assert list(risk["X"].values()) == [
        *("30 Nov 2023", "–", f"{volatility:.2%}", "–", "−25.00%", "30.00%", "−25.00%", "75%")
    ]
    assert [risk["X, live"][each] for each in ("From", "Drawdown", "Months up")] == [
        "31 Jan 2024",
        "0.00%",
        "100%",
    ]
    assert risk["A"]["Drawdown"] == "−50.00%"
    assert "from 12 Jan 2024 to 16 Jan 2024, and was made up by 15 Mar 2024" in page.text
    assert {name: row["Weight"] for name, row in page.rows("holdings").items()} == {
        "A": "50.00%",
        "Cash": "50.00%",
    }


def test_it_says_what_is_back_tested_and_that_nothing_is_official(sheet, result):
    page = Page(sheet.html)
    assert "Levels before the launch on 31 Jan 2024 are hypothetical" in page.text
    assert page.italics == ["−25.00", "21.88", "10.00", "10.00"]
    assert "not the official levels" in page.text
    assert "Simulated" not in page.text
    early = Page(result.report(end="2023-12-29", benchmark=False, simulated=True).html)
    assert "The launch date is 31 Jan 2024, so every level here is hypothetical" in early.text
    assert "Simulated data." in early.text
    assert list(early.rows("statistics")) == ["X"]
    assert "Back-tested" not in Page(result.report(start="2024-03-28").html).text


def test_a_benchmark_is_a_symbol_with_its_actions_or_another_index():
    actions = [
        {"date": DAYS[1], "symbol": "SIM-B", "action": "split", "ratio": 2},
        {"date": DAYS[2], "symbol": "SIM-B", "action": "dividend", "amount": 5},
    ]
    data = {"prices": closes(A=[100, 100, 104], **{"SIM-B": [100, 50, 50]}), "actions": actions}
    result = closebell.run([basket({"A": 1}), basket({"A": 2}, id="Y")], data)
    page = Page(result.report(index="X", benchmark="SIM-B").html)
    assert page.rows("returns")["SIM-B"] == {"Whole period": "10.00%"}
    assert "Simulated data." in page.text
    assert "has no launch date, so every level is hypothetical" in page.text
    assert Page(result.report(index="X", benchmark="Y").html).rows("returns")["Y"] == {
        "Whole period": "8.00%"
    }
    with pytest.raises(closebell.InputError, match="The benchmark 'YY' has no closes"):
        result.report(index="X", benchmark="YY")


def test_the_rules_are_those_in_force_at_its_last_close():
    first = basket({"A": "size"}, parameters={"size": 1})
    versions = [
        first,
        first | {"parameters": {"size": 2}, "effective": DAYS[2]},
        first | {"fee": 0.01, "effective": "2025-01-02"},
    ]
    text = Page(closebell.run(versions, closes(A=[100, None, 102])).report().html).text
    assert "Changed with effect from 31 Jan 2024: size from 1 to 2." in text
    assert "size 2 " in text
    assert "0.01" not in text.partition("Rules in force")[2]
    assert "1 close used an input that was carried forward." in text


def test_stand_ins_simulated_data_and_targets_are_read_from_the_definitions():
    shipped = {each.id: each for each in Definitions(shipped_definitions()).indices}
    assert stand_ins([shipped["BALANCED"]]) == [
        "BALANCED measures risk by EWMA, an open stand-in for truVol."
    ]
    counts = {index: len(stand_ins([shipped[index]])) for index in ("DRLVAL", "LOWVOL", "PRISM")}
    assert counts == {"DRLVAL": 2, "LOWVOL": 1, "PRISM": 0}
    assert all(is_simulated([shipped[index]]) for index in ("DRLVAL", "OIL-ER", "EXPROT", "BLEND"))
    sized, aimed = (
        Definitions([basket({"A": formula}, parameters={"target": 0.2})]).indices[0]
        for formula in ("target", "target / stdev(log_return(a), 20)")
    )
    assert [volatility_target(each) for each in (shipped["RC10"], shipped["DRLVAL"], sized, aimed)] == [
        0.1,
        None,
        None,
        0.2,
    ]


def test_an_index_is_marked_for_what_the_indices_that_it_reads_rest_on():
    inner = {
        "id": "LOW",
        "family": "balanced",
        "equity": "SIM-A",
        "bond": "B",
        "rate": "R",
        "seed_days": 2,
        "lag": 1,
    }
    prices = closes(B=[50, 51, 50, 51, 52], R=[1] * 5, **{"SIM-A": [100, 101, 99, 100, 101]})
    text = Page(closebell.run([inner, basket({"LOW": 1})], prices).report(benchmark=False).html).text
    assert "Simulated data." in text
    assert "LOW measures risk by EWMA, an open stand-in" in text


def test_realised_volatility_is_drawn_against_a_target_only_where_there_is_one(sheet):
    index = {"id": "X", "family": "risk-control", "underlying": "A", "returns": "unfunded", "target": 0.1}
    text = Page(
        closebell.run(index | {"seed_days": 5, "checks": "off"}, PRICES + np.arange(82)).report().html
    ).text
    assert "target 10.00%" in text
    assert "Volatility 63 days X Target" in text
    assert "Volatility 63 days X A " in Page(sheet.html).text


def test_a_heat_map_takes_the_median_over_any_third_key():
    grid = {"x": [1, 2], "y": [0.1, 0.2, 0.9], "z": [1, 3, 5]}
    swept = closebell.sweep(basket({"A": "x * y * z"}), grid, closes(A=[100, 110]))
    assert cells_of(swept, "total_return", ["z", "x"]) == pytest.approx(
        np.array([[1, 3, 5], [2, 6, 10]]) * 0.02
    )
    page = Page(swept.report().html)
    assert "Total return median over x" in page.text
    assert page.tables["variants"][1][:5] == ["17", "2", "0.9", "5", "90.00%"]
    assert "x varies" in page.text
    with pytest.raises(closebell.InputError, match="does not vary 'zz'"):
        swept.report(over=["x", "zz"])


def test_the_command_gives_the_same_page_from_files_and_from_a_state(sheet, tmp_path, monkeypatch):
    def command(*arguments, exits=0):
        done = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert done.exit_code == exits, done.output
        return done.output

    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.toml").write_text(closebell.sweep(HALF, {"fee": [0]}, PRICES).toml(0))
    PRICES.rename_axis("date").to_csv("prices.csv")
    files = ("--defs", "x.toml", "--data", "prices.csv")
    command("report", *files)
    command("run", *files[1:], "--state", "state")
    command("report", "X", "--state", "state", "--out", "again.html")
    for name in ("out/factsheet.html", "again.html"):
        assert (tmp_path / name).read_text(encoding="utf-8") == sheet.html

    command("report", *files, "--vary", "weights.a=0.5,2.5", "--out", "sweep.html")
    page = Page((tmp_path / "sweep.html").read_text(encoding="utf-8"))
    assert [row[:3] for row in page.tables["variants"][1:]] == [["0", "0.5", "34.06%"]]
    assert "1 variant did not reach the last day" in page.text
    for arguments, message in (
        (("XX", "--state", "state"), "Did you mean 'X'?"),
        (("--state", "state", "--from", "2025-01-01"), "Its levels run from 2023-11-30 to 2024-03-28"),
        (("--state", "state", "--vary", "fee=0,0.1"), "Give it --defs and --data"),
        ((*files, "--out", "prices.csv"), "must end in .html"),
    ):
        assert message in command("report", *arguments, exits=2)


def test_in_a_browser_users_text_stays_text_nothing_is_fetched_and_it_prints_on_two_pages(sheet, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)("needs Chromium on PATH")
    index = basket({"A": 1}, id=f"{MARKUP}!", name=MARKUP, inputs={"a": MARKUP})
    data = {"prices": {"date": DAYS[:3], "symbol": [MARKUP] * 3, "close": [1, 2, 3]}}
    closebell.run(index, data).report(tmp_path / "index.html", note=MARKUP)
    closebell.sweep(index, {"name": [MARKUP, "<i>$^$\x00日本"]}, data).report(
        tmp_path / "sweep.html", note=MARKUP
    )
    sheet.save(tmp_path / "plain.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu"], timeout=180_000
        )
        page, asked, said = browser.new_page(offline=True), [], []
        page.set_default_timeout(180_000)
        page.on("request", lambda request: request.url.startswith("data:") or asked.append(request.url))
        page.on("console", lambda message: said.append(message.text))
        addresses = [(tmp_path / f"{name}.html").as_uri() for name in ("index", "sweep", "plain")]
        for address in addresses[:2]:
            page.goto(address)
            assert page.locator("h1").text_content() == page.locator(".note").text_content() == MARKUP
            assert page.locator("script, img, svg i").count() == 0
        page.goto(addresses[2])
        assert page.locator("figure svg").count() == 6
        assert [page.pdf(format=paper).count(b"/Type /Page\n") for paper in ("A4", "Letter")] == [2, 2]
        browser.close()
    assert (asked, said) == (addresses, [])
