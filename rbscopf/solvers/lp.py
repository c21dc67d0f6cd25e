"""A linear Pyomo model, handed to one persistent HiGHS and then grown and re-solved warm."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.core as pyo
from pyomo.repn.standard_repn import generate_standard_repn
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.errors import InputError, SolverError

Status = highspy.HighsModelStatus
SMALLEST_ENTRY = 1e-11
ZERO_DUAL = 1e-7  # HiGHS's dual tolerance: a smaller price difference is a tie
_WARM = {"presolve": "off", "solver": "simplex", "simplex_strategy": 0}
# Tried in turn, from a cleared basis, when a warm solve ends without a verdict.
_RESCUES = ({"presolve": "on"}, {"solver": "ipm"}, {"simplex_strategy": 4})


def new_highs(seed: int = 0) -> highspy.Highs:
    highs = highspy.Highs()
    options = {"output_flag": False, "primal_feasibility_tolerance": 1e-8, "small_matrix_value": 1e-12}
    for name, value in (options | _WARM | {"random_seed": seed}).items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: highspy.Highs, cold: bool = False) -> Any:
    """Solve to a verdict: optimal, infeasible, unbounded or interrupted."""
    verdicts = (Status.kOptimal, Status.kInfeasible, Status.kUnbounded, Status.kInterrupt, Status.kModelEmpty)
    # A solve that cycles must end too, so that it can be rescued.
    highs.setOptionValue("simplex_iteration_limit", 10_000 + 10 * (highs.getNumRow() + highs.getNumCol()))
    for options in _RESCUES if cold else ({}, *_RESCUES):
        if options:
            highs.clearSolver()
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.run()
        for name in options:
            highs.setOptionValue(name, _WARM[name])
        if highs.getModelStatus() in verdicts:
            return highs.getModelStatus()
    raise SolverError(
        f"HiGHS ended with the status '{highs.modelStatusToString(highs.getModelStatus())}'. "
        "Look for extreme reactances, ratings or prices in the case."
    )


@dataclass(frozen=True)
class Vertex:
    """An optimal solution. A dual is the change in the objective per unit of the row's bound."""

    objective: float
    values: Array
    reduced_costs: Array
    activities: Array
    duals: Array


class LinearProgram:
    """`stated_cost` and `offset` are the Pyomo objective; a goal may weigh it and add to it."""

    def __init__(self, model: Any, seed: int, interrupt: Callable[[], bool], cold: bool = False) -> None:
        self.highs = new_highs(seed)
        self.model = model
        self.lower, self.upper, self.stated_cost = np.zeros(0), np.zeros(0), np.zeros(0)
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self.on_face = False
        variables = list(model.component_data_objects(pyo.Var))
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._index = {id(item): i for items in (variables, constraints) for i, item in enumerate(items)}
        self._add_variables(variables)
        self._add_constraints(constraints)
        self._cold = cold
        for callback in (self.highs.cbSimplexInterrupt, self.highs.cbIpmInterrupt):
            callback.subscribe(lambda event: event.interrupt(interrupt()))

    def _linear(self, item: Any, expression: Any) -> tuple[list[int], Any, float]:
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise InputError(f"{item.name} is not linear. Only linear terms can be added to the model.")
        try:
            return [self._index[id(var)] for var in terms.linear_vars], terms.linear_coefs, terms.constant
        except KeyError:
            raise InputError(f"{item.name} uses a variable of another model. Create it on this one.") from None

    def _add_variables(self, variables: list[Any]) -> None:
        for var in variables:
            if var.domain is not pyo.Reals and not var.is_continuous() and not var.fixed:
                raise InputError(f"{var.name} is not continuous. Prices need a linear program; fix or relax it.")
        bounds = np.array([(var.value,) * 2 if var.fixed else var.bounds for var in variables], float)
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1 or not objectives[0].is_minimizing():
            raise InputError("the model must keep its one objective. Add costs with model.objective.expr += ...")
        columns, costs, self.offset = self._linear(objectives[0], objectives[0].expr)
        cost = np.zeros(len(variables))
        cost[columns] = costs
        lower, upper = bounds.T
        self.add_columns(np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper), cost)

    def _add_constraints(self, constraints: list[Any]) -> None:
        starts, columns, values, lower, upper, constants = [0], [], [], [], [], []
        for constraint in constraints:
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            own, coefficients, constant = self._linear(constraint, body)
            columns += own
            values += coefficients
            starts.append(len(columns))
            constants.append(constant)
            lower.append(-np.inf if low is None else low - constant)
            upper.append(np.inf if high is None else high - constant)
        self.row_constant = np.array(constants, float)
        matrix = sparse.csr_array((np.array(values, float), columns, starts), (len(constraints), len(self.lower)))
        self.add_rows(matrix, np.array(lower, float), np.array(upper, float))

    def index(self, items: Iterable[Any]) -> Array:
        """The columns of Pyomo variables, or the rows of Pyomo constraints."""
        return np.array([self._index[id(item)] for item in items], int)

    def add_columns(
        self, lower: Array, upper: Array, cost: Array, rows: Array | None = None, entry: float = 1.0
    ) -> Array:
        """Append columns, each with `entry` in its row of `rows` if given. `cost` is a stated cost."""
        count, first = len(lower), len(self.lower)
        rows = np.zeros(0, int) if rows is None else rows
        starts = np.arange(count).clip(0, len(rows))
        entries = np.full(len(rows), entry)
        _checked(self.highs.addCols(count, cost, lower, upper, len(rows), starts, rows, entries))
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.stated_cost = np.append(self.stated_cost, cost)
        return first + np.arange(count)

    def add_rows(self, matrix: sparse.csr_array, lower: Array, upper: Array) -> Array:
        count, first = len(lower), len(self.row_lower)
        _checked(self.highs.addRows(count, lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data))
        self.row_lower, self.row_upper = np.append(self.row_lower, lower), np.append(self.row_upper, upper)
        return first + np.arange(count)

    def set_costs(self, columns: Array, cost: Array | float) -> None:
        _checked(self.highs.changeColsCost(len(columns), columns, np.broadcast_to(cost, len(columns)).astype(float)))

    def set_upper(self, columns: Array, upper: Array | float) -> None:
        self.upper[columns] = upper
        _checked(self.highs.changeColsBounds(len(columns), columns, self.lower[columns], self.upper[columns]))

    def solve(self) -> Vertex | None:
        """The optimum, or None if there is none. Raises InterruptedError if told to stop."""
        status, self._cold = run(self.highs, self._cold), False
        if status == Status.kInterrupt:
            raise InterruptedError
        if status == Status.kUnbounded:
            raise InputError("the cost can fall without limit. Give bounds to the variables added to the model.")
        if status == Status.kInfeasible:
            return None
        # HiGHS forgets its solution as soon as a row is added, so copy all of it now.
        found = self.highs.getSolution()
        parts = (found.col_value, found.col_dual, found.row_value, found.row_dual)
        return Vertex(self.highs.getObjectiveValue(), *map(np.array, parts))

    @contextmanager
    def optimal_face(self, vertex: Vertex) -> Iterator[None]:
        """Allow only the solutions that are as good as `vertex`: whatever has a price stays at its bound."""
        columns = np.flatnonzero(np.abs(vertex.reduced_costs) > ZERO_DUAL)
        rows = np.flatnonzero(np.abs(vertex.duals) > ZERO_DUAL)
        held = np.where(vertex.duals[rows] > 0, self.row_lower[rows], self.row_upper[rows])
        rows, held = rows[np.isfinite(held)], held[np.isfinite(held)]
        saved = self.lower[columns], self.upper[columns]
        self.lower[columns] = vertex.values[columns]
        self.set_upper(columns, vertex.values[columns])
        self.highs.changeRowsBounds(len(rows), rows, held, held)
        self.on_face = True
        try:
            yield
        finally:
            self.on_face, self.lower[columns] = False, saved[0]
            self.set_upper(columns, saved[1])
            self.highs.changeRowsBounds(len(rows), rows, self.row_lower[rows], self.row_upper[rows])


def _checked(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(
            "HiGHS refused part of the model. Look for extreme reactances, ratings or prices in the case."
        )
