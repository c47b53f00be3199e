"""Small files, and what an import makes of them."""

import io

import openpyxl
import pytest

from msrm.errors import ProblemError
from msrm.schemas.imports import IMPORTS


def read(kind, file, **options):
    body = file.encode() if isinstance(file, str) else file
    return IMPORTS[kind].read(body, IMPORTS[kind].options(**options))


def refused(kind, file, **options):
    with pytest.raises(ProblemError) as caught:
        read(kind, file, **options)
    (fault,) = caught.value.faults
    return fault


def codes(reply):
    return [warning.code for warning in reply.warnings]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()
