"""The resources' variables and rows, the power balance, and the links between intervals (Wang 2.32 to 2.34, 4.2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from rbscopf.errors import InputError
from rbscopf.formulation.algebra import Block, dot, finite, row_dot
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.base import Resource
from rbscopf.formulation.resources.reserves import Reserves


def _add_variable(model: Block, resource: Resource) -> list[Any]:
    kind = resource.controls
    bounds = {id: (finite(a), finite(b)) for id, a, b in zip(kind.ids.tolist(), kind.low, kind.high, strict=True)}
    model.add_component(resource.name, pyo.Var(list(bounds), bounds=bounds))
    return list(model.component(resource.name).values())


def add_offers(model: Block, problem: Problem, chords_only: bool = False) -> None:
    """Add `p[generator]` (MW) within its limits, and the expression `cost` ($/h).

    With `segments="exact"` the cost is quadratic, unless `chords_only`.
    """
    _add_variable(model, problem.generators)
    problem.generators.stated().add(model, chords_only)


def add_controls(model: Block, problem: Problem) -> None:
    """Add the other resources' controls that the case has, such as `shed[bus]` and `shift[branch]`, and their cost."""
    for resource in problem.resources:
        if len(resource.controls.ids) and model.component(resource.name) is None:
            variables = _add_variable(model, resource)
            if resource.controls.cost.any():
                model.cost.expr += dot(resource.controls.cost, variables)


def controls(model: Block, problem: Problem) -> list[Any]:
    """The variables that move flows, in the problem's order."""
    add_controls(model, problem)  # a model that leaves them out would otherwise drop part of the case
    return [variable for name in problem.controls.names for variable in model.component(name).values()]


def add_balance(model: Block, problem: Problem) -> None:
    """Add `balance[island]`, whose dual is the energy price, and the rows of every resource but the reserves."""
    if problem.settings.marginal_losses:
        raise InputError(
            "marginal losses need an iteration, so no one linear model states them. "
            "Give marginal_losses=False, or use rbscopf.solve."
        )
    add_supply(model, problem)


def add_supply(model: Block, problem: Problem) -> None:
    """As `add_balance`, for a solver that goes on to cut the losses."""
    supply, variables = problem.controls.supply(), controls(model, problem)
    model.balance = pyo.Constraint(
        np.flatnonzero(np.diff(supply.indptr)).tolist(),
        rule=lambda _, island: row_dot(supply, island, variables) == problem.island_demand[island],
    )
    add_resource_rows(model, problem)


def add_resource_rows(model: Block, problem: Problem) -> None:
    """Add the other resources' controls, and the rows of all but the reserves."""
    add_controls(model, problem)
    for resource in problem.resources[1:]:
        if not isinstance(resource, Reserves):
            resource.stated().add(model)


def add_reserves(model: Block, problem: Problem) -> None:
    """Add `reserve[generator, product]` and `shortage[requirement]` (MW), their limits, and their cost."""
    add_controls(model, problem)  # a store may offer reserve
    problem.resource(Reserves).stated().add(model)


def add_room(model: Block, problem: Problem) -> None:
    problem.generators.stated().add_room(model)


def add_links(blocks: Sequence[Block], problems: Sequence[Problem]) -> None:
    """Add the rows that join each interval's block to the one before, such as the units' ramps."""
    for resource in problems[0].resources:
        resource.stated().begin(blocks[0])
    for t in range(1, len(blocks)):
        for resource, before in zip(problems[t].resources, problems[t - 1].resources, strict=True):
            resource.stated().link(blocks[t], before.stated(), blocks[t - 1])
