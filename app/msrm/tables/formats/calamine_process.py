"""A program: a workbook on the standard input, its sheets pickled on the standard output.

calamine holds a sheet as a dense rectangle, and aborts its process when that cannot be allocated, as with a small file
that has a cell in each far corner. So it runs apart, with limits. To start fast, it imports nothing of ours.
"""

import ctypes
import io
import os
import pickle
import signal
import sys
from contextlib import suppress

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_MEMORY_BYTES = 2**31
_CPU_SECONDS = 120
_PR_SET_PDEATHSIG = 1


def _end_with(parent: int) -> None:
    """A cancelled request kills the parent. The kernel must pass that on while calamine runs."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:  # It has gone already.
            sys.exit(1)


def _limit() -> None:
    with suppress(ImportError):  # Not every system has these limits.
        import resource

        limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: _CPU_SECONDS, resource.RLIMIT_AS: _MEMORY_BYTES}
        for kind, most in limits.items():
            with suppress(ValueError, OSError):  # A lower one holds already.
                resource.setrlimit(kind, (most, most))


def main(max_cells: int) -> None:
    """Each sheet is its title, whether it is visible, its rows and its merged ranges. Too large a one has no rows."""
    _limit()
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (0, 0)
            fits = (last_row + 1) * (last_column + 1) <= max_cells
            rows = sheet.to_python(skip_empty_area=False) if fits else None
            sheets.append((about.name, about.visible == SheetVisibleEnum.Visible, rows, sheet.merged_cell_ranges or []))
    pickle.dump(sheets, sys.stdout.buffer)


if __name__ == "__main__":
    _end_with(int(sys.argv[2]))
    main(int(sys.argv[1]))
