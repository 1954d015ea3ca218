"""Everything in docs/ and topics/ that is written from the code. `make docs` runs this package."""

from pathlib import Path

from scripts.make_docs import commands, keys, tables, topics

ROOT = Path(__file__).resolve().parents[2]
# A reference page keeps its own words above this line.
MARK = "<!-- `make docs` writes the rest of this page from the code. -->\n"
PAGES = {
    "commands.md": commands.blocks,
    "keys.md": keys.blocks,
    "limits.md": tables.limits,
    "operators.md": tables.operators,
}


def files():
    """Each generated file's text as it should stand, by its path."""
    texts = {ROOT / "topics" / name: text for name, text in topics.files().items()}
    for name, blocks in PAGES.items():
        path = ROOT / "docs/reference" / name
        own_words = path.read_text(encoding="utf-8").partition(MARK)[0]
        texts[path] = "\n\n".join([own_words + MARK.rstrip(), *blocks()]) + "\n"
    return texts
