"""One state's least curtailment, as a linear program over bus angles.

Critical load is kept first, then firm, then interruptible. Within a class the cut is spread as evenly as the
network allows: the largest share of any bus's load is made least, then the next largest. That answer is unique.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.formulation.problem import Problem
from rbscopf.reliability.convolution import LOST_MW
from rbscopf.solvers.lp import ZERO_DUAL, Status, new_highs, run

SLACK_MW = 1e-8  # left on an optimum that is held, for the solver's rounding


@dataclass(frozen=True)
class Curtailment:
    """MW cut by [class, bus]; MW made by bus; and the MW of the cut that one more MW of each branch's rating saves."""

    cut: Array
    made: Array
    relief: Array


class CurtailmentProgram:
    """`cuttable` marks the [class, bus] that can have load. A `transport` model has no voltage law."""

    def __init__(self, problem: Problem, rating: Array, cuttable: Array, transport: bool) -> None:
        grid, controls = problem.grid, problem.controls
        self.rating, (self._class, self._bus), self._shape = rating, np.nonzero(cuttable), cuttable.shape
        n, m, cuts = grid.n_buses, grid.n_branches, len(self._bus)
        free = np.r_[controls.span["dcline"], controls.span["shift"]]
        across = sparse.diags_array(np.where(grid.is_tie, 1, grid.susceptance))
        at_bus, of_class = (
            sparse.csr_array((np.ones(cuts), (at, np.arange(cuts))), (size, cuts))
            for at, size in ((self._bus, n), (self._class, 3))
        )
        # Columns: supply, cuts, flows, angles, HVDC flows and shifts, and the largest share.
        # Rows: the current law, the voltage law, each class's total, and each cut's share.
        self._matrix = sparse.block_array(
            [
                [sparse.eye_array(n), at_bus, -grid.incidence.T, None, controls.injection[:, free], None],
                [
                    None,
                    None,
                    sparse.diags_array(1.0 * ~grid.is_tie),
                    -across @ grid.incidence,
                    across @ controls.shifting[:, free],
                    None,
                ],
                [None, of_class, None, None, None, None],
                [None, sparse.eye_array(cuts), None, None, None, sparse.csr_array(-np.ones((cuts, 1)))],
            ],
            format="csr",
        )
        self._cuts, self._flows = np.arange(n, n + cuts), np.arange(n + cuts, n + cuts + m)
        angles, hvdc = np.where(np.isin(np.arange(n), grid.reference), 0, np.inf), free < controls.span["dcline"].stop
        low, high = (
            np.where(hvdc, side(0, limit[free]), limit[free])
            for side, limit in ((np.minimum, controls.low), (np.maximum, controls.high))
        )
        self._lower = np.concatenate([np.zeros(n + cuts + m), -angles, low, [0]])
        self._upper = np.concatenate([np.zeros(n + cuts + m), angles, high, [np.inf]])
        self._law = np.full(m, np.nan) if transport else -across @ controls.shift
        self._totals, self._shares, self._basis = n + m + np.arange(3), n + m + 3 + np.arange(cuts), None
        self._highs: Any = None

    def restart(self) -> None:
        """Forget all but the first basis, so that no answer depends on what this process solved before."""
        self._basis = self._basis or (self._highs and self._highs.getBasis())
        self._highs = None

    def _load(self, supply: Array, load: Array, out: Array, scale: float) -> None:
        if self._highs is None:
            self._highs, matrix, free = new_highs(), self._matrix, np.full(self._matrix.shape[0], np.inf)
            self._highs.addVars(len(self._lower), self._lower, self._upper)
            self._highs.addRows(len(free), -free, free, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
            self._weights = np.ones(len(self._cuts))
            if self._basis:
                self._highs.setBasis(self._basis)
        lower, upper, law, idle = self._lower, self._upper, self._law.copy(), np.full(3 + len(self._cuts), np.inf)
        upper[: len(supply)], upper[self._cuts], upper[self._flows] = (
            supply,
            load[self._class, self._bus],
            scale * self.rating,
        )
        upper[self._flows[out]], law[out] = 0, np.nan
        lower[self._flows] = -upper[self._flows]
        self._highs.changeColsBounds(len(lower), np.arange(len(lower)), lower, upper)
        sides = (np.concatenate([load.sum(axis=0), np.nan_to_num(law, nan=s * np.inf), s * idle]) for s in (-1, 1))
        self._highs.changeRowsBounds(self._matrix.shape[0], np.arange(self._matrix.shape[0]), *sides)

    def _least(self, cuts: Array, share: float = 0.0) -> float | None:
        """Minimise a weighted sum of the cuts and the largest share."""
        columns = np.append(self._cuts, len(self._lower) - 1)
        self._highs.changeColsCost(len(columns), columns, np.append(cuts, share).astype(float))
        if run(self._highs) != Status.kOptimal:
            return None
        self._found = self._highs.getSolution()
        return float(self._highs.getObjectiveValue())

    def _at_most(self, rows: Array, bound: float) -> None:
        self._highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), np.full(len(rows), bound))

    def solve(self, supply: Array, load: Array, out: Array, scale: float = 1.0, shared: bool = True) -> Curtailment:
        """For capacity by bus, load by [class, bus] and the lost branches. `scale` multiplies the ratings."""
        self._load(supply, load, out, scale)
        total = self._least(np.ones(len(self._cuts)))
        if total is None:  # fixed phase shifts overload a loop even with no load
            return Curtailment(load, 0 * supply, np.zeros(len(self.rating)))
        reduced = np.abs(self._found.col_dual)
        relief = np.where(reduced[self._flows] > ZERO_DUAL, reduced[self._flows], 0) * (self._upper[self._flows] > 0)
        present = np.unique(self._class[self._upper[self._cuts] > 0])[::-1]
        if total > LOST_MW and shared and len(present) > 1:
            self._by_class(present)
        elif total > LOST_MW and shared:
            self._at_most(self._totals[present], total + SLACK_MW)
            self._spread(np.flatnonzero((reduced[self._cuts] <= ZERO_DUAL) & (self._upper[self._cuts] > 0)))
        values, cut = np.array(self._found.col_value), np.zeros(self._shape)
        cut[self._class, self._bus] = np.where(values[self._cuts] > 0.1 * LOST_MW, values[self._cuts], 0)
        return Curtailment(cut, values[: len(supply)], relief)

    def _by_class(self, present: Array) -> None:
        totals = {}
        for kind in present:
            totals[kind] = self._least(self._class == kind) or 0
            self._at_most(self._totals[[kind]], totals[kind] + SLACK_MW)
        for kind in (kind for kind in present if totals[kind] > LOST_MW):
            self._spread(np.flatnonzero((self._class == kind) & (self._upper[self._cuts] > 0)))

    def _spread(self, free: Array) -> None:
        """Lower the largest share among these cuts, hold those that cannot go lower, and go on with the rest."""
        if len(free) < 2:
            return
        weights = self._upper[self._cuts] / self._upper[self._cuts].sum()
        for i in np.flatnonzero(np.abs(weights - self._weights) > 1e-13).tolist():
            self._highs.changeCoeff(self._shares[i], len(self._lower) - 1, -weights[i])
            self._weights[i] = weights[i]
        self._at_most(self._shares[free], 0)
        while len(free) and (largest := self._least(np.zeros(len(weights)), 1)) and largest > LOST_MW:
            prices = np.abs(self._found.row_dual)[self._shares[free]]
            held = prices >= min(ZERO_DUAL, prices.max())
            at = self._cuts[free[held]]
            self._highs.changeColsBounds(
                len(at), at, np.zeros(len(at)), np.minimum(self._upper[at], largest * weights[free[held]] + SLACK_MW)
            )
            self._at_most(self._shares[free[held]], np.inf)
            free = free[~held]
        self._at_most(self._shares[free], np.inf)
