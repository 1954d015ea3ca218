"""What the families that set weights every day have in common."""

from closebell.families.daily.definition import DailyDefinition
from closebell.families.daily.family import Allocation, DailyFamily, DailyState, Moves
from closebell.families.daily.rates import RateInput

__all__ = ["Allocation", "DailyDefinition", "DailyFamily", "DailyState", "Moves", "RateInput"]
