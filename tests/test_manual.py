"""The manual says what the code does."""

import pytest

from closebell.families.registry import BUILT_IN, family_type
from scripts.make_docs import ROOT, files, keys


def test_the_generated_files_have_not_drifted_from_the_code():
    stale = [path.name for path, text in files().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "Run `make docs`."


@pytest.mark.parametrize("family", BUILT_IN)
def test_the_reference_has_every_key_of_a_family(family):
    page = (ROOT / "docs/reference/keys.md").read_text(encoding="utf-8")
    sections = {section.partition("\n")[0]: section for section in page.split("\n## ")}
    rows = sections["Every index"] + sections[f"`{family}`"]
    named = family_type(family).definition_type.__struct_encode_fields__
    assert {key for key in named if f"\n| `{key}` |" not in rows} == {"id", "family"}


@pytest.mark.parametrize(("comment", "told"), [("", "has no comment"), ('or "wait"', "does not name.*flag")])
def test_a_key_that_is_not_explained_stops_the_reference(comment, told):
    with pytest.raises(ValueError, match=told):
        list(keys.tables(family_type("basket").definition_type, [keys.Group("", {"on_doubt": comment})]))
