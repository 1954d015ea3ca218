"""Definitions as editors save them, and text as we write it to CSV."""

import csv

import pytest

from closebell.errors import InputError
from closebell.files.cells import safe_cell
from closebell.files.definitions import Definitions
from tests.reader.reading import write

TOML = '# Définition\n[[index]]\nid = "X"\nname = "Société"\nfamily = "vol-blend"\nstock = "A"\nbond = "B"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_definition_as_editors_save_it(encoding, newline):
    (index,) = Definitions([write("x.toml", TOML.replace("\n", newline).encode(encoding))]).indices
    assert (index.id, index.name, index.stock) == ("X", "Société", "A")


def test_what_comes_with_a_pasted_definition_is_named():
    for text, cause in (
        (TOML.replace("id = ", "id =\xa0"), "line 3: .* no-break"),
        (f"```toml\n{TOML}```", "fence"),
    ):
        with pytest.raises(InputError, match=cause):
            Definitions([write("x.toml", text)])


def test_another_scripts_code_page_matters_only_outside_comments():
    plain = TOML.replace("é", "e")
    assert Definitions([write("x.toml", f"# Индекс\n{plain}".encode("cp1251"))]).indices[0].id == "X"
    with pytest.raises(InputError, match=r"x\.toml, line 4: .* Save it as UTF-8"):
        Definitions([write("x.toml", plain.replace("Societe", "Индекс").encode("cp1251"))])


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "＝1", '=HYPERLINK("x","y")']
)
def test_a_formula_is_written_as_text(text):
    assert next(csv.reader([safe_cell(text)])) == [f"'{text}"]


@pytest.mark.parametrize("text", ["-1.5", "+2e-3", "BRK.B", 'say "hi", twice', "a;=1"])
def test_other_text_is_written_as_it_is(text):
    for delimiter in ",;":
        assert next(csv.reader([safe_cell(text)], delimiter=delimiter)) == [text]
