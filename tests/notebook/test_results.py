"""What a run and a sweep give a notebook."""

import dataclasses
import datetime as dt
import pickle
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import closebell
from closebell import gallery
from closebell.files.definitions import Definitions
from closebell.files.definitions_out import as_toml
from closebell.simulated import Market, shipped_definitions, simulate
from tests.notebook.desk import DAYS, basket, closes

PRICES = closes(A=[100, 150, 75, 150], B=[100, 100, 100, 200])
LATE = basket({"B": 1}, id="<b>$1 & $2", base_date=DAYS[2])


@pytest.fixture(scope="module")
def result():
    return closebell.run([basket({"A": 1}), LATE], PRICES)


@pytest.fixture(scope="module")
def swept():
    # At 3 times, A's fall of a half takes the level below 0.
    return closebell.sweep(basket({"A": "days_held * size"}), {"size": [0.5, 3], "days_held": [0, 1]}, PRICES)


def test_levels_and_statistics_as_frames(result):
    frame = result.to_pandas()
    assert frame.index.equals(DAYS[:4])
    assert frame.fillna(0).to_dict("list") == {LATE["id"]: [0, 0, 1000, 2000], "X": [1000, 1500, 750, 1500]}
    row = result.to_pandas("statistics").loc["X"]
    assert (row["first_date"], row["days"], row["total_return"], row["drawdown"]) == (DAYS[0], 4, 0.5, -0.5)
    assert row["volatility"] == pytest.approx(np.log([1.5, 0.5, 2]).std(ddof=1) * 252**0.5)
    assert np.isnan(row["annual_return"])
    assert result.to_pandas("doubts").empty
    with pytest.raises(closebell.InputError, match="Did you mean 'statistics'"):
        result.to_pandas("statistic")


def test_names_stay_text_in_a_display_and_a_plot(result):
    assert "<td>&lt;b&gt;$1 &amp; $2</td>" in result._repr_html_()
    assert "<td>1,500.00</td>" in result._repr_html_()
    axes = result.plot(ax=Figure().subplots())
    assert list(axes.lines[1].get_ydata()) == [1000, 1500, 750, 1500]
    label = axes.get_legend().get_texts()[0]
    assert (label.get_text(), label.get_parse_math()) == (LATE["id"], False)


def test_a_result_is_still_only_its_tables(result):
    assert list(vars(result)) == list(dataclasses.asdict(result))
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result
    with pytest.raises(closebell.InputError, match="has only its tables"):
        copy.weights("X")


def test_weights_are_refused_if_the_data_is_no_longer_that_of_the_levels():
    frame = PRICES.copy()
    result = closebell.run(basket({"A": 1}), frame)
    frame.iloc[1, 0] = 151
    with pytest.raises(closebell.InputError, match="The data of X has changed"):
        result.weights()


def test_a_sweep_goes_by_variant_number(swept):
    assert swept.to_pandas()[1].tolist() == [1000, 1250, 937.5, 1406.25]
    table = swept.to_pandas("statistics")
    assert table.loc[1, ["size", "days_held", "last_level"]].tolist() == [0.5, 1, 1406.25]
    assert table["halted"].notna().tolist() == [False, False, False, True]
    assert swept.weights(table["drawdown"].idxmin())["A"].tolist() == pytest.approx([0.5] * 4)
    assert list(swept.run(3).series("X").values()) == [1000, 2500]
    assert "4 variants of X" in swept._repr_html_()
    assert len(swept.plot(ax=Figure().subplots()).lines) == 4
    cells = swept.plot("total_return", ax=Figure().subplots()).collections[0].get_array()
    assert cells.tolist() == [[0, 0], [0.40625, None]]
    for variant in (4, "best", 1.0):
        with pytest.raises(closebell.InputError, match="Give its number, from 0 to 3"):
            swept.toml(variant)
    with pytest.raises(closebell.InputError, match="Did you mean 'launch_date'"):
        swept.toml(0, launch_day=DAYS[1])


def test_a_variants_toml_gives_its_bits_with_the_index_and_calendar_that_it_needs(tmp_path):
    data = {name: table for _, name, table in simulate(Market(start=dt.date(2025, 6, 2)), ["multi_asset"])}
    calendar = {"name": "OURS", "like": "XNYS", "closed": [dt.date(2025, 10, 13)]}
    blend = {
        "id": "BLEND",
        "family": "vol-blend",
        "stock": "SIM-EQUITY",
        "bond": "SIM-BOND-2Y",
        "calendar": "OURS",
    }
    top = basket(
        {"BLEND": "min(2, target / stdev(log_return(blend), window))"}, rate="SIM-CASH", calendar="OURS"
    )
    top |= {"parameters": {"target": 0.01, "window": 5}, "name": 'A "name"\nwith [index] \x1b'}
    file = {"calendar": [calendar], "index": [blend, top, basket({"SIM": 1}, id="UNREAD")]}
    swept = closebell.sweep(
        file, {"target": np.linspace(0.001, 0.004, 8)[:2], "window": [9, 20]}, data, index="X"
    )

    text = swept.toml(np.int64(3), id="LIVE", launch_date=pd.Timestamp("2025-12-01"))
    (tmp_path / "live.toml").write_text(text)
    written = tomllib.loads(text)["index"]
    assert [each["id"] for each in written] == ["BLEND", "LIVE"]
    assert (written[1]["name"], written[1]["launch_date"]) == (top["name"], dt.date(2025, 12, 1))
    live = closebell.run(tmp_path / "live.toml", data).to_pandas()["LIVE"].dropna()
    assert len(live) > 100
    assert live.to_dict() == swept.to_pandas()[3].dropna().to_dict()


def test_every_shipped_definition_is_written_out_whole(tmp_path):
    closure = {"closure": [{"calendar": "XNYS", "date": dt.date(2025, 10, 13), "reason": "A storm"}]}
    for source in (*shipped_definitions(), *gallery.entries().values(), closure):
        given = Definitions([source])
        (tmp_path / "again.toml").write_text(as_toml(given))
        again = Definitions([tmp_path / "again.toml"])
        assert (again.indices, again.closures) == (given.indices, given.closures)


def test_only_the_calls_that_need_pandas_or_matplotlib_import_them():
    program = """
import sys, closebell, closebell.cli.run, closebell.cli.sweep
index = {"id": "X", "family": "basket", "inputs": {"a": "A"}, "weights": {"a": 1}}
result = closebell.run(index, {"prices": [{"date": "2024-01-02", "symbol": "A", "close": 50}]})
result._repr_html_()
print(sorted({"pandas", "polars", "matplotlib", "jinja2"} & set(sys.modules)))
sys.modules["pandas"] = None
print(result.statistics[0]["days"], "1,000.00" in result.report().html)
result.to_pandas()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "[]\n1 True\n", done.stderr
    assert done.stderr.endswith("pandas is not installed: pip install pandas\n")
