"""Sparse matrices and factors as flat lists of entries, for compiled code that solves for one source at a time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from rbscopf.arrays import Array

Entries = tuple[Array, Array, Array]  # rows, columns and values; unsigned, so that no index is tested for a sign


def entries_of(matrix: sparse.csr_array) -> Entries:
    listed = matrix.tocoo()
    return listed.row.astype(np.uint32), listed.col.astype(np.uint32), listed.data


class Triangular(NamedTuple):
    """A source goes in at `inlet`, times `scale`. Each step adds to a row, and the unknowns come out at `outlet`."""

    steps: Entries
    scale: Array
    inlet: Array
    outlet: Array


def triangular(lu: SuperLU) -> Triangular:
    """The steps run by column, so that none waits for the one before it."""
    pivots = lu.U.diagonal()
    lower, upper = (sparse.csc_array(part).tocoo() for part in (sparse.tril(lu.L, -1), sparse.triu(lu.U, 1)))
    rows, columns = np.append(lower.row, upper.row[::-1]), np.append(lower.col, upper.col[::-1])
    values = -np.append(lower.data * pivots[lower.col], upper.data[::-1]) / pivots[rows]
    steps = rows.astype(np.uint32), columns.astype(np.uint32), values
    return Triangular(steps, 1 / pivots[lu.perm_r], lu.perm_r.astype(np.uint32), lu.perm_c.astype(np.uint32))
