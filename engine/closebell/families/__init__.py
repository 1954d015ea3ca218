"""Index methodologies. These names are all that a family in another package needs."""

from closebell.families.base import Close, Family, Holdings, Needs
from closebell.families.day import Day
from closebell.families.definition import BadKey, Definition
from closebell.families.workings import Workings

__all__ = ["BadKey", "Close", "Day", "Definition", "Family", "Holdings", "Needs", "Workings"]
