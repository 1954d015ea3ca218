"""Gathers an index's holdings into the few bands that a chart can show."""

from typing import NamedTuple

import numpy as np

from closebell.factsheet.formats import counted
from closebell.factsheet.positions import Positions
from closebell.quant.returns import Floats

_MOST_BANDS = 8


class Band(NamedTuple):
    name: str
    weights: Floats
    # Drawn in grey: it is no one holding.
    is_rest: bool = False


def rest_name(family: str) -> str:
    """What the weights leave over."""
    return "bonds" if family == "defined-outcome" else "cash"


def bands_of(positions: Positions, family: str) -> list[Band]:
    if family == "defined-outcome":
        bands = [Band("Bonds", positions.rest, True), *_option_bands(positions)]
    elif family == "futures":
        bands = _contract_bands(positions)
    else:
        # Borrowing is not drawn: it shows as weights above 100%.
        bands = [*_largest(positions), Band("Cash or not invested", np.fmax(positions.rest, 0), True)]
    return [band for band in bands if np.nan_to_num(band.weights).any()]


def _largest(positions: Positions) -> list[Band]:
    weights, symbols = positions.weights, positions.symbols
    order = np.argsort(-np.abs(weights).sum(axis=0), kind="stable").tolist()
    shown = order if len(order) <= _MOST_BANDS else order[: _MOST_BANDS - 1]
    bands = [Band(symbols[column], weights[:, column]) for column in shown]
    if others := order[len(shown) :]:
        bands.append(Band(counted(len(others), "other"), weights[:, others].sum(axis=1), True))
    return bands


def _option_bands(positions: Positions) -> list[Band]:
    """Each option is held for one term. Its name ends with its right and its strike."""
    bands = []
    for right, name in (("C", "Calls"), ("P", "Puts")):
        weights = positions.weights[:, [each.split()[-2:-1] == [right] for each in positions.symbols]]
        bands.append(Band(f"{name} bought", np.fmax(weights, 0).sum(axis=1)))
        bands.append(Band(f"{name} sold", np.fmin(weights, 0).sum(axis=1)))
    return bands


def _contract_bands(positions: Positions) -> list[Band]:
    """The columns are in the order in which the contracts were first held."""
    weights = positions.weights
    nearest = weights[np.arange(len(weights)), (weights != 0).argmax(axis=1)]
    return [Band("Nearer contract", nearest), Band("Later contract", weights.sum(axis=1) - nearest)]
