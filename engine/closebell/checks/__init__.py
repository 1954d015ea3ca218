"""Finds reasons to doubt a close, in every family, from the prices, actions and rates that it rests on.

The checks keep no state. A verdict is worked out from the archived inputs up to its day, so it is the same
whenever and however that day is calculated. A screen of the whole day, shared by all the indices, picks out
a few suspects. Only a suspect that an index relies on has its past read.
"""

from closebell.checks.index import IndexChecks
from closebell.checks.market import Market
from closebell.checks.rates import HORIZON

__all__ = ["HORIZON", "IndexChecks", "Market"]
