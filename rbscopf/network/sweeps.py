"""The inner loops of `BlockSolver`, compiled: they carry WIDTH right-hand sides through the factors together."""

from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.network.compiled import Sparse, compiled, inner
from rbscopf.network.lanes import WIDTH, any_beyond, load, plus, store, zeros

_LINE = 64  # bytes of cache


@compiled
def _new_block(rows: int) -> Array:
    """Its rows start on cache lines."""
    memory = np.empty(rows * WIDTH + _LINE // 8)
    first = (_LINE - memory.ctypes.data % _LINE) // 8
    return memory[np.int64(first) :][: rows * WIDTH].reshape(rows, WIDTH)


@inner
def _row_sum(total: Any, sign: float, matrix: Sparse, row: int, block: Array) -> Any:
    """total + sign * matrix[row] @ block"""
    starts, columns, values = matrix
    for k in range(starts[row], starts[row + 1]):
        total = plus(total, sign * values[k], load(block, columns[k]))
    return total


@inner
def _wake(row: int, block: Array, live: Array) -> None:
    if not live[row]:
        live[row] = True
        store(block, row, zeros())


@inner
def _solve(sources: Sparse, first: int, lower: Sparse, upper: Sparse, needed: Array, block: Array, live: Array) -> None:
    """The `needed` rows of the solutions for WIDTH sources. `lower` is by column, since few of its rows are reached.

    A row that is not `live` counts as zero.
    """
    for row in range(len(live)):
        live[row] = False
    starts, rows, values = sources
    for j in range(min(WIDTH, len(starts) - 1 - first)):
        for k in range(starts[first + j], starts[first + j + 1]):
            _wake(rows[k], block, live)
            block[rows[k], j] += values[k]
    starts, rows, values = lower
    for row in range(len(live)):
        if live[row]:
            settled = load(block, row)
            for k in range(starts[row], starts[row + 1]):
                _wake(rows[k], block, live)
                store(block, rows[k], plus(load(block, rows[k]), -values[k], settled))
    for row in needed:
        store(block, row, _row_sum(load(block, row) if live[row] else zeros(), -1.0, upper, row, block))


@compiled
def solve(sources: Sparse, lower: Sparse, upper: Sparse, outlet: Array) -> Array:
    """The solution for each source, a row each."""
    count, size = len(sources[0]) - 1, len(outlet)
    block, found, every = _new_block(size), np.empty((size, count)), np.arange(size - 1, -1, -1)
    live = np.empty(size, np.bool_)
    for first in range(0, count, WIDTH):
        _solve(sources, first, lower, upper, every, block, live)
        for row in range(size):
            for j in range(min(WIDTH, count - first)):
                found[row, first + j] = block[outlet[row], j]
    return found.T


@inner
def _keep_large(view: Sparse, block: Array, work: Array, size: int, first: int, where: Array, found: Array) -> int:
    """List the entries of view @ block that exceed the bounds in `work[0]`, over those bounds. Returns how many."""
    count = 0
    for row in range(len(view[0]) - 1):
        total = _row_sum(zeros(), 1.0, view, row, block)
        if any_beyond(total, load(work, 0)):
            store(work, 1, total)
            for j in range(WIDTH):
                if abs(work[1, j]) > abs(work[0, j]):
                    where[count], found[count] = row * size + first + j, work[1, j] / work[0, j]
                    count += 1
    return count


@compiled
def large_entries(
    sources: Sparse, lower: Sparse, upper: Sparse, needed: Array, own: Sparse, offset: Array, reach: Array, view: Sparse
) -> tuple[Array, Array, Array]:
    """As `BlockSolver.large_entries`, with the flat position of each entry."""
    size, count, rows = len(offset), 0, len(lower[0]) - 1
    block, work, live = _new_block(rows), _new_block(2), np.empty(rows, np.bool_)
    divisor, room = offset.copy(), (len(view[0]) - 1) * WIDTH
    where, found = np.empty(2 * room, np.int64), np.empty(2 * room)
    for first in range(0, size, WIDTH):
        _solve(sources, first, lower, upper, needed, block, live)
        store(work, 0, zeros())
        for j in range(min(WIDTH, size - first)):
            for k in range(own[0][first + j], own[0][first + j + 1]):
                divisor[first + j] -= own[2][k] * block[own[1][k], j]
            work[0, j] = divisor[first + j] / reach[first + j]
        if count + room > len(found):
            where, found = np.concatenate((where, where)), np.concatenate((found, found))
        count += _keep_large(view, block, work, size, first, where[count:], found[count:])
    return where[:count].copy(), found[:count].copy(), divisor
