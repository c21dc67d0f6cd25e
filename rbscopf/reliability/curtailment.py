"""One state's least curtailment, as a linear program over bus angles.

Critical load is kept first, then firm, then interruptible. Within a class the cut is spread as evenly as the
network allows: the largest share of any bus's load is made least, then the next largest. That answer is unique.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.errors import SolverError
from rbscopf.formulation.problem import Problem
from rbscopf.network.contingencies import NOTHING
from rbscopf.reliability.convolution import LOST_MW
from rbscopf.solvers.lp import ZERO_DUAL, Status, new_highs, run

MOST_KNOWN = 20_000_000  # bytes of states


@dataclass(frozen=True)
class Curtailment:
    """MW cut by [class, bus]; MW made by bus; and the MW of the cut that one more MW of each branch's rating saves."""

    cut: Array
    made: Array
    relief: Array
    unshifted: bool = False


class CurtailmentProgram:
    """`cuttable` marks the [class, bus] that can have load. A `transport` model has no voltage law."""

    def __init__(self, problem: Problem, rating: Array, cuttable: Array, transport: bool) -> None:
        grid, controls = problem.grid, problem.controls
        self.rating, (self._class, self._bus), self._shape = rating, np.nonzero(cuttable), cuttable.shape
        n, m, cuts = grid.n_buses, grid.n_branches, len(self._bus)
        free = np.append(np.flatnonzero(controls.trades), np.r_[controls.span["shift"]])
        across = sparse.diags_array(np.where(grid.is_tie, 1, grid.susceptance))
        at_bus = sparse.csr_array((np.ones(cuts), (self._bus, np.arange(cuts))), (n, cuts))
        # Columns: supply, cuts, flows, angles, traders' MW and shifts, and the largest share.
        # Rows: the current law, the voltage law, and each cut's share.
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
                [None, sparse.eye_array(cuts), None, None, None, sparse.csr_array(-np.ones((cuts, 1)))],
            ],
            format="csr",
        )
        self._cuts, self._flows = np.arange(n, n + cuts), np.arange(n + cuts, n + cuts + m)
        angles = np.where(np.isin(np.arange(n), grid.reference), 0, np.inf)
        low, high = (
            np.where(controls.trades[free], side(0, limit[free]), limit[free])  # a trader can always stop
            for side, limit in ((np.minimum, controls.low), (np.maximum, controls.high))
        )
        self._lower = np.concatenate([np.zeros(n + cuts + m), -angles, low, [0]])
        self._upper = np.concatenate([np.zeros(n + cuts + m), angles, high, [np.inf]])
        self._range = low, high
        self._law = np.full(m, np.nan) if transport else -across @ controls.shift
        self._shares, self._basis = n + m + np.arange(cuts), None
        self._highs: Any = None
        self._known: dict[bytes, Curtailment] = {}

    def restart(self) -> None:
        """Forget all but the first basis, from which every state starts, so that no rounding depends on the past."""
        self._basis = self._basis or (self._highs and self._highs.getBasis())
        self._highs, self._known = None, {}

    def _load(self, supply: Array, load: Array, out: Array, scale: float, shifted: bool = True) -> None:
        if self._highs is None:
            self._highs, matrix, free = new_highs(), self._matrix, np.full(self._matrix.shape[0], np.inf)
            self._highs.addVars(len(self._lower), self._lower, self._upper)
            self._highs.addRows(len(free), -free, free, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
            self._weights = np.ones(len(self._cuts))
        if self._basis:
            self._highs.setBasis(self._basis)
        lower, upper, law, idle = self._lower, self._upper, self._law * shifted, np.full(len(self._cuts), np.inf)
        upper[: len(supply)], upper[self._cuts] = supply, load[self._class, self._bus]
        upper[self._flows], own = scale * self.rating, slice(-1 - len(self._range[0]), -1)
        lower[own], upper[own] = self._range if shifted else (self._range[0].clip(None, 0), self._range[1].clip(0))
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
        self._values, self._reduced = np.array(self._found.col_value), np.abs(self._found.col_dual)
        return float(self._highs.getObjectiveValue())

    def _hold(self, others: Array = NOTHING) -> None:
        """Allow only what is as good as the last optimum: whatever has a price stays where it is."""
        held = np.union1d(np.flatnonzero(self._reduced[:-1] > ZERO_DUAL), others)
        self._highs.changeColsBounds(len(held), held, self._values[held], self._values[held])
        self._free[held] = False

    def _bound_shares(self, cuts: Array, bound: float) -> None:
        self._highs.changeRowsBounds(
            len(cuts), self._shares[cuts], np.full(len(cuts), -np.inf), np.full(len(cuts), bound)
        )

    def least(self, supply: Array, load: Array, out: Array) -> Curtailment:
        """As `solve`. On a small system the same states come again and again, so answers are kept until a restart."""
        key = supply.tobytes() + load.tobytes() + out.tobytes()
        if key not in self._known:
            if len(self._known) * len(key) > MOST_KNOWN:
                self._known.clear()
            self._known[key] = self.solve(supply, load, out)
        return self._known[key]

    def solve(self, supply: Array, load: Array, out: Array, scale: float = 1.0, shared: bool = True) -> Curtailment:
        """For capacity by bus, load by [class, bus] and the lost branches. `scale` multiplies the ratings."""
        self._load(supply, load, out, scale)
        total = self._least(np.ones(len(self._cuts)))
        if unshifted := total is None:  # a phase shift overloads a loop even with no load, and is taken off
            self._load(supply, load, out, scale, shifted=False)
            total = self._least(np.ones(len(self._cuts)))
        if total is None:
            raise SolverError("HiGHS failed on a state's curtailment. Look for extreme values in the case.")
        self._free = self._upper > self._lower
        relief = self._reduced[self._flows] * ((self._reduced > ZERO_DUAL) & self._free)[self._flows]
        if total > LOST_MW and shared:
            with suppress(SolverError):  # the last optimum still stands, if less evenly shared
                self._share(np.unique(self._class[self._free[self._cuts]])[::-1])
        cut, mw = np.zeros(self._shape), self._values[self._cuts]
        cut[self._class, self._bus] = np.where(mw > 0.1 * LOST_MW, mw, 0)
        return Curtailment(cut, self._values[: len(supply)], relief, unshifted)

    def _share(self, classes: Array) -> None:
        for kind in classes:
            if len(classes) > 1:
                self._least(self._class == kind)
            self._hold()
        for kind in classes:
            self._spread(np.flatnonzero((self._class == kind) & self._free[self._cuts]))

    def _spread(self, free: Array) -> None:
        """Lower the largest share among these cuts, hold those that cannot go lower, and go on with the rest."""
        if len(free) < 2 or self._values[self._cuts[free]].sum() <= 0.1 * LOST_MW:
            return
        weights = self._upper[self._cuts] / self._upper[self._cuts].max()
        for i in free[np.abs(weights - self._weights)[free] > 1e-13].tolist():
            self._highs.changeCoeff(self._shares[i], len(self._lower) - 1, -weights[i])
            self._weights[i] = weights[i]
        self._bound_shares(free, 0)
        while len(free) > 1 and (self._least(0 * weights, 1) or 0) > 0.1 * LOST_MW:
            prices = np.abs(self._found.row_dual)[self._shares[free]]
            self._hold(self._cuts[free[prices >= min(ZERO_DUAL, prices.max())]])
            self._bound_shares(free[~self._free[self._cuts[free]]], np.inf)
            free = free[self._free[self._cuts[free]]]
        self._hold(self._cuts[free])
        self._bound_shares(free, np.inf)
