"""What all compiled code shares, and one DC flow. Loading it takes a while, so it is imported late.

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

# For the helpers of a compiled function. They neither make nor return an array, so they need not count references.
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
