"""A small dense LP that is solved again and again with other bounds."""

from typing import NamedTuple

import highspy
import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import SolverError
from rbscopf.solvers.lp import NO_VERDICT, SMALLEST_ENTRY, Status, accepted, run

MOST_ROWS = 100  # with more, HiGHS's sparse factors are quicker than a dense inverse


class Corner(NamedTuple):
    """An optimum. Among the `basic` variables, row i's activity is number -1 - i."""

    values: Array
    duals: Array
    basic: Array

    @classmethod
    def at(cls, values: Array) -> "Corner":
        """A start without a basis, at these values of the first columns."""
        return cls(values, np.zeros(0), np.zeros(0, np.int64))


_COLD = Corner.at(np.zeros(0))


class SmallProgram(NamedTuple):
    """Minimise cost @ x, with least <= x <= most and lower <= matrix @ x <= upper."""

    matrix: Array
    cost: Array
    least: Array
    most: Array
    lower: Array
    upper: Array

    def load(self, highs: highspy.Highs) -> None:
        rows, columns = self.matrix.shape
        at = np.flatnonzero(np.abs(self.matrix) > SMALLEST_ENTRY)
        starts = np.searchsorted(at, np.arange(rows) * columns)
        rowwise, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        continuous = np.zeros(columns, np.int32)
        status = highs.passModel(
            columns, rows, len(at), rowwise, minimise, 0.0, self.cost, self.least, self.most, self.lower, self.upper,
            starts, at % columns, self.matrix.ravel()[at], continuous,
        )  # fmt: skip
        accepted(status)

    def solve(self, highs: highspy.Highs, start: Corner | None = None) -> Corner | None:
        """The optimum, if there is one. `start` is that of the same program with other bounds, or of its first part."""
        from rbscopf.solvers.simplex import OPTIMAL, UNDECIDED, simplex  # loading it takes a while

        if len(self.lower) > MOST_ROWS:
            return self.by_highs(highs, start)
        starts = [start, _COLD] if start else [_COLD]
        for begun in starts:
            verdict, *found = simplex(*self, begun.basic, begun.values)
            if verdict != UNDECIDED:
                return Corner(*found) if verdict == OPTIMAL else None
        return self.by_highs(highs, start)

    def by_highs(self, highs: highspy.Highs, start: Corner | None = None) -> Corner | None:
        """On the very edge of feasibility HiGHS may not find out whether there is an optimum: a SolverError."""
        self.load(highs)
        if start:
            highs.setBasis(self._basis(start))  # only a hint, so a refusal does no harm
        verdict = run(highs)
        if verdict == Status.kInfeasible:
            return None
        if verdict != Status.kOptimal:
            raise SolverError(NO_VERDICT)
        found, basic = highs.getSolution(), highs.getBasicVariables()[1].astype(np.int64)
        return Corner(np.array(found.col_value), np.array(found.row_dual), basic)

    def _basis(self, start: Corner) -> highspy.HighsBasis:
        status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
        columns = [status.kLower] * len(self.cost)
        for j in np.flatnonzero(start.values > 0).tolist():
            columns[j] = status.kUpper
        rows = [status.kUpper] * len(start.basic) + [status.kBasic] * (len(self.lower) - len(start.basic))
        for variable in start.basic.tolist():
            if variable < 0:
                rows[-1 - variable] = status.kBasic
            else:
                columns[variable] = status.kBasic
        basis.col_status, basis.row_status, basis.alien = columns, rows, True
        return basis
