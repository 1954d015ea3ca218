"""Writes the tables of docs/reference/operators.md from those in the code."""

from pathlib import Path

from closebell.families.basket.definition import BUILT_IN_NAMES
from closebell.formulas.page import MOST_FORMULAS, MOST_OPERATIONS, MOST_REMEMBERED
from closebell.formulas.syntax import DEEPEST, LONGEST_TEXT
from closebell.formulas.table import LONGEST_WINDOW, SECTIONS

PAGE = Path(__file__).parents[1] / "docs/reference/operators.md"
MARK = "<!-- The rest is written by scripts/make_operators.py. -->\n"
LIMITS = {
    "Characters in a formula": LONGEST_TEXT,
    "Depth of a formula, where a sum of n terms is n deep": DEEPEST,
    "Days in a window or a lag": LONGEST_WINDOW,
    "Formulas in an index": MOST_FORMULAS,
    "Operations in an index": MOST_OPERATIONS,
    "Days in all of an index's windows": MOST_REMEMBERED,
}


def table(title: str, headings: str, rows: dict[str, str]) -> str:
    lines = "".join(f"| {key} | {value} |\n" for key, value in rows.items())
    return f"\n## {title}\n\n| {headings} |\n|---|---|\n{lines}"


def page() -> str:
    """The page as it should stand: its own words, and then the tables."""
    tables = [
        table(title, "Operator | Gives", {f"`{entry.call}`": entry.meaning for entry in entries})
        for title, entries in SECTIONS.items()
    ]
    tables.append(
        table("Built-in names", "Name | Is", {f"`{name}`": it for name, it in BUILT_IN_NAMES.items()})
    )
    tables.append(table("Limits", "Of | At most", {name: f"{most:,}" for name, most in LIMITS.items()}))
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "".join(tables)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
