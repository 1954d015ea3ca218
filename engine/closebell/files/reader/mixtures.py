"""Refuses a table that holds rows of several kinds, naming the column that tells them apart."""

import re

from closebell.errors import InputError
from closebell.files.reader.grid import flag, listed, quoted, text_of
from closebell.files.reader.headings import names_for
from closebell.files.reader.parts import Part
from closebell.files.reader.sheet import Sheet

_NOT_SHARES = re.compile(r"(?i)cash|money market|future|forward|swap|derivative|currency|^fx$")
# Dates and numbers tell rows apart only under these headings. Elsewhere they are just other figures.
_TERMS = {name for meaning in ("expiry", "maturity", "strike", "series") for name in names_for(meaning)}


def check_members(sheet: Sheet) -> None:
    """A fund's holdings list its cash and futures under tickers that shares may have too."""
    for at in set(sheet.header.every("class")) - sheet.where.keys():
        classes = set(map(text_of, sheet.distinct([at])))
        if (others := set(filter(_NOT_SHARES.search, classes))) and others != classes:
            name = sheet.header.names[at]
            flags = " ".join(flag("where", f"{name}!={other}") for other in sorted(others))
            raise InputError(
                f"{sheet.header.place}: the column {name!r} shows rows that are not shares. Give {flags}."
            )


def check_repeats(sheet: Sheet, parts: list[Part], repeats: list[tuple[int, int]]) -> None:
    """Each of `repeats` is two lines that give one record different values."""
    header, part = sheet.header, parts[0]
    unread = set(range(len(header.names))).difference(sheet.where, *(each.columns.values() for each in parts))
    words = [at for at in sorted(unread) if header.keys[at] in _TERMS or header.holds_text(at)]
    lines = {line for pair in repeats for line in pair}
    rows = {
        line: {at: text_of(cells[row]) for at, cells in block.columns.items()}
        for block in (sheet.blocks(words) if words and lines else ())
        for row, line in enumerate(block.lines)
        if line in lines
    }
    for line, later in (pair for pair in repeats if rows.keys() >= set(pair)):
        first, second = rows[line], rows[later]
        # A time of day or a remark on one row marks a correction, which is no other kind.
        apart = [
            at for at in words if "" != first[at] != second[at] != "" and not re.search(r"\d:\d", first[at])
        ]
        if not apart:
            continue
        at = min(apart, key=lambda at: len(set(header.sample(at))))
        name, symbol = header.names[at], part.columns.get("symbol")
        pattern = name if symbol is None else f"{{{header.names[symbol]}}} {{{name}}}"
        one_series = (
            part.file in ("prices", "rates") and len({each.constants.get("symbol") for each in parts}) == 1
        )
        both = f"symbol={pattern}" if one_series else f"action_id={name}" if "action" in part.columns else ""
        raise InputError(
            f"{header.source}: lines {line} and {later} would be one record, but they differ in"
            f" {listed(repr(header.names[at]) for at in apart)}: {quoted(first[at])} and {quoted(second[at])}."
            f" Read one kind with {flag('where', f'{name}={first[at]}')}."
            + f" Or keep both with {flag('column', both)}." * bool(both)
            + f" If later rows correct earlier ones, give {flag('where', f'{name}=*')}."
        )
