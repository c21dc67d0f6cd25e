"""Solve with one LU factorisation for many right-hand sides at once."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from rbscopf.arrays import Array

WORTH_COMPILING = 11_000  # unknowns; with fewer, loading the compiled loops costs more than it saves


class BlockSolver:
    """Level-scheduled substitution: rows that do not depend on each other are one sparse product.

    SuperLU takes right-hand sides one at a time; this takes a whole block per pass, and frees the GIL.
    It works in its own row order: the solution for `rhs` is `outlet @ solve(inlet @ rhs)`.
    """

    def __init__(self, lu: SuperLU) -> None:
        lower = sparse.csr_array(sparse.tril(lu.L, -1))
        upper = sparse.csr_array(sparse.triu(lu.U, 1))
        level = _levels(sparse.csr_array(abs(lower) + abs(upper).T))
        order = np.argsort(level, kind="stable")
        rank, each = np.argsort(order), np.arange(len(order))
        # Dividing by the pivots up front leaves two unit-triangular sweeps.
        pivots = lu.U.diagonal()
        self.inlet = sparse.csr_array(((1 / pivots)[lu.perm_r], (rank[lu.perm_r], each)), lu.shape)
        self.outlet = sparse.csr_array((np.ones(len(each)), (each, rank[lu.perm_c])), lu.shape)
        divide = sparse.diags_array(1 / pivots)
        lower = sparse.csr_array(divide @ lower @ sparse.diags_array(pivots))[order][:, order]
        upper = sparse.csr_array(divide @ upper)[order][:, order]
        self._compiled = len(order) > WORTH_COMPILING
        self._sweeps = (lower, each), (upper, each[::-1].copy())
        edges = np.searchsorted(level[order], np.arange(level.max() + 2))
        spans = [slice(a, b) for a, b in zip(edges, edges[1:], strict=False)]
        steps = [(span, lower[span]) for span in spans] + [(span, upper[span]) for span in reversed(spans)]
        self._steps = [(span, rows) for span, rows in steps if rows.nnz]

    def solve(self, block: Array) -> Array:
        """Solve in place."""
        if self._compiled:
            from rbscopf.network.compiled import substitute

            for matrix, order in self._sweeps:
                substitute(matrix.indptr, matrix.indices, matrix.data, order, block)
        else:
            for span, rows in self._steps:
                block[span] -= rows @ block
        return block

    def large_entries(self, matrix: sparse.csr_array, block: Array, factor: Array, margin: Array) -> tuple[Array, ...]:
        """Rows, columns and values of the entries of (matrix @ block) * factor that exceed their row's margin."""
        if self._compiled:
            from rbscopf.network.compiled import large_entries

            where, values = large_entries(matrix.indptr, matrix.indices, matrix.data, block, factor, margin)
        else:
            product = matrix @ block
            product *= factor
            where = np.flatnonzero((product > margin[:, None]) | (product < -margin[:, None]))
            values = product.ravel()[where]
        return *np.divmod(where, len(factor)), values


def _levels(depends: sparse.csr_array) -> Array:
    starts, columns = depends.indptr.tolist(), depends.indices.tolist()
    level = [0] * depends.shape[0]
    for row, (a, b) in enumerate(zip(starts, starts[1:], strict=False)):
        if b > a:
            level[row] = 1 + max(map(level.__getitem__, columns[a:b]))
    return np.array(level)
