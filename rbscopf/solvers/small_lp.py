"""A small dense LP that is solved again and again with other bounds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import SolverError
from rbscopf.solvers.lp import NO_VERDICT, SMALLEST_ENTRY, Status, accepted, run

FEASIBLE = 1e-9


class SmallProgram(NamedTuple):
    """Minimise cost @ x, with least <= x <= most and lower <= matrix @ x <= upper.

    For a `Corner`, a row is an equation or has no lower bound.
    """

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

    def solve(self, highs: highspy.Highs, basis: Any = None) -> bool:
        """Whether it has a solution. On the very edge of feasibility HiGHS may not find out: a SolverError."""
        self.load(highs)
        if basis is not None:
            highs.setBasis(basis)  # only a hint, so a refusal does no harm
        verdict = run(highs)
        if verdict not in (Status.kOptimal, Status.kInfeasible):
            raise SolverError(NO_VERDICT)
        return bool(verdict == Status.kOptimal)


@dataclass(frozen=True)
class Corner:
    """An optimal basis. Bounds do not enter its duals, so it stays optimal for as long as it stays feasible."""

    cost: Array
    basic: Array
    tight: Array
    at_most: Array
    duals: Array

    @classmethod
    def found(cls, highs: highspy.Highs, program: SmallProgram) -> tuple["Corner", Array]:
        """The corner that HiGHS has just found, and its values."""
        solution, basic = highs.getSolution(), highs.getBasicVariables()[1]
        values, reduced = np.array(solution.col_value), np.array(solution.col_dual)
        tight = np.ones(len(program.upper), bool)
        tight[-1 - basic[basic < 0]] = False
        at_most = np.where(program.least == program.most, reduced < 0, values >= program.most)
        return cls(program.cost, basic[basic >= 0], tight, at_most, np.array(solution.row_dual)), values

    def values(self, program: SmallProgram) -> Array | None:
        """The optimum of a program with the same matrix, if this corner is still it."""
        if not np.array_equal(self.cost, program.cost):
            return None
        x, rows = np.where(self.at_most, program.most, program.least), program.matrix[self.tight]
        x[self.basic] = 0
        if not np.isfinite(x).all():
            return None
        try:
            x[self.basic] = np.linalg.solve(rows[:, self.basic], program.upper[self.tight] - rows @ x)
        except np.linalg.LinAlgError:
            return None
        activity = program.matrix @ x
        excess = np.concatenate(
            [program.least - x, x - program.most, program.lower - activity, activity - program.upper]
        )
        return x if excess.max() <= FEASIBLE else None
