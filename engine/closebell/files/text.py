"""Decodes text files as editors and spreadsheets save them."""

from os import PathLike
from pathlib import Path

from closebell.errors import InputError


def read_text(path: str | PathLike[str]) -> str:
    """A small text file, with its line ends made newlines."""
    try:
        raw = Path(path).read_bytes()
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read: {error}. Check the path, and save it as UTF-8.") from None
