"""Offers and the power balance (Wang 2.32 to 2.34). Units, buses and branches are indexed by their ids."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from rbscopf.formulation.algebra import Block, dot, row_dot
from rbscopf.formulation.problem import Problem


def add_offers(model: Block, problem: Problem, chords_only: bool = False) -> None:
    """Add `p[generator]` (MW) within its limits, and the expression `cost` ($/h).

    With `segments="exact"` the cost is quadratic, unless `chords_only`.
    """
    offers, ids = problem.offers, problem.grid.unit_ids.tolist()
    limits = dict(zip(ids, zip(offers.pmin.tolist(), offers.pmax.tolist(), strict=True), strict=True))
    widths = offers.width.tolist()
    model.units = pyo.Set(initialize=ids)
    model.p = pyo.Var(model.units, bounds=limits)
    model.offer = pyo.Var(range(len(widths)), bounds=lambda _, block: (0, widths[block]))
    blocks, edges = list(model.offer.values()), np.searchsorted(offers.unit, np.arange(len(ids) + 1))
    position = {unit: g for g, unit in enumerate(ids)}

    def output(model: Block, unit: Any) -> Any:
        g = position[unit]
        own = blocks[edges[g] : edges[g + 1]]
        return dot([1] + [-1] * len(own), [model.p[unit], *own]) == offers.pmin[g]

    model.output = pyo.Constraint(model.units, rule=output)
    curved = (offers.curvature > 0) & (not chords_only)
    cost = dot(offers.price * ~curved[offers.unit], blocks, offers.cost_at_pmin.sum())
    for g in np.flatnonzero(curved):
        p, pmin = model.p[ids[g]], offers.pmin[g]
        cost = cost + offers.linear[g] * (p - pmin) + offers.curvature[g] * (p**2 - pmin**2)
    model.cost = pyo.Expression(expr=cost)


def controls(model: Block) -> list[Any]:
    """The variables that move flows, in the order of the problem's controls."""
    return list(model.p.values())


def add_balance(model: Block, problem: Problem) -> None:
    """Add `balance[island]`: supply meets load and loss. Its dual is the energy price."""
    grid, variables = problem.grid, controls(model)
    in_island = sparse.csr_array((np.ones(grid.n_buses), (grid.island, np.arange(grid.n_buses))))
    supply = in_island @ problem.injection
    model.balance = pyo.Constraint(
        np.flatnonzero(np.diff(supply.indptr)).tolist(),
        rule=lambda _, island: row_dot(supply, island, variables) == problem.island_demand[island],
    )


def add_room(model: Block, problem: Problem) -> None:
    """Add `room[direction, unit]`: the MW by which a unit can rise (0) or fall (1) after a contingency.

    Room bends where a unit nears a limit. With it as a variable, one cut holds on both sides of that bend.
    """
    offers, p = problem.offers, list(model.p.values())
    index = [(direction, g) for direction in (0, 1) for g in np.flatnonzero(problem.move_range).tolist()]
    model.room = pyo.Var(index, bounds=lambda _, direction, g: (0, problem.move_range[g]))

    def within_limits(model: Block, direction: int, g: int) -> Any:
        sign, limit = (-1, offers.pmin[g]) if direction else (1, offers.pmax[g])
        return dot((1, sign), (model.room[direction, g], p[g])) <= sign * limit

    model.room_limit = pyo.Constraint(index, rule=within_limits)
