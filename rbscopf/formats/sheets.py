"""The cells of a workbook as text, so that sheets go through the same reader as CSV files."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rbscopf.errors import InputError
from rbscopf.formats.text import MAX_UNPACKED_BYTES, read_bytes

Row = tuple[int, list[str]]
_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"')


class Exact(str):
    """A cell that the workbook holds as a number, whose decimal point is beyond doubt."""


class Uncalculated(str):
    """A formula that has no value yet. It is an error only in a cell that is read."""

    where = ""


def require_calculated(cells: Iterable[str]) -> None:
    for cell in cells:
        if isinstance(cell, Uncalculated):
            raise InputError(
                f"{cell.where}: this formula has never been calculated. "
                "Open the workbook in a spreadsheet program, recalculate it and save it."
            )


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """Each sheet's rows that hold anything, with their numbers."""
    from openpyxl import load_workbook

    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path}: it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB. Use a case folder."
                )
            has_formulas = any(b"</f>" in archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            # A program that cannot calculate writes 0 for each formula, and asks its reader to do so.
            zero_is_blank = bool(_NOT_CALCULATED.search(archive.read("xl/workbook.xml")))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            values, formulas = (
                load_workbook(io.BytesIO(data), True, data_only=only) for only in (True, not has_formulas)
            )
            return {
                sheet.title: _rows(path, sheet, formulas[sheet.title] if has_formulas else None, zero_is_blank)
                for sheet in values.worksheets
            }
    except InputError:
        raise
    except Exception:  # zipfile, the XML parser and openpyxl each have their own
        raise InputError(f"{path}: this is not a whole .xlsx workbook. Save it again, without a password.") from None


def _rows(path: Path, sheet: Any, formulas: Any, zero_is_blank: bool) -> list[Row]:
    for own in filter(None, (sheet, formulas)):
        own.reset_dimensions()  # a wrong stated size would cut the table short
    rows, written = [], formulas.iter_rows() if formulas else None
    for number, cells in enumerate(sheet.iter_rows(), 1):
        texts = [_text(cell.value) for cell in cells]
        for at, (cell, source) in enumerate(zip(cells, next(written) if written else (), strict=False)):
            blank = (cell.value is None and cell.data_type != "str") or (zero_is_blank and _is_zero(cell.value))
            if source.data_type == "f" and blank:
                texts[at] = formula = Uncalculated(getattr(source.value, "text", source.value))
                formula.where = f"{path}, sheet {sheet.title}, cell {source.coordinate}"
        if any(texts):
            rows.append((number, texts))
    return rows


def _is_zero(value: Any) -> bool:
    """A zero in a cell that is formatted as a date comes as midnight."""
    return value in (0, "0", datetime.time(0))


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0).isoformat(" ")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    return Exact(repr(value).removesuffix(".0"))
