"""The inner loops of screening, and what all compiled code shares. Loading it takes a while, so it is imported late.

A sparse matrix is passed as its (indptr, indices, data).
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from rbscopf.arrays import Array
from rbscopf.network.entries import Entries, Triangular

Sparse = tuple[Array, Array, Array]
WIDTH = 32  # right-hand sides per pass; a constant, so that the loops over them become vector code

# For the helpers of a compiled function. They allocate nothing, and counting references would take much of their time.
inner = register_jitable(error_model="numpy", _nrt=False, fastmath={"contract", "reassoc"})


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:  # there is no folder to cache it in
        return numba.njit(function, nogil=True, error_model="numpy")


@inner
def add_scaled(total: Array, factor: float, part: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * part[i]


@inner
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def row_times(matrix: Sparse, row: int, values: Array) -> float:
    starts, columns, entries = matrix
    total = 0.0
    for k in range(starts[row], starts[row + 1]):
        total += entries[k] * values[columns[k]]
    return total


@inner
def add_product(total: Array, matrix: Entries, values: Array) -> None:
    """Entry by entry: a network's rows are so short that a loop for each would take several times as long."""
    rows, columns, entries = matrix
    for k in range(len(entries)):
        total[rows[k]] += entries[k] * values[columns[k]]


@inner
def substitute(lu: Triangular, rhs: Array, rows: Array, out: Array) -> None:
    """Solve into `out`, which may be `rhs`. `rows` is room to work in."""
    for i in range(len(rhs)):
        rows[lu.inlet[i]] = rhs[i] * lu.scale[i]
    add_product(rows, lu.steps, rows)
    for i in range(len(rhs)):
        out[i] = rows[lu.outlet[i]]


@compiled
def _scatter(matrix: Sparse, line: int, sign: float, amounts: Array, block: Array, live: Array) -> None:
    """Add a sparse column times `amounts` to the block. A row that is not live counts as zero."""
    starts, rows, values = matrix
    for k in range(starts[line], starts[line + 1]):
        row, value = rows[k], sign * values[k]
        if not live[row]:
            live[row], block[row] = True, 0.0
        for j in range(WIDTH):
            block[row, j] += value * amounts[j]


@compiled
def _solve(sources: Sparse, first: int, lower: Sparse, upper: Sparse, needed: Array, block: Array) -> None:
    """The `needed` rows of the solutions for WIDTH sources. `lower` is by column, since few of its rows are reached."""
    live, total = np.zeros(len(block), np.bool_), np.zeros(WIDTH)
    for j in range(min(WIDTH, len(sources[0]) - 1 - first)):
        total[j] = 1
        _scatter(sources, first + j, 1.0, total, block, live)
        total[j] = 0
    for row in range(len(block)):
        if live[row]:
            total[:] = block[row]
            _scatter(lower, row, -1.0, total, block, live)
    starts, columns, values = upper
    for row in needed:
        for j in range(WIDTH):
            total[j] = block[row, j] if live[row] else 0.0
        for k in range(starts[row], starts[row + 1]):
            other, value = columns[k], values[k]
            for j in range(WIDTH):
                total[j] -= value * block[other, j]
        for j in range(WIDTH):
            block[row, j] = total[j]


@compiled
def solve(sources: Sparse, lower: Sparse, upper: Sparse, outlet: Array) -> Array:
    """The solution for each source, a row each."""
    count, size = len(sources[0]) - 1, len(outlet)
    block, found, every = np.empty((size, WIDTH)), np.empty((size, count)), np.arange(size)[::-1].copy()
    for first in range(0, count, WIDTH):
        _solve(sources, first, lower, upper, every, block)
        for row in range(size):
            for j in range(min(WIDTH, count - first)):
                found[row, first + j] = block[outlet[row], j]
    return found.T


@compiled
def large_entries(
    sources: Sparse, lower: Sparse, upper: Sparse, needed: Array, own: Sparse, offset: Array, reach: Array, view: Sparse
) -> tuple[Array, Array, Array, Array]:
    """As `BlockSolver.large_entries`."""
    size, count = len(offset), 0
    block, total, factor = np.empty((len(lower[0]) - 1, WIDTH)), np.empty(WIDTH), np.empty(WIDTH)
    starts, columns, values = view
    divisor, room = offset.copy(), (len(starts) - 1) * WIDTH
    where, found = np.empty(2 * room, np.int64), np.empty(2 * room)
    for first in range(0, size, WIDTH):
        _solve(sources, first, lower, upper, needed, block)
        factor[:] = 0
        for j in range(min(WIDTH, size - first)):
            for k in range(own[0][first + j], own[0][first + j + 1]):
                divisor[first + j] -= own[2][k] * block[own[1][k], j]
            factor[j] = reach[first + j] / divisor[first + j]
        if count + room > len(found):
            where, found = np.concatenate((where, where)), np.concatenate((found, found))
        for row in range(len(starts) - 1):
            for j in range(WIDTH):
                total[j] = 0.0
            for k in range(starts[row], starts[row + 1]):
                other, value = columns[k], values[k]
                for j in range(WIDTH):
                    total[j] += value * block[other, j]
            large = 0
            for j in range(WIDTH):
                large += abs(total[j] * factor[j]) > 1
            for j in range(WIDTH if large else 0):
                if abs(total[j] * factor[j]) > 1:
                    where[count], found[count] = row * size + first + j, total[j] * factor[j]
                    count += 1
    return where[:count] // size, where[:count] % size, found[:count].copy(), divisor


@compiled
def flows_above(
    lu: Triangular,
    flow_map: Entries,
    buses: Array,
    moves: Array,
    point: Array,
    directions: Array,
    drivers: Array,
    dead: Array,
    floor: Array,
) -> tuple[Array, Array]:
    """The branches whose flows pass their `floor` after an outage and `moves` at these `buses`, and those flows."""
    angles, moved = np.zeros(len(lu.scale)), point.copy()
    for i in range(len(buses)):
        angles[buses[i]] += moves[i]
    substitute(lu, angles, np.empty(len(angles)), angles)
    add_product(moved, flow_map, angles)
    flows = moved[: len(floor)].copy()
    for term in range(len(drivers)):
        for branch in range(len(floor)):
            flows[branch] += directions[branch, term] * moved[drivers[term]]
    for branch in dead:
        flows[branch] = 0.0
    branches, count = np.empty(len(floor), np.int64), 0
    for branch in range(len(floor)):
        if abs(flows[branch]) > floor[branch]:
            branches[count], flows[count] = branch, flows[branch]
            count += 1
    return branches[:count].copy(), flows[:count].copy()
