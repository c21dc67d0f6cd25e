"""The tables of a run, a few intervals to a page. Beyond a modest size they move to a temporary file."""

import pickle
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np
import pandas as pd

from rbscopf.case.outputs import Columns

MOST_CELLS = 2_000_000  # in memory


def stacked(intervals: Iterable[tuple[int, dict[str, Columns]]]) -> dict[str, Columns]:
    """The tables of several intervals as one page, with each row's position in the series as its `time`."""
    by_name = defaultdict(list)
    for t, tables in intervals:
        for name, columns in tables.items():
            if size := len(next(iter(columns.values()))):
                by_name[name].append({"time": np.full(size, t), **columns})
    page = {}
    for name, parts in by_name.items():
        shared = [column for column in parts[0] if all(column in part for part in parts)]
        page[name] = {column: np.concatenate([part[column] for part in parts]) for column in shared}
    return page


class Pages:
    """Pages may come in any order. A table has the columns that all of its pages have."""

    def __init__(self, times: pd.Index) -> None:
        self._times, self._cells = times, 0
        self._columns: dict[str, list[str]] = {}
        self._parts: dict[str, dict[int, Columns | int]] = defaultdict(dict)  # or the place in the file
        self._file: IO[bytes] | None = None

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    @property
    def on_disk(self) -> bool:
        return self._file is not None

    def add(self, first: int, page: dict[str, Columns]) -> None:
        for name, columns in page.items():
            self._columns[name] = [own for own in self._columns.get(name, columns) if own in columns]
            self._cells += len(columns) * len(columns["time"])
            self._parts[name][first] = columns if self._cells <= MOST_CELLS else self._stored(columns)

    def _stored(self, columns: Columns) -> int:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115, it lives as long as the pages do
            weakref.finalize(self, self._file.close)
        place = self._file.seek(0, 2)
        pickle.dump(columns, self._file)
        return place

    def _loaded(self, part: Columns | int) -> Columns:
        if not isinstance(part, int):
            return part
        assert self._file
        self._file.seek(part)
        return pickle.load(self._file)

    def parts(self, name: str) -> Iterator[pd.DataFrame]:
        for _, part in sorted(self._parts[name].items()):
            columns = self._loaded(part)
            yield pd.DataFrame(
                {own: columns[own] for own in self._columns[name]} | {"time": self._times[columns["time"]]}
            )

    def __getstate__(self) -> dict[str, object]:
        """A copy for another process takes its tables along."""
        parts = {name: {first: self._loaded(part) for first, part in own.items()} for name, own in self._parts.items()}
        return vars(self) | {"_parts": defaultdict(dict, parts), "_file": None}
