"""One persistent HiGHS, grown and re-solved warm."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.errors import InputError, SolverError
from rbscopf.solvers.statement import Statement

Status = highspy.HighsModelStatus
SMALLEST_ENTRY = 1e-11
ZERO_DUAL = 1e-7  # HiGHS's dual tolerance: a smaller price difference is a tie
# Cuts come scaled, and a warm solve takes few steps: HiGHS's scaling and exact edge weights would double its time.
_WARM = {"presolve": "off", "solver": "simplex", "simplex_strategy": 0}
_WARM |= {"simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
_CAREFUL = {"simplex_scale_strategy": 2, "simplex_dual_edge_weight_strategy": -1}
# Tried in turn, from a cleared basis, when a warm solve ends without a verdict.
_RESCUES = (_CAREFUL | {"presolve": "on"}, _CAREFUL | {"solver": "ipm"}, _CAREFUL | {"simplex_strategy": 4})
NO_VERDICT = "rounding error kept HiGHS from an answer. Look for extreme reactances, ratings or prices in the case."


def new_highs(seed: int = 0) -> highspy.Highs:
    highs = highspy.Highs()
    options = {"output_flag": False, "primal_feasibility_tolerance": 1e-8, "small_matrix_value": 1e-12}
    for name, value in (options | _WARM | {"random_seed": seed}).items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: highspy.Highs, cold: bool = False) -> Any:
    """Solve to a verdict: optimal, infeasible, unbounded or interrupted. Raises SolverError if none is reached.

    Rounding alone can make a solve look unbounded, so that is believed only when every way of solving says so.
    """
    verdicts = (Status.kOptimal, Status.kInfeasible, Status.kInterrupt, Status.kModelEmpty)
    # A solve that cycles must end too, so that it can be rescued.
    highs.setOptionValue("simplex_iteration_limit", 10_000 + 10 * (highs.getNumRow() + highs.getNumCol()))
    statuses = []
    for options in _RESCUES if cold else ({}, _CAREFUL, *_RESCUES):
        if options is _CAREFUL:  # a fresh factorisation of the same basis is often enough, and far quicker
            basis = highs.getBasis()
            highs.clearSolver()
            highs.setBasis(basis)
        elif options:
            highs.clearSolver()
        usual = {name: highs.getOptionValue(name)[1] for name in options}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        failed = highs.run() == highspy.HighsStatus.kError
        for name, value in usual.items():
            highs.setOptionValue(name, value)
        statuses.append(highs.getModelStatus())
        if statuses[-1] in verdicts and not failed:
            return statuses[-1]
    if Status.kUnbounded in statuses and set(statuses) <= {Status.kUnbounded, Status.kUnboundedOrInfeasible}:
        return Status.kUnbounded
    raise SolverError(NO_VERDICT)


@dataclass(frozen=True)
class Vertex:
    """An optimal solution. A dual is the change in the objective per unit of the row's bound."""

    objective: float
    values: Array
    reduced_costs: Array
    activities: Array
    duals: Array
    basis: Any


class LinearProgram:
    """`stated_cost` is the Pyomo objective's; a goal may weigh it and add to it."""

    def __init__(self, stated: Statement, seed: int, interrupt: Callable[[], bool], cold: bool = False) -> None:
        self.highs, self.stated, self.index = new_highs(seed), stated, stated.index
        self.lower, self.upper, self.stated_cost = np.zeros(0), np.zeros(0), np.zeros(0)
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self.on_face, self._cold = False, cold
        self.add_columns(stated.lower, stated.upper, stated.cost)
        self.add_rows(stated.matrix, stated.row_lower, stated.row_upper)
        for callback in (self.highs.cbSimplexInterrupt, self.highs.cbIpmInterrupt):
            callback.subscribe(lambda event: event.interrupt(interrupt()))

    def add_columns(
        self, lower: Array, upper: Array, cost: Array, rows: Array | None = None, entry: float = 1.0
    ) -> Array:
        """Append columns, each with `entry` in its row of `rows` if given. `cost` is a stated cost."""
        count, first = len(lower), len(self.lower)
        rows = np.zeros(0, int) if rows is None else rows
        starts = np.arange(count).clip(0, len(rows))
        entries = np.full(len(rows), entry)
        accepted(self.highs.addCols(count, cost, lower, upper, len(rows), starts, rows, entries))
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.stated_cost = np.append(self.stated_cost, cost)
        return first + np.arange(count)

    def add_rows(self, matrix: sparse.csr_array, lower: Array, upper: Array) -> Array:
        count, first = len(lower), len(self.row_lower)
        accepted(self.highs.addRows(count, lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data))
        self.row_lower, self.row_upper = np.append(self.row_lower, lower), np.append(self.row_upper, upper)
        return first + np.arange(count)

    def set_costs(self, columns: Array, cost: Array | float) -> None:
        accepted(self.highs.changeColsCost(len(columns), columns, np.broadcast_to(cost, len(columns)).astype(float)))

    def set_upper(self, columns: Array, upper: Array | float) -> None:
        self.upper[columns] = upper
        accepted(self.highs.changeColsBounds(len(columns), columns, self.lower[columns], self.upper[columns]))

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self.lower[columns] = lower
        self.set_upper(columns, upper)

    def fix_rows(self, rows: Array, values: Array) -> None:
        self.row_lower[rows] = self.row_upper[rows] = values
        accepted(self.highs.changeRowsBounds(len(rows), rows, values, values))

    def exchange(self, rows: dict[int, int]) -> None:
        """Put each of these columns into the basis, in place of its row, which goes to its upper bound."""
        basis, status = self.highs.getBasis(), highspy.HighsBasisStatus
        if not basis.valid:
            return
        by_column, by_row = basis.col_status, basis.row_status
        for column, row in rows.items():
            by_column[column], by_row[row] = status.kBasic, status.kUpper
        basis.col_status, basis.row_status, basis.alien = by_column, by_row, False
        self.highs.setBasis(basis)

    def release(self) -> None:
        """Free HiGHS, which has most of the memory. The program can then only be read, as another's start."""
        del self.highs

    def solve(self) -> Vertex | None:
        """The optimum, or None if there is none. Raises InterruptedError if told to stop."""
        status, self._cold = run(self.highs, self._cold), False
        if status == Status.kInterrupt:
            raise InterruptedError
        if status == Status.kUnbounded and self.stated.added is not None:
            raise InputError("the cost can fall without limit. Give bounds to the variables added to the model.")
        if status == Status.kUnbounded:  # which none of our own models can be
            raise SolverError(NO_VERDICT)
        if status == Status.kInfeasible:
            return None
        # HiGHS forgets its solution as soon as a row is added, so copy all of it now.
        found = self.highs.getSolution()
        values, costs, activities, duals = map(
            np.array, (found.col_value, found.col_dual, found.row_value, found.row_dual)
        )
        return Vertex(self.highs.getObjectiveValue(), values, costs, activities, duals, self.highs.getBasis())

    @contextmanager
    def optimal_face(self, vertex: Vertex) -> Iterator[None]:
        """Allow only the solutions that are as good as `vertex`: whatever has a price stays at its bound."""
        columns = np.flatnonzero(np.abs(vertex.reduced_costs) > ZERO_DUAL)
        rows = np.flatnonzero(np.abs(vertex.duals) > ZERO_DUAL)
        held = np.where(vertex.duals[rows] > 0, self.row_lower[rows], self.row_upper[rows])
        rows, held = rows[np.isfinite(held)], held[np.isfinite(held)]
        saved = self.lower[columns], self.upper[columns]
        self.set_bounds(columns, vertex.values[columns], vertex.values[columns])
        self.highs.changeRowsBounds(len(rows), rows, held, held)
        self.on_face = True
        try:
            yield
        finally:
            self.on_face = False
            self.set_bounds(columns, *saved)
            self.highs.changeRowsBounds(len(rows), rows, self.row_lower[rows], self.row_upper[rows])


def accepted(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(
            "HiGHS refused part of the model. Look for extreme reactances, ratings or prices in the case."
        )
