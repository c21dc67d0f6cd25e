"""Solve with one LU factorisation for many right-hand sides at once."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from rbscopf.arrays import Array


class BlockSolver:
    """Level-scheduled substitution: rows that do not depend on each other are one sparse product.

    SuperLU takes right-hand sides one at a time; this takes a whole block per pass, and frees the GIL.
    It works in its own row order: row i of a right-hand side goes in at `inlet[i]`, and row i of
    the solution comes out at `outlet[i]`.
    """

    def __init__(self, lu: SuperLU) -> None:
        lower = sparse.csr_array(sparse.tril(lu.L, -1))
        upper = sparse.csr_array(sparse.triu(lu.U, 1))
        level = _levels(sparse.csr_array(abs(lower) + abs(upper).T))
        order = np.argsort(level, kind="stable")
        rank = np.argsort(order)
        self.inlet, self.outlet = rank[lu.perm_r], rank[lu.perm_c]
        # Dividing by the pivots up front leaves two unit-triangular sweeps.
        pivots = lu.U.diagonal()
        self.scale = (1 / pivots)[lu.perm_r]
        divide = sparse.diags_array(1 / pivots)
        lower = sparse.csr_array(divide @ lower @ sparse.diags_array(pivots))[order][:, order]
        upper = sparse.csr_array(divide @ upper)[order][:, order]
        edges = np.searchsorted(level[order], np.arange(level.max() + 2))
        spans = [slice(a, b) for a, b in zip(edges, edges[1:], strict=False)]
        steps = [(span, lower[span]) for span in spans] + [(span, upper[span]) for span in reversed(spans)]
        self._steps = [(span, rows) for span, rows in steps if rows.nnz]

    def solve(self, block: Array) -> Array:
        """Solve in place. The right-hand sides must already be multiplied by `scale`."""
        for span, rows in self._steps:
            block[span] -= rows @ block
        return block


def _levels(depends: sparse.csr_array) -> Array:
    starts, columns = depends.indptr.tolist(), depends.indices.tolist()
    level = [0] * depends.shape[0]
    for row, (a, b) in enumerate(zip(starts, starts[1:], strict=False)):
        if b > a:
            level[row] = 1 + max(map(level.__getitem__, columns[a:b]))
    return np.array(level)
