"""The declaration of an output table. Saving, reading back, the report and the docs' test all follow from it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.schema import NAN, Column, Table

Columns = dict[str, Array]  # a table before it is a DataFrame, so that a run of many intervals makes each only once

# A word means the same in every table. Any other column holds ids if it is in the key, and else numbers.
_IDS = "bus from_bus to_bus branch generator id product area zone first second storage"
_WORDS = "name kind status stage layer element reason message model scenario change outages at_limit constraint "
_WORDS += "variable component cause contingency fault action control "
_WORDS += "fault_type protection units_lost event terms direction worst_fault parameter output class most_like"
COUNTS = ("overloads", "voltage_violations", "flow_rank", "voltage_rank")  # whole numbers, which a row may lack


@dataclass(frozen=True)
class Output(Table):
    """One that is `required` is written even when empty, so that a script can count on it.

    One without a `title` is left out of reports. The `optional` columns follow the others where they apply.
    People see the `front` columns first, and the rows in order of the size of the first of those.
    """

    title: str = ""
    optional: tuple[Column, ...] = ()
    front: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def of(self, first: Any, *others: Any) -> Columns:
        """Name the columns, which come in their order. A single value fills its column."""
        columns = [np.full(len(first), own) if np.ndim(own) == 0 else np.asarray(own) for own in (first, *others)]
        return dict(zip(self.names, columns, strict=True))

    def frame(self, *columns: Any) -> pd.DataFrame:
        """As `of`, or an empty table if no column is given."""
        if not columns:
            return pd.DataFrame(columns=self.names)
        return pd.DataFrame(dict(zip(self.names, columns, strict=True)))

    def by(self, label: str) -> "Output":
        """Several of this table in one, told apart by a first column. It is written only if it has rows."""
        return replace(
            self, key=(label, *self.key), columns=(_column(label, True, False), *self.columns), required=False
        )


def output(
    name: str,
    title: str,
    key: str,
    columns: str,
    needed: str = "",
    optional: str = "",
    front: str = "",
    required: bool = False,
) -> Output:
    """Declare a table. The `needed` columns must hold a number in every row when the table is read back."""
    declared = tuple(_column(word, word in key.split(), word in needed.split()) for word in columns.split())
    others = tuple(_column(word, False, False) for word in optional.split())
    return Output(
        name, tuple(key.split()), declared, required, title=title, optional=others, front=tuple(front.split())
    )


def _column(name: str, in_key: bool, needed: bool) -> Column:
    if name in _WORDS.split():
        return Column(name, "text", None if in_key else "")
    if name in _IDS.split() or (in_key and name not in ("kc", "kr")):
        return Column(name, "id", None if in_key else "")
    return Column(name, default=None if needed else NAN)
