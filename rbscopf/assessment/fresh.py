"""A plain DC power flow, factorised anew for each outage. It shares nothing with screening or cuts."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from rbscopf.arrays import Array, totals
from rbscopf.network.grid import Grid


def _parts(grid: Grid, closed: Array) -> Array:
    ends = (grid.start[closed].astype(np.int32), grid.end[closed].astype(np.int32))
    graph = sparse.coo_array((np.ones(closed.sum()), ends), (grid.n_buses,) * 2)
    return connected_components(graph, directed=False)[1]


def power_flow(grid: Grid, closed: Array, part: Array, injection: Array, shift: Array) -> Array:
    """MW on each branch, for injections that balance within each `part` of the `closed` branches."""
    n, lines, ties = grid.n_buses, closed & ~grid.is_tie, np.flatnonzero(closed & grid.is_tie)
    i, j, b = grid.start[lines], grid.end[lines], grid.susceptance[lines]
    u, v, own, one = grid.start[ties], grid.end[ties], n + np.arange(len(ties)), np.ones(len(ties))
    ground = np.unique(part, return_index=True)[1]
    rows = np.concatenate([i, j, i, j, u, v, own, own, own, ground])
    columns = np.concatenate([i, j, j, i, own, own, u, v, own, ground])
    values = np.concatenate([b, b, -b, -b, one, -one, one, -one, -grid.tie_reactance[ties], np.ones(len(ground))])
    matrix = sparse.csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (n + len(ties),) * 2)
    pushed = totals(i, b * shift[lines], n) - totals(j, b * shift[lines], n)
    factors = splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}, panel_size=1, relax=1
    )
    solution = factors.solve(np.append(injection + pushed, shift[ties]))
    flows = np.zeros(grid.n_branches)
    flows[lines], flows[ties] = b * (solution[i] - solution[j] - shift[lines]), solution[n:]
    return flows


class FreshFlows:
    """Flows of one dispatch: `p` by unit, and `others`, every other net injection, by bus (MW)."""

    def __init__(self, grid: Grid, participation: Array, p: Array, others: Array, shift: Array) -> None:
        self._grid, self._participation, self._p, self._shift = grid, participation, p, shift
        self._closed = grid.is_tie | (grid.susceptance != 0)
        self._island = _parts(grid, self._closed)
        injection = others + totals(grid.unit_bus, p, grid.n_buses)
        self.mismatch = np.bincount(self._island, injection)[self._island[grid.reference]]
        self._others = others - totals(grid.reference, self.mismatch, grid.n_buses)

    def after(self, branches: Array, units: Array, moves: Array) -> tuple[Array, Array]:
        """Branch flows after an outage and the units' moves, and which units are still running."""
        grid, closed = self._grid, self._closed.copy()
        closed[branches] = False
        part = _parts(grid, closed)
        alive = self._survivors(part)
        running = alive[grid.unit_bus]
        running[units] = False
        injection = self._others * alive + totals(grid.unit_bus, self._p * running, grid.n_buses)
        weight = totals(grid.unit_bus, self._participation * running, grid.n_buses)
        lost, total = (np.bincount(self._island, values)[self._island] for values in (-injection, weight))
        injection += np.divide(lost * weight, total, out=np.zeros(len(lost)), where=total > 0)
        struck = np.isin(self._island, np.append(self._island[~alive], self._island[grid.unit_bus[units]]))
        alive &= ~struck | (total > 0)
        running &= alive[grid.unit_bus]
        injection += totals(grid.unit_bus, moves * running, grid.n_buses)
        return power_flow(grid, closed, part, injection * alive, self._shift) * alive[grid.start], running

    def _survivors(self, part: Array) -> Array:
        grid = self._grid
        if part.max() == self._island.max():
            return np.ones(grid.n_buses, bool)
        size, weight = np.bincount(part), totals(part[grid.unit_bus], self._participation, part.max() + 1)
        best = [
            max(np.unique(part[self._island == self._island[bus]]), key=lambda c: (size[c], weight[c], c == part[bus]))
            for bus in grid.reference
        ]
        return np.isin(part, best)
