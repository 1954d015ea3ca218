"""A methodology as a page of named formulas, worked out a close at a time or over whole arrays of days.

A formula's value is a float. True is 1 and false is 0. NaN stands for no value, during a warm-up or after a
fault such as a division by zero, and passes through every operator but a branch that is not taken.
"""

from closebell.formulas.page import Line, Page, Vocabulary, lines_of
from closebell.formulas.program import Memory, Program
from closebell.formulas.syntax import BadFormula

__all__ = ["BadFormula", "Line", "Memory", "Page", "Program", "Vocabulary", "lines_of"]
