"""Workbooks, one table to a sheet."""

import io
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rbscopf.errors import InputError

MOST_ROWS = 1_048_575  # a sheet's, less the header


def workbook_bytes(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type = "s"  # or a name that begins with = would be run as a formula
        return text

    for title, frame in sheets.items():
        if len(frame) > MOST_ROWS:
            raise InputError(f"{title} has {len(frame):,} rows, more than a sheet holds. Use CSV files.")
    book, buffer = Workbook(write_only=True), io.BytesIO()
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for row in (frame.columns, *frame.itertuples(index=False)):
            sheet.append([cell(sheet, value) for value in row])
    book.save(buffer)
    return buffer.getvalue()
