"""The offers and the resources' own rows, from the Pyomo blocks that DC uses too, as part of a program."""

from dataclasses import replace

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.formulation.blocks import add_links, add_offers, add_reserves, add_resource_rows, controls
from rbscopf.formulation.problem import Problem
from rbscopf.solvers.ac.program import Program
from rbscopf.solvers.statement import Statement

LARGEST_START, HAIR = 1e4, 1e-5  # MW


class Market:
    """Its columns and rows are the blocks' own, over the MVA base. `controls` are the columns of the problem's."""

    def __init__(self, program: Program, problem: Problem) -> None:
        self._problem, self._base, offers = problem, problem.grid.base_mva, problem.offers
        stated, base = problem, self._base
        if offers.curvature.any():  # an exact curve is one chord and a square
            stated = Problem(
                problem.case, replace(problem.settings, segments=1), problem.system, watched=problem.monitored
            )
        self._model = model = _model_of(stated)
        self._statement = statement = Statement(model, lambda: None)
        own, self._offer = statement.index(controls(model, stated)), statement.index(model.offer.values())
        self._p, start = own[: len(offers.pmin)], np.zeros(len(statement.cost))
        start[own] = first_guess(problem)
        start[self._offer] = (start[self._p][stated.offers.unit] - stated.offers.start).clip(0, stated.offers.width)
        low, high = statement.lower.copy(), statement.upper.copy()
        low[self._p], high[self._p] = -np.inf, np.inf  # the offers bound them
        self._columns = program.columns(start / base, low / base, high / base, statement.cost * base)
        self._rows = program.rows(statement.row_lower / self._base, statement.row_upper / self._base)
        program.add_matrix(self._rows, self._columns, statement.matrix)
        self.controls, curved = self._columns[own], np.flatnonzero(offers.curvature)
        if len(curved):
            bend, middle = 2 * offers.curvature * self._base**2, (offers.pmin + offers.pmax) / 2 / self._base
            program.add_curvature(self.controls[curved], sparse.diags_array(bend[curved]), middle[curved])

    def values(self, x: Array) -> Array:
        """An interior point stops a hair short of each bound."""
        values, low, high = x[self.controls] * self._base, self._problem.low, self._problem.high
        return np.where(values < low + HAIR, low, np.where(values > high - HAIR, high, values))

    def added_cost(self, x: Array) -> float:
        """Of all but the units' energy, in $/h."""
        costs = self._statement.cost * x[self._columns] * self._base
        return float(np.delete(costs, self._offer).sum())

    def variables(self, x: Array) -> dict[str, Array]:
        return self._statement.by_name(self._model, x[self._columns] * self._base, self._names("variables"))

    def duals(self, duals: Array) -> dict[str, Array]:
        """Of the resources' rows, with the sign that a linear program gives them."""
        return self._statement.by_name(self._model, -duals[self._rows] / self._base, self._names("rows"))

    def _names(self, field: str) -> list[str]:
        return [name for resource in self._problem.resources for name in getattr(resource, field)]

    def burden(self, duals: Array) -> Array:
        """The $/MWh by which one more MW from each unit strains the market's other rows, as those of emissions."""
        prices = duals[self._rows] / self._base
        prices[self._statement.index(self._model.output.values())] = 0
        return (prices @ self._statement.matrix + self._statement.cost)[self._p]


def _model_of(problem: Problem) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    add_offers(model, problem, chords_only=True)
    add_resource_rows(model, problem)
    add_reserves(model, problem)
    add_links([model], [problem])
    model.objective = pyo.Objective(expr=model.cost)
    return model


def first_guess(problem: Problem) -> Array:
    """The units go equally far through their ranges, and meet the load."""
    low, high = (own.clip(-LARGEST_START, LARGEST_START) for own in (problem.offers.pmin, problem.offers.pmax))
    share = np.clip((problem.demand.sum() - low.sum()) / ((high - low).sum() or 1), 0.05, 0.95)
    others = [resource.as_given() for resource in problem.resources[1:]]
    return np.concatenate([low + share * (high - low), *others]).clip(problem.low, problem.high)
