"""Opens a file, through gzip if need be, and gives its text in pieces of whole lines."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from closebell.errors import InputError
from closebell.files.text import marked_encoding

LONGEST_LINE = 1_000_000
# No piece is longer than the limit, so only a piece's last line can pass it.
_FIRST_PIECE, _PIECE = 100_000, LONGEST_LINE
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_SHRINKS = 4


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as file:
            unpacked: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP_MAGIC else file
            yield unpacked
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Download it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}. Check the path.") from None


class Text:
    def __init__(self, path: Path, start: bytes, code_page: str | None) -> None:
        self.path = path
        unmarked = code_page if code_page and not self._is_utf8() else "utf-8"
        self.encoding = marked_encoding(start) or unmarked

    def size(self) -> int:
        """Roughly how many bytes it holds."""
        with opened(self.path) as file:
            return self.path.stat().st_size * (_GZIP_SHRINKS if isinstance(file, gzip.GzipFile) else 1)

    def described(self, format: str) -> str:
        name = self.encoding.removesuffix("-sig")
        return format if name == "utf-8" else f"{format} in {name.upper()}"

    def pieces(self, quoted: bool = False) -> Iterator[tuple[range, str]]:
        """Each piece, with the numbers of its lines. With `quoted`, none ends inside quotation marks."""
        # In UTF-8 a stray byte is kept, to be judged only if it is in a cell that matters.
        errors = "surrogateescape" if self.encoding.startswith("utf-8") else "strict"
        line = 1
        with opened(self.path) as file, io.TextIOWrapper(file, self.encoding, errors) as text:
            try:
                while piece := text.read(_PIECE if line > 1 else _FIRST_PIECE):
                    piece += text.readline(LONGEST_LINE + 1)
                    if len(piece) - piece.rfind("\n", 0, -1) > LONGEST_LINE + 2:
                        at = line + piece.count("\n", 0, -1)
                        limit = f"it is over the limit of {LONGEST_LINE:,} characters"
                        raise InputError(f"{self.path}, line {at}: {limit}. Put one row on each line.")
                    if quoted and '"' in piece and piece.count('"') % 2:
                        piece += _to_closing_quote(text)
                    lines = range(line, line + piece.count("\n") + (not piece.endswith("\n")))
                    yield lines, piece
                    line = lines.stop
            except UnicodeError as error:
                raise InputError(
                    f"{self.path} is not all {self.encoding.upper()} ({getattr(error, 'reason', error)})."
                    " Save it as UTF-8, or give its code page with --encoding."
                ) from None

    def _is_utf8(self) -> bool:
        with opened(self.path) as file, suppress(UnicodeError):
            return all(codecs.iterdecode(iter(lambda: file.read(_PIECE), b""), "utf-8"))
        return False


def _to_closing_quote(text: IO[str]) -> str:
    lines, size = [], 0
    while size < _FIRST_PIECE and (line := text.readline(LONGEST_LINE)):
        lines.append(line)
        size += len(line)
        if line.count('"') % 2:
            break
    return "".join(lines)
