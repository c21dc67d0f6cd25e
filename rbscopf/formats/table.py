"""The one reader of tables, in CSV files or sheets, as people save them; and the writer of CSV."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.columns import SWITCH_WORDS, Origin
from rbscopf.case.schema import BY_BUSES, OUTAGE_LISTS, Column, Table
from rbscopf.case.series import is_remark
from rbscopf.errors import InputError, listing, suggestion
from rbscopf.formats.sheets import Exact, Row, read_sheets, require_calculated
from rbscopf.formats.text import read_text

DELIMITERS = ",;\t|"
TITLE_ROWS = 30
_NOT_GIVEN = {"na", "n/a", "nan", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?((\d++\.?\d*+|\.\d++)(e[+-]?\d{1,3})?|inf|infinity)", re.IGNORECASE | re.ASCII)
_PLAIN = re.compile(r"[-+0-9.eE]*")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(?!\d)") for mark in ",."}
# What a spreadsheet would run as a formula. Writing puts an apostrophe before it; reading takes one off.
_FORMULA = re.compile(r"'*([=@\t\r]|[+-](?!\d+(\.\d+)?$))")
Read = tuple[pd.DataFrame, Origin]


def heading(cell: str) -> str:
    """A header cell as a column name: "Failures per Year " is failures_per_year."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", cell).lower()).strip("_")


def read_table(path: Path, table: Table, notes: list[str]) -> tuple[pd.DataFrame, Origin]:
    """Read a CSV file or a sheet into the columns of `table`; other columns are kept, and named in `notes`."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        sheets = {title: rows for title, rows in read_sheets(path).items() if rows}
        title = next((title for title in sheets if heading(title) == table.name), next(iter(sheets), ""))
        return sheet_table(f"{path}, sheet {title}", sheets.get(title, []), table, notes)
    text = read_text(path, notes)
    head = "\n".join(text.split("\n", 10 * TITLE_ROWS)[: 10 * TITLE_ROWS])
    delimiter = max(DELIMITERS, key=lambda mark: _header(_rows(path, head, mark), table)[0])
    header, rows = _below_header(str(path), list(_rows(path, text, delimiter)), table)
    _check_widths(path, rows, header[1])
    return _table(Origin(str(path), np.array([line for line, _ in rows], int)), header, rows, table, delimiter, notes)


def sheet_table(source: str, every_row: list[Row], table: Table, notes: list[str]) -> tuple[pd.DataFrame, Origin]:
    header, rows = _below_header(source, every_row, table)
    named = [index for index, title in enumerate(header[1]) if title]
    rows = [
        (number, cells) for number, cells in rows if any(cells[named[0] : named[-1] + 1])
    ]  # notes may stand beside it
    return _table(
        Origin(source, np.array([number for number, _ in rows], int), unit="row"), header, rows, table, ";", notes
    )


class NoHeader(InputError):
    """The file or sheet is not this table at all."""


def case_table(read: Callable[[], Read], table: Table, source: object, notes: list[str]) -> Read | None:
    """A case's table. One that is new to the format, and lacks its columns, is the user's own and is left alone."""
    if not table.later:
        return read()
    needed = [column.name for column in table.columns if column.default is None]
    with suppress(NoHeader):
        frame, origin = read()
        if set(needed) <= set(frame.columns):
            return frame, origin
    notes.append(f"{source} was not read, since the table {table.name} has the columns {', '.join(needed)}.")
    return None


def _only_words(column: Column, cells: list[str]) -> bool:
    given = [cell for cell in cells if cell and cell.lower() not in _NOT_GIVEN]
    if column.kind == "switch":
        return bool(given) and not any(cell.lower() in SWITCH_WORDS for cell in given)
    return bool(given) and not any(re.match(r"[-+\u2212$€£(]*([.,]?\d|inf)", cell, re.IGNORECASE) for cell in given)


def _known(table: Table) -> dict[str, Column]:
    others = [Column(name, "id") for name in BY_BUSES if table.name in OUTAGE_LISTS]
    return {column.name.replace("_", ""): column for column in (*table.columns, *others)}


def _table(
    origin: Origin, head: Row, rows: list[Row], table: Table, delimiter: str, notes: list[str]
) -> tuple[pd.DataFrame, Origin]:
    known, header, where = _known(table), head[1], f"{origin.source}, {origin.unit} {head[0]}"
    cells = {}
    for index, title in enumerate(header):
        column = known.get(heading(title).replace("_", ""))
        name = column.name if column else str(title)
        given = [row[index] for _, row in rows if index < len(row)]
        if column or (table.wide and title):
            require_calculated(given)
        if column and column.later and _only_words(column, given):
            name = f"own_{name}"
        if name in cells:
            raise InputError(f"{where}: two columns are named {name!r}. Remove one.")
        if title:
            cells[name] = [row[index] if index < len(row) else "" for _, row in rows]
    numeric = [column for column in table.columns if column.kind == "number" and column.name in cells]
    if table.wide:  # any of its columns may hold true and false
        others = [name for name in cells if heading(name).replace("_", "") not in known]
        numeric += [Column(name, "switch", np.nan) for name in others if not is_remark(name, cells[name])]
    mark = _decimal_mark([cell for column in numeric for cell in cells[column.name]], delimiter)
    numbers = {column.name: _numbers(cells[column.name], column, mark, origin) for column in numeric}
    frame = pd.DataFrame({name: numbers[name] if name in numbers else np.array(cells[name], object) for name in cells})
    if not table.wide:
        _own_columns(frame, table, where, notes)
    return frame, origin


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, [as_written(cell) if cell[:1] == "'" else cell for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Look for a quote that is never closed.") from None


def _header(rows: Iterable[Row], table: Table) -> tuple[int, int]:
    """The most known columns that any of the first rows shows, and that row's place."""
    known = set(_known(table))
    scores = [len(known & {heading(cell).replace("_", "") for cell in cells}) for _, cells in islice(rows, TITLE_ROWS)]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def _below_header(source: str, rows: list[Row], table: Table) -> tuple[Row, list[Row]]:
    score, at = _header(rows, table)
    needed = [column.name for column in table.columns if column.default is None]
    if score < min(2, len(needed)):
        raise NoHeader(f"{source}: found no header row. Begin the table with the line {','.join(needed)}")
    return rows[at], rows[at + 1 :]


def _check_widths(path: Path, rows: list[Row], header: list[str]) -> None:
    width = max(index for index, title in enumerate(header) if title) + 1
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {line}: more cells than the header's {width}. "
                "Put quotes around a value that holds the delimiter, or name the column."
            )
        if any("\n" in cell and cell.count("\n") * (width - 1) <= sum(map(cell.count, DELIMITERS)) for cell in cells):
            raise InputError(f"{path}, line {line}: a quote swallows the rows below it. Close or remove it.")
    # Some programs drop empty trailing cells from every row; one short last row is a cut file.
    if rows and len(rows[-1][1]) < width and all(len(cells) >= width for _, cells in rows[:-1]):
        line, cells = rows[-1]
        raise InputError(
            f"{path}, line {line}: {len(cells)} of the header's {width} cells. "
            "The file looks cut short; complete the row, or remove it if it is not data."
        )


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    """The decimal mark that the numbers prove, or "" if only forms like 1,234 could tell."""
    marks = set()
    if delimiter == "," and "," not in "".join(cells):
        return "."
    for cell in (cell for cell in cells if not isinstance(cell, Exact)):
        last = max(cell.rfind(","), cell.rfind("."))
        if last >= 0 and not _GROUPED[cell[last]].fullmatch(cell):
            marks.add(cell[last])
    if "." in marks or (delimiter == "," and not marks):
        return "."
    return "," if marks else ""


def _numbers(cells: list[str], column: Column, mark: str, origin: Origin) -> Array:
    if mark == "." and _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            return np.array(cells, float)
    values, problems = np.full(len(cells), np.nan), {}
    # Where an empty cell takes a value, a word for "unknown" must not take it too.
    may_be_unknown = column.default is not None and np.isnan(column.default)
    for row, cell in enumerate(cells):
        if not cell or (may_be_unknown and cell.lower() in _NOT_GIVEN):
            continue
        try:
            if isinstance(cell, Exact):
                values[row] = float(cell)
                continue
            switch = column.kind == "switch" and cell.lower() in SWITCH_WORDS
            values[row] = SWITCH_WORDS[cell.lower()] if switch else _number(cell, mark)
        except ValueError as error:
            problems[row] = f"{column.name} is {cell[:60]!r}. {error}" + " Or remove the column, if it is not data." * (
                column.kind == "switch"
            )
    origin.refuse(np.isin(np.arange(len(cells)), list(problems)), problems.__getitem__, column.name)
    return values


def _number(cell: str, mark: str) -> float:
    word = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    word = re.sub(r"^(-?)[$€£] ?| ?[$€£]$", r"\1", word)
    word = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))| (?=%)", "", word)
    if not mark and _GROUPED[","].fullmatch(word):
        raise ValueError("The comma may mark decimals or thousands. Use a decimal point and no grouping.")
    grouping = "." if mark == "," else ","
    if grouping in word:
        grouped = _GROUPED[grouping].match(word)
        if not grouped:
            raise ValueError("Give a number, with the same decimal mark as the rest of the file.")
        word = grouped[0].replace(grouping, "") + word[grouped.end() :]
    digits = word.replace(",", ".").removesuffix("%")
    if not _NUMBER.fullmatch(digits):
        raise ValueError("Give a number.")
    return float(Decimal(digits) / 100) if word.endswith("%") else float(digits)


def _own_columns(frame: pd.DataFrame, table: Table, where: str, notes: list[str]) -> None:
    """Keep the user's own columns, as numbers where they are; a misspelt one must not pass in silence."""
    known = [column.name for column in table.columns]
    own = [name for name in frame.columns if name.replace("_", "") not in _known(table)]
    for name in own:
        cells = frame[name]
        if all(not cell or (_NUMBER.fullmatch(cell) and not re.match(r"0\d", cell)) for cell in cells):
            frame[name] = [float(cell or "nan") for cell in cells]
    if own:
        absent = [name for name in known if name not in frame]
        hints = "".join(suggestion(name, absent) for name in own)
        notes.append(f"{where}: rbscopf does not use the columns {listing(own)}.{hints}")


def loose_numbers(cells: list[str], origin: Origin) -> list[float | str]:
    """A column that mixes numbers with words."""
    numeric = [bool(re.fullmatch(r"[-+\u2212$€£]*[\d.,][\d., ]*(e[-+]?\d+)? ?%?", cell, re.I)) for cell in cells]
    numeric = [is_number and not re.match(r"0\d+$", cell) for is_number, cell in zip(numeric, cells, strict=True)]
    chosen = [cell if is_number else "" for is_number, cell in zip(numeric, cells, strict=True)]
    values = _numbers(chosen, Column("value"), _decimal_mark(chosen, ";" if "," in "".join(chosen) else ","), origin)
    return [float(value) if is_number else cell for is_number, cell, value in zip(numeric, cells, values, strict=True)]


def csv_text(frame: pd.DataFrame, header: bool = True) -> str:
    """A table as CSV, at full precision, with text that a spreadsheet will not run."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(map(_inert, frame.columns))
    writer.writerows(zip(*(_cells(column) for _, column in frame.items()), strict=True))
    return text.getvalue()


def _cells(column: pd.Series) -> list[Any]:
    """Each distinct number is spelt once, since that is most of the work."""
    if column.dtype == "float64":
        codes, distinct = pd.factorize(column.to_numpy().view(np.int64))
        values = distinct.view(float)
        spelt = np.array(list(map(repr, values.tolist())), object)
        spelt[np.isnan(values)] = ""
        return spelt[codes].tolist()
    if column.dtype.kind in "fMm":
        return column.astype(str).where(column.notna(), "").tolist()
    cells = np.where(column.isna(), "", column.astype(object)).tolist()
    if not pd.api.types.is_numeric_dtype(column) and any(_inert(own) is not own for own in set(cells)):
        return list(map(_inert, cells))
    return cells


def as_written(value: str) -> str:
    """A cell without the apostrophe that kept a spreadsheet from running it."""
    return value[1:] if value[:1] == "'" and _FORMULA.match(value) else value


def _inert(value: object) -> object:
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value
