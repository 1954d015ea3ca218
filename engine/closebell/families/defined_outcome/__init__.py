"""`defined-outcome`: staggered series of options over a basket of short corporate bonds.

It follows the NASDAQ Exceed Index Family methodology of 4Q 2014. Comments give that text's sections and
equations; those of a roll are numbered as for the Protection index unless they say otherwise.
"""

from closebell.families.defined_outcome.family import DefinedOutcome

__all__ = ["DefinedOutcome"]
