"""The two inner loops of screening, compiled. Loading them takes a while, so only large grids import this."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from rbscopf.arrays import Array


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(function, nogil=True, cache=True)
    except RuntimeError:  # there is no folder to cache it in
        return numba.njit(function, nogil=True)


@_compiled
def substitute(starts: Array, columns: Array, values: Array, order: Array, block: Array) -> None:
    """Solve in place with a unit-triangular CSR matrix, taking its rows in this order."""
    width = block.shape[1]
    total, live = np.empty(width), np.empty(len(block), np.bool_)
    for row in order:
        filled = False
        for j in range(width):
            total[j] = block[row, j]
            filled |= total[j] != 0
        for k in range(starts[row], starts[row + 1]):
            other, value = columns[k], values[k]
            if live[other]:  # few rows of a forward sweep are reached
                filled = True
                for j in range(width):
                    total[j] -= value * block[other, j]
        live[row] = filled
        if filled:
            for j in range(width):
                block[row, j] = total[j]


@_compiled
def large_entries(
    starts: Array, columns: Array, values: Array, block: Array, factor: Array, margin: Array
) -> tuple[Array, Array]:
    """Flat positions and values of the entries of (CSR matrix @ block) * factor that exceed their row's margin."""
    width, count = block.shape[1], 0
    total, where, found = np.empty(width), np.empty(len(margin) * width, np.int64), np.empty(len(margin) * width)
    for row in range(len(margin)):
        if margin[row] == np.inf:
            continue
        total[:] = 0
        for k in range(starts[row], starts[row + 1]):
            other, value = columns[k], values[k]
            for j in range(width):
                total[j] += value * block[other, j]
        large = 0
        for j in range(width):
            large += abs(total[j] * factor[j]) > margin[row]
        for j in range(width if large else 0):
            if abs(total[j] * factor[j]) > margin[row]:
                where[count], found[count] = row * width + j, total[j] * factor[j]
                count += 1
    return where[:count].copy(), found[:count].copy()
