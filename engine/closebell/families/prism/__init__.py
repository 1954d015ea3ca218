"""`prism`: equity, bond and commodity by inverse volatility, tilted by signals, under risk control.

It follows the S&P PRISM Index methodology. Comments give that text's step numbers.
"""

from closebell.families.prism.family import Prism

__all__ = ["Prism"]
