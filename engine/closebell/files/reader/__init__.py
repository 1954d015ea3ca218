"""Reads market data as people download and save it.

`sources` opens each file as a `grid` of cells, `layouts` adds what is known of its vendor, `header` and `plan` work
out what its columns mean, `rows` carries the plan out, and `watch` looks over the result. `reading` drives them.
"""

from closebell.files.reader.options import ReadOptions
from closebell.files.reader.reading import read_tables, read_trades, tables_from

__all__ = ["ReadOptions", "read_tables", "read_trades", "tables_from"]
