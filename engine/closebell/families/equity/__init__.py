"""`equity`: a divisor index of stocks, weighted equally, by market value, by price or by an optimiser.

The optimised weighting follows the Guggenheim RBP Large-Cap Value methodology. RBP probabilities and the
risk model are proprietary: each can be supplied, and otherwise an open stand-in takes its place.
"""

from closebell.families.equity.family import Equity

__all__ = ["Equity"]
