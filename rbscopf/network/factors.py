"""Labelled PTDF and LODF blocks, computed on demand."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, totals
from rbscopf.case.case import Case
from rbscopf.case.columns import positions
from rbscopf.case.settings import resolve
from rbscopf.errors import InputError, listing
from rbscopf.network.grid import Grid


class ShiftFactors:
    """One factorisation of a case's network, from which any rows or blocks are computed.

    `slack` says who withdraws an injected MW: the reference bus (None), another bus (its id),
    or several in proportion to weights (a mapping or Series by bus, "load" or "capacity").
    """

    def __init__(self, case: Case, slack: Any = None, dc_model: str | None = None) -> None:
        settings = resolve(case.settings, {"dc_model": dc_model} if dc_model else {})
        self._grid = Grid(case, settings.dc_model, split=False)
        self._shares = self._slack_shares(case, slack)

    @property
    def bridges(self) -> list[Any]:
        """The branches whose loss splits the network."""
        return self._grid.branch_ids[self._grid.is_bridge].tolist()

    def ptdf(self, branches: Iterable[Any] | None = None, buses: Iterable[Any] | None = None) -> pd.DataFrame:
        """MW on each branch (rows) per MW injected at each bus (columns). None means all."""
        grid = self._grid
        rows, columns = _find(grid.branch_ids, branches, "branch"), _find(grid.bus_ids, buses, "bus")
        if len(rows) <= len(columns):
            block = grid.adjoint(grid.select(rows))[:, columns]
        else:
            injection = np.zeros((grid.n_buses, len(columns)))
            injection[columns, np.arange(len(columns))] = 1
            block = grid.flows(injection)[rows]
        same_island = grid.island[grid.start[rows], None] == grid.island[columns]
        block = block - same_island * grid.flows(self._shares)[rows, None]
        return _labelled(block, grid.branch_ids[rows], "bus", grid.bus_ids[columns])

    def lodf(self, branches: Iterable[Any] | None = None, outages: Iterable[Any] | None = None) -> pd.DataFrame:
        """MW gained by each branch (rows) per MW that a lost branch (columns) carried. A bridge gives NaN."""
        grid = self._grid
        rows, columns = _find(grid.branch_ids, branches, "branch"), _find(grid.branch_ids, outages, "branch")
        block = np.empty((len(rows), len(columns)))
        for first in range(0, len(columns), 256):
            lost = columns[first : first + 256]
            flows = grid.circulation(lost)
            own = flows[lost, np.arange(len(lost))]
            block[:, first : first + 256] = -flows[rows] / np.where(grid.is_bridge[lost] | (own == 0), np.nan, own)
        return _labelled(block, grid.branch_ids[rows], "outage", grid.branch_ids[columns])

    def _slack_shares(self, case: Case, slack: Any) -> Array:
        """Each bus's share of its island's slack; an island without any keeps its reference."""
        grid = self._grid
        weights = np.zeros(grid.n_buses)
        if isinstance(slack, Mapping | pd.Series):
            given = dict(slack)
            weights[_find(grid.bus_ids, given, "bus")] = list(given.values())
        elif slack == "load":
            weights = case.buses["load_mw"].to_numpy()[grid.bus_rows].clip(0)
        elif slack == "capacity":
            weights = totals(grid.unit_bus, case.generators["pmax"].to_numpy()[grid.unit_rows].clip(0), grid.n_buses)
        elif slack is not None:
            weights[_find(grid.bus_ids, [slack], "bus")] = 1
        if slack is not None and not (np.all(weights >= 0) and 0 < weights.sum() < np.inf):
            raise InputError("slack weights must be finite, not negative, and not all zero.")
        total = totals(grid.island, weights, grid.n_islands)[grid.island]
        return np.divide(weights, total, out=np.zeros(grid.n_buses), where=total > 0)


def _find(ids: Array, wanted: Any, kind: str) -> Array:
    if wanted is None:
        return np.arange(len(ids))
    names = np.array([wanted] if np.isscalar(wanted) else list(wanted), object)
    found = positions(ids, names)
    if (found < 0).any():
        raise InputError(f"the case has no {kind} {listing(names[found < 0])} in service. Check the ids.")
    return found


def _labelled(block: Array, branches: Array, name: str, columns: Array) -> pd.DataFrame:
    return pd.DataFrame(block, pd.Index(branches, name="branch"), pd.Index(columns, name=name))
