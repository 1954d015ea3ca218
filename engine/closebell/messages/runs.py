"""The lines or offsets of a batch's rows, written shortly. They are usually all alike, or evenly spaced."""

# The first position, the step to each next one, and their count.
Runs = list[tuple[int, int, int]]


def to_runs(positions: list[int]) -> Runs:
    first, count = positions[0], len(positions)
    runs = [(first, positions[1] - first if count > 1 else 0, count)]
    if positions == from_runs(runs):
        return runs
    return to_runs(positions[: count // 2]) + to_runs(positions[count // 2 :])


def from_runs(runs: Runs) -> list[int]:
    positions: list[int] = []
    for first, step, count in runs:
        positions += range(first, first + step * count, step) if step else [first] * count
    return positions
