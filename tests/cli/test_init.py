"""`closebell init`, and that its templates keep up with the families."""

import datetime as dt
import re
import tomllib
from pathlib import Path

import msgspec
import pytest

from closebell import gallery
from closebell.cli.init import template
from closebell.families.registry import BUILT_IN, parse_definition, to_table
from closebell.simulated import Market, write_market


@pytest.mark.parametrize("family", BUILT_IN)
def test_a_template_lists_every_key_and_shows_the_true_defaults(family):
    text = template(family, "MINE")
    defaults = to_table(parse_definition(tomllib.loads(text)["index"][0]))
    (shown,) = tomllib.loads(re.sub(r"^# (\w+ = )", r"\1", text, flags=re.MULTILINE))["index"]
    assert set(shown) == set(defaults)
    with_default = {key: value for key, value in defaults.items() if value is not None}
    assert {key: msgspec.to_builtins(shown[key]) for key in with_default} == with_default


def test_every_template_runs_as_it_stands_on_the_simulated_market(folder):
    for family in BUILT_IN:
        folder.closebell("init", family, "--id", family)
    data = write_market(Path("market"), Market(start=dt.date(2024, 10, 1)))
    folder.closebell("run", *(f"{family}.toml" for family in BUILT_IN), *(f"--data={path}" for path in data))
    assert {row["index"] for row in folder.table("levels.csv")} == set(BUILT_IN)


def test_it_overwrites_nothing(folder):
    Path("prism.toml").write_text("mine")
    assert "prism.toml is there already" in folder.closebell("init", "prism", exits=2).stderr
    assert Path("prism.toml").read_text() == "mine"


def test_an_id_stays_text(folder):
    printed = folder.closebell("init", "prism", "--id", 'A" # \\é', "--out", "-").stdout
    assert tomllib.loads(printed)["index"][0]["id"] == 'A" # \\é'


@pytest.mark.parametrize(("arguments", "told"), [((), "vol-blend"), (("prisim",), "Did you mean 'prism'?")])
def test_a_missing_or_unknown_family_is_met_with_the_choices(folder, arguments, told):
    assert told in folder.closebell("init", *arguments, exits=2).stderr


def test_it_lists_the_gallery_and_writes_each_entry_under_any_id(folder):
    listed = folder.closebell("init", exits=2).stderr
    for name, path in gallery.entries().items():
        assert re.search(rf"^  {name} +{re.escape(gallery.summary(name))}$", listed, re.MULTILINE)
        folder.closebell("init", name)
        original = tomllib.loads(path.read_text())
        assert tomllib.loads(Path(f"{name}.toml").read_text()) == original
        renamed = tomllib.loads(folder.closebell("init", name, "--id", 'A"\\1', "--out", "-").stdout)
        assert [table["id"] for table in renamed["index"]] == [
            table["id"].replace(name.upper(), 'A"\\1', 1) for table in original["index"]
        ]
        assert f"'{name.upper()}" not in repr(renamed)
