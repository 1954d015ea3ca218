"""Writes text into a CSV cell."""

import re

# A spreadsheet runs a cell that starts with one of these, even after blanks or inside quotes.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Some locales split a CSV line at semicolons or tabs, which would start a new cell.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')


def safe_cell(text: str) -> str:
    """`text` as one cell. An apostrophe goes before what would be a formula; a number stays a number."""
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
