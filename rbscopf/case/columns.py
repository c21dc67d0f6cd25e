"""Give one table its columns, types and defaults, or say which cell is wrong."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.schema import Column, Table
from rbscopf.errors import InputError, fault, listing, suggestion

ROWS_SHOWN = 5
SWITCH_WORDS = {"true": True, "yes": True, "y": True, "on": True, "1": True}
SWITCH_WORDS |= {"false": False, "no": False, "n": False, "off": False, "0": False}
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")
_WHOLE_AS_FLOAT = re.compile(r"(0|-?[1-9]\d*)[.,]0+")


@dataclass(frozen=True)
class Origin:
    """Where a table's rows came from, so that an error can name the line."""

    source: str
    lines: Array | None = None
    column_lines: Mapping[str, Array] = field(default_factory=dict)
    unit: str = "line"

    def at(self, row: int, column: str = "") -> str:
        lines = self.column_lines.get(column, self.lines)
        return f"{self.source}, row {row + 1}" if lines is None else f"{self.source}, {self.unit} {lines[row]}"

    def only(self, rows: Array) -> "Origin":
        return replace(
            self, lines=(np.arange(1, len(rows) + 1) if self.lines is None else self.lines)[rows], column_lines={}
        )

    def refuse(self, bad: Any, problem: Callable[[int], str], column: str = "") -> None:
        """Report the first few rows where `bad` holds, and count the others."""
        rows = np.flatnonzero(bad)
        for count, row in enumerate(rows[:ROWS_SHOWN], 1):
            more = f" ({len(rows) - count} more rows have this fault.)" * (count == ROWS_SHOWN < len(rows))
            place = self.at(row, column)
            fault(f"{place}: {problem(row)}{more}", column and (place, column))


def label(value: Any) -> str:
    """An id as text: 12.0 is "12", while "007" and "NA" stay as they are."""
    word = "" if pd.isna(value) else str(value).strip()
    match = _WHOLE_AS_FLOAT.fullmatch(word)
    return match[1] if match else word


def labels(values: Any) -> Array:
    """Ids as integers if all are plain whole numbers, else as text."""
    array = np.asarray(values)
    if array.dtype.kind in "iu" or not len(array):
        return array.astype(np.int64)
    if array.dtype.kind == "f" and np.all(np.abs(array) < 1e15) and np.all(array == np.round(array)):
        return array.astype(np.int64)
    if array.dtype.kind == "M":
        array = pd.DatetimeIndex(array).astype(str).to_numpy()
    words = np.array([label(value) for value in array], dtype=object)
    return words.astype(np.int64) if all(map(_WHOLE.fullmatch, words)) else words


def positions(ids: Any, wanted: Any) -> Array:
    """The position in `ids` of each wanted id, or -1."""
    ids, wanted = np.asarray(ids), np.asarray(wanted)
    if not len(wanted):
        return np.zeros(0, int)
    if ids.dtype.kind == wanted.dtype.kind == "i":
        return pd.Index(ids).get_indexer(wanted)
    at = {str(name): position for position, name in enumerate(ids.tolist())}
    return np.array([at[name] if name in at else at.get(label(name), -1) for name in wanted.tolist()])


def conform(table: Table, frame: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """Return a new frame with every column of the schema; the user's own columns follow."""
    known = [column.name for column in table.columns]
    extra = [name for name in frame.columns if name not in known]
    if frame.columns.has_duplicates:
        raise InputError(f"{origin.source}: two columns have one name. Rename or remove one.")
    data = {}
    for column in table.columns:
        if column.name in frame:
            data[column.name] = _values(column, frame[column.name], origin)
        elif column.default is not None or frame.empty:
            data[column.name] = _filled(column, len(frame))
        else:
            raise InputError(
                f"{origin.source}: there is no column {column.name!r}; the columns are "
                f"{listing(frame.columns)}. Add it, or rename the one that holds it.{suggestion(column.name, extra)}"
            )
    result = pd.DataFrame(data | {name: frame[name].to_numpy(copy=True) for name in extra})
    key = list(table.key)
    origin.refuse(
        result.duplicated(key),
        lambda row: f"{', '.join(f'{name} {result[name][row]}' for name in key)} appears twice. Keep one row.",
    )
    return result


def _filled(column: Column, size: int) -> Array:
    if column.kind == "id":
        return np.repeat(labels([column.default or "1"]), size)
    return np.full(size, column.default, {"number": float, "switch": bool, "text": object}[column.kind])


def _plain_numbers(column: Column, series: pd.Series) -> bool:
    """Whether a column needs nothing done to it, as most do when a case is changed."""
    if column.kind != "number" or series.dtype != "float64":
        return False
    values = series.to_numpy()
    fine = (values >= column.low) & (values <= column.high) & (np.isfinite(values) | column.infinite)
    if isinstance(column.default, float) and np.isnan(column.default):
        fine |= np.isnan(values)
    return bool(fine.all())


def _plain_words(column: Column, series: pd.Series) -> bool:
    """The same for text. An empty word stands only where it is the default."""
    if column.kind != "text" or series.dtype != object or pd.api.types.infer_dtype(series, skipna=False) != "string":
        return False
    words = set(series.tolist())
    if "" in words and column.default != "":
        return False
    return words <= set(column.choices) if column.choices else all(word == word.strip() for word in words)


def _values(column: Column, series: pd.Series, origin: Origin) -> Array:
    if _plain_numbers(column, series):
        return series.to_numpy(copy=True)
    if _plain_words(column, series):
        return series.to_numpy(copy=True)
    series = series.reset_index(drop=True)
    blank = series.isna().to_numpy()
    if not pd.api.types.is_numeric_dtype(series):
        blank = blank | (series.astype(str).str.strip() == "").to_numpy()
    if column.default is None:
        origin.refuse(blank, lambda row: f"{column.name} is empty or NaN. Give it a value.", column.name)
    elif blank.any():
        series = series.astype(object).mask(blank, column.default)

    def refuse(bad: Any, cure: Callable[[int], str]) -> None:
        def problem(row: int) -> str:
            value = series[row]
            return f"{column.name} is {repr(value) if isinstance(value, str) else value}. {cure(row)}"

        origin.refuse(bad, problem, column.name)

    if column.kind == "id":
        return labels(series)
    if column.kind == "number":
        values = pd.to_numeric(series, errors="coerce").to_numpy(float, copy=True, na_value=np.nan)
        refuse(np.isnan(values) & ~blank, lambda row: "Give a number.")
        refuse(np.isinf(values) & (not column.infinite), lambda row: "Give a finite number.")
        refuse(values < column.low, lambda row: f"It must be at least {column.low:g}.")
        refuse(values > column.high, lambda row: f"It must be at most {column.high:g}.")
        return values
    if column.kind == "switch":
        switches = series if series.dtype == bool else series.map(lambda v: SWITCH_WORDS.get(label(v).lower()))
        refuse(switches.isna(), lambda row: "Give true or false (or 1 or 0).")
        return switches.eq(True).to_numpy(bool, copy=True)
    words = series.map(label) if series.dtype.kind == "f" or blank.any() else series.astype(str).str.strip()
    if column.choices:
        words = words.str.lower()
        choices = " or ".join(filter(None, column.choices))
        refuse(~words.isin(column.choices), lambda row: f"Give {choices}.{suggestion(words[row], column.choices)}")
    return words.to_numpy(object)
