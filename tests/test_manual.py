"""The manual says what the code does, and its links lead somewhere."""

import re
from collections import Counter
from functools import cache
from urllib.parse import unquote, urlsplit

import click
import pytest
from markdown_it import MarkdownIt

from closebell.cli.main import main
from closebell.families.registry import BUILT_IN, family_type
from scripts.make_docs import ROOT, files, keys

FOLDERS = ("benchmarks", "deploy", "docs", "engine", "examples", "scripts", "tests", "topics")
PAGES = sorted([*ROOT.glob("*.md"), *(page for name in FOLDERS for page in (ROOT / name).rglob("*.md"))])


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def inline(page):
    return [child for token in tokens(page) for child in token.children or ()]


def anchors(page):
    """As GitHub makes them from the headings."""
    seen, found = Counter(), set()
    for number, token in enumerate(tokens(page)):
        if token.type == "heading_open":
            text = "".join(child.content for child in tokens(page)[number + 1].children)
            slug = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
            seen[slug] += 1
    return found


def links(page):
    """Each relative link or picture: its text, the file and the anchor."""
    for child in inline(page):
        if (address := child.attrs.get("href") or child.attrs.get("src")) and not urlsplit(address).scheme:
            path, _, anchor = unquote(address).partition("#")
            yield address, (page.parent / path).resolve() if path else page, anchor


def broken_links(page):
    return [
        address
        for address, target, anchor in links(page)
        if not target.exists() or (anchor and (target.suffix != ".md" or anchor not in anchors(target)))
    ]


def test_every_link_and_anchor_resolves():
    assert {str(page.relative_to(ROOT)): found for page in PAGES if (found := broken_links(page))} == {}


def test_a_broken_link_is_found(tmp_path):
    (tmp_path / "b.md").write_text("## What `--data` takes\n\n```sh\n# No heading\n```\n")
    (tmp_path / "a.md").write_text(
        "# Top\n\n[1](b.md#what---data-takes) [2](#top) [3](b.md#no-heading) ![4](c.png)\n\n| [5](#low) |\n|---|\n"
    )
    assert broken_links(tmp_path / "a.md") == ["b.md#no-heading", "c.png", "#low"]


def test_the_index_leads_to_every_page():
    index = ROOT / "docs/README.md"
    assert set((ROOT / "docs").rglob("*.md")) - {target for _, target, _ in links(index)} == {index}


def test_every_command_and_flag_that_is_quoted_exists():
    quoted = set()
    for page in PAGES:
        code = [each for each in tokens(page) + inline(page) if each.type in ("fence", "code_inline")]
        text = "\n".join(each.content.replace("\\\n", " ") for each in code if each.info in ("", "sh"))
        quoted |= set(re.findall(r"\bclosebell ([a-z-]+)([^#|\n]*)", text))
    assert len(quoted) > 50
    for name, rest in quoted:
        command = main.get_command(click.Context(main), name)
        known = {flag for option in command.params for flag in option.opts}
        assert set(re.findall(r"(?<= )--[a-z-]+", rest)) <= known, f"closebell {name}{rest}"


def test_the_readme_shows_the_example_that_its_commands_run():
    (shown,) = (token.content for token in tokens(ROOT / "README.md") if token.info == "toml")
    assert shown == (ROOT / "examples/trend.toml").read_text(encoding="utf-8")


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
