"""Note what a builder reads of a case and its settings, so that its work is used again only while that holds."""

from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from rbscopf.case.case import Case, same_table, shared_table
from rbscopf.case.schema import TABLES
from rbscopf.case.settings import Settings

Built = TypeVar("Built")


def equal(a: Any, b: Any) -> bool:
    """Whether two things hold the same data. Objects of an unknown kind are equal only to themselves."""
    if a is b:
        return True
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")
    if sparse.issparse(a):
        return a.shape == b.shape and not (a != b).nnz
    if isinstance(a, pd.DataFrame | pd.Series):
        return bool(a.equals(b))
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(map(equal, a, b))
    if isinstance(a, Mapping):
        return a.keys() == b.keys() and all(equal(a[key], b[key]) for key in a)
    return equal(vars(a), vars(b)) if is_dataclass(a) else bool(a == b)


class _Noting:
    """Stands in for an object, and notes the attributes that are asked for."""

    def __init__(self, source: Any) -> None:
        self.source_, self.noted_ = source, set[str]()

    def __getattr__(self, name: str) -> Any:
        self.noted_.add(name)
        return getattr(self.source_, name)


class _NotingTable:
    """Any use but taking one column, or the length, counts as reading all the columns."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame_, self.noted_, self.whole_ = frame, set[str](), False

    def __len__(self) -> int:
        return len(self.frame_)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            self.noted_.add(key)
        else:
            self.whole_ = True
        return self.frame_[key].copy()

    def __getattr__(self, name: str) -> Any:
        self.whole_ = True
        return getattr(self.frame_.copy(), name)


class _NotingCase(_Noting):
    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.tables_: dict[str, _NotingTable] = {}
        self._origins = case._origins  # these only word errors

    def __getattr__(self, name: str) -> Any:
        if name in TABLES:
            return self.tables_.setdefault(name, _NotingTable(shared_table(self.source_, name)))
        return super().__getattr__(name)


class Reading(Generic[Built]):
    """The `value` of `build(case, settings, *others)`, with a record of all that went into it."""

    def __init__(self, build: Callable[..., Built], case: Case, settings: Settings, *others: Any) -> None:
        self._build, self._others = build, others
        self._case, self._settings = _NotingCase(case), _Noting(settings)
        self.value = build(self._case, self._settings, *others)

    def renewed(self, case: Case, settings: Settings, *others: Any) -> "Reading[Built]":
        """For new inputs. A value that comes out the same stays the same object, so what rests on it holds too."""
        if equal(others, self._others) and self._holds(case, settings):
            return self
        reading = Reading(self._build, case, settings, *others)
        if equal(reading.value, self.value):
            reading.value = self.value
        return reading

    def _holds(self, case: Case, settings: Settings) -> bool:
        for noting, new in ((self._case, case), (self._settings, settings)):
            if not all(equal(getattr(noting.source_, name), getattr(new, name)) for name in noting.noted_):
                return False
        return all(
            len(table) == len(shared_table(case, name))
            and same_table(case, self._case.source_, name, None if table.whole_ else list(table.noted_))
            for name, table in self._case.tables_.items()
        )
