"""`closebell run` at ten times the history and ten times the indices, beside the usual size."""

import tempfile
from pathlib import Path

from benchmarks.harness import agree, row, run_python
from benchmarks.variants import run_arguments, write_job

COUNT, YEARS = 100, 3


def run(folder, count, years):
    write_job(folder, count, years)
    return min((run_python(*run_arguments(folder)) for _ in range(2)), key=lambda process: process.seconds)


def levels(folder):
    return (folder / "out/levels.csv").read_text().splitlines()


def main():
    with tempfile.TemporaryDirectory() as scratch:
        usual_folder, long_folder, wide_folder = (Path(scratch, name) for name in ("usual", "long", "wide"))
        usual = run(usual_folder, COUNT, YEARS)
        long = run(long_folder, COUNT, 10 * YEARS)
        wide = run(wide_folder, 10 * COUNT, YEARS)
        agree(set(levels(usual_folder)) < set(levels(wide_folder)), "an index alone and among more")
        agree(len(levels(long_folder)) >= 10 * len(levels(usual_folder)), "the count of levels")
    beside = f"{COUNT} indices over {YEARS} years: {usual.seconds:.2f} s, {usual.peak_mb:.0f} MB"
    for work, process in (("Ten times the history", long), ("Ten times the indices", wide)):
        ratio = process.seconds / usual.seconds
        ours = f"{process.seconds:.2f} s, {process.peak_mb:.0f} MB"
        row(work, ours, beside, f"{ratio:.1f} times the time", "at most 11 times", ratio <= 11)
    ratio = long.peak_mb / usual.peak_mb
    ours = f"{long.peak_mb:.0f} MB"
    row(
        "Memory over ten times the history",
        ours,
        beside,
        f"{ratio:.2f} times",
        "flat, within a quarter",
        ratio <= 1.25,
    )


if __name__ == "__main__":
    main()
