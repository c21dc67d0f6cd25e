"""What each contingency takes out of the network: its elements, and the part that it cuts off."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.network import topology
from rbscopf.network.grid import Grid

NOTHING = np.zeros(0, int)


@dataclass(frozen=True)
class Contingencies:
    """Named outages. `branches` and `units` have a row per contingency, marking what trips."""

    names: Array
    probability: Array
    branches: sparse.csr_array
    units: sparse.csr_array

    def __len__(self) -> int:
        return len(self.names)


def members(matrix: sparse.csr_array, row: int) -> Array:
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]


def marks(rows: list[Array], width: int) -> sparse.csr_array:
    """The inverse of `members`."""
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((np.ones(starts[-1]), np.concatenate([NOTHING, *rows]), starts), (len(rows), width))


@dataclass(frozen=True)
class Split:
    """`dead` buses lose supply. Keeping the `hinges` in would join them up again, without a loop."""

    dead: Array
    hinges: Array


def split(grid: Grid, lost: Array, weight: Array) -> Split:
    """The part with the most buses survives; between equals, the one with most `weight` (by bus)."""
    if len(lost) == 0 or (len(lost) == 1 and not grid.is_bridge[lost[0]]):
        return Split(NOTHING, NOTHING)
    if len(lost) == 1:
        beyond = grid.bridges.beyond(int(np.searchsorted(grid.closed, lost[0])))
        if 2 * len(beyond) < np.count_nonzero(grid.island == grid.island[beyond[0]]):
            return Split(beyond, lost)
    left = np.setdiff1d(grid.closed, lost, assume_unique=True)
    part = topology.islands(grid.n_buses, grid.start[left], grid.end[left])
    has_reference = np.bincount(part[grid.reference], minlength=part.max() + 1)
    ranked = np.lexsort((-has_reference, -np.bincount(part, weight), -np.bincount(part)))
    island_of_part = grid.island[np.unique(part, return_index=True)[1]]
    survivors = ranked[np.unique(island_of_part[ranked], return_index=True)[1]]
    joined, hinges = np.arange(part.max() + 1), []
    for branch in np.intersect1d(lost, grid.closed):
        a, b = joined[part[grid.start[branch]]], joined[part[grid.end[branch]]]
        if a != b:
            joined[joined == b] = a
            hinges.append(branch)
    return Split(np.flatnonzero(~np.isin(part, survivors)), np.array(hinges, int))


def loses_injection(grid: Grid, listed: Contingencies) -> bool:
    """Whether any contingency trips a unit or splits the network."""
    if listed.units.nnz or grid.is_bridge[listed.branches.indices].any():
        return True
    multiple = np.flatnonzero(np.diff(listed.branches.indptr) > 1).tolist()
    return any(topology.is_cut(grid.loop_marks[members(listed.branches, k)]) for k in multiple)
