"""Writes a sweep as variants.csv, a row for each variant, and variant-levels.csv, a column for each."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from closebell.errors import InputError
from closebell.files.cells import safe_cell
from closebell.sweeps.result import STATISTICS, Sweep


def as_text(value: Any) -> str:
    if isinstance(value, list | tuple | dict):
        return msgspec.json.encode(value).decode()
    return "" if value is None else str(value)


def check_folder(folder: Path) -> None:
    """Before the work, so that it is not done in vain."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)


def write_sweep(result: Sweep, folder: Path) -> None:
    """The files take their names only once both are whole."""
    files = {
        "variants.csv": _variants(result),
        "variant-levels.csv": None if result.levels is None else _levels(result),
    }
    drafts = {name: folder / f".{name}.part" for name in files}
    with _writing(folder):
        try:
            for name, lines in files.items():
                if lines:
                    with drafts[name].open("wb") as file:
                        file.writelines(lines)
            for name, lines in files.items():
                if lines:
                    drafts[name].replace(folder / name)
                else:
                    (folder / name).unlink(missing_ok=True)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)


def _variants(result: Sweep) -> Iterator[bytes]:
    yield _line("variant", *result.grid, *STATISTICS, "halted")
    for number, (variant, figures) in enumerate(zip(result.variants, result.statistics, strict=True)):
        yield _line(number, *variant.values(), *figures.values(), result.halted.get(number))


def _levels(result: Sweep) -> Iterator[bytes]:
    assert result.levels is not None
    yield _line("date", *range(len(result.variants)))
    for date, levels in zip(result.dates, result.levels, strict=True):
        # JSON's numbers read back to the same bits, and are written several times faster than `repr`.
        yield b"%b,%b\n" % (
            str(date).encode(),
            msgspec.json.encode(levels.tolist())[1:-1].replace(b"null", b""),
        )


def _line(*cells: Any) -> bytes:
    return (",".join(safe_cell(as_text(cell)) for cell in cells) + "\n").encode()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Results cannot be written to {folder}: {error.strerror}. Choose another."
        ) from None
