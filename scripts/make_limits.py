"""Writes the table of docs/reference/limits.md from the one in the code."""

from pathlib import Path

from closebell.families.limits import LIMITS

PAGE = Path(__file__).parents[1] / "docs/reference/limits.md"
HEADING = "| Check | Default | A doubt is raised when |\n|---|---|---|\n"


def page() -> str:
    """The page as it should stand: its own words, and then the table."""
    rows = (
        f"| `{limit.name}` | {'on' if limit.default is None else f'{limit.default:g}'} | {limit.meaning} |\n"
        for limit in LIMITS.values()
    )
    return PAGE.read_text(encoding="utf-8").partition(HEADING)[0] + HEADING + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
