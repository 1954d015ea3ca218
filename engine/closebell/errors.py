"""The errors that Closebell raises on purpose. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable


class ClosebellError(Exception):
    """A failure that the command line reports in one message, with no traceback."""

    exit_code = 1


class InputError(ClosebellError):
    """A definition, file, record or setting that cannot be used."""

    exit_code = 2


class BadKey(InputError):
    """A definition's key has a value that cannot be used. Whoever read the file adds its line."""

    def __init__(self, key: str | None, message: str) -> None:
        super().__init__(message)
        self.key = key


class CalculationError(ClosebellError):
    """One index cannot calculate a day. It halts alone, with this message as its alert."""


class StoreDamaged(ClosebellError):
    """Stored state is missing a part or fails its hash. The journal can rebuild it."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or else all of them."""
    choices = sorted(known)
    if nearest := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean {nearest[0]!r}?"
    if not choices:
        return "There are none to choose from."
    return f"Use one of: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."
