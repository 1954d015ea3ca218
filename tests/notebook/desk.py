"""Small tables, and indices that can be worked out in the head."""

import pandas as pd

from tests.desk import sessions

# The third is the last trading day of January.
DAYS = pd.DatetimeIndex(sessions("2024-01-29", 5))


def closes(**columns):
    frame = pd.DataFrame(columns, dtype=float)
    return frame.set_axis(DAYS[: len(frame)])


def basket(weights, **keys):
    inputs = {symbol.lower(): symbol for symbol in weights}
    weighted = {symbol.lower(): weight for symbol, weight in weights.items()}
    return {"id": "X", "family": "basket", "inputs": inputs, "weights": weighted, "checks": "off"} | keys


def levels(result, index="X"):
    return list(result.series(index).values())
