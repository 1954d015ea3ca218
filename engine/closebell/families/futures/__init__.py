"""`futures`: one root's contracts, held and rolled by a rule."""

from closebell.families.futures.family import Futures

__all__ = ["Futures"]
