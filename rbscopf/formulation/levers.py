"""All that an AC dispatch sets, as one vector, and how it enters each state. All is in per unit."""

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_flow import Solution
from rbscopf.network.ac_grid import AcGrid
from rbscopf.network.ac_slopes import Slopes


class Levers:
    """The problem's controls over the MVA base, the voltages of the `regulating` buses, and the `steady` units' Mvar.

    A steady unit holds no voltage, so its Mvar stay the same after an outage.
    """

    def __init__(self, problem: Problem, ac: AcGrid) -> None:
        grid, controls, load = problem.grid, problem.controls, problem.complex_load
        self.regulating = np.unique(grid.unit_bus[ac.regulates])
        self.steady = np.flatnonzero(problem.generators.committed & ~ac.regulates)
        first = len(controls.low)
        self.voltages = slice(first, first + len(self.regulating))
        self.size, self._n_units = self.voltages.stop + len(self.steady), grid.n_units
        self.shifters, self.shifts = controls.kinds["shift"].at, controls.span["shift"]
        self.radians = np.radians(grid.base_mva)  # per unit of a shift's lever
        self._shed, self._shed_at = controls.span["shed"], controls.kinds["shed"].at
        self._per_mw = np.divide(1, load.real, out=np.zeros(len(load)), where=load.real > 0)
        self._varying = ac.varying(load * self._per_mw)
        entries = controls.injection.tocoo()
        is_shed = (entries.col >= self._shed.start) & (entries.col < self._shed.stop)
        values = np.append(
            entries.data + 1j * is_shed * (load.imag * self._per_mw)[entries.row], np.full(len(self.steady), 1j)
        )
        places = (
            np.append(entries.row, grid.unit_bus[self.steady]),
            np.append(entries.col, np.arange(self.voltages.stop, self.size)),
        )
        self._injection = sparse.csc_array((values, places), (grid.n_buses, self.size))

    def injection(self, running: Array, vm: Array | None = None) -> sparse.csc_array:
        """The complex power into each bus per unit of each lever. With `vm`, shed load is worth its power there."""
        used, matrix = np.ones(self.size), self._injection.copy()
        used[: self._n_units], used[self.voltages.stop :] = running, running[self.steady]
        matrix.data *= np.repeat(used, np.diff(matrix.indptr))
        if vm is not None and self._varying is not None:
            extra = self._varying[0] * (vm - 1) + self._varying[1] * (vm**2 - 1)
            matrix.data[matrix.indptr[self._shed.start] : matrix.indptr[self._shed.stop]] += extra[self._shed_at]
        return matrix

    def gradient(self, state: Solution, slopes: Slopes) -> Array:
        gradient = (slopes.power.conj() @ self.injection(state.loading.running, np.abs(state.v))).real
        gradient[:, self.voltages] += (slopes.control * self._holding(state))[:, self.regulating]
        gradient[:, self.shifts] += slopes.shift * self.radians
        return gradient

    def directions(self, state: Solution, chosen: Array) -> tuple[Array, Array, Array]:
        """What one unit of each chosen lever does to the injections, the set points and the shifts."""
        power = self.injection(state.loading.running, np.abs(state.v))[:, chosen].toarray()
        set_point = np.arange(self.voltages.start, self.voltages.stop)[:, None] == chosen
        by_bus = np.zeros(power.shape)
        by_bus[self.regulating] = set_point * self._holding(state)[self.regulating, None]
        return power, by_bus, (np.r_[self.shifts][:, None] == chosen) * self.radians

    def _holding(self, state: Solution) -> Array:
        return state.equations.alive & ~np.isnan(state.equations.target)
