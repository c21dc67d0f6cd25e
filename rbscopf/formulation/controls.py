"""Everything that the dispatch may set and that moves flows, as one vector."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.formulation.resources.base import Resource
from rbscopf.network.grid import Grid

LEAST_EFFECT = 1e-6  # MW per MW; a flow that moves by less is out of the dispatch's hands


class Controls:
    """The resources' controls, one after another.

    Bus injections are `injection @ controls + fixed - load`, and shifts are `shifting @ controls + shift`.
    """

    def __init__(self, grid: Grid, resources: Sequence[Resource]) -> None:
        self._grid = grid
        self.kinds = {resource.name: resource.controls for resource in resources}
        kinds = list(self.kinds.values())
        self._edges = edges = np.cumsum([0, *(len(kind.ids) for kind in kinds)])
        self.span = {name: slice(a, b) for name, a, b in zip(self.kinds, edges, edges[1:], strict=False)}
        self.low, self.high = bounds(resources)
        self.cost = np.concatenate([kind.cost for kind in kinds])
        self.trades = np.repeat([resource.trades for resource in resources], np.diff(edges))
        self.physical = np.repeat([resource.physical for resource in resources], np.diff(edges))
        self.injection = self._matrix("into", grid.n_buses)
        self.shifting = self._matrix("shifts", grid.n_branches)
        bus, _, mw = self._entries("fixed")
        self.fixed = totals(bus, mw, grid.n_buses)
        self.shift = np.where(np.diff(self.shifting.indptr) > 0, 0.0, grid.shift)

    @property
    def names(self) -> list[str]:
        """Of the resources that have any control."""
        return [name for name, kind in self.kinds.items() if len(kind.ids)]

    def supply(self) -> sparse.csr_array:
        """MW into each island per unit of each control."""
        grid = self._grid
        return sparse.csr_array((np.ones(grid.n_buses), (grid.island, np.arange(grid.n_buses)))) @ self.injection

    def gradient(self, weights: sparse.csr_array) -> Array:
        """The derivative of each row of `weights @ point` by the controls."""
        grid, on_flows = self._grid, weights[:, : self._grid.n_branches]
        adjoint = grid.adjoint(on_flows)
        gradient = adjoint[:, : grid.n_buses] @ self.injection
        gradient[:, : grid.n_units] += weights[:, grid.n_branches :].toarray()
        if self.shifting.nnz:
            gradient += adjoint @ (grid.flow_map.T @ self.shifting)
            gradient -= (on_flows @ sparse.diags_array(grid.susceptance) @ self.shifting).toarray()
        return gradient

    @property
    def free(self) -> Array:
        """The controls that are decisions: they have a range, and are no mere allowance."""
        return (self.low < self.high) & self.physical

    def balanced(self, changes: Array) -> Array:
        """Each row of changes to the free controls, less the part that would upset an island's balance."""
        supply = self.supply()[:, self.free]
        supply = supply[np.flatnonzero(np.diff(supply.indptr))].toarray()
        return changes - np.linalg.lstsq(supply.T, changes.T, rcond=None)[0].T @ supply

    def can_move(self, weights: sparse.csr_array) -> Array:
        """Whether any balanced change of the controls moves each row of `weights @ point`."""
        gradient = self.balanced(self.gradient(weights)[:, self.free])
        return gradient.max(axis=1, initial=0) - gradient.min(axis=1, initial=0) >= LEAST_EFFECT

    def _entries(self, field: str) -> tuple[Array, ...]:
        parts = [getattr(kind, field) for kind in self.kinds.values()]
        parts = [(at, own + first, amount) for (at, own, amount), first in zip(parts, self._edges, strict=False)]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _matrix(self, field: str, rows: int) -> sparse.csr_array:
        at, control, amount = self._entries(field)
        return sparse.csr_array((amount, (at, control)), (rows, self._edges[-1]))


def bounds(resources: Sequence[Resource]) -> tuple[Array, Array]:
    low = np.concatenate([resource.controls.low for resource in resources])
    return low, np.concatenate([resource.controls.high for resource in resources])
