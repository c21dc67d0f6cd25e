"""Workbooks, one table to a sheet."""

import io
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.case.case import Case, particulars
from rbscopf.case.columns import SWITCH_WORDS
from rbscopf.case.schema import TABLES
from rbscopf.case.settings import FIELDS, parse
from rbscopf.errors import InputError, all_faults, fault_noted, suggestion
from rbscopf.formats.folder import FORMAT_VERSION, anchored, require_version, stored_tables
from rbscopf.formats.sheets import Row, read_sheets, require_calculated
from rbscopf.formats.table import case_table, heading, sheet_table

CREATOR = "rbscopf"
MOST_ROWS = 1_048_575  # a sheet's, less the header


def workbook_bytes(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        if isinstance(value, float):
            exact = WriteOnlyCell(sheet, repr(float(value)))
            exact.data_type = "n"  # openpyxl itself would write 16 digits, one too few
            return exact
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type = "s"  # or a name that begins with = would be run as a formula
        return text

    for title, frame in sheets.items():
        if len(frame) > MOST_ROWS:
            raise InputError(f"{title} has {len(frame):,} rows, more than a sheet holds. Use CSV files.")
    book, buffer = Workbook(write_only=True), io.BytesIO()
    book.properties.creator = CREATOR
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for row in (frame.columns, *frame.itertuples(index=False)):
            sheet.append([cell(sheet, value) for value in row])
    book.save(buffer)
    return buffer.getvalue()


def read_workbook(path: Path) -> Case:
    """The sheet `case` holds what case.toml does, as rows of `setting` and `value`."""
    sheets, origins = read_sheets(path), {}
    notes: list[str] = []
    tables: dict[str, pd.DataFrame] = {}
    with all_faults():
        for title, rows in sheets.items():
            name = heading(title)
            if name in tables:
                raise InputError(f"{path}: two sheets are the {name} table. Remove one.")
            if name in TABLES and rows:
                with fault_noted():
                    source, table = f"{path}, sheet {title}", TABLES[name]
                    if found := case_table(partial(sheet_table, source, rows, table, notes), table, source, notes):
                        tables[name], origins[name] = found
            elif name != "case" and rows:
                notes.append(
                    f"{path}: the sheet {title!r} is not a table of a case, and was not read.{suggestion(name, TABLES)}"
                )
        for name, table in TABLES.items():
            if table.required and name not in map(heading, sheets):
                raise InputError(
                    f"{path}: there is no sheet {name}. Add it; `rbscopf convert six-bus six.xlsx` shows the form."
                )
        about = _about(path, next((rows for title, rows in sheets.items() if heading(title) == "case"), []))
        case = Case(**about, _origins=origins, _notes=tuple(notes), **tables)
    return case


def _entries(path: Path, rows: list[Row]) -> list[tuple[int, str, str]]:
    """Each row's number, setting and value. Without a header, these are the first two columns in use."""
    used = sorted({at for _, cells in rows for at, cell in enumerate(cells) if cell})
    columns, first = used[:2], 0
    for at, (_, cells) in enumerate(rows):
        titles = [heading(cell) for cell in cells]
        if "setting" in titles:
            values = [titles.index("value")] if "value" in titles else [n for n in used if n > titles.index("setting")]
            columns, first = [titles.index("setting"), *values[:1]], at + 1
            break
    if rows[first:] and len(columns) < 2:
        raise InputError(f"{path}, sheet case: there is no column value. Put each setting's value in a cell beside it.")
    return [(line, *(cells[at] if at < len(cells) else "" for at in columns)) for line, cells in rows[first:]]  # type: ignore[misc]


def _about(path: Path, rows: list[Row]) -> dict[str, Any]:
    about: dict[str, Any] = {"name": path.stem, "settings": {}}
    for line, key, value in _entries(path, rows):
        key, where = heading(key), f"{path}, sheet case, row {line}"
        require_calculated([value])
        if key == "format_version":
            require_version(value, FORMAT_VERSION, where)
        if key in ("name", "base_mva") and value:
            about[key] = str(value)
        elif key == "credit":
            about["_credit"] = str(value)
        elif value and key not in ("setting", "format_version"):
            switch = key in FIELDS and isinstance(FIELDS[key].default, bool)
            about["settings"] |= parse({key: SWITCH_WORDS.get(value.lower(), value) if switch else str(value)}, where)
    return about | {"settings": anchored(about["settings"], path.parent)}


def case_workbook(case: Case) -> bytes:
    settings = {
        name: ",".join(f"{x!r}:{y!r}" for x, y in value) if isinstance(value, tuple) else value
        for name, value in case.settings.items()
    }
    about = {"format_version": FORMAT_VERSION, **particulars(case), **settings}
    return workbook_bytes(
        {"case": pd.DataFrame(about.items(), columns=["setting", "value"], dtype=object), **stored_tables(case)}
    )
