"""`closebell demo`: every shipped index on a seeded, simulated market."""

from pathlib import Path

import click

from closebell.cli.run import calculate
from closebell.cli.terminal import note
from closebell.files.definitions import Definitions
from closebell.files.local import LocalEngine
from closebell.files.reader import ReadOptions, read_tables
from closebell.simulated import Market, shipped_definitions, write_market
from closebell.simulated.market import SEED


@click.command()
@click.option(
    "--out", type=Path, default="out/demo", show_default=True, metavar="DIR", help="Where the files go."
)
@click.option(
    "--seed", type=click.IntRange(0), default=SEED, show_default=True, help="Another seed, another market."
)
def demo(out: Path, seed: int) -> None:
    """Run every shipped index on a simulated market. It needs no broker."""
    note("Simulating a market. No figure below is real or official.")
    folders = write_market(out / "data", Market(seed))
    with LocalEngine(None) as engine:
        calculate(engine, Definitions(shipped_definitions()), read_tables(folders, ReadOptions(), note), out)
