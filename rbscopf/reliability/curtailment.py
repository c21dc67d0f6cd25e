"""One state's least curtailment, as a linear program over bus angles."""

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.errors import SolverError
from rbscopf.formulation.problem import Problem
from rbscopf.reliability.convolution import LOST_MW
from rbscopf.reliability.least_cut import Curtailment, LeastCut
from rbscopf.solvers.lp import new_highs

MOST_KNOWN = 20_000_000  # bytes of states


class CurtailmentProgram(LeastCut):
    """A `transport` model has no voltage law."""

    def __init__(self, problem: Problem, rating: Array, cuttable: Array, transport: bool) -> None:
        super().__init__(cuttable)
        grid, controls, self.rating = problem.grid, problem.controls, rating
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
        self._range, self.has_controls = (low, high), bool(len(free))
        self._law = np.full(m, np.nan) if transport else -across @ controls.shift
        self._shares, self._basis = n + m + np.arange(cuts), None
        self._highs = None
        self._known: dict[bytes, Curtailment] = {}

    def restart(self) -> None:
        """Forget all but the first basis, from which every state starts, so that no rounding depends on the past."""
        self._basis = self._basis or (self._highs and self._highs.getBasis())
        self._highs, self._known = None, {}

    def _load(self, supply: Array, load: Array, out: Array, scale: Array | float, shifted: bool = True) -> None:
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

    def least(self, supply: Array, load: Array, out: Array) -> Curtailment:
        """As `solve`. On a small system the same states come again and again, so answers are kept until a restart."""
        key = supply.tobytes() + load.tobytes() + out.tobytes()
        if key not in self._known:
            if len(self._known) * len(key) > MOST_KNOWN:
                self._known.clear()
            self._known[key] = self.solve(supply, load, out)
        return self._known[key]

    def solve(
        self, supply: Array, load: Array, out: Array, scale: Array | float = 1.0, shared: bool = True
    ) -> Curtailment:
        """For capacity by bus, load by [class, bus] and the lost branches. `scale` multiplies the ratings."""
        self._load(supply, load, out, scale)
        total = self._least(np.ones(len(self._cuts)))
        if unshifted := total is None:  # a phase shift overloads a loop even with no load, and is taken off
            self._load(supply, load, out, scale, shifted=False)
            total = self._least(np.ones(len(self._cuts)))
        if total is None:
            raise SolverError("HiGHS failed on a state's curtailment. Look for extreme values in the case.")
        cut, saves = self._settled(shared and total > LOST_MW)
        return Curtailment(cut, self._values[: len(supply)], saves[self._flows], unshifted)
