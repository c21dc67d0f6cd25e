"""One state of the AC network, whole, as columns and rows of a program. All is in per unit."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.network.ac_flow import Loading
from rbscopf.network.ac_grid import AcGrid
from rbscopf.network.powers import Powers, bus_powers, end_powers, regulated_end_powers
from rbscopf.solvers.ac.program import Numbers, Program

LOWEST, HIGHEST = 0.1, 2.5  # voltages that no limit and no slack may pass
NO_COLUMN = -1


class Devices(NamedTuple):
    """Columns, or NO_COLUMN. By branch: a factor on its tap, and radians added to its shift.

    By bus: 1 more than the share of its load that is served.
    """

    tap: Array
    shift: Array
    kept: Array

    @classmethod
    def none(cls, ac: AcGrid) -> "Devices":
        return cls(*(np.full(size, NO_COLUMN) for size in (ac.grid.n_branches, ac.grid.n_branches, ac.grid.n_buses)))


def tied(program: Program, constant: Array, columns: Array, matrix: sparse.csr_array, low: float = -np.inf) -> Array:
    """New columns that equal a linear function of others."""
    new = program.columns(constant + matrix @ program.start[columns], low)
    rows = program.rows(constant, constant)
    program.add(rows, new)
    program.add_matrix(rows, columns, -matrix)
    return new


class State:
    """Each live bus has an `active` and a `reactive` row: its demand and outflow, less its injections, sum to 0.

    Their duals are so the prices of load. `voltages` holds the angles and then the magnitudes to start from.
    """

    def __init__(
        self, program: Program, ac: AcGrid, loading: Loading, anchors: Array, voltages: Array, devices: Devices
    ) -> None:
        self.program, self.ac, self._devices, self.alive = program, ac, devices, loading.alive
        alive, (va, vm) = loading.alive, voltages[: 2 * len(loading.alive)].reshape(2, -1)
        fixed = ~alive | np.isin(np.arange(len(alive)), anchors)
        self.va = program.columns(va, np.where(fixed, va, -np.inf), np.where(fixed, va, np.inf))
        self.vm = program.columns(vm, np.where(alive, LOWEST, 1), np.where(alive, HIGHEST, 1))
        self.active, self.reactive = (
            program.rows(np.where(alive, -part, -np.inf), np.where(alive, -part, np.inf))
            for part in (loading.demand.real, loading.demand.imag)
        )
        self.closed = loading.closed & alive[ac.grid.start] & alive[ac.grid.end]
        self._regulated = (devices.tap != NO_COLUMN) | (devices.shift != NO_COLUMN)
        if self._regulated.any():
            one, zero = program.columns(np.array([1.0, 0.0]), np.array([1, 0]), np.array([1, 0]))
            self._tap = np.where(devices.tap == NO_COLUMN, one, devices.tap)
            self._shift = np.where(devices.shift == NO_COLUMN, zero, devices.shift)
        ends = np.flatnonzero(np.tile(self.closed, 2))
        for own, powers in self.ends(ends):
            self.draw(ac.near[ends[own]], powers)
        self._add_shunts(loading)

    def _add_shunts(self, loading: Loading) -> None:
        """A load that varies with voltage draws what it does at 1 per unit, and these terms on top."""
        polynomial = np.zeros((len(self.alive), 3), complex)
        polynomial[:, 2] = self.ac.shunt.conj()
        if loading.varying is not None:
            varying, kept = np.column_stack([-loading.varying.sum(axis=0), *loading.varying]), self._devices.kept
            polynomial += varying * (kept == NO_COLUMN)[:, None]
            shed = np.flatnonzero(kept != NO_COLUMN)
            self.draw(shed, bus_powers(varying[shed], self.vm[shed], kept[shed]))
        buses = np.flatnonzero(polynomial.any(axis=1) & self.alive)
        self.draw(buses, bus_powers(polynomial[buses], self.vm[buses]))

    def draw(self, buses: Array, powers: Powers) -> None:
        self.program.add_powers(self.active[buses], self.reactive[buses], powers)

    def ends(self, ends: Array) -> list[tuple[Array, Powers]]:
        """The powers into these ends, in groups, each with its places in the list."""
        regulated = np.tile(self._regulated, 2)[ends]
        groups = [(np.flatnonzero(~regulated), end_powers(self.ac, ends[~regulated], self.va, self.vm))]
        if regulated.any():
            powers = regulated_end_powers(self.ac, ends[regulated], self.va, self.vm, self._tap, self._shift)
            groups.append((np.flatnonzero(regulated), powers))
        return groups

    def inject(self, columns: Array, matrix: sparse.csr_array) -> None:
        """`matrix` has the complex power into each bus per unit of each column."""
        self.program.add_matrix(self.active, columns, -matrix.real)
        self.program.add_matrix(self.reactive, columns, -matrix.imag)

    def supply(self, rows: Array, start: Array, low: Numbers, high: Numbers, cost: Numbers = 0.0) -> Array:
        """A new column that is injected into each of these rows."""
        columns = self.program.columns(start, low, high, cost)
        self.program.add(rows, columns, -1.0)
        return columns

    def bound(self, ends: Array, sizes: Array, typical: Array) -> Array:
        """Hold each end's apparent power to a column. The rows are in per unit near the `typical` sizes."""
        rows, weights = self.program.rows(-np.inf, np.zeros(len(ends))), 0.5 / typical
        self.program.add_squares(rows, sizes, -weights)
        for own, powers in self.ends(ends):
            self.program.add_sizes(rows[own], powers, weights[own])
        return rows

    def allow_mismatch(self, price: float, start: Array) -> Array:
        """Columns by [sign, active or reactive, bus] for a source that makes up any balance (PSERC 6.2.2).

        `start` is the complex power that each bus lacks at the starting point.
        """
        rows, lacking = np.append(self.active, self.reactive), np.append(start.real, start.imag)
        most = np.where(np.tile(self.alive, 2), np.inf, 0)
        given = self.supply(rows, lacking.clip(0), 0, most, price)
        taken = self.program.columns((-lacking).clip(0), 0, most, price)
        self.program.add(rows, taken)
        return np.array([given, taken]).reshape(2, 2, -1)


def mismatch_of(x: Array, columns: Array) -> Array:
    """The complex power that each bus lacks."""
    active, reactive = x[columns[0]] - x[columns[1]]
    return active + 1j * reactive


def shortfall(lacking: complex) -> str:
    """In words, as in "38.6 Mvar too few"."""
    parts = [(lacking.real, "MW"), (lacking.imag, "Mvar")]
    shown = [(amount, unit) for amount, unit in parts if abs(amount) >= 0.01 * abs(lacking)]
    return " and ".join(f"{abs(amount):,.3g} {unit} too {'few' if amount > 0 else 'many'}" for amount, unit in shown)
