"""The pages of checks and operators, which the code already holds as tables."""

from closebell.families.basket.definition import BUILT_IN_NAMES
from closebell.families.limits import LIMITS
from closebell.formulas.page import MOST_FORMULAS, MOST_OPERATIONS, MOST_REMEMBERED
from closebell.formulas.syntax import DEEPEST, LONGEST_TEXT
from closebell.formulas.table import LONGEST_WINDOW, SECTIONS
from scripts.make_docs.markdown import number, table

FORMULA_LIMITS = {
    "Characters in a formula": LONGEST_TEXT,
    "Depth of a formula, where a sum of n terms is n deep": DEEPEST,
    "Days in a window or a lag": LONGEST_WINDOW,
    "Formulas in an index": MOST_FORMULAS,
    "Operations in an index": MOST_OPERATIONS,
    "Days in all of an index's windows": MOST_REMEMBERED,
}


def limits():
    rows = (
        (f"`{limit.name}`", "on" if limit.default is None else number(limit.default), limit.meaning)
        for limit in LIMITS.values()
    )
    yield "## The checks"
    yield table(("Check", "Default", "A doubt is raised when"), rows)


def operators():
    for title, entries in SECTIONS.items():
        yield f"## {title}"
        yield table(("Operator", "Gives"), ((f"`{entry.call}`", entry.meaning) for entry in entries))
    yield "## Built-in names"
    yield table(("Name", "Is"), ((f"`{name}`", meaning) for name, meaning in BUILT_IN_NAMES.items()))
    yield "## Limits"
    yield table(("Of", "At most"), ((name, f"{most:,}") for name, most in FORMULA_LIMITS.items()))
