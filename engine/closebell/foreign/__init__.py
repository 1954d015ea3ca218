"""Inputs in other currencies and from other exchanges. It stands between the book and every family.

A family sees a day whose closes and cash amounts are already in the index's currency.
"""

from closebell.foreign.basket import Held
from closebell.foreign.inputs import ForeignInputs
from closebell.foreign.mixed import mixed_currencies
from closebell.foreign.sources import Sources, Upstream

__all__ = ["ForeignInputs", "Held", "Sources", "Upstream", "mixed_currencies"]
