"""`basket`: any rulebook that can be written as formulas, for weights or for the day's growth."""

from closebell.families.basket.family import Basket

__all__ = ["Basket"]
