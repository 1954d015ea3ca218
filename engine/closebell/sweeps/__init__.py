"""Runs one definition over a grid of values, on arrays where its family allows and else by ordinary runs."""

from closebell.sweeps.engine import Progress, calculate
from closebell.sweeps.grid import Grid
from closebell.sweeps.result import Sweep

__all__ = ["Grid", "Progress", "Sweep", "calculate"]
