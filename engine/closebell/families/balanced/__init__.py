"""`balanced`: equity and bond in excess of cash, levered to a target volatility, less a fee.

It follows the Salt truVol SPY Balanced 4.25 methodology. truVol itself is proprietary: its
figures can be supplied, and otherwise an open stand-in takes its place.
"""

from closebell.families.balanced.family import Balanced

__all__ = ["Balanced"]
