"""Refuses a table that holds rows of several kinds, naming the column that tells them apart."""

import re

from closebell.errors import InputError
from closebell.files.reader.grid import HEAD_ROWS, flag, quoted, text_of
from closebell.files.reader.headings import means
from closebell.files.reader.parts import Part
from closebell.files.reader.sheet import Sheet

_NOT_SHARES = re.compile(r"(?i)cash|money market|future|forward|swap|derivative|currency|^fx$")
_CLOCK = re.compile(r"\d:\d")
# Dates and numbers tell rows apart only under these headings. Elsewhere they are just other figures.
_TERMS = ("expiry", "maturity", "strike", "series")


def check_members(sheet: Sheet) -> None:
    """A fund's holdings list its cash and futures under tickers that shares may have too."""
    for at in set(sheet.header.every("class")) - sheet.where.keys():
        classes = set(map(text_of, sheet.distinct([at])))
        if (others := set(filter(_NOT_SHARES.search, classes))) and others != classes:
            name = sheet.header.names[at]
            flags = " ".join(flag("where", f"{name}!={other}") for other in sorted(others))
            raise InputError(f"{sheet.header.place}: by {name!r}, some rows are not shares. Give {flags}.")


def check_clashes(sheet: Sheet, parts: list[Part], clashes: list[tuple[int, int]]) -> None:
    """Each of `clashes` is two lines that give one record different values."""
    header, part = sheet.header, parts[0]
    read = {at for each in parts for name, at in each.columns.items() if name != "currency"}
    unread = set(range(len(header.names))) - read - sheet.where.keys()
    words = [at for at in sorted(unread) if means(header.keys[at], *_TERMS) or header.holds_text(at)]
    lines = {line for pair in clashes for line in pair}
    blocks = sheet.blocks(words) if words and lines else ()
    rows = {line: each.texts(row) for each in blocks for row, line in enumerate(each.lines) if line in lines}
    for line, later in (pair for pair in clashes if rows.keys() >= set(pair)):
        first, second = rows[line], rows[later]
        # A time of day or a remark on one row marks a correction, which is no other kind.
        apart = [at for at in words if "" != first[at] != second[at] != "" and not _CLOCK.search(first[at])]
        if not apart:
            continue
        at = min(apart, key=lambda at: (len(set(header.sample(at, HEAD_ROWS))), at not in header.derived))
        name, symbol = header.names[at], part.columns.get("symbol")
        pattern = name if symbol is None else f"{{{header.names[symbol]}}} {{{name}}}"
        both = {"prices": f"symbol={pattern}", "rates": f"symbol={pattern}", "actions": f"action_id={name}"}
        possible = part.file in both and len({each.constants.get("symbol") for each in parts}) == 1
        keep_both = f" Or keep both with {flag('column', both[part.file])}." if possible else ""
        raise InputError(
            f"{header.source}: lines {line} and {later} would be one record, but the column {name!r} tells them"
            f" apart: {quoted(first[at])} and {quoted(second[at])}."
            f" Read one kind with {flag('where', f'{name}={first[at]}')}.{keep_both}"
            f" If later rows correct earlier ones, give {flag('where', f'{name}=*')}."
        )
