"""The calculation: journal entries in, levels and events out. It does no I/O of its own and reads no clock."""

from closebell.book.book import Book
from closebell.book.index import Output
from closebell.book.publishing import LevelsFirst
from closebell.book.shelf import MemoryShelf, Shelf
from closebell.errors import StoreDamaged

__all__ = ["Book", "LevelsFirst", "MemoryShelf", "Output", "Shelf", "StoreDamaged"]
