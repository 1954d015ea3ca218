"""`closebell sweep`."""

import csv
from pathlib import Path

import pytest

BASKET = '[[index]]\nid = "X"\nfamily = "basket"\ninputs.a = "A"\nparameters.k = 1\nweights.a = "k"\n'


def sweep(folder, *flags, exits=0):
    folder.closes([100, 110, 55, 66])
    Path("basket.toml").write_text(BASKET)
    return folder.closebell("sweep", "basket.toml", "--data", "data", *flags, exits=exits)


def rows(name):
    with Path("out", name).open() as file:
        return list(csv.DictReader(file))


def test_it_writes_a_row_and_a_column_for_each_variant(folder):
    done = sweep(folder, "--vary", "k=0.1:2.8:4", "--vary", "rebalance=daily, year-end")
    variants, levels = rows("variants.csv"), rows("variant-levels.csv")
    assert [(row["k"], row["rebalance"]) for row in variants] == [
        (k, each) for k in ("0.1", "1.0", "1.9", "2.8") for each in ("daily", "year-end")
    ]
    assert [float(row["1"]) for row in levels] == pytest.approx([1000, 1010, 955, 966])
    assert [row["6"] for row in levels][2:] == ["", ""]
    assert variants[6]["halted"].startswith("halted on 2024-03-06")
    assert "2 of 8 variants did not reach the last day" in done.stderr
    assert "-34.00%" in done.stdout

    sweep(folder, "--vary", 'weights.a="min(1, k)", "-k"', "--statistics-only")
    assert [(row["weights.a"], float(row["last_level"])) for row in rows("variants.csv")] == [
        ("min(1, k)", pytest.approx(660)),
        ("'-k", pytest.approx(1080)),
    ]
    assert [path.name for path in Path("out").iterdir()] == ["variants.csv"]


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ((), "nothing to vary"),
        (("--vary", "k"), "KEY=FIRST:LAST:COUNT"),
        (("--vary", "k=1:2"), "KEY=FIRST:LAST:COUNT"),
        (("--vary", "k=0:1:0.1"), "The count is a whole number"),
        (("--vary", "k=5%,6%"), "With k = '5%'"),
        (("--vary", "k=1", "--vary", "k=2"), "one key twice"),
        (("--vary", "k=0:1:1000000000000"), "1,000,000,000,000 variants needs at least"),
        (("--vary", "k=3,4"), "No variant reached the last day"),
    ],
)
def test_a_mistake_says_what_to_write(folder, flags, told):
    assert told in sweep(folder, *flags, exits=2).stderr
