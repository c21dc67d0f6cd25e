"""A nonlinear program that is stated in arrays, and its exact sparse derivatives."""

from collections import defaultdict
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.network.powers import Evaluated, Powers, outer

Numbers = Array | float
Terms = tuple[Powers, Array, Array]


class Program:
    """Minimise `cost @ x` and the curvature terms, with each column and each row between its bounds.

    A row is a sum of linear terms, squares of columns, parts of complex powers, and squared sizes of those.
    """

    def __init__(self) -> None:
        self.start, self.low, self.high, self.cost, self.row_low, self.row_high = np.zeros((6, 0))
        self.linear: list[tuple[Array, ...]] = []
        self.squares: list[tuple[Array, ...]] = []
        self.curvature: list[tuple[Array, sparse.coo_array, Array]] = []
        self.powers: list[Terms] = []
        self.sizes: list[Terms] = []

    def copy(self) -> "Program":
        twin = copy(self)
        vars(twin).update({name: value.copy() for name, value in vars(self).items()})
        return twin

    def columns(self, start: Array, low: Numbers = -np.inf, high: Numbers = np.inf, cost: Numbers = 0.0) -> Array:
        first = len(self.start)
        for name, values in (("start", start), ("low", low), ("high", high), ("cost", cost)):
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(values, len(start))))
        return np.arange(first, len(self.start))

    def rows(self, low: Numbers, high: Numbers) -> Array:
        first, (lows, highs) = len(self.row_low), np.broadcast_arrays(low, high)
        self.row_low, self.row_high = np.append(self.row_low, lows), np.append(self.row_high, highs)
        return np.arange(first, len(self.row_low))

    def add(self, rows: Array, columns: Array, weights: Numbers = 1.0) -> None:
        self.linear.append(tuple(np.broadcast_arrays(rows, columns, weights)))

    def add_matrix(self, rows: Array, columns: Array, matrix: Any) -> None:
        entries = sparse.coo_array(matrix)
        used = entries.data != 0
        self.add(rows[entries.row[used]], columns[entries.col[used]], entries.data[used])

    def add_squares(self, rows: Array, columns: Array, weights: Array) -> None:
        self.squares.append((rows, columns, weights))

    def add_powers(self, active: Array, reactive: Array, powers: Powers) -> None:
        self.powers.append((powers, active, reactive))

    def add_sizes(self, rows: Array, powers: Powers, weights: Array) -> None:
        self.sizes.append((powers, rows, weights))

    def add_curvature(self, columns: Array, matrix: Any, centre: Array) -> None:
        """Add to the objective half the quadratic form of a symmetric matrix in the columns' distance from a centre."""
        self.curvature.append((columns, sparse.coo_array(matrix), centre))

    def objective(self, x: Array) -> float:
        bent = sum((x[own] - centre) @ (matrix @ (x[own] - centre)) for own, matrix, centre in self.curvature)
        return float(self.cost @ x + bent / 2)


def _entries(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    none = np.zeros(0, int)
    return tuple(np.concatenate(own) for own in zip((none, none, np.zeros(0)), *parts, strict=True))


def _merged(parts: list[Terms]) -> list[Terms]:
    """Like terms of all the states are evaluated in one go."""
    alike = defaultdict(list)
    for part in parts:
        if len(part[0]):
            alike[part[0].shape].append(part)
    merged = []
    for group in alike.values():
        powers, first, second = zip(*group, strict=True)
        merged.append((Powers.joined(powers), np.concatenate(first), np.concatenate(second)))
    return merged


class _Pattern:
    """Where the entries of a sparse matrix lie. Values that share a place are added."""

    def __init__(self, rows: list[Array], columns: list[Array], width: int, lower: bool = False) -> None:
        row, column = (np.concatenate([part.ravel() for part in own]).astype(np.int64) for own in (rows, columns))
        self._used = row >= column if lower else slice(None)
        keys, self._place = np.unique((row * width + column)[self._used], return_inverse=True)
        self.places = np.divmod(keys, width)

    def filled(self, values: list[Array]) -> Array:
        return totals(self._place, np.concatenate([part.ravel() for part in values])[self._used], len(self.places[0]))


class Functions:
    """The callbacks of Ipopt's interface. Every result is multiplied by `scale` where it stems from the objective."""

    def __init__(self, program: Program, scale: float) -> None:
        self._program, self._scale, self._x = program, scale, np.zeros(0)
        self._height, width = len(program.row_low), len(program.start)
        row, column, weight = _entries(program.linear)
        self._linear = sparse.csr_array((weight, (row, column)), (self._height, width)).tocoo()
        self._squares, self._powers, self._sizes = (
            _entries(program.squares),
            _merged(program.powers),
            _merged(program.sizes),
        )

    @cached_property
    def _jacobian(self) -> _Pattern:
        places = [(self._linear.row, self._linear.col), self._squares[:2]]
        for powers, active, reactive in self._powers:
            places += [np.broadcast_arrays(rows[:, None], powers.columns) for rows in (active, reactive)]
        places += [np.broadcast_arrays(rows[:, None], powers.columns) for powers, rows, _ in self._sizes]
        return _Pattern([own[0] for own in places], [own[1] for own in places], len(self._program.start))

    @cached_property
    def _hessian(self) -> _Pattern:
        places = [(own[matrix.row], own[matrix.col]) for own, matrix, _ in self._program.curvature]
        places += [(self._squares[1], self._squares[1]), *(part[0].pairs() for part in self._powers + self._sizes)]
        return _Pattern([own[0] for own in places], [own[1] for own in places], len(self._program.start), lower=True)

    def _at(self, x: Array) -> tuple[list[Evaluated], list[Evaluated]]:
        if not np.array_equal(x, self._x):
            self._x = np.array(x)
            self._in_powers = [Evaluated(part[0], self._x) for part in self._powers]
            self._in_sizes = [Evaluated(part[0], self._x) for part in self._sizes]
        return self._in_powers, self._in_sizes

    def objective(self, x: Array) -> float:
        return self._scale * self._program.objective(x)

    def gradient(self, x: Array) -> Array:
        gradient = self._program.cost.copy()
        for columns, matrix, centre in self._program.curvature:
            gradient[columns] += matrix @ (x[columns] - centre)
        return self._scale * gradient

    def constraints(self, x: Array) -> Array:
        (rows, columns, weights), (powers, sizes), height = self._squares, self._at(x), self._height
        values = self._linear @ x + totals(rows, weights * x[columns] ** 2, height)
        for (_, active, reactive), found in zip(self._powers, powers, strict=True):
            values += totals(active, found.value.real, height) + totals(reactive, found.value.imag, height)
        for (_, rows, weights), found in zip(self._sizes, sizes, strict=True):
            values += totals(rows, weights * np.abs(found.value) ** 2, height)
        return values

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self._jacobian.places

    def jacobian(self, x: Array) -> Array:
        (_, columns, weights), (powers, sizes) = self._squares, self._at(x)
        values = [self._linear.data, 2 * weights * x[columns]]
        for found in powers:
            values += [found.gradient.real, found.gradient.imag]
        for (_, _, weights), found in zip(self._sizes, sizes, strict=True):
            values.append(((2 * weights * found.value.conj())[:, None] * found.gradient).real)
        return self._jacobian.filled(values)

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._hessian.places

    def hessian(self, x: Array, duals: Array, factor: float) -> Array:
        (rows, _, weights), (powers, sizes) = self._squares, self._at(x)
        values = [factor * self._scale * matrix.data for _, matrix, _ in self._program.curvature]
        values.append(2 * weights * duals[rows])
        for (_, active, reactive), found in zip(self._powers, powers, strict=True):
            values.append(found.hessian(duals[active] - 1j * duals[reactive]))
        for (_, rows, weights), found in zip(self._sizes, sizes, strict=True):
            price = 2 * weights * duals[rows]
            values.append(found.hessian(price * found.value.conj()) + price[:, None, None] * outer(found.gradient))
        return self._hessian.filled(values)
