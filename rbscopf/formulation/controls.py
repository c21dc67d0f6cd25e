"""Everything that the dispatch may set and that moves flows, as one vector."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.formulation.resources.base import Resource
from rbscopf.network.grid import Grid


class Controls:
    """The resources' controls, one after another.

    Bus injections are `injection @ controls + fixed - load`, and shifts are `shifting @ controls + shift`.
    """

    def __init__(self, grid: Grid, resources: Sequence[Resource]) -> None:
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
