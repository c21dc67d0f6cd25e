"""Flows and voltages for samples of the load variables: in DC, by linearised AC, or by a full AC flow each."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rbscopf.arrays import Array, batches, groups
from rbscopf.assessment.judge import Judge
from rbscopf.case.options import SpreadOptions
from rbscopf.formulation.ac_states import flow_seconds
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.network.ac_flow import Solution
from rbscopf.reliability.load_model import Followers
from rbscopf.workers import in_order, progress

SEGMENTED = 3  # variables


class Samples(NamedTuple):
    """A row per sample, NaN if unsolved: each branch's MW and the size that its rating bounds, and each voltage."""

    mw: Array
    size: Array
    vm: Array


class LoadFlow:
    def __init__(self, dispatch: Dispatch, options: SpreadOptions, coefficients: Array) -> None:
        self.dispatch, self._options, self._coefficients, grid = dispatch, options, coefficients, dispatch.problem.grid
        self.grid, self.followers, self.judge = (
            grid,
            Followers(dispatch),
            None if options.dc else Judge(dispatch, options),
        )
        if self.judge:  # each load keeps its power factor
            buses = dispatch.problem.case.buses.iloc[grid.bus_rows]
            mw, mvar = buses["load_mw"].to_numpy(), buses["load_mvar"].fillna(0).to_numpy()
            self._per_mw = (1 + 1j * np.divide(mvar, mw, out=np.zeros(len(mw)), where=mw != 0)) / grid.base_mva

    def __reduce__(self) -> tuple[Any, ...]:
        return LoadFlow, (self.dispatch, self._options, self._coefficients)

    def changes(self, variables: Array) -> tuple[Array, Array]:
        """MW of load by bus, and of output by unit."""
        load = np.einsum("sv,vb->sb", variables, self._coefficients)
        return load, self.followers.moves(load)

    def in_dc(self, variables: Array) -> Samples:
        load, moves = self.changes(variables)
        mw = self.dispatch.point[: self.grid.n_branches] + self.grid.flows((moves @ self.grid.units_at - load).T).T
        return Samples(mw, np.abs(mw), np.zeros((len(mw), 0)))

    def _solved(self, variables: Array) -> Solution | None:
        assert self.judge and self.judge.intact
        (load, moves), usual = self.changes(variables[None]), self.judge.loading
        loading = replace(
            usual, p=usual.p + moves[0] / self.grid.base_mva, demand=usual.demand + load[0] * self._per_mw
        )
        return self.judge.flow.warm(loading, self.judge.intact)

    def _blank(self, count: int) -> Samples:
        return Samples(*(np.full((count, width), np.nan) for width in (*[self.grid.n_branches] * 2, self.grid.n_buses)))

    def _each(self, variables: Array) -> Samples:
        found = self._blank(len(variables))
        for row, own in enumerate(variables):
            if state := self._solved(own):
                found.mw[row], found.size[row], found.vm[row] = (
                    state.ends[0].real * self.grid.base_mva,
                    state.mva,
                    state.vm,
                )
        return found

    def in_full(self, variables: Array) -> Samples:
        problem, tasks = self.dispatch.problem, [(batch,) for batch in batches(variables, 100)]
        parts = in_order(
            LoadFlow._each, self, tasks, problem.settings.jobs, flow_seconds(problem, len(variables)), "AC power flows"
        )
        return Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def linearised(self, variables: Array, quantiles: Array) -> Samples:
        """Around the mean of each cell, the leading variables being cut into segments of equal probability (7.5)."""
        points, found = self._options.points, self._blank(len(variables))
        segment = (quantiles[:, :SEGMENTED] * points).astype(int).clip(0, points - 1)
        cells = groups(segment @ points ** np.arange(segment.shape[1]))
        for done, (_, rows) in enumerate(cells):
            progress("points of linearisation", done / len(cells))
            centre = variables[rows].mean(axis=0) * (np.arange(variables.shape[1]) < SEGMENTED * (points > 1))
            if (state := self._solved(centre)) and state.factors:
                for batch in batches(rows, 256):
                    found.mw[batch], found.size[batch], found.vm[batch] = self._around(state, centre, variables[batch])
        return found

    def _around(self, state: Solution, centre: Array, variables: Array) -> Samples:
        """The network is linear here. The units' limits, and the size of a complex flow, are not."""
        assert state.factors
        n, base, alive = self.grid.n_buses, self.grid.base_mva, state.equations.alive
        load, moves = (
            own - there for own, there in zip(self.changes(variables), self.changes(centre[None]), strict=True)
        )
        injected = (moves @ self.grid.units_at / base - load * self._per_mw) * alive
        rhs = np.hstack(
            [
                injected.real,
                injected.imag * np.isnan(state.equations.target),
                np.zeros((len(load), len(state.x) - 2 * n)),
            ]
        )
        step = state.factors.lu.solve(rhs.T)[: 2 * n]
        moved = (state.flow.ac.end_derivatives(state.v) @ step).T.reshape(len(load), 2, -1)
        ends = (state.ends + moved * alive[self.grid.start]) * base
        return Samples(ends[:, 0].real, np.abs(ends).max(axis=1), state.vm + step[n:].T)
