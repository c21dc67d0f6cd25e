"""A linear Pyomo model as arrays, from which any number of HiGHS instances can start."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn.standard_repn import generate_standard_repn
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.errors import InputError

_READ = (pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Block, pyo.Param, pyo.Suffix)
_HARMLESS = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.Piecewise)


def _require_linear_parts(model: Any) -> None:
    """Any other kind of component, such as a special ordered set or a disjunction, would be dropped in silence."""
    for component in model.component_objects(active=True, descend_into=True):
        if component.ctype not in (*_READ, *_HARMLESS) and (not component.is_indexed() or len(component)):
            raise InputError(
                f"{component.name} is a {component.ctype.__name__}, and prices need a linear program. "
                "State it with continuous variables and linear constraints."
            )


class Statement:
    """Minimise cost @ x + offset, with lower <= x <= upper and row_lower <= matrix @ x <= row_upper."""

    def __init__(self, model: Any, check: Callable[[], None], added: list[Any] | None = None) -> None:
        """`check` is called now and then, so that reading a huge model can be stopped.

        `added` holds the user's own components, if the model was extended.
        """
        self.model, self._check, self.added = model, check, added
        if added is not None:
            _require_linear_parts(model)
        variables = list(model.component_data_objects(pyo.Var))
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._index = {id(item): i for items in (variables, constraints) for i, item in enumerate(items)}
        self._remembered: dict[Any, Array] = {}
        self._read_variables(variables)
        self.matrix, self.row_lower, self.row_upper, self.row_constant = self.rows(constraints)

    def index(self, items: Iterable[Any]) -> Array:
        """The columns of Pyomo variables, or the rows of Pyomo constraints."""
        return np.array([self._index[id(item)] for item in items], int)

    def remembered(self, key: Any, items: Callable[[], Iterable[Any]]) -> Array:
        """As `index`, for a long list that every master of this model asks for. The array must not be changed."""
        if key not in self._remembered:
            self._remembered[key] = self.index(items())
        return self._remembered[key]

    def by_name(self, block: Any, values: Array, names: list[str]) -> dict[str, Array]:
        """From values by column or by row, those of each of these components that the block has."""
        components = {name: block.component(name) for name in names}
        return {name: values[self.index(own.values())] for name, own in components.items() if own is not None}

    def _linear(self, item: Any, expression: Any) -> tuple[list[int], Any, float]:
        if self.added is None and type(expression) is LinearExpression:  # ours fix no variable
            own = expression.args
            if all(type(term) is MonomialTermExpression for term in own):
                pairs = [term.args for term in own if term.args[0]]
                return [self._index[id(var)] for _, var in pairs], [weight for weight, _ in pairs], 0.0
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise InputError(f"{item.name} is not linear. Only linear terms can be added to the model.")
        try:
            return [self._index[id(var)] for var in terms.linear_vars], terms.linear_coefs, terms.constant
        except KeyError:
            raise InputError(f"{item.name} uses a variable of another model. Create it on this one.") from None

    def _read_variables(self, variables: list[Any]) -> None:
        for var in variables:
            if var.domain is not pyo.Reals and not var.is_continuous() and not var.fixed:
                raise InputError(f"{var.name} is not continuous. Prices need a linear program; fix or relax it.")
        lower, upper = np.array([(var.value,) * 2 if var.fixed else var.bounds for var in variables], float).T
        self.lower, self.upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1 or not objectives[0].is_minimizing():
            raise InputError("the model must keep its one objective. Add costs with model.objective.expr += ...")
        columns, costs, self.offset = self._linear(objectives[0], objectives[0].expr)
        self.cost = np.zeros(len(variables))
        np.add.at(self.cost, np.array(columns, int), costs)

    def rows(self, constraints: list[Any]) -> tuple[sparse.csr_array, Array, Array, Array]:
        """The matrix of these constraints, their lower and upper sides, and the constants taken off those."""
        starts, columns, values, sides = [0], [], [], []
        for constraint in constraints:
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            own, coefficients, constant = self._linear(constraint, body)
            columns += own
            values += coefficients
            starts.append(len(columns))
            if not len(starts) % 10_000:
                self._check()
            sides.append((-np.inf if low is None else low, np.inf if high is None else high, constant))
        lower, upper, constant = np.array(sides, float).reshape(-1, 3).T
        matrix = sparse.csr_array(
            (np.array(values, float), np.array(columns, int), starts), (len(constraints), len(self.cost))
        )
        matrix.sum_duplicates()
        return matrix, lower - constant, upper - constant, constant
