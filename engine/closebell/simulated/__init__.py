"""A seeded, simulated market, and the shipped definitions that run on it. No figure in it is real."""

import csv
import pkgutil
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from closebell.simulated import parts
from closebell.simulated.market import Market

__all__ = ["Market", "shipped_definitions", "simulate", "write_market"]


def shipped_definitions() -> list[Path]:
    return sorted(Path(__file__).with_name("definitions").glob("*.toml"))


def simulate(
    market: Market, only: Iterable[str] | None = None
) -> Iterator[tuple[str, str, dict[str, list[Any]]]]:
    """Each table's part, file name and columns."""
    for part in only or sorted(module.name for module in pkgutil.iter_modules(parts.__path__)):
        for name, columns in import_module(f"{parts.__name__}.{part}").tables(market).items():
            yield part, name, columns


def write_market(folder: Path, market: Market, only: Iterable[str] | None = None) -> list[Path]:
    """Write each part as a data folder, and give those folders."""
    folders: dict[Path, None] = {}
    for part, name, columns in simulate(market, only):
        (folder / part).mkdir(parents=True, exist_ok=True)
        folders[folder / part] = None
        with (folder / part / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows(zip(*columns.values(), strict=True))
    return list(folders)
