"""Solve with one LU factorisation for many sparse right-hand sides at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from rbscopf.arrays import Array

WORTH_COMPILING = 11_000  # unknowns; with fewer, loading the compiled loops costs more than it saves
BLOCK_ENTRIES = 400_000  # per pass, to stay near the processor's cache


@dataclass(frozen=True)
class View:
    """Linear functions of a solution, in the solver's order, and the rows that must be solved for them."""

    matrix: sparse.csr_array
    needed: Array


class BlockSolver:
    """Level-scheduled substitution: a band of rows that barely depend on each other is one sparse product.

    SuperLU takes right-hand sides one at a time; this takes a whole block per pass, and frees the GIL.
    Sources and functions of the solution are rows of sparse matrices.
    """

    def __init__(self, lu: SuperLU) -> None:
        lower, upper, pivots = sparse.tril(lu.L, -1), sparse.triu(lu.U, 1), lu.U.diagonal()
        level = _levels(np.append(lower.row, upper.col), np.append(lower.col, upper.row), len(pivots))
        order = np.argsort(level, kind="stable")
        rank, self._level = np.argsort(order).astype(np.int32), level[order]
        # Dividing by the pivots up front leaves two unit-triangular sweeps.
        self._inlet, self._outlet, self._divisor = rank[lu.perm_r], rank[lu.perm_c], pivots[lu.perm_r]
        self._lower, self._upper = (
            sparse.csr_array((values / pivots[part.row], (rank[part.row], rank[part.col])), lu.shape)
            for part, values in ((lower, lower.data * pivots[lower.col]), (upper, upper.data))
        )
        self.compiled = len(order) > WORTH_COMPILING
        self._factors = (_parts(self._lower.tocsc()), _parts(self._upper)) if self.compiled else ()

    @cached_property
    def _steps(self) -> list[tuple[slice, slice, sparse.csr_array]]:
        """Both sweeps as steps that add a matrix times some rows to others, each settling a band of levels."""
        band = np.where(self._level < 8, np.frexp(self._level)[1], 3 + self._level // 8)
        size, edges = len(band), np.searchsorted(band, np.arange(band[-1] + 2)).tolist()
        spans = [slice(a, b) for a, b in zip(edges, edges[1:], strict=False)]
        forward, backward = (_banded(sparse.csr_array(part), band) for part in (self._lower.T, self._upper))
        steps = [(slice(span.start, size), span, _rows(forward, span).T) for span in spans]
        return steps + [(span, slice(span.start, size), _rows(backward, span)) for span in reversed(spans)]

    def _sweep(self, sources: sparse.csr_array) -> Array:
        return self._swept(sources.T.toarray(order="C"))

    def _swept(self, block: Array) -> Array:
        for target, source, matrix in self._steps:
            block[target] += matrix @ block[source]
        return block

    def _taken_in(self, sources: sparse.csr_array) -> sparse.csr_array:
        at = sources.indices
        return sparse.csr_array((sources.data / self._divisor[at], self._inlet[at], sources.indptr), sources.shape)

    def _reading(self, functions: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array((functions.data, self._outlet[functions.indices], functions.indptr), functions.shape)

    def solve(self, sources: sparse.csr_array) -> Array:
        """The solution for each source, a row each."""
        if self.compiled:
            from rbscopf.network.sweeps import solve

            return solve(_parts(self._taken_in(sources)), *self._factors, self._outlet)
        return self._sweep(self._taken_in(sources))[self._outlet].T

    def solve_dense(self, rhs: Array) -> Array:
        """The solution for each column."""
        block = np.empty(rhs.shape)
        block[self._inlet] = rhs / self._divisor[:, None]
        return self._swept(block)[self._outlet]

    def view(self, functions: sparse.csr_array, others: sparse.csr_array) -> View:
        """Prepare `functions` for `large_entries`. `others` hold all that will be passed as `own`."""
        matrix = self._reading(functions)
        if not self.compiled:
            _ = self._steps  # now, so that threads can share them
            return View(matrix, np.zeros(0, int))
        needed = np.zeros(len(self._level), bool)
        needed[matrix.indices] = needed[self._outlet[others.indices]] = True
        starts, edges = self._upper.indptr, np.searchsorted(self._level, np.arange(self._level[-1] + 2))
        for a, b in zip(edges, edges[1:], strict=False):
            needed[self._upper.indices[starts[a] : starts[b]][np.repeat(needed[a:b], np.diff(starts[a : b + 1]))]] = (
                True
            )
        return View(matrix, np.flatnonzero(needed)[::-1].copy())

    def large_entries(
        self, sources: sparse.csr_array, own: sparse.csr_array, offset: Array, reach: Array, view: View
    ) -> tuple[Array, ...]:
        """Rows, sources and values of the entries above 1 in size of view @ x * reach / divisor, and the divisors.

        x is a source's solution, and its divisor is its offset less its `own` function of x.
        """
        sources, own = self._taken_in(sources), self._reading(own)
        if self.compiled:
            from rbscopf.network.sweeps import large_entries

            arguments = (view.needed, _parts(own), offset, reach, _parts(view.matrix))
            where, values, divisor = large_entries(_parts(sources), *self._factors, *arguments)
            return *np.divmod(where, len(offset)), values, divisor
        block, source = self._sweep(sources), np.repeat(np.arange(len(offset)), np.diff(own.indptr))
        divisor = offset - np.bincount(source, own.data * block[own.indices, source], len(offset))
        with np.errstate(divide="ignore", invalid="ignore"):  # the caller refuses a divisor of zero
            block *= reach / divisor
        product = view.matrix @ block
        where = np.flatnonzero((product > 1) | (product < -1))
        return *np.divmod(where, len(offset)), product.ravel()[where], divisor

    def reduced(self, sources: sparse.csr_array, most: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Kron's reduction to about `most` unknowns, for a weighted sum of these sources.

        Over the kept unknowns and then the weights: equations that equal zero, and the whole solution.
        """
        size = len(self._level)
        cut = int(np.searchsorted(self._level, self._level[max(0, size - most)]))
        lower, upper, given = self._lower, self._upper, sparse.csr_array(self._taken_in(sources).T)
        passed, kept = _inverse(lower[:cut, :cut]) @ given[:cut], sparse.eye_array(size - cut)
        pivots = sparse.diags_array(self._divisor[np.argsort(self._inlet)][cut:])
        matrix = (kept + lower[cut:, cut:]) @ (kept + upper[cut:, cut:])
        equations = pivots @ sparse.hstack([matrix, lower[cut:, :cut] @ passed - given[cut:]])
        others = _inverse(upper[:cut, :cut]) @ sparse.hstack([-upper[:cut, cut:], passed])
        solution = sparse.vstack([others, sparse.eye_array(size - cut, others.shape[1])], format="csr")
        return sparse.csr_array(equations), sparse.csr_array(solution[self._outlet])

    @property
    def width(self) -> int:
        """How many sources to pass at a time."""
        return 512 if self.compiled else int(np.clip(BLOCK_ENTRIES // len(self._level), 96, 512))


def _parts(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    """Unsigned, so that compiled code need not test for negative indices."""
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


def strict_factors(lu: SuperLU) -> tuple[Any, Any, Array, Array, Array]:
    """For compiled code: both triangles by row, the pivots' inverses, and the order of rows and of unknowns."""
    lower, upper = (_parts(sparse.csr_array(part)) for part in (sparse.tril(lu.L, -1), sparse.triu(lu.U, 1)))
    return lower, upper, 1 / lu.U.diagonal(), lu.perm_r.astype(np.uint32), lu.perm_c.astype(np.uint32)


def _rows(upper: sparse.csr_array, span: slice) -> sparse.csr_array:
    """upper[span, span.start:], without the cost of general slicing."""
    starts = upper.indptr[span.start : span.stop + 1]
    own, shape = slice(starts[0], starts[-1]), (len(starts) - 1, upper.shape[1] - span.start)
    return sparse.csr_array((upper.data[own], upper.indices[own] - span.start, starts - starts[0]), shape)


def _banded(strict: sparse.csr_array, band: Array) -> sparse.csr_array:
    """What back substitution adds to a row, from its band's right-hand sides and the later bands' solution."""
    within, unit = strict.copy(), sparse.eye_array(len(band), format="csr")
    within.data *= np.repeat(band, np.diff(strict.indptr)) == band[strict.indices]
    within.eliminate_zeros()
    return _inverse(within) @ (unit - strict + within) - unit


def _inverse(strict: sparse.csr_array) -> sparse.csr_array:
    """Of the identity plus a strictly triangular matrix N, as (I - N)(I + N^2)(I + N^4)..., which ends."""
    inverse, power = sparse.eye_array(strict.shape[0], format="csr") - strict, strict @ strict
    while power.nnz:
        inverse, power = inverse + inverse @ power, power @ power
    return inverse


def _levels(later: Array, earlier: Array, size: int) -> Array:
    """Number the rows so that each `later` one is above its `earlier` one."""
    depends = sparse.csr_array((np.ones(len(later)), (later, earlier)), (size, size))
    starts, columns, level = depends.indptr.tolist(), depends.indices.tolist(), [0] * size
    for row, (a, b) in enumerate(zip(starts, starts[1:], strict=False)):
        if b > a:
            level[row] = 1 + max(map(level.__getitem__, columns[a:b]))
    return np.array(level)
