"""Writes a workbook's sheets to standard output, pickled. It runs as a script, in a process of its own.

A damaged workbook can make the compiled parser ask for more memory than there is, which ends its process.
"""

import contextlib
import io
import pickle
import sys

_MOST_MEMORY = 3 * 2**30

if __name__ == "__main__":
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = map(book.get_sheet_by_name, book.sheet_names)
    pickle.dump({each.name: each.to_python(skip_empty_area=False) for each in sheets}, sys.stdout.buffer)
