"""A row of the branches may stand for several parallel circuits. In the network each is a branch of its own."""

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, ranges
from rbscopf.case.columns import positions
from rbscopf.case.schema import MOST_CIRCUITS


class Circuits:
    """By circuit: its `row` of the case, its `share` of that row's admittance and ratings, and its id.

    A row's first circuit bears the row's id, and the others add /2, /3 and so on. A count such as 2.5 makes
    two whole circuits and a half. A regulator stays one branch, since it has one shift.
    """

    def __init__(self, branches: pd.DataFrame, rows: Array, split: bool = True) -> None:
        given, ids = branches["circuits"].to_numpy()[rows], branches["branch"].to_numpy()[rows]
        several = (given > 1.001) & (given <= MOST_CIRCUITS) & branches["shift_min"].isna().to_numpy()[rows] & split
        count = np.where(several, np.ceil(given - 1e-3), 1).astype(int)
        self.owner = np.repeat(np.arange(len(rows)), count)
        number = ranges(np.zeros(len(rows), int), count)
        size = np.where(several[self.owner], np.minimum(1, given[self.owner] - number), 1)
        self.row, self.share = rows[self.owner], size / np.bincount(self.owner, size)[self.owner]
        self.first, self.row_ids, self.ids = np.flatnonzero(number == 0), ids, ids
        if several.any():
            names = zip(ids[self.owner].tolist(), number.tolist(), strict=True)
            self.ids = np.array([f"{name}/{n + 1}" if n else str(name) for name, n in names], object)

    def by_row(self, values: Array) -> Array:
        """The sum over each row's circuits."""
        return values if len(values) == len(self.first) else np.add.reduceat(values, self.first)

    def expand(self, table: pd.DataFrame, column: str = "id") -> pd.DataFrame:
        """The table with each row that names a branch repeated for each of its circuits."""
        if len(self.ids) == len(self.first):
            return table
        at = positions(self.row_ids, table[column])
        if column == "id":
            at = np.where(table["element"] == "branch", at, -1)
        count = np.where(at < 0, 1, np.bincount(self.owner)[at])
        if (count == 1).all():
            return table
        rows, named = table.iloc[np.repeat(np.arange(len(table)), count)], np.repeat(at >= 0, count)
        ids = np.where(named, self.ids[ranges(self.first[at], count)], rows[column].to_numpy(object))
        return rows.assign(**{column: ids}).reset_index(drop=True)
