"""DC flows for many states at once, each with its own branches out, from the one factorisation."""

from copy import copy
from functools import cached_property, lru_cache

import numpy as np

from rbscopf.arrays import Array, groups
from rbscopf.network import topology
from rbscopf.network.contingencies import NOTHING, members, split
from rbscopf.network.grid import Grid
from rbscopf.reliability.components import Components

MOST_REMEMBERED = 5_000_000  # entries of island numbers


class Topologies:
    """The networks that failures leave."""

    def __init__(self, grid: Grid, parts: Components) -> None:
        self.grid, self._parts, self._closed = grid, parts, np.isin(np.arange(grid.n_branches), grid.closed)
        self.cutting = np.flatnonzero(np.diff(parts.branches.indptr))
        self.left_by = lru_cache(min(50_000, MOST_REMEMBERED // grid.n_buses + 1))(self._left_by)
        self.shift_factors = lru_cache(MOST_REMEMBERED // grid.n_buses + 1)(self._shift_factors)

    def _shift_factors(self, branch: int) -> Array:
        """Of the intact network, by bus."""
        flow_map, source = self.grid.flow_map, np.zeros(self.grid.n_unknowns)
        own = slice(*flow_map.indptr[branch : branch + 2])
        source[flow_map.indices[own]] = flow_map.data[own]
        return self.grid.lu.solve(source)[: self.grid.n_buses]

    def _left_by(self, packed: bytes) -> tuple[Array, Array, Array]:
        """The lost branches, those of them to open, and each bus's island.

        Branches by which islands hang together stay in. They carry nothing, since each island balances.
        """
        grid, failed = self.grid, self.cutting[np.flatnonzero(np.unpackbits(np.frombuffer(packed, np.uint8)))]
        out = np.unique(np.concatenate([NOTHING, *(members(self._parts.branches, c) for c in failed.tolist())]))
        out = out[self._closed[out]]
        if not topology.is_cut(grid.loop_marks[out]):
            return out, out, grid.island
        meshed, bridges = out[~grid.is_bridge[out]], out[grid.is_bridge[out]]
        if not topology.is_cut(grid.loop_marks[meshed]):
            return out, meshed, self._beyond(bridges)
        left = np.setdiff1d(grid.closed, out, assume_unique=True)
        hinges = split(grid, out, np.zeros(grid.n_buses)).hinges
        return out, np.setdiff1d(out, hinges), topology.islands(grid.n_buses, grid.start[left], grid.end[left])

    def _beyond(self, bridges: Array) -> Array:
        """Each bus's island without these. Of two parts that lie one within the other, the larger is numbered first."""
        grid, island = self.grid, self.grid.island.copy()
        parts = [grid.bridges.beyond(at) for at in np.searchsorted(grid.closed, bridges).tolist()]
        for number, part in enumerate(sorted(parts, key=len, reverse=True), grid.n_islands):
            island[part] = number
        return island


class Networks:
    """A batch of states' networks. Arrays have a row per state."""

    def __init__(self, topologies: Topologies, down: Array) -> None:
        self._topologies = topologies
        self._grid, packed = topologies.grid, np.packbits(down[:, topologies.cutting], axis=1)
        keys = np.ascontiguousarray(np.column_stack([packed, np.zeros(len(down), np.uint8)]))
        distinct, self._which = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_inverse=True)
        self._out, opened, islands = zip(*(topologies.left_by(key.tobytes()) for key in distinct), strict=True)
        self._islands, self._size = np.array(islands), np.array([len(own) for own in opened])
        self._opened = np.zeros((len(opened), self._size.max()), int)
        self._opened[np.arange(self._size.max()) < self._size[:, None]] = np.concatenate(opened)
        self._used = np.unique(np.concatenate(opened))
        self._circulation = (
            np.ascontiguousarray(self._grid.circulation(self._used).T)
            if len(self._used)
            else np.zeros((0, self._grid.n_branches))
        )

    def __getitem__(self, rows: Array) -> "Networks":
        chosen = copy(self)
        chosen._which = self._which[rows]
        vars(chosen).pop("_apart", None)
        return chosen

    def out(self, row: int) -> Array:
        return self._out[self._which[row]]

    def one(self, row: int) -> "Network":
        which = self._which[row]
        opened = self._opened[which, : self._size[which]]
        circulation = self._circulation[np.searchsorted(self._used, opened)]
        return Network(self._topologies, self._islands[which], opened, circulation)

    def totals(self, mw: Array) -> Array:
        """For each bus, the sum over its island. A single column will do if there is one island."""
        rows, buses, island = self._apart
        if not len(rows):
            return mw.sum(axis=1, keepdims=True)
        total = np.array(mw, float)
        total[rows, buses] = 0
        total[:] = total.sum(axis=1, keepdims=True)
        total[rows, buses] = np.bincount(island, mw[rows, buses])[island]
        return total

    @cached_property
    def _apart(self) -> tuple[Array, Array, Array]:
        """The rows and buses that lie outside the first island, and a number for each one's row and island."""
        rows, buses = np.nonzero((self._islands > 0)[self._which])
        keys = rows * self._grid.n_buses + self._islands[self._which[rows], buses]
        return rows, buses, np.unique(keys, return_inverse=True)[1]

    def flows(self, injection: Array, shifted: Array | float = 0.0) -> Array:
        """For injections that balance in every island. `shifted` is the intact flow that phase shifts drive."""
        flows = np.ascontiguousarray(self._grid.flows(injection.T).T) + shifted
        for size, rows in groups(self._size[self._which]):
            if size:
                opened = self._opened[self._which[rows], :size]
                at = np.searchsorted(self._used, opened)
                matrices, carried = self._circulation[at[:, None, :], opened[:, :, None]], flows[rows[:, None], opened]
                try:
                    shifts = np.linalg.solve(matrices, carried[:, :, None])
                except np.linalg.LinAlgError:  # reactances cancel, and the LP must decide
                    shifts = np.full((len(rows), size, 1), np.nan)
                flows[rows] -= sum(shifts[:, i] * self._circulation[at[:, i]] for i in range(size))
        return flows


class Network:
    """One state's network, as in `Networks`. Raises LinAlgError if its reactances cancel."""

    def __init__(self, topologies: Topologies, island: Array, opened: Array, circulation: Array) -> None:
        self._topologies, self.island, self._opened = topologies, island, opened
        # By opened branch, the share of what it carried that each branch loses.
        self._passed = np.linalg.inv(circulation[:, opened]) @ circulation

    def totals(self, mw: Array) -> Array:
        return np.bincount(self.island, mw)[self.island]

    def flows(self, injection: Array) -> Array:
        flows = self._topologies.grid.flows(injection)
        return flows - flows[self._opened] @ self._passed

    def balances(self, buses: Array) -> Array:
        """A row for each island that has one of these buses."""
        island = self.island[buses]
        return 1.0 * (np.flatnonzero(np.bincount(island))[:, None] == island)

    def shift_factors(self, branches: Array, buses: Array) -> Array:
        """The MW on these branches, a row each, for a MW at each of these buses that its island balances."""
        every = [*branches.tolist(), *self._opened.tolist()]
        intact = np.reshape([self._topologies.shift_factors(own)[buses] for own in every], (len(every), len(buses)))
        return intact[: len(branches)] - self._passed[:, branches].T @ intact[len(branches) :]
