"""The worked example of a family in another package, found through its entry point."""

import datetime as dt
import os
import tomllib
from pathlib import Path

import pytest

from closebell.cli.init import template
from closebell.families.registry import BUILT_IN, ENTRY_POINT_GROUP, family_type, installed_families
from closebell.messages.events import Doubt
from closebell.simulated import Market
from tests.desk import Desk, prices, sessions, simulated_records
from tests.families.suite import FamilySuite

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/decrement"
DEFINITION = {"id": "D", "family": "decrement", "underlying": "SIM-EQUITY-TR", "points": 36.5}


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    """What an editable install leaves on the path. scripts/check-wheel installs it with pip."""
    points = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    site = tmp_path_factory.mktemp("site")
    info = site / "closebell_decrement-0.1.0.dist-info"
    info.mkdir()
    lines = (f"[{group}]\n{name} = {to}\n" for group, named in points.items() for name, to in named.items())
    (info / "entry_points.txt").write_text("".join(lines))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        patch.syspath_prepend(EXAMPLE)
        yield
    family_type.cache_clear()


class TestDecrement(FamilySuite):
    definitions = (DEFINITION,)

    @classmethod
    def market(cls):
        return simulated_records(Market(start=dt.date(2025, 11, 1)), "multi_asset")


def test_a_tenth_of_a_point_comes_off_for_each_calendar_day():
    thursday_to_monday = sessions("2024-03-07", 3)
    desk = Desk(DEFINITION).deliver(prices("SIM-EQUITY-TR", thursday_to_monday, [100, 110, 55]))
    assert list(desk.levels("D").values()) == pytest.approx([1000, 1100 - 0.1, 1099.9 / 2 - 0.3])
    # It gets the checks without asking.
    assert [(doubt.date, doubt.check) for doubt in desk.of(Doubt)] == [
        (thursday_to_monday[2], "missing_split")
    ]


def test_init_finds_the_package_s_own_template():
    assert tomllib.loads(template("decrement", "D"))["index"] == [DEFINITION | {"points": 50}]


def test_packages_are_listed_once_and_again_for_a_family_that_is_new(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    assert "later" not in installed_families()
    info = tmp_path / "later-1.dist-info"
    info.mkdir()
    (info / "entry_points.txt").write_text(f"[{ENTRY_POINT_GROUP}]\nlater = {BUILT_IN['prism']}\n")
    # Python keeps a folder's listing for as long as its time stays the same.
    os.utime(tmp_path, (0, 0))
    assert "later" not in installed_families()
    assert family_type("later") is family_type("prism")
