"""Imported once, before workers are forked: what each would otherwise load at its first definition."""

from closebell.families.registry import family_of
from closebell.files.definitions import Definitions
from closebell.quant.calendars import get_calendar
from tests.stream.vendor import DEFINITIONS

get_calendar()
for definition in Definitions([DEFINITIONS]).indices:
    family_of(definition)
