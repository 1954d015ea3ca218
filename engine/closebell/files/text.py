"""Decodes text files as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
from os import PathLike

from closebell.errors import InputError

LARGEST_TEXT_BYTES = 16_000_000

# UTF-32's marks go first, since one of them starts with one of UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The "surrogateescape" handler keeps each byte that is not UTF-8 as one of these.
STRAY = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
# Western words have accents here and there. In other scripts every letter is a stray byte, or two.
_OTHER_SCRIPT = re.compile(
    "[\udc80-\udcff]{3}|(?<![A-Za-z\udc80-\udcff])[\udc80-\udcff]{2}(?![a-z])|[\udc81-\udc83\udc8d\udc8f\udc90\udc9d]"
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes prove, if they prove one."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:64:2], start[1:64:2]
    for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if len(zeros) > 1 and 0 not in letters and zeros.count(0) > 0.75 * len(zeros):
            return encoding
    return None


def as_western(text: str) -> str:
    """Read the stray bytes in `text` as Windows-1252."""
    return text if text.isascii() else text.translate(_WINDOWS_1252)


def is_other_script(text: str) -> bool:
    """Whether the stray bytes in `text` would make no sense as Windows-1252."""
    return bool(_OTHER_SCRIPT.search(text))


def read_text(path: str | PathLike[str]) -> str:
    """A small text file, with its line ends made newlines and its accents composed."""
    try:
        with open(path, "rb") as file:
            raw = file.read(LARGEST_TEXT_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Check the path.") from None
    if len(raw) > LARGEST_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {LARGEST_TEXT_BYTES:,} bytes. Split it into several.")
    encoding = marked_encoding(raw) or "utf-8"
    try:
        text = raw.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
    except UnicodeError as error:
        raise InputError(f"{path} cannot be read: {error}. Save it as UTF-8.") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for number, line in enumerate(text.split("\n") if STRAY.search(text) else (), 1):
        if not line.lstrip().startswith("#") and is_other_script(line):
            shown = STRAY.sub("?", line.strip()[:80])
            raise InputError(
                f"{path}, line {number}: {shown!r} is in an encoding that the file does not name."
                " Save it as UTF-8."
            )
    return unicodedata.normalize("NFC", as_western(text))
